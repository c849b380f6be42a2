"""A collector's folder: one store for each machine."""

import collections
import contextlib
import os
import resource
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Self, TypeVar
from uuid import UUID

import attrs
import trio

from taktlog._collector.contacts import Contact
from taktlog._collector.copy import Copy
from taktlog._collector.origin import Origin
from taktlog._collector.receiver import Gap
from taktlog._errors import DamageError, InputError, TaktlogError
from taktlog._reporter import Reporter
from taktlog._runtime.signals import unwrapped
from taktlog._store.block import Block
from taktlog._store.medium import Medium, Storage

T = TypeVar("T")
_THREADS = 4  # each may hold one decoded block
_IDLE_SECONDS = 600
_CONTACT_SECONDS = 4
_FILES_PER_SERIES = 6  # its writer's, its sender's connection, and some to spare


@attrs.define
class _Slot:
    copy: Copy
    lock: trio.Lock = attrs.Factory(trio.Lock)
    users: int = 0
    used_at: float = 0


class Folder(Reporter):
    """Keeps each machine's series in the store `path/<machine>`. Any task may call any method.

    Use it as `async with Folder(path).open() as folder`. `max_size_bytes` and `max_age_ns` limit
    each series. If the medium fails, methods raise TaktlogError and can be called again.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        max_size_bytes: int | None = None,
        max_age_ns: int | None = None,
    ) -> None:
        super().__init__()
        self.path = Path(path)
        self._storage = Storage(
            path=self.path, max_size_bytes=max_size_bytes, max_age_ns=max_age_ns
        )
        self._slots = collections.OrderedDict[tuple[str, UUID], _Slot]()  # longest unused first
        self._max_slots = resource.getrlimit(resource.RLIMIT_NOFILE)[0] // _FILES_PER_SERIES
        self._threads = trio.CapacityLimiter(_THREADS)
        self._contacts: dict[str, Contact] = {}

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        """Create the folder if needed. At the end of the block, its series are closed."""
        try:
            Medium(self.path.absolute()).create_folder()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be a folder ({error.strerror})") from None
        if not os.access(self.path, os.W_OK | os.X_OK):
            raise InputError(f"{self.path}: cannot write there; check its permissions")
        try:
            with unwrapped():
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._keep_house)
                    yield self
                    nursery.cancel_scope.cancel()
        finally:
            with trio.CancelScope(shield=True):
                await self._write_contacts()
                await self._close_unused(0)

    async def next_index(self, origin: Origin) -> int:
        """The index after the last durable record of the series; 0 if it is not here."""
        return await self._use(origin, Copy.next_index)

    async def append(self, origin: Origin, block: Block, after: int) -> int:
        """Store a block durably, but for records that are here already. Returns how many were new.

        A series only grows at its end, so a block that jumped the queue would turn those before
        it into repeats. `after` prevents that: it is the end of the sender's previous block, and
        Gap is raised if the copy has not got so far. A block that is unsound raises DamageError.
        """
        new = await self._use(origin, lambda copy: copy.append(block, after))
        self.alarm(f"store {origin}", None)
        self.count("records", new)
        self.count("repeated_records", len(block) - new)
        self.count("received_bytes", len(block.data))
        return new

    def note_contact(self, machine: str, via: str, peer: str, time_ns: int | None = None) -> None:
        """Say that a machine was heard (default: now). Its `contact.json` follows in seconds."""
        contact = Contact(machine, time_ns or time.time_ns(), peer, via)
        if contact.time_ns >= self._contacts.get(machine, contact).time_ns:
            self._contacts[machine] = contact

    async def _use(self, origin: Origin, action: Callable[[Copy], T]) -> T:
        key = origin.machine, origin.uuid
        if key not in self._slots:
            await self._close_unused(self._max_slots - 1)
            storage = attrs.evolve(self._storage, path=self.path / origin.machine)
            self._slots.setdefault(key, _Slot(Copy(storage, origin)))
        self._slots.move_to_end(key)
        self._slots[key].used_at = trio.current_time()
        try:
            return await self._run(self._slots[key], action)
        except (Gap, DamageError):
            raise
        except (OSError, TaktlogError) as error:
            text = f"cannot store {origin}: {getattr(error, 'strerror', None) or error}"
            self.alarm(f"store {origin}", text)
            raise TaktlogError(text) from None

    async def _run(self, slot: _Slot, action: Callable[[Copy], T]) -> T:
        slot.users += 1
        try:
            async with slot.lock:
                return await trio.to_thread.run_sync(action, slot.copy, limiter=self._threads)
        finally:
            slot.users -= 1

    async def _close_unused(self, keep: int) -> None:
        """Close series, the longest unused first, until only `keep` are open."""
        while len(self._slots) > keep:
            key = next((key for key, slot in self._slots.items() if not slot.users), None)
            if key is None:
                return
            slot = self._slots[key]
            await self._run(slot, Copy.close)
            if not slot.users:  # else it was wanted again meanwhile, and opens again by itself
                del self._slots[key]

    async def _keep_house(self) -> None:
        while True:
            await trio.sleep(_CONTACT_SECONDS)
            await self._write_contacts()
            recent = trio.current_time() - _IDLE_SECONDS
            await self._close_unused(sum(slot.used_at > recent for slot in self._slots.values()))

    async def _write_contacts(self) -> None:
        contacts, self._contacts = self._contacts, {}

        def write() -> None:
            for contact in contacts.values():
                contact.write(self.path)

        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(write)
