"""Records to blocks."""

import zlib
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from taktlog._batch import Array, Batch
from taktlog._errors import InputError
from taktlog._layout import encode_text
from taktlog._rows import Rows
from taktlog._schema import Schema
from taktlog._store import headers, sdt
from taktlog._store.columns import MAX_TEXT_BYTES, ColumnEncoder
from taktlog._store.streams import integers, squeeze, varint

STRETCH_RECORDS = 2048  # a block keeps a minimum and a maximum for each stretch
ABSENT, POLYLINE, RESTORED = 1, 2, 4  # flags of a column
_TARGET_VALUES = 2**21
_TARGET_ROW_BYTES = 24 * 2**20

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
    return sum(len(encode_text(text)) for column in columns for text in set(column.tolist()))


def count_missed(records: Batch | Rows, previous: tuple[int, int] | None = None) -> int:
    """Periods missed in these records, and since the `previous` record's index and cycle."""
    index, cycle = records.index, records.cycle
    if previous:
        index, cycle = np.append(previous[0], index), np.append(previous[1], cycle)
    return int(np.maximum(np.diff(cycle) - records.schema.every * np.diff(index), 0).sum())


def _assemble(
    records: Batch | Rows, uuid: bytes, flags: int, missed: int, directory: bytes, body: list[bytes]
) -> bytes:
    schema = headers.encode_schema(records.schema)
    index, time_ns = records.index, records.time_ns
    header = headers.HEADER.build(
        {
            "version": headers.VERSION,
            "flags": flags,
            "uuid": uuid,
            "size": headers.HEADER.size + len(schema) + len(directory) + sum(map(len, body)),
            "records": len(records),
            "first_index": int(index[0]),
            "end_index": int(index[-1]) + 1,
            "time_min": int(time_ns.min()),
            "time_max": int(time_ns.max()),
            "missed": missed,
            "schema_size": len(schema),
            "schema_crc": zlib.crc32(schema),
            "directory_size": len(directory),
            "directory_crc": zlib.crc32(directory),
        }
    )
    return b"".join([header, schema, directory, *body])


def encode_rows(rows: Rows, uuid: bytes, missed: int, compress: bool = True) -> bytes:
    """A row block, which costs nothing for each variable: for few records, or short-lived ones."""
    widths = b"".join(map(varint, (len(rows.widths), *rows.widths)))
    data = squeeze(rows.data) if compress else varint(len(rows.data)) + rows.data
    return _assemble(rows, uuid, headers.ROWS, missed, widths + data, [])


def extremes(values: Array, starts: Array) -> tuple[Array, Array]:
    """The least and greatest number of each stretch; NaN where it has none."""
    low = np.minimum.reduceat(values, starts)
    if values.dtype.kind == "f" and np.isnan(low).any():
        return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return low, np.maximum.reduceat(values, starts)


def columns_of(batch: Batch) -> Iterator[tuple[str | None, Array]]:
    """Each column with its variable's name: the keys (None), then the values."""
    for key in (batch.index, batch.time_ns, batch.cycle):
        yield None, key
    for name in batch.schema.names:
        values = batch.values[name]
        for column in [values] if values.ndim == 1 else values.T:
            yield name, column


def summarise(batch: Batch) -> Array:
    """Minima and maxima, indexed by [0 or 1, column, stretch]."""
    starts = np.arange(0, len(batch), STRETCH_RECORDS)
    summary = np.full((2, width_of(batch.schema), len(starts)), np.nan)
    with np.errstate(invalid="ignore"):
        for position, (name, values) in enumerate(columns_of(batch)):
            if values.dtype != object:
                if name is not None and name in batch.absent:
                    values = np.where(batch.absent[name], np.nan, values)
                summary[0, position], summary[1, position] = extremes(values, starts)
    return summary


class BlockEncoder:
    """Makes the column blocks of one series, remembering which codecs suit its columns.

    An `exact` encoder ignores tolerances.
    """

    def __init__(self, uuid: bytes, exact: bool = False) -> None:
        self._uuid, self._exact = uuid, exact
        self._columns: list[ColumnEncoder] = []

    def encode(self, batch: Batch, missed: int, thorough: bool = False) -> bytes:
        """`thorough` spends several times as long for a smaller result."""
        chunks, flags = [], bytearray()
        for position, (name, values) in enumerate(columns_of(batch)):
            if position == len(self._columns):
                self._columns.append(ColumnEncoder(stagger=position))
            flag, presence, tolerance = 0, b"", None
            if name is not None:
                values = values.astype(batch.schema[name].dtype, copy=False)
                if name in batch.absent:
                    flag, presence = ABSENT, integers(batch.absent[name])
                    values = values[~batch.absent[name]]
                if name in batch.restored:  # a second fit would add its error to the first
                    flag |= RESTORED
                elif not self._exact:
                    tolerance = batch.schema[name].tolerance
            data = self._columns[position].encode(values, thorough)
            line = sdt.compress(values, tolerance) if tolerance else None
            if line and len(knots := line.encode()) < len(data):
                flag, data = flag | POLYLINE | RESTORED, knots
            chunks.append(presence + data)
            flags.append(flag)
        table = np.array([list(map(len, chunks)), list(map(zlib.crc32, chunks))], "<u4")
        directory = squeeze(summarise(batch).tobytes() + table.tobytes() + flags, thorough)
        lossy = headers.LOSSY if any(flag & RESTORED for flag in flags) else 0
        return _assemble(batch, self._uuid, lossy, missed, directory, chunks)
