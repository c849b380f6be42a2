"""The source `rio` with emulated units: on the emulated line, or in another process."""

import contextlib

import attrs
import trio

import taktlog
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators.line import End, Line
from taktlog_emulators.rio import Rack, Unit

PLUGINS = taktlog.Plugins(["rio", "udp"])


def source(units, transport=None, **settings):
    """`units` is a list of tables, or a text such as "0:A 1:B"."""
    if isinstance(units, str):
        units = [{"station": unit.station, "type": unit.type} for unit in emulated(units)]
    udp = {"type": "udp", "address": "127.0.0.1:9400"}
    built = PLUGINS.build(
        taktlog.Source, {"type": "rio", "transport": udp, "units": units, **settings}
    )
    return built if transport is None else attrs.evolve(built, transport=transport)


def emulated(text, **options):
    return [Unit(int(part[0]), part[2], **options) for part in text.split()]


@attrs.frozen
class Rig:
    line: Line
    master: End
    ends: dict[int, End]  # by station, as are the racks and units
    racks: dict[int, Rack]
    units: dict[int, Unit]
    port: MemoryPort

    @property
    def alarm(self):
        return self.port.alarms.get("bus")

    async def reach(self, state):
        await wait_until(lambda: self.port.figures.get("state") == state)

    async def scans(self, count):
        goal = self.port.counters.get("scans", 0) + count
        await wait_until(lambda: self.port.counters.get("scans", 0) >= goal)

    async def reset(self):
        return await self.port.on_request({"command": "reset"})


@contextlib.asynccontextmanager
async def rig(units, listed=None, *, line=None, port=None, rack=None, **settings):
    """Each unit has its own end. The deployment lists `listed`; by default, what is there."""
    line, port = line or Line(), port or MemoryPort(period_ns=10_000_000)
    units = emulated(units) if isinstance(units, str) else units
    units = {unit.station: unit for unit in units}
    listed = listed or [{"station": n, "type": unit.type} for n, unit in units.items()]
    master, ends = line.end(), {n: line.end() for n in units}
    racks = {n: Rack([unit], **rack or {}) for n, unit in units.items()}
    async with trio.open_nursery() as nursery:
        for station, end in ends.items():
            await nursery.start(racks[station].serve, end)
        nursery.start_soon(source(listed, master, **settings).run, port)
        yield Rig(line, master, ends, racks, units, port)
        nursery.cancel_scope.cancel()
