"""A capture's folder: a store and `capture.json`. It is hidden until its window is over."""

import contextlib
import json
import logging
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import taktlog
from taktlog_plugins.capture._windows import Window

_VERSION = 1
_NOTE = "capture.json"
_PASSED = "passed-on"

logger = logging.getLogger(__name__)


def _read_note(folder: Path) -> dict[str, Any] | None:
    """None unless it is a capture's folder of a version that this one knows."""
    try:
        note = json.loads((folder / _NOTE).read_bytes())
    except (OSError, ValueError):
        return None
    return note if isinstance(note, dict) and note.get("version") == _VERSION else None


def _write_note(folder: Path, note: dict[str, Any]) -> None:
    medium, draft = taktlog.Medium(folder), f"{_NOTE}.tmp"
    medium.remove(draft)
    medium.append(draft, json.dumps(note, indent=2).encode() + b"\n")
    medium.sync(draft)
    medium.rename(draft, _NOTE)
    medium.sync_folder()


def _is_final(folder: Path, note: dict[str, Any]) -> bool:
    return bool(note.get("final")) and not folder.name.startswith(".")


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
            if (note := _read_note(folder)) and note.items() >= self._owner.items():
                yield folder, note

    def recover(self, open_name: str | None) -> None:
        """Finish what a crash has left of other windows, as when a series in RAM was lost."""
        taktlog.Medium(self._path).create_folder()
        for folder, note in self._ours():
            if not _is_final(folder, note) and folder.name.removeprefix(".") != open_name:
                taktlog.SeriesWriter(folder, self._series.name).close()
                self._show(folder, note | {"final": True})

    def unpassed(self) -> list[Path]:
        """The final captures that have not been passed on, each series' in `index` order."""
        found = [
            (str(note.get("uuid")), note.get("first_index", 0), folder)
            for folder, note in self._ours()
            if _is_final(folder, note) and not (folder / _PASSED).exists()
        ]
        return [folder for *_, folder in sorted(found)]

    def path(self, window: Window) -> Path:
        return self._path / str(window.folder)

    def final_note(self, window: Window) -> dict[str, Any] | None:
        note = _read_note(self.path(window))
        return note if note and note.get("final") else None

    def _place(self, window: Window) -> Path:
        """Where the capture is now."""
        shown = self.path(window)
        return shown if shown.exists() else shown.with_name(f".{shown.name}")

    def _note(self, window: Window) -> dict[str, Any]:
        return {
            "version": _VERSION,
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
        """A capture that has shown stays in sight while it grows."""
        folder = self._place(window)
        taktlog.Medium(folder).create_folder()
        note = (_read_note(folder) or {}) | self._note(window)
        _write_note(folder, note | {"complete": False, "final": False})
        return taktlog.SeriesWriter(folder, self._series.name, uuid=self._series.uuid)

    def show(self, window: Window, final: bool) -> bool:
        """Bring the note up to date, and the capture into sight. True if it was not before."""
        folder = self._place(window)  # gone if it has shown and been picked up
        return folder.exists() and self._show(folder, self._note(window) | {"final": final})

    def _show(self, folder: Path, note: dict[str, Any]) -> bool:
        info = taktlog.open(folder)[self._series.name].info()
        if not info["records"]:
            logger.warning("the records for the capture %s were lost", folder.name.lstrip("."))
            shutil.rmtree(folder)
            return False
        span = {"first_index": info["first_index"], "end_index": info["durable_index"]}
        _write_note(folder, note | span | {"records": info["records"]})
        if is_new := folder.name.startswith("."):
            medium = taktlog.Medium(self._path)
            medium.rename(folder.name, folder.name[1:])
            medium.sync_folder()
        return is_new
