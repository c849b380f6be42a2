"""Works a cell's traffic list, in timed scans or continuously."""

import collections
from collections.abc import Awaitable, Callable

import trio

from taktlog_plugins.bitbus._bus import Bus
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._timings import Row
from taktlog_plugins.bitbus._traffic import DEFAULT_SCAN_NS, Entry, compile_traffic

_IDLE_SECONDS = 0.01  # after a continuous scan that found nothing to do


class Scanner:
    """Copies each message's source to its sink. It resets no node.

    `scan_ns` is the length of a window; with 0, every scan does all transactions and the next
    follows at once. `timings` has the scans by their number of transactions. The master's
    reporter gets alarms about nodes, and counts `transactions`, `failed_transactions` and
    `missed_periods`.
    """

    def __init__(self, master: Master, cell: Cell, scan_ns: int = DEFAULT_SCAN_NS) -> None:
        self.timings: dict[int, Row] = collections.defaultdict(Row)
        self._master, self._reporter, self._scan_ns = master, master.reporter, scan_ns
        self._bus = Bus(master, cell)
        self._entries = compile_traffic(cell)
        self._due_ns = [0] * len(self._entries)

    async def run(self, after_scan: Callable[[Bus], Awaitable[None]] | None = None) -> None:
        """Until cancelled. `after_scan` may use the bus too, outside the timings."""
        await self._bus.presence.search()
        # Windows and periods count from one origin, so a late scan does not move later ones.
        origin, window_ns = trio.current_time(), 0
        while True:
            done = await self._scan(self._due(window_ns) if self._scan_ns else self._entries)
            if after_scan:
                await after_scan(self._bus)
            if self._scan_ns or not done:
                await self._master.acknowledge()
            await self._bus.presence.search()
            if self._scan_ns:
                elapsed_ns = round((trio.current_time() - origin) * 1e9)
                window_ns = max(window_ns + self._scan_ns, elapsed_ns - elapsed_ns % self._scan_ns)
                await trio.sleep_until(origin + window_ns / 1e9)
            elif not done:
                await trio.sleep(_IDLE_SECONDS)

    def _due(self, window_ns: int) -> list[Entry]:
        due = []
        for position, due_ns in enumerate(self._due_ns):
            if due_ns <= window_ns:
                due.append(entry := self._entries[position])
                period_ns = max(entry.period_ns, self._scan_ns)
                if missed := (window_ns - due_ns) // period_ns:
                    self._reporter.count("missed_periods", missed)
                self._due_ns[position] += (missed + 1) * period_ns
        return due

    async def _scan(self, entries: list[Entry]) -> int:
        began, comms_ns = trio.current_time(), self._master.comms_ns
        bus, done = self._bus, 0
        for entry in entries:
            if entry.sink.node.address in bus.presence.online:
                data = await bus.read(entry.read)
                done += data is not None and await bus.write(entry.write, data)
        if self._scan_ns:
            await self._master.acknowledge()
        active_ns = round((trio.current_time() - began) * 1e9)
        self.timings[done].add(1, active_ns, self._master.comms_ns - comms_ns)
        self._reporter.count("transactions", done)
        if done < len(entries):
            self._reporter.count("failed_transactions", len(entries) - done)
        if done:
            self._reporter.report(scan_ns=active_ns)
        return done


async def copy_messages(master: Master, cell: Cell, scan_period_ns: int = DEFAULT_SCAN_NS) -> None:
    """Work the cell's traffic list until cancelled; with a period of 0, continuously.

    It resets no node. The master's reporter gets the counters, and alarms about nodes.
    """
    await Scanner(master, cell, scan_period_ns).run()
