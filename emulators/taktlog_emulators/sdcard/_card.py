"""The card: its timing, its limits and its faults."""

import contextlib
import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import Any

import attrs

import taktlog
from taktlog_emulators.sdcard._cache import PAGE_BYTES, Cache


class PowerCut(BaseException):
    """Raised in the writer at the moment of a cut. Like the real thing, it is not to be handled."""


@attrs.define(eq=False, kw_only=True)
class Card:
    """An SD card over real folders. The same seed and the same writes give the same faults.

    Each sync takes `latency_ns` and the time that its bytes need at `bandwidth_bytes` a second,
    and with `stall_chance` up to `max_stall_ns` more. Each operation fails with `error_chance`.
    All attributes can be changed at any time. `written_bytes` counts whole 4 KiB pages.
    """

    seed: int = 0
    latency_ns: int = 0
    bandwidth_bytes: int | None = None
    stall_chance: float = 0.0
    max_stall_ns: int = 2 * 10**9
    capacity_bytes: int | None = None
    error_chance: float = 0.0
    sleep: Callable[[float], None] = time.sleep
    before_operation: Callable[[], None] = lambda: None
    written_bytes: int = attrs.field(default=0, init=False)
    inserted: bool = attrs.field(default=True, init=False)
    _random: Random = attrs.field(init=False)
    _caches: dict[Path, Cache] = attrs.field(factory=dict, init=False)
    _busy: Any = attrs.field(factory=threading.RLock, init=False)
    _stall_ns: int = attrs.field(default=0, init=False)
    _operations_left: int | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        self._random = Random(self.seed)

    def storage(self, path: str | os.PathLike[str], **settings: Any) -> taktlog.Storage:
        """A storage on this card, for a SeriesWriter in this process."""
        return _OnCard(card=self, path=Path(path), **settings)

    def medium(self, folder: Path) -> taktlog.Medium:
        return _CardMedium(self, self._caches.setdefault(folder, Cache(folder)))

    def stall(self, duration_ns: int) -> None:
        """Make the next sync take this much longer."""
        self._stall_ns += duration_ns

    def cut_power(self) -> None:
        """Lose, tear or reorder all that is not synced. Abandon the writers that were open."""
        with self._busy:
            self._operations_left = None
            for cache in self._caches.values():
                cache.cut(self._random)

    def cut_power_after(self, operations: int) -> None:
        """Let this many operations through, then cut the power and raise PowerCut in the next."""
        self._operations_left = operations

    def remove(self) -> None:
        """Pull the card: what is not synced fares as in a cut, and writing fails until `insert`."""
        with self._busy:
            self.inserted = False
            self.cut_power()

    def insert(self) -> None:
        self.inserted = True

    @contextlib.contextmanager
    def _operation(self) -> Iterator[bool]:
        """Gives whether the operation is to fail half-way."""
        with self._busy:
            self.before_operation()
            if self._operations_left == 0:
                self.cut_power()
                raise PowerCut
            if self._operations_left:
                self._operations_left -= 1
            if not self.inserted:
                raise _error(errno.ENODEV)
            failing = self._random.random() < self.error_chance
            yield failing
            if failing:
                raise _error(errno.EIO)

    def _program(self, pages: int) -> None:
        self.written_bytes += pages * PAGE_BYTES
        delay_ns, self._stall_ns = self.latency_ns + self._stall_ns, 0
        if self.bandwidth_bytes:
            delay_ns += pages * PAGE_BYTES * 10**9 // self.bandwidth_bytes
        if self._random.random() < self.stall_chance:
            delay_ns += self._random.randint(0, self.max_stall_ns)
        if delay_ns:
            self.sleep(delay_ns / 1e9)

    def _free_bytes(self) -> int | None:
        if self.capacity_bytes is None:
            return None
        files = [file for folder in self._caches if folder.is_dir() for file in os.scandir(folder)]
        used = sum(-(-file.stat().st_size // PAGE_BYTES) for file in files) * PAGE_BYTES
        return max(0, self.capacity_bytes - used)


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class _CardMedium(taktlog.Medium):
    def __init__(self, card: Card, cache: Cache) -> None:
        super().__init__(cache.folder)
        self._card, self._cache = card, cache

    def append(self, name: str, data: bytes | memoryview) -> None:
        with self._card._operation() as failing:
            free = self._card._free_bytes()
            fits = data if free is None else data[:free]
            self._cache.will_append(name)
            super().append(name, fits[: len(fits) // 2] if failing else fits)
            if len(fits) < len(data):
                raise _error(errno.ENOSPC)

    def truncate(self, name: str, size_bytes: int) -> None:
        with self._card._operation() as failing:
            if not failing:
                self._cache.will_truncate(name, size_bytes)
                super().truncate(name, size_bytes)

    def sync(self, name: str) -> None:
        with self._card._operation() as failing:
            if not failing:
                self._card._program(self._cache.sync(name))

    def rename(self, name: str, new_name: str) -> None:
        with self._card._operation() as failing:
            if not failing:
                self._cache.will_rename(name, new_name)
                super().rename(name, new_name)

    def remove(self, name: str) -> None:
        with self._card._operation() as failing:
            if not failing and (self.folder / name).exists():
                self._cache.will_rename(name, None)
                super().remove(name)

    def sync_folder(self) -> None:
        with self._card._operation() as failing:
            if not failing:
                self._card._program(self._cache.sync_folder())

    def free_bytes(self) -> int:
        with self._card._busy:
            free = self._card._free_bytes()
        return super().free_bytes() if free is None else free

    def capacity_bytes(self) -> int:
        return self._card.capacity_bytes or super().capacity_bytes()

    def counters(self) -> dict[str, int]:
        return {"card_bytes": self._card.written_bytes}


@attrs.frozen(kw_only=True)
class _OnCard(taktlog.Storage):
    card: Card

    def medium(self, folder: Path) -> taktlog.Medium:
        return self.card.medium(folder)
