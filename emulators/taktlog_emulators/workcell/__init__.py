"""An emulated work cell on BITBUS: a conveyor with pallets, two work stations and a robot."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from taktlog_emulators.workcell._plant import WorkCell as WorkCell
else:
    __all__ = ["WorkCell"]

    def __getattr__(name):
        if name != "WorkCell":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from taktlog_emulators.workcell._plant import WorkCell

        return WorkCell
