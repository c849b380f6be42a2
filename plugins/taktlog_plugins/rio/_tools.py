"""What the commands do."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs
import trio

import taktlog
from taktlog_plugins.rio._frames import Identity, split
from taktlog_plugins.rio._plugin import Rio
from taktlog_plugins.rio._points import UnitSettings
from taktlog_plugins.rio._profile import STATIONS, TYPES, Profile
from taktlog_plugins.rio._rules import Answer, Failure, name_type
from taktlog_plugins.rio._wire import Wire


def find_source(file: Path, name: str | None) -> tuple[str, Rio]:
    sources = taktlog.Deployment.load(file).check().sources
    found = {key: source for key, source in sources.items() if isinstance(source, Rio)}
    if not found:
        raise taktlog.InputError(f'{file} has no source of the type "rio"')
    if name is None and len(found) == 1:
        return found.popitem()
    if name not in found:
        problem = "add --source" if name is None else f'no rio source "{name}"'
        known = taktlog.suggest(name or "", found, "rio sources")
        raise taktlog.InputError(f"{file}: {problem}; {known}")
    return name, found[name]


def over_udp(address: str) -> Rio:
    table = {"type": "udp", "address": address}
    transport = taktlog.Plugins(["udp"]).build(taktlog.Transport, table)
    return Rio(transport=transport, units=(UnitSettings(station=0, type="A"),))


def _rows(answers: Mapping[int, Answer], profile: Profile) -> Iterator[tuple[str, ...]]:
    remaining = {n: answer for n, answer in answers.items() if answer is not Failure.MISSING}
    while remaining:
        answer = remaining.pop(station := min(remaining))
        if isinstance(answer, Failure):
            yield str(station), "?", "", "", "only errors in reply; do two units share it?"
            continue
        found = Identity(*split(answer))
        letter, span = profile.letter_of(found.code), str(station)
        points = str(TYPES[letter]) if letter else name_type(found.code, profile)
        if letter and TYPES[letter].stations > 1:
            second = remaining.get(station + 1, Failure.MISSING)
            if isinstance(second, int) and Identity(*split(second)).code == found.code:
                del remaining[station + 1]
                span += f"-{station + 1}"
            else:
                points += "; its second station does not answer"
        yield span, letter or "?", f"0x{found.settings:02X}", f"0x{found.status:04X}", points


def print_units(settings: Rio, timeout_ns: int | None) -> None:
    if timeout_ns is not None:
        if not 0 < timeout_ns <= 60 * 10**9:
            raise taktlog.InputError("--timeout must be above 0s and at most 1min")
        settings = attrs.evolve(settings, timeout_ns=timeout_ns)

    async def identify() -> tuple[str, dict[int, Answer]]:
        # Without the capture, which would displace that of the deployment's last run.
        transport = attrs.evolve(settings.transport, capture=None)
        async with transport.connect(settings.profile.framing) as link:
            return link.address, await Wire(link, settings, lambda _: None).identify(STATIONS)

    address, answers = trio.run(identify)
    if not (rows := list(_rows(answers, settings.profile))):
        raise taktlog.TaktlogError(f"no unit answers at {address}; check the address and the line")
    for row in [("station", "type", "settings", "status", "points"), *rows]:
        print("{:<9}{:<6}{:<10}{:<8}{}".format(*row))
