"""The exporter's connection, and its failures in plain words."""

import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator

import trio

import taktlog

_CONNECT_SECONDS = 10


def explain(error: BaseException) -> str:
    """The cause at the root of a network error."""
    while True:
        if isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        elif error.__cause__:
            error = error.__cause__
        else:
            break
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the peer's TLS certificate is not trusted ({error.verify_message}); check `ca`"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or "closed early").lower().replace("_", " ")
        return f"TLS failed ({reason}); check that both ends use it, and their certificates"
    if isinstance(error, OSError) and error.errno:
        return str(error.strerror) if error.errno < 0 else os.strerror(error.errno)
    return str(error) or "the connection broke"


@contextlib.asynccontextmanager
async def connect(address: str, tls: ssl.SSLContext | None) -> AsyncIterator[trio.abc.Stream]:
    """A stream. Any failure of it, also within the block, becomes a TaktlogError."""
    host, port = taktlog.parse_address(address)
    stream: trio.abc.Stream | None = None
    try:
        with trio.move_on_after(_CONNECT_SECONDS) as waiting:
            try:
                stream = await trio.open_tcp_stream(host, port)
            except OSError as error:
                raise taktlog.TaktlogError(
                    f"cannot connect ({explain(error)}); the records wait in the store"
                ) from None
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
            if tls:
                stream = trio.SSLStream(stream, tls, server_hostname=host, https_compatible=True)
                await stream.do_handshake()
        if stream is None or waiting.cancelled_caught:
            raise taktlog.TaktlogError(f"no answer in {_CONNECT_SECONDS} s")
        yield stream
    except (trio.BrokenResourceError, taktlog.TaktlogError) as error:
        raise taktlog.TaktlogError(f"{address}: {explain(error)}") from None
    finally:
        if stream:
            await trio.aclose_forcefully(stream)
