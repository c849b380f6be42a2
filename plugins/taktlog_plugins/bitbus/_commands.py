"""`taktlog bitbus`."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taktlog
from taktlog_plugins.bitbus import _record_commands
from taktlog_plugins.bitbus._options import (
    Address,
    Capture,
    Connect,
    File,
    MaxMessage,
    Node,
    Retries,
    ScanPeriod,
    Timeout,
    Transport,
    text_option,
)

if TYPE_CHECKING:
    from taktlog_plugins.bitbus._session import Session

app = typer.Typer(help="Describe, load and run a BITBUS cell.")
for _name in ("node", "variable", "message"):
    app.add_typer(getattr(_record_commands, _name), name=_name)

# Where nothing else waits for the line, the time-out is long enough for a stall of a gateway.
_TIMEOUT, _RUNNING_TIMEOUT, _RETRIES = "250ms", "50ms", 5
_SCAN_PERIOD = "50ms"


class Space(enum.StrEnum):
    EXTERNAL = "external"
    CODE = "code"
    INTERNAL = "internal"
    IO = "io"


_Space = Annotated[Space, typer.Option(case_sensitive=False, help="Which memory, or the ports.")]
_CellOption = Annotated[Path | None, text_option("FILE", "A cell file, for its names.", "--cell")]
_Variable = Annotated[
    str | None, text_option("NODE.VARIABLE", "With --cell: a variable instead of an address.")
]


def _session(
    connect: str | None, transport: str | None, capture: Path | None, timeout: str, retries: int
) -> "Session":
    from taktlog_plugins.bitbus._session import Session

    return Session(connect, transport, capture, timeout, retries)


@app.command("list")
def list_records(file: File) -> None:
    """Print the node and message records."""
    from taktlog_plugins.bitbus import Cell, _tools

    _tools.print_records(Cell.load(file))


@app.command()
def traffic(file: File, scan_period: ScanPeriod = _SCAN_PERIOD) -> None:
    """Print the traffic list, and its load on the line."""
    from taktlog_plugins.bitbus import Cell, _tools

    _tools.print_traffic(Cell.load(file), _tools.parse_time("--scan-period", scan_period))


@app.command()
def check(file: File, scan_period: ScanPeriod = _SCAN_PERIOD) -> None:
    """Validate a cell file and its HEX files."""
    from taktlog_plugins.bitbus import Cell, _tools

    _tools.check(Cell.load(file), _tools.parse_time("--scan-period", scan_period))


@app.command()
def edit(
    file: File,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve.")
    ] = "127.0.0.1:8151",
    token: Annotated[
        str | None,
        typer.Option(envvar="TAKTLOG_VIEWER_TOKEN", metavar="TEXT", help="Needed beyond loopback."),
    ] = None,
) -> None:
    """Open a cell file in the browser, or start a new one."""
    from taktlog import pages
    from taktlog_plugins.bitbus._page import read_draft

    read_draft(file)
    pages.view(None, ["bitbus"], listen=listen, edit=file, token=token)


@app.command()
def kill(
    file: File,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Reset all nodes of a cell."""
    from taktlog_plugins.bitbus import Cell, _operating

    _operating.kill(_session(connect, transport, capture, timeout, retries), Cell.load(file))


@app.command()
def download(
    file: File,
    node: Annotated[list[str] | None, text_option("NAME", "Only this node; repeat it.")] = None,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Load the nodes' software, and verify it."""
    from taktlog_plugins.bitbus import Cell, _operating

    session = _session(connect, transport, capture, timeout, retries)
    _operating.download(session, Cell.load(file), node)


@app.command()
def run(
    file: File,
    scan_period: ScanPeriod = _SCAN_PERIOD,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Ignore the periods, and scan back to back.")
    ] = False,
    attach: Annotated[bool, typer.Option("--attach", help="Reset no node.")] = False,
    duration: Annotated[str | None, text_option("TIME", "Stop after this long.", "--for")] = None,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _RUNNING_TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Reset and start the nodes, and work the traffic list.

    When it stops, it prints how long the scans took. The nodes go on by themselves.
    """
    from taktlog_plugins.bitbus import Cell, _operating
    from taktlog_plugins.bitbus._tools import parse_time

    session = _session(connect, transport, capture, timeout, retries)
    if continuous and scan_period != _SCAN_PERIOD:
        raise taktlog.InputError("give either --scan-period or --continuous")
    scan_ns = 0 if continuous else parse_time("--scan-period", scan_period)
    duration_ns = None if duration is None else parse_time("--for", duration)
    _operating.run(session, Cell.load(file), scan_ns, attach, duration_ns)


@app.command()
def scan(
    first: Annotated[str, typer.Option(metavar="ADDRESS", help="The lowest address.")] = "0x01",
    last: Annotated[str, typer.Option(metavar="ADDRESS", help="The highest address.")] = "0xFA",
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = "15ms",
    retries: Retries = 1,
) -> None:
    """List the nodes that answer. Nothing in them changes."""
    from taktlog_plugins.bitbus import _inspecting

    _inspecting.scan(_session(connect, transport, capture, timeout, retries), first, last)


@app.command()
def info(
    node: Node,
    cell: _CellOption = None,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Print a node's identity and its tasks."""
    from taktlog_plugins.bitbus._inspecting import Target

    Target(cell, node).info(_session(connect, transport, capture, timeout, retries))


@app.command()
def read(
    node: Node = None,
    address: Address = None,
    length: Annotated[str | None, text_option("BYTES", "How many; 1 by default.")] = None,
    space: _Space = Space.EXTERNAL,
    max_message: MaxMessage = None,
    cell: _CellOption = None,
    variable: _Variable = None,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Print a node's memory as hexadecimal bytes.

    With --cell and --variable, it prints that variable's value instead.
    """
    from taktlog_plugins.bitbus._inspecting import Target

    target = Target(cell, node, variable, address, space, max_message)
    target.read(_session(connect, transport, capture, timeout, retries), length)


@app.command(context_settings={"ignore_unknown_options": True})  # or -5 would be an option
def write(
    data: Annotated[
        list[str], typer.Argument(help="Hexadecimal bytes (70 71 72), or the variable's value.")
    ],
    node: Node = None,
    address: Address = None,
    space: _Space = Space.EXTERNAL,
    max_message: MaxMessage = None,
    cell: _CellOption = None,
    variable: _Variable = None,
    connect: Connect = None,
    transport: Transport = None,
    capture: Capture = None,
    timeout: Timeout = _TIMEOUT,
    retries: Retries = _RETRIES,
) -> None:
    """Write bytes, or a variable's value, to a node."""
    from taktlog_plugins.bitbus._inspecting import Target

    if mistaken := [word for word in data if word.startswith("--")]:
        raise taktlog.InputError(f"there is no option {mistaken[0]}; see --help")
    target = Target(cell, node, variable, address, space, max_message)
    target.write(_session(connect, transport, capture, timeout, retries), data)


@app.command()
def arm(
    file: Annotated[Path, typer.Argument(help="The file of the running deployment.")],
) -> None:
    """Let the program write again after a source's restart."""
    from taktlog_plugins.bitbus._plugin import Bitbus

    sources = taktlog.Deployment.load(file).check().sources
    names = [name for name, source in sources.items() if isinstance(source, Bitbus)]
    if not names:
        raise taktlog.InputError(f'{file}: it has no source of the type "bitbus"')
    for name in names:
        already = taktlog.send_request(file, name, {"command": "arm"})["was_armed"]
        print(f'source "{name}" is armed' + (" already" if already else ""))
