"""Swinging-door compression with least-squares fitting (SDT-LSM), with a guaranteed error.

The door picks knots so that straight lines between them stay within the tolerance. Least squares
then moves the knots, each only as far as keeps every value within it. Knot values are multiples
of a power of two well below the tolerance, so that they store as small integers.
"""

import math

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._store.streams import Cursor, integers, signed_varint, varint

_SWEEPS = 3


@attrs.frozen(eq=False)
class Polyline:
    """Knots at `positions`, with the values `levels * 2**exponent`."""

    positions: Array
    levels: Array
    exponent: int

    def restore(self, dtype: np.dtype[np.generic]) -> Array:
        with np.errstate(all="ignore"):
            values = np.ldexp(_interpolate(self.positions, self.levels), self.exponent)
            restored: Array = (values if dtype.kind == "f" else np.rint(values)).astype(dtype)
        return restored

    def encode(self) -> bytes:
        return (
            varint(len(self.positions))
            + signed_varint(self.exponent)
            + integers(self.positions, 1)
            + min((integers(self.levels, order) for order in range(3)), key=len)
        )

    @classmethod
    def decode(cls, cursor: Cursor, count: int) -> "Polyline":
        knots, exponent = cursor.varint(count), cursor.signed_varint()
        positions, levels = cursor.integers(knots), cursor.integers(knots)
        if (
            knots < 2
            or abs(exponent) > 1100
            or (positions[0], positions[-1]) != (0, count - 1)
            or (positions[1:] <= positions[:-1]).any()
        ):
            raise DamageError("the knots of a line do not span its column")
        return cls(positions, levels, exponent)


def straight(values: Array, positions: Array) -> Array:
    """What plain swinging-door compression would restore: lines between the original values."""
    return _interpolate(positions, values[positions].astype(np.float64))


def _segments(positions: Array) -> tuple[Array, Array]:
    """For each value but the last: its segment, and how far along that it lies."""
    lengths = np.diff(positions)
    segment = np.repeat(np.arange(len(lengths)), lengths)
    return segment, (np.arange(len(segment)) - positions[segment]) / lengths[segment]


def _interpolate(positions: Array, levels: Array) -> Array:
    segment, along = _segments(positions)
    return np.append(levels[segment] + np.diff(levels)[segment] * along, levels[-1])


def _swing(values: list[float], rounded: list[float], tolerance: float) -> list[int]:
    """Knot positions. A value can end a segment only if the line to it passes the door."""
    knots, last = [0], len(values) - 1
    while (start := knots[-1]) < last:
        origin, end = rounded[start], start + 1
        low, high = -math.inf, math.inf
        for at in range(start + 1, last + 1):
            run = at - start
            if low <= (rounded[at] - origin) / run <= high:
                end = at
            elif at - end > 64:  # bounds the work that is done twice
                break
            rise = values[at] - origin
            if (slope := (rise - tolerance) / run) > low:
                low = slope
            if (slope := (rise + tolerance) / run) < high:
                high = slope
            if low > high:
                break
        knots.append(end)
    return knots


def _fit(values: Array, positions: Array, levels: Array, tolerance: float, sweeps: int) -> Array:
    """Coordinate descent. Every second knot moves at once, since those share no segment."""
    segment, along = _segments(positions)
    segment, along = np.append(segment, segment[-1]), np.append(along, 1.0)
    levels = levels.copy()
    halves = []
    for parity in (0, 1):
        at_start = segment % 2 == parity
        knot = np.where(at_start, segment, segment + 1)
        starts = np.flatnonzero(np.diff(knot, prepend=-1))
        weight = np.maximum(np.where(at_start, 1 - along, along), 1e-12)
        halves.append((knot[starts], starts, weight, np.add.reduceat(weight * weight, starts)))
    for knots, starts, weight, norm in halves * sweeps:
        error = values - (levels[segment] + np.diff(levels)[segment] * along)
        move = np.rint(np.add.reduceat(weight * error, starts) / norm)
        low = np.ceil(np.maximum.reduceat((error - tolerance) / weight, starts))
        high = np.floor(np.minimum.reduceat((error + tolerance) / weight, starts))
        levels[knots] += np.clip(move, np.minimum(low, 0), np.maximum(high, 0))
    return levels


def compress(values: Array, tolerance: float) -> Polyline | None:
    """A line within `tolerance` of every value, or None where the values must stay exact."""
    exact = values.astype(np.float64)
    largest = float(np.abs(exact).max(initial=0))
    if len(values) < 3 or not largest < (math.inf if values.dtype.kind == "f" else 2**52):
        return None
    # Leave room for rounding the restored value to its type.
    if values.dtype.kind == "f":
        room = tolerance - 4 * (largest + tolerance) * float(np.finfo(values.dtype).eps)
    else:
        room = math.floor(tolerance) + 0.49
    if not room > max(largest * 2**-44, 1e-300):
        return None
    exponent = math.frexp(room)[1] - 6
    scaled, door = np.ldexp(exact, -exponent), math.ldexp(room, -exponent) * (1 - 1e-9)
    rounded = np.rint(scaled)
    positions = np.array(_swing(scaled.tolist(), rounded.tolist(), door))
    # Knots that are far apart cost little, so they get a finer grid.
    spare_bits = max(0, 50 - math.frexp(largest)[1] + exponent)
    finer = min(len(values) // len(positions) // 8, 16, spare_bits)
    scale, sweeps = 2.0**finer, _SWEEPS + finer // 2  # a sweep gains about two bits
    levels = _fit(scaled * scale, positions, rounded[positions] * scale, door * scale, sweeps)
    line = Polyline(positions, levels.astype(np.int64), exponent - finer)
    with np.errstate(all="ignore"):
        within = np.abs(line.restore(values.dtype).astype(np.float64) - exact).max() <= tolerance
    return line if within else None
