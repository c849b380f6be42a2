"""The exporter's side: blocks into a stream, and once more to a collector that asks."""

from typing import TYPE_CHECKING

import trio
from nats.js import api

import taktlog
from taktlog.collector import Origin, machine_name
from taktlog_plugins.nats import _messages
from taktlog_plugins.nats._connection import ClusterError, Connection
from taktlog_plugins.nats._messages import Message
from taktlog_plugins.nats._upload import Upload

if TYPE_CHECKING:
    from taktlog_plugins.nats._plugin import NatsExporter

_NO_STREAM, _NOT_CLUSTERED = 10059, 10074
_COMMIT_SECONDS = 0.9  # a backlog must not cost a sync of the cursor for each block


class Publisher:
    def __init__(self, connection: Connection, settings: "NatsExporter", feed: taktlog.Feed):
        self._connection, self._settings, self._feed = connection, settings, feed
        self._origin = Origin(machine_name(settings.machine), feed.series.name, feed.series.uuid)
        # A series stays in its first stream, since there is no order between two streams.
        self._stream: int = (feed.state or {}).get(
            "stream", _messages.stream_for(self._origin.machine, settings.streams)
        )
        self._name = _messages.stream_name(self._stream)
        acknowledged = feed.index if feed.state else 0
        self._upload = Upload(connection.client, self._stream, self._origin, acknowledged)
        self._news = trio.Event()
        self._max_block_bytes = self._counted_bytes = 0

    async def run(self) -> None:
        try:
            await self._prepare_stream()
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_committing)
                await nursery.start(self._answer_collectors)
                await self._publish_all()
                nursery.cancel_scope.cancel()
        except* ClusterError as group:
            await self._commit()
            raise ClusterError(f"stream {self._name}: {group.exceptions[0]}") from None
        await self._commit()

    async def _prepare_stream(self) -> None:
        connection, context = self._connection, self._feed.context
        try:
            info = await connection.call(connection.jetstream.stream_info, self._name)
        except ClusterError as error:
            if error.code != _NO_STREAM:
                raise
            info = await self._create_stream()
        config, wanted = info.config, self._settings.replicas or 1
        weak = (
            f"stream {self._name} was created with {config.num_replicas} replicas, not {wanted}; "
            f"run: nats stream edit {self._name} --replicas {wanted}"
        )
        context.alarm("replicas", weak if (config.num_replicas or 1) < wanted else None)
        context.report(stream=self._name, server=connection.url)
        limits = [connection.client.max_payload, config.max_msg_size or 0]
        limit = min(limit for limit in limits if limit > 0)
        self._max_block_bytes = max(1, limit - _messages.header_bytes(self._origin))

    async def _create_stream(self) -> api.StreamInfo:
        connection, settings = self._connection, self._settings
        config = api.StreamConfig(
            name=self._name,
            subjects=[_messages.stream_subjects(self._stream)],
            num_replicas=settings.replicas or 3,
            storage=api.StorageType.FILE,
            discard=api.DiscardPolicy.NEW,  # a full stream refuses, and the block waits here
            max_age=settings.max_age_ns / 1e9,
            max_bytes=settings.max_size_bytes,
        )
        try:
            return await connection.call(connection.jetstream.add_stream, config)
        except ClusterError as error:
            if error.code != _NOT_CLUSTERED:
                raise
            if settings.replicas:
                raise ClusterError(
                    "a lone server keeps only one replica; set replicas = 1"
                ) from None
        return await connection.call(connection.jetstream.add_stream, config, num_replicas=1)

    async def _publish_all(self) -> None:
        """All the blocks that wait cross to asyncio together, since crossing is not cheap."""
        if self._feed.index >= self._feed.series.marks().durable:
            self._feed.context.alarm("delivery", None)  # no commit is coming that would clear it
        await self._connection.call(self._upload.open)
        follower = self._feed.blocks()
        while blocks := await follower.take():
            parts = [part for block in blocks for part in await self._split(block)]
            await self._connection.call(self._upload.send, parts)
            self._news.set()

    async def _split(self, block: taktlog.Block) -> list[taktlog.Block]:
        if len(block.data) <= self._max_block_bytes:
            return [block]
        parts = await trio.to_thread.run_sync(block.split, self._max_block_bytes)
        if (largest := max(len(part.data) for part in parts)) > self._max_block_bytes:
            raise ClusterError(
                f"one record takes {taktlog.format_size(largest)}, more than a message may; "
                "raise the servers' max_payload"
            )
        return parts

    async def _commit(self) -> None:
        index, sent_bytes = self._upload.acknowledged, self._upload.sent_bytes
        self._feed.context.count("sent_bytes", sent_bytes - self._counted_bytes)
        self._counted_bytes = sent_bytes
        if index > self._feed.index:
            await self._feed.commit(index, {"stream": self._stream})

    async def _keep_committing(self) -> None:
        while True:
            with trio.move_on_after(_COMMIT_SECONDS):  # a slow link takes long to bring news
                await self._news.wait()
            self._news = trio.Event()
            if self._upload.acknowledged > self._feed.index:
                await self._commit()
                await trio.sleep(_COMMIT_SECONDS)

    async def _answer_collectors(self, task_status: trio.TaskStatus[None]) -> None:
        """A collector asks for records that its store and the stream have both lost."""
        connection, parts = self._connection, list[taktlog.Block]()
        subject = _messages.resend_subject(self._origin)
        requests = await connection.call(
            connection.client.subscribe, subject, pending_msgs_limit=64
        )
        task_status.started()
        while True:
            request = await connection.call(requests.next_msg, None)
            index = _messages.parse_index(request.data.decode(errors="replace"))
            if index is None or not request.reply:
                continue
            if not (parts and parts[0].first_index <= index < parts[-1].end_index):
                block = await trio.to_thread.run_sync(self._read_block, index)
                parts = await self._split(block) if block else []
            data, headers = b"", None
            if part := next((part for part in parts if part.end_index > index), None):
                after = max(index, self._feed.series.marks().first)
                data, headers = part.data, Message(self._origin, part, after).headers()
                self._feed.context.count("resent_bytes", len(data))
            await connection.call(connection.client.publish, request.reply, data, headers=headers)

    def _read_block(self, index: int) -> taktlog.Block | None:
        return next(self._feed.series.blocks(first_index=index), None)
