"""Blocks to records."""

import functools
import itertools
import struct
from collections.abc import Callable, Mapping, Sequence
from uuid import UUID

import numpy as np
from zlib_ng.zlib_ng import crc32

from taktlog._batch import Array, Batch, filler
from taktlog._errors import DamageError
from taktlog._rows import Rows, record_layout
from taktlog._schema import MAX_COLUMNS, MAX_STRING_BYTES, Schema, Variable
from taktlog._store import encoder, headers, sdt
from taktlog._store.forms import decode_numbers
from taktlog._store.headers import HEADER, Entry
from taktlog._store.streams import Cursor
from taktlog._store.texts import MAX_TEXT_BYTES, decode_texts

_KEY = Variable("key", "LINT")
Room = tuple[Array, Mapping[str, Array]]  # for the three keys, and for each variable


@functools.lru_cache(maxsize=32)
def column_positions(schema: Schema) -> tuple[dict[str, int], int]:
    """Each variable's first column, and the number of columns."""
    starts = list(itertools.accumulate((v.count or 1 for v in schema.variables), initial=3))
    return dict(zip(schema.names, starts, strict=False)), starts[-1]


class BlockReader:
    """Decodes one block, reading and checking only the parts that are asked for.

    `read(offset, size)` gives bytes of the file that `entry.offset` refers to.
    """

    def __init__(self, entry: Entry, read: Callable[[int, int], bytes | memoryview]) -> None:
        self.entry, self._read = entry, read
        self._text_budget = MAX_TEXT_BYTES

    def _checked(self, offset: int, size: int, crc: int) -> bytes | memoryview:
        data = self._read(self.entry.offset + offset, size)
        if len(data) != size or crc32(data) != crc:
            raise DamageError("a block fails its checksum")
        return data

    @functools.cached_property
    def schema(self) -> Schema:
        entry = self.entry
        data = self._checked(HEADER.size, entry.schema_size, entry.schema_crc)
        schema = headers.decode_schema(bytes(data))
        if entry.records * column_positions(schema)[1] > headers.MAX_VALUES:
            raise DamageError("a block holds more values than the format allows")
        return schema

    def _directory_cursor(self) -> Cursor:
        entry = self.entry
        start = HEADER.size + entry.schema_size
        return Cursor(self._checked(start, entry.directory_size, entry.directory_crc))

    @functools.cached_property
    def _directory(self) -> tuple[Array, list[int], tuple[int, ...], bytes]:
        """The summary, each column's offset (and the end), checksum and flags."""
        entry, width = self.entry, column_positions(self.schema)[1]
        summary_size = 16 * width * -(-entry.records // encoder.STRETCH_RECORDS)
        data = self._directory_cursor().squeezed(summary_size + 9 * width)
        table = struct.unpack_from(f"<{2 * width}I", data, summary_size)
        start = HEADER.size + entry.schema_size + entry.directory_size
        offsets = list(itertools.accumulate(table[:width], initial=start))
        if offsets[-1] != entry.size:
            raise DamageError("a block's columns do not fill it")
        summary = np.frombuffer(data, "<f8", summary_size // 8).reshape(2, width, -1)
        return summary, offsets, table[width:], bytes(data[-width:])

    def summary(self) -> tuple[Array, bytes]:
        """Minima and maxima by [0 or 1, column, stretch], and each column's flags."""
        if not self.entry.flags & headers.ROWS:
            return self._directory[0], self._directory[3]
        batch = self.decode()
        summary, flags = encoder.Summariser(batch), bytearray()
        for position, (name, values) in enumerate(encoder.columns_of(batch)):
            summary.add(position, name, values)
            flags.append(encoder.ABSENT if name in batch.absent else 0)
        return summary.table, bytes(flags)

    def rows(self) -> Rows:
        """The content of a row block."""
        cursor = self._directory_cursor()
        widths = tuple(cursor.varint(MAX_STRING_BYTES) for _ in range(cursor.varint(MAX_COLUMNS)))
        try:
            size = record_layout(self.schema, widths).size * self.entry.records
        except ValueError:
            raise DamageError("a row block's widths do not match its schema") from None
        if size > headers.MAX_BLOCK_BYTES:
            raise DamageError("a row block is larger than the format allows")
        return Rows(self.schema, bytes(cursor.squeezed(size)), widths)

    def check(self) -> None:
        """Check every byte of the block against its checksums, without decoding."""
        start = self.entry.offset
        if headers.parse_header(self._read(start, HEADER.size), start)[0] != self.entry:
            raise DamageError("a block is not the one that its segment lists")
        self.check_body()

    def check_body(self) -> None:
        if self.entry.flags & headers.ROWS:
            self.schema, self._directory_cursor()
        else:
            _, offsets, crcs, _ = self._directory
            first = offsets[0]
            body = memoryview(self._read(self.entry.offset + first, offsets[-1] - first))
            found = tuple(
                crc32(body[a - first : b - first]) for a, b in itertools.pairwise(offsets)
            )
            if found != crcs:
                raise DamageError("a block fails its checksum")

    def _chunk(self, position: int) -> Cursor:
        _, offsets, crcs, _ = self._directory
        size = offsets[position + 1] - offsets[position]
        return Cursor(self._checked(offsets[position], size, crcs[position]))

    def _column(self, position: int, variable: Variable, out: Array) -> Array | None:
        """Fills `out`. Returns where values are absent, if any are."""
        cursor, flags = self._chunk(position), self._directory[3][position]
        absent = cursor.integers(len(out)) != 0 if flags & encoder.ABSENT else None
        if absent is None:
            present = out
        else:
            present = np.empty(len(out) - np.count_nonzero(absent), out.dtype)
        if out.dtype.kind == "O":
            present[:], self._text_budget = decode_texts(cursor, len(present), self._text_budget)
        elif flags & encoder.POLYLINE:
            present[:] = sdt.Polyline.decode(cursor, len(present)).restore(out.dtype)
        else:
            decode_numbers(cursor, present)
        if absent is not None:
            out[:], out[~absent] = filler(variable), present
        return absent

    def _variable(self, first: int, variable: Variable, out: Array) -> Array | None:
        """As `_column`, for all the columns of a variable."""
        if variable.count is None:
            return self._column(first, variable, out)
        columns = np.empty(out.shape[::-1], out.dtype)
        absent = [self._column(first + n, variable, column) for n, column in enumerate(columns)]
        out[:] = columns.T
        return absent[0]

    def decode(self, names: Sequence[str] | None = None, room: Room | None = None) -> Batch:
        """The records, with those of `names` that the block has (default: all).

        Values go into the `room`, where that has an array of their shape and type.
        """
        if self.entry.flags & headers.ROWS:
            return self.rows().to_batch(names)
        self._text_budget = MAX_TEXT_BYTES
        schema = self.schema if names is None else self.schema.select(names)
        positions, flags = column_positions(self.schema)[0], self._directory[3]
        count, values, absent, restored = self.entry.records, {}, {}, set()
        keys, into = room or (np.empty((3, count), np.int64), {})
        for variable in schema.variables:
            name, first, elements = variable.name, positions[variable.name], variable.count
            shape = (count,) if elements is None else (count, elements)
            out = into.get(name)
            if out is None or out.shape != shape or out.dtype != variable.dtype:
                out = np.empty(shape, variable.dtype)
            values[name] = out
            if (missing := self._variable(first, variable, out)) is not None:
                absent[name] = missing
            if max(flags[first : first + (elements or 1)]) & encoder.RESTORED:
                restored.add(name)
        for position, key in enumerate(keys):
            self._column(position, _KEY, key)
        index, time_ns, cycle = keys
        return Batch(schema, index, time_ns, cycle, values, absent, frozenset(restored))

    def verify(self) -> Batch:
        """Check and decode everything, and hold the keys against the header."""
        self.check()
        batch, entry = self.decode(), self.entry
        span = (batch.index[0], batch.end_index, batch.time_ns.min(), batch.time_ns.max())
        if (batch.index[1:] <= batch.index[:-1]).any() or span != (
            (entry.first_index, entry.end_index, entry.time_min, entry.time_max)
        ):
            raise DamageError("a block's keys do not match its header")
        return batch


class Block:
    """Compressed records that can be understood alone: the unit of storage and of transfer.

    `Block(data)` checks every checksum and raises DamageError. Decoding takes bounded memory
    whatever the bytes are.
    """

    MAX_BYTES = headers.MAX_BLOCK_BYTES

    def __init__(self, data: bytes) -> None:
        entry, uuid = headers.parse_header(data)
        if entry.size != len(data):
            raise DamageError(f"a block of {entry.size} bytes came as {len(data)}")
        view = memoryview(data)
        self._reader = BlockReader(entry, lambda offset, size: view[offset : offset + size])
        self._reader.check_body()
        self.data = data
        self.uuid = UUID(bytes=uuid)
        self.first_index, self.end_index = entry.first_index, entry.end_index

    @classmethod
    def encode(cls, batch: Batch, uuid: UUID) -> list["Block"]:
        """The blocks that hold a batch."""
        blocks, previous, coder = [], None, encoder.BlockEncoder(uuid.bytes)
        for part in encoder.split(batch):
            blocks.append(cls(coder.encode(part, encoder.count_missed(part, previous))))
            previous = int(part.index[-1]), int(part.cycle[-1])
        return blocks

    def __len__(self) -> int:
        """The number of records."""
        return self._reader.entry.records

    def decode(self) -> Batch:
        """The records. Raises DamageError if they contradict the header."""
        return self._reader.verify()

    def split(self, max_bytes: int) -> list["Block"]:
        """The same records in blocks of at most `max_bytes`, unless one record is larger."""
        if len(self.data) <= max_bytes or len(self) == 1:
            return [self]
        batch, coder = self.decode(), encoder.BlockEncoder(self.uuid.bytes, exact=True)
        step = max(1, min(len(self) - 1, int(0.9 * len(self) * max_bytes / len(self.data))))
        parts, previous = [], None
        before = max(0, self._reader.entry.missed - encoder.count_missed(batch))
        for start in range(0, len(self), step):
            part = batch.take(slice(start, start + step))
            missed = encoder.count_missed(part, previous) + (0 if start else before)
            parts += Block(coder.encode(part, missed)).split(max_bytes)
            previous = int(part.index[-1]), int(part.cycle[-1])
        return parts
