"""The streams that columns are made of: varints, compressed bytes, and integer sequences."""

import functools
import math
import threading
from typing import Any, TypeAlias

import numpy as np
import zstandard

from taktlog._batch import Array
from taktlog._errors import DamageError

Bytes: TypeAlias = Any  # bytes, or an array as it is: a memoryview of one is slow to make
_MASK = 2**64 - 1
_UNSIGNED = [np.dtype(f"<u{size}") for size in (1, 1, 2, 4, 4, 8, 8, 8, 8)]  # by width in bytes


class _Zstandard(threading.local):
    """Contexts are costly to make and not safe to share between threads."""

    def __init__(self) -> None:
        # In residuals, short matches are chance and cost more than they save.
        sparse = zstandard.ZstdCompressionParameters.from_level(1, min_match=7, hash_log=12)
        self.quick = zstandard.ZstdCompressor(compression_params=sparse)
        self.thorough = zstandard.ZstdCompressor(level=13)
        self.decompressor = zstandard.ZstdDecompressor()


_zstd = _Zstandard()


def varint(value: int) -> bytes:
    if value < 128:
        return bytes((value,))
    if value < 16_384:
        return bytes((value & 127 | 128, value >> 7))
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


def signed_varint(value: int) -> bytes:
    value &= _MASK
    return varint(((value << 1) ^ -(value >> 63)) & _MASK)


def squeeze(data: Bytes, thorough: bool = False) -> bytes:
    """A length, then a zstandard frame, or the bytes themselves where that is no longer."""
    if len(data) > 16:
        frame = _zstd.quick.compress(data)
        if len(frame) < len(data):
            frame = min(frame, _zstd.thorough.compress(data), key=len) if thorough else frame
            return varint(len(frame)) + frame
    return b"".join([varint(len(data)), data])


@functools.cache
def _lanes(width: int, noise: int) -> list[tuple[int, int]]:
    """Offset and size of each byte lane. Noise goes in wide lanes, which copy faster."""
    lanes, offset = [], 0
    for size in (4, 2, 1):
        if noise & size:
            lanes.append((offset, size))
            offset += size
    return lanes + [(at, 1) for at in range(noise, width)]


def _width(span: int) -> int:
    return (span.bit_length() + 7) // 8


def _divide(rest: Array, step: int) -> tuple[int, Array]:
    """The greatest factor of `step` that divides all the numbers, and their quotients."""
    while step > 1:
        quotient = rest // step
        remainder = rest - quotient * step
        if not (left := remainder.item(remainder.argmax())):
            return step, quotient
        step = math.gcd(step, left)
    return 1, rest


