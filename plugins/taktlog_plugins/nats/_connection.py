"""A nats-py connection as trio code uses it. It never reconnects: its user starts afresh."""

import asyncio
import contextlib
import logging
import random
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar
from urllib.parse import urlsplit

import nats.errors
import nats.js.errors
import trio
from nats.aio.client import Client

import taktlog
from taktlog import aio
from taktlog_plugins.nats._access import Server

P = ParamSpec("P")
T = TypeVar("T")
REQUEST_SECONDS = 3
_CONNECT_SECONDS = 3
_PING_SECONDS = 10
_CLOSE_SECONDS = 1


class ClusterError(taktlog.TaktlogError):
    """A request failed. `code` is JetStream's number for the error, if it gave one."""

    def __init__(self, text: str, code: int | None = None) -> None:
        super().__init__(text)
        self.code = code


def explain(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, nats.js.errors.APIError):
        text = error.description or "JetStream does not answer; check that the server has it on"
        full = re.search("maximum (bytes|messages)|insufficient|resource limits", text)
        return f"it is full ({text}); raise its limit or free some room" if full else text
    if isinstance(error, nats.errors.NoRespondersError | nats.js.errors.NoStreamResponseError):
        return "the stream has no leader, or JetStream is off"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message}); check `ca`"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    text = str(error).removeprefix("nats: ").strip("'") or type(error).__name__
    return f"{text}; check the credentials" if "authoriz" in text.lower() else text


def _worth_logging(record: logging.LogRecord) -> bool:
    """Python 3.11 warns about its own streams whenever one that was upgraded to TLS closes."""
    return "eof_received" not in str(record.msg)


class _Client(Client):
    async def _process_msg(
        self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes
    ) -> None:
        """One foreign message that is not UTF-8 would end nats-py's reader, at every delivery."""
        subject = subject.decode(errors="replace").encode()
        if headers and not headers.startswith(b"NATS/1.0\r\n"):
            headers = (headers.decode(errors="replace").encode() + b"\r\n") * (not reply)
        await super()._process_msg(sid, subject, reply, data, headers)


class Connection:
    def __init__(self, loop: aio.Loop, url: str) -> None:
        self._loop, self.url = loop, url
        self.client = _Client()
        self._closed = aio.Handover[None](1)
        self._last_error: Exception | None = None

    async def call(
        self, function: Callable[P, Awaitable[T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run a function of nats-py. Raises ClusterError."""
        try:
            return await self._loop.run(function, *args, **kwargs)
        except (nats.errors.Error, OSError) as error:
            # A request that is not permitted gets no answer, only a complaint on the side.
            complaint, self._last_error = self._last_error, None
            cause = complaint if complaint and isinstance(error, TimeoutError) else error
            raise ClusterError(explain(cause), getattr(error, "err_code", None)) from None

    async def open(self, options: Mapping[str, Any]) -> None:
        async def on_error(error: Exception) -> None:
            self._last_error = error
            if connecting:
                raise error  # else nats-py tries again, and in the end hides the reason

        async def on_closed() -> None:
            self._closed.offer(None)

        async def connect() -> None:
            await self.client.connect(
                self.url,
                allow_reconnect=False,
                connect_timeout=_CONNECT_SECONDS,
                ping_interval=_PING_SECONDS,
                max_outstanding_pings=3,
                error_cb=on_error,
                closed_cb=on_closed,
                **options,
            )

        connecting = True
        try:
            await self.call(connect)
        except (ValueError, asyncio.LimitOverrunError) as error:
            raise ClusterError(f"it does not speak NATS ({error})") from None
        connecting, self._last_error = False, None
        self.jetstream = self.client.jetstream(timeout=REQUEST_SECONDS)

    async def watch(self) -> None:
        await self._closed.take()
        raise ClusterError("the connection was closed")

    async def close(self) -> None:
        with trio.move_on_after(_CLOSE_SECONDS, shield=True), contextlib.suppress(Exception):
            await self._loop.run(self.client.close)


def _learn(connection: Connection, server: Server, learned: set[Server]) -> None:
    """Remember the cluster's other nodes, so that one URL is enough to outlive its server."""
    scheme = urlsplit(server.url).scheme
    hostname = server.tls_hostname or urlsplit(server.url).hostname
    for url in connection.client.discovered_servers:
        learned.add(Server(f"{scheme}://{url.netloc}", server.login, hostname))


@contextlib.asynccontextmanager
async def connect(
    servers: Sequence[Server], learned: set[Server], options: Mapping[str, Any], name: str
) -> AsyncIterator[Connection]:
    """Connect to any of the servers. Losing it ends the block with a ClusterError."""
    given = {server.url for server in servers}
    candidates = random.sample(servers, len(servers)) + [s for s in learned if s.url not in given]
    failures = {}
    logging.getLogger("asyncio").addFilter(_worth_logging)
    async with aio.open_loop() as loop:
        for server in candidates:
            connection = Connection(loop, server.url)
            own = {"name": f"taktlog {name}", "tls_hostname": server.tls_hostname, **server.login}
            try:
                await connection.open({**own, **options})
                break
            except BaseException as error:
                await connection.close()
                if not isinstance(error, ClusterError):
                    raise
                failures[server.url] = str(error)
        else:
            reasons = "; ".join(f"{url}: {reason}" for url, reason in sorted(failures.items())[:5])
            raise ClusterError(f"cannot connect to NATS ({reasons})")
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(connection.watch)
                _learn(connection, server, learned)
                yield connection
                nursery.cancel_scope.cancel()
        except* taktlog.TaktlogError as group:
            reason = explain(group)
            if connection.client.is_closed:
                reason = f"lost {server.url} ({explain(connection.client.last_error or group)})"
            raise ClusterError(reason) from None
        finally:
            _learn(connection, server, learned)
            await connection.close()
