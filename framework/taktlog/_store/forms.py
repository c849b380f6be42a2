"""The forms in which a column's numbers become integers, and the way back."""

import enum
import functools
from collections.abc import Iterator

import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError
from taktlog._store.streams import Cursor, integers, varint

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_HASH = np.uint64(0x9E3779B97F4A7C15)
_MAX_DECIMALS = 18
_POWERS = 10.0 ** np.arange(_MAX_DECIMALS + 1)
_SIGNED: dict[int, np.dtype[np.signedinteger]] = {4: np.dtype(np.int32), 8: np.dtype(np.int64)}


class Form(enum.IntEnum):
    """The first byte of a column of numbers."""

    BITS = 0
    SINGLE = 1
    DECIMAL = 2
    DICTIONARY = 3


def bits_of(values: Array) -> Array:
    """As int64: an integer's value, a float's bits."""
    if values.itemsize == 8:
        return values.view(_SIGNED[8])
    return (values.view(_SIGNED[4]) if values.dtype.kind == "f" else values).astype(np.int64)


def _from_bits(bits: Array, dtype: np.dtype[np.generic]) -> Array:
    if dtype.kind == "f" or dtype.itemsize == 8:
        return bits.astype(_SIGNED[dtype.itemsize], copy=False).view(dtype)
    return bits.astype(dtype)


def _unscale(scaled: Array, power: float | Array, out: Array) -> Array:
    """Divides in double precision, whatever the type of `out`."""
    exact = out if out.itemsize == 8 else np.empty(out.shape)
    exact[...] = scaled  # quicker than a cast within the division
    np.divide(exact, power, out=out, casting="same_kind")
    return out


def _scale(values: Array, power: float | Array) -> tuple[Array, Array]:
    """Values as scaled integers, and where those do not give the same bits back."""
    work = values * power
    scaled = np.rint(work, out=work).astype(np.int64)
    back = _unscale(scaled, power, work.astype(values.dtype, copy=False))
    return scaled, bits_of(back) != bits_of(values)


@functools.lru_cache(maxsize=64)
def _spread(length: int, count: int) -> Array:
    return (np.arange(count) * _GOLDEN_RATIO % 1 * length).astype(np.intp)


def sample_of(values: Array, count: int) -> Array:
    """Values from all over a column, at uneven steps that no periodic signal keeps time with."""
    return values if len(values) <= count else values.take(_spread(len(values), count))


def decimal_candidates(values: Array) -> list[int]:
    """The fewest decimals that fit most of a sample, and the fewest that fit the most."""
    sample = sample_of(values, 127)
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not len(sample):
        return [0]
    scaled, wrong = _scale(sample, _POWERS[:, None])
    fits = ((~wrong & (np.abs(scaled) < 2**50)).sum(axis=1) / len(sample)).tolist()
    if (best := max(fits)) < 0.8:
        return []
    enough = min(0.95, best)
    return sorted({next(n for n, share in enumerate(fits) if share >= enough), fits.index(best)})


def as_decimals(values: Array, decimals: int) -> tuple[bytes, Array] | None:
    """The head with the exceptions, and the scaled integers. None if most are exceptions."""
    scaled, wrong = _scale(values, _POWERS[decimals])
    count = int(np.count_nonzero(wrong))
    if count > len(values) // 2:
        return None
    head = bytes([decimals]) + varint(count)
    if count:
        at = wrong.nonzero()[0]
        head += integers(at, 1) + integers(bits_of(values[at]))
        # Any number can stand in for an exception; a neighbour disturbs differences least.
        good = np.flatnonzero(~wrong)
        scaled[at] = scaled[good[np.maximum(at - np.arange(count) - 1, 0)]]
    return head, scaled


def as_singles(values: Array) -> Array | None:
    singles = values.astype(np.float32)
    exact = (bits_of(singles.astype(np.float64)) == bits_of(values)).all()
    return bits_of(singles) if exact else None


