from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Literal

import attrs

import taktlog
from taktlog.hdlc import Framing


@attrs.frozen(kw_only=True)
class SyncLink(taktlog.Transport):
    """A synchronous HDLC line, through Linux's N_HDLC. Untried on hardware.

    `device` is a SyncLink adapter. With `clock = "recovered"` the line is self-clocked NRZI; with
    "pair" it is NRZ, and a second pair carries the clock. Set `echo` if the adapter hears its own
    frames. `capture` names a pcap file for the frames.
    """

    device: Path
    bit_rate: int = 375_000
    clock: Literal["recovered", "pair"] = "recovered"

    def __attrs_post_init__(self) -> None:
        if not 1 <= self.bit_rate <= 10_000_000:
            raise taktlog.SettingError("must be from 1 to 10000000", "bit_rate")

    def open(self, framing: Framing, listening: bool) -> AbstractAsyncContextManager[taktlog.Link]:
        from taktlog_plugins.synclink._link import open_link

        return open_link(self, framing)


@taktlog.hookimpl
def taktlog_transports() -> dict[str, type]:
    return {"synclink": SyncLink}