def _residuals(values: Array, noise: int) -> tuple[int, int, int, Array]:
    """Base, step, width in bytes and the unsigned `(values - base) / step`."""
    low = values.item(values.argmin())
    if not (span := values.item(values.argmax()) - low):
        return low, 1, 0, values
    # Narrow numbers are quicker to work on. The shift below needs room for 255 more.
    rest = values.astype(_UNSIGNED[1 if span < 256 else min(8, _width(span + 255))])
    rest -= low & _MASK >> 64 - 8 * rest.itemsize
    sample = rest[:: len(rest) // 15 | 1].tolist()
    step, rest = _divide(rest, math.gcd(span, *sample))
    span //= step
    if 255 < span < 2**56 and not noise:
        # Put the median in the middle of a run of 256, so that the higher bytes seldom change.
        shift = (128 - sorted(sample)[len(sample) // 2] // step) % 256
        rest += shift
        low, span = low - shift * step, span + shift
    return low, step, _width(span), rest


def integer_parts(values: Array, order: int, noise: int, thorough: bool) -> list[Bytes]:
    """A head, then the lanes from low to high, of int64 values differenced `order` times.

    The lowest `noise` bytes are not worth offering to zstandard.
    """
    order = min(order, len(values))
    starts = b""
    for _ in range(order):
        starts += signed_varint(values.item(0))
        values = values[1:] - values[:-1]
    if not len(values):
        base, step, width = 0, 1, 0
    elif noise >= 6 and not order:
        base, step, width, values = 0, 1, 8, np.ascontiguousarray(values)
    else:
        base, step, width, values = _residuals(values, noise)
    noise = min(noise, width, 7)
    head = bytes([order << 4 | noise, width]) + starts + signed_varint(base) + varint(step)
    parts: list[Bytes] = [head]
    for offset, size in _lanes(width, noise):
        if offset:
            lane = values.view(_UNSIGNED[size])[offset // size :: values.itemsize // size].copy()
        else:  # a narrowing cast is quicker than a strided copy
            lane = values.astype(_UNSIGNED[size], copy=False)
        parts.append(lane if offset < noise else squeeze(lane, thorough))
    return parts


def integers(values: Array, order: int = 0, noise: int = 0, thorough: bool = False) -> bytes:
    return b"".join(integer_parts(values.astype(np.int64, copy=False), order, noise, thorough))


class Cursor:
    """Reads streams in turn. Sizes come from the caller, so damage cannot inflate."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data, self._at = memoryview(data), 0

    def take(self, size: int) -> memoryview:
        part = self._data[self._at : self._at + size]
        if len(part) < size:
            raise DamageError("a column is cut short")
        self._at += size
        return part

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self, limit: int = _MASK) -> int:
        data, at = self._data, self._at
        try:
            value = byte = data[at]
            if byte > 127:
                value, shift = byte & 127, 7
                while byte > 127 and shift < 70:
                    byte = data[at := at + 1]
                    value |= (byte & 127) << shift
                    shift += 7
        except IndexError:
            raise DamageError("a column is cut short") from None
        if byte > 127 or value > limit:
            raise DamageError("a size or count is larger than its block allows")
        self._at = at + 1
        return value

    def signed_varint(self) -> int:
        value = self.varint()
        return (value >> 1) ^ -(value & 1)

    def squeezed(self, size: int) -> bytes | memoryview:
        stored = self.take(self.varint(size))
        if len(stored) == size:
            return stored
        try:
            if zstandard.frame_content_size(stored) != size:
                raise DamageError("compressed data has the wrong size")
            return _zstd.decompressor.decompress(stored)
        except zstandard.ZstdError as error:
            raise DamageError(f"compressed data is invalid ({error})") from None

    def integers(self, count: int, out: Array | None = None) -> Array:
        """As int64: in `out`, which is contiguous, if that is given."""
        packed, width = self.take(2)
        order, noise = packed >> 4, packed & 15
        if order > 2 or order > count or width > 8 or noise > width or noise > 7:
            raise DamageError("an integer stream has an invalid head")
        values = np.empty(count, np.int64) if out is None else out
        for position in range(order):
            values[position] = self.signed_varint()
        base, step = self.signed_varint(), self.varint()
        rest = values[order:]
        if width:
            self._read_lanes(rest, width, noise)
            if step != 1:
                unsigned = rest.view(np.uint64)
                unsigned *= np.uint64(step)
            if base:
                rest += base
        else:
            rest[:] = base
        while order:
            order -= 1
            rest = values[order:]
            np.add.accumulate(rest, out=rest)
        return values

    def _read_lanes(self, out: Array, width: int, noise: int) -> None:
        joined, room = out, _UNSIGNED[width].itemsize
        for offset, size in _lanes(width, noise):
            data = self.take(len(out) * size) if offset < noise else self.squeezed(len(out))
            lane = np.frombuffer(data, _UNSIGNED[size])
            if offset:
                joined.view(lane.dtype)[offset // size :: room // size] = lane
            elif room == 8 or size == width:
                out[:] = lane
            else:
                joined = lane.astype(_UNSIGNED[width])
        if joined is not out:
            out[:] = joined
