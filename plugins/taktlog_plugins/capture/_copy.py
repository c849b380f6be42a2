"""Finding a window's records in the series, and copying them."""

import numpy as np
import trio

import taktlog
from taktlog_plugins.capture import _folders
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
    """Copies a window's durable records, so that no index in a capture is ever used again."""

    def __init__(
        self, series: taktlog.Series, window: Window, writer: taktlog.SeriesWriter
    ) -> None:
        self._series, self._window, self.writer = series, window, writer
        self._index = max(
            window.first_index, writer.next_index - 1
        )  # the last again, for its cycle
        self._cycle = -1
        self._beyond_ns: int | None = None
        self.losses = taktlog.Reporter()

    @property
    def passed_end(self) -> bool:
        return self._beyond_ns is not None and not (
            self._window.start_ns <= self._beyond_ns <= self._window.end_ns
        )

    @property
    def caught_up(self) -> bool:
        return self._index >= self._series.marks().visible

    async def advance(self) -> None:
        if self.passed_end:
            return
        window, self._beyond_ns = self._window, None
        durable = self._series.marks().durable
        async for batch in taktlog.Follower(
            self._series, self._index, durable=True, stopping=at_once(), reporter=self.losses
        ):
            outside = (batch.time_ns > window.end_ns) | (batch.time_ns < window.start_ns)
            outside &= batch.index > (-1 if window.anchor is None else window.anchor)
            count = int(outside.argmax()) if outside.any() else len(batch)
            cycles = np.append(self._cycle, batch.cycle[: count + 1])
            window.complete &= bool((np.diff(cycles) >= 0).all())  # else a new run began in it
            self._cycle = int(cycles[-1])
            if count:
                await trio.to_thread.run_sync(
                    _folders.append, self.writer, batch.take(slice(count))
                )
            if count < len(batch):
                self._index, self._beyond_ns = int(batch.index[count]), int(batch.time_ns[count])
                window.complete &= self._beyond_ns > window.end_ns  # else the clock stepped back
                return
            self._index = batch.end_index
        self._index = max(self._index, durable)
