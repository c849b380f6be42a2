from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Literal

import attrs

import taktlog
from taktlog.hdlc import Framing


@attrs.frozen(kw_only=True)
class Serial(taktlog.Transport):
    """Asynchronous RS-485, with HDLC byte stuffing.

    It suits gateways and home-built nodes; units on a synchronous line need `synclink`. With
    `rs485` the kernel raises RTS while it sends. Set `echo` if the adapter hears its own frames.
    `capture` names a pcap file for the frames.
    """

    device: Path
    bit_rate: int = 115_200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    rs485: bool = False

    def __attrs_post_init__(self) -> None:
        if not 50 <= self.bit_rate <= 50_000_000:
            raise taktlog.SettingError("must be from 50 to 50000000", "bit_rate")

    def open(self, framing: Framing, listening: bool) -> AbstractAsyncContextManager[taktlog.Link]:
        from taktlog_plugins.serial._link import open_link

        return open_link(self, framing)


@taktlog.hookimpl
def taktlog_transports() -> dict[str, type]:
    return {"serial": Serial}
