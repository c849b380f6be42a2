"""Moves one series' records from its intake to the tail and to its storage."""

import math
from typing import Any

import trio

from taktlog._reporter import Reporter
from taktlog._runtime.intake import Intake
from taktlog._store.writer import SeriesWriter

_SHOW_SECONDS = 0.03
_BUSY_SECONDS = 0.002
_RETRY_SECONDS = 0.25
_LAST_TRY_SECONDS = 5
_MAINTAIN_SECONDS = 1
_BATCH_BYTES = 12 * 2**20


class Recording(Reporter):
    """Each series has its own thread for writing, so a stalled medium delays no other."""

    def __init__(self, writer: SeriesWriter, intake: Intake, eager: bool = False) -> None:
        """An `eager` recording polls quickly, for a producer that waits for room."""
        super().__init__()
        self.writer, self._intake, self._eager = writer, intake, eager
        self.first_index = self._visible = writer.next_index
        self.stored = self.discarded = 0
        self._shown = 0
        self._due = math.inf
        self._finishing = trio.Event()
        self._thread = trio.CapacityLimiter(1)
        self._limit = 1

    def finish(self, end_index: int) -> None:
        """Nothing more will come. Indexes before `end_index` that never came were dropped."""
        self._end_index = end_index
        self._finishing.set()

    async def run(self) -> None:
        """Returns when all is stored, or counted in `discarded`."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_showing)
            while not self._finishing.is_set():
                await self._wait_until_due()
                if not await self._store():
                    self._make_room()
                    await trio.sleep(_RETRY_SECONDS)
            deadline = trio.current_time() + _LAST_TRY_SECONDS
            while not await self._store() and trio.current_time() < deadline:
                await trio.sleep(_RETRY_SECONDS)
            nursery.cancel_scope.cancel()
        self._discard(self._intake.available())
        self.writer.skip_to(self._end_index)
        await self._attempt(self.writer.seal)

    def _show(self) -> None:
        if (available := self._intake.available()) > self._shown:
            # Early enough that the oldest record is synced within the interval.
            wait = max(0.85 * self.writer.storage.flush_interval_ns / 1e9 - _SHOW_SECONDS, 0)
            self._due = min(self._due, trio.current_time() + wait)
        while self._shown < available:
            rows = self._intake.peek(self._shown, min(available - self._shown, self._limit))
            self._limit = max(1, _BATCH_BYTES // rows.layout.size)
            self._shown += len(rows)
            self._visible = int(rows.index[-1]) + 1
            try:
                self.writer.show(rows)
            except OSError:
                self.count("not_shown", len(rows))

    async def _keep_showing(self) -> None:
        while True:
            self._show()
            await trio.sleep(_SHOW_SECONDS)

    async def _wait_until_due(self) -> None:
        maintain_at = trio.current_time() + _MAINTAIN_SECONDS
        while not self._finishing.is_set() and self._intake.fill() < 0.5:
            if (left := self._due - trio.current_time()) <= 0:
                return
            if self.writer.storage.max_age_ns and trio.current_time() > maintain_at:
                await self._attempt(self.writer.maintain)
                maintain_at = trio.current_time() + _MAINTAIN_SECONDS
            with trio.move_on_after(min(left, _BUSY_SECONDS if self._eager else _SHOW_SECONDS)):
                await self._finishing.wait()

    async def _attempt(self, function: Any, *arguments: object) -> bool:
        try:
            await trio.to_thread.run_sync(function, *arguments, limiter=self._thread)
        except OSError as error:
            if "medium" not in self.alarms:
                self.alarm(
                    "medium",
                    f'series "{self.writer.name}": cannot write to {self.writer.storage.path} '
                    f"({error.strerror}); writing resumes once the medium works and has room",
                )
            return False
        return True

    async def _store(self) -> bool:
        """Write what is there now. The records stay in the intake until they are durable."""
        self._show()
        left, self._due = self._shown, math.inf
        while left:
            rows = self._intake.peek(0, min(left, self._limit))
            written = await self._attempt(self.writer.append, rows)
            count = int(rows.index.searchsorted(self.writer.next_index))
            self._release(count)
            self.stored += count
            left -= count
            if not written:
                self._due = 0
                return False
            self.alarm("medium", None)
        return True

    def _release(self, count: int) -> None:
        self._intake.release(count)
        self._shown = max(0, self._shown - count)

    def _discard(self, count: int) -> None:
        if count:
            self.writer.skip_to(int(self._intake.peek(count - 1, 1).index[0]) + 1)
            self._release(count)
            self.discarded += count

    def _make_room(self) -> None:
        """While the medium fails, the oldest records give way, so that live views go on."""
        if (fill := self._intake.fill()) > 0.75:
            self._discard(min(self._shown, math.ceil(self._intake.available() * (1 - 0.6 / fill))))

    def status(self) -> dict[str, Any]:
        return {
            "records": self.stored,
            "queue_fill": round(self._intake.fill(), 4),
            "durable": self.writer.durable_index,
            "visible": self._visible,
            "bytes": self.writer.size_bytes,
            "written_bytes": self.writer.written_bytes,
            "max_size_bytes": self.writer.storage.max_size_bytes,
            "volatile": self.writer.storage.volatile,
            "store": str(self.writer.storage.path),
            "counters": self.counters | self.writer.counters,
            "alarms": list(self.alarms.values()),
        }
