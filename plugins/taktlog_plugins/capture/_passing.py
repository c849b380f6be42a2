"""Passing finished captures on to another exporter."""

import logging
from pathlib import Path
from typing import Any

import attrs
import trio

import taktlog
from taktlog_plugins.capture import _folders

logger = logging.getLogger(__name__)


class _Context(taktlog.Context):
    """A finished capture as a deployment that has stopped. It reports through the real one."""

    def __init__(self, outer: taktlog.Context, series: str, folder: Path) -> None:
        plan = attrs.evolve(outer.outline.series[series], storage=taktlog.Storage(path=folder))
        outline = attrs.evolve(outer.outline, series={**outer.outline.series, series: plan})
        super().__init__(outer.name, outline, outer.plugins)
        self._outer = outer
        self.stopping.set()

    def count(self, counter: str, amount: int = 1) -> None:
        self._outer.count(counter, amount)

    def alarm(self, key: str, text: str | None) -> None:
        self._outer.alarm(f"passing on: {key}", text and f"passing a capture on: {text}")
        self.alarms = {k: v for k, v in (self.alarms | {key: text}).items() if v}

    def status(self) -> dict[str, Any] | None:
        return self._outer.status()


async def pass_on(
    exporter: taktlog.Exporter, feed: taktlog.Feed, folders: trio.MemoryReceiveChannel[Path]
) -> None:
    """One capture after another, each with a cursor of its own in its folder."""
    name = feed.series.name
    async for folder in folders:
        feed.context.report(to_pass_on=1 + folders.statistics().current_buffer_used)
        try:
            series = taktlog.open(folder)[name]
        except taktlog.InputError as error:
            logger.warning("a capture cannot be passed on: %s", error)
            feed.context.count("captures_not_passed_on")
        else:
            context = _Context(feed.context, name, folder)
            await taktlog.deliver(exporter, taktlog.Feed.resume(context, series))
            await trio.to_thread.run_sync(_folders.mark_passed, folder)
            feed.context.count("captures_passed_on")
        feed.context.report(to_pass_on=folders.statistics().current_buffer_used)
