"""Segments: the files that hold a series' blocks, and how to find the blocks in them."""

import functools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from construct import Bytes, Int16ul, Int32ul, Int64sl
from zlib_ng.zlib_ng import crc32

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._store import headers, overview
from taktlog._store.block import BlockReader
from taktlog._store.headers import ENTRY_DTYPE, HEADER, Entry

TRAILER = headers.Sealed(
    b"\x89TLS",
    "version" / Int16ul,
    "blocks" / Int32ul,
    "table_crc" / Int32ul,
    "lost" / Int64sl,
    "age_ns" / Int64sl,
    "boot_id" / Bytes(16),
    "boot_ns" / Int64sl,
)
_NAME = re.compile(r"([0-9a-f]{16})(?:\.open|((?:-[0-9a-f]{16}){3})\.seg)")
_SEARCH_BYTES = 2**20


@attrs.frozen
class Damage:
    """Bytes that cannot be read, and the records `first_index <= index < end_index` in them."""

    file: str
    offset: int
    size_bytes: int
    first_index: int
    end_index: int
    reason: str

    def __str__(self) -> str:
        gone = f"records {self.first_index} to {self.end_index - 1} are gone"
        effect = gone if self.end_index > self.first_index else "no record is affected"
        return f"{self.file}, byte {self.offset}: {self.reason}; {effect}"


@attrs.frozen
class SegmentName:
    """A sealed segment's name gives its ranges, so that a query opens only what it needs."""

    first_index: int
    end_index: int | None = None
    time_min: int = -(2**63)
    time_max: int = 2**63 - 1

    @property
    def sealed(self) -> bool:
        return self.end_index is not None

    def __str__(self) -> str:
        if self.end_index is None:
            return f"{self.first_index:016x}.open"
        numbers = self.first_index, self.end_index, self.time_min, self.time_max
        return "-".join(f"{number % 2**64:016x}" for number in numbers) + ".seg"

    @classmethod
    def for_blocks(cls, first_index: int, end_index: int, entries: list[Entry]) -> "SegmentName":
        low = min((entry.time_min for entry in entries), default=0)
        return cls(first_index, end_index, low, max((e.time_max for e in entries), default=0))


@functools.lru_cache(maxsize=2**16)
def _parse_name(text: str) -> SegmentName | None:
    if not (match := _NAME.fullmatch(text)):
        return None
    numbers = (match[1] + (match[2] or "")).split("-")
    return SegmentName(*(int.from_bytes(bytes.fromhex(n), signed=True) for n in numbers))


def current_segments(file_names: Iterable[str]) -> list[SegmentName]:
    """The segments in order. A sealed one replaces the open one that it was made from."""
    found: dict[int, SegmentName] = {}
    for name in filter(None, map(_parse_name, file_names)):
        if name.sealed or name.first_index not in found:
            found[name.first_index] = name
    return [found[first] for first in sorted(found)]


def footer(entries: list[Entry], **trailer: Any) -> bytes:
    table = np.array(entries, "<i8").tobytes()
    fields = {"version": headers.VERSION, "blocks": len(entries), "table_crc": crc32(table)}
    return table + TRAILER.build(fields | trailer)


def read_footer(descriptor: int) -> tuple[Array, Any, int]:
    """A sealed segment's table, its trailer, and where the table starts."""
    end = os.fstat(descriptor).st_size - TRAILER.size
    trailer = TRAILER.parse(os.pread(descriptor, TRAILER.size, max(end, 0)))
    headers.require_version(trailer.version, "a segment")
    size = trailer.blocks * ENTRY_DTYPE.itemsize
    if size > end or crc32(table := os.pread(descriptor, size, end - size)) != trailer.table_crc:
        raise DamageError("a segment's table fails its checksum")
    return np.frombuffer(table, ENTRY_DTYPE), trailer, end - size


