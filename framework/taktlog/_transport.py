"""The transport extension point."""

from contextlib import AbstractAsyncContextManager
from typing import ClassVar, Protocol

from taktlog._component import Component


class Link(Protocol):
    """An open transport. One task may send while another receives."""

    async def send(self, frame: bytes) -> None:
        """Send one frame. As on a bus, it may get lost unnoticed. Raises OSError if broken."""

    async def receive(self) -> bytes:
        """The next frame, not yet checked. Cancelling loses none. Raises OSError if broken."""


class Transport(Component):
    """Carries frames to and from a bus.

    A frame is what stands on the line before zero insertion: flags, body, check sequence, flags.
    """

    __slots__ = ()
    point: ClassVar[str] = "transport"

    def connect(self) -> AbstractAsyncContextManager[Link]:
        """Open the master's end."""
        raise NotImplementedError

    def listen(self) -> AbstractAsyncContextManager[Link]:
        """Open a device's end. On a line where all ends are alike, it is the same."""
        return self.connect()
