"""What keeps the orders to one node apart."""

import math

import trio

from taktlog_plugins.bitbus._frames import MODULUS
from taktlog_plugins.bitbus._link import Primary


class Station(Primary):
    """A link, with the master's timing around it."""

    def __init__(self, address: int, retries: int) -> None:
        super().__init__(address, retries)
        self.turn = trio.Lock()
        # Changes after an order is given up, so that its late reply fits no other.
        self.source_task = 0
        self.wire_seconds = 0.0
        self._late_until = -math.inf
        self._safe_orders: int | None = None

    def expect_late_frame(self, seconds: float) -> None:
        """A frame that got no answer may yet arrive. If its number fitted, it would run again."""
        now = trio.current_time()
        if not self.connected:
            self._safe_orders = 0  # a late SNRM would make the node take a retry for a new order
        elif now >= self._late_until:
            self._safe_orders = MODULUS - 2
        self._late_until = now + seconds

    def take_number(self) -> bool:
        """Whether the next order can go out without `outwait_late_frames`."""
        if self._safe_orders is None:
            return True
        self._safe_orders -= 1
        return self._safe_orders >= 0

    async def outwait_late_frames(self) -> None:
        """Before sequence numbers are used again: when they wrap, or on a new link."""
        if self._safe_orders is not None:
            await trio.sleep_until(self._late_until)
            self._safe_orders = None
