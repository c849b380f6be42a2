"""A node's task table."""

from collections.abc import Awaitable, Callable, Mapping
from typing import TYPE_CHECKING

import attrs
import trio

from taktlog_plugins.bitbus import Descriptor, errors
from taktlog_plugins.bitbus._messages import (
    DESCRIPTOR_BYTES,
    FIRST_DESCRIPTOR,
    MAX_TASKS,
    RAC_FUNCTION_ID,
)

if TYPE_CHECKING:
    from taktlog_emulators.bitbus._node import Node

# Assumed: what the executive accepts in a descriptor.
_PRIORITIES, _REGISTER_BANKS, _MAX_STACK_BYTES = range(1, 5), range(4), 192
_RESERVED_FUNCTION_IDS = 0x00, 0xFF


class Refusal(Exception):
    """Ends an order with an error response."""

    def __init__(self, error: type[errors.Refused]) -> None:
        self.code = error.code


@attrs.define(eq=False)
class Task:
    """What a behaviour is given. To take orders, it sets `on_order`.

    `await on_order(command, data)` gives the response and the reply's data.
    """

    node: "Node"
    descriptor: Descriptor
    on_order: Callable[[int, bytes], Awaitable[tuple[int, bytes]]] | None = None


Behaviour = Callable[[Task], Awaitable[object]]


class TaskTable:
    """Tasks by number; 0 is RAC. `nursery` is set while the node is served."""

    def __init__(self, node: "Node", behaviours: Mapping[int, Behaviour]) -> None:
        self.tasks: dict[int, Task] = {}
        self.nursery: trio.Nursery | None = None
        self._node, self._behaviours = node, behaviours
        self._scopes: dict[int, dict[trio.CancelScope, bool]] = {}

    @property
    def orders_in_work(self) -> int:
        return sum(sum(scopes.values()) for scopes in self._scopes.values()) if self._scopes else 0

    def function_ids(self) -> list[int]:
        ids = {number: task.descriptor.function_id for number, task in self.tasks.items()}
        return [RAC_FUNCTION_ID, *(ids.get(number, 0) for number in range(1, MAX_TASKS))]

    def create(self, address: int) -> int:
        descriptor = self._descriptor(address)
        if descriptor.priority not in _PRIORITIES:
            raise Refusal(errors.BadPriority)
        if descriptor.register_bank not in _REGISTER_BANKS:
            raise Refusal(errors.NoRegisterBank)
        if descriptor.stack_length > _MAX_STACK_BYTES:
            raise Refusal(errors.NoBuffers)
        if descriptor.function_id in (ids := self.function_ids()):
            raise Refusal(errors.FunctionIdInUse)
        if 0 not in ids:
            raise Refusal(errors.NoFreeTask)
        number = ids.index(0)
        self.tasks[number] = task = Task(self._node, descriptor)
        if behaviour := self._behaviours.get(descriptor.function_id):
            self.spawn(number, lambda: behaviour(task), is_order=False)
        return number

    def _descriptor(self, address: int) -> Descriptor:
        # Boards often map one RAM as both, so software may have been loaded into either.
        for memory in (self._node.code, self._node.external):
            found = Descriptor.parse(bytes(memory[address : address + DESCRIPTOR_BYTES]))
            if found and found.function_id not in _RESERVED_FUNCTION_IDS:
                return found
        raise Refusal(errors.BadDescriptor)

    def spawn(self, number: int, work: Callable[[], Awaitable[object]], is_order: bool) -> None:
        """Run something until it ends, or the task does."""

        async def run() -> None:
            with scope:
                await trio.lowlevel.checkpoint()
                await work()
            del scopes[scope]

        assert self.nursery is not None
        scope, scopes = trio.CancelScope(), self._scopes.setdefault(number, {})
        scopes[scope] = is_order
        self.nursery.start_soon(run)

    def delete(self, number: int) -> None:
        if self.tasks.pop(number, None) is None:
            raise Refusal(errors.NoSuchTask)
        self._cancel(number)

    def _cancel(self, number: int) -> None:
        for scope in self._scopes.pop(number, ()):
            scope.cancel()

    def clear(self) -> None:
        self.tasks.clear()
        for number in list(self._scopes):
            self._cancel(number)

    def start_chain(self) -> None:
        """As after a reset. A chain that loops ends at its first repeated function ID."""
        address = FIRST_DESCRIPTOR
        while address:
            try:
                address = self.tasks[self.create(address)].descriptor.next
            except Refusal:
                return
