import importlib
import math
from pathlib import Path

import attrs

import taktlog

_DEFAULT_MAX_LENGTH_NS = 600 * 10**9
_USABLE_SHARE = 0.85  # retention frees an eighth of `max_size` at a time


@attrs.frozen(kw_only=True)
class Capture(taktlog.Exporter):
    """Keeps the records from `before` to `after` each `trigger`.

    It fires when the condition becomes true. Each capture is a store in a folder of its own under
    `path`, and shows when its window is over. Overlapping windows merge up to `max_length`
    (default: 10 min, or ten windows if that is longer). `exporter` is any other exporter's table,
    which is given each capture once no window can merge into it.
    """

    trigger: str
    before_ns: int = 30 * 10**9
    after_ns: int = 30 * 10**9
    path: Path
    max_length_ns: int | None = None
    exporter: taktlog.Exporter | None = None

    def __attrs_post_init__(self) -> None:
        if self.max_length_ns is not None and self.max_length_ns < self.before_ns + self.after_ns:
            raise taktlog.SettingError("must be at least `before` plus `after`", "max_length")

    def check_series(self, outline: taktlog.Outline, series: str) -> None:
        from taktlog_plugins.capture._trigger import Trigger

        try:
            Trigger(self.trigger, series, outline.series)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "trigger") from None
        self._check_before(series, outline.series[series])
        taktlog.Storage(path=self.path).check(outline)
        if self.exporter:
            try:
                self.exporter.check(outline)
                self.exporter.check_series(outline, series)
            except taktlog.InputError as error:
                keys = getattr(error, "keys", ())
                raise taktlog.SettingError(str(error), "exporter", *keys) from None

    def _check_before(self, series: str, plan: taktlog.SeriesPlan) -> None:
        """By the records' uncompressed size, since a fault is when they compress least."""
        storage, schema = plan.storage, plan.schema
        remedy = None
        if storage.max_age_ns is not None and storage.max_age_ns <= self.before_ns:
            remedy = f"raise its max_age, which is {taktlog.format_duration(storage.max_age_ns)}"
        if storage.max_size_bytes is not None and schema.period_ns:
            records = self.before_ns / (schema.period_ns * schema.every)
            need_bytes = records * plan.record_bytes / _USABLE_SHARE
            if need_bytes > storage.max_size_bytes:
                remedy = (
                    f"raise its max_size from {taktlog.format_size(storage.max_size_bytes)} "
                    f"to {taktlog.format_size(1.01 * need_bytes)}"
                )
        if remedy:
            before = taktlog.format_duration(self.before_ns)
            raise taktlog.SettingError(
                f'series "{series}" cannot hold {before}; shorten `before`, or {remedy}', "before"
            )

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.capture._capturing")
        importlib.import_module("taktlog_plugins.capture._passing")
        if self.exporter:
            self.exporter.prepare()

    async def run(self, feed: "taktlog.Feed") -> None:
        import trio

        from taktlog_plugins.capture._capturing import Capturing, load_state
        from taktlog_plugins.capture._folders import Folders
        from taktlog_plugins.capture._passing import pass_on
        from taktlog_plugins.capture._trigger import Trigger
        from taktlog_plugins.capture._watcher import Watcher
        from taktlog_plugins.capture._windows import Windows

        context, series = feed.context, feed.series
        context.report(folder=str(self.path))
        positions, waiting, floor = load_state(feed)
        max_length_ns = self.max_length_ns or max(
            _DEFAULT_MAX_LENGTH_NS, 10 * (self.before_ns + self.after_ns)
        )
        windows = Windows(self.before_ns, self.after_ns, max_length_ns, waiting)
        trigger = Trigger(self.trigger, series.name, context.outline.series)
        watcher = Watcher(trigger, feed, positions)
        folders = Folders(self.path, series, context.name, self.trigger)
        await trio.to_thread.run_sync(folders.recover, waiting[0].folder if waiting else None)
        # The queue is as long as the list of folders on the disk, and no longer.
        finished, unpassed = trio.open_memory_channel[Path](math.inf)
        async with trio.open_nursery() as nursery, finished:
            if self.exporter:
                for folder in await trio.to_thread.run_sync(folders.unpassed):
                    finished.send_nowait(folder)
                nursery.start_soon(pass_on, self.exporter, feed, unpassed)
            on_final = finished.send_nowait if self.exporter else lambda folder: None
            await Capturing(feed, watcher, windows, floor, folders, on_final).run()


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"capture": Capture}
