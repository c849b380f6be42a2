"""Listening, and running the application on Hypercorn's trio worker."""

import contextlib
import errno
import logging
import socket
import ssl
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import hypercorn.config
import hypercorn.trio
import trio

import taktlog
from taktlog.pages import Site
from taktlog_plugins.web._app import build_app
from taktlog_plugins.web._guard import Guard
from taktlog_plugins.web._stores import Stores

if TYPE_CHECKING:
    from taktlog_plugins.web._plugin import Web

_MAX_HEAD_BYTES = 65_536
# Hypercorn shields its sends, so a client that stops reading would hold up a stop for ever.
_STALLED_MS = 10_000
_EVERYWHERE = ("0.0.0.0", "::")


class _Config(hypercorn.config.Config):
    """Hands Hypercorn a socket and a TLS context that are known to work."""

    errorlog = logging.getLogger("hypercorn.error")
    alpn_protocols = ["http/1.1"]  # noqa: RUF012
    graceful_timeout = 0.5
    h11_max_incomplete_size = _MAX_HEAD_BYTES
    include_server_header = False
    keep_alive_timeout = 30

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._listener, self._tls = listener, tls

    def create_ssl_context(self) -> ssl.SSLContext | None:
        return self._tls

    def create_sockets(self) -> hypercorn.config.Sockets:
        mine = [self._listener]
        return hypercorn.config.Sockets(mine if self._tls else [], [] if self._tls else mine, [])


def _listen(address: str) -> socket.socket:
    host, port = taktlog.parse_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise taktlog.TaktlogError(
                f"cannot listen on {address}: it is in use; choose another port, or 0 for any"
            ) from None
        raise taktlog.InputError(
            f"cannot listen on {address}; give an address of this machine, and a port above 1023"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
    return listener


async def serve(
    settings: "Web",
    stores: Stores,
    plugins: taktlog.Plugins,
    listening: Callable[[str], None],
    context: taktlog.Context | None = None,
) -> None:
    """Serve until cancelled, or until the deployment of `context` stops."""
    token, tls = settings.read_token(), settings.server_tls()
    site = Site(stores=stores, outline=context.outline if context else None, file=settings.edit)
    app = build_app(site, stores, plugins)
    host = taktlog.parse_address(settings.listen)[0]
    names = [*settings.allow_hosts, host]
    if not settings.on_loopback:
        names += [socket.gethostname(), f"{socket.gethostname()}.local"]
    with contextlib.closing(_listen(settings.listen)) as listener:
        port = listener.getsockname()[1]
        guarded: Any = Guard(app, names, token, f"taktlog-{port}")
        shown = socket.gethostname() if host in _EVERYWHERE else host
        shown = f"[{shown}]" if ":" in shown else shown
        listening(f"{'https' if tls else 'http'}://{shown}:{port}/")
        until = context.stopping.wait if context else trio.sleep_forever
        await hypercorn.trio.serve(guarded, _Config(listener, tls), shutdown_trigger=until)
