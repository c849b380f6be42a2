"""Delivery to exporters: the durable cursor, and retrying from it."""

import collections
import contextlib
import json
from pathlib import Path
from typing import Any, Self
from uuid import UUID

import trio

from taktlog._context import Context
from taktlog._errors import InputError, TaktlogError
from taktlog._follower import BlockFollower, Follower
from taktlog._live import live_path
from taktlog._reporter import Reporter, describe, logger
from taktlog._store.folders import folder_name
from taktlog._store.medium import Medium, replace_file
from taktlog._store.series import Series
from taktlog._worker import Exporter

_CURSOR_VERSION = 1
_WATCH_SECONDS = 1


class CursorFile:
    """Where an exporter has got to in one series. It lies with the series, and ends with it."""

    def __init__(self, store: Path, series: Series, exporter: str) -> None:
        folder = store / folder_name(series.name)
        self._medium = Medium(live_path(folder) if series.volatile else folder / "cursors")
        self._file, self._uuid = f"{folder_name(exporter)}.cursor", series.uuid

    def load(self) -> tuple[int | None, Any]:
        path = self._medium.folder / self._file
        try:
            data = json.loads(path.read_bytes())
            if (version := data["version"]) == _CURSOR_VERSION:
                ours = UUID(data["uuid"]) == self._uuid
                return (int(data["index"]), data["state"]) if ours else (None, None)
        except FileNotFoundError:
            return None, None
        except (ValueError, TypeError, KeyError, AttributeError):
            logger.warning("%s is damaged; exporting again from the oldest record", path)
            return None, None
        raise InputError(f"{path} has format version {version}; upgrade taktlog")

    def save(self, index: int, state: Any) -> None:
        data = {"version": _CURSOR_VERSION, "uuid": str(self._uuid), "index": index, "state": state}
        self._medium.folder.mkdir(exist_ok=True)
        replace_file(self._medium, self._file, [json.dumps(data).encode() + b"\n"])


def furthest_cursor(store: Path, series: str, uuid: UUID) -> int:
    """The index up to which any exporter has handed this series on."""
    indexes = [0]
    for path in (store / folder_name(series) / "cursors").glob("*.cursor"):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            data = json.loads(path.read_bytes())
            if data["uuid"] == str(uuid):
                indexes.append(int(data["index"]))
    return max(indexes)


class _Losses(Reporter):
    """Passes counts on once, though each retry meets the same gaps again."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._met: collections.Counter[str] = collections.Counter()
        self._told: collections.Counter[str] = collections.Counter()

    def count(self, counter: str, amount: int = 1) -> None:
        self._met[counter] += amount
        if (new := self._met[counter] - self._told[counter]) > 0:
            self._told[counter] += new
            self._context.count(counter, new)

    def rewind(self) -> None:
        self._met.clear()

    def settle(self) -> None:
        self._told -= self._met
        self._met.clear()


class Feed:
    """An exporter's view of its series. Without a `cursor`, commits are kept only in memory.

    `index` and `state` are those of the last commit; at first, the oldest record's index and None.
    """

    def __init__(self, context: Context, series: Series, cursor: CursorFile | None) -> None:
        self.context, self.series, self._cursor = context, series, cursor
        self.state: Any
        index, self.state = cursor.load() if cursor else (None, None)
        self.index = series.marks().first if index is None else index
        self._is_new = index is None
        self._saving = trio.Lock()
        self._thread = trio.CapacityLimiter(1)  # an exporter may keep all of trio's own busy
        self._losses = _Losses(context)
        context.report(index=self.index)

    @classmethod
    def resume(cls, context: Context, series: Series) -> Self:
        """A feed with the durable cursor that is kept with the series under `context.name`."""
        return cls(context, series, CursorFile(series.folder.parent, series, context.name))

    def _start(self, index: int | None) -> int:
        start, first = self.index if index is None else index, self.series.marks().first
        self._losses.rewind()
        if start < first:
            self._losses.count("expired_records", first - start)
        return max(start, first)

    def batches(self, index: int | None = None) -> Follower:
        """Durable records from `index` (default: the last commit) until the deployment stops."""
        start, stopping = self._start(index), self.context.stopping
        return Follower(self.series, start, durable=True, stopping=stopping, reporter=self._losses)

    def blocks(self, index: int | None = None) -> BlockFollower:
        """The same as compressed blocks, which may begin before `index`."""
        start, stopping = self._start(index), self.context.stopping
        return BlockFollower(self.series, start, stopping, self._losses, durable=True)

    async def commit(self, index: int, state: Any = None, *, required: bool = False) -> None:
        """Say that all records before `index` are delivered. `state` (JSON) is kept with it.

        If the cursor cannot be saved, delivery goes on with an alarm, and a restart goes back to
        the last one that was. If saving is `required`, that raises OSError and commits nothing.
        """
        index = int(index)
        async with self._saving:
            if self._cursor:
                try:
                    await trio.to_thread.run_sync(
                        self._cursor.save, index, state, limiter=self._thread
                    )
                except OSError as error:
                    if required:
                        raise
                    self.context.alarm("cursor", f"cannot save the cursor ({error.strerror})")
                else:
                    self.context.alarm("cursor", None)
            if index > self.index:
                self.context.alarm("delivery", None)
                self._losses.settle()
            self.index, self.state, self._is_new = index, state, False
            self.context.report(index=index)


async def deliver(exporter: Exporter, feed: Feed, max_backoff_ns: int = 2 * 10**9) -> None:
    """Run an exporter until its feed ends, calling it again after each failure."""
    if feed._is_new:  # so that a later start can tell what retention has removed meanwhile
        await feed.commit(feed.index)
    _check_retention(feed)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(_watch_retention, feed)
        await _retry(exporter, feed, max(max_backoff_ns / 1e9, 0.001))
        nursery.cancel_scope.cancel()
    _check_retention(feed)


async def _retry(exporter: Exporter, feed: Feed, max_backoff: float) -> None:
    backoff = 0.05
    while True:
        before = feed.index
        try:
            await exporter.run(feed)
        except Exception as error:
            if "delivery" not in feed.context.alarms and not _is_expected(error):
                logger.info("the exporter's traceback:", exc_info=error)
            feed.context.alarm("delivery", describe(error))
            feed.context.count("retries")
        else:
            feed.context.alarm("delivery", None)
            return
        backoff = min(0.05 if feed.index > before else 2 * backoff, max_backoff)
        await trio.sleep(backoff)


async def _watch_retention(feed: Feed) -> None:
    """An exporter that hangs reads nothing, and so would not notice."""
    while True:
        await trio.sleep(_WATCH_SECONDS)
        _check_retention(feed)


def _check_retention(feed: Feed) -> None:
    text = (
        f'retention has removed records of "{feed.series.name}" that were not yet delivered, '
        f"from index {feed.index}"
    )
    with contextlib.suppress(OSError):
        feed.context.alarm("retention", text if feed.series.marks().first > feed.index else None)


def _is_expected(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return all(map(_is_expected, error.exceptions))
    return isinstance(error, OSError | TaktlogError | trio.BrokenResourceError | trio.TooSlowError)
