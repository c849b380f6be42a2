"""A SyncLink adapter as a link. Under N_HDLC each read or write is the content of one frame."""

import contextlib
import errno
import os
import struct
import termios
from collections.abc import AsyncIterator, Iterator
from fcntl import ioctl

import trio

import taktlog
from taktlog.hdlc import Framing
from taktlog_plugins.synclink import _kernel as kernel
from taktlog_plugins.synclink._plugin import SyncLink

_READ_BYTES = 65_535  # N_HDLC fails a read that its next frame does not fit into
_ANY_ADDRESS = 0xFF
_STUCK_SECONDS = 5


class _AdapterLink:
    def __init__(self, descriptor: int, address: str, framing: Framing) -> None:
        self._descriptor, self.address, self._framing = descriptor, address, framing

    async def send(self, frame: bytes) -> None:
        with trio.move_on_after(_STUCK_SECONDS):
            while True:
                await trio.lowlevel.wait_writable(self._descriptor)
                with contextlib.suppress(BlockingIOError):
                    os.write(self._descriptor, self._framing.content(frame))
                    return
        raise OSError(errno.ETIMEDOUT, "the adapter takes no more frames", self.address)

    async def receive(self) -> bytes:
        frame = None
        while frame is None:
            await trio.lowlevel.wait_readable(self._descriptor)
            frame = self.poll()
        return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        try:
            content = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return None
        if not content:
            raise OSError(errno.EIO, "the adapter has hung up", self.address)
        return self._framing.enclose(content)


def _fill(params: kernel.Params, settings: SyncLink, framing: Framing) -> None:
    params.mode, params.loopback = kernel.MGSL_MODE_HDLC, 0
    params.clock_speed, params.addr_filter = settings.bit_rate, _ANY_ADDRESS
    # The buses check frames themselves, so that they can count and answer the damaged ones.
    params.crc_type = kernel.HDLC_CRC_NONE
    params.flags = kernel.HDLC_FLAG_TXC_BRG | kernel.HDLC_FLAG_AUTO_RTS
    params.preamble_length = kernel.HDLC_PREAMBLE_LENGTH_16BITS
    if settings.clock == "recovered":
        params.flags |= kernel.HDLC_FLAG_RXC_DPLL | kernel.HDLC_FLAG_DPLL_DIV16
        params.encoding = kernel.HDLC_ENCODING_NRZI_SPACE
        params.preamble = kernel.HDLC_PREAMBLE_PATTERN_ZEROS  # edges for the receivers to lock on
    else:
        params.flags |= kernel.HDLC_FLAG_RXC_RXCPIN
        params.encoding = kernel.HDLC_ENCODING_NRZ
        params.preamble = kernel.HDLC_PREAMBLE_PATTERN_NONE
    if framing.flags > 1:
        params.preamble = kernel.HDLC_PREAMBLE_PATTERN_FLAGS


@contextlib.contextmanager
def _explained(device: str, meaning: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"{meaning} ({error.strerror})", device) from None


def _set_up(descriptor: int, settings: SyncLink, framing: Framing) -> None:
    device, params = str(settings.device), kernel.Params()
    with _explained(device, "not a SyncLink adapter; for an ordinary port use `serial`"):
        ioctl(descriptor, kernel.MGSL_IOCGPARAMS, params)
    with _explained(device, "the kernel lacks N_HDLC; run `modprobe n_hdlc`"):
        ioctl(descriptor, termios.TIOCSETD, struct.pack("i", kernel.N_HDLC))
    _fill(params, settings, framing)
    with _explained(device, "the adapter refuses these settings"):
        # Half duplex: the driver is on only while RTS is, and the adapter raises RTS to send.
        interface = kernel.MGSL_INTERFACE_RS422 | kernel.MGSL_INTERFACE_RTS_EN
        ioctl(descriptor, kernel.MGSL_IOCSIF, interface)
        ioctl(descriptor, kernel.MGSL_IOCSPARAMS, params)
        ioctl(descriptor, kernel.MGSL_IOCSTXIDLE, kernel.HDLC_TXIDLE_FLAGS)
        ioctl(descriptor, termios.TIOCMBIC, struct.pack("i", termios.TIOCM_RTS))
        ioctl(descriptor, kernel.MGSL_IOCRXENABLE, 1)


def _open_device(path: str) -> int:
    return os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)


@contextlib.asynccontextmanager
async def open_link(settings: SyncLink, framing: Framing) -> AsyncIterator[taktlog.Link]:
    descriptor = _open_device(str(settings.device))
    try:
        _set_up(descriptor, settings, framing)
        yield _AdapterLink(descriptor, str(settings.device), framing)
    finally:
        trio.lowlevel.notify_closing(descriptor)
        os.close(descriptor)
