"""The cell's mechanics. They obey the nodes' ports, and keep nothing from going wrong."""

import itertools
import logging
import os
from collections.abc import Awaitable, Callable
from pathlib import Path

import attrs
import trio

import taktlog
from taktlog_emulators.bitbus import Node, serve
from taktlog_emulators.workcell._software import (
    AT_BUFFER,
    AT_WORK,
    CELL_TEXT,
    LOCK,
    LOWER_STOP,
    MOVING,
    RELEASE,
    START_ROBOT,
    WORK_DONE,
    make_node,
    software_files,
)

logger = logging.getLogger(__name__)
# In seconds. The robot's run outlasts several periods of the message that reports it.
_FEED, _INDEX, _TRAVEL, _MANUAL_WORK, _ROBOT_WORK = 0.3, 0.6, 0.5, 1.0, 2.0


@attrs.define
class _Station:
    name: str
    node: Node
    buffer: int | None = None  # pallets, by number
    moving: int | None = None
    work: int | None = None

    async def sense(self) -> None:
        """Switches drive their ports whatever the node does, as when it is reset."""
        while True:
            self.place()
            await self.node.wait_for(
                lambda: any(self.node.ports[p] != v for p, v in self._switches().items())
            )

    def _switches(self) -> dict[int, int]:
        places = {AT_BUFFER: self.buffer, MOVING: self.moving, AT_WORK: self.work}
        return {port: pallet is not None for port, pallet in places.items()}

    def place(self, **places: int | None) -> None:
        for name, pallet in places.items():
            setattr(self, name, pallet)
        for port, value in self._switches().items():
            self.node.set_port(port, value)


class WorkCell:
    """Feeds `pallets` pallets, numbered from 1, or without end. `speed` divides all its times.

    `nodes` has WS1, WS2 and ADR, which are idle until their software is downloaded and started.
    `finished` lists the pallets as they leave, and `collisions` describes what went wrong.
    """

    def __init__(self, pallets: int | None = None, speed: float = 1) -> None:
        if not 0.01 <= speed <= 1000:
            raise taktlog.InputError(f"the speed is {speed}; it must be from 0.01 to 1000")
        self.nodes = {name: make_node(name, speed) for name in ("WS1", "WS2", "ADR")}
        self.finished: list[int] = []
        self.collisions: list[str] = []
        self._pallets, self._speed = pallets, speed
        self._first, self._second = (_Station(name, self.nodes[name]) for name in ("WS1", "WS2"))
        self._traced: int | None = None  # the last pallet that the robot has finished
        self._robot_busy = False

    @staticmethod
    def write_files(folder: str | os.PathLike[str]) -> Path:
        """Write the cell file, whose path is returned, and the HEX files. None is overwritten."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, text in {"cell.toml": CELL_TEXT, **software_files()}.items():
            if not (path := Path(folder, name)).exists():
                path.write_text(text)
        return Path(folder, "cell.toml")

    async def run(self, link: taktlog.Link) -> None:
        """Serve the nodes on a link, and move the pallets, until cancelled."""
        async with trio.open_nursery() as nursery:
            for station in (self._first, self._second):
                nursery.start_soon(station.sense)
                nursery.start_soon(self._stop, station)
            nursery.start_soon(self._exit, self._first, self._travel)
            nursery.start_soon(self._exit, self._second, self._finish)
            for part in (self._feeder, self._operator, self._robot):
                nursery.start_soon(part)
            await serve(link, self.nodes.values())

    async def _pass(self, seconds: float) -> None:
        await trio.sleep(seconds / self._speed)

    def _collide(self, what: str) -> None:
        self.collisions.append(what)
        logger.warning("collision: %s", what)

    async def _feeder(self) -> None:
        for pallet in itertools.islice(itertools.count(1), self._pallets):
            await self._first.node.wait_for(lambda: self._first.buffer is None)
            await self._pass(_FEED)
            self._first.place(buffer=pallet)

    async def _stop(self, station: _Station) -> None:
        node = station.node
        while True:
            await node.wait_for(lambda: node.ports[LOWER_STOP] and station.buffer is not None)
            pallet = station.buffer
            station.place(buffer=None, moving=pallet)
            await self._pass(_INDEX)
            if station.work is not None:
                self._collide(f"pallet {pallet} hits {station.work} in {station.name}'s work area")
            station.place(moving=None, work=pallet)

    async def _exit(self, station: _Station, onward: Callable[[int], Awaitable[None]]) -> None:
        node = station.node
        while True:
            await node.wait_for(lambda: node.ports[RELEASE] and station.work is not None)
            pallet = station.work
            assert pallet is not None
            station.place(work=None)
            await onward(pallet)

    async def _travel(self, pallet: int) -> None:
        await self._pass(_TRAVEL)
        if self._second.buffer is not None:
            self._collide(f"pallet {pallet} hits {self._second.buffer} in WS2's buffer store")
        self._second.place(buffer=pallet)

    async def _finish(self, pallet: int) -> None:
        if self._robot_busy or self._traced != pallet:
            self._collide(f"pallet {pallet} leaves before the robot is done")
        self.finished.append(pallet)
        logger.info("pallet %d is finished", pallet)

    async def _work(self, node: Node, start: int, seconds: float) -> bool:
        """Say WORK_DONE once the port `start` has been set for long enough. False if it fell."""
        with trio.move_on_after(seconds / self._speed):
            await node.wait_for(lambda: not node.ports[start])
            return False
        node.set_port(WORK_DONE, 1)
        return True

    async def _rest(self, node: Node, start: int) -> None:
        await node.wait_for(lambda: not (node.ports[start] and node.ports[WORK_DONE]))
        node.set_port(WORK_DONE, 0)
        await node.wait_for(lambda: node.ports[start])

    async def _operator(self) -> None:
        while True:
            await self._rest(self._first.node, LOCK)
            await self._work(self._first.node, LOCK, _MANUAL_WORK)

    async def _robot(self) -> None:
        node, station = self.nodes["ADR"], self._second
        while True:
            await self._rest(node, START_ROBOT)
            if (pallet := station.work) is None or not station.node.ports[LOCK]:
                self._collide("the robot starts while no pallet is locked")
            self._robot_busy = True
            if await self._work(node, START_ROBOT, _ROBOT_WORK):
                self._traced = pallet
            self._robot_busy = False
