"""What takes the place of serial cables and SyncLink adapters in tests."""

import contextlib
import os
import socket
import tty

import trio

from taktlog_plugins.synclink import _link as synclink


@contextlib.contextmanager
def pty():
    """The far end's descriptor, and the path of the device."""
    far, near = os.openpty()
    try:
        tty.setraw(near)
        yield far, os.ttyname(near)
    finally:
        os.close(near)
        with contextlib.suppress(OSError):
            os.close(far)


@contextlib.asynccontextmanager
async def serial_cable(echo=False):
    """The paths of two serial devices that are wired together."""

    async def carry(source, targets):
        while True:
            await trio.lowlevel.wait_readable(source)
            data = os.read(source, 4096)
            for target in targets:
                os.write(target, data)

    with pty() as (one, first_path), pty() as (other, second_path):
        async with trio.open_nursery() as nursery:
            nursery.start_soon(carry, one, [one, other] if echo else [other])
            nursery.start_soon(carry, other, [other, one] if echo else [one])
            yield first_path, second_path
            nursery.cancel_scope.cancel()


@contextlib.contextmanager
def synclink_adapters(monkeypatch):
    """Two adapters, /dev/ttySLG0 and 1. Packet sockets keep frames apart, as N_HDLC does.

    Gives the sockets, and a dict that collects the argument of each ioctl.
    """
    requests = {}

    def ioctl(descriptor, request, argument):
        requests[request] = argument

    first, second = socket.socketpair(type=socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
    with first, second:
        ends = first, second
        monkeypatch.setattr(synclink, "ioctl", ioctl)
        monkeypatch.setattr(
            synclink, "_open_device", lambda path: os.dup(ends[int(path[-1])].fileno())
        )
        yield ends, requests
