"""Follows the series that a trigger names, and finds the moments at which it becomes true."""

import collections
from typing import NamedTuple

import numpy as np
import trio
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.capture._trigger import Column, Flags, Trigger

# How long one series' records wait for earlier ones of another, and a window for a silent series.
PATIENCE_SECONDS = 2.0
_NEVER = 2**63 - 1


class Edge(NamedTuple):
    """`anchor` is the index of the captured series' latest record then, if the trigger names it.

    `back_to_ns` is the earliest time that the clock has stepped back to since the last edge.
    """

    time_ns: int
    anchor: int | None
    back_to_ns: int


def at_once() -> trio.Event:
    """As `stopping`, this has a Follower give None when it has caught up, instead of waiting."""
    event = trio.Event()
    event.set()
    return event


class _Input:
    """One series. `held` is its last record that was judged, and `pending` those that follow."""

    def __init__(
        self, series: taktlog.Series, names: list[str], index: int, reporter: taktlog.Reporter
    ) -> None:
        self.series, self.names, self.index = series, names, index
        self.held: taktlog.Batch | None = None
        self.pending: taktlog.Batch | None = None
        self.ripe_index = 0
        self._marks: collections.deque[tuple[float, int]] = collections.deque()
        self._follower = taktlog.Follower(
            series, index, names=names, stopping=at_once(), reporter=reporter
        )

    def recall(self) -> None:
        span = self.series.batches(
            self.names, first_index=max(0, self.index - 1), end_index=self.index, originals=True
        )
        self.held = next(iter(list(span)), None)

    async def fetch(self) -> None:
        now = trio.current_time()
        self._marks.append((now, self.series.marks().visible))
        while self._marks[0][0] < now - PATIENCE_SECONDS:
            self.ripe_index = self._marks.popleft()[1]
        self.pending = self.pending or await self._follower.next()

    def take(self, count: int) -> taktlog.Batch | None:
        """The held record and the next `count`."""
        parts = [self.held] if self.held else []
        if self.pending and count:
            parts.append(taken := self.pending.take(slice(count)))
            self.held, self.index = taken.take(slice(-1, None)), taken.end_index
            self.pending = self.pending.take(slice(count, None)) or None
            if parts[0].schema != taken.schema:  # the held values must not change the new types
                parts[0] = taktlog.Batch.of(
                    taken.schema, {}, time_ns=parts[0].time_ns, index=parts[0].index
                )
        return taktlog.Batch.concat(parts) if parts else None


def _rising(batch: taktlog.Batch | None) -> NDArray[np.int64]:
    """The records' times, made to follow `index` where the clock has stepped back."""
    return np.maximum.accumulate(batch.time_ns) if batch else np.empty(0, np.int64)


