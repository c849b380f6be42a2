"""Lossless column codecs, and the choice between them."""

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError, InputError
from taktlog._layout import encode_text
from taktlog._schema import MAX_STRING_BYTES
from taktlog._store.streams import Cursor, integer_parts, integers, sample_of, squeeze, varint

MAX_TEXT_BYTES = 32 * 2**20  # of distinct text in one block
_TRIAL_VALUES = 1024
_SETTLED_VALUES = 60_000
_TRIAL_EVERY_VALUES = 500_000
_HASH = np.uint64(0x9E3779B97F4A7C15)
_MAX_DECIMALS = 18
_POWERS = 10.0 ** np.arange(_MAX_DECIMALS + 1)


class Form(enum.IntEnum):
    """How a column's values become integers."""

    BITS = 0
    SINGLE = 1
    DECIMAL = 2
    DICTIONARY = 3


class _Recipe(NamedTuple):
    form: Form
    decimals: int = 0
    order: int = 0
    noise: int = 0


def _bits(values: Array) -> Array:
    if values.dtype.kind == "f" or values.itemsize == 8:
        values = values.view(f"i{values.itemsize}")
    return values.astype(np.int64, copy=False)


def _from_bits(bits: Array, dtype: np.dtype[np.generic]) -> Array:
    if dtype.kind == "f" or dtype.itemsize == 8:
        return bits.astype(f"i{dtype.itemsize}", copy=False).view(dtype)
    return bits.astype(dtype)


def _unscale(scaled: Array, decimals: int | Array, dtype: np.dtype[np.generic]) -> Array:
    values: Array = (scaled / _POWERS[decimals]).astype(dtype, copy=False)
    return values


def _scale(values: Array, decimals: int | Array) -> tuple[Array, Array]:
    """Values as scaled integers, and where those do not give the same bits back."""
    scaled = np.rint(values * _POWERS[decimals]).astype(np.int64)
    return scaled, _bits(_unscale(scaled, decimals, values.dtype)) != _bits(values)


def _decimal_candidates(values: Array) -> list[int]:
    """The fewest decimals that fit most of a sample, and the fewest that fit the most."""
    sample = sample_of(values, 127)
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not len(sample):
        return [0]
    scaled, wrong = _scale(sample, np.arange(_MAX_DECIMALS + 1)[:, None])
    fits = (~wrong & (np.abs(scaled) < 2**50)).mean(axis=1)
    if fits.max() < 0.8:
        return []
    return sorted({int(np.argmax(fits >= min(0.95, fits.max()))), int(fits.argmax())})


def _as_decimals(values: Array, decimals: int) -> tuple[bytes, Array] | None:
    scaled, wrong = _scale(values, decimals)
    at = wrong.nonzero()[0]
    if len(at) > len(values) // 2:
        return None
    head = bytes([decimals]) + varint(len(at))
    if len(at):
        head += integers(at, 1) + integers(_bits(values[at]))
        # Any number can stand in for an exception; a neighbour disturbs differences least.
        good = np.flatnonzero(~wrong)
        scaled[at] = scaled[good[np.maximum(at - np.arange(len(at)) - 1, 0)]]
    return head, scaled


def _dictionary(values: Array) -> tuple[Array, Array] | None:
    """The distinct values, rising, and each value's place among them. None if most are distinct.

    Values are told apart by their bits, as 0.0 and -0.0 must be. Hashing finds each one a
    representative far quicker than sorting would; only collisions are sorted.
    """
    bits, positions = _bits(values), np.arange(len(values))
    size_bits = len(values).bit_length() + 1
    slots = (bits.view(np.uint64) * _HASH >> np.uint64(64 - size_bits)).view(np.int64)
    table = np.empty(2**size_bits, np.int64)
    table[slots] = positions
    representative = table.take(slots)
    collided = (bits.take(representative) != bits).nonzero()[0]
    if len(collided):
        _, first, inverse = np.unique(bits[collided], return_index=True, return_inverse=True)
        representative[collided] = collided[first][inverse]
    chosen = (representative == positions).nonzero()[0]
    if len(chosen) > len(values) // 2:
        return None
    chosen = chosen[np.argsort(values[chosen])]
    positions[chosen] = np.arange(len(chosen))
    return values[chosen], positions.take(representative)


