"""A stream as both ends of the protocol use it."""

from collections.abc import Callable, Coroutine
from typing import Any

import trio

import taktlog
from taktlog_plugins.socket import _wire

HEARTBEAT_SECONDS = 2
SILENCE_SECONDS = 10
_RECEIVE_BYTES = 2**18


class Hangup(taktlog.TaktlogError):
    """The peer closed the connection or fell silent."""


class Channel:
    """One task may receive while any number send."""

    def __init__(self, stream: trio.abc.Stream) -> None:
        self.stream = stream
        self._sending = trio.StrictFIFOLock()

    async def send(self, data: bytes) -> None:
        async with self._sending:
            await self.stream.send_all(data)

    async def receive(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        parts = []
        while size:
            with trio.move_on_after(SILENCE_SECONDS) as silence:
                part = await self.stream.receive_some(min(size, _RECEIVE_BYTES))
            if silence.cancelled_caught:
                raise Hangup(f"nothing came for {SILENCE_SECONDS} s")
            if not part:
                raise Hangup("the connection was closed")
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    async def receive_header(self, *expected: _wire.Kind) -> tuple[_wire.Kind, int]:
        return _wire.parse_header(await self.receive(_wire.HEADER.size), expected)


async def race(*functions: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run all until the first ends. Its exception, if any, comes out as itself."""

    async def run(function: Callable[[], Coroutine[Any, Any, None]]) -> None:
        await function()
        nursery.cancel_scope.cancel()

    try:
        async with trio.open_nursery() as nursery:
            for function in functions:
                nursery.start_soon(run, function)
    except ExceptionGroup as group:
        # A broken pipe in one task is usually the echo of a reason that another has read.
        error = min(group.exceptions, key=lambda e: isinstance(e, trio.BrokenResourceError))
        raise error from error.__cause__
