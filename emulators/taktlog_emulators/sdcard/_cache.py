"""What of a folder is only in the cache, and what a power cut makes of it."""

import os
from pathlib import Path
from random import Random

import attrs

PAGE_BYTES = 4096
_SECTOR_BYTES = 512


@attrs.define(eq=False)
class _File:
    """The first `safe` bytes are on the card. `old` is what the card has after them."""

    safe: int
    old: bytes = b""
    dirty: bool = False
    content: bytes | None = None  # once it has no name


class Cache:
    """Tracks changes to the real files, which always hold what a reader would see."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._now: dict[str, _File | None] = {}
        self._on_card: dict[str, _File | None] = {}
        self._pending: list[tuple[str | None, str | None, _File]] = []

    def _find(self, name: str) -> _File | None:
        if name not in self._now:
            path = self.folder / name
            found = _File(path.stat().st_size) if path.exists() else None
            self._now[name] = self._on_card[name] = found
        return self._now[name]

    def _existing(self, name: str) -> _File:
        if (file := self._find(name)) is None:
            raise FileNotFoundError(2, os.strerror(2), str(self.folder / name))
        return file

    def will_append(self, name: str) -> None:
        if (file := self._find(name)) is None:
            file = self._now[name] = _File(0)
            self._pending.append((None, name, file))
        file.dirty = True

    def will_truncate(self, name: str, size_bytes: int) -> None:
        file = self._existing(name)
        if size_bytes < file.safe:
            file.old = (self.folder / name).read_bytes()[size_bytes : file.safe] + file.old
            file.safe = size_bytes
        file.dirty = True

    def will_rename(self, name: str, new_name: str | None) -> None:
        """A new name of None removes the file."""
        file, doomed = self._existing(name), new_name or name
        if replaced := self._find(doomed):
            replaced.content = (self.folder / doomed).read_bytes()
        self._now[name] = None
        if new_name:
            self._now[new_name] = file
        self._pending.append((name, new_name, file))

    def sync(self, name: str) -> int:
        """Returns the pages written: those touched, and one for the file's size."""
        file, size = self._existing(name), (self.folder / name).stat().st_size
        pages = -(-size // PAGE_BYTES) - file.safe // PAGE_BYTES + 1 if file.dirty else 0
        file.safe, file.old, file.dirty = size, b"", False
        return pages

    def sync_folder(self) -> int:
        pages, self._pending = int(bool(self._pending)), []
        self._now = {name: file for name, file in self._now.items() if file and file.dirty}
        self._on_card = dict(self._now)
        return pages

    def cut(self, random: Random) -> None:
        """Leave the files as the card has them: an unsynced change made it, or not, or in part."""
        names = self._on_card
        for name, new_name, file in self._pending:
            if random.random() < 0.5:
                if name and names[name] is file:
                    names[name] = None
                if new_name:
                    names[new_name] = file
        for name, current in self._now.items():
            if current:
                current.content = (self.folder / name).read_bytes()
                (self.folder / name).unlink()
        for name, survivor in names.items():
            if survivor:
                (self.folder / name).write_bytes(_after_cut(survivor, random))
        self._now, self._on_card, self._pending = {}, {}, []


def _after_cut(file: _File, random: Random) -> bytes:
    assert file.content is not None
    safe, new = file.content[: file.safe], file.content[file.safe :]
    size = random.choice([len(file.old), len(new), len(new), random.randint(0, len(new))])
    stale = file.old[:size]
    stale += random.choice([bytes(size - len(stale)), random.randbytes(size - len(stale))])
    result, arrived = bytearray(stale), random.choice([0, 0.5, 0.9, 1])
    for start in range(-(file.safe % _SECTOR_BYTES), min(size, len(new)), _SECTOR_BYTES):
        if random.random() < arrived:
            sector = slice(max(start, 0), min(start + _SECTOR_BYTES, size, len(new)))
            result[sector] = new[sector]
    return safe + result
