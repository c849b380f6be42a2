"""The routines that prepare a cell: kill, download, and the start of run."""

from collections.abc import Awaitable, Callable, Iterable

import taktlog
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._records import NodeRecord
from taktlog_plugins.bitbus._software import Segments, read_software
from taktlog_plugins.bitbus.errors import BadReply, BitbusError, UnknownCommand

_ORDERS_PER_STEP = 16  # between reports of progress


async def _each(
    nodes: Iterable[NodeRecord], action: Callable[[NodeRecord], Awaitable[None]]
) -> None:
    """A node that fails keeps no other from its turn."""
    failures = []
    for node in nodes:
        try:
            await action(node)
        except BitbusError as error:
            failures.append(f"{node.name}: {error}")
    if failures:
        raise taktlog.TaktlogError("\n".join(failures))


async def kill(master: Master, cell: Cell) -> None:
    """Reset every node. Raises TaktlogError at the end, naming those that did not confirm it."""
    await _each(cell.nodes.values(), lambda node: master.node(node.address).reset())


async def download(
    master: Master,
    cell: Cell,
    names: Iterable[str] | None = None,
    progress: Callable[[int], object] = lambda _: None,
) -> None:
    """Load the software of all nodes, or of those named, and verify it by reading it back.

    A bad file raises InputError before any node is touched. `progress` is told of each number of
    bytes that is written or verified.
    """
    nodes = cell.nodes.values() if names is None else [cell.find_node(name) for name in names]
    software = {node.name: read_software(cell, node) for node in nodes}

    async def load(node: NodeRecord) -> None:
        try:
            await _load(master, node, software[node.name], progress)
        except UnknownCommand as error:
            advice = 'if it runs its code from external memory, set memory = "external"'
            raise BitbusError(node.address, f"does not know the order; {advice}") from error

    await _each(nodes, load)


async def _load(
    master: Master, node: NodeRecord, segments: Segments, progress: Callable[[int], object]
) -> None:
    remote = master.node(node.address, node.max_message)
    write = remote.write_code if node.memory == "code" else remote.write_memory
    read = remote.read_code if node.memory == "code" else remote.read_memory
    step = _ORDERS_PER_STEP * (messages.data_room(node.max_message) - messages.ADDRESS_BYTES)
    parts = {
        start + offset: data[offset : offset + step]
        for start, data in segments.items()
        for offset in range(0, len(data), step)
    }
    for address, data in parts.items():
        await write(address, data)
        progress(len(data))
    # Only after all is written, so that two addresses that share a cell show up.
    for address, data in parts.items():
        if (found := await read(address, len(data))) != data:
            at = next(at for at in range(len(data)) if found[at] != data[at])
            raise BadReply(
                node.address,
                f"reads back {found[at]:02X} at {address + at:#06x}, where {data[at]:02X} was "
                "written; is there RAM at that address?",
            )
        progress(len(data))


async def start(master: Master, cell: Cell) -> None:
    """Reset every node, then create the tasks that do not start on reset.

    Raises TaktlogError if a node is missing, or stays idle although it has a `first_itd`.
    """

    async def create(node: NodeRecord) -> None:
        if node.first_itd is None:
            return
        remote = master.node(node.address)
        # Asked in either case: this order may be repeated, should the reset still be under way.
        running = has_user_task(await remote.function_ids())
        if node.first_itd != messages.FIRST_DESCRIPTOR:
            await remote.create_task(node.first_itd)
        elif not running:
            raise BitbusError(node.address, "starts no task on reset; download its software")

    await kill(master, cell)
    await _each(cell.nodes.values(), create)


def has_user_task(function_ids: Iterable[int]) -> bool:
    return any(function_id in messages.USER_FUNCTION_IDS for function_id in function_ids)
