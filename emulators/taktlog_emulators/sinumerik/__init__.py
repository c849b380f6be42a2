"""An emulated SINUMERIK control: an OPC UA server on a five-axis mill that cuts an S-shaped piece.

async with sinumerik.serve("127.0.0.1:0") as control:
    async with control.fault("bad", "/Channel/Spindle/actSpeed[u1,1]"):
        ...  # clients of control.url get bad quality for that item
"""

from typing import TYPE_CHECKING

import taktlog

__all__ = ["Emulator", "serve"]

if TYPE_CHECKING:
    from taktlog_emulators.sinumerik._emulator import Emulator, serve
else:
    __getattr__ = taktlog.lazy_names(__name__, {"._emulator": "Emulator serve"})