def block_reader(descriptor: int, entry: Entry) -> BlockReader:
    def read(offset: int, size: int) -> bytes:
        try:
            return os.pread(descriptor, size, offset)
        except OSError as error:
            raise DamageError(f"the medium cannot read a block ({error.strerror})") from None

    return BlockReader(entry, read)


def scan(descriptor: int, offset: int = 0, next_index: int = 0) -> Iterator[Entry]:
    """The blocks whose headers are intact, going past whatever lies between them."""
    size = os.fstat(descriptor).st_size
    while offset + HEADER.size <= size:
        try:
            entry = headers.parse_header(os.pread(descriptor, HEADER.size, offset), offset)[0]
        except (DamageError, OSError):
            entry = None
        if entry and entry.first_index >= next_index and offset + entry.size <= size:
            yield entry
            offset, next_index = offset + entry.size, entry.end_index
            continue
        try:
            found = os.pread(descriptor, _SEARCH_BYTES + 3, offset + 1).find(headers.BLOCK_MAGIC)
        except OSError:
            found = -1
        offset += 1 + (_SEARCH_BYTES if found < 0 else found)


def scan_open(descriptor: int, known: list[Entry]) -> list[Entry]:
    """The blocks of an open segment, going on from those already known.

    The writer syncs each block before the next, so only the last can be torn by a power cut.
    """
    resume = (known[-1].offset + known[-1].size, known[-1].end_index) if known else (0, 0)
    found = list(scan(descriptor, *resume))
    try:
        if found:
            block_reader(descriptor, found[-1]).check()
    except DamageError:
        found.pop()
    return known + found


def as_table(entries: list[Entry]) -> Array:
    return np.array(entries, "<i8").reshape(-1).view(ENTRY_DTYPE)


@attrs.frozen(eq=False)
class Segment:
    """What a segment holds. `lost` counts records that a repair set aside."""

    name: SegmentName
    table: Array
    size_bytes: int
    lost: int = 0
    damage: tuple[Damage, ...] = ()
    overview: range = range(0)

    @property
    def end_index(self) -> int:
        if self.name.end_index is not None:
            return self.name.end_index
        return int(self.table["end_index"][-1]) if len(self.table) else self.name.first_index

    @property
    def entries(self) -> list[Entry]:
        return [Entry(*row) for row in self.table.tolist()]

    def read_overview(self, descriptor: int, width: int, columns: Sequence[int]) -> Array:
        def read(offset: int, size: int) -> bytes:
            return os.pread(descriptor, size, self.overview.start + offset)

        count = int(overview.count_stretches(self.table).sum())
        return overview.decode(read, len(self.overview), width, count, columns)

    @classmethod
    def from_table(cls, path: str, name: SegmentName, table: Array, size: int) -> "Segment":
        """Bytes between the blocks are damage: a block stood there whose header is gone."""
        offsets = np.append(0, table["offset"] + table["size"])
        indexes = np.append(name.first_index, table["end_index"])
        damage = tuple(
            Damage(
                path,
                int(offsets[at]),
                int(table["offset"][at] - offsets[at]),
                int(indexes[at]),
                int(table["first_index"][at]),
                "a block's header is damaged",
            )
            for at in np.flatnonzero(table["offset"] != offsets[:-1])
        )
        return cls(name, table, size, damage=damage)

    @classmethod
    def read_sealed(cls, path: str, name: SegmentName, descriptor: int) -> "Segment":
        size = os.fstat(descriptor).st_size
        try:
            table, trailer, end = read_footer(descriptor)
        except (DamageError, OSError):
            entries = list(scan(descriptor))
            segment = cls.from_table(path, name, as_table(entries), size)
            end = entries[-1].offset + entries[-1].size if entries else 0
            first = entries[-1].end_index if entries else name.first_index
            rest = Damage(path, end, size - end, first, segment.end_index, "its end is damaged")
            return attrs.evolve(segment, damage=(*segment.damage, rest))
        start = int((table["offset"] + table["size"]).max(initial=0))
        segment = cls.from_table(path, name, table, size)
        return attrs.evolve(segment, lost=trailer.lost, overview=range(start, end))
