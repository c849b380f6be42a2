"""Minima and maxima from the blocks' directories: enough to plot a day without decoding it."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._schema import Schema
from taktlog._store import overview
from taktlog._store.block import column_positions
from taktlog._store.catalog import Found, Part
from taktlog._store.encoder import STRETCH_RECORDS
from taktlog._store.segment import Damage

_CACHED_BLOCKS = 20_000
_CACHED_SELECTIONS = 8
_ELEMENT = re.compile(r"(.*)\[(\d{1,5})\]", re.S)


@attrs.frozen(eq=False)
class Summary:
    """One element for each stretch of up to 2,048 records, in `index` order.

    `minimum` and `maximum` are NaN where a stretch has no number, and span all elements of an
    array unless the name picks one, as `name[3]` does.
    `partly_absent` is true if the stretch's block has absent values. Times are rounded to
    a double's precision.
    """

    first_index: Array
    end_index: Array
    records: Array
    time_min: Array
    time_max: Array
    minimum: Mapping[str, Array]
    maximum: Mapping[str, Array]
    partly_absent: Mapping[str, Array]


class Summaries:
    """Gathers summaries. Of blocks that no overview covers, it remembers the recent ones."""

    def __init__(self) -> None:
        self._cache_for: Callable[[tuple[str, ...]], dict[object, Array]]
        self._cache_for = functools.lru_cache(_CACHED_SELECTIONS)(lambda names: {})

    def gather(
        self, parts: Iterable[Part], names: Sequence[str], on_damage: Callable[[Damage], None]
    ) -> Summary:
        cache = self._cache_for(tuple(names))
        if len(cache) > _CACHED_BLOCKS:
            cache.clear()
        pieces = [np.empty((3, 2 + len(names), 0))]
        for part in parts:
            if part.segment.overview and part.wanted.any():
                with contextlib.suppress(DamageError):  # the blocks have the same figures
                    pieces.append(_from_overview(part, names))
                    continue
            for row in part.table.tolist():
                if (piece := cache.get(row)) is None:
                    try:
                        piece = cache[row] = _from_block(part.found(row), names)
                    except DamageError as error:
                        on_damage(part.found(row).damage(error))
                        continue
                pieces.append(piece)
        low, high, extra = np.concatenate(pieces, axis=2)
        return Summary(
            low[0].astype(np.int64),
            high[0].astype(np.int64) + 1,
            extra[0].astype(np.int64),
            low[1].astype(np.int64),
            high[1].astype(np.int64),
            dict(zip(names, low[2:], strict=True)),
            dict(zip(names, high[2:], strict=True)),
            dict(zip(names, extra[2:] != 0, strict=True)),
        )


def _columns(schema: Schema, name: str) -> range:
    """The columns of a variable, or of an element such as `name[3]`. Empty if there is none."""
    positions = column_positions(schema)[0]
    if name in positions:
        return range(positions[name], positions[name] + (schema[name].count or 1))
    element = _ELEMENT.fullmatch(name)
    if element and element[1] in schema and int(element[2]) < (schema[element[1]].count or 0):
        return _columns(schema, element[1])[int(element[2]) :][:1]
    return range(0)


@functools.lru_cache(maxsize=64)
def _selection(schema: Schema, names: tuple[str, ...]) -> tuple[list[range], list[int]]:
    """The columns of index, time and each name: apart, and all in a row."""
    spans = [range(1), range(1, 2), *(_columns(schema, name) for name in names)]
    return spans, [column for span in spans for column in span]


def _merged(stretches: Array, spans: list[range]) -> Array:
    """One row for each span of columns."""
    if all(len(span) == 1 for span in spans):
        return stretches
    rows, at = np.empty((3, len(spans), stretches.shape[2])), 0
    for row, span in enumerate(spans):
        low, high, absent = stretches[:, at : (at := at + len(span))]
        rows[0, row] = np.fmin.reduce(low, initial=np.nan)
        rows[1, row] = np.fmax.reduce(high, initial=np.nan)
        rows[2, row] = absent[0] if span else 1
    return rows


def _from_block(found: Found, names: Sequence[str]) -> Array:
    """As `overview.block_stretches`, with the record counts in place of the index's absence."""
    reader = found.reader()
    spans, columns = _selection(reader.schema, tuple(names))
    piece = _merged(overview.block_stretches(reader, columns), spans)
    piece[2, 0] = STRETCH_RECORDS
    piece[2, 0, -1] = (found.entry.records - 1) % STRETCH_RECORDS + 1
    return piece


def _from_overview(part: Part, names: Sequence[str]) -> Array:
    schema, table = next(part.blocks()).reader().schema, part.segment.table
    spans, columns = _selection(schema, tuple(names))
    stretches = part.segment.read_overview(part.descriptor, column_positions(schema)[1], columns)
    piece, counts = _merged(stretches, spans), overview.count_stretches(table)
    piece[2, 0] = STRETCH_RECORDS
    piece[2, 0, np.cumsum(counts) - 1] = (table["records"] - 1) % STRETCH_RECORDS + 1
    return piece[:, :, np.repeat(part.wanted, counts)]
