"""Delivery to exporters: the durable cursor, and retrying from it."""

import json
import logging
from pathlib import Path
from typing import Any
from uuid import UUID

import trio

from taktlog._context import Context
from taktlog._errors import InputError, TaktlogError
from taktlog._follower import BlockFollower, Follower
from taktlog._live import live_path
from taktlog._reporter import describe, logger
from taktlog._store.folders import folder_name
from taktlog._store.medium import Medium, replace_file
from taktlog._store.series import Series
from taktlog._worker import Exporter

_CURSOR_VERSION = 1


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


class Feed:
    """An exporter's view of its series.

    `index` and `state` are those of the last commit; at first, the oldest record's index and None.
    """

    def __init__(self, context: Context, series: Series, cursor: CursorFile | None) -> None:
        self.context, self.series, self._cursor = context, series, cursor
        self.state: Any
        index, self.state = cursor.load() if cursor else (None, None)
        self.index = series.marks().first if index is None else index
        self._saving = trio.Lock()
        context.report(index=self.index)

    def batches(self, index: int | None = None) -> Follower:
        """Durable records from `index` (default: the last commit) until the deployment stops."""
        start, context = self.index if index is None else index, self.context
        return Follower(
            self.series, start, durable=True, stopping=context.stopping, reporter=context
        )

    def blocks(self, index: int | None = None) -> BlockFollower:
        """The same as compressed blocks, which may begin before `index`."""
        start, context = self.index if index is None else index, self.context
        return BlockFollower(self.series, start, context.stopping, context, durable=True)

    async def commit(self, index: int, state: Any = None, *, required: bool = False) -> None:
        """Say that all records before `index` are delivered. `state` (JSON) is kept with it.

        If the cursor cannot be saved, delivery goes on with an alarm, and a restart goes back to
        the last one that was. If saving is `required`, that raises OSError and commits nothing.
        """
        async with self._saving:
            if self._cursor:
                try:
                    await trio.to_thread.run_sync(self._cursor.save, index, state)
                except OSError as error:
                    if required:
                        raise
                    self.context.alarm("cursor", f"cannot save the cursor ({error.strerror})")
                else:
                    self.context.alarm("cursor", None)
            if index > self.index:
                self.context.alarm("delivery", None)
            self.index, self.state = index, state
            self.context.report(index=index)


async def deliver(exporter: Exporter, feed: Feed, max_backoff_ns: int = 2 * 10**9) -> None:
    """Run an exporter until its feed ends, calling it again after each failure."""
    backoff = 0.05
    while True:
        before = feed.index
        try:
            await exporter.run(feed)
        except Exception as error:
            text = describe(error)
            is_new = feed.context.alarms.get("delivery") != text
            feed.context.alarm("delivery", text)
            feed.context.count("retries")
            if is_new and not _is_expected(error):
                logger.log(logging.INFO, "the exporter's traceback:", exc_info=error)
        else:
            feed.context.alarm("delivery", None)
            return
        backoff = min(0.05 if feed.index > before else 2 * backoff, max_backoff_ns / 1e9)
        await trio.sleep(backoff)


def _is_expected(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return all(map(_is_expected, error.exceptions))
    return isinstance(error, OSError | TaktlogError | trio.BrokenResourceError | trio.TooSlowError)
