"""An emulated work cell on BITBUS: a conveyor with pallets, two work stations and a robot."""

from typing import TYPE_CHECKING

import taktlog

__all__ = ["WorkCell"]

if TYPE_CHECKING:
    from taktlog_emulators.workcell._plant import WorkCell
else:
    __getattr__ = taktlog.lazy_names(__name__, {"._plant": "WorkCell"})
