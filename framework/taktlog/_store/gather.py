"""Collects the batches of a read in one set of arrays."""

import collections
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from taktlog._batch import Array, Batch
from taktlog._schema import Schema
from taktlog._store.block import Room


class Gatherer:
    """Fresh memory is a large part of a scan's cost, so it is taken once, in few large pieces."""

    def __init__(self, schema: Schema, capacity: int) -> None:
        self.schema, self.count = schema, 0
        self._keys = np.empty((3, capacity), np.int64)
        self._values: dict[str, Array] = {}
        self._absent: dict[str, Array] = {}
        self._restored: set[str] = set()
        alike = collections.defaultdict(list)
        for variable in schema.variables:
            alike[variable.dtype, variable.count].append(variable.name)
        for (dtype, count), names in alike.items():
            shape = (len(names), capacity) if count is None else (len(names), capacity, count)
            self._values.update(zip(names, np.empty(shape, dtype), strict=True))

    def rooms(self, counts: Iterable[int]) -> Iterator[Room]:
        """Where decoders can put the next blocks at once. Add those in the same order.

        A block that is trimmed or skipped leaves a hole, which `add` closes.
        """
        for start, stop in itertools.pairwise(itertools.accumulate(counts, initial=self.count)):
            if stop > self._keys.shape[1]:  # a merge has made the block longer since the count
                yield np.empty((3, stop - start), np.int64), {}
            else:
                values = {name: out[start:stop] for name, out in self._values.items()}
                yield self._keys[:, start:stop], values

    def add(self, batch: Batch) -> None:
        batch = batch.conform(self.schema)
        rows = slice(self.count, self.count + len(batch))
        self._keys[0, rows], self._keys[1, rows] = batch.index, batch.time_ns
        self._keys[2, rows] = batch.cycle
        for name, values in batch.values.items():
            self._values[name][rows] = values  # numpy skips a copy onto itself
        for name, mask in batch.absent.items():
            if name not in self._absent:
                self._absent[name] = np.zeros(self._keys.shape[1], bool)
            self._absent[name][rows] = mask
        self._restored |= batch.restored
        self.count = rows.stop

    def result(self) -> Batch:
        values = {name: self._values[name] for name in self.schema.names}
        index, time_ns, cycle = self._keys
        whole = Batch(
            self.schema, index, time_ns, cycle, values, self._absent, frozenset(self._restored)
        )
        return whole.take(slice(self.count))
