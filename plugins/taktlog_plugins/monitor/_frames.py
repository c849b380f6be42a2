"""Cutting records into frames. The result does not depend on how they come in batches."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.monitor._recipe import Framing, Marks

MAX_VALUES = 8_000_000  # a longer frame keeps every 2nd record, then every 4th, and so on
_CHANGES_TO_SEE = 4
Key = int | float | str


@attrs.frozen(kw_only=True)
class Span:
    """Which work cycle a frame is, and where its records lie. `end_ns` is the last one's time."""

    name: int | str
    first_index: int
    end_index: int
    start_ns: int
    end_ns: int


@attrs.frozen(kw_only=True)
class Frame:
    """One work cycle: every `stride`-th of its records.

    `before` and `after` count the records that may be missing at its edges; they are infinite
    where a recording starts or ends.
    """

    span: Span
    records: taktlog.Batch
    stride: int
    before: float
    after: float


class _OpenFrame:
    def __init__(self, key: Key, first: taktlog.Batch, before: float) -> None:
        self.key, self._before = key, before
        self._first_index, self._start_ns = first.first_index, int(first.time_ns[0])
        self._parts: list[taktlog.Batch] = []
        self._seen, self._stride = 0, 1
        width = sum(variable.count or 1 for variable in first.schema.variables)
        self._limit = MAX_VALUES // (width + 3)

    def add(self, batch: taktlog.Batch) -> None:
        self._end_index, self._end_ns = batch.end_index, int(batch.time_ns[-1])
        kept = np.arange(-self._seen % self._stride, len(batch), self._stride)
        self._parts.append(batch if self._stride == 1 else batch.take(kept))
        self._seen += len(batch)
        while self._seen > self._limit * self._stride:
            whole = taktlog.Batch.concat(self._parts)
            self._parts, self._stride = [whole.take(np.arange(0, len(whole), 2))], 2 * self._stride
        if len(self._parts) > 256:
            self._parts = [taktlog.Batch.concat(self._parts)]

    def close(self, name: int | str, after: float) -> Frame:
        span = Span(
            name=name,
            first_index=self._first_index,
            end_index=self._end_index,
            start_ns=self._start_ns,
            end_ns=self._end_ns,
        )
        records = taktlog.Batch.concat(self._parts)
        return Frame(
            span=span, records=records, stride=self._stride, before=self._before, after=after
        )


class Framer:
    """Takes batches in order, and gives each frame once the record after it has come.

    A record whose marker is absent counts as lost. The end of a run ends its last frame, and
    records of the next run that carry the same counter value belong to no frame.
    """

    def __init__(self, framing: Framing, ordinal: int = 0) -> None:
        self._framing, self.ordinal = framing, ordinal
        self._open: _OpenFrame | None = None
        self._key: Key | None = None
        self._cycle: int | None = None

    def feed(self, batch: taktlog.Batch) -> Iterator[Frame]:
        batch, keys = self._keys(batch)
        if not len(batch):
            return
        steps = np.diff(batch.cycle, prepend=self._cycle or 0)
        restarts = steps <= 0
        restarts[0] |= self._cycle is None
        starts = np.union1d([0], np.flatnonzero(restarts | np.r_[True, keys[1:] != keys[:-1]]))
        for start, stop in itertools.pairwise([*starts.tolist(), len(batch)]):
            key, part = keys[start : start + 1].tolist()[0], batch.take(slice(start, stop))
            if key != self._key or restarts[start]:
                lost = math.inf if restarts[start] else steps[start] / batch.schema.every - 1
                yield from self.finish(lost)
                if self._begins_frame(key):
                    self._open = _OpenFrame(key, part, lost)
                self._key = key
            if self._open:
                self._open.add(part)
        self._cycle = int(batch.cycle[-1])

    def finish(self, lost: float = math.inf) -> Iterator[Frame]:
        """The frame that is still open, if there is one."""
        if self._open:
            frame, self._open = self._open, None
            name = self._name(frame.key)
            self.ordinal += 1
            yield frame.close(name, lost)

    def _name(self, key: Key) -> int | str:
        if self._framing.marks == "counter":
            if isinstance(key, str):
                return key
            if abs(key) < 2**63 and key == int(key):
                return int(key)
        return self.ordinal

    def _begins_frame(self, key: Key) -> bool:
        if self._framing.marks == "counter":
            return key != self._key
        return self._framing.marks is None or bool(key)

    def _keys(self, batch: taktlog.Batch) -> tuple[taktlog.Batch, NDArray[Any]]:
        """The records whose marker is known, and a value that is the same through a frame."""
        name, window_ns, schema = self._framing.frame, self._framing.window_ns, batch.schema
        if name is None:
            assert window_ns is not None
            if schema.period_ns is None:
                return batch, batch.time_ns // window_ns
            return batch, batch.index // max(1, round(window_ns / schema.period_ns / schema.every))
        batch = where_known(batch, name)
        keys = batch.values.get(name, batch.index)
        return batch, keys != 0 if self._framing.marks == "flag" else keys


def where_known(batch: taktlog.Batch, name: str) -> taktlog.Batch:
    """The records in which a variable has a value."""
    if name not in batch.values:
        return batch.take(slice(0))
    values = batch.values[name]
    known = np.isfinite(values) if values.dtype.kind == "f" else np.ones(len(batch), bool)
    if name in batch.absent:
        known &= ~batch.absent[name]
    return batch if known.all() else batch.take(known)


class MarkerWatch:
    """Tells a flag from a counter: a flag goes back and forth between zero and one other value."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.seen: list[Key] = []

    def feed(self, batch: taktlog.Batch) -> bool:
        """Whether it has seen enough."""
        if len(batch := where_known(batch, self._name)):
            values = batch.values[self._name]
            changed = values[np.r_[True, values[1:] != values[:-1]]][: _CHANGES_TO_SEE + 1]
            merged = itertools.groupby([*self.seen, *changed.tolist()])
            self.seen = [value for value, _ in merged][: _CHANGES_TO_SEE + 1]
        return len(self.seen) > _CHANGES_TO_SEE

    @property
    def marks(self) -> Marks:
        return "flag" if len(set(self.seen)) == 2 and 0 in self.seen else "counter"


def cut(batches: Iterable[taktlog.Batch], framing: Framing) -> Iterator[Frame]:
    """All frames of a recording, the first and last too."""
    framer = Framer(framing)
    for batch in batches:
        yield from framer.feed(batch)
    yield from framer.finish()
