"""A sealed segment's overview: its blocks' minima and maxima once more, column by column.

A recorder writes a block a second, and a plot of a day should not have to visit each.
"""

from collections.abc import Callable, Sequence

import numpy as np
from zlib_ng.zlib_ng import crc32

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._store import encoder
from taktlog._store.block import BlockReader
from taktlog._store.streams import Cursor, squeeze

_FEW_BLOCKS = 32


def block_stretches(reader: BlockReader, columns: Sequence[int] | slice) -> Array:
    """Minimum, maximum and whether values are absent, by [0 to 2, column, stretch]."""
    summary, flags = reader.summary()
    absent = np.frombuffer(flags, np.uint8)[columns] & encoder.ABSENT
    stretches = np.empty((3, len(absent), summary.shape[2]))
    stretches[:2], stretches[2] = summary[:, columns], absent[:, None]
    return stretches


def count_stretches(table: Array) -> Array:
    counts: Array = -(-table["records"] // encoder.STRETCH_RECORDS)
    return counts


def encode(readers: Sequence[BlockReader]) -> bytes:
    """Nothing for few blocks, for mixed schemas, or where there is damage."""
    if len(readers) < _FEW_BLOCKS or len({reader.entry.schema_crc for reader in readers}) > 1:
        return b""
    try:
        stretches = np.concatenate([block_stretches(r, slice(None)) for r in readers], axis=2)
    except DamageError:
        return b""
    chunks = [squeeze(column.tobytes()) for column in stretches.swapaxes(0, 1)]
    table = np.array([[len(chunk), crc32(chunk)] for chunk in chunks], "<u4")
    return b"".join([table.tobytes(), *chunks])


def decode(
    read: Callable[[int, int], bytes], size: int, width: int, count: int, columns: Sequence[int]
) -> Array:
    """As `block_stretches`, from `size` bytes that hold `width` columns of `count` stretches."""
    if size < 8 * width:
        raise DamageError("a segment's overview is cut short")
    table = np.frombuffer(read(0, 8 * width), "<u4").reshape(width, 2)
    ends = 8 * width + np.cumsum(table[:, 0], dtype=np.int64)
    stretches = np.empty((3, len(columns), count))
    for row, column in enumerate(columns):
        length, crc = table[column].tolist()
        if ends[-1] != size or crc32(chunk := read(ends[column] - length, length)) != crc:
            raise DamageError("a segment's overview fails its checksum")
        stretches[:, row] = np.frombuffer(Cursor(chunk).squeezed(24 * count)).reshape(3, count)
    return stretches
