"""Reads a cell's variables at a steady rate, between the scans of its traffic list."""

from collections.abc import Iterable
from typing import Any

import trio

from taktlog_plugins.bitbus._bus import Bus
from taktlog_plugins.bitbus._records import Place
from taktlog_plugins.bitbus._traffic import compile_reads


class Sampler:
    """`values` has what was read last, by full name. None stands for a failed read."""

    def __init__(self, places: Iterable[Place], period_ns: int, scan_ns: int) -> None:
        self.values: dict[str, Any] = {}
        self._reads = compile_reads(places)
        self._period_ns, self._slack_ns = period_ns, scan_ns // 2
        self._due_ns: int | None = None
        self._online = 0

    @property
    def bit_rate(self) -> float:
        return sum(transfer.bits for transfer, _ in self._reads) * 1e9 / self._period_ns

    async def sample(self, bus: Bus) -> bool:
        """Read everything if it is time, or if a node has come or gone. Says whether it did."""
        now_ns = round(trio.current_time() * 1e9)
        if self._due_ns is None:
            self._due_ns = now_ns
        # A scan that starts a little early must not put the reading off for a whole scan.
        if (late_ns := now_ns + self._slack_ns - self._due_ns) >= 0:
            self._due_ns += (late_ns // self._period_ns + 1) * self._period_ns
        elif len(bus.presence.online) == self._online:
            return False
        values = {}
        for transfer, places in self._reads:
            data, start = await bus.read(transfer), 0
            for place in places:
                end = start + place.variable.size
                values[place.name] = None if data is None else place.decode(data[start:end])
                start = end
        self.values, self._online = values, len(bus.presence.online)
        return True
