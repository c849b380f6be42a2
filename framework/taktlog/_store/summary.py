"""Minima and maxima from the blocks' directories: enough to plot a day without decoding it."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._schema import Schema
from taktlog._store import encoder
from taktlog._store.block import column_positions
from taktlog._store.catalog import Found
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
    """Gathers summaries, and remembers them for the last few selections of variables."""

    def __init__(self) -> None:
        self._cache_for = functools.lru_cache(_CACHED_SELECTIONS)(lambda names: {})

    def gather(
        self, blocks: Iterable[Found], names: Sequence[str], on_damage: Callable[[Damage], None]
    ) -> Summary:
        cache: dict[object, Array] = self._cache_for(tuple(names))
        if len(cache) > _CACHED_BLOCKS:
            cache.clear()
        parts = [np.empty((3, 2 + len(names), 0))]
        for found in blocks:
            if (part := cache.get(found.entry)) is None:
                try:
                    part = cache[found.entry] = _extract(found, names)
                except DamageError as error:
                    on_damage(found.damage(error))
                    continue
            parts.append(part)
        low, high, extra = np.concatenate(parts, axis=2)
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


@functools.lru_cache(maxsize=1024)
def _columns(schema: Schema, name: str) -> range:
    """The columns of a variable, or of an element such as `name[3]`. Empty if there is none."""
    positions = column_positions(schema)[0]
    if name in positions:
        return range(positions[name], positions[name] + (schema[name].count or 1))
    element = _ELEMENT.fullmatch(name)
    if element and element[1] in schema and int(element[2]) < (schema[element[1]].count or 0):
        return _columns(schema, element[1])[int(element[2]) :][:1]
    return range(0)


def _extract(found: Found, names: Sequence[str]) -> Array:
    """Minima, maxima, and record counts or absence; for index, time and each name."""
    reader = found.reader()
    summary, flags = reader.summary()
    spans = [_columns(reader.schema, name) for name in names]
    columns = [0, 1, *(span.start for span in spans)]
    part = np.empty((3, len(columns), summary.shape[2]))
    part[:2] = summary[:, columns]
    part[2].T[:] = [flags[column] & encoder.ABSENT for column in columns]
    part[2, 0] = encoder.STRETCH_RECORDS
    part[2, 0, -1] = (found.entry.records - 1) % encoder.STRETCH_RECORDS + 1
    for row, span in enumerate(spans, 2):
        if not span:
            part[:2, row], part[2, row] = np.nan, 1
        elif len(span) > 1:
            low, high = summary[:, span.start : span.stop]
            part[:2, row] = np.fmin.reduce(low), np.fmax.reduce(high)
    return part
