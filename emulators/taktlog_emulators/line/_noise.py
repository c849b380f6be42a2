"""Faults: scripted for one frame, or drawn from a seeded generator."""

import collections
import math
import random

import attrs
import trio

import taktlog
from taktlog.hdlc import Framing
from taktlog_emulators.line import _bits


@attrs.frozen(kw_only=True)
class Fault:
    """What happens to one frame. Places count bit times from the start of its first flag.

    `flip` inverts the level at those places, and `cut_at` ends the signal there.
    """

    flip: tuple[int, ...] = ()
    cut_at: int | None = None
    lost: bool = False
    late_ns: int = 0

    def apply(self, levels: str) -> str:
        if self.lost:
            return ""
        for place in self.flip:
            if place < len(levels):
                levels = f"{levels[:place]}{1 - int(levels[place])}{levels[place + 1 :]}"
        return levels[: self.cut_at]


def _probability(_: object, field: "attrs.Attribute[float]", value: float) -> None:
    if not 0 <= value <= 1:
        raise taktlog.InputError(f"{field.name} is {value}; a probability is from 0 to 1")


@attrs.define(kw_only=True)
class Noise:
    """Random faults. The same `seed` gives the same faults, and the rates may change at any time.

    `bit_errors` is a probability for each bit. `lost`, `cut` and `late` are probabilities for each
    frame; a late one is delayed by up to `late_ns`.
    """

    bit_errors: float = attrs.field(default=0.0, validator=_probability)
    lost: float = attrs.field(default=0.0, validator=_probability)
    cut: float = attrs.field(default=0.0, validator=_probability)
    late: float = attrs.field(default=0.0, validator=_probability)
    late_ns: int = 10_000_000
    seed: int = attrs.field(default=0, on_setattr=attrs.setters.frozen)
    _random: random.Random = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        self._random = random.Random(self.seed)

    @property
    def quiet(self) -> bool:
        return not (self.bit_errors or self.lost or self.cut or self.late)

    def draw(self, bits: int) -> Fault:
        """The fault of the next frame, which is `bits` long."""
        chance = self._random.random
        return Fault(
            flip=self._flips(bits),
            cut_at=int(chance() * bits) if chance() < self.cut else None,
            lost=chance() < self.lost,
            late_ns=math.ceil(chance() * self.late_ns) if chance() < self.late else 0,
        )

    def _flips(self, bits: int) -> tuple[int, ...]:
        if self.bit_errors in (0, 1):
            return tuple(range(bits)) if self.bit_errors else ()
        places = [-1]
        while places[-1] < bits:  # the distance between errors is geometric
            gap = math.log1p(-self._random.random()) / math.log1p(-self.bit_errors)
            places.append(places[-1] + 1 + int(min(gap, bits)))
        return tuple(places[1:-1])


class NoisyLink:
    """Gives any link, such as an emulator's UDP link, a line's faults in both directions.

    Only frames that are sent can be late, and they hold up those behind them.
    """

    def __init__(self, link: taktlog.Link, framing: Framing, noise: Noise) -> None:
        self._link, self._framing, self._noise = link, framing, noise
        self._arrived: collections.deque[bytes] = collections.deque()
        self.address = link.address

    def _disturb(self, frame: bytes) -> tuple[list[bytes], int]:
        if self._noise.quiet or self._framing.content(frame) == frame:
            return [frame], 0
        levels = _bits.to_levels(_bits.to_bits(frame, self._framing))
        fault = self._noise.draw(len(levels))
        contents = _bits.from_bits(_bits.from_levels(fault.apply(levels)))
        return [self._framing.enclose(content) for content in contents], fault.late_ns

    async def send(self, frame: bytes) -> None:
        frames, late_ns = self._disturb(frame)
        if late_ns or not frames:
            await trio.sleep(late_ns / 1e9)
        for survivor in frames:
            await self._link.send(survivor)

    async def receive(self) -> bytes:
        if self._arrived:
            await trio.lowlevel.checkpoint()
        while not self._arrived:
            self._arrived.extend(self._disturb(await self._link.receive())[0])
        return self._arrived.popleft()

    def poll(self, wait_seconds: float = 0) -> bytes | None:
        while not self._arrived and (frame := self._link.poll(wait_seconds)) is not None:
            self._arrived.extend(self._disturb(frame)[0])
            wait_seconds = 0
        return self._arrived.popleft() if self._arrived else None
