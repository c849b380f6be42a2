"""Writing series that are computed from another, so that a crash leaves them in step with it."""

import collections
import contextlib
import itertools
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

import trio

from taktlog._batch import Batch
from taktlog._component import SeriesPlan
from taktlog._context import Context
from taktlog._follower import Follower
from taktlog._rows import Rows
from taktlog._runtime.signals import unwrapped
from taktlog._store.series import Series
from taktlog._store.store import Store
from taktlog._store.writer import SeriesWriter

_MOST_WAITING = 2000


class Results:
    """A service's series. The first leads: the others hold details under the same indexes.

    A result is visible at once, and stored only when the raw records behind it are durable. So
    `last`, the leading series' last record (or None), says where to go on after any crash.
    """

    def __init__(self, context: Context, raw: Series, writers: Sequence[SeriesWriter]) -> None:
        self.raw, self._context, self._writers = raw, context, writers
        self.next_index = writers[0].next_index
        leading = Store(writers[0].storage.path)[writers[0].name]
        self.last: dict[str, Any] | None = None
        for first_index in (self.next_index - 1, None):  # the last may be damaged
            if self.last is None and self.next_index:
                for batch in leading.batches(first_index=first_index):
                    self.last = next(batch.take(slice(-1, None)).records())
        self._waiting: collections.deque[tuple[int, Sequence[Batch]]] = collections.deque()

    def follow(self, index: int | None, names: Sequence[str]) -> Follower:
        """Raw records, with the values that the store keeps, until the deployment stops."""
        context = self._context
        lossy = context.outline.series[self.raw.name].schema.select(names).lossy
        return Follower(
            self.raw, index, names=names, durable=lossy, stopping=context.stopping, reporter=context
        )

    async def add(self, raw_end_index: int, *batches: Batch) -> None:
        """Add a batch to each series, from `next_index` on. They rest on the raw records before
        `raw_end_index`. Waits if the medium has fallen far behind.
        """
        while len(self._waiting) >= _MOST_WAITING:
            await trio.sleep(0.1)
        with contextlib.suppress(OSError):  # shared memory is full; it shows once it is stored
            self._writers[0].show(batches[0])
        self._waiting.append((raw_end_index, batches))
        self.next_index = batches[0].end_index

    def _store(self, ready: Sequence[Sequence[Batch]]) -> None:
        for place, writer in reversed(list(enumerate(self._writers))):
            for _, run in itertools.groupby((r[place] for r in ready), lambda batch: batch.schema):
                # As rows: coding a few records column by column would hold up the next result.
                writer.append(Rows.from_batch(Batch.concat(list(run))))

    async def _flush(self) -> None:
        marks = self.raw.marks()
        safe = marks.visible if self.raw.volatile else marks.durable
        ready = [
            batches for _, batches in itertools.takewhile(lambda w: w[0] <= safe, self._waiting)
        ]
        try:
            await trio.to_thread.run_sync(self._store, ready)
        except OSError as error:
            self._context.alarm("storage", f"cannot store the results ({error.strerror or error})")
        else:
            self._context.alarm("storage", None)
            for _ in ready:
                self._waiting.popleft()

    async def _keep_flushing(self) -> None:
        while True:
            await trio.sleep(self._writers[0].storage.flush_interval_ns / 1e9)
            await self._flush()


@contextlib.asynccontextmanager
async def open_results(
    context: Context, raw: Series, plans: Mapping[str, SeriesPlan]
) -> AsyncIterator[Results]:
    with contextlib.ExitStack() as stack, unwrapped():
        writers = [stack.enter_context(SeriesWriter(p.storage, name)) for name, p in plans.items()]
        results = Results(context, raw, writers)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(results._keep_flushing)
            yield results
            nursery.cancel_scope.cancel()
        await results._flush()