class Watcher:
    """Records of several series are judged in order of time, each value holding until the next.

    `saved` is an earlier watcher's `positions`.
    """

    def __init__(self, trigger: Trigger, feed: taktlog.Feed, saved: dict[str, int]) -> None:
        self._trigger, self._feed, self._saved = trigger, feed, saved
        self._names = dict.fromkeys(place.series for place in trigger.places.values())
        self._inputs: dict[str, _Input] = {}
        self._was_true: bool | None = None
        self._judged_ns: int | None = None
        self._judged_at = trio.current_time()
        self._back_to_ns = _NEVER
        self.busy = False

    @property
    def positions(self) -> dict[str, int]:
        """Where to go on after a crash, which may take the records that are not yet durable."""
        reached = {
            str(each.series.uuid): min(each.index, each.series.marks().durable)
            for each in self._inputs.values()
        }
        return reached if len(reached) == len(self._names) else self._saved | reached

    def horizon_ns(self, at_least_ns: int) -> int:
        """No trigger is expected before this time. It runs on while the series are silent."""
        idle = 0 if self.busy else trio.current_time() - self._judged_at - PATIENCE_SECONDS
        judged_ns = at_least_ns if self._judged_ns is None else self._judged_ns
        return judged_ns + int(max(0, idle) * 1e9)

    def _open(self, series: taktlog.Series) -> _Input:
        places = [p for p in self._trigger.places.values() if p.series == series.name]
        names = list(dict.fromkeys(name for place in places for name in place.variables))
        saved = self._saved.get(str(series.uuid))
        start = self._first_of_interest(series) if saved is None else saved
        opened = _Input(series, names, start, self._feed.context)
        if saved is not None:
            opened.recall()
        return opened

    def _first_of_interest(self, series: taktlog.Series) -> int:
        """Another series may reach further back than the captured one."""
        own, end_index = self._feed.series, series.marks().visible
        if series.uuid == own.uuid:
            return self._feed.index
        for oldest in own.batches([], first_index=self._feed.index):
            for batch in series.batches([], start_ns=int(oldest.time_ns[0])):
                return batch.first_index
            break
        return end_index

    async def _open_new(self) -> None:
        for name in self._names.keys() - self._inputs.keys():
            try:
                with trio.move_on_after(0) as waiting:  # a service may create its series late
                    series = await self._feed.context.series(name)
            except KeyError:
                continue
            if not waiting.cancelled_caught:
                self._inputs[name] = await trio.to_thread.run_sync(self._open, series)

    def _ready(self, own: _Input, patient: bool) -> int:
        """How many pending records no other series can still precede."""
        times = _rising(own.pending)
        count = len(times)
        ripe = int(own.pending.index.searchsorted(own.ripe_index)) if own.pending else 0
        for name in self._names:
            other = self._inputs.get(name)
            if other is own:
                continue
            latest = other and (other.pending or other.held)
            covered = int(times.searchsorted(latest.time_ns.max(), "right")) if latest else 0
            if other and other.pending:
                count = min(count, covered)
            elif patient:
                count = min(count, max(covered, ripe))
        return count

    async def poll(self, patient: bool) -> list[Edge]:
        """Judge some records without waiting for more. `busy` tells whether there were any."""
        await self._open_new()
        for each in self._inputs.values():
            await each.fetch()
        if self._was_true is None:
            self._was_true = bool(self._judge(dict.fromkeys(self._inputs, 0), np.array([-1]))[0][0])
        counts = {name: self._ready(each, patient) for name, each in self._inputs.items()}
        self.busy = any(counts.values())
        return self._find_edges(counts) if self.busy else []

    def _find_edges(self, counts: dict[str, int]) -> list[Edge]:
        parts = [(each.pending, counts[name]) for name, each in self._inputs.items()]
        rising = np.concatenate([_rising(batch)[:count] for batch, count in parts])
        order = np.argsort(rising, kind="stable")
        times = np.concatenate([batch.time_ns[:count] for batch, count in parts if batch])[order]
        owners = np.repeat(np.arange(len(parts)), list(counts.values()))[order]
        true, indexes = self._judge(counts, owners)
        # Records of one moment in different series count together.
        judged = np.flatnonzero(np.append((np.diff(times) != 0) | (np.diff(owners) == 0), True))
        true = np.append(bool(self._was_true), true[judged])
        self._was_true = bool(true[-1])
        rows = judged[true[1:] & ~true[:-1]]
        return [
            Edge(int(times[row]), int(indexes[row]) if indexes[row] >= 0 else None, back_to_ns)
            for row, back_to_ns in zip(rows, self._advance_clock(times, rows), strict=True)
        ]

    def _advance_clock(self, times: NDArray[np.int64], rows: NDArray[np.intp]) -> list[int]:
        """The `back_to_ns` of the edges at `rows`."""
        previous = np.append(times[0] if self._judged_ns is None else self._judged_ns, times[:-1])
        back_to = np.append(np.where(times < previous, times, _NEVER), _NEVER)
        back_to[0] = min(back_to[0], self._back_to_ns)
        earliest: list[int] = np.minimum.reduceat(back_to, np.append(0, rows + 1)).tolist()
        self._back_to_ns = earliest.pop()
        self._judged_ns, self._judged_at = int(times[-1]), trio.current_time()
        return earliest

    def _judge(
        self, counts: dict[str, int], owners: NDArray[np.int64]
    ) -> tuple[Flags, NDArray[np.int64]]:
        """The truth, and the captured series' index, after each record. `owners` say whose."""
        columns: dict[str, Column] = {}
        indexes, missing = np.full(len(owners), -1), set()
        for number, (series, each) in enumerate(self._inputs.items()):
            rows = np.cumsum(owners == number) - (each.held is None)
            if (batch := each.take(counts[series])) is None:
                continue
            if series == self._feed.series.name:
                indexes = np.where(rows >= 0, batch.index[rows], -1)
            for name, place in self._trigger.places.items():
                if place.series != series:
                    continue
                if (column := place.column(batch)) is None:
                    missing.add(name)
                else:
                    columns[name] = Column(column.values[rows], column.known[rows] & (rows >= 0))
        true, unusable = self._trigger.evaluate(columns, len(owners))
        names = ", ".join(sorted(missing | unusable))
        problem = f"the trigger cannot use {names}: missing, or of another type"
        self._feed.context.alarm("trigger", problem if names else None)
        return true, indexes
