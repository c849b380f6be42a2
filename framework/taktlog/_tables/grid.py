"""What each file format gives the reader: headings, and cells in chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array, Batch
from taktlog._schema import Schema
from taktlog._tables.headings import Heading


@attrs.frozen
class Chunk:
    """Some rows, as an Arrow array for each heading. `line_of` gives a row's line in the file."""

    columns: Sequence[pa.Array]
    line_of: Callable[[int], int]
    position: int

    def __len__(self) -> int:
        return len(self.columns[0])


class Hints(NamedTuple):
    """The types in which columns may come, by position, where that changes none of their values."""

    types: Mapping[int, pa.DataType]
    decimal: str


class Grid:
    """Cells are text, and null where empty, unless the format has types of its own.

    An `exact` grid spells each value in one way only, and its text has no padding. `title` holds
    the cells of the lines above the data.
    """

    headings: Sequence[Heading]
    exact = False
    separator = ","
    title: Sequence[Sequence[str]] = ()

    def chunks(self, hints: Hints | None = None) -> Iterator[Chunk]:
        """The first chunk is small."""
        raise NotImplementedError

    def own_schema(self) -> Schema | None:
        """The schema of an export that states it. Its records come from `own_batches`."""
        return None

    def own_batches(self, schema: Schema) -> Iterator[tuple[Batch, int]]:
        """Each batch, and roughly the bytes of the file up to its end."""
        raise NotImplementedError


class Values(NamedTuple):
    """A variable's part of a Batch."""

    values: Array
    absent: Array | None

    @property
    def present(self) -> Array:
        return self.values if self.absent is None else self.values[~self.absent]


def _bits(buffer: pa.Buffer, cells: pa.Array) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[cells.offset : cells.offset + len(cells)].view(bool)


def to_values(cells: pa.Array, dtype: Any) -> Values:
    """Arrow's own conversion rounds integers beside a null, and imports pandas if it is there."""
    absent = None
    if cells.null_count:
        absent = ~_bits(cells.buffers()[0], cells)
    if dtype == "O":
        texts, which = distinct_texts(cells)
        return Values(np.array(texts, object).take(which), absent)
    if not len(cells):
        return Values(np.zeros(0, dtype), None)
    if dtype == "?":
        values = _bits(cells.buffers()[1], cells)
    else:
        values = np.frombuffer(cells.buffers()[1], dtype, cells.offset + len(cells))[cells.offset :]
    if absent is not None:
        values = values.copy()
        values[absent] = np.nan if values.dtype.kind == "f" else 0
    return Values(values, absent)


def distinct_texts(cells: pa.Array) -> tuple[list[str], Array]:
    """The different texts, with "" for null, and which of them each cell holds."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    texts = [text or "" for text in encoded.dictionary.to_pylist()]
    return texts, to_values(encoded.indices, "i").values


def _offsets(cells: pa.Array) -> Array:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def sizes_of(cells: pa.Array) -> Array:
    """The bytes in each text."""
    return to_values(pc.binary_length(cells), "i").values


def bytes_of(cells: pa.Array) -> memoryview:
    """All the texts, end to end."""
    data = cells.buffers()[2]
    return memoryview(data)[slice(*_offsets(cells)[[0, -1]])] if data else memoryview(b"")


def is_padded(cells: pa.Array) -> bool:
    """False if no text starts or ends with a space, or with anything but ASCII."""
    offsets = _offsets(cells)
    codes = np.frombuffer(cells.buffers()[2] or b"", np.int8)[: offsets[-1]]
    ends = (codes.take(at, mode="clip") for at in (offsets[:-1], offsets[1:] - 1))
    return bool(len(codes)) and any(end.min(initial=127) <= ord(" ") for end in ends)


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
