"""asyncio's time-out and task group, made safe to wrap round asyncua's calls.

Under Python 3.11, a call that is cancelled just as its answer comes may swallow the cancellation,
or raise a subclass of CancelledError that a time-out or a task group does not know for its own.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator


@contextlib.contextmanager
def plain_cancellation() -> Iterator[None]:
    """If the task is cancelled in the block, the block ends with a plain CancelledError."""
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


@contextlib.asynccontextmanager
async def time_limit(seconds: float) -> AsyncIterator[None]:
    async with asyncio.timeout(seconds):
        with plain_cancellation():
            yield


@contextlib.asynccontextmanager
async def task_group() -> AsyncIterator[asyncio.TaskGroup]:
    async with asyncio.TaskGroup() as tasks:
        with plain_cancellation():
            yield tasks
