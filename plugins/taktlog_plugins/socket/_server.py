"""The collector's door: who gets in, and how the others are turned away."""

import contextlib
import hmac
import logging
import socket
import ssl
import sys

import trio

import taktlog
from taktlog.collector import Folder, Origin
from taktlog_plugins.socket import _wire
from taktlog_plugins.socket._channel import Channel, Hangup
from taktlog_plugins.socket._connecting import explain
from taktlog_plugins.socket._listening import format_address
from taktlog_plugins.socket._session import Session
from taktlog_plugins.socket._wire import Kind, ProtocolError

logger = logging.getLogger(__name__)

HELLO_SECONDS = 5
MAX_STRANGERS = 256  # connections that have not yet said who they are
MAX_SENDERS = 2048
_BLOCKS_IN_MEMORY = 4
_LINGER_SECONDS = 1
_LOG_LINES_A_MINUTE = 20
_TLS_HANDSHAKE = b"\x16"


class Server:
    def __init__(self, folder: Folder, tls: ssl.SSLContext | None, token: str | None) -> None:
        self._folder, self._tls, self._token = folder, tls, token
        self._strangers: dict[trio.CancelScope, None] = {}
        self._senders = 0
        self._memory = trio.CapacityLimiter(_BLOCKS_IN_MEMORY)
        self._logged: set[str] = set()
        self._logged_since = trio.current_time()

    async def serve(self, listeners: list[trio.SocketListener]) -> None:
        addresses = [format_address(listener.socket.getsockname()) for listener in listeners]
        self._folder.report(address=addresses[0])
        print(f"listening on {', '.join(addresses)}", file=sys.stderr, flush=True)
        await trio.serve_listeners(self._handle, listeners)

    async def _handle(self, stream: trio.SocketStream) -> None:
        try:
            peer = stream.socket.getpeername()
        except OSError:
            return
        channel = Channel(stream)
        try:
            origin = await self._admit(channel, stream)
            self._senders += 1
            try:
                session = Session(channel, self._folder, origin, format_address(peer), self._memory)
                await session.run()
            finally:
                self._senders -= 1
        except Hangup:
            pass
        except (trio.BrokenResourceError, OSError) as error:
            if isinstance(error.__cause__, ssl.SSLError):
                self._note_refusal(peer[0], explain(error))
        except Exception as error:  # whatever one connection causes, the others go on
            reason = str(error) if isinstance(error, taktlog.TaktlogError) else repr(error)
            self._note_refusal(peer[0], reason)
            await _refuse(channel, reason)

    async def _admit(self, channel: Channel, stream: trio.SocketStream) -> Origin:
        # The oldest stranger makes room, so that idle connections cannot keep a sender out.
        if len(self._strangers) >= MAX_STRANGERS:
            oldest = next(iter(self._strangers))
            oldest.cancel()
            del self._strangers[oldest]
        with trio.move_on_after(HELLO_SECONDS) as scope:
            self._strangers[scope] = None
            try:
                return await self._greet(channel, stream)
            finally:
                self._strangers.pop(scope, None)
        raise ProtocolError("no HELLO came in time")

    async def _greet(self, channel: Channel, stream: trio.SocketStream) -> Origin:
        first = await stream.socket.recv(1, socket.MSG_PEEK)
        if first and bool(self._tls) != (first == _TLS_HANDSHAKE):
            raise ProtocolError(
                "this collector needs TLS; set `ca` or `tls`"
                if self._tls
                else "the sender uses TLS, but the collector has no --cert"
            )
        if first and self._tls:
            channel.stream = trio.SSLStream(
                stream, self._tls, server_side=True, https_compatible=True
            )
        _wire.check_opening(await channel.receive(len(_wire.OPENING)))
        _, size = await channel.receive_header(Kind.HELLO)
        hello = _wire.Hello.parse(await channel.receive(size))
        given = (hello.token or "").encode()
        if self._token and not hmac.compare_digest(given, self._token.encode()):
            raise ProtocolError("the token is wrong" if given else "this collector needs a token")
        if self._senders >= MAX_SENDERS:
            raise ProtocolError(f"{MAX_SENDERS} series are connected already; add a collector")
        return hello.origin

    def _note_refusal(self, host: str, reason: str) -> None:
        self._folder.count("refused_connections")
        if trio.current_time() - self._logged_since > 60:
            self._logged, self._logged_since = set(), trio.current_time()
        line = f"refused {host}: {reason:.400}"
        if line not in self._logged and len(self._logged) < _LOG_LINES_A_MINUTE:
            self._logged.add(line)
            logger.warning("%s", line if line.isprintable() else repr(line))


async def _refuse(channel: Channel, reason: str) -> None:
    stream = channel.stream
    with trio.move_on_after(_LINGER_SECONDS), contextlib.suppress(trio.BrokenResourceError):
        await stream.send_all(_wire.refusal(reason))
        if isinstance(stream, trio.SocketStream):
            await stream.send_eof()
        # Closing with input unread resets the connection, which can take the reason with it.
        async for _ in stream:
            pass
