"""The collector's listening sockets."""

import contextlib
import ipaddress
import socket
from collections.abc import AsyncIterator

import trio

import taktlog


def format_address(address: tuple[str, int]) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextlib.asynccontextmanager
async def open_listeners(
    address: str, only_loopback: bool
) -> AsyncIterator[list[trio.SocketListener]]:
    host, port = taktlog.parse_address(address)
    try:
        found = await trio.socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        if only_loopback and not all(ipaddress.ip_address(e[4][0]).is_loopback for e in found):
            raise taktlog.SettingError(
                f"other hosts can reach {address}, so it needs TLS (--cert and --key) and a token "
                "(--token-file); on a network that you trust, --insecure does without",
                "listen",
            )
        listeners = await trio.open_tcp_listeners(port, host=host)
    except socket.gaierror as error:
        raise taktlog.SettingError(
            f'cannot look up "{host}" ({error.strerror})', "listen"
        ) from None
    except OSError as error:
        raise taktlog.TaktlogError(
            f"cannot listen on {address} ({error.strerror}); choose another address"
        ) from None
    try:
        yield listeners
    finally:
        for listener in listeners:
            listener.socket.close()
