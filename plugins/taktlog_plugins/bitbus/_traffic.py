"""The traffic list: a cell's message records, compiled to the orders that carry them out."""

from collections.abc import Iterable, Sequence
from typing import Self

import attrs

import taktlog
from taktlog.hdlc import SDLC
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._messages import (
    ADDRESS_BYTES,
    Command,
    Message,
    data_room,
    memory_order,
    pieces,
)
from taktlog_plugins.bitbus._records import NodeRecord, Place

DEFAULT_SCAN_NS = 50_000_000
_FRAME_BYTES = len(SDLC.wrap(bytes(2)))  # around the information field


@attrs.frozen
class Transfer:
    """The orders that read or write a stretch of a node's memory, with zeros for the data."""

    node: NodeRecord
    orders: tuple[Message, ...]

    @classmethod
    def compile(cls, command: Command, node: NodeRecord, address: int, size: int) -> Self:
        parts = pieces(address, size, node.max_message)
        orders = (memory_order(node.address, command, p.start, bytes(len(p))) for p in parts)
        return cls(node, tuple(orders))

    @classmethod
    def of(cls, command: Command, place: Place) -> Self:
        return cls.compile(command, place.node, place.variable.address, place.variable.size)

    @property
    def bits(self) -> int:
        """On the wire, at least: each order, and a reply of the same length."""
        return sum(2 * 8 * (_FRAME_BYTES + len(order.encode())) for order in self.orders)


@attrs.frozen
class Entry:
    """One transaction: `read` the source, then `write` the sink."""

    source: Place
    sink: Place
    period_ns: int
    read: Transfer
    write: Transfer


def compile_traffic(cell: Cell) -> list[Entry]:
    entries = []
    for message in cell.messages:
        source, sink = cell.variables[message.source], cell.variables[message.sink]
        transfers = (
            Transfer.of(Command.READ_MEMORY, source),
            Transfer.of(Command.WRITE_MEMORY, sink),
        )
        entries.append(Entry(source, sink, message.period_ns, *transfers))
    return entries


def compile_reads(places: Iterable[Place]) -> list[tuple[Transfer, list[Place]]]:
    """Reads of variables, in which neighbours share an order as long as they fit it whole."""
    groups: list[list[Place]] = []
    for place in sorted(places, key=lambda place: (place.node.address, place.variable.address)):
        if groups and _joins(groups[-1], place):
            groups[-1].append(place)
        else:
            groups.append([place])
    return [(_read_of(group), group) for group in groups]


def _size(group: Sequence[Place]) -> int:
    return sum(place.variable.size for place in group)


def _joins(group: Sequence[Place], place: Place) -> bool:
    first, size = group[0], _size(group)
    adjacent = first.node is place.node and first.variable.address + size == place.variable.address
    room = data_room(place.node.max_message) - ADDRESS_BYTES
    return adjacent and size + place.variable.size <= room


def _read_of(group: Sequence[Place]) -> Transfer:
    first = group[0]
    return Transfer.compile(Command.READ_MEMORY, first.node, first.variable.address, _size(group))


def needed_bit_rate(entries: Iterable[Entry]) -> float:
    return sum((entry.read.bits + entry.write.bits) * 1e9 / entry.period_ns for entry in entries)


def traffic_warnings(cell: Cell, scan_ns: int = DEFAULT_SCAN_NS, extra: float = 0) -> list[str]:
    """What will keep messages from their periods. `extra` is other traffic, in bit/s."""
    warnings = []
    needed = needed_bit_rate(compile_traffic(cell))
    if needed + extra > cell.bit_rate:
        recording = f", and recording {extra / 1000:,.1f} more" if extra else ""
        warnings.append(
            f"{cell.path}: the traffic list needs at least {needed / 1000:,.1f} kbit/s{recording}, "
            f"but the line carries {cell.bit_rate / 1000:g} ({(needed + extra) / cell.bit_rate:.0%}"
            " load); lengthen the periods, or raise bit_rate"
        )
    if fast := [at for at, message in enumerate(cell.messages) if message.period_ns < scan_ns]:
        period = taktlog.format_duration(cell.messages[fast[0]].period_ns)
        others = f" (and so are {len(fast) - 1} more)" if len(fast) > 1 else ""
        warnings.append(
            f"{cell.where('message', fast[0], 'period')}: the period {period} is shorter than the "
            f"scan of {taktlog.format_duration(scan_ns)}{others}; it is copied once in each scan"
        )
    return warnings