class ColumnEncoder:
    """Encodes one column, block after block.

    A trial of every codec costs several times what applying one does. So the last winner is used
    for as long as it fits and does about as well, with a new trial now and then.
    """

    def __init__(self, stagger: int = 0, dictionary: bool = True) -> None:
        self._recipe: _Recipe | None = None
        self._bytes_per_value = 0.0
        self._since_trial = 0
        self._patience = _TRIAL_EVERY_VALUES + 8192 * (stagger % 64)
        self._entries = ColumnEncoder(dictionary=False) if dictionary else None

    def encode(self, values: Array, thorough: bool = False) -> bytes:
        if values.dtype == object:
            return _encode_texts(values, thorough)
        values = np.ascontiguousarray(values)
        if not len(values) or (
            values[:1].tobytes() == values[-1:].tobytes() and not np.ptp(_bits(values))
        ):
            return bytes([Form.BITS]) + integers(_bits(values[:1]))
        self._since_trial += len(values)
        if self._recipe and not thorough and self._since_trial < self._patience:
            data = self._apply(values, self._recipe, False)
            if data and (
                len(data) <= self._allowance() * self._bytes_per_value * len(values) + 256
            ):
                return data
        self._recipe, data = self._choose(values, thorough)
        self._bytes_per_value, self._since_trial = len(data) / len(values), 0
        return data

    def _allowance(self) -> float:
        """Signals are quiet and lively by turns, so soon after a trial only a big change counts."""
        return 4 if self._since_trial < _SETTLED_VALUES else 1.3

    def _transform(
        self, values: Array, recipe: _Recipe, thorough: bool
    ) -> tuple[bytes, Array] | None:
        """What a form stores ahead of its integers, and those. None if the form does not fit."""
        if recipe.form is Form.BITS:
            return b"", _bits(values)
        with np.errstate(all="ignore"):
            if recipe.form is Form.DECIMAL:
                return _as_decimals(values, recipe.decimals)
            if recipe.form is Form.SINGLE:
                singles = values.astype(np.float32)
                exact = (_bits(singles.astype(np.float64)) == _bits(values)).all()
                return (b"", _bits(singles)) if exact else None
        if self._entries is None or (found := _dictionary(values)) is None:
            return None
        entries, codes = found
        return varint(len(entries)) + self._entries.encode(entries, thorough), codes

    def _apply(self, values: Array, recipe: _Recipe, thorough: bool) -> bytes | None:
        if (transformed := self._transform(values, recipe, thorough)) is None:
            return None
        parts = integer_parts(transformed[1], recipe.order, recipe.noise, thorough)
        return b"".join([bytes([recipe.form]), transformed[0], *parts])

    def _choose(self, values: Array, thorough: bool) -> tuple[_Recipe, bytes]:
        results = []
        for recipe in self._rank(values, thorough)[: 3 if thorough else 1]:
            data = self._apply(values, recipe, thorough)
            assert data is not None
            results.append((recipe, data))
        return min(results, key=lambda result: len(result[1]))

    def _rank(self, values: Array, thorough: bool) -> list[_Recipe]:
        """The recipes that fit, smallest first by a trial on a stretch of their integers."""
        tried: list[tuple[float, _Recipe]] = []
        # Time is worth nothing in a thorough trial, and a little in a quick one.
        time_weight = 0.0 if thorough else 0.05
        for recipe in _forms(values):
            if recipe.form is Form.BITS and tried:
                continue
            if (transformed := self._transform(values, recipe, False)) is None:
                continue
            head, numbers = transformed
            sample = numbers if thorough else _stretch(numbers)
            for order in range(3):
                parts = integer_parts(sample, order, 0, False)
                # A lane is noise unless compressing it saves enough of the whole to pay its time.
                noise = 0
                incompressible = len(sample) - max(time_weight, 0.002) * sum(map(len, parts))
                while noise + 1 < len(parts) and len(parts[noise + 1]) > incompressible:
                    noise += 1
                size = len(head) + sum(map(len, parts)) * len(numbers) / len(sample)
                passes = order + 3 * (recipe.form is Form.DICTIONARY)
                tried.append(
                    (size * (1 + time_weight * passes), _Recipe(*recipe[:2], order, noise))
                )
        return [recipe for _, recipe in sorted(tried)]


