from contextlib import AbstractAsyncContextManager

import attrs

import taktlog
from taktlog.hdlc import Framing


@attrs.frozen(kw_only=True)
class Udp(taktlog.Transport):
    """Carries each frame, with flags and check sequence, in a datagram.

    A master talks to `address` (HOST:PORT) and hears nobody else. A device listens there, and
    answers whoever spoke last. `capture` names a pcap file for the frames.
    """

    address: str

    def __attrs_post_init__(self) -> None:
        try:
            host = taktlog.parse_address(self.address)[0]
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "address") from None
        try:
            host.encode("idna")
        except UnicodeError:
            raise taktlog.SettingError(f'"{host}" is not a host name', "address") from None

    def check(self, outline: taktlog.Outline) -> None:
        super().check(outline)
        if taktlog.parse_address(self.address)[1] == 0:
            raise taktlog.SettingError("name the port that the other end listens on", "address")

    def open(self, framing: Framing, listening: bool) -> AbstractAsyncContextManager[taktlog.Link]:
        from taktlog_plugins.udp._link import open_link

        return open_link(self.address, listening)


@taktlog.hookimpl
def taktlog_transports() -> dict[str, type]:
    return {"udp": Udp}
