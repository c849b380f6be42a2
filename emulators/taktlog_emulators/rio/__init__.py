"""Emulated CNC remote I/O units: a `Unit` is one device, and a `Rack` answers for several."""

from typing import TYPE_CHECKING

import taktlog

__all__ = ["Rack", "Unit"]

if TYPE_CHECKING:
    from taktlog_emulators.rio._rack import Rack
    from taktlog_emulators.rio._unit import Unit
else:
    __getattr__ = taktlog.lazy_names(__name__, {"._rack": "Rack", "._unit": "Unit"})
