"""From a stream's messages to the collector's stores, in order whatever order they come in."""

import base64
import collections
import contextlib
import json
import logging
import os

import trio
from nats.aio.msg import Msg

import taktlog
from taktlog.collector import Folder, Gap, Origin
from taktlog_plugins.nats import _messages
from taktlog_plugins.nats._connection import ClusterError, Connection
from taktlog_plugins.nats._messages import Message

logger = logging.getLogger(__name__)

MAX_SET_ASIDE = 256
_SET_ASIDE_VERSION = 1
_NO_MESSAGE = 10037
_RETRY_SECONDS = 2
_RESEND_SECONDS = 10
RECONNECT_SECONDS = 3  # a machine that is between two connections is back by then


class Intake:
    def __init__(self, connection: Connection, folder: Folder, stream: str) -> None:
        self._connection, self._folder, self._stream = connection, folder, stream
        # For each subject, the last message that brought new records: its number and end index.
        self._stored: dict[str, tuple[int, int]] = {}

    async def take(self, deliveries: list[Msg]) -> None:
        by_series = collections.defaultdict(list)
        for delivery in deliveries:
            by_series[delivery.subject].append(delivery)
        try:
            async with trio.open_nursery() as nursery:
                for series in by_series.values():
                    nursery.start_soon(self._take_series, series)
        except* ClusterError as group:
            raise group.exceptions[0] from None

    async def _take_series(self, deliveries: list[Msg]) -> None:
        done = 0
        for delivery in deliveries:
            try:
                await self._store(delivery)
            except taktlog.DamageError as error:
                self._folder.count("messages_set_aside")
                await trio.to_thread.run_sync(self._set_aside, delivery, str(error))
            except ClusterError:
                raise
            except taktlog.TaktlogError:
                break  # the folder has raised an alarm; other machines' stores may be well
            done += 1
        await self._connection.call(_answer, deliveries[:done], deliveries[done:])

    async def _store(self, delivery: Msg) -> None:
        subject, metadata = delivery.subject, delivery.metadata
        message = await trio.to_thread.run_sync(
            Message.parse, subject, delivery.headers, delivery.data
        )
        # The first block of a feed, such as a capture's, knows of none before it; the stream may.
        block, sequence = message.block, metadata.sequence.stream
        try:
            new = await self._folder.append(
                message.origin, block, message.after or block.first_index
            )
        except Gap as gap:
            await trio.to_thread.run_sync(block.decode)  # a damaged block must not open a gap
            await self._replay(subject, gap.next_index, sequence)
            new = await self._append_in_order(message)
        if new:
            self._stored[subject] = sequence, block.end_index
        time_ns = round(metadata.timestamp.timestamp() * 1e6) * 1000
        self._folder.note_contact(message.origin.machine, "nats", self._stream, time_ns)

    async def _replay(self, subject: str, next_index: int, before: int) -> None:
        """Store what the stream holds of a series ahead of the message numbered `before`."""
        connection = self._connection
        sequence, end_index = self._stored.get(subject, (0, 0))
        if end_index > next_index:  # the copy was removed
            sequence = 0
        while True:
            try:
                found = await connection.call(
                    connection.jetstream.get_msg, self._stream, sequence + 1, subject, next=True
                )
            except ClusterError as error:
                if error.code == _NO_MESSAGE:
                    return
                raise
            if (sequence := found.seq or before) >= before:
                return
            with contextlib.suppress(taktlog.DamageError):  # its delivery sets it aside
                headers = {name: str(value) for name, value in (found.headers or {}).items()}
                message = Message.parse(subject, headers, found.data or b"")
                if await self._append_in_order(message):
                    self._stored[subject] = sequence, message.block.end_index

    async def _append_in_order(self, message: Message) -> int:
        """Append a message that the stream has nothing ahead of; the machine may still have."""
        while (index := await self._folder.next_index(message.origin)) < message.after:
            earlier = await self._ask_machine(message.origin, index)
            if earlier is None or earlier.block.first_index >= message.after:
                break
            await self._append_over_gap(earlier, index)
        return await self._append_over_gap(message, index)

    async def _append_over_gap(self, message: Message, index: int) -> int:
        new = await self._folder.append(message.origin, message.block, min(index, message.after))
        if message.after > index:
            self._folder.count("missing_records", message.after - index)
            logger.warning(
                "records %d to %d of %s are missing: neither stream nor machine supplies them",
                *(index, message.after - 1, message.origin),
            )
        return new

    async def _ask_machine(self, origin: Origin, index: int) -> Message | None:
        """Its first block with records from `index` on. None if it is off, or has none."""
        connection, subject = self._connection, _messages.resend_subject(origin)
        deadline = trio.current_time() + RECONNECT_SECONDS
        while True:
            try:
                reply = await connection.call(
                    connection.client.request, subject, b"%d" % index, _RESEND_SECONDS
                )
                break
            except ClusterError:
                await connection.call(connection.client.flush)  # raises if the fault is here
                if trio.current_time() >= deadline:
                    return None
                await trio.sleep(0.2)
        try:
            message = Message.parse(_messages.block_subject(0, origin), reply.headers, reply.data)
            await trio.to_thread.run_sync(message.block.decode)
        except taktlog.DamageError:
            return None
        return message if message.block.end_index > index else None

    def _set_aside(self, delivery: Msg, reason: str) -> None:
        """Keep a copy for the operator while there is room. The stream holds it in any case."""
        sequence, folder = delivery.metadata.sequence.stream, self._folder.path / ".set-aside"
        record = {
            "version": _SET_ASIDE_VERSION,
            "reason": reason,
            "subject": delivery.subject,
            "headers": delivery.headers,
            "data": base64.b64encode(delivery.data).decode(),
        }
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
            if len(os.listdir(folder)) < MAX_SET_ASIDE:
                path = folder / f"{self._stream}-{sequence}.json"
                path.write_text(json.dumps(record) + "\n")
                logger.warning("a message is set aside as %s: %s", path, reason)


async def _answer(stored: list[Msg], postponed: list[Msg]) -> None:
    for delivery in stored:
        await delivery.ack()
    for delivery in postponed:
        await delivery.nak(_RETRY_SECONDS)
