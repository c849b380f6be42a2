"""Finding what there is to show: a store, a plant's machines, and captures."""

import functools
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import attrs

import taktlog

CAPTURE_FILE, CONTACT_FILE = "capture.json", "contact.json"
_RESCAN_SECONDS = 1.0
SeriesByName = Mapping[str, taktlog.Series]


class _Planned(SeriesByName):
    """A deployment's series as one store, whichever media they lie on."""

    def __init__(self, outline: taktlog.Outline) -> None:
        self._stores = {n: taktlog.Store(plan.storage.path) for n, plan in outline.series.items()}

    def __getitem__(self, name: str) -> taktlog.Series:
        return self._stores[name][name]

    def __iter__(self) -> Iterator[str]:
        return (name for name, store in self._stores.items() if name in store)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@attrs.frozen
class Listing:
    """The folders of machines and of captures, by key."""

    machines: dict[str, Path] = attrs.field(factory=dict)
    captures: dict[str, Path] = attrs.field(factory=dict)


def _subfolders(folder: Path) -> list[Path]:
    """A name that starts with a dot is a collector's own, or an unfinished capture's."""
    try:
        with os.scandir(folder) as entries:
            names = [e.name for e in entries if e.is_dir() and e.name.isprintable()]
    except OSError:
        return []
    return [folder / name for name in sorted(names, key=str.casefold) if not name.startswith(".")]


def _holds(folder: Path, name: str) -> bool:
    return os.path.exists(folder / name)


def _is_machine(folder: Path) -> bool:
    try:
        return _holds(folder, CONTACT_FILE) or bool(taktlog.Store(folder))
    except (OSError, taktlog.TaktlogError):
        return False


class Stores(Mapping[str, SeriesByName]):
    """Stores by key, "" being the one that the viewer was opened on. Any thread may call.

    A key is only ever looked up among the folders found, so that a request cannot name a path.
    """

    def __init__(
        self,
        root: Path | None,
        capture_folders: Sequence[Path],
        context: taktlog.Context | None = None,
    ) -> None:
        self.root, self._capture_folders, self._context = root, capture_folders, context
        # A store remembers its files' tables, which is what makes the second query quick.
        self._open = functools.lru_cache(maxsize=64)(taktlog.Store)
        self._home: SeriesByName = taktlog.Store(root) if root else {}
        if context:
            self._home = _Planned(context.outline)
        self._lock = threading.Lock()
        self._listing, self._rescan_at = Listing(), -float("inf")
        self.title = root.resolve().name if root else context.outline.folder.name if context else ""

    @classmethod
    def of_deployment(cls, context: taktlog.Context, capture_folders: Sequence[Path]) -> Self:
        return cls(None, capture_folders, context)

    @classmethod
    def of_folder(cls, folder: Path | None, capture_folders: Sequence[Path]) -> Self:
        """Raises InputError if there is nothing to show."""
        for captures in capture_folders:
            if not captures.is_dir():
                raise taktlog.InputError(f"{captures}: no such folder; give a capture's `path`")
        stores = cls(folder, capture_folders)
        if folder and len(stores) == 1:
            taktlog.open(folder)
        return stores

    def status(self, key: str = "") -> dict[str, Any] | None:
        """The status of the deployment that records into a store, if one does."""
        if self._context and not key:
            return self._context.status()
        store = self[key]
        return store.status() if isinstance(store, taktlog.Store) else None

    def capture_folders(self) -> list[Path]:
        exporters = (self.status() or {}).get("exporters", {}).values()
        paths = [e["figures"].get("folder") for e in exporters if e["type"] == "capture"]
        return [*self._capture_folders, *map(Path, filter(None, paths))]

    def listing(self) -> Listing:
        with self._lock:
            if (started := time.monotonic()) > self._rescan_at:
                self._listing = self._scan()
                # A large plant is scanned less often.
                self._rescan_at = started + _RESCAN_SECONDS + 10 * (time.monotonic() - started)
            return self._listing

    def _scan(self) -> Listing:
        found = Listing()
        holders = self.capture_folders()
        for folder in _subfolders(self.root) if self.root else ():
            if _holds(folder, CAPTURE_FILE):
                found.captures[folder.name] = folder
            elif any(_holds(inner, CAPTURE_FILE) for inner in _subfolders(folder)[:8]):
                holders.append(folder)
            elif _is_machine(folder):
                found.machines[folder.name] = folder
        labels: set[str] = set()
        for holder in dict.fromkeys(holder.resolve() for holder in holders):
            label = holder.name if holder.name not in labels else f"{holder.name}-{len(labels)}"
            labels.add(label)
            if self.root is None or holder != self.root.resolve():
                inside = (f for f in _subfolders(holder) if _holds(f, CAPTURE_FILE))
                found.captures.update({f"{label}/{folder.name}": folder for folder in inside})
        if self.root and _holds(self.root, CAPTURE_FILE):
            found.captures[""] = self.root
        return found

    def __getitem__(self, key: str) -> SeriesByName:
        if not key:
            return self._home
        listing = self.listing()
        return self._open(listing.machines.get(key) or listing.captures[key])

    def __iter__(self) -> Iterator[str]:
        listing = self.listing()
        return iter({"": None, **listing.machines, **listing.captures})

    def __len__(self) -> int:
        return sum(1 for _ in self)
