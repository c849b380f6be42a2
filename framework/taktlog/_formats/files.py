"""Exporting to rotating files that hold each record exactly once, whenever the process dies.

The cursor names a file before it is created, and says how much of it counts. Whatever is in doubt
after a crash is therefore in that one file, and no other is ever changed.
"""

import contextlib
import math
import re
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from taktlog._component import Outline, check_folder
from taktlog._errors import InputError, SettingError
from taktlog._formats.format import Format, chunk_records, count_columns
from taktlog._schema import Schema
from taktlog._store.medium import Medium
from taktlog._units import format_time
from taktlog._worker import Exporter

if TYPE_CHECKING:
    from taktlog._batch import Batch
    from taktlog._delivery import Feed

_STATE_VERSION = 1
_MAX_WRITE_BYTES = 8_000_000


@attrs.frozen(kw_only=True)
class FileExporter(Exporter):
    """Writes files of one format into `path`. A subclass defines `format`.

    A new file begins at about `rotate_size`, at each multiple of `rotate_every` in the records'
    time, when the variables change, and at each start.
    """

    path: Path
    rotate_size_bytes: int = 100_000_000
    rotate_every_ns: int | None = None

    def __attrs_post_init__(self) -> None:
        if self.rotate_size_bytes < 1000:
            raise SettingError('must be at least "1kB"', "rotate_size")
        if self.rotate_every_ns is not None and self.rotate_every_ns < 10**8:
            raise SettingError('must be at least "100ms"', "rotate_every")

    def format(self) -> tuple[str, Format]:
        """The files' extension, without a dot, and their format."""
        raise NotImplementedError

    def check(self, outline: Outline) -> None:
        check_folder(self.path)

    def prepare(self) -> None:
        self.format()[1].encoder(Schema(())).finish()  # imports what the format needs

    async def run(self, feed: "Feed") -> None:
        await _Rotation(self, feed).run()


class _File:
    """The file being written. Unless its format is appendable, it is hidden until it is whole."""

    def __init__(self, medium: Medium, name: str, format: Format, first: "Batch") -> None:
        self._medium, self._name = medium, name
        self._draft = name if format.appendable else f".{name}.part"
        self._encoder = format.encoder(first.schema)
        self.schema, self.start_ns = first.schema, int(first.time_ns[0])
        self.size_bytes = self.records = 0
        self.end_index = first.first_index

    @property
    def state(self) -> dict[str, Any]:
        names = {"name": self._name, "draft": self._draft}
        return {"version": _STATE_VERSION, **names, "size_bytes": self.size_bytes}

    def _append(self, data: bytes) -> None:
        self._medium.append(self._draft, data)
        self.size_bytes += len(data)

    def write(self, batch: "Batch") -> None:
        begin = b"" if self.records else self._encoder.begin()
        self._append(begin + self._encoder.encode(batch))
        self.records, self.end_index = self.records + len(batch), batch.end_index

    def is_intact(self) -> bool:
        """False if someone has moved or changed it."""
        try:
            return (self._medium.folder / self._draft).stat().st_size == self.size_bytes
        except FileNotFoundError:
            return False

    def sync(self) -> None:
        self._medium.sync(self._draft)
        self._medium.sync_folder()

    def finish(self) -> None:
        self._append(self._encoder.finish())
        self.sync()


def _settle(medium: Medium, state: dict[str, Any]) -> None:
    """Cut the file that the cursor names back to what counts, and give it its final name."""
    if state.get("version") != _STATE_VERSION:
        raise InputError("the cursor is another exporter's; give this one a `name` of its own")
    draft, size_bytes = state["draft"], state["size_bytes"]
    with contextlib.suppress(FileNotFoundError):  # it is settled, or has been picked up
        if not size_bytes:
            medium.remove(draft)
        elif (medium.folder / draft).stat().st_size > size_bytes:
            medium.truncate(draft, size_bytes)
            medium.sync(draft)
        if size_bytes and draft != state["name"]:
            medium.rename(draft, state["name"])
        medium.sync_folder()


