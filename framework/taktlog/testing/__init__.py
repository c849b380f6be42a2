"""For testing plugins, programs and deployments."""

from taktlog.testing._port import MemoryPort
from taktlog.testing._waiting import wait_until

__all__ = ["MemoryPort", "wait_until"]
