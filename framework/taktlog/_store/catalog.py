"""Finds a series' blocks while a writer adds, merges and removes files."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs

from taktlog._batch import Array
from taktlog._live import live_path
from taktlog._store import folders, segment, tail
from taktlog._store.block import BlockReader
from taktlog._store.folders import Identity
from taktlog._store.headers import Entry
from taktlog._store.segment import Damage, Segment, SegmentName

LATEST = 2**63 - 1
_SCANNED_FILES = 48  # the open segment, and a tail at its longest


@attrs.frozen
class Span:
    """Half-open ranges of index and time."""

    first_index: int = 0
    end_index: int = LATEST
    start_ns: int = -LATEST - 1
    end_ns: int = LATEST


@attrs.frozen
class Found:
    """A block, of which the records from `first_index` on are new to the walk."""

    path: str
    descriptor: int
    entry: Entry
    first_index: int

    def reader(self) -> BlockReader:
        return segment.block_reader(self.descriptor, self.entry)

    def damage(self, reason: object) -> Damage:
        entry = self.entry
        span = entry.offset, entry.size, entry.first_index, entry.end_index
        return Damage(self.path, *span, str(reason))


@attrs.frozen(eq=False)
class Part:
    """The `wanted` blocks of one file."""

    path: str
    descriptor: int
    segment: Segment
    wanted: Array
    first_index: int

    @property
    def table(self) -> Array:
        table: Array = self.segment.table[self.wanted]
        return table

    def found(self, row: tuple[int, ...]) -> Found:
        return Found(self.path, self.descriptor, Entry(*row), self.first_index)

    def blocks(self) -> Iterator[Found]:
        return map(self.found, self.table.tolist())


class Catalog:
    """Safe to use from several threads."""

    def __init__(self, folder: Path, identity: Identity) -> None:
        self.live = live_path(folder)
        self.folder = self.live if identity.volatile else folder
        self._uuid = identity.uuid
        self._lock = threading.Lock()
        self._listing: tuple[list[str], list[SegmentName]] = [], []
        self._sealed: dict[SegmentName, tuple[object, Segment]] = {}
        self._scanned: dict[str, tuple[int, list[Entry]]] = {}

    def marks(self) -> tuple[int, int] | None:
        return tail.read_marks(self.live, self._uuid)

    def names(self) -> list[SegmentName]:
        files = folders.list_names(self.folder)
        with self._lock:
            if files != self._listing[0]:
                self._listing = files, segment.current_segments(files)
                self._sealed = {n: self._sealed[n] for n in self._listing[1] if n in self._sealed}
                for path in [path for path in self._scanned if path.endswith(".open")]:
                    if os.path.basename(path) not in files:
                        del self._scanned[path]
            return self._listing[1]

    def _scan(self, path: str, descriptor: int, durable: int = LATEST) -> list[Entry]:
        status = os.fstat(descriptor)
        with self._lock:
            inode, known = self._scanned.pop(path, (0, []))
            if inode != status.st_ino or (known and known[-1].offset >= status.st_size):
                known = []
            # A block past the durable mark may yet be written again, so it is not remembered.
            entries = [e for e in segment.scan_open(descriptor, known) if e.end_index <= durable]
            self._scanned[path] = status.st_ino, entries
            if len(self._scanned) > _SCANNED_FILES:
                del self._scanned[next(iter(self._scanned))]
        return entries

    def _load(self, name: SegmentName, path: str, descriptor: int) -> Segment:
        status = os.fstat(descriptor)
        if not name.sealed:
            entries = self._scan(path, descriptor, (self.marks() or (LATEST,))[0])
            return Segment.from_table(path, name, segment.as_table(entries), status.st_size)
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
        cached = self._sealed.get(name)
        if cached is None or cached[0] != stamp:
            cached = self._sealed[name] = stamp, Segment.read_sealed(path, name, descriptor)
        return cached[1]

    def segments(self, span: Span) -> Iterator[tuple[str, int, Segment] | Damage]:
        """Each segment that may hold part of the span, with its path and an open descriptor."""
        done = span.first_index
        for _ in range(100):  # a file that has vanished was sealed, or expired
            before = None
            for name in self.names():
                end = LATEST if name.end_index is None else name.end_index
                if before is not None and max(before, done) < name.first_index:
                    gap = before, name.first_index
                    yield Damage(str(self.folder), 0, 0, *gap, "a segment file is missing")
                before = end
                if name.first_index >= span.end_index:
                    return
                if end <= done or name.time_max < span.start_ns or name.time_min >= span.end_ns:
                    continue
                path = f"{self.folder}/{name}"
                try:
                    descriptor = os.open(path, os.O_RDONLY)
                except FileNotFoundError:
                    break
                try:
                    loaded = self._load(name, path, descriptor)
                    yield path, descriptor, loaded
                finally:
                    os.close(descriptor)
                done = max(done, loaded.end_index)
            else:
                return

    def _tail(
        self, stack: contextlib.ExitStack, first_index: int
    ) -> list[tuple[str, int, Segment]]:
        files = [name for name in folders.list_names(self.live) if name.endswith(".tail")]
        found = []
        for file, following in zip(files, [*files[1:], None], strict=False):
            if following is None or int(following[:16], 16) > first_index:
                path = f"{self.live}/{file}"
                with contextlib.suppress(FileNotFoundError):
                    descriptor = os.open(path, os.O_RDONLY)
                    stack.callback(os.close, descriptor)
                    table = segment.as_table(self._scan(path, descriptor))
                    found.append(
                        (path, descriptor, Segment(SegmentName(int(file[:16], 16)), table, 0))
                    )
        return found

    def walk(
        self, span: Span, on_damage: Callable[[Damage], None], visible: bool, originals: bool
    ) -> Iterator[Part]:
        """The blocks that overlap the span, in order. Use each part before asking for the next."""
        with contextlib.ExitStack() as stack:
            # The tail comes first: what leaves it meanwhile is in the segments by then.
            recent = self._tail(stack, span.first_index) if visible and self.marks() else []
            done, stored = span.first_index, span
            if originals and recent:
                last = min(span.end_index, recent[0][2].name.first_index)
                stored = attrs.evolve(span, end_index=last)
            for item in self.segments(stored) if done < stored.end_index else ():
                for damage in [item] if isinstance(item, Damage) else item[2].damage:
                    if damage.end_index > done and damage.first_index < stored.end_index:
                        on_damage(damage)
                if not isinstance(item, Damage):
                    yield (part := Part(*item, _overlapping(item[2].table, stored, done), done))
                    done = max(done, int(part.table["end_index"].max(initial=0)))
            for item in recent:
                yield Part(*item, _overlapping(item[2].table, span, done), done)


def _overlapping(table: Array, span: Span, first_index: int) -> Array:
    wanted: Array = (table["end_index"] > first_index) & (table["first_index"] < span.end_index)
    return wanted & (table["time_max"] >= span.start_ns) & (table["time_min"] < span.end_ns)
