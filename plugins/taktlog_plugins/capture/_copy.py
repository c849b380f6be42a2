"""Finding a window's records in the series, and copying them."""

import attrs
import numpy as np
import trio

import taktlog
from taktlog_plugins.capture._folders import Folders
from taktlog_plugins.capture._watcher import at_once
from taktlog_plugins.capture._windows import Window


def latest_time_ns(series: taktlog.Series) -> int:
    """The newest record's time; before all times if there is none."""
    newest = series.batches([], first_index=max(0, series.marks().visible - 1))
    return max((int(batch.time_ns[-1]) for batch in newest), default=-(2**63))


def locate(series: taktlog.Series, window: Window, floor: int) -> int | None:
    """The first record's index. Where the clock has gone over the window twice, the later pass."""
    first = previous = None
    for batch in series.batches(
        [],
        start_ns=window.start_ns,
        end_ns=window.end_ns + 1,
        first_index=floor,
        end_index=None if window.anchor is None else window.anchor + 1,
    ):
        keys = taktlog.Batch.concat([previous, batch]) if previous else batch
        passes = np.flatnonzero((np.diff(keys.time_ns) < 0) & (np.diff(keys.index) > 1))
        if len(passes) or first is None:
            first = int(keys.index[passes[-1] + 1 if len(passes) else 0])
        previous = batch.take(slice(-1, None))
    return first


class Copy:
    """Copies a window's durable records, so that no index in a capture is ever used again.

    After `close`, `advance` opens the capture again if there is more to copy.
    """

    def __init__(self, series: taktlog.Series, window: Window, folders: Folders) -> None:
        """Blocks."""
        self._series, self._window, self._folders = series, window, folders
        writer = folders.open(window)
        self._writer: taktlog.SeriesWriter | None = writer
        self.end_index = writer.next_index
        self._index = max(window.first_index, self.end_index - 1)  # the last again, for its cycle
        self._cycle = -1
        self.losses = taktlog.Reporter()

    @property
    def is_open(self) -> bool:
        return self._writer is not None

    @property
    def caught_up(self) -> bool:
        return self._index >= self._series.marks().visible

    async def advance(self) -> None:
        window = self._window
        if window.is_copied:
            return
        durable = self._series.marks().durable
        async for batch in taktlog.Follower(
            self._series, self._index, durable=True, stopping=at_once(), reporter=self.losses
        ):
            outside = (batch.time_ns > window.end_ns) | (batch.time_ns < window.start_ns)
            outside &= batch.index > (-1 if window.anchor is None else window.anchor)
            count = int(outside.argmax()) if outside.any() else len(batch)
            cycles = np.append(self._cycle, batch.cycle[: count + 1])
            window.complete &= bool((np.diff(cycles) >= 0).all())  # else a new run began in it
            window.complete &= not self.losses.counters
            self._cycle = int(cycles[-1])
            if count:
                await trio.to_thread.run_sync(self._append, batch.take(slice(count)))
            if count < len(batch):
                self._index, window.beyond_ns = int(batch.index[count]), int(batch.time_ns[count])
                window.complete &= window.beyond_ns > window.end_ns  # else the clock stepped back
                return
            self._index = batch.end_index
        self._index = max(self._index, durable)
        window.complete &= not self.losses.counters

    def _append(self, batch: taktlog.Batch) -> None:
        if self._writer is None:
            self._writer = self._folders.open(self._window)
            self._window.complete &= self._writer.next_index == self.end_index  # else it was moved
        # SDT-LSM leaves alone what is marked as restored, so the values stay as they are.
        lossy = frozenset(v.name for v in batch.schema.variables if v.tolerance)
        self._writer.append(attrs.evolve(batch, restored=batch.restored | lossy))
        self.end_index = self._writer.next_index

    def close(self) -> None:
        """Blocks."""
        if self._writer:
            self._writer.close()
            self._writer = None

    def abandon(self) -> None:
        if self._writer:
            self._writer.abandon()
