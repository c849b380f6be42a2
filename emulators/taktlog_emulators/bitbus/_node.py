"""A node, and the loop that serves nodes on a link."""

import collections
from collections.abc import Awaitable, Callable, Iterable, Mapping

import trio

import taktlog
from taktlog.hdlc import SDLC
from taktlog_emulators.bitbus._rac import Rac
from taktlog_emulators.bitbus._tasks import Behaviour, Refusal, TaskTable
from taktlog_plugins.bitbus import Message, errors
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._link import Secondary

_MAX_OUTSTANDING = 7
_PROMPT_SECONDS = 0.001
_SHORT_MEMORY_BYTES = 256  # what an 8-bit address reaches


class Node:
    """A slave with `external`, `code` and `internal` memory and I/O `ports`, all bytearrays.

    `behaviours` maps function IDs to async functions of a Task. One runs while a task with its
    function ID exists. With `reply_delay_ns`, the master has to poll for RAC's replies.
    `orders` counts the orders that RAC has run, by command.
    """

    def __init__(
        self,
        address: int,
        *,
        max_message: int = messages.SHORT_MESSAGE,
        behaviours: Mapping[int, Behaviour] | None = None,
        reply_delay_ns: int = 0,
    ) -> None:
        messages.check_range("a node's address", address, messages.FIRST_NODE, messages.LAST_NODE)
        sizes = messages.SHORT_MESSAGE, messages.LONG_MESSAGE
        messages.check_range("the longest message", max_message, *sizes)
        self.address, self.max_message, self.reply_delay_ns = address, max_message, reply_delay_ns
        self.external = bytearray(messages.MEMORY_BYTES)
        self.code = bytearray(messages.MEMORY_BYTES)
        self.internal = bytearray(_SHORT_MEMORY_BYTES)
        self.ports = bytearray(_SHORT_MEMORY_BYTES)
        self.protected, self.powered = False, True
        self.orders: collections.Counter[int] = collections.Counter()
        self._link = Secondary(address, self._accept)
        self._tasks = TaskTable(self, behaviours or {})
        self._rac = Rac(self, self._tasks)
        self._waiting: dict[trio.Event, Callable[[], object]] = {}
        self._resetting = False

    @property
    def function_ids(self) -> list[int]:
        """The task table: each task's function ID by its number."""
        return self._tasks.function_ids()

    def write(self, address: int, data: bytes) -> None:
        """Change external memory so that `wait_for` notices."""
        memoryview(self.external)[address : address + len(data)] = data
        self._notify()

    def set_port(self, port: int, value: int) -> None:
        """Change a port so that `wait_for` notices."""
        self.ports[port] = value
        self._notify()

    async def wait_for(self, condition: Callable[[], object]) -> None:
        """Until `condition()` is true. It is looked at after each order, `write` or `set_port`."""
        await trio.lowlevel.checkpoint()
        while not condition():
            self._waiting[event := trio.Event()] = condition
            try:
                await event.wait()
            finally:
                del self._waiting[event]

    def reset(self) -> None:
        """Clear internal RAM, ports, protection and link, and start the tasks chained at FFF0."""
        self._halt()
        if self.powered and self._tasks.nursery:
            self._tasks.start_chain()

    def power_off(self) -> None:
        """Fall silent, and lose everything but code memory."""
        self.powered = False
        self.external[:] = bytes(len(self.external))
        self._halt()

    def power_on(self) -> None:
        self.powered = True
        self.reset()

    def _halt(self) -> None:
        self._tasks.clear()
        self._link.disconnect()
        self.internal[:] = self.ports[:] = bytes(_SHORT_MEMORY_BYTES)
        self.protected = self._resetting = False
        self._notify()

    def _notify(self) -> None:
        for event, condition in self._waiting.items():
            if condition():
                event.set()

    def _answer(self, body: bytes) -> bytes | None:
        answer = self._link.receive(body) if self.powered else None
        if self._resetting:  # only now, so that the order is still acknowledged
            self.reset()
        return answer

    def _accept(self, information: bytes) -> bool:
        if self._tasks.orders_in_work + self._link.replies >= _MAX_OUTSTANDING:
            return False
        order, missing = messages.decode(information)
        try:
            self._check(order, missing)
            if order.task:
                self._pass_on(order)
            elif order.resets:
                self.orders[order.code] += 1
                self._resetting = True
            else:
                self._reply(order.reply(0, self._rac.execute(order.code, order.data)))
                self.orders[order.code] += 1
                self._notify()
        except Refusal as refusal:
            self._reply(order.reply(refusal.code))
        return True

    def _check(self, order: Message, missing: int) -> None:
        if missing > 0:
            raise Refusal(errors.MessageTooShort)
        too_long = len(order.data) > messages.data_room(self.max_message)
        if missing or too_long or order.flags & messages.REPLY:
            raise Refusal(errors.ProtocolError)
        if order.node != self.address or order.flags & messages.TO_EXTENSION:
            raise Refusal(errors.NoSuchDevice)

    def _pass_on(self, order: Message) -> None:
        if (task := self._tasks.tasks.get(order.task)) is None:
            raise Refusal(errors.NoSuchTask)
        if (on_order := task.on_order) is None:
            raise Refusal(errors.UnknownCommand)

        async def work() -> Message:
            return order.reply(*await on_order(order.code, order.data))

        self._reply_later(order.task, work)

    def _reply(self, reply: Message) -> None:
        async def wait() -> Message:
            await trio.sleep(self.reply_delay_ns / 1e9)
            return reply

        if self.reply_delay_ns:
            self._reply_later(0, wait)
        else:
            self._link.outbox.append(reply.encode())

    def _reply_later(self, task: int, work: Callable[[], Awaitable[Message]]) -> None:
        async def run() -> None:
            reply = await work()
            if self._link.session == session:
                self._link.outbox.append(reply.encode())

        session = self._link.session
        self._tasks.spawn(task, run, is_order=True)


async def serve(link: taktlog.Link, nodes: Iterable[Node], *, eager: bool = False) -> None:
    """Answer for these nodes, and run their tasks, until cancelled. Bad frames get silence.

    `eager` holds the thread for 1 ms at most after each answer. It speeds up a master in another
    process, and slows down one in this.
    """
    by_address: dict[int, Node] = {}
    for node in nodes:
        if by_address.setdefault(node.address, node) is not node:
            raise taktlog.InputError(f"two nodes have the address {node.address:#04x}; change one")
    async with trio.open_nursery() as nursery:
        try:
            for node in by_address.values():
                node._tasks.nursery = nursery
                if node.powered:
                    node._tasks.start_chain()
            await _answer_frames(link, by_address, _PROMPT_SECONDS if eager else 0)
        finally:
            for node in by_address.values():
                node._tasks.nursery = None
                node._tasks.clear()


async def _answer_frames(link: taktlog.Link, nodes: dict[int, Node], prompt_seconds: float) -> None:
    answer = None
    while True:
        # Only after `send`, which gave the other tasks their turn.
        frame = link.poll(prompt_seconds) if answer and prompt_seconds else None
        answer = None
        try:
            body = SDLC.unwrap(await link.receive() if frame is None else frame)
        except taktlog.DamageError:
            continue
        if (node := nodes.get(body[0])) and (answer := node._answer(body)):
            await link.send(SDLC.wrap(answer))
