"""Minima and maxima from the blocks' directories: enough to plot a day without decoding it."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._store import encoder
from taktlog._store.block import column_positions
from taktlog._store.catalog import Found
from taktlog._store.segment import Damage

_CACHED_BLOCKS = 50_000


@attrs.frozen(eq=False)
class Summary:
    """One element for each stretch of up to 2,048 records, in `index` order.

    `minimum` and `maximum` are NaN where a stretch has no number, and span all elements of an
    array. `partly_absent` is true if the stretch's block has absent values. Times are rounded to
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
    """Gathers summaries, and remembers them for the variables last asked for."""

    def __init__(self) -> None:
        self._cache: tuple[Sequence[str], dict[object, Array]] = (), {}

    def gather(
        self, blocks: Iterable[Found], names: Sequence[str], on_damage: Callable[[Damage], None]
    ) -> Summary:
        cached_names, cache = self._cache
        if cached_names != tuple(names) or len(cache) > _CACHED_BLOCKS:
            self._cache = _, cache = tuple(names), {}
        parts = [np.empty((3, 2 + len(names), 0))]
        for found in blocks:
            if found.entry not in cache:
                try:
                    cache[found.entry] = _extract(found, names)
                except DamageError as error:
                    on_damage(found.damage(error))
                    continue
            parts.append(cache[found.entry])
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


def _extract(found: Found, names: Sequence[str]) -> Array:
    """Minima, maxima, and record counts or absence; for index, time and each name."""
    reader = found.reader()
    summary, flags = reader.summary()
    schema = reader.schema
    positions = column_positions(schema)[0]
    columns = [0, 1, *(positions.get(name, 0) for name in names)]
    part = np.empty((3, len(columns), summary.shape[2]))
    part[:2] = summary[:, columns]
    part[2].T[:] = [flags[column] & encoder.ABSENT for column in columns]
    part[2, 0] = encoder.STRETCH_RECORDS
    part[2, 0, -1] = (found.entry.records - 1) % encoder.STRETCH_RECORDS + 1
    for row, name in enumerate(names, 2):
        if name not in positions:
            part[:2, row], part[2, row] = np.nan, 1
        elif count := schema[name].count:
            low, high = summary[:, positions[name] : positions[name] + count]
            part[:2, row] = np.fmin.reduce(low), np.fmax.reduce(high)
    return part
