"""A UDP socket as a link."""

import contextlib
import errno
import select
import socket
import time
from collections.abc import AsyncIterator
from typing import Any

import trio

import taktlog
from taktlog.hdlc import MAX_FRAME_BYTES

_TURN_SECONDS = 0.002
# What the network says of an absent peer or a full queue. A bus would say nothing.
_SILENCE = {
    errno.EAGAIN,
    errno.ENOBUFS,
    errno.ECONNREFUSED,
    errno.EHOSTUNREACH,
    errno.EHOSTDOWN,
    errno.ENETUNREACH,
    errno.ENETDOWN,
}


class _UdpLink:
    def __init__(self, udp: socket.socket, peer: Any) -> None:
        self._socket, self._peer, self._yield_at = udp, peer, 0.0
        self._readable = select.poll()
        self._readable.register(udp, select.POLLIN)
        host, port = (peer or udp.getsockname())[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    async def send(self, frame: bytes) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()
        # The first try may only collect the refusal of an earlier datagram.
        if self._peer and not self._try_send(frame):
            self._try_send(frame)
        # A pass of trio's loop costs as much as the exchange, so other tasks get one now and then.
        if (now := time.monotonic()) >= self._yield_at:
            self._yield_at = now + _TURN_SECONDS
            await trio.lowlevel.cancel_shielded_checkpoint()

    def _try_send(self, frame: bytes) -> bool:
        try:
            self._socket.sendto(frame, self._peer)
        except OSError as error:
            if error.errno not in _SILENCE:
                raise
            return False
        return True

    async def receive(self) -> bytes:
        while True:
            await trio.lowlevel.wait_readable(self._socket)
            if (frame := self.poll()) is not None:
                return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        while self._readable.poll(wait_seconds * 1000):
            wait_seconds = 0
            try:
                frame, self._peer = self._socket.recvfrom(MAX_FRAME_BYTES)
            except OSError as error:
                if error.errno not in _SILENCE:
                    raise
            else:
                return frame
        return None


@contextlib.asynccontextmanager
async def open_link(address: str, listening: bool) -> AsyncIterator[taktlog.Link]:
    with contextlib.ExitStack() as stack:
        try:
            found = await trio.socket.getaddrinfo(
                *taktlog.parse_address(address), type=socket.SOCK_DGRAM
            )
            # IPv4 first, so that both ends take "localhost" for the same thing.
            family, kind, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            udp = stack.enter_context(socket.socket(family, kind))
            udp.setblocking(False)
            (udp.bind if listening else udp.connect)(place)
        except OSError as error:
            raise OSError(error.errno, error.strerror, address) from None
        stack.callback(trio.lowlevel.notify_closing, udp)
        yield _UdpLink(udp, None if listening else place)
