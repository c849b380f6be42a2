"""The sending end of the block protocol."""

import trio

import taktlog
from taktlog.collector import Origin
from taktlog_plugins.socket import _wire
from taktlog_plugins.socket._channel import HEARTBEAT_SECONDS, Channel, race
from taktlog_plugins.socket._wire import Kind


async def send_blocks(
    stream: trio.abc.Stream, feed: taktlog.Feed, machine: str, token: str | None
) -> None:
    """Send what the collector lacks, until it has acknowledged the end of the feed."""
    channel = Channel(stream)
    hello = _wire.Hello(Origin(machine, feed.series.name, feed.series.uuid), token)
    await channel.send(_wire.OPENING + hello.encode())
    sender = _Sender(channel, feed, await _receive_ack(channel))
    feed.context.alarm("delivery", None)
    await race(sender.send, sender.listen, sender.commit, sender.ping)


async def _receive_ack(channel: Channel) -> int:
    kind, size = await channel.receive_header(Kind.ACK, Kind.REFUSAL)
    payload = await channel.receive(size)
    if kind is Kind.REFUSAL:
        raise taktlog.TaktlogError(f"the collector refuses: {payload.decode(errors='replace')!r}")
    return _wire.parse_ack(payload)


class _Sender:
    """Blocks go out without waiting for their ACKs; TCP keeps them in order."""

    def __init__(self, channel: Channel, feed: taktlog.Feed, collected: int) -> None:
        self._channel, self._feed = channel, feed
        # The collector's index counts, not the cursor: it may have lost its store, or be another.
        marks = feed.series.marks()
        self._start = max(collected, min(feed.index, marks.first))
        self._sent = self._acknowledged = min(self._start, marks.durable)
        self._ended = False
        self._news = trio.Event()
        if collected > marks.durable:
            feed.context.alarm(
                "ahead",
                f"the collector has this series up to index {collected}, but it ended at "
                f"{marks.durable} here, so the records between are not sent; after restoring a "
                "store from a backup, record into a new series",
            )

    async def send(self) -> None:
        async for block in self._feed.blocks(self._start):
            self._sent = block.end_index
            await self._channel.send(_wire.frame(Kind.BLOCK, block.data))
            self._feed.context.count("sent_bytes", len(block.data))
        self._ended = True
        self._news.set()
        await trio.sleep_forever()

    async def listen(self) -> None:
        while True:
            index = min(await _receive_ack(self._channel), self._sent)
            if index > self._acknowledged:
                self._acknowledged = index
                self._news.set()

    async def commit(self) -> None:
        """Ends when all is delivered. ACKs that come during one commit share the next."""
        while True:
            self._news = trio.Event()
            if self._feed.index != self._acknowledged:
                await self._feed.commit(self._acknowledged)
            elif self._ended and self._acknowledged >= self._sent:
                return
            else:
                await self._news.wait()

    async def ping(self) -> None:
        while True:
            await trio.sleep(HEARTBEAT_SECONDS)
            await self._channel.send(_wire.frame(Kind.PING))
