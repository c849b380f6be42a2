"""A collector's durable consumer on one stream."""

import contextlib
import fcntl
import hashlib
import json
import secrets
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path
from typing import Self

import trio
from nats.aio.msg import Msg
from nats.js import api

import taktlog
from taktlog import aio
from taktlog_plugins.nats._connection import REQUEST_SECONDS, ClusterError, Connection

NO_STREAM, _NO_CONSUMER = 10059, 10014
_CLAIM_VERSION = 1
_PULL_MESSAGES = 256
_PULL_BYTES = 4 * 2**20
_PULL_SECONDS = 2
_ACK_WAIT_SECONDS = 20
_UNUSED_SECONDS = 30 * 86_400  # then the cluster forgets a collector that has gone


@contextlib.contextmanager
def claim(folder: Path, stream: str, subjects: Sequence[str]) -> Iterator[str]:
    """The name of the consumer that reads these subjects into this folder, and a lock on it.

    The name lies in the folder, so a new or emptied folder gets the stream from its start.
    """
    selection = hashlib.sha256(" ".join(subjects).encode()).hexdigest()[:8]
    path = folder / ".nats" / f"{stream}-{selection}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise taktlog.TaktlogError(f"another collector reads it into {folder}") from None
        file.seek(0)
        if (name := _parse_claim(file.read(4096))) is None:
            name = f"taktlog-{secrets.token_hex(8)}"
            file.truncate(0)
            file.write(json.dumps({"version": _CLAIM_VERSION, "consumer": name}).encode() + b"\n")
            file.flush()
        yield name


def _parse_claim(data: bytes) -> str | None:
    """None for a file that is new or unreadable; a new consumer costs only repeats."""
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
        fields = json.loads(data)
        if fields["version"] == _CLAIM_VERSION and fields["consumer"].replace("-", "").isalnum():
            return str(fields["consumer"])
    return None


class Consumer:
    """nats-py's `fetch` has no limit in bytes, and mistakes some foreign messages for statuses."""

    def __init__(
        self, connection: Connection, stream: str, name: str, subjects: Sequence[str]
    ) -> None:
        self._connection, self._stream, self._name = connection, stream, name
        self._subjects = subjects
        self._inbox = connection.client.new_inbox()
        self._arrivals = aio.Handover[Msg](2 * _PULL_MESSAGES)
        self._awaited = 0

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        connection = self._connection
        await self._prepare()
        inbox = await connection.call(
            connection.client.subscribe, self._inbox, cb=self._arrivals.put
        )
        try:
            yield self
        finally:
            with contextlib.suppress(ClusterError):
                await connection.call(inbox.unsubscribe)

    async def _prepare(self) -> None:
        """Create the consumer, or rewind it to the first message that is not acknowledged.

        Otherwise those that a killed collector held would come long after the ones behind them.
        """
        connection, jetstream = self._connection, self._connection.jetstream
        start = 1
        try:
            info = await connection.call(jetstream.consumer_info, self._stream, self._name)
        except ClusterError as error:
            if error.code != _NO_CONSUMER:
                raise
        else:
            if not info.num_ack_pending:
                return
            start = max(info.ack_floor.stream_seq + 1 if info.ack_floor else 1, start)
            start = max(info.config.opt_start_seq or 1, start)
            await connection.call(jetstream.delete_consumer, self._stream, self._name)
        config = api.ConsumerConfig(
            durable_name=self._name,
            deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=start,
            ack_policy=api.AckPolicy.EXPLICIT,
            ack_wait=_ACK_WAIT_SECONDS,
            max_ack_pending=100_000,
            filter_subjects=list(self._subjects) or None,
            inactive_threshold=_UNUSED_SECONDS,
        )
        await connection.call(jetstream.add_consumer, self._stream, config)

    async def pull(self) -> list[Msg]:
        """The next messages, perhaps none. Raises ClusterError if the consumer falls silent."""
        if self._awaited <= 0:
            await self._request()
        with trio.move_on_after(_PULL_SECONDS + REQUEST_SECONDS):
            return [message for message in await self._arrivals.take() if self._count(message)]
        raise ClusterError("its consumer does not answer")

    async def _request(self) -> None:
        client = self._connection.client
        request = {
            "batch": _PULL_MESSAGES,
            "max_bytes": max(_PULL_BYTES, 2 * client.max_payload),
            "expires": _PULL_SECONDS * 10**9,
        }
        subject = f"$JS.API.CONSUMER.MSG.NEXT.{self._stream}.{self._name}"
        await self._connection.call(
            client.publish, subject, json.dumps(request).encode(), self._inbox
        )
        self._awaited = _PULL_MESSAGES

    def _count(self, message: Msg) -> bool:
        """Keep track of the open request. False for a status, which has nothing to acknowledge."""
        if message.reply:
            self._awaited -= 1
            return True
        headers = message.headers or {}
        status, text = headers.get("Status"), headers.get("Description", "it has no leader")
        if text == "Batch Completed":
            return False
        if status not in ("404", "408") and "MaxBytes" not in text:
            raise ClusterError(f"its consumer stopped ({text})")
        self._awaited = 0
        return False
