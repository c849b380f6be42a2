"""A store: a folder of series."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from taktlog._errors import InputError, suggest
from taktlog._live import live_path
from taktlog._store import folders
from taktlog._store.series import Series


class NoSuchSeries(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Store(Mapping[str, Series]):
    """The series of a store by name. It holds no file open, and sees series that come later."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._series: dict[Path, Series] = {}

    def _load(self, folder: Path) -> Series | None:
        if (identity := folders.read_identity(folder)) is None:
            return None
        if folder not in self._series or self._series[folder].uuid != identity.uuid:
            self._series[folder] = Series(folder, identity)
        return self._series[folder]

    def _all(self) -> dict[str, Series]:
        # A file system's own folder at a card's root is not ours to read.
        names = [name for name in folders.list_names(self.path) if name != "lost+found"]
        return {s.name: s for name in names if (s := self._load(self.path.absolute() / name))}

    def __getitem__(self, name: str) -> Series:
        found = self._load(self.path.absolute() / folders.folder_name(name))
        if found is None or found.name != name:
            series = self._all()
            if (found := series.get(name)) is None:
                known = suggest(name, series, "series")
                raise NoSuchSeries(f'{self.path}: no series "{name}"; {known}')
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())

    def __repr__(self) -> str:
        return f"<Store {str(self.path)!r}>"

    def info(self) -> dict[str, Any]:
        """What `taktlog info --json` prints."""
        return {"series": [series.info() for series in self._all().values()]}

    def status(self) -> dict[str, Any] | None:
        """The status of the deployment that is recording into this store, if one is."""
        for name in folders.list_names(self.path):
            if status := read_status(live_path(self.path / name)):
                return status
        return None


def read_status(live: Path) -> dict[str, Any] | None:
    try:
        status: dict[str, Any] = json.loads((live / "status.json").read_bytes())
    except (OSError, ValueError):
        return None
    return status


def open(path: str | os.PathLike[str]) -> Store:
    """Open a store for reading, also while it is being written."""
    store = Store(path)
    if not store.path.is_dir():
        fault = (
            "this is a file, and a store is a folder" if store.path.exists() else "no such folder"
        )
        raise InputError(f"{path}: {fault}; give the `path` of a series' storage")
    if not store:
        advice = "give the `path` of a series' storage"
        if folders.read_identity(store.path):
            advice = f"it is one series, so open {store.path.absolute().parent}"
        inner = (store.path / name for name in folders.list_names(store.path)[:100])
        with contextlib.suppress(InputError, OSError):
            if found := next((folder for folder in inner if Store(folder)), None):
                advice = f"it holds stores, so name one, such as {found}"
        raise InputError(f"{path}: this folder holds no series; {advice}")
    return store
