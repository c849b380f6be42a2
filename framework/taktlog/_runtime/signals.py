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


class Signals:
    """Passes each signal to a function, also one that came before there was any."""

    def __init__(self) -> None:
        self._stop: Callable[[], None] | None = None
        self._pending = False

    def attach(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        if self._pending:
            stop()

    async def listen(self, task_status: trio.TaskStatus[None]) -> None:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            numbers.append(signal.SIGHUP)
        with trio.open_signal_receiver(*numbers) as received:
            task_status.started()
            async for _ in received:
                self._pending = True
                if self._stop:
                    self._stop()


@contextlib.asynccontextmanager
async def stop_on_signals() -> AsyncIterator[Signals]:
    signals = Signals()
    with unwrapped():
        async with trio.open_nursery() as nursery:
            if threading.current_thread() is threading.main_thread():
                await nursery.start(signals.listen)
            yield signals
            nursery.cancel_scope.cancel()


def run_until_stopped(function: Callable[[], Awaitable[object]]) -> None:
    """Run an async function under trio; Ctrl-C or SIGTERM cancels it. For commands that serve."""

    async def main() -> None:
        async with stop_on_signals() as signals:
            with trio.CancelScope() as scope:
                signals.attach(scope.cancel)
                await function()

    trio.run(main)
