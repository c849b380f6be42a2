"""Task 0 of a node: remote access and control."""

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

from taktlog_emulators.bitbus._tasks import Refusal, TaskTable
from taktlog_plugins.bitbus import NodeInfo, errors
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._messages import Command

if TYPE_CHECKING:
    from taktlog_emulators.bitbus._node import Node

Handler = Callable[[bytes], bytes]


def _keep(old: int, _: int) -> int:
    return old


def _replace(_: int, new: int) -> int:
    return new


def _need(data: bytes, size: int) -> bytes:
    if len(data) < size:
        raise Refusal(errors.MessageTooShort)
    return data


class Rac:
    """Every command but reset, which the node itself carries out."""

    def __init__(self, node: "Node", tasks: TaskTable) -> None:
        self._node, self._tasks, bind = node, tasks, functools.partial
        self._control: dict[int, Handler] = {
            Command.CREATE_TASK: self._create_task,
            Command.DELETE_TASK: self._delete_task,
            Command.GET_FUNCTION_IDS: self._function_ids,
            Command.PROTECT: self._protect,
            Command.NODE_INFO: self._info,
        }
        # Assumed: protection bars these, and only these.
        self._access: dict[int, Handler] = {
            Command.READ_MEMORY: bind(_upload, node.external),
            Command.WRITE_MEMORY: bind(_download, node.external),
            Command.READ_CODE: bind(_upload, node.code),
            Command.WRITE_CODE: bind(_download, node.code),
            Command.READ_INTERNAL: bind(_pairs, node.internal, _keep),
            Command.WRITE_INTERNAL: bind(_pairs, node.internal, _replace),
            Command.READ_IO: bind(_pairs, node.ports, _keep),
            Command.WRITE_IO: bind(_pairs, node.ports, _replace),
            Command.UPDATE_IO: bind(_pairs, node.ports, _replace),
            Command.OR_IO: bind(_pairs, node.ports, operator.or_),
            Command.AND_IO: bind(_pairs, node.ports, operator.and_),
            Command.XOR_IO: bind(_pairs, node.ports, operator.xor),
        }

    def execute(self, command: int, data: bytes) -> bytes:
        """The reply's data. Raises Refusal."""
        if handler := self._access.get(command):
            if self._node.protected:
                raise Refusal(errors.Protected)
            return handler(data)
        if command not in self._control:
            raise Refusal(errors.UnknownCommand)
        return self._control[command](data)

    def _create_task(self, data: bytes) -> bytes:
        address = messages.ADDRESS.parse(_need(data, messages.ADDRESS_BYTES))
        return bytes([self._tasks.create(address)])

    def _delete_task(self, data: bytes) -> bytes:
        self._tasks.delete(_need(data, 1)[0])
        return data

    def _function_ids(self, data: bytes) -> bytes:
        return bytes(self._tasks.function_ids()).ljust(len(_need(data, 1)), b"\0")[: len(data)]

    def _protect(self, data: bytes) -> bytes:
        if _need(data, 1)[0] > 1:
            raise Refusal(errors.ProtocolError)
        self._node.protected = bool(data[0])
        return data

    def _info(self, _: bytes) -> bytes:
        longest = self._node.max_message
        name = "i8044" if longest == messages.SHORT_MESSAGE else "I1118"
        return bytes(NodeInfo(name, "21", 0, longest))


def _split(data: bytes) -> tuple[int, bytes]:
    size = messages.ADDRESS_BYTES
    return messages.parse_address(_need(data, size + 1)[:size]), data[size:]


def _upload(memory: bytearray, data: bytes) -> bytes:
    start, placeholders = _split(data)
    size = len(placeholders)
    found = memory[start : start + size]
    # The 8051's data pointer wraps at the end of memory.
    return data[: messages.ADDRESS_BYTES] + found + memory[: size - len(found)]


def _download(memory: bytearray, data: bytes) -> bytes:
    start, new = _split(data)
    fits = min(len(new), len(memory) - start)
    memory[start : start + fits], memory[: len(new) - fits] = new[:fits], new[fits:]
    return data


def _pairs(memory: bytearray, combine: Callable[[int, int], int], data: bytes) -> bytes:
    results = []
    for address, value in messages.PAIRS.parse(_need(data, max(2, len(data) + len(data) % 2))):
        memory[address] = combine(memory[address], value)
        results.append((address, memory[address]))
    return bytes(messages.PAIRS.build(results))
