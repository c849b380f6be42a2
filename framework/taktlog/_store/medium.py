"""The storage extension point: where a series' files lie, and how they are written."""

import os
from pathlib import Path
from typing import ClassVar

import attrs

from taktlog._component import Component, Outline, check_folder
from taktlog._errors import SettingError


class Medium:
    """Every operation by which a series' folder changes. Readers use the files directly.

    Methods block, run in one thread at a time, and raise OSError. Nothing has to survive a power
    cut before it is synced: data by `sync`, names by `sync_folder`. No file stays open between
    calls, so a medium that is taken out and put back needs no attention.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def create_folder(self) -> None:
        """Make the folder and its parents, durably."""
        missing = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            _sync(path.parent)

    def append(self, name: str, data: bytes | memoryview) -> None:
        """Add to a file, creating it if needed."""
        with open(self.folder / name, "ab") as file:
            file.write(data)

    def truncate(self, name: str, size_bytes: int) -> None:
        os.truncate(self.folder / name, size_bytes)

    def sync(self, name: str) -> None:
        _sync(self.folder / name)

    def rename(self, name: str, new_name: str) -> None:
        """Rename atomically, replacing any file of the new name."""
        os.replace(self.folder / name, self.folder / new_name)

    def remove(self, name: str) -> None:
        """Remove a file if it is there."""
        (self.folder / name).unlink(missing_ok=True)

    def sync_folder(self) -> None:
        _sync(self.folder)

    def free_bytes(self) -> int:
        usage = os.statvfs(self.folder)
        return usage.f_bavail * usage.f_frsize

    def capacity_bytes(self) -> int:
        usage = os.statvfs(self.folder)
        return usage.f_blocks * usage.f_frsize

    def counters(self) -> dict[str, int]:
        """The medium's own figures for the status. Called from another thread; must not block."""
        return {}


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_file(medium: Medium, name: str, parts: list[bytes]) -> None:
    """Write a new file and sync its data."""
    medium.remove(name)
    for part in parts:
        medium.append(name, part)
    medium.sync(name)


def replace_file(medium: Medium, name: str, parts: list[bytes]) -> None:
    """Put a whole file in place, so that a power cut leaves the old one or the new."""
    write_file(medium, name + ".tmp", parts)
    medium.rename(name + ".tmp", name)
    medium.sync_folder()


@attrs.frozen(kw_only=True)
class Storage(Component):
    """Keeps a series in the store at `path`.

    The series of a `volatile` storage lives in shared memory and ends with its writer; the store
    then holds only its name.
    """

    path: Path
    max_size_bytes: int | None = None
    max_age_ns: int | None = None
    flush_interval_ns: int = 10**9
    min_free_bytes: int | None = None
    volatile: ClassVar[bool] = False
    point: ClassVar[str] = "storage"

    def __attrs_post_init__(self) -> None:
        if self.max_size_bytes is not None and self.max_size_bytes < 64_000:
            raise SettingError('must be at least "64kB"', "max_size")
        if self.max_age_ns is not None and self.max_age_ns < 10**8:
            raise SettingError('must be at least "100ms"', "max_age")
        if not 10**7 <= self.flush_interval_ns <= 3600 * 10**9:
            raise SettingError('must be from "10ms" to "1h"', "flush_interval")

    def check(self, outline: Outline) -> None:
        """Refuses a `path` that cannot become a folder to write in."""
        check_folder(self.path)

    def medium(self, folder: Path) -> Medium:
        """The medium for one series' folder. Called once, in the process that writes."""
        return Medium(folder)
