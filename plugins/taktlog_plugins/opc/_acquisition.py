"""The running source: one session after another, for ever."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import trio

import taktlog
from taktlog import aio
from taktlog.terminal import printable
from taktlog_plugins.opc import _connection
from taktlog_plugins.opc._cancelling import task_group, time_limit
from taktlog_plugins.opc._connection import Connection, explain
from taktlog_plugins.opc._groups import PolledReader
from taktlog_plugins.opc._session import Session, open_session
from taktlog_plugins.opc._subscription import SubscribedReader
from taktlog_plugins.opc._updates import Updates

if TYPE_CHECKING:
    from taktlog_plugins.opc._plugin import Opc

_FIRST_BACKOFF_SECONDS, _MAX_BACKOFF_SECONDS = 0.1, 2.0
_MAX_PROBE_SECONDS = 1.0


async def acquire(source: "Opc", port: taktlog.Port) -> None:
    acquisition = _Acquisition(source, port)
    port.report(connection="connecting")
    grace_seconds = 2.5 * _connection.CLOSE_SECONDS  # to close a session, at a second try
    try:
        async with aio.open_loop(grace_seconds) as loop, trio.open_nursery() as nursery:
            nursery.start_soon(loop.run, acquisition.keep_connected)
            while True:
                for call in await acquisition.calls.take():
                    call()
    finally:
        for call in acquisition.calls.take_nowait():
            call()


class _Acquisition:
    """Its async methods run on asyncio, and reach the port only through `calls`."""

    def __init__(self, source: "Opc", port: taktlog.Port) -> None:
        self._source, self._port, self._groups = source, port, source.plan_groups()
        items = [item for group in self._groups for item in group.items]
        self._updates = Updates(port, items, source.companions(items), source.stale_after_ns)
        self._homes: dict[int, str] = {}
        self._connection = Connection(source)
        self.calls: aio.Handover[Callable[[], object]] = aio.Handover(64)

    async def _post(self, function: Callable[..., object], /, *arguments: Any) -> None:
        await self.calls.put(functools.partial(function, *arguments))

    async def keep_connected(self) -> None:
        backoff = _FIRST_BACKOFF_SECONDS
        try:
            while True:
                started = time.monotonic()
                try:
                    await self._attempt()
                except Exception as error:  # whatever a server sends, the next attempt may work
                    await self._post(self._went_offline, explain(error))
                lasted = time.monotonic() - started
                if lasted > _MAX_BACKOFF_SECONDS:
                    backoff = _FIRST_BACKOFF_SECONDS
                await asyncio.sleep(backoff - lasted)
                backoff = min(2 * backoff, _MAX_BACKOFF_SECONDS)
        finally:
            with contextlib.suppress(Exception):
                async with time_limit(_connection.CLOSE_SECONDS):
                    await self._connection.close_abandoned()

    async def _attempt(self) -> None:
        await self._connection.close_abandoned()
        self._connection = Connection(self._source)
        async with open_session(self._source, self._connection, self._homes) as session:
            readers = [
                (SubscribedReader if group.subscribed else PolledReader)(
                    group, session, self._updates, self._post
                )
                for group in self._groups
                if group.active
            ]
            for reader in readers:  # all the types are known before any value comes
                await reader.search()
            await self._post(self._went_online)
            async with task_group() as tasks:
                for reader in readers:
                    tasks.create_task(reader.run())
                await self._probe(session)

    async def _probe(self, session: Session) -> None:
        """Silence is no fault, since only changes are sent. So ask whether the server lives."""
        while True:
            await session.connection.idle(
                min(self._source.stale_after_ns / 3e9, _MAX_PROBE_SECONDS)
            )
            try:
                await session.read_namespaces()
            except TimeoutError:
                if time.monotonic() - session.published_at > session.connection.timeout:
                    raise
                continue  # it is busy, not gone
            await self._post(self._updates.alive)

    def _went_online(self) -> None:
        self._port.report(connection="online")
        self._port.alarm("connection", None)

    def _went_offline(self, reason: str) -> None:
        if self._port.figures["connection"] == "online":
            self._port.count("outages")
        self._port.report(connection="offline")
        self._port.alarm("connection", printable(f"no data from {self._source.url}: {reason}"))
        self._updates.invalidate()
