"""The wire, and the ends that share it. It needs no task: whoever looks first works it out."""

import collections
import contextlib
import math
from collections.abc import AsyncIterator

import attrs
import trio

import taktlog
from taktlog.hdlc import Framing
from taktlog_emulators.line import _bits
from taktlog_emulators.line._noise import Fault, Noise

_MAX_UNREAD = 1024  # at one end; further frames are overruns


@attrs.define(eq=False)
class _Signal:
    sender: "_Tap"
    start: float
    end: float
    levels: str
    others: list["_Signal"] = attrs.Factory(list)  # those on the wire at the same time


class Line:
    """A cable with any number of ends. A frame takes its time on the wire, on trio's clock.

    Every end but the sender hears a frame, and frames that overlap garble each other. `counters`
    has the numbers of `frames`, `faults`, `collisions`, `unreadable` frames and `overruns`.
    """

    def __init__(self, bit_rate: int = 375_000, noise: Noise | None = None) -> None:
        if bit_rate <= 0:
            raise taktlog.InputError(f"the bit rate is {bit_rate}; it must be above 0")
        self.bit_rate, self.noise = bit_rate, noise or Noise()
        self.counters: collections.Counter[str] = collections.Counter()
        self._ends = 0
        self._taps: list[_Tap] = []
        self._signals: list[_Signal] = []  # not yet delivered, in the order of their ends
        self._breaks: set[int] = set()

    def end(self, **settings: object) -> "End":
        """A transport at the next place along the cable. It takes `capture` like any other."""
        self._ends += 1
        return End(line=self, place=self._ends - 1, **settings)  # type: ignore[arg-type]

    def break_cable(self, before: "End | None" = None) -> None:
        """Part the cable just before an end; by default, between the first two."""
        self._settle()
        self._breaks.add(1 if before is None else before.place)

    def mend(self) -> None:
        self._settle()
        self._breaks.clear()

    def _joined(self, one: "_Tap", other: "_Tap") -> bool:
        low, high = sorted((one.end.place, other.end.place))
        return not any(low < place <= high for place in self._breaks)

    def _transmit(self, sender: "_Tap", frame: bytes, start: float) -> float:
        """Put a frame on the wire, and say when its sender has finished."""
        self._settle()
        clean = _bits.to_levels(_bits.to_bits(frame, sender.framing))
        script = sender.end.script
        fault = script.popleft() if script else self.noise.draw(len(clean))
        levels = fault.apply(clean)
        self.counters["frames"] += 1
        self.counters["faults"] += levels != clean or fault.late_ns > 0
        if levels:
            begin = start + fault.late_ns / 1e9
            self._add(_Signal(sender, begin, begin + len(levels) / self.bit_rate, levels))
        return start + len(clean) / self.bit_rate

    def _add(self, signal: _Signal) -> None:
        for other in self._signals:
            if other.start < signal.end and signal.start < other.end:
                other.others.append(signal)
                signal.others.append(other)
                self.counters["collisions"] += self._joined(signal.sender, other.sender)
        self._signals.append(signal)
        self._signals.sort(key=lambda waiting: waiting.end)
        for tap in self._taps:
            if tap is not signal.sender:
                tap.wake_by(signal.end)

    def _next_end(self, listener: "_Tap") -> float:
        return next((s.end for s in self._signals if s.sender is not listener), math.inf)

    def _settle(self) -> None:
        while self._signals and self._signals[0].end <= trio.current_time():
            self._deliver(self._signals.pop(0))

    def _deliver(self, signal: _Signal) -> None:
        levels, deaf = signal.levels, {signal.sender}
        for other in signal.others:
            if self._joined(signal.sender, other.sender):
                offset = round((other.start - signal.start) * self.bit_rate)
                levels = _bits.overlay(levels, other.levels, offset)
                deaf.add(other.sender)  # half duplex: who sends does not hear
        contents = _bits.from_bits(_bits.from_levels(levels))
        self.counters["unreadable"] += not contents
        for tap in self._taps:
            if tap not in deaf and (not self._breaks or self._joined(signal.sender, tap)):
                room = _MAX_UNREAD - len(tap.unread)
                tap.unread.extend(map(tap.framing.enclose, contents[:room]))
                self.counters["overruns"] += len(contents[room:])


@attrs.frozen(kw_only=True, eq=False)
class End(taktlog.Transport):
    """One place on a line, as a transport. `Line.end` makes it."""

    line: Line
    place: int
    script: collections.deque[Fault] = attrs.field(factory=collections.deque, init=False)

    def inject(self, *faults: Fault) -> None:
        """Let the next frames from this end meet these faults, one each, instead of the noise."""
        self.script.extend(faults)

    @contextlib.asynccontextmanager
    async def open(self, framing: Framing, listening: bool) -> AsyncIterator[taktlog.Link]:
        self.line._settle()
        self.line._taps.append(tap := _Tap(self, framing))
        try:
            yield tap
        finally:
            self.line._taps.remove(tap)


class _Tap:
    def __init__(self, end: End, framing: Framing) -> None:
        self.end, self.framing, self._line = end, framing, end.line
        self.address = f"end {end.place} of the emulated line"
        self.unread: collections.deque[bytes] = collections.deque()
        self._busy_until = -math.inf
        self._waiting: trio.CancelScope | None = None

    def wake_by(self, moment: float) -> None:
        if self._waiting:
            self._waiting.deadline = min(self._waiting.deadline, moment)

    async def send(self, frame: bytes) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()
        start = max(trio.current_time(), self._busy_until)
        self._busy_until = self._line._transmit(self, frame, start)
        await trio.sleep_until(self._busy_until)

    async def receive(self) -> bytes:
        await trio.lowlevel.checkpoint()
        while (frame := self.poll()) is None:
            try:
                with trio.move_on_at(self._line._next_end(self)) as self._waiting:
                    await trio.sleep_forever()
            finally:
                self._waiting = None
        return frame

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        self._line._settle()
        return self.unread.popleft() if self.unread else None
