"""What each file format gives the reader: headings, and cells in chunks."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pyarrow as pa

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


class Grid:
    """Cells are text, and null where empty, unless the format has types of its own.

    An `exact` grid spells each value in one way only, and its text has no padding. `title` holds
    the cells of the lines above the data.
    """

    headings: Sequence[Heading]
    exact = False
    separator = ","
    title: Sequence[Sequence[str]] = ()

    def chunks(self, floats: Collection[int] = (), decimal: str = ".") -> Iterator[Chunk]:
        """The first chunk is small. Columns in `floats` may come as doubles below 2**53."""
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
        encoded = cells.dictionary_encode(null_encoding="encode")
        texts = np.array([text or "" for text in encoded.dictionary.to_pylist()], object)
        return Values(texts[to_values(encoded.indices, "i").values], absent)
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


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
