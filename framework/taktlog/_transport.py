"""The transport extension point."""

import collections
import contextlib
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import ClassVar, Literal, Protocol

import attrs

from taktlog._component import Component, Outline
from taktlog._errors import SettingError
from taktlog._pcap import Capture, check_target
from taktlog._reporter import Reporter
from taktlog.hdlc import SDLC, Framing

_MIN_CAPTURE_BYTES = 10_000
_MAX_ECHOES = 16


class Link(Protocol):
    """An open transport. One task may send while another receives.

    Frames that arrive are not yet checked. Each method raises OSError if the device is gone;
    a peer that is absent is only silent.
    """

    @property
    def address(self) -> str:
        """Where it is, for messages. For a link that listens on port 0, the real port."""

    async def send(self, frame: bytes) -> None:
        """Send one frame. As on a bus, it may get lost unnoticed."""

    async def receive(self) -> bytes:
        """Wait for the next frame. Cancelling loses none."""

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        """The next frame if it has arrived, else None.

        A link may hold the thread for `wait_seconds` for one, and need not. For a caller with a
        process of its own, that gets a prompt reply much sooner than `receive` does.
        """


@attrs.frozen(kw_only=True)
class Transport(Component):
    """Carries frames to and from a bus. A subclass implements `open`.

    `capture` is a pcap file that gets the frames of both directions. At `max_capture` it is
    renamed and begun anew. `capture_format` overrides the bus's usual one. With `echo`, the
    line returns what this end sends, and that copy is dropped.
    """

    capture: Path | None = None
    capture_format: Literal["fcs", "sdlc"] | None = None
    max_capture_bytes: int = 100_000_000
    echo: bool = False
    point: ClassVar[str] = "transport"

    def open(self, framing: Framing, listening: bool) -> AbstractAsyncContextManager[Link]:
        """Open the master's end or, if `listening`, a device's. Raises OSError if it cannot."""
        raise NotImplementedError

    def check(self, outline: Outline) -> None:
        """A source calls this for the transport that it will `connect`."""
        if self.max_capture_bytes < _MIN_CAPTURE_BYTES:
            raise SettingError("must be 10kB or more", "max_capture")
        if self.capture is not None:
            check_target(self.capture)

    def connect(
        self, framing: Framing = SDLC, reporter: Reporter | None = None
    ) -> AbstractAsyncContextManager[Link]:
        """Open the master's end. `reporter` is told of frames that a capture misses."""
        return self._opened(framing, False, reporter)

    def listen(
        self, framing: Framing = SDLC, reporter: Reporter | None = None
    ) -> AbstractAsyncContextManager[Link]:
        """Open a device's end."""
        return self._opened(framing, True, reporter)

    @contextlib.asynccontextmanager
    async def _opened(
        self, framing: Framing, listening: bool, reporter: Reporter | None
    ) -> AsyncIterator[Link]:
        async with self.open(framing, listening) as bare:
            link = _EchoingLink(bare) if self.echo else bare
            if self.capture is None:
                yield link
                return
            if self.capture_format:
                framing = attrs.evolve(framing, capture_format=self.capture_format)
            capture = Capture(self.capture, framing, self.max_capture_bytes, reporter or Reporter())
            with contextlib.closing(capture):
                yield _CapturedLink(link, capture)


class _EchoingLink:
    def __init__(self, link: Link) -> None:
        self._link, self.address = link, link.address
        self._expected: collections.deque[bytes] = collections.deque(maxlen=_MAX_ECHOES)

    def _is_echo(self, frame: bytes) -> bool:
        """Echoes come in order and before any answer, so those that are passed over were lost."""
        while self._expected:
            if self._expected.popleft() == frame:
                return True
        return False

    async def send(self, frame: bytes) -> None:
        self._expected.append(frame)
        await self._link.send(frame)

    async def receive(self) -> bytes:
        while self._is_echo(frame := await self._link.receive()):
            pass
        return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        while (frame := self._link.poll(wait_seconds)) is not None and self._is_echo(frame):
            wait_seconds = 0
        return frame


@attrs.frozen
class _CapturedLink:
    _link: Link
    _capture: Capture

    @property
    def address(self) -> str:
        return self._link.address

    async def send(self, frame: bytes) -> None:
        self._capture.add(frame)
        await self._link.send(frame)

    async def receive(self) -> bytes:
        self._capture.add(frame := await self._link.receive())
        return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        if (frame := self._link.poll(wait_seconds)) is not None:
            self._capture.add(frame)
        return frame
