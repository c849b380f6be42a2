"""`taktlog emulate rio`."""

import functools
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

import taktlog


def _parse_unit(text: str) -> tuple[int, str, int]:
    pattern = r"(\d{1,4}):([a-f])(?::(0x[0-9a-f]{1,2}|0|[1-9]\d{0,2}))?"
    if not (match := re.fullmatch(pattern, text.strip().lower(), re.ASCII)):
        raise taktlog.InputError(
            f"--unit {text}: write STATION:TYPE or STATION:TYPE:SETTINGS with a station from 0 "
            "to 7 and a type from A to F, as in 0:A or 2:E:0x01"
        )
    return int(match[1]), match[2].upper(), int(match[3] or "0", 0)


def emulate(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen for UDP.")
    ] = "127.0.0.1:9400",
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION:TYPE[:SETTINGS]", help="A unit; repeat it. [default: 0:A]"),
    ] = None,
    loopback: Annotated[
        bool, typer.Option("--loopback", help="Wire each unit's outputs to its inputs.")
    ] = False,
    watchdog: Annotated[
        str, typer.Option(metavar="TIME", help="Reset outputs after this long without a frame.")
    ] = "500ms",
    reply_delay: Annotated[str, typer.Option(metavar="TIME", help="Wait before a reply.")] = "0s",
    bit_errors: Annotated[
        float, typer.Option(metavar="RATE", help="The probability of an error in each bit.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the faults.")] = 0,
    console: Annotated[
        bool, typer.Option("--console", help="Take inputs and faults from standard input.")
    ] = False,
    capture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the frames to a pcap file.")
    ] = None,
) -> None:
    """Emulate CNC remote I/O units over UDP.

    Types: A 32 in, 32 out; B 64 in, 48 out; C as B with an analog output; D as A with 2 pulse
    counters; E as A with 4 analog inputs and an analog output; F a display. B to E occupy two
    stations.
    """
    import trio

    from taktlog_emulators.line import Noise
    from taktlog_emulators.rio import Rack, Unit
    from taktlog_emulators.rio._console import run_console

    rack = Rack(
        (
            Unit(station, letter, settings=settings, loopback=loopback)
            for station, letter, settings in map(_parse_unit, unit or ["0:A"])
        ),
        watchdog_ns=taktlog.parse_duration(watchdog),
        reply_delay_ns=taktlog.parse_duration(reply_delay),
        noise=Noise(bit_errors=bit_errors, seed=seed),
    )
    table = {"type": "udp", "address": listen} | ({"capture": str(capture)} if capture else {})
    transport = taktlog.Plugins(["udp"]).build(taktlog.Transport, table)

    async def serve() -> None:
        async with trio.open_nursery() as nursery:
            address = await nursery.start(functools.partial(rack.serve, transport, eager=True))
            print(f"listening on {address}", file=sys.stderr, flush=True)
            if console:
                await run_console(rack)

    taktlog.run_until_stopped(serve)
