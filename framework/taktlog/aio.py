"""A bridge for libraries that need asyncio: they run unchanged on a loop in a thread.

async with taktlog.aio.open_loop() as loop:
    client = await loop.run(library.connect, url)
"""

import asyncio
import collections
import concurrent.futures
import contextlib
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Generic, ParamSpec, TypeVar

import trio

from taktlog._errors import TaktlogError
from taktlog._reporter import logger

__all__ = ["Handover", "Loop", "open_loop"]

P = ParamSpec("P")
T = TypeVar("T")
_CANCEL_AGAIN_SECONDS = 0.1


def _waker(event: trio.Event) -> Callable[..., None]:
    """A function by which any thread sets the event."""
    token = trio.lowlevel.current_trio_token()

    def wake(*_: object) -> None:
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(event.set)

    return wake


class Loop:
    """A running asyncio loop, as `open_loop` gives it."""

    def __init__(self, loop: asyncio.AbstractEventLoop, grace_seconds: float) -> None:
        self._loop, self._grace_seconds = loop, grace_seconds

    async def run(
        self, function: Callable[P, Awaitable[T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """From trio: run an asyncio function, and return its result or raise its exception.

        Cancelling the caller cancels the function, whose cleaning up is awaited for the loop's
        `grace_seconds`. A result that it still returns then is discarded.
        """
        await trio.lowlevel.checkpoint_if_cancelled()
        started: concurrent.futures.Future[asyncio.Task[T]] = concurrent.futures.Future()
        wake = _waker(done := trio.Event())

        async def call() -> T:
            return await function(*args, **kwargs)

        def start() -> None:
            started.set_result(task := self._loop.create_task(call()))
            task.add_done_callback(wake)

        self._loop.call_soon_threadsafe(start)
        try:
            await done.wait()
        except BaseException:
            self._loop.call_soon_threadsafe(lambda: _abandon(started.result(), self._grace_seconds))
            with trio.move_on_after(self._grace_seconds, shield=True):
                await done.wait()
            raise
        if started.result().cancelled():  # asyncio's exception must not travel through trio
            raise TaktlogError(f"{getattr(function, '__name__', function)} was cancelled")
        return started.result().result()


def _abandon(task: "asyncio.Task[Any]", grace_seconds: float) -> None:
    """Cancel a task, and keep at it after the grace: libraries do swallow a cancellation."""
    if task.cancel():
        task.get_loop().call_later(grace_seconds, _abandon, task, _CANCEL_AGAIN_SECONDS)
        task.add_done_callback(lambda _: task.cancelled() or task.exception())


@contextlib.asynccontextmanager
async def open_loop(grace_seconds: float = 2.0) -> AsyncIterator[Loop]:
    """Run an asyncio loop in a thread. At the end of the block, tasks left on it are cancelled."""
    loop = asyncio.new_event_loop()
    stop: asyncio.Future[None] = loop.create_future()
    wake = _waker(ended := trio.Event())

    async def serve() -> None:
        await stop
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            _abandon(task, _CANCEL_AGAIN_SECONDS)

    def work() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(serve())
        finally:
            wake()

    threading.Thread(target=work, name="asyncio", daemon=True).start()
    try:
        yield Loop(loop, grace_seconds)
    finally:
        loop.call_soon_threadsafe(stop.set_result, None)
        with trio.move_on_after(grace_seconds, shield=True):
            await ended.wait()
        if not ended.is_set():
            logger.warning("an asyncio task does not end; it is left behind")


class Handover(Generic[T]):
    """Carries items, in order, from asyncio to one trio task. It holds at most `capacity`.

    The sender chooses the rule for overflow: `put` waits, and `offer` drops the newest item and
    counts it in `dropped`.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._items: list[T] = []
        self._lock = threading.Lock()
        self._wake_taker: Callable[[], None] | None = None
        self._putters: collections.deque[asyncio.Future[None]] = collections.deque()
        self.dropped = 0

    def _add(self, item: T) -> bool:
        if len(self._items) >= self._capacity:
            return False
        self._items.append(item)
        if self._wake_taker:
            self._wake_taker()
            self._wake_taker = None
        return True

    def offer(self, item: T) -> bool:
        """From any thread: add an item without waiting, and say whether there was room."""
        with self._lock:
            added = self._add(item)
            self.dropped += not added
        return added

    async def put(self, item: T) -> None:
        """From asyncio: add an item, waiting for room. If cancelled, it has not been added."""
        while True:
            with self._lock:
                if self._add(item):
                    return
                self._putters.append(room := asyncio.get_running_loop().create_future())
            await room

    def take_nowait(self) -> list[T]:
        """All the items that wait, perhaps none."""
        with self._lock:
            items, self._items = self._items, []
            while self._putters:
                room = self._putters.popleft()
                with contextlib.suppress(RuntimeError):  # its loop has closed
                    room.get_loop().call_soon_threadsafe(_release, room)
        return items

    async def take(self) -> list[T]:
        """From trio: all the items that wait, at least one. If cancelled, it has taken none."""
        arrived = trio.Event()
        with self._lock:
            if self._items:
                arrived.set()
            else:
                self._wake_taker = _waker(arrived)
        await arrived.wait()
        return self.take_nowait()


def _release(room: "asyncio.Future[None]") -> None:
    if not room.done():
        room.set_result(None)
