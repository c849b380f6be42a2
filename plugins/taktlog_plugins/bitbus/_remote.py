"""A node's remote access and control (RAC) commands, as methods."""

from collections.abc import Awaitable, Callable, Iterable, Mapping

import taktlog
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._messages import Command, Message, NodeInfo, check_range
from taktlog_plugins.bitbus.errors import BadReply, OutcomeUnknown

# These change nothing, so after a resynchronisation they are simply given again. Reading a port
# is not among them, since it can clear a latch.
_HARMLESS = {
    Command.GET_FUNCTION_IDS,
    Command.NODE_INFO,
    Command.READ_CODE,
    Command.READ_INTERNAL,
    Command.READ_MEMORY,
}


def uploaded(order: Message, reply: Message) -> bytes:
    """The memory in the reply to an upload, if it is what was asked for."""
    start = messages.ADDRESS_BYTES
    if len(reply.data) != len(order.data) or reply.data[:start] != order.data[:start]:
        raise BadReply(order.node, "replies with other memory than was asked for")
    return reply.data[start:]


class RemoteNode:
    """Made by `Master.node`. The methods raise the exceptions in `errors`.

    A transfer that is too long for one message is split, and so is not atomic: if it fails, its
    earlier parts have run.
    """

    def __init__(
        self,
        transact: Callable[[Message, bool], Awaitable[Message]],
        address: int,
        max_message: int,
    ) -> None:
        self._transact, self.address, self.max_message = transact, address, max_message

    async def reset(self) -> None:
        """Restart the node, and wait until it answers again."""
        await self._rac(Command.RESET)

    async def create_task(self, descriptor_address: int) -> None:
        """Start a task. Its number is the place of its function ID in `function_ids()`."""
        _check_memory(descriptor_address, 1)
        await self._rac(Command.CREATE_TASK, messages.ADDRESS.build(descriptor_address))

    async def delete_task(self, task: int) -> None:
        check_range("a task's number", task, 0, 255)
        await self._rac(Command.DELETE_TASK, messages.BYTE.build(task))

    async def function_ids(self) -> list[int]:
        """The function ID of each task by its number: 0x01 is RAC, and 0 an empty slot."""
        return list(await self._rac(Command.GET_FUNCTION_IDS, bytes(messages.MAX_TASKS)))

    async def protect(self, locked: bool = True) -> None:
        """Lock or open remote access to memory and ports."""
        await self._rac(Command.PROTECT, messages.BYTE.build(int(locked)))

    async def info(self) -> NodeInfo:
        if (info := NodeInfo.parse(await self._rac(Command.NODE_INFO))) is None:
            raise BadReply(self.address, "replies with too little node information")
        return info

    async def read_memory(self, address: int, length: int) -> bytes:
        """Upload from external memory."""
        return await self._upload(Command.READ_MEMORY, address, length)

    async def write_memory(self, address: int, data: bytes) -> None:
        """Download to external memory."""
        await self._download(Command.WRITE_MEMORY, address, data)

    async def read_code(self, address: int, length: int) -> bytes:
        return await self._upload(Command.READ_CODE, address, length)

    async def write_code(self, address: int, data: bytes) -> None:
        await self._download(Command.WRITE_CODE, address, data)

    async def read_internal(self, addresses: Iterable[int]) -> dict[int, int]:
        return await self._pairs(Command.READ_INTERNAL, dict.fromkeys(addresses, 0))

    async def write_internal(self, values: Mapping[int, int]) -> None:
        await self._pairs(Command.WRITE_INTERNAL, values)

    async def read_io(self, ports: Iterable[int]) -> dict[int, int]:
        return await self._pairs(Command.READ_IO, dict.fromkeys(ports, 0))

    async def write_io(self, values: Mapping[int, int]) -> None:
        await self._pairs(Command.WRITE_IO, values)

    async def update_io(self, values: Mapping[int, int]) -> dict[int, int]:
        """Write ports, and return what they then read."""
        return await self._pairs(Command.UPDATE_IO, values)

    async def or_io(self, masks: Mapping[int, int]) -> dict[int, int]:
        return await self._pairs(Command.OR_IO, masks)

    async def and_io(self, masks: Mapping[int, int]) -> dict[int, int]:
        return await self._pairs(Command.AND_IO, masks)

    async def xor_io(self, masks: Mapping[int, int]) -> dict[int, int]:
        return await self._pairs(Command.XOR_IO, masks)

    async def _ask(self, order: Message, last: bool) -> Message:
        try:
            return await self._transact(order, last)
        except OutcomeUnknown:
            if order.code not in _HARMLESS:
                raise
        return await self._transact(order, last)

    async def _rac(self, command: Command, data: bytes = b"", last: bool = True) -> bytes:
        return (await self._ask(Message(self.address, command, data), last)).data

    async def _upload(self, command: Command, address: int, length: int) -> bytes:
        _check_memory(address, length)
        data = bytearray()
        for piece in messages.pieces(address, length, self.max_message):
            order = messages.memory_order(self.address, command, piece.start, bytes(len(piece)))
            data += uploaded(order, await self._ask(order, piece.stop == address + length))
        return bytes(data)

    async def _download(self, command: Command, address: int, data: bytes) -> None:
        _check_memory(address, len(data))
        for piece in messages.pieces(address, len(data), self.max_message):
            part = bytes(data[piece.start - address : piece.stop - address])
            order = messages.memory_order(self.address, command, piece.start, part)
            await self._ask(order, piece.stop == address + len(data))

    async def _pairs(self, command: Command, values: Mapping[int, int]) -> dict[int, int]:
        pairs, results = list(values.items()), dict[int, int]()
        for address, value in pairs:
            check_range("an address of a port or of internal RAM", address, 0, 255)
            check_range("a value", value, 0, 255)
        step = messages.data_room(self.max_message) // 2
        for first in range(0, len(pairs), step):
            part = pairs[first : first + step]
            data = await self._rac(command, messages.PAIRS.build(part), first + step >= len(pairs))
            echoed = [tuple(pair) for pair in messages.PAIRS.parse(data)]
            if [pair[0] for pair in echoed] != [pair[0] for pair in part]:
                raise BadReply(self.address, "replies with other addresses than were asked for")
            results.update(echoed)
        return results


def _check_memory(address: int, length: int) -> None:
    check_range("a memory address", address, 0, messages.MEMORY_BYTES - 1)
    if not 0 <= length <= (room := messages.MEMORY_BYTES - address):
        raise taktlog.InputError(
            f"{length} bytes do not fit at {address:#06x}; memory ends {room} bytes further on"
        )
