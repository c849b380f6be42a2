"""Following a series as it grows."""

import collections
import contextlib
from collections.abc import Generator, Iterator, Sequence
from typing import Generic, Self, TypeVar, cast

import trio

from taktlog._batch import Batch
from taktlog._reporter import Reporter, logger
from taktlog._store.block import Block
from taktlog._store.encoder import width_of
from taktlog._store.segment import Damage
from taktlog._store.series import Query, Series

_FETCH_VALUES = 2**20
_FETCH_BYTES = 8 * 2**20
_Item = TypeVar("_Item", Batch, Block)


class _Follower(Generic[_Item]):
    def __init__(
        self,
        series: Series,
        index: int | None,
        stopping: trio.Event | None,
        reporter: Reporter | None,
        durable: bool,
    ) -> None:
        self._series, self._stopping, self._durable = series, stopping, durable
        self._reporter = reporter or Reporter()
        self._fetched = series.marks().first if index is None else index
        self._ready: collections.deque[_Item] = collections.deque()
        self._damage: set[Damage] = set()

    def _read(self, query: Query) -> tuple[list[_Item], bool]:
        """Some items, and whether they are all there are."""
        raise NotImplementedError

    def _on_damage(self, damage: Damage) -> None:
        if damage not in self._damage:
            self._damage.add(damage)
            logger.warning("%s", damage)
            self._reporter.count("damaged_records", damage.end_index - damage.first_index)

    def _fetch(self, mark: int) -> None:
        query = Query(
            first_index=self._fetched,
            end_index=mark,
            durable=self._durable,
            originals=not self._durable,
            on_damage=self._on_damage,
        )
        items, complete = self._read(query)
        reached = items[0].first_index if items else mark
        if reached > self._fetched:
            expired = min(self._series.marks().first, reached) - self._fetched
            if expired > 0:
                self._reporter.count("expired_records", expired)
                logger.warning(
                    'retention removed records %d to %d of "%s" before they were read',
                    *(self._fetched, self._fetched + expired - 1, self._series.name),
                )
        self._ready += items
        self._fetched = max(mark if complete else 0, items[-1].end_index if items else 0)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        await trio.lowlevel.checkpoint()
        while not self._ready:
            stopping = self._stopping is not None and self._stopping.is_set()
            marks = self._series.marks()
            mark = marks.durable if self._durable else marks.visible
            if mark > self._fetched:
                await trio.to_thread.run_sync(self._fetch, mark)
            elif stopping:
                raise StopAsyncIteration
            else:
                await trio.sleep(0.05 if self._durable else 0.02)
        return self._ready.popleft()

    async def next(self) -> _Item | None:
        """The next item, or None at the end. Cancelling loses nothing."""
        return await anext(self, None)

    async def take(self) -> list[_Item]:
        """The next item and those that were read with it; none at the end."""
        if (first := await self.next()) is None:
            return []
        self._ready.appendleft(first)
        return [self._ready.popleft() for _ in range(len(self._ready))]


class Follower(_Follower[Batch]):
    """An async iterator over a series' records from `index` on (default: the oldest kept).

    It waits for new records, and ends once `stopping` is set and it has caught up. Unless
    `durable`, it goes up to the visible mark and sees original values while it keeps up.
    Damaged and expired records are logged and counted in `reporter`.
    """

    def __init__(
        self,
        series: Series,
        index: int | None = None,
        *,
        names: Sequence[str] | None = None,
        durable: bool = False,
        stopping: trio.Event | None = None,
        reporter: Reporter | None = None,
    ) -> None:
        super().__init__(series, index, stopping, reporter, durable)
        self._names = names

    def _read(self, query: Query) -> tuple[list[Batch], bool]:
        runs: list[list[Batch]] = []
        values = 0
        with _closing(self._series.batches(self._names, **query)) as batches:
            for batch in batches:
                if not runs or runs[-1][0].schema != batch.schema:
                    runs.append([])
                runs[-1].append(batch)
                values += (len(batch) + 16) * width_of(batch.schema)
                if values >= _FETCH_VALUES:
                    break
        return [Batch.concat(run) for run in runs], values < _FETCH_VALUES


class BlockFollower(_Follower[Block]):
    """Like Follower, for durable blocks. After a merge, a block can repeat earlier records."""

    def _read(self, query: Query) -> tuple[list[Block], bool]:
        found, size = [], 0
        with _closing(self._series.blocks(**query)) as blocks:
            for block in blocks:
                found.append(block)
                size += len(block.data)
                if size >= _FETCH_BYTES:
                    break
        return found, size < _FETCH_BYTES


def _closing(items: Iterator[_Item]) -> contextlib.closing[Generator[_Item, None, None]]:
    return contextlib.closing(cast("Generator[_Item, None, None]", items))
