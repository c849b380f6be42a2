"""What the commands print about a cell file."""

import logging
from collections.abc import Iterable, Sequence

import taktlog
from taktlog.terminal import printable
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._software import read_software
from taktlog_plugins.bitbus._traffic import compile_traffic, needed_bit_rate, traffic_warnings

logger = logging.getLogger(__name__)


def parse_time(option: str, text: str) -> int:
    try:
        duration_ns = taktlog.parse_duration(text)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"{option}: {error}") from None
    if duration_ns < 10**6:
        raise taktlog.InputError(f"{option}: must be 1ms or more")
    return duration_ns


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logger.warning("%s", warning)


def print_columns(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """Names and texts, each column to the left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_records(cell: Cell) -> None:
    if not cell.nodes:
        print("no nodes")
    for node in cell.nodes.values():
        function = f": {node.function}" if node.function else ""
        print(printable(f"node {node.name} at 0x{node.address:02X}{function}"))
        software = [] if node.download is None else [f"download {node.download}"]
        software += [] if node.first_itd is None else [f"first ITD 0x{node.first_itd:04X}"]
        if software:
            print(" ", ", ".join(software))
        rows = [
            [v.name, f"0x{v.address:04X}", str(v.size), v.declared.type if v.type else ""]
            for v in node.variables
        ]
        if rows:
            print_columns([["variable", "address", "length", "type"], *rows], "  ")
        print()
    rows = [
        [str(number), message.source, message.sink, taktlog.format_duration(message.period_ns)]
        for number, message in enumerate(cell.messages, 1)
    ]
    print_columns([["message", "source", "sink", "period"], *rows] if rows else [["no messages"]])


def print_traffic(cell: Cell, scan_ns: int) -> None:
    entries = compile_traffic(cell)
    for number, entry in enumerate(entries, 1):
        period = taktlog.format_duration(entry.period_ns)
        print(f"{number}  {entry.source.name} -> {entry.sink.name} every {period}")
        for verb, transfer in (("read ", entry.read), ("write", entry.write)):
            for order in transfer.orders:
                print(f"   {verb}  {order.encode().hex(' ').upper()}")
    print(_load(cell))
    warn(traffic_warnings(cell, scan_ns))


def _load(cell: Cell) -> str:
    needed = needed_bit_rate(compile_traffic(cell))
    share = needed / cell.bit_rate
    return f"load: {needed / 1000:,.1f} of {cell.bit_rate / 1000:g} kbit/s ({share:.1%})"


def need_nodes(cell: Cell) -> None:
    if not cell.nodes:
        raise taktlog.InputError(f"{cell.path}: there are no nodes; add some")


def check(cell: Cell, scan_ns: int) -> None:
    need_nodes(cell)
    for node in cell.nodes.values():
        read_software(cell, node)
    warn(traffic_warnings(cell, scan_ns))
    counts = len(cell.nodes), len(cell.variables), len(cell.messages)
    sizes = ", ".join(map(counted, counts, ("node", "variable", "message")))
    print(f"{cell.path} is valid: {sizes}; {_load(cell)}")
