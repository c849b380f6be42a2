"""Text for a listener that knows nothing of taktlog, and so acknowledges nothing."""

import fcntl
import os
import socket
import struct
import termios

import trio

import taktlog
from taktlog import formats
from taktlog_plugins.socket._channel import Hangup, race

_CHUNK_VALUES = 2**17
_CLOSE_SECONDS = 1


async def send_text(stream: trio.abc.Stream, feed: taktlog.Feed, format_name: str) -> None:
    async def discard_input() -> None:
        # The end of input means nothing: some listeners close that direction at once.
        async for _ in stream:
            pass
        await trio.sleep_forever()

    await race(lambda: _send(stream, feed, formats.find(format_name)), discard_input)
    with trio.move_on_after(_CLOSE_SECONDS):
        if isinstance(stream, trio.SSLStream):
            await stream.unwrap()


async def _send(stream: trio.abc.Stream, feed: taktlog.Feed, form: formats.Format) -> None:
    if feed.index >= feed.series.marks().durable:
        feed.context.alarm("delivery", None)  # no commit is coming that would clear it
    schema = None
    async for batch in feed.batches():
        if batch.schema != schema:
            schema, encoder = batch.schema, form.encoder(batch.schema)
            await stream.send_all(encoder.begin())
        step = max(1, _CHUNK_VALUES // sum((v.count or 1 for v in batch.schema.variables), 4))
        for start in range(0, len(batch), step):
            part = batch.take(slice(start, start + step))
            await stream.send_all(await trio.to_thread.run_sync(encoder.encode, part))
            await _wait_until_received(stream)
            await feed.commit(part.end_index)


async def _wait_until_received(stream: trio.abc.Stream) -> None:
    """Wait for the peer's TCP to acknowledge all. A send succeeds even if the peer has gone."""
    tcp = stream.transport_stream if isinstance(stream, trio.SSLStream) else stream
    assert isinstance(tcp, trio.SocketStream)
    pause = 0.001
    while struct.unpack("i", fcntl.ioctl(tcp.socket.fileno(), termios.TIOCOUTQ, bytes(4)))[0]:
        if number := tcp.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise Hangup(os.strerror(number))
        await trio.sleep(pause := min(2 * pause, 0.1))
