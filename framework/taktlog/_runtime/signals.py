"""Ctrl-C and SIGTERM as an orderly stop."""

import contextlib
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

import trio


@contextlib.contextmanager
def unwrapped() -> Iterator[None]:
    """Let a nursery's only exception out as itself."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__


async def _listen(stop: Callable[[], None], task_status: trio.TaskStatus[None]) -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    with trio.open_signal_receiver(*numbers) as received:
        task_status.started()
        async for _ in received:
            stop()


@contextlib.asynccontextmanager
async def stop_on_signals(stop: Callable[[], None]) -> AsyncIterator[None]:
    with unwrapped():
        async with trio.open_nursery() as nursery:
            if threading.current_thread() is threading.main_thread():
                await nursery.start(_listen, stop)
            yield
            nursery.cancel_scope.cancel()


def run_until_stopped(function: Callable[[], Awaitable[object]]) -> None:
    """Run an async function under trio; Ctrl-C or SIGTERM cancels it. For commands that serve."""

    async def main() -> None:
        scope = trio.CancelScope()
        async with stop_on_signals(scope.cancel):
            with scope:
                await function()

    trio.run(main)
