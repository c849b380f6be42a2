"""`taktlog emulate sinumerik`."""

import gc
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog_emulators.sinumerik._emulator import Emulator
    from taktlog_emulators.sinumerik._faults import Scheduled

_PASSWORD = "TAKTLOG_OPC_PASSWORD"
_FAULT_HELP = (
    '"KIND [ITEM] [at 10s] [for 2s] [every 1min]". With an item: bad, uncertain, vanish, garble, '
    "untimed, retype. Without: restart, cut, freeze, expire, lose, wear. May be repeated."
)


def emulate(
    listen: Annotated[str, typer.Option(help="HOST:PORT.")] = "127.0.0.1:4840",
    model: Annotated[str, typer.Option(help="Whose limits: 828D, 840D or unlimited.")] = "828D",
    fault: Annotated[list[str] | None, typer.Option(help=_FAULT_HELP)] = None,
    user: Annotated[
        str | None, typer.Option(help=f"Only this user may read. The password is ${_PASSWORD}.")
    ] = None,
    encryption: Annotated[bool, typer.Option(help="Offer Basic256Sha256.")] = True,
    certificates: Annotated[
        Path | None, typer.Option(help="Keep the certificate in this folder, for pinning.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the noise on the signals.")] = 0,
) -> None:
    """A SINUMERIK control's OPC UA server, on a five-axis mill."""
    from taktlog_emulators.sinumerik._faults import parse_fault

    schedule = [parse_fault(text) for text in fault or ()]
    taktlog.parse_address(listen)
    if user and _PASSWORD not in os.environ:
        raise taktlog.InputError(f'"{user}" has no password; set ${_PASSWORD}')
    login = (user, os.environ[_PASSWORD]) if user else None

    async def run() -> None:
        gc.disable()  # the standard nodes are many and stay, so collections are kept off them
        import trio

        from taktlog_emulators.sinumerik._emulator import known_item, serve

        for item in filter(None, (entry.item for entry in schedule)):
            known_item(item)
        async with serve(
            listen,
            model=model,
            login=login,
            encryption=encryption,
            certificates=certificates,
            seed=seed,
        ) as emulator:
            gc.freeze()
            gc.enable()
            _say(f"listening on {emulator.url}")
            try:
                async with trio.open_nursery() as nursery:
                    for entry in schedule:
                        nursery.start_soon(_inject, emulator, entry)
                    await trio.sleep_forever()
            finally:
                counters = emulator.counters
                _say(f"{counters['sessions']} sessions, {counters['notifications']} notifications")

    taktlog.run_until_stopped(run)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


async def _inject(emulator: "Emulator", fault: "Scheduled") -> None:
    import trio

    label = f"{fault.kind} {fault.item or ''}".strip()
    start = trio.current_time() + fault.at_ns / 1e9
    while True:
        await trio.sleep_until(start)
        async with emulator.fault(fault.kind, fault.item):
            _say(f"fault begins: {label}")
            await trio.sleep(float("inf") if fault.for_ns is None else fault.for_ns / 1e9)
        _say(f"fault ends: {label}")
        if fault.every_ns is None:
            return
        start += fault.every_ns / 1e9
