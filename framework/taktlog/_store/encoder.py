"""Records to blocks."""

import io
import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from zlib_ng.zlib_ng import crc32

from taktlog._batch import Array, Batch
from taktlog._errors import InputError
from taktlog._rows import Rows
from taktlog._schema import Schema
from taktlog._store import headers, sdt
from taktlog._store.columns import ColumnEncoder
from taktlog._store.streams import integers, squeeze, varint
from taktlog._store.texts import MAX_TEXT_BYTES, distinct_bytes

STRETCH_RECORDS = 2048  # a block keeps a minimum and a maximum for each stretch
ABSENT, POLYLINE, RESTORED = 1, 2, 4  # flags of a column
_TARGET_VALUES = 2**21
_TARGET_ROW_BYTES = 24 * 2**20

Parts = tuple[bytes, bytes | memoryview]
Records = TypeVar("Records", Batch, Rows)


def width_of(schema: Schema) -> int:
    """Columns in a block: the three keys, and one for each value."""
    return 3 + sum(variable.count or 1 for variable in schema.variables)


def block_records(schema: Schema) -> int:
    """How many records of this schema fill a block."""
    return min(headers.MAX_RECORDS, _TARGET_VALUES // width_of(schema))


def split(records: Records) -> Iterator[Records]:
    """Parts that each fit one block."""
    step = block_records(records.schema)
    if isinstance(records, Rows):
        step = max(1, min(step, _TARGET_ROW_BYTES // records.layout.size))
    for start in range(0, len(records), step):
        part = records if len(records) <= step else records.take(slice(start, start + step))
        if isinstance(part, Batch) and _text_bytes(part) > MAX_TEXT_BYTES:
            if len(part) == 1:
                raise InputError("a record holds more than 32 MiB of text; split the series")
            yield from split(part.take(slice(0, len(part) // 2)))
            yield from split(part.take(slice(len(part) // 2, len(part))))
        else:
            yield part


def _text_bytes(batch: Batch) -> int:
    texts = (values for values in batch.values.values() if values.dtype == object)
    columns = (column for values in texts for column in values.reshape(len(batch), -1).T)
    return sum(map(distinct_bytes, columns))


def count_missed(records: Batch | Rows, previous: tuple[int, int] | None = None) -> int:
    """Periods missed in these records, and since the `previous` record's index and cycle."""
    index, cycle = records.index, records.cycle
    if previous:
        index, cycle = np.append(previous[0], index), np.append(previous[1], cycle)
    return int(np.maximum(np.diff(cycle) - records.schema.every * np.diff(index), 0).sum())


def _head(
    records: Batch | Rows, uuid: bytes, flags: int, missed: int, directory: bytes, body_size: int
) -> bytes:
    schema = headers.encode_schema(records.schema)
    index, time_ns = records.index, records.time_ns
    header = headers.HEADER.build(
        {
            "version": headers.VERSION,
            "flags": flags,
            "uuid": uuid,
            "size": headers.HEADER.size + len(schema) + len(directory) + body_size,
            "records": len(records),
            "first_index": int(index[0]),
            "end_index": int(index[-1]) + 1,
            "time_min": int(time_ns.min()),
            "time_max": int(time_ns.max()),
            "missed": missed,
            "schema_size": len(schema),
            "schema_crc": crc32(schema),
            "directory_size": len(directory),
            "directory_crc": crc32(directory),
        }
    )
    return b"".join([header, schema, directory])


def encode_rows(rows: Rows, uuid: bytes, missed: int, compress: bool = True) -> bytes:
    """A row block, which costs nothing for each variable: for few records, or short-lived ones."""
    widths = b"".join(map(varint, (len(rows.widths), *rows.widths)))
    data = squeeze(rows.data) if compress else varint(len(rows.data)) + rows.data
    return _head(rows, uuid, headers.ROWS, missed, widths + data, 0)


def columns_of(batch: Batch) -> Iterator[tuple[str | None, Array]]:
    """Each column with its variable's name: the keys (None), then the values."""
    for key in (batch.index, batch.time_ns, batch.cycle):
        yield None, key
    for name in batch.schema.names:
        values = batch.values[name]
        for column in [values] if values.ndim == 1 else values.T:
            yield name, column


class Summariser:
    """`table` has minima and maxima, indexed by [0 or 1, column, stretch]."""

    def __init__(self, batch: Batch) -> None:
        self._absent, self._starts = batch.absent, np.arange(0, len(batch), STRETCH_RECORDS)
        self.table = np.full((2, width_of(batch.schema), len(self._starts)), np.nan)

    @np.errstate(invalid="ignore")
    def add(self, position: int, name: str | None, values: Array) -> None:
        if values.dtype.kind == "O":
            return
        if name is not None and name in self._absent:
            values = np.where(self._absent[name], np.nan, values)
        low = np.minimum.reduceat(values, self._starts)
        if math.isnan(low.item(low.argmin())):  # the functions that pass over NaN are slower
            low = np.fmin.reduceat(values, self._starts)
            high = np.fmax.reduceat(values, self._starts)
        else:
            high = np.maximum.reduceat(values, self._starts)
        self.table[0, position], self.table[1, position] = low, high


class BlockEncoder:
    """Makes the column blocks of one series, remembering which codecs suit its columns.

    An `exact` encoder ignores tolerances.
    """

    def __init__(self, uuid: bytes, exact: bool = False) -> None:
        self._uuid, self._exact = uuid, exact
        self._columns: list[ColumnEncoder] = []
        self._buffer, self._view = io.BytesIO(), memoryview(b"")

    def encode(self, batch: Batch, missed: int, thorough: bool = False) -> bytes:
        """`thorough` spends several times as long for a smaller result."""
        return b"".join(self.encode_parts(batch, missed, thorough))

    def encode_parts(self, batch: Batch, missed: int, thorough: bool = False) -> Parts:
        """The block's head, and a view of its columns that is valid until the next call.

        The memory is used again because, for a large block, fresh pages cost as much as coding.
        """
        flags, sizes, crcs = bytearray(), [], []
        summary = Summariser(batch)
        self._view.release()
        self._buffer.seek(0)
        for position, (name, values) in enumerate(columns_of(batch)):
            summary.add(position, name, values)
            flag, chunk = self._encode_column(batch, position, name, values, thorough)
            flags.append(flag)
            sizes.append(self._buffer.write(chunk))
            crcs.append(crc32(chunk))
        table = np.array([sizes, crcs], "<u4")
        directory = squeeze(summary.table.tobytes() + table.tobytes() + flags, thorough)
        lossy = headers.LOSSY if any(flag & RESTORED for flag in flags) else 0
        self._view = self._buffer.getbuffer()[: sum(sizes)]
        return _head(batch, self._uuid, lossy, missed, directory, sum(sizes)), self._view

    def _encode_column(
        self, batch: Batch, position: int, name: str | None, values: Array, thorough: bool
    ) -> tuple[int, bytes]:
        if position == len(self._columns):
            self._columns.append(ColumnEncoder(stagger=position))
        flag, presence, tolerance = 0, b"", None
        if name is not None:
            variable = batch.schema[name]
            values = values.astype(variable.dtype, copy=False)
            if name in batch.absent:
                flag, presence = ABSENT, integers(batch.absent[name])
                values = values[~batch.absent[name]]
            if name in batch.restored:  # a second fit would add its error to the first
                flag |= RESTORED
            elif not self._exact:
                tolerance = variable.tolerance
        data = self._columns[position].encode(values, thorough)
        line = sdt.compress(values, tolerance) if tolerance else None
        if line and len(knots := line.encode()) < len(data):
            flag, data = flag | POLYLINE | RESTORED, knots
        return flag, presence + data
