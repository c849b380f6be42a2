"""The collector's side: stay connected, and keep a reader on every stream."""

import json
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import trio

import taktlog
from taktlog.collector import Folder
from taktlog_plugins.nats import _messages
from taktlog_plugins.nats._access import Server, parse_servers
from taktlog_plugins.nats._connection import REQUEST_SECONDS, ClusterError, Connection, connect
from taktlog_plugins.nats._consumer import NO_STREAM, Consumer, claim
from taktlog_plugins.nats._intake import Intake

if TYPE_CHECKING:
    from taktlog_plugins.nats._plugin import NatsReceiver

_RETRY_SECONDS = 1
_DISCOVERY_SECONDS = 1


async def collect(settings: "NatsReceiver", options: Mapping[str, Any], folder: Folder) -> None:
    servers, learned = parse_servers(settings.servers, "nats"), set[Server]()
    while True:
        try:
            async with connect(servers, learned, options, "collector") as connection:
                print(f"collecting from {connection.url}", file=sys.stderr, flush=True)
                folder.report(server=connection.url)
                await _Streams(connection, settings, folder).follow()
        except ClusterError as error:
            folder.alarm("cluster", str(error))
        await trio.sleep(_RETRY_SECONDS)


class _Streams:
    def __init__(self, connection: Connection, settings: "NatsReceiver", folder: Folder) -> None:
        self._connection, self._settings, self._folder = connection, settings, folder
        self._reading: set[int] = set()

    async def follow(self) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                for stream in await self._list() - self._reading:
                    self._reading.add(stream)
                    nursery.start_soon(self._keep_reading, stream)
                await trio.sleep(_DISCOVERY_SECONDS)

    async def _list(self) -> set[int]:
        connection = self._connection
        query = json.dumps({"subject": _messages.ALL_SUBJECTS}).encode()
        try:
            reply = await connection.call(
                connection.client.request, "$JS.API.STREAM.NAMES", query, REQUEST_SECONDS
            )
            answer = json.loads(reply.data)
            if "error" in answer:
                raise ClusterError(answer["error"].get("description", "JetStream refuses"))
        except ClusterError as error:
            self._folder.alarm("cluster", f"cannot list the streams: {error}")
            return set()
        self._folder.alarm("cluster", None)
        numbers = map(_messages.stream_number, answer["streams"] or ())
        return {n for n in numbers if n is not None and self._settings.reads(n)}

    async def _keep_reading(self, stream: int) -> None:
        """Until the stream is deleted."""
        name = _messages.stream_name(stream)
        while True:
            try:
                await self._read(stream)
            except (taktlog.TaktlogError, OSError) as error:
                if isinstance(error, ClusterError) and error.code == NO_STREAM:
                    break
                self._folder.alarm(name, f"stream {name}: {error}")
            await trio.sleep(_RETRY_SECONDS)
        self._folder.alarm(name, None)
        self._reading.remove(stream)

    async def _read(self, stream: int) -> None:
        connection, folder, name = self._connection, self._folder, _messages.stream_name(stream)
        machines = sorted(set(self._settings.machines or ()))
        subjects = [_messages.stream_subjects(stream, machine) for machine in machines]
        intake = Intake(connection, folder, name)
        with claim(folder.path, name, subjects) as durable:
            async with Consumer(connection, name, durable, subjects).open() as consumer:
                folder.alarm(name, None)
                while True:
                    await intake.take(await consumer.pull())
