"""An emulated SINUMERIK control: an OPC UA server on a five-axis mill that cuts an S-shaped piece.

async with sinumerik.serve("127.0.0.1:0") as control:
    async with control.fault("bad", "/Channel/Spindle/actSpeed[u1,1]"):
        ...  # clients of control.url get bad quality for that item
"""

from typing import TYPE_CHECKING

__all__ = ["Emulator", "serve"]

if TYPE_CHECKING:
    from taktlog_emulators.sinumerik._emulator import Emulator, serve
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from taktlog_emulators.sinumerik import _emulator  # slow: it imports asyncua

        return getattr(_emulator, name)
