"""A capture's folder: a store and `capture.json`. It is hidden until it is finished."""

import contextlib
import json
import logging
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

import taktlog
from taktlog_plugins.capture._windows import Window

VERSION = 1
_NOTE = "capture.json"
_PASSED = "passed-on"

logger = logging.getLogger(__name__)


def read_note(folder: Path) -> dict[str, Any] | None:
    """None unless it is a capture's folder of a version that this one knows."""
    try:
        note = json.loads((folder / _NOTE).read_bytes())
    except (OSError, ValueError):
        return None
    return note if isinstance(note, dict) and note.get("version") == VERSION else None


def _write_note(folder: Path, note: dict[str, Any]) -> None:
    medium, draft = taktlog.Medium(folder), f"{_NOTE}.tmp"
    medium.remove(draft)
    medium.append(draft, json.dumps(note, indent=2).encode() + b"\n")
    medium.sync(draft)
    medium.rename(draft, _NOTE)
    medium.sync_folder()


def mark_passed(folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        taktlog.Medium(folder).append(_PASSED, b"")
        taktlog.Medium(folder).sync_folder()


class Folders:
    """One exporter's captures of one series under `path`. All methods block."""

    def __init__(self, path: Path, series: taktlog.Series, exporter: str, trigger: str) -> None:
        self._path, self._series, self._trigger = path, series, trigger
        self._owner = {"series": series.name, "exporter": exporter}
        self._tag = uuid.uuid5(series.uuid, exporter).hex[:8]

    def name(self, window: Window, first_index: int) -> str:
        time = taktlog.format_time(window.trigger_times_ns[0])
        return f"{re.sub('[-:]', '', time[:23])}Z_{first_index:012d}_{self._tag}"

    def _ours(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        for folder in sorted(self._path.iterdir()):
            if (note := read_note(folder)) and note.items() >= self._owner.items():
                yield folder, note

    def recover(self, open_name: str | None) -> None:
        """Finish what a crash has left of other windows, as when a series in RAM was lost."""
        taktlog.Medium(self._path).create_folder()
        for folder, note in self._ours():
            if folder.name.startswith(".") and folder.name[1:] != open_name:
                taktlog.SeriesWriter(folder, self._series.name).close()
                self._publish(folder, note | {"complete": False})

    def unpassed(self) -> list[Path]:
        """The finished captures that have not been passed on, each series' in `index` order."""
        found = [
            (str(note.get("uuid")), note.get("first_index", 0), folder)
            for folder, note in self._ours()
            if not folder.name.startswith(".") and not (folder / _PASSED).exists()
        ]
        return [folder for *_, folder in sorted(found)]

    def finished(self, window: Window) -> dict[str, Any] | None:
        return read_note(self._path / str(window.folder))

    def _note(self, window: Window) -> dict[str, Any]:
        return {
            "version": VERSION,
            **self._owner,
            "uuid": str(self._series.uuid),
            "trigger": self._trigger,
            "trigger_time_ns": window.trigger_times_ns[0],
            "trigger_times_ns": window.trigger_times_ns,
            "triggers": window.triggers,
            "start_ns": window.start_ns,
            "end_ns": window.end_ns,
            "complete": window.complete,
        }

    def open(self, window: Window) -> taktlog.SeriesWriter:
        draft = self._path / f".{window.folder}"
        taktlog.Medium(draft).create_folder()
        _write_note(draft, self._note(window))
        return taktlog.SeriesWriter(draft, self._series.name, uuid=self._series.uuid)

    def finish(self, window: Window) -> Path | None:
        return self._publish(self._path / f".{window.folder}", self._note(window))

    def _publish(self, draft: Path, note: dict[str, Any]) -> Path | None:
        info = taktlog.open(draft)[self._series.name].info()
        if not info["records"]:
            logger.warning("the records for the capture %s were lost", draft.name[1:])
            shutil.rmtree(draft)
            return None
        span = {"first_index": info["first_index"], "end_index": info["durable_index"]}
        _write_note(draft, note | span | {"records": info["records"]})
        medium = taktlog.Medium(self._path)
        medium.rename(draft.name, draft.name[1:])
        medium.sync_folder()
        return self._path / draft.name[1:]


def append(writer: taktlog.SeriesWriter, batch: taktlog.Batch) -> None:
    """Store the series' values as they are. SDT-LSM leaves alone what is marked as restored."""
    lossy = frozenset(variable.name for variable in batch.schema.variables if variable.tolerance)
    writer.append(attrs.evolve(batch, restored=batch.restored | lossy))
