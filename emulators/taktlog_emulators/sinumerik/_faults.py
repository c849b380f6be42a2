"""The faults that can be injected, and how the command line schedules them."""

import re

import attrs

import taktlog

ITEM_FAULTS = ("bad", "uncertain", "vanish", "garble", "untimed", "retype")
SERVER_FAULTS = ("restart", "cut", "freeze", "expire", "lose", "wear")
_SCHEDULE = re.compile(
    r"(?P<kind>\S+)(?: +(?P<item>/.*?))?"
    r"(?: +at +(?P<at>\S+))?(?: +for +(?P<for>\S+))?(?: +every +(?P<every>\S+))?"
)
_DEFAULT_OUTAGE_NS = 2 * 10**9


def check_fault(kind: str, item: str | None) -> None:
    if kind not in ITEM_FAULTS + SERVER_FAULTS:
        known = taktlog.suggest(kind, ITEM_FAULTS + SERVER_FAULTS, "faults")
        raise taktlog.InputError(f'no fault "{kind}"; {known}')
    if kind in ITEM_FAULTS and item is None:
        raise taktlog.InputError(f'name the item, as in "{kind} /Channel/Spindle/actSpeed[u1,1]"')
    if kind in SERVER_FAULTS and item is not None:
        raise taktlog.InputError(f'"{kind}" concerns the whole control; leave the item out')


@attrs.frozen
class Scheduled:
    """A fault that starts `at_ns` after the emulator. Without `for_ns` it stays."""

    kind: str
    item: str | None
    at_ns: int
    for_ns: int | None
    every_ns: int | None


def parse_fault(text: str) -> Scheduled:
    """`KIND [ITEM] [at TIME] [for TIME] [every TIME]`."""
    try:
        if not (match := _SCHEDULE.fullmatch(text.strip())):
            raise taktlog.InputError("write KIND [ITEM] [at 10s] [for 2s] [every 1min]")
        check_fault(kind := match["kind"].lower(), match["item"])
        at_ns, for_ns, every_ns = (
            taktlog.parse_duration(match[key]) if match[key] else None
            for key in ("at", "for", "every")
        )
        if for_ns is None and (every_ns or kind in ("restart", "cut", "expire")):
            for_ns = _DEFAULT_OUTAGE_NS
        if every_ns is not None and every_ns <= (for_ns or 0):
            raise taktlog.InputError('"every" must be longer than "for" (2s by default)')
    except taktlog.InputError as error:
        raise taktlog.InputError(f'--fault "{text}": {error}') from None
    return Scheduled(kind, match["item"], at_ns or 0, for_ns, every_ns)
