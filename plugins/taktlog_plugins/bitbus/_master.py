"""The master: drives each node's link over one transport, on trio's clock."""

import contextlib

import trio

import taktlog
from taktlog.hdlc import SDLC
from taktlog_plugins.bitbus._link import IGNORED, LOST, RETRY, Event
from taktlog_plugins.bitbus._messages import (
    FIRST_ERROR,
    FIRST_NODE,
    LAST_NODE,
    LONG_MESSAGE,
    SHORT_MESSAGE,
    Message,
    check_range,
    decode,
)
from taktlog_plugins.bitbus._remote import RemoteNode
from taktlog_plugins.bitbus._station import Station
from taktlog_plugins.bitbus.errors import NoAnswer, OutcomeUnknown, Refused

_REFUSALS = {error.code: error for error in Refused.__subclasses__()}
_RESTART_SECONDS = 2  # assumed: the longest that a node is deaf after a reset
_QUICK_POLLS, _POLL_SECONDS = 3, 0.001
_PROMPT_SECONDS = 0.001
_LATE_TIMEOUTS = 2  # after its own time-out, a frame may arrive for this many more
_MAX_DRAINED = 2048
_BITS_PER_BYTE = 10  # at worst, with zero insertion


class Master:
    """The only master of a bus. Tasks may use it at once; each node gets one order at a time.

    A frame is repeated up to `retries` times, each after `timeout_ns` beyond the time that its
    answer takes at `bit_rate`. A node that has taken an order has `reply_timeout_ns` to reply.
    `reporter` counts `retries`, `bad_frames`, `ignored_frames`, `stray_replies` and `lost_orders`.
    `frames` is the number sent, and `comms_ns` the time from sending them to their answers.
    An `eager` master holds the thread for 1 ms at most for each answer, which then costs less.
    """

    def __init__(
        self,
        link: taktlog.Link,
        *,
        timeout_ns: int = 50_000_000,
        retries: int = 5,
        reply_timeout_ns: int = 500_000_000,
        bit_rate: int = 375_000,
        reporter: taktlog.Reporter | None = None,
        eager: bool = False,
    ) -> None:
        self._prompt_seconds = _PROMPT_SECONDS if eager else 0
        self.reporter = reporter or taktlog.Reporter()
        self.frames = self.comms_ns = 0
        self._link, self._retries, self._bit_rate = link, retries, bit_rate
        self._timeout, self._reply_timeout = timeout_ns / 1e9, reply_timeout_ns / 1e9
        self._restart_seconds = max(_RESTART_SECONDS, (retries + 1) * self._timeout)
        self._stations: dict[int, Station] = {}
        self._unacknowledged: dict[int, Station] = {}
        self._line = trio.Lock()

    def node(self, address: int, max_message: int = SHORT_MESSAGE) -> RemoteNode:
        """A node's commands. `max_message` is 20 for the 8044, and up to 255 in IEEE 1118."""
        self._station(address)
        check_range("the longest message", max_message, SHORT_MESSAGE, LONG_MESSAGE)
        return RemoteNode(self.transact, address, max_message)

    async def offline(self, address: int) -> None:
        """The RAC command that stays in the master: the node's link will be set up anew."""
        station = self._station(address)
        async with station.turn:
            station.disconnect()

    async def probe(self, address: int) -> bool:
        """Set a node's link up anew, and say whether that worked.

        Silence is retried only if the link was up, so that an empty address costs one time-out.
        """
        station = self._station(address)
        async with station.turn:
            was_connected = station.connected
            station.disconnect()
            if was_connected or await self._exchange(station, retry=False) is not LOST:
                with contextlib.suppress(NoAnswer):
                    await self._connect(station)
            return station.connected

    async def acknowledge(self) -> None:
        """Acknowledge the replies that no later order has. Call it before the bus falls idle."""
        while self._unacknowledged:
            await self._acknowledge(self._unacknowledged.popitem()[1])

    async def _acknowledge(self, station: Station) -> None:
        async with station.turn:
            # If this fails, the reply is safe all the same, and the next order resynchronises.
            while station.owes_acknowledgement and await self._exchange(station) is RETRY:
                pass

    def _station(self, address: int) -> Station:
        if address not in self._stations:
            check_range("a node's address", address, FIRST_NODE, LAST_NODE)
            self._stations[address] = Station(address, self._retries)
        return self._stations[address]

    async def transact(self, order: Message, acknowledge: bool = True) -> Message:
        """Give any order to any task, and return the reply. Raises the exceptions in `errors`.

        Without `acknowledge`, that is left to the node's next order or to `self.acknowledge`.
        """
        station = self._station(order.node)
        if not _take(station.turn):
            await station.turn.acquire()
        try:
            if order.resets:
                station.disconnect()  # only on a fresh link does FRMR prove the reset
            if not station.connected:
                await self._connect(station)
            if not station.take_number():
                await station.outwait_late_frames()
            reply = await self._run(station, order)
        finally:
            station.turn.release()
        # Sources differ on where a new task's number comes back, so it may be the response.
        refused = reply.code >= FIRST_ERROR
        if acknowledge or refused:
            await self._acknowledge(station)
        else:
            self._unacknowledged[order.node] = station
        if refused:
            raise _REFUSALS.get(reply.code, Refused)(order.node, order.describe(), reply.code)
        return reply

    async def _connect(self, station: Station, deadline: float = 0) -> None:
        await station.outwait_late_frames()
        station.wire_seconds = 0
        while not station.connected:
            if await self._exchange(station) is LOST and trio.current_time() >= deadline:
                raise NoAnswer(
                    station.address,
                    f"does not answer on {self._link.address}; check its address, power and cable",
                )

    async def _run(self, station: Station, order: Message) -> Message:
        if station.source_task:
            order = order._replace(source_task=station.source_task)
        station.submit(information := order.encode())
        # RAC replies are as long as their orders. Twice that covers a transport that sends later.
        length = LONG_MESSAGE if order.task else max(len(information), SHORT_MESSAGE)
        station.wire_seconds = 2 * length * _BITS_PER_BYTE / self._bit_rate
        try:
            if order.resets:
                await self._reset(station)
                return order.reply()
            return await self._await_reply(station, order)
        except BaseException as error:
            if not isinstance(error, trio.Cancelled):
                self.reporter.count("lost_orders")
            station.disconnect()
            station.source_task = (station.source_task + 1) % 16
            raise

    async def _await_reply(self, station: Station, order: Message) -> Message:
        polls, deadline = 0, 0.0
        while (event := await self._exchange(station)) is not LOST:
            if station.inbox:
                reply, missing = decode(station.inbox.pop())
                if not missing and station.order is None and reply.answers(order):
                    return reply
                self.reporter.count("stray_replies")
            if event is RETRY:
                continue
            polls, deadline = polls + 1, deadline or trio.current_time() + self._reply_timeout
            if polls > _QUICK_POLLS:
                if trio.current_time() > deadline:
                    raise _unknown(station, "sent no fitting reply in time")
                await trio.sleep(_POLL_SECONDS)
        raise _unknown(station, "lost its link" if station.rejected else "stopped answering")

    async def _reset(self, station: Station) -> None:
        """There is no reply: the node acknowledges the order, or rejects it once it is back."""
        deadline = trio.current_time() + self._restart_seconds
        while station.order is not None:
            if trio.current_time() > deadline:
                raise _unknown(station, "has not confirmed its reset")
            event = await self._exchange(station, patient=True)
            if event is not RETRY and station.order is not None:
                await trio.sleep(_POLL_SECONDS)
        station.disconnect()
        try:
            await self._connect(station, trio.current_time() + self._restart_seconds)
        except NoAnswer:
            raise _unknown(station, "has not come back from its reset") from None

    async def _exchange(self, station: Station, retry: bool = True, patient: bool = False) -> Event:
        """Send a frame and take its answer. Silence costs a `patient` exchange no retry."""
        if not _take(self._line):
            await self._line.acquire()
        began = trio.current_time()
        try:
            station.inbox.clear()
            if not station.connected:
                self._drain()
            self.frames += 1
            await self._link.send(SDLC.wrap(station.frame()))
            frame = self._link.poll(self._prompt_seconds)
            if frame is None or (event := self._hear(station, frame)) is IGNORED:
                event = await self._listen(station)
        finally:
            self.comms_ns += round((trio.current_time() - began) * 1e9)
            self._line.release()
        if event is IGNORED:
            station.expect_late_frame(_LATE_TIMEOUTS * self._timeout)
            event = RETRY if patient else station.time_out() if retry else LOST
        if event is RETRY:
            self.reporter.count("retries")
        return event

    async def _listen(self, station: Station) -> Event:
        with trio.move_on_after(self._timeout + station.wire_seconds):
            while (event := self._hear(station, await self._link.receive())) is IGNORED:
                pass
            return event
        # If this process was held up, the answer may have come in time.
        return IGNORED if (frame := self._link.poll()) is None else self._hear(station, frame)

    def _drain(self) -> None:
        """Numbers start again on a new link, so what is left of an old one could pass as new."""
        for _ in range(_MAX_DRAINED):
            if self._link.poll() is None:
                break
            self.reporter.count("ignored_frames")

    def _hear(self, station: Station, frame: bytes) -> Event:
        try:
            event = station.receive(SDLC.unwrap(frame))
        except taktlog.DamageError:
            self.reporter.count("bad_frames")
            return IGNORED
        if event is IGNORED:
            self.reporter.count("ignored_frames")
        return event


def _take(lock: trio.Lock) -> bool:
    """Acquire a free lock without the trip through the scheduler, which costs half a frame."""
    if free := not lock.locked():
        lock.acquire_nowait()
    return free


def _unknown(station: Station, what: str) -> OutcomeUnknown:
    return OutcomeUnknown(station.address, f"{what}; the order may or may not have run")
