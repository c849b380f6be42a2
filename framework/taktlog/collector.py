"""For plugins that carry blocks from machines to a collector's folder of stores."""

from typing import TYPE_CHECKING

import taktlog
from taktlog._collector.origin import Origin, check_series_name, machine_name
from taktlog._collector.receiver import Gap, Receiver
from taktlog._collector.security import Security

__all__ = ["Folder", "Gap", "Origin", "Receiver", "Security", "check_series_name", "machine_name"]

if TYPE_CHECKING:
    from taktlog._collector.folder import Folder
else:  # a plugin's settings import this module, and the control process must stay without trio
    __getattr__ = taktlog.lazy_names(__name__, {"taktlog._collector.folder": "Folder"})
