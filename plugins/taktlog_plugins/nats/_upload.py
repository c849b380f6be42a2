"""Blocks into a stream, one after another. All of this runs on asyncio."""

import asyncio
import collections
import json
from collections.abc import Iterable

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import NoRespondersError
from nats.js.errors import APIError

import taktlog
from taktlog.collector import Origin
from taktlog_plugins.nats import _messages
from taktlog_plugins.nats._connection import REQUEST_SECONDS, ClusterError

_UPLOAD_SECONDS = 30


class Upload:
    """Publishes a block only once the one before is acknowledged.

    A window of blocks would let one overtake another that a dying leader had swallowed. This way
    a stream holds each series in order, whatever is retried. Each answer sends the next block,
    which takes half the turns of the loop that nats-py's `jetstream.publish` does.
    """

    def __init__(self, client: Client, stream: int, origin: Origin, acknowledged: int) -> None:
        self._client, self._origin = client, origin
        self._name = _messages.stream_name(stream)
        self._subject = _messages.block_subject(stream, origin)
        self._inbox = client.new_inbox()
        self._waiting: collections.deque[taktlog.Block] = collections.deque()
        self._awaited: str | None = None  # the subject of the answer that is due
        self._done: asyncio.Future[None]
        self.acknowledged, self.sent_bytes = acknowledged, 0

    async def open(self) -> None:
        await self._client.subscribe(f"{self._inbox}.*", cb=self._on_answer)

    async def send(self, blocks: Iterable[taktlog.Block]) -> None:
        """A slow link gets long to carry a block, a silent leader only a moment to answer."""
        self._waiting = collections.deque(blocks)
        self._done = done = asyncio.get_running_loop().create_future()
        try:
            await self._send_next()
            before = self.acknowledged
            while not (await asyncio.wait([done], timeout=1))[0]:
                if self.acknowledged == before:
                    await self._client.flush(_UPLOAD_SECONDS)  # now the server has it
                    await asyncio.wait([done], timeout=REQUEST_SECONDS)
                    if not done.done() and self.acknowledged == before:
                        raise TimeoutError
                before = self.acknowledged
            done.result()
        finally:
            self._awaited = None
            if not done.cancel():
                done.exception()  # else asyncio logs one that a cancellation has overtaken

    async def _send_next(self) -> None:
        while self._waiting and self._waiting[0].end_index <= self.acknowledged:
            self._waiting.popleft()
        if not self._waiting:
            self._done.set_result(None)
            return
        block = self._waiting[0]
        headers = _messages.Message(self._origin, block, self.acknowledged).headers()
        self._awaited = f"{self._inbox}.{block.end_index}"
        await self._client.publish(self._subject, block.data, self._awaited, headers)

    async def _on_answer(self, answer: Msg) -> None:
        if answer.subject != self._awaited:
            return
        self._awaited, block = None, self._waiting[0]
        try:
            self._require_stored(answer)
            self.acknowledged, self.sent_bytes = block.end_index, self.sent_bytes + len(block.data)
            await self._send_next()
        except Exception as error:
            if not self._done.done():
                self._done.set_exception(error)

    def _require_stored(self, answer: Msg) -> None:
        if not answer.data:
            raise NoRespondersError
        fields = json.loads(answer.data) if answer.data.startswith(b"{") else {}
        if "error" in fields:
            raise APIError.from_error(fields["error"])
        if fields.get("stream") != self._name:
            raise ClusterError(f"something else answers on its subject {self._subject}")
        if not fields.get("seq"):
            raise ClusterError("it has seen the block's id, but has not stored the block")