class _Rotation:
    def __init__(self, settings: FileExporter, feed: "Feed") -> None:
        import trio

        self._settings, self._feed = settings, feed
        self._extension, self._format = settings.format()
        self._medium = Medium(settings.path)
        self._thread = trio.to_thread.run_sync
        self._file: _File | None = None
        self._close_at = math.inf
        # A hidden file's records must stay in the series, since a crash has them written again.
        self._max_raw_bytes = self._max_seconds = math.inf
        if not self._format.appendable:
            self._max_seconds = (settings.rotate_every_ns or math.inf) / 1e9
            if plan := feed.context.outline.series.get(feed.series.name):
                self._max_raw_bytes = (plan.storage.max_size_bytes or math.inf) / 2
                max_age = (plan.storage.max_age_ns or math.inf) / 1e9
                self._max_seconds = min(self._max_seconds, max_age / 2)

    async def run(self) -> None:
        import trio

        await self._settle()
        batches = self._feed.batches()
        while True:
            with trio.move_on_at(self._close_at) as waiting:
                batch = await batches.next()
            if waiting.cancelled_caught:
                await self._close()
            elif batch is None:
                return await self._close()
            else:
                await self._write(batch)

    async def _settle(self) -> None:
        if self._feed.state is not None:
            await self._thread(_settle, self._medium, self._feed.state)
            await self._feed.commit(self._feed.index, required=True)

    async def _write(self, batch: "Batch") -> None:
        if self._file and not await self._thread(self._file.is_intact):
            if not self._format.appendable:
                raise OSError(f"the open file in {self._settings.path} was moved or changed")
            await self._feed.commit(self._feed.index, required=True)
            self._file = None
        columns = count_columns(batch.schema)
        limit_bytes = min(self._settings.rotate_size_bytes, self._max_raw_bytes)
        step = chunk_records(batch, int(min(limit_bytes / 8, _MAX_WRITE_BYTES)), batch.schema)
        while len(batch):
            part = self._within_interval(batch.take(slice(step)))
            if self._file and not self._belongs(self._file, part):
                await self._close()
            file = self._file or await self._open(part)
            await self._thread(file.write, part)
            batch = batch.between(part.end_index)
            if (
                file.size_bytes >= self._settings.rotate_size_bytes
                or 8 * columns * file.records >= self._max_raw_bytes
            ):
                await self._close()
        if self._file and self._format.appendable:
            await self._thread(self._file.sync)
            await self._feed.commit(self._file.end_index, self._file.state, required=True)

    def _within_interval(self, batch: "Batch") -> "Batch":
        if (every_ns := self._settings.rotate_every_ns) is None:
            return batch
        intervals = batch.time_ns // every_ns
        return batch.take(slice(int((intervals != intervals[0]).argmax()) or None))

    def _belongs(self, file: _File, batch: "Batch") -> bool:
        every_ns = self._settings.rotate_every_ns
        return file.schema == batch.schema and (
            every_ns is None or file.start_ns // every_ns == batch.time_ns[0] // every_ns
        )

    def _create(self, first: "Batch") -> _File:
        self._medium.create_folder()
        series = self._feed.series
        label = re.sub(r"^\.|[^\w.-]", "_", series.name)[:40]
        moment = re.sub(r"[-:]|\.\d+", "", format_time(first.time_ns[0]))
        tag = uuid.uuid5(series.uuid, self._feed.context.name).hex[:8]
        stem = f"{label}_{first.first_index:012d}_{moment}_{tag}"
        while (self._medium.folder / f"{stem}.{self._extension}").exists():
            stem += "_again"  # the cursor was lost
        return _File(self._medium, f"{stem}.{self._extension}", self._format, first)

    async def _open(self, first: "Batch") -> _File:
        import trio

        file = await self._thread(self._create, first)
        await self._thread(_settle, self._medium, file.state)  # a draft from before a lost cursor
        await self._feed.commit(first.first_index, file.state, required=True)
        self._file, self._close_at = file, trio.current_time() + self._max_seconds
        return file

    async def _close(self) -> None:
        file, self._file, self._close_at = self._file, None, math.inf
        if file:
            await self._thread(file.finish)
            await self._feed.commit(file.end_index, file.state, required=True)
            await self._settle()
            self._feed.context.count("files")
