"""For plugins that carry blocks from machines to a collector's folder of stores."""

import importlib
from typing import TYPE_CHECKING

from taktlog._collector.origin import Origin, check_series_name, machine_name
from taktlog._collector.receiver import Gap, Receiver
from taktlog._collector.security import Security

__all__ = ["Folder", "Gap", "Origin", "Receiver", "Security", "check_series_name", "machine_name"]

if TYPE_CHECKING:
    from taktlog._collector.folder import Folder
else:

    def __getattr__(name):
        # A plugin's settings import this module, and the control process must stay without trio.
        if name != "Folder":
            raise AttributeError(f"module 'taktlog.collector' has no attribute {name!r}")
        return importlib.import_module("taktlog._collector.folder").Folder
