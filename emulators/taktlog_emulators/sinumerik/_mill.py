"""A five-axis mill that cuts S-shaped test pieces, one after another. It does no I/O."""

import itertools
import math
import random
from collections.abc import Callable, Iterator

import attrs

STEP_MS = 50
AXES = ("X1", "Y1", "Z1", "A1", "C1")
STOPPED, RUNNING = 2, 3  # values of progStatus
FEED = 3000.0  # mm/min
SPINDLE_SPEED = 6000.0  # rpm
Pose = tuple[float, ...]  # millimetres and degrees

_STEP = STEP_MS / 1000
_HOME: Pose = (0.0, 0.0, 100.0, 0.0, 0.0)
_RADIUS, _SWEEP = 60.0, math.radians(220)  # of each of the S's two arcs
_LAYERS, _LAYER_DEPTH = 4, 5.0
_RAMP_SECONDS = 0.4
_SPINDLE_ACCELERATION = 5000.0  # rpm/s
_AMBIENT = 24.0
_THERMAL_SECONDS = 300.0
_WEAR_PER_SECOND = 0.02
# Amperes for each axis: against friction, per unit of acceleration, in the cut, and to hold it up.
_DRIVES = (
    (0.9, 0.008, 1.6, 0.0),
    (1.1, 0.010, 1.6, 0.0),
    (0.7, 0.006, 0.5, 3.2),
    (0.5, 0.012, 0.6, 0.8),
    (0.4, 0.008, 0.4, 0.0),
)


@attrs.frozen
class Block:
    """A line of the part program. `path` gives the pose for a share of the way."""

    text: str
    seconds: float
    path: Callable[[float], Pose]
    spindle: float = SPINDLE_SPEED
    cutting: bool = False
    status: int = RUNNING


def _on_the_s(share: float, depth: float) -> Pose:
    """Two arcs that meet at the origin. The wall leans in and out, which the rotary axes follow."""
    angle = (2 * share - 1) * _SWEEP
    x, y = _RADIUS * math.sin(angle), math.copysign(_RADIUS * (1 - math.cos(angle)), angle)
    return x, y, -depth, 15 * math.sin(2 * math.pi * share), 45 * math.cos(angle)


def _line(start: Pose, end: Pose) -> Callable[[float], Pose]:
    return lambda share: tuple(a + (b - a) * share for a, b in zip(start, end, strict=True))


def _layer(number: int) -> Callable[[float], Pose]:
    """Every other layer is cut backwards."""
    return lambda share: _on_the_s(share if number % 2 else 1 - share, number * _LAYER_DEPTH)


def _program() -> Iterator[Block]:
    pose = (*_on_the_s(0, 0)[:2], 5.0, *_on_the_s(0, 0)[3:])
    yield Block(f"G0 X{pose[0]:.3f} Y{pose[1]:.3f} Z5 S6000 M3", 1.5, _line(_HOME, pose))
    for layer in map(_layer, range(1, _LAYERS + 1)):
        yield Block(f"G1 Z{layer(0)[2]:g} F600", 1.0, _line(pose, layer(0)), cutting=True)
        seconds = 2 * _SWEEP * _RADIUS / (FEED / 60) + _RAMP_SECONDS
        pose = layer(1)
        yield Block(f"BSPLINE X{pose[0]:.3f} Y{pose[1]:.3f} F3000", seconds, layer, cutting=True)
    above = (*pose[:2], _HOME[2], *pose[3:])
    yield Block("G0 Z100", 1.2, _line(pose, above))
    yield Block("G0 X0 Y0 A0 C0 M5", 1.5, _line(above, _HOME), spindle=0)
    yield Block("M30", 2.0, _line(_HOME, _HOME), spindle=0, status=STOPPED)


def _share(elapsed: float, seconds: float) -> float:
    """The part of the way that is done, at a speed that ramps up and down."""
    if elapsed > seconds / 2:
        return 1 - _share(seconds - elapsed, seconds)
    ramp = min(elapsed, _RAMP_SECONDS)
    return (ramp**2 / (2 * _RAMP_SECONDS) + elapsed - ramp) / (seconds - _RAMP_SECONDS)


def _steps() -> Iterator[tuple[int, int, Block, Pose]]:
    """For each step: the parts finished, the line number, the block and the pose."""
    blocks = list(_program())
    for parts in itertools.count():
        for line, block in enumerate(blocks, 1):
            count = round(block.seconds / _STEP)
            for step in range(1, count + 1):
                share = _share(step / count * block.seconds, block.seconds)
                yield parts, 10 * line, block, block.path(share)


class Mill:
    """Speeds are per minute. In `currents` and `temperatures` the spindle follows the axes.

    While `wearing`, the tool's `wear` grows from 0 to 1, which doubles the cutting force.
    """

    def __init__(self, seed: int = 0) -> None:
        self._noise = random.Random(seed).gauss
        self._steps = _steps()
        self.steps, self.wearing, self.wear = 0, False, 0.0
        self.pose, self.speeds = _HOME, [0.0] * len(AXES)
        self.spindle_speed = self._spindle_ramp = 0.0
        self._heat = [_AMBIENT + 8.0] * (len(AXES) + 1)
        self.step()

    def step(self) -> None:
        """Advance by STEP_MS."""
        self.steps += 1
        self.parts, self.line, self.block, pose = next(self._steps)
        self.wear = min(self.wear + _WEAR_PER_SECOND * _STEP, 1) if self.wearing else 0.0
        speeds = [(new - old) / _STEP * 60 for old, new in zip(self.pose, pose, strict=True)]
        self.feed = math.hypot(*speeds[:3])
        force = self.block.cutting * self.feed / FEED * (1 + self.wear) * self._noise(1, 0.04)
        self.currents = [self._axis_current(at, speed, force) for at, speed in enumerate(speeds)]
        self.currents.append(self._spindle_current(force))
        self.pose, self.speeds = pose, speeds
        for at, current in enumerate(self.currents):
            settled = _AMBIENT + (0.3 if at == len(AXES) else 2.2) * current**2
            self._heat[at] += (settled - self._heat[at]) * _STEP / _THERMAL_SECONDS
        self.temperatures = [round(heat, 1) for heat in self._heat]

    def _axis_current(self, axis: int, speed: float, force: float) -> float:
        friction, inertia, cut, weight = _DRIVES[axis]
        acceleration = (speed - self.speeds[axis]) / 60 / _STEP
        moving = friction * math.tanh(speed / 100) + cut * force * math.tanh(speed / FEED)
        return round(weight + moving + inertia * acceleration + self._noise(0, 0.03), 3)

    def _spindle_current(self, force: float) -> float:
        most = _SPINDLE_ACCELERATION * _STEP
        change = max(-most, min(self.block.spindle - self._spindle_ramp, most))
        self._spindle_ramp += change
        turning = self._spindle_ramp / SPINDLE_SPEED
        self.spindle_speed = round(
            self._spindle_ramp - 4 * force + turning * self._noise(0, 0.6), 2
        )
        current = turning * self._noise(3, 0.05) + 8 * force + 14 * abs(change) / most
        return round(current, 3)
