"""What the three nodes do once their software runs. They see only their own memory and ports."""

import io
from importlib import resources

import attrs
import intelhex
import trio

from taktlog_emulators.bitbus import Node, Task
from taktlog_plugins.bitbus import Cell, Descriptor

# Ports: inputs, then outputs.
AT_BUFFER, MOVING, AT_WORK, WORK_DONE = 0xC0, 0xC1, 0xC2, 0xC3
LOWER_STOP, LOCK, RELEASE, START_ROBOT = 0xD0, 0xD1, 0xD2, 0xD3
_FUNCTION_IDS = {"WS1": 0x81, "WS2": 0x82, "ADR": 0x83}
_PROGRAM_ADDRESS = 0x9000
_LOCK_SECONDS = 0.2

CELL_TEXT = resources.files(__package__).joinpath("cell.toml").read_text()
_CELL = Cell("cell.toml", CELL_TEXT)


def software_files() -> dict[str, str]:
    """Each node's Intel HEX file: a task descriptor, and a text where code would be."""
    files = {}
    for node in _CELL.nodes.values():
        image, text = intelhex.IntelHex(), io.StringIO()
        descriptor = Descriptor(function_id=_FUNCTION_IDS[node.name], start=_PROGRAM_ADDRESS)
        image.puts(node.first_itd, bytes(descriptor))
        image.puts(_PROGRAM_ADDRESS, f"emulated {node.function}".encode())
        image.write_hex_file(text)
        files[str(node.download)] = text.getvalue()
    return files


def make_node(name: str, speed: float) -> Node:
    program = {"WS1": _first_station, "WS2": _second_station, "ADR": _robot_interface}[name]

    async def behaviour(task: Task) -> None:
        await program(_Board(name, task.node, speed))

    return Node(_CELL.nodes[name].address, behaviours={_FUNCTION_IDS[name]: behaviour})


@attrs.frozen
class _Board:
    """A program's view of its node: variables by name, and ports by number."""

    name: str
    node: Node
    speed: float

    def __getitem__(self, key: str | int) -> int:
        if isinstance(key, int):
            return self.node.ports[key]
        variable = _CELL.variables[f"{self.name}.{key}"].variable
        start = variable.address
        return int.from_bytes(self.node.external[start : start + variable.size])

    def __setitem__(self, key: str | int, value: int) -> None:
        if isinstance(key, int):
            self.node.set_port(key, value)
        else:
            variable = _CELL.variables[f"{self.name}.{key}"].variable
            self.node.write(variable.address, (value % 256**variable.size).to_bytes(variable.size))

    async def until(self, key: str | int, is_set: bool = True) -> None:
        await self.node.wait_for(lambda: bool(self[key]) == is_set)

    async def take_pallet(self) -> None:
        """From the buffer store to the work area, unless one is there from before a reset."""
        if not (self[MOVING] or self[AT_WORK]):
            await self.until(AT_BUFFER)
            self[LOWER_STOP] = 1
            await self.until(AT_BUFFER, False)
            self[LOWER_STOP] = 0
        await self.until(AT_WORK)
        self[LOCK] = 1
        await trio.sleep(_LOCK_SECONDS / self.speed)

    async def release_pallet(self) -> None:
        self[LOCK] = 0
        await trio.sleep(_LOCK_SECONDS / self.speed)
        self[RELEASE] = 1
        await self.until(AT_WORK, False)
        self[RELEASE] = 0
        self["done"] += 1


async def _first_station(board: _Board) -> None:
    board["done"] = 0
    while True:
        await board.until("hold", False)
        await board.take_pallet()
        await board.until(WORK_DONE)
        # The copy may date from before the last pallet reached WS2, so only a new one counts.
        board["c_2buf"] = 0
        await board.until("c_2buf")
        await board.release_pallet()


async def _second_station(board: _Board) -> None:
    async def watch_buffer() -> None:
        while True:
            board["buff"] = empty = not board[AT_BUFFER]
            await board.until(AT_BUFFER, empty)

    board["p_set"] = board["c_adrs"] = board["done"] = 0
    board["start"] = 1
    async with trio.open_nursery() as nursery:
        nursery.start_soon(watch_buffer)
        while True:
            await board.take_pallet()
            board["p_set"] = 1
            await board.until("c_adrs")
            await board.until("c_adrs", False)
            board["p_set"] = 0
            await board.release_pallet()


async def _robot_interface(board: _Board) -> None:
    board["c2pset"] = board["adrs"] = 0
    while True:
        await board.until("c2pset")
        board[START_ROBOT] = board["adrs"] = 1
        await board.until(WORK_DONE)
        board[START_ROBOT] = board["adrs"] = 0
        await board.until("c2pset", False)
