"""The exporter's loop: watch the trigger, and copy each window while the series still has it.

A window is in the cursor before its folder exists, and leaves it after the folder is final,
so a restart neither loses nor repeats one.
"""

import logging
from collections.abc import Callable
from pathlib import Path

import trio

import taktlog
from taktlog_plugins.capture import _folders
from taktlog_plugins.capture._copy import Copy, latest_time_ns, locate
from taktlog_plugins.capture._watcher import PATIENCE_SECONDS, Watcher
from taktlog_plugins.capture._windows import Window, Windows

_STATE_VERSION = 1
_POLL_SECONDS = 0.05
_COMMIT_SECONDS = 1.0

logger = logging.getLogger(__name__)


def load_state(feed: taktlog.Feed) -> tuple[dict[str, int], list[Window], int]:
    """The watcher's positions, the unfinished windows, and the index after the last capture."""
    if (state := feed.state) is None:
        return {}, [], 0
    if state.get("version") != _STATE_VERSION or "windows" not in state:
        raise taktlog.InputError("the cursor is another exporter's; give this one another `name`")
    return state["positions"], [Window(**data) for data in state["windows"]], state["floor"]


class Capturing:
    def __init__(
        self,
        feed: taktlog.Feed,
        watcher: Watcher,
        windows: Windows,
        floor: int,
        folders: _folders.Folders,
        on_final: Callable[[Path], None],
    ) -> None:
        self._feed, self._watcher, self._windows, self._floor = feed, watcher, windows, floor
        self._folders, self._on_final = folders, on_final
        self._copy: Copy | None = None
        self._commit_at = 0.0
        self._visible, self._visible_at = -1, 0.0

    async def run(self) -> None:
        context = self._feed.context
        try:
            while True:
                stopping = context.stopping.is_set()
                edges = await self._watcher.poll(patient=not stopping)
                if skipped := sum(not self._windows.add(edge) for edge in edges):
                    context.count("skipped_triggers", skipped)
                    logger.warning("%d triggers are skipped: too many captures wait", skipped)
                if edges:
                    context.count("triggers", len(edges))
                ending = stopping and not self._watcher.busy
                while self._windows.waiting and await self._work(ending):
                    pass
                if edges or ending or trio.current_time() >= self._commit_at:
                    await self._commit()
                if ending:
                    return
                if not self._watcher.busy:
                    await trio.sleep(_POLL_SECONDS)
        finally:
            if self._copy:
                self._copy.abandon()

    async def _commit(self) -> None:
        feed, positions = self._feed, self._watcher.positions
        index = positions.get(str(feed.series.uuid), feed.series.marks().durable)
        state = {
            "version": _STATE_VERSION,
            "positions": positions,
            "windows": self._windows.to_data(),
            "floor": self._floor,
        }
        if (index, state) != (feed.index, feed.state):
            await feed.commit(index, state)
        self._commit_at = trio.current_time() + _COMMIT_SECONDS

    def _is_silent(self, window: Window, horizon_ns: int) -> bool:
        """Whether the window is over, and the series has long had no record to show it."""
        visible, now = self._feed.series.marks().visible, trio.current_time()
        if visible != self._visible:
            self._visible, self._visible_at = visible, now
        is_over = not window.earliest_ns <= horizon_ns <= window.end_ns
        return is_over and now - self._visible_at > PATIENCE_SECONDS

    async def _work(self, ending: bool) -> bool:
        """Go on with the oldest window. True if it is done with."""
        window = self._windows.waiting[0]
        horizon_ns = self._watcher.horizon_ns(window.last_trigger_ns)
        settled = ending or not self._windows.can_grow(horizon_ns)
        silent = self._is_silent(window, horizon_ns)
        if window.folder is None:
            # A trigger in another series may be ahead of this one's records.
            latest_ns = await trio.to_thread.run_sync(latest_time_ns, self._feed.series)
            if ending or silent or window.anchor is not None or latest_ns >= window.start_ns:
                await self._begin(window)
            if window.folder is None and not (ending or silent or latest_ns > window.end_ns):
                return False
        if window.folder is None:
            self._feed.context.count("empty_windows")
            moment = taktlog.format_time(window.trigger_times_ns[0])
            logger.warning("no records are left to capture for the trigger at %s", moment)
        elif not self._copy and (note := self._folders.final_note(window)):
            self._floor = note["end_index"]
        elif not await self._keep(window, ending, settled, silent):
            return False
        self._windows.waiting.pop(0)
        await self._commit()
        return True

    async def _begin(self, window: Window) -> None:
        series = self._feed.series
        first = await trio.to_thread.run_sync(locate, series, window, self._floor)
        if first is None:
            return
        if self._floor < series.marks().first >= first:
            window.complete = False
            logger.warning("retention has removed the start of a capture's window")
        window.first_index, window.folder = first, self._folders.name(window, first)
        await self._commit()

    async def _keep(self, window: Window, ending: bool, settled: bool, silent: bool) -> bool:
        """Copy what there is, and show it once the window is over. True if that is final."""
        copy = self._copy = self._copy or await trio.to_thread.run_sync(
            Copy, self._feed.series, window, self._folders
        )
        await copy.advance()
        is_over = window.is_copied or (silent and copy.caught_up)
        if ending or (is_over and settled):
            window.complete &= is_over
            await self._show(window, copy, final=True)
            self._copy, self._floor = None, max(self._floor, copy.end_index)
            for counter, amount in copy.losses.counters.items():
                self._feed.context.count(counter, amount)
            self._on_final(self._folders.path(window))
            return True
        # While the watcher is busy, a trigger that merges may be among the records at hand.
        if is_over and copy.is_open and not self._watcher.busy:
            await self._show(window, copy, final=False)
            await self._commit()
        return False

    async def _show(self, window: Window, copy: Copy, final: bool) -> None:
        await trio.to_thread.run_sync(copy.close)
        if await trio.to_thread.run_sync(self._folders.show, window, final):
            logger.info("captured %s", self._folders.path(window))
            self._feed.context.count("captures")
            self._feed.context.report(last_capture=window.folder)
