"""A serial port as a link. pyserial sets the port up, and trio waits on it."""

import collections
import contextlib
import errno
import os
import termios
from collections.abc import AsyncIterator

import serial
import serial.rs485
import trio

import taktlog
from taktlog.hdlc import Framing
from taktlog_plugins.serial._plugin import Serial
from taktlog_plugins.serial._stuffing import Unstuffer, stuff

_READ_BYTES = 65_536
_STUCK_SECONDS = 5
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class _SerialLink:
    def __init__(self, descriptor: int, settings: Serial, framing: Framing) -> None:
        self.address = str(settings.device)
        self._descriptor, self._framing = descriptor, framing
        bits = 1 + 8 + (settings.parity != "none") + settings.stop_bits
        self._byte_seconds = bits / settings.bit_rate
        self._unstuffer = Unstuffer(framing)
        self._arrived: collections.deque[bytes] = collections.deque()

    async def send(self, frame: bytes) -> None:
        unsent = stuff(frame, self._framing)
        # A write only fills the kernel's buffer. Callers time replies from the end of the frame.
        out_at = trio.current_time() + len(unsent) * self._byte_seconds
        while unsent:
            with trio.move_on_after(_STUCK_SECONDS) as waiting:
                await trio.lowlevel.wait_writable(self._descriptor)
            if waiting.cancelled_caught:
                raise OSError(errno.ETIMEDOUT, "the port takes no more data", self.address)
            with contextlib.suppress(BlockingIOError):
                unsent = unsent[os.write(self._descriptor, unsent) :]
        await trio.sleep_until(out_at)

    async def receive(self) -> bytes:
        await trio.lowlevel.checkpoint()
        while (frame := self.poll()) is None:
            await trio.lowlevel.wait_readable(self._descriptor)
        return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        if not self._arrived:
            with contextlib.suppress(BlockingIOError):
                if not (data := os.read(self._descriptor, _READ_BYTES)):
                    raise OSError(errno.ENODEV, "the device has gone", self.address)
                self._arrived.extend(self._unstuffer.feed(data))
        return self._arrived.popleft() if self._arrived else None


def _open_port(settings: Serial) -> serial.Serial:
    port = serial.Serial(
        baudrate=settings.bit_rate,
        parity=_PARITIES[settings.parity],
        stopbits=settings.stop_bits,
        exclusive=True,
        inter_byte_timeout=0,  # so that an empty read means a hang-up and nothing else
    )
    port.port = str(settings.device)
    port.rs485_mode = serial.rs485.RS485Settings() if settings.rs485 else None
    port.rts = not settings.rs485  # raised, it would hold the line's driver on
    try:
        port.open()
    except (OSError, ValueError, termios.error) as error:
        number = getattr(error, "errno", None) or errno.EINVAL
        raise OSError(number, _explain(error), port.port) from None
    return port


def _explain(error: Exception) -> str:
    if isinstance(error, OSError):
        if error.errno == errno.EAGAIN:
            return "another program has it open"
        return os.strerror(error.errno) if error.errno else "not a serial port; check `device`"
    if "RS485" in str(error):
        return "its driver has no RS-485 mode; remove `rs485` if the adapter switches by itself"
    return "the port refuses this `bit_rate`, `parity` or `stop_bits`; choose another"


@contextlib.asynccontextmanager
async def open_link(settings: Serial, framing: Framing) -> AsyncIterator[taktlog.Link]:
    with _open_port(settings) as port:
        try:
            yield _SerialLink(port.fileno(), settings, framing)
        finally:
            trio.lowlevel.notify_closing(port.fileno())
