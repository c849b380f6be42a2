"""For testing plugins, programs and deployments. The fixtures are in `taktlog.testing.fixtures`.

Each `check_...` is the conformance suite of one extension point. It raises AssertionError with
the rule that a component breaks.
"""

from taktlog.testing._control import check_cycle, check_queue
from taktlog.testing._exporter import check_exporter, feed_of
from taktlog.testing._port import MemoryPort
from taktlog.testing._program import simulate
from taktlog.testing._storage import check_storage
from taktlog.testing._transport import check_transport
from taktlog.testing._waiting import wait_until

__all__ = [
    "MemoryPort",
    "check_cycle",
    "check_exporter",
    "check_queue",
    "check_storage",
    "check_transport",
    "feed_of",
    "simulate",
    "wait_until",
]
