"""Emulated CNC remote I/O units: a `Unit` is one device, and a `Rack` answers for several."""

from typing import TYPE_CHECKING

__all__ = ["Rack", "Unit"]

if TYPE_CHECKING:
    from taktlog_emulators.rio._rack import Rack
    from taktlog_emulators.rio._unit import Unit
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from taktlog_emulators.rio import _rack

        return getattr(_rack, name)
