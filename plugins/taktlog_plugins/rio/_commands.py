"""`taktlog rio`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog

app = typer.Typer(help="List remote I/O units, or reset a stopped line.")
_Source = Annotated[
    str | None, typer.Option(metavar="NAME", help="The source, if the file has several.")
]


@app.command()
def scan(
    file: Annotated[
        Path | None,
        typer.Argument(help="A deployment that is not running, to use its transport and profile."),
    ] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A gateway or emulator, over UDP.")
    ] = None,
    source: _Source = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long to wait for each station.")
    ] = None,
) -> None:
    """List the units on a line. No output changes."""
    from taktlog_plugins.rio import _tools

    if file is not None and connect is None:
        settings = _tools.find_source(file, source)[1]
    elif connect is not None and file is None:
        settings = _tools.over_udp(connect)
    else:
        raise taktlog.InputError("give either --connect HOST:PORT or a deployment file")
    _tools.print_units(settings, None if timeout is None else taktlog.parse_duration(timeout))


@app.command()
def reset(
    file: Annotated[Path, typer.Argument(help="The file of the running deployment.")],
    source: _Source = None,
) -> None:
    """Start a stopped line again. Its outputs return."""
    from taktlog_plugins.rio import _tools

    name = _tools.find_source(file, source)[0]
    reply = taktlog.send_request(file, name, {"command": "reset"})
    if reply["state"] != "online":
        cause = reply["alarm"] or "it has not finished starting"
        raise taktlog.TaktlogError(f'source "{name}" is {reply["state"]}: {cause}')
    print(f'source "{name}" is online' + (" already" if reply["was"] == "online" else ""))
