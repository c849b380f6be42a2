"""Both roles of the link layer, free of I/O: frame bodies in, frame bodies out.

Assumed: each direction has at most one unacknowledged I frame. A repeated I frame keeps its
number, and that is why a retry never runs an order twice.
"""

import collections
import enum
from collections.abc import Callable

from taktlog_plugins.bitbus._frames import (
    DISC,
    FRMR,
    INFO,
    MODULUS,
    RNR,
    RR,
    SNRM,
    UA,
    Kind,
    decode,
    encode,
)


class Event(enum.Enum):
    IGNORED = "not an answer to the last frame; go on listening"
    PROGRESS = "send the next frame"
    RETRY = "send the frame again"
    LOST = "the link is down, and its order is given up"


IGNORED, PROGRESS, RETRY, LOST = Event


class Primary:
    """The master's end of the link to one node.

    Send `frame()`, give `receive` what arrives, and call `time_out` if all of it was IGNORED.
    An order is on its way from `submit` until `order` is None. Messages from the node appear in
    `inbox`, and any later frame acknowledges them.
    """

    def __init__(self, address: int, retries: int) -> None:
        self.address, self.retries = address, retries
        self.inbox: list[bytes] = []
        self.disconnect()

    def disconnect(self) -> None:
        """Give up the order, and set the link up anew before the next."""
        self.order: bytes | None = None
        self.connected = self.owes_acknowledgement = self.rejected = False
        self._setup = DISC
        self._vs = self._vr = self._failures = 0
        self._busy = self._polled = self._confused = False

    def submit(self, order: bytes) -> None:
        assert self.connected and self.order is None
        self.order = order

    def frame(self) -> bytes:
        if not self.connected:
            return encode(self.address, self._setup)
        self._polled = self.order is None or self._busy
        if self.order is None or self._busy:
            return encode(self.address, RR, self._vr)
        return encode(self.address, INFO, self._vr, self._vs, self.order)

    def receive(self, body: bytes) -> Event:
        if (control := decode(body)) is None or body[0] != self.address:
            return IGNORED
        kind, nr, ns = control
        if not self.connected:
            return self._set_up(kind)
        if kind is FRMR:
            self.disconnect()
            self.rejected = True
            return LOST
        if kind is not INFO and kind is not RR and kind is not RNR:
            return IGNORED
        ahead = (nr - self._vs) % MODULUS
        behind = (self._vr - ns) % MODULUS if kind is INFO else 0
        if behind or ahead > (self.order is not None):
            # One step behind is the second answer to a frame that was sent twice.
            self._confused |= behind > 1 or ahead not in (0, 1, MODULUS - 1)
            return IGNORED
        if kind is RR and not ahead and not self._polled:
            return IGNORED  # an answer to the I frame would acknowledge it
        if ahead:
            self._vs, self.order = nr, None
        self._busy = kind is RNR and self.order is not None
        self._failures, self._confused = 0, False
        self.owes_acknowledgement = kind is INFO
        if kind is INFO:
            self._vr = (ns + 1) % MODULUS
            self.inbox.append(body[2:])
        return PROGRESS

    def _set_up(self, kind: Kind) -> Event:
        if kind is UA:
            self.connected, self._setup, self._failures = self._setup is SNRM, SNRM, 0
            self.rejected = False
            return PROGRESS
        if kind is FRMR and self._setup is DISC:
            # A connected node may reject the first DISC, so this one costs no retry.
            rejected, self.rejected = self.rejected, True
            return self.time_out() if rejected else RETRY
        return IGNORED

    def time_out(self) -> Event:
        self._failures += 1
        if self._failures > self.retries or self._confused:
            self.disconnect()
            return LOST
        return RETRY


class Secondary:
    """A node's end. It speaks only when spoken to.

    `accept(order)` runs once for each order, or returns False if the node has no room for it.
    Replies are put into `outbox`, during that call or later.
    """

    def __init__(self, address: int, accept: Callable[[bytes], bool]) -> None:
        self.address, self._accept = address, accept
        self.outbox: collections.deque[bytes] = collections.deque()
        self.session = 0  # changes whenever replies that are still due lose their reader
        self.disconnect()

    def disconnect(self) -> None:
        self.connected = self._received = False
        self._vs = self._vr = 0
        self._unacknowledged: bytes | None = None
        self.outbox.clear()
        self.session += 1

    def receive(self, body: bytes) -> bytes | None:
        """The answer to a frame whose check sequence was right; None if it is for another node."""
        if len(body) < 2 or body[0] != self.address:
            return None
        kind, nr, ns = decode(body) or (FRMR, 0, 0)
        if kind is DISC or kind is SNRM:
            self.disconnect()
            self.connected = kind is SNRM
            return encode(self.address, UA)
        repeated = self._received and (ns + 1) % MODULUS == self._vr
        in_order = kind is RR or kind is RNR or (kind is INFO and (ns == self._vr or repeated))
        if not (self.connected and in_order and self._acknowledge(nr)):
            # Assumed: anything impossible, and any poll while disconnected, ends like this.
            self.disconnect()
            return encode(self.address, FRMR)
        ready = True
        if kind is INFO and not repeated and (ready := self._accept(body[2:])):
            self._vr, self._received = (ns + 1) % MODULUS, True
        if kind is RNR or not ready:
            return encode(self.address, RR if ready else RNR, self._vr)
        if self._unacknowledged is None:
            if not self.outbox:
                return encode(self.address, RR, self._vr)
            self._unacknowledged = self.outbox.popleft()
        return encode(self.address, INFO, self._vr, self._vs, self._unacknowledged)

    @property
    def replies(self) -> int:
        """How many the master has yet to acknowledge."""
        return len(self.outbox) + (self._unacknowledged is not None)

    def _acknowledge(self, nr: int) -> bool:
        if self._unacknowledged is not None and nr == (self._vs + 1) % MODULUS:
            self._vs, self._unacknowledged = nr, None
        return nr == self._vs
