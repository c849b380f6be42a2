"""The append-only log of one series: recovery, sealing, merging and retention."""

import contextlib
import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import UUID

from taktlog._errors import DamageError
from taktlog._store import folders, headers, merging, overview, segment
from taktlog._store.encoder import Parts
from taktlog._store.headers import Entry
from taktlog._store.medium import Medium, Storage, replace_file
from taktlog._store.segment import SegmentName
from taktlog._units import format_size

_SEGMENT_BYTES = 64 * 2**20
_MIN_FREE_BYTES = 32_000_000
_SEGMENT_BLOCKS = 3600
_SEGMENTS_PER_LIMIT = 8  # retention frees an eighth at a time


def boot_time_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)


def _boot_id() -> bytes:
    try:
        return UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip()).bytes
    except (OSError, ValueError):
        return os.urandom(16)


class Log:
    """Every method may raise OSError, after which the log is still usable.

    A `staged` log writes under temporary names, which only `commit` makes part of the series.

    Age is measured on the kernel's boot clock and carried from run to run in the trailers, so the
    wall clock plays no part in retention.
    """

    def __init__(
        self,
        medium: Medium,
        storage: Storage,
        uuid: UUID,
        staged: bool = False,
    ) -> None:
        self._medium, self._storage, self._uuid = medium, storage, uuid
        self._suffix = ".tmp" if staged else ""
        self._boot_id = _boot_id()
        self._age_offset_ns = -boot_time_ns()
        self._staged: list[SegmentName] = []
        self._trailers: dict[SegmentName, Any] = {}
        self._loose_values = 0
        self.written_bytes = 0
        self.dropped_first = False  # else a new log begins with its first record, as a copy does
        self._recover()

    @property
    def size_bytes(self) -> int:
        return self._sealed_bytes + self._size

    @property
    def _min_free_bytes(self) -> int:
        if self._storage.min_free_bytes is not None:
            return self._storage.min_free_bytes
        return min(_MIN_FREE_BYTES, self._medium.capacity_bytes() // 10)

    def _age_ns(self) -> int:
        return boot_time_ns() + self._age_offset_ns

    def _trailer(self, name: SegmentName) -> Any:
        """None if it is damaged or gives no age."""
        if name not in self._trailers:
            self._trailers[name] = None
            with contextlib.suppress(DamageError), open(self._medium.folder / str(name), "rb") as f:
                trailer = segment.read_footer(f.fileno())[1]
                self._trailers[name] = trailer if trailer.age_ns >= 0 else None
        return self._trailers[name]

    def _recover(self) -> None:
        """Take up the folder as it is: after a stop, a power cut or an error of the medium."""
        self._in_doubt = True
        folder = self._medium.folder
        files = sorted(os.listdir(folder))
        names = segment.current_segments(files)
        for file in sorted(set(files) - set(map(str, names))):
            if file.endswith((".tmp", ".open")):
                self._medium.sync_folder()  # the name of what replaces it may not be durable yet
                self._medium.remove(file)
        self._sealed = {n: (folder / str(n)).stat().st_size for n in names if n.sealed}
        self._sealed_bytes = sum(self._sealed.values())
        if last := next(filter(None, map(self._trailer, reversed(self._sealed))), None):
            same_boot = last.boot_id == self._boot_id and last.boot_ns <= boot_time_ns()
            offset_ns = last.age_ns - (last.boot_ns if same_boot else boot_time_ns())
            self._age_offset_ns = max(self._age_offset_ns, offset_ns)
        self.end_index = max((name.end_index or 0 for name in names), default=0)
        self._begin(None)
        for name in names:
            if not name.sealed:
                self._seal(self.end_index)
                self._reopen(name)
        self._in_doubt = False

    def _begin(self, name: SegmentName | None) -> None:
        self._open, self._size, self._opened_ns = name, 0, boot_time_ns()
        self._entries: list[Entry] = []
        self._loose_values = 0

    def _reopen(self, name: SegmentName) -> None:
        self._begin(name)
        with open(self._medium.folder / str(name), "rb") as file:
            self._entries = segment.scan_open(file.fileno(), [])
        self.end_index = max(self.end_index, name.first_index)
        if self._entries:
            last = self._entries[-1]
            self._size, self.end_index = last.offset + last.size, last.end_index
        self._medium.truncate(str(name), self._size)
        self._medium.sync(str(name))
        self._medium.sync_folder()

    def resume(self) -> None:
        """Seal what an earlier writer left open, and count the time that it recorded as age."""
        if self._entries and not self._same_boot():
            interval_ns = self._storage.flush_interval_ns
            spans = (min(e.time_max - e.time_min, interval_ns) for e in self._entries)
            self._age_offset_ns += sum(spans)
        with contextlib.suppress(OSError):  # a full medium must not keep a recorder from starting
            self.seal(self.end_index)

    def _same_boot(self) -> bool:
        last = self._trailer(next(reversed(self._sealed))) if self._sealed else None
        return last is not None and bool(last.boot_id == self._boot_id)

    def _size_on_medium(self) -> int | None:
        """Of the open segment; None if someone has removed it."""
        try:
            return (self._medium.folder / str(self._open)).stat().st_size if self._open else 0
        except FileNotFoundError:
            return None

    def _guarded(self, action: Callable[[], None]) -> None:
        if not self._suffix and (self._in_doubt or self._size_on_medium() != self._size):
            # A block whose sync failed may read back from the cache and still not be on the medium.
            if (self._size_on_medium() or 0) > self._size:
                self._medium.truncate(str(self._open), self._size)
            end_index = self.end_index
            try:
                self._recover()
            finally:
                self.end_index = max(self.end_index, end_index)
        self._in_doubt = True
        action()
        self._in_doubt = False

    def append(self, block: Parts, values: int) -> None:
        """Write and sync a block that holds this many values."""
        entry = headers.parse_header(block[0])[0]
        self._guarded(lambda: self._expire(entry.size))
        free_bytes, min_free_bytes = self._medium.free_bytes(), self._min_free_bytes
        if free_bytes - entry.size < min_free_bytes:
            room = (
                f"{format_size(free_bytes)} free, and `min_free` is {format_size(min_free_bytes)}"
            )
            raise OSError(errno.ENOSPC, f"only {room}")
        self._guarded(lambda: self._append(entry, block, values))

    def _create(self, first_index: int) -> str:
        if self._open is None:
            if self._sealed or self._staged:
                first_index = (self._staged or list(self._sealed))[-1].end_index or 0
            elif self.dropped_first and not self.end_index:
                first_index = 0
            name = SegmentName(first_index)
            self._medium.append(f"{name}{self._suffix}", b"")
            self._medium.sync_folder()
            self._begin(name)
        return f"{self._open}{self._suffix}"

    def _append(self, entry: Entry, block: Parts, values: int) -> None:
        file = self._create(entry.first_index)
        for part in filter(None, block):
            self._medium.append(file, part)
        if not self._suffix:
            self._medium.sync(file)
        if not self._entries:
            self._opened_ns = boot_time_ns()
        self._entries.append(entry._replace(offset=self._size))
        self._size += entry.size
        self.written_bytes += entry.size
        self.end_index = entry.end_index
        if merging.is_loose(entry):
            self._loose_values += values

    def maintain(self) -> None:
        """Apply retention while nothing is being written."""
        self._guarded(lambda: self._expire(0))

    def _expire(self, room_bytes: int) -> None:
        max_size, max_age = self._storage.max_size_bytes, self._storage.max_age_ns
        if self._entries and (
            self._size + room_bytes
            > min(_SEGMENT_BYTES, (max_size or 2**62) // _SEGMENTS_PER_LIMIT)
            or boot_time_ns() - self._opened_ns > (max_age or 2**62) // _SEGMENTS_PER_LIMIT
            or len(self._entries) >= _SEGMENT_BLOCKS
            or self._loose_values >= merging.ENOUGH_VALUES
        ):
            self._seal(self.end_index)
        # What sealing will add: the table, and an overview that is a small share of the blocks.
        room_bytes += (len(self._entries) + 2) * headers.ENTRY_DTYPE.itemsize + self._size // 8
        while self._sealed and not self._suffix:
            oldest = next(iter(self._sealed))
            too_big = max_size is not None and self.size_bytes + room_bytes > max_size
            if not too_big and not (max_age is not None and self._older_than(max_age)):
                break
            self._create(self.end_index)  # its name carries the index on
            self._medium.remove(str(oldest))
            self._medium.sync_folder()
            self._sealed_bytes -= self._sealed.pop(oldest)
            self._trailers.pop(oldest, None)

    def _older_than(self, age_ns: int) -> bool:
        trailer = next(filter(None, map(self._trailer, self._sealed)), None)
        return trailer is not None and bool(self._age_ns() - trailer.age_ns > age_ns)

    def seal(self, end_index: int) -> None:
        """Finish the open segment. Indexes from its last record to `end_index` were dropped."""
        self._guarded(lambda: self._seal(end_index))

    def _seal(self, end_index: int) -> None:
        end_index = max(end_index, self.end_index)
        if end_index > self.end_index:
            self._create(self.end_index)
        if self._open is None or end_index <= self._open.first_index:
            return
        file = f"{self._open}{self._suffix}"
        name = SegmentName.for_blocks(self._open.first_index, end_index, self._entries)
        merged = None
        if self._medium.free_bytes() > self._size + self._min_free_bytes // 2:
            merged = merging.merge(self._medium.folder / file, self._entries, self._uuid)
        blocks, entries = merged or ([], self._entries)
        end = segment.footer(
            entries, lost=0, age_ns=self._age_ns(), boot_id=self._boot_id, boot_ns=boot_time_ns()
        )
        if not merged:
            with open(self._medium.folder / file, "rb") as opened:
                end = (
                    overview.encode([segment.block_reader(opened.fileno(), e) for e in entries])
                    + end
                )
        written = len(end) + sum(map(len, blocks))
        if merged:
            replace_file(self._medium, f"{name}{self._suffix}", [*blocks, end])
            self._medium.remove(file)
        else:
            self._medium.append(file, end)
            self._medium.sync(file)
            self._medium.rename(file, f"{name}{self._suffix}")
        self._medium.sync_folder()
        self.written_bytes += written
        if self._suffix:
            self._staged.append(name)
        else:
            self._sealed[name] = written + (0 if merged else self._size)
            self._sealed_bytes += self._sealed[name]
        self.end_index = end_index
        self._begin(None)

    def commit(self) -> None:
        """Make the staged segments part of the series."""
        self.seal(self.end_index)
        for name in self._staged:
            self._medium.rename(f"{name}.tmp", str(name))
            self._medium.sync_folder()

    def discard(self) -> None:
        for file in folders.list_names(self._medium.folder):
            if file.endswith(".tmp"):
                self._medium.remove(file)
