"""Which nodes take part in the traffic, and when to look for the others."""

import collections

import trio

from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._records import NodeRecord
from taktlog_plugins.bitbus._routines import has_user_task
from taktlog_plugins.bitbus.errors import BitbusError, Refused

_PAUSE_PER_SEARCH = 9  # so that dead nodes, however many, take a tenth of the time
_MIN_PAUSE_SECONDS = 0.1
_TRIES_AFTER_LOSS = 3


class Presence:
    """`online` has the addresses of the nodes that answer. All begin outside it."""

    def __init__(self, master: Master, nodes: list[NodeRecord]) -> None:
        self.online: set[int] = set()
        self.joined_at: dict[int, float] = {}  # by address
        self._master, self._reporter = master, master.reporter
        self._missing = collections.deque(nodes)
        self._just_lost: set[int] = set()
        self._next_search = -float("inf")
        self._total = self._unseen = len(nodes)

    def lose(self, node: NodeRecord, error: BitbusError, wasted_seconds: float) -> None:
        # A node that joins and fails by turns is held to the same share as a dead one.
        earliest = self.joined_at[node.address] + (1 + _PAUSE_PER_SEARCH) * wasted_seconds
        self._next_search = max(self._next_search, earliest)
        self.online.discard(node.address)
        self._just_lost.add(node.address)
        self._missing.appendleft(node)  # first, since it may only have restarted
        self._reporter.count("nodes_lost")
        self._reporter.alarm(f"node {node.name}", f"{node.name}: {error}")
        self._report()

    async def search(self) -> None:
        """Try each node once at first. Later, try the missing ones in turn, when it is time."""
        for _ in range(len(self._missing)):
            if not self._unseen and trio.current_time() < self._next_search:
                break
            began, node = trio.current_time(), self._missing.popleft()
            self._unseen = max(0, self._unseen - 1)
            # A node that was here a moment ago is worth more than one try.
            tries = _TRIES_AFTER_LOSS if node.address in self._just_lost else 1
            self._just_lost.discard(node.address)
            if await self._join(node, tries):
                continue
            self._missing.append(node)
            pause = _PAUSE_PER_SEARCH * (trio.current_time() - began) / tries
            self._next_search = trio.current_time() + max(pause, _MIN_PAUSE_SECONDS)

    async def _join(self, node: NodeRecord, tries: int) -> bool:
        key, problem = f"node {node.name}", None
        try:
            if not await self._probe(node.address, tries):
                raise BitbusError(node.address, "does not answer; check its power and cable")
            tasks = await self._master.node(node.address).function_ids()
            if node.first_itd is not None and not has_user_task(tasks):
                problem = f"{node.name} runs no task; download its software, and reset the cell"
        except Refused:
            pass  # it is there, and its memory may serve all the same
        except BitbusError as error:
            if key not in self._reporter.alarms:
                self._reporter.alarm(key, f"{node.name}: {error}")
            self._report()
            return False
        self.online.add(node.address)
        self.joined_at[node.address] = trio.current_time()
        self._reporter.alarm(key, None)
        self._reporter.alarm(f"idle {node.name}", problem)
        self._report()
        return True

    async def _probe(self, address: int, tries: int) -> bool:
        for _ in range(tries):
            if await self._master.probe(address):
                return True
        return False

    def _report(self) -> None:
        state = {0: "offline", self._total: "online"}.get(len(self.online), "degraded")
        self._reporter.report(state=state, nodes_online=len(self.online))