def _slottings(values: Array, size_bits: int) -> Iterator[Array]:
    """Ways to give equal values the same one of `2**size_bits` slots.

    Slots by size suit the even steps of a quantised signal, and leave little to sort.
    """
    low, high = float(values[values.argmin()]), float(values[values.argmax()])
    if 1e-280 < high - low < np.inf:
        places = np.subtract(values, low, dtype=np.float64)
        places *= (2**size_bits - 1) / (high - low)
        yield places.astype(np.intp)
    yield (bits_of(values).view(np.uint64) * _HASH >> np.uint64(64 - size_bits)).view(np.int64)


def as_dictionary(values: Array) -> tuple[Array, Array] | None:
    """The distinct values, rising, and each value's place among them. None if most are distinct.

    Values are told apart by their bits, as 0.0 and -0.0 must be. A table of slots finds them far
    quicker than sorting would; only strays, whose slot another value took, are sorted.
    """
    bits, size_bits = bits_of(values), len(values).bit_length() + 1
    for slots in _slottings(values, size_bits):
        table = np.full(2**size_bits, bits[0])
        table[slots] = bits
        stray = table.take(slots, mode="clip") != bits
        if (strays := np.count_nonzero(stray)) <= len(values) // 16:
            break
    taken = table != bits[0]
    taken[slots[0]] = True
    used = taken.nonzero()[0]
    distinct = table.take(used)
    if strays:
        at = stray.nonzero()[0]
        more, places = np.unique(bits[at], return_inverse=True)
        slots[at] = len(table) + places
        used = np.concatenate([used, len(table) + np.arange(len(more))])
        distinct = np.concatenate([distinct, more])
    if len(distinct) > len(values) // 2:
        return None
    entries = _from_bits(distinct, values.dtype)
    rising = entries.argsort(kind="stable")
    ranks = np.empty(len(table) + strays, np.int64)
    ranks[used.take(rising)] = np.arange(len(rising))
    return entries.take(rising), ranks.take(slots, mode="clip")


def look_up(entries: Array, codes: Array, out: Array | None = None) -> Array:
    unsigned = codes.view(np.uint64)
    if len(codes) and unsigned[unsigned.argmax()] >= len(entries):
        raise DamageError("a dictionary code is out of range")
    return entries.take(codes, out=out, mode="clip")


def decode_numbers(cursor: Cursor, out: Array, dictionary: bool = True) -> Array:
    """Fills and returns `out`, which is contiguous and has the column's type and length."""
    form, count = cursor.byte(), len(out)
    if form == Form.DECIMAL and out.dtype.kind == "f":
        _decode_decimals(cursor, out)
    elif form == Form.BITS and out.itemsize == 8:
        cursor.integers(count, bits_of(out))
    elif form == Form.BITS:
        out[:] = _from_bits(cursor.integers(count), out.dtype)
    elif form == Form.DICTIONARY and dictionary:
        entries = decode_numbers(cursor, np.empty(cursor.varint(count), out.dtype), False)
        look_up(entries, cursor.integers(count), out)
    elif form == Form.SINGLE and out.dtype == np.float64:
        with np.errstate(invalid="ignore"):
            out[:] = _from_bits(cursor.integers(count), np.dtype(np.float32))
    else:
        raise DamageError(f"codec {form} is not defined for this column")
    return out


def _decode_decimals(cursor: Cursor, out: Array) -> None:
    power, exceptions = _POWERS[cursor.varint(_MAX_DECIMALS)], cursor.varint(len(out))
    if exceptions:
        at, bits = cursor.integers(exceptions), cursor.integers(exceptions)
        if at.min() < 0 or at.max() >= len(out):
            raise DamageError("an exception lies outside its column")
    _unscale(cursor.integers(len(out)), power, out)
    if exceptions:
        out[at] = _from_bits(bits, out.dtype)
