"""The commands `kill`, `download` and `run`."""

import math
import sys
from typing import Any

import trio

import taktlog
from taktlog import terminal
from taktlog_plugins.bitbus import _routines as routines
from taktlog_plugins.bitbus import _timings
from taktlog_plugins.bitbus._bus import Bus
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._live import serve_values
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._sampler import Sampler
from taktlog_plugins.bitbus._scanner import Scanner
from taktlog_plugins.bitbus._session import Session
from taktlog_plugins.bitbus._software import read_software
from taktlog_plugins.bitbus._tools import counted, need_nodes, warn
from taktlog_plugins.bitbus._traffic import traffic_warnings

_WATCH_PERIOD_NS, _WATCH_SECONDS = 200_000_000, 3


def kill(session: Session, cell: Cell) -> None:
    need_nodes(cell)
    session.run(lambda master: routines.kill(master, cell), cell)
    print(f"reset {counted(len(cell.nodes), 'node')}")


def download(session: Session, cell: Cell, names: list[str] | None) -> None:
    nodes = map(cell.find_node, names or cell.nodes)
    sizes = {n.name: sum(map(len, read_software(cell, n).values())) for n in nodes if n.download}
    if not sizes:
        raise taktlog.InputError(f"{cell.path}: nothing to load; give a node a `download` file")
    with terminal.progress("downloading", 2 * sum(sizes.values())) as advance:
        session.run(lambda master: routines.download(master, cell, sizes, advance), cell)
    for name, size in sizes.items():
        print(f"{name}: {counted(size, 'byte')} from {cell.nodes[name].download}, verified")


class _Watch:
    """Reads all variables for the editor, but only while one is looking."""

    def __init__(self, cell: Cell, scan_ns: int) -> None:
        self._sampler = Sampler(cell.variables.values(), _WATCH_PERIOD_NS, scan_ns)
        self._until = -math.inf

    def values(self) -> dict[str, Any]:
        if trio.current_time() > self._until:
            self._sampler.values = {}  # they are from an earlier visit
        self._until = trio.current_time() + _WATCH_SECONDS
        return self._sampler.values

    async def after_scan(self, bus: Bus) -> None:
        if trio.current_time() < self._until:
            await self._sampler.sample(bus)


def run(session: Session, cell: Cell, scan_ns: int, attach: bool, duration_ns: int | None) -> None:
    async def main() -> None:
        async with session.open(cell) as master:
            if not attach:
                await routines.start(master, cell)
            await _work(master, cell, scan_ns, duration_ns)

    need_nodes(cell)
    warn(traffic_warnings(cell, scan_ns))
    taktlog.run_until_stopped(main)
    if alarms := session.reporter.alarms:
        raise taktlog.TaktlogError("\n".join(alarms.values()))


async def _work(master: Master, cell: Cell, scan_ns: int, duration_ns: int | None) -> None:
    scanner, watch = Scanner(master, cell, scan_ns), _Watch(cell, scan_ns)
    print(f"running {counted(len(cell.messages), 'message')}", file=sys.stderr, flush=True)
    try:
        async with trio.open_nursery() as nursery:
            if duration_ns is not None:
                nursery.cancel_scope.relative_deadline = duration_ns / 1e9
            nursery.start_soon(serve_values, cell.path, watch.values, master.reporter.alarms)
            await scanner.run(watch.after_scan)
    finally:
        _report(scanner, master, timed=scan_ns > 0)
        with trio.move_on_after(1, shield=True):
            await master.acknowledge()


def _report(scanner: Scanner, master: Master, timed: bool) -> None:
    terminal.print_table(*_timings.table(scanner.timings, timed))
    counts = {"transactions": 0, "frames": master.frames} | master.reporter.counters
    print(", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items()))
