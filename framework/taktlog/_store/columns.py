"""Lossless column codecs, and the choice between them."""

import enum
from collections.abc import Iterator

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError, InputError
from taktlog._layout import encode_text
from taktlog._schema import MAX_STRING_BYTES
from taktlog._store.streams import Cursor, integer_parts, integers, sample_of, squeeze, varint

MAX_TEXT_BYTES = 32 * 2**20  # of distinct text in one block
_TRIAL_VALUES = 8192
_TRIAL_EVERY_BLOCKS = 64
_MAX_DECIMALS = 18
_POWERS = 10.0 ** np.arange(_MAX_DECIMALS + 1)


class Form(enum.IntEnum):
    """How a column's values become integers."""

    BITS = 0
    SINGLE = 1
    DECIMAL = 2
    DICTIONARY = 3


@attrs.frozen
class _Recipe:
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


def _transform(values: Array, recipe: _Recipe, thorough: bool) -> tuple[bytes, Array] | None:
    """What a form stores ahead of its integers, and those. None if the form does not fit."""
    head = bytes([recipe.form])
    if recipe.form is Form.BITS:
        return head, _bits(values)
    if recipe.form is Form.SINGLE:
        singles = values.astype(np.float32)
        exact = (_bits(singles.astype(np.float64)) == _bits(values)).all()
        return (head, _bits(singles)) if exact else None
    if recipe.form is Form.DECIMAL:
        scaled, wrong = _scale(values, recipe.decimals)
        at = np.flatnonzero(wrong)
        if len(at) > len(values) // 2:
            return None
        head += bytes([recipe.decimals]) + varint(len(at))
        if len(at):
            head += integers(at, 1) + integers(_bits(values[at]))
            # Any number can stand in for an exception; a neighbour disturbs differences least.
            good = np.flatnonzero(~wrong)
            scaled[at] = scaled[good[np.maximum(at - np.arange(len(at)) - 1, 0)]]
        return head, scaled
    bits, codes = np.unique(_bits(values), return_inverse=True)
    if len(bits) > len(values) // 2:
        return None
    entries = _from_bits(bits, values.dtype)
    rising = np.argsort(entries, kind="stable")
    table = _encode_best(entries[rising], thorough, dictionary=False)[1]
    return head + varint(len(bits)) + table, np.argsort(rising)[codes]


def _forms(values: Array, dictionary: bool) -> Iterator[_Recipe]:
    decimals = _decimal_candidates(values) if values.dtype.kind == "f" else []
    if not decimals:
        yield _Recipe(Form.BITS)
    for places in decimals:
        yield _Recipe(Form.DECIMAL, places)
    if values.dtype == np.float64:
        yield _Recipe(Form.SINGLE)
    if dictionary and values.itemsize > 1:
        yield _Recipe(Form.DICTIONARY)


def _apply(values: Array, recipe: _Recipe, thorough: bool) -> bytes | None:
    if (transformed := _transform(values, recipe, thorough)) is None:
        return None
    head, numbers = transformed
    return b"".join([head, *integer_parts(numbers, recipe.order, recipe.noise, thorough)])


def _try_recipes(sample: Array, dictionary: bool) -> list[_Recipe]:
    """The recipes that fit a sample, smallest result first."""
    tried = []
    for recipe in _forms(sample, dictionary):
        if (transformed := _transform(sample, recipe, False)) is None:
            continue
        head, numbers = transformed
        for order in range(3):
            parts = integer_parts(numbers, order, 0, False)
            noise = 0
            while noise + 1 < len(parts) and len(parts[noise + 1]) > 0.98 * len(sample):
                noise += 1
            # Each further pass over the values has to pay for its time.
            handicap = 1 + 0.01 * order + 0.03 * (recipe.form is Form.DICTIONARY)
            size = (len(head) + sum(map(len, parts))) * handicap
            tried.append((size, _Recipe(recipe.form, recipe.decimals, order, noise)))
    return [recipe for _, recipe in sorted(tried, key=lambda pair: pair[0])]


def _encode_best(values: Array, thorough: bool, dictionary: bool = True) -> tuple[_Recipe, bytes]:
    start = max(0, (len(values) - _TRIAL_VALUES) // 2)
    recipes = _try_recipes(values[start : start + _TRIAL_VALUES], dictionary)
    results = []
    for recipe in [*recipes, _Recipe(Form.BITS)]:
        if (data := _apply(values, recipe, thorough)) is not None:
            results.append((recipe, data))
            if len(results) == (3 if thorough else 1):
                break
    return min(results, key=lambda result: len(result[1]))


class ColumnEncoder:
    """Encodes one column, block after block.

    A trial of every codec costs ten times what applying one does. So the last winner is used
    for as long as it fits and does about as well, with a new trial now and then.
    """

    def __init__(self, stagger: int = 0) -> None:
        self._recipe: _Recipe | None = None
        self._bytes_per_value = 0.0
        self._blocks = stagger

    def encode(self, values: Array, thorough: bool = False) -> bytes:
        if values.dtype == object:
            return _encode_texts(values, thorough)
        values = np.ascontiguousarray(values)
        if not len(values) or (
            values[:1].tobytes() == values[-1:].tobytes() and not np.ptp(_bits(values))
        ):
            return bytes([Form.BITS]) + integers(_bits(values[:1]))
        self._blocks += 1
        with np.errstate(all="ignore"):
            if self._recipe and not thorough and self._blocks % _TRIAL_EVERY_BLOCKS:
                data = _apply(values, self._recipe, False)
                if data and len(data) <= 1.3 * self._bytes_per_value * len(values) + 64:
                    return data
            self._recipe, data = _encode_best(values, thorough)
        self._bytes_per_value = len(data) / len(values)
        return data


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