def _forms(values: Array) -> Iterator[_Recipe]:
    """Plain bits come after the forms that always beat them when they fit."""
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            candidates = _decimal_candidates(values)
        yield from (_Recipe(Form.DECIMAL, decimals) for decimals in candidates)
    if values.dtype == np.float64:
        yield _Recipe(Form.SINGLE)
    yield _Recipe(Form.BITS)
    # A column that repeats its values enough for a dictionary repeats some in this many.
    sample = _bits(sample_of(values, 4 * math.isqrt(len(values)))).tolist()
    if values.itemsize > 1 and len(set(sample)) < len(sample):
        yield _Recipe(Form.DICTIONARY)


def _stretch(numbers: Array) -> Array:
    """An eighth of a long column, as one stretch from its middle: differences need neighbours."""
    count = max(_TRIAL_VALUES, len(numbers) // 8)
    start = max(0, (len(numbers) - count) // 2)
    return numbers[start : start + count]


def _encode_texts(values: Array, thorough: bool) -> bytes:
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(text, len(numbers)) for text in values.tolist()], np.int64)
    entries = [encode_text(text) for text in numbers]
    lengths = np.array([len(entry) for entry in entries], np.int64)
    if lengths.max(initial=0) > MAX_STRING_BYTES:
        raise InputError(f"a text has {lengths.max()} bytes; the limit is {MAX_STRING_BYTES}")
    return (
        varint(len(entries))
        + integers(lengths)
        + squeeze(b"".join(entries), thorough)
        + min((integers(codes, order, 0, thorough) for order in (0, 1)), key=len)
    )


def decode_texts(cursor: Cursor, count: int, budget_bytes: int) -> tuple[Array, int]:
    """The texts, and how much of the block's budget for text they leave."""
    lengths = cursor.integers(cursor.varint(count))
    if ((lengths < 0) | (lengths > MAX_STRING_BYTES)).any() or lengths.sum() > budget_bytes:
        raise DamageError("texts are longer than the format allows")
    data = bytes(cursor.squeezed(int(lengths.sum())))
    ends = np.cumsum(lengths).tolist()
    spans = zip([0, *ends], ends, strict=False)
    entries = np.array([data[a:b].decode("utf-8", "replace") for a, b in spans], object)
    return _look_up(entries, cursor.integers(count)), budget_bytes - len(data)


def _look_up(entries: Array, codes: Array) -> Array:
    try:
        return entries.take(codes)
    except IndexError:
        raise DamageError("a dictionary code is out of range") from None


def decode_numbers(
    cursor: Cursor, count: int, dtype: np.dtype[np.generic], dictionary: bool = True
) -> Array:
    form = cursor.byte()
    if form == Form.BITS:
        return _from_bits(cursor.integers(count), dtype)
    if form == Form.DICTIONARY and dictionary:
        entries = decode_numbers(cursor, cursor.varint(count), dtype, dictionary=False)
        return _look_up(entries, cursor.integers(count))
    if form == Form.SINGLE and dtype == np.float64:
        with np.errstate(invalid="ignore"):
            return _from_bits(cursor.integers(count), np.dtype(np.float32)).astype(dtype)
    if form != Form.DECIMAL or dtype.kind != "f":
        raise DamageError(f"codec {form} is not defined for this column")
    decimals, exceptions = cursor.varint(_MAX_DECIMALS), cursor.varint(count)
    if not exceptions:
        return _unscale(cursor.integers(count), decimals, dtype)
    at, bits = cursor.integers(exceptions), cursor.integers(exceptions)
    if at.min() < 0 or at.max() >= count:
        raise DamageError("an exception lies outside its column")
    values = _unscale(cursor.integers(count), decimals, dtype)
    values[at] = _from_bits(bits, dtype)
    return values
