"""`taktlog emulate workcell`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog
from taktlog_emulators.bitbus._commands import BitErrors, Capture, Listen, Seed, serve_udp


def emulate(
    listen: Listen = "127.0.0.1:9500",
    files: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write its cell.toml and HEX files there, if missing."),
    ] = None,
    pallets: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=10**9, help="Feed only this many.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="FACTOR", help="Move faster; shorten the periods to match.")
    ] = 1,
    bit_errors: BitErrors = 0,
    seed: Seed = 0,
    capture: Capture = None,
) -> None:
    """Emulate a BITBUS work cell with a conveyor and a robot.

    Its nodes are WS1 (0x10), WS2 (0x20) and ADR (0x30). They are idle until `taktlog bitbus
    download` and `taktlog bitbus run`. The exit status is 1 if anything collided.
    """
    from taktlog_emulators.workcell import WorkCell

    cell = WorkCell(pallets, speed)
    if files is not None:
        cell.write_files(files)
    serve_udp(cell.run, listen, capture, bit_errors, seed)
    print(f"pallets finished: {len(cell.finished)}, collisions: {len(cell.collisions)}")
    if cell.collisions:
        raise taktlog.TaktlogError(f"the first collision: {cell.collisions[0]}")
