"""The choice of a lossless codec for each column of each block."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from taktlog._batch import Array
from taktlog._store import forms
from taktlog._store.forms import Form, bits_of
from taktlog._store.streams import integer_parts, integers, varint
from taktlog._store.texts import encode_texts

_TRIAL_VALUES = 1024
_SETTLED_VALUES = 60_000
_TRIAL_EVERY_VALUES = 500_000

Transformed = tuple[bytes, Array]  # what a form stores ahead of its integers, and those


class _Recipe(NamedTuple):
    form: Form
    decimals: int = 0
    order: int = 0
    noise: int = 0

    def apply(self, transformed: Transformed, thorough: bool) -> bytes:
        parts = integer_parts(transformed[1], self.order, self.noise, thorough)
        return b"".join([bytes([self.form]), transformed[0], *parts])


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

    @np.errstate(all="ignore")
    def encode(self, values: Array, thorough: bool = False) -> bytes:
        if values.dtype.kind == "O":
            return encode_texts(values, thorough)
        values = np.ascontiguousarray(values)
        if _is_constant(values):
            return bytes([Form.BITS]) + integers(bits_of(values[:1]))
        self._since_trial += len(values)
        if not thorough and (data := self._repeat(values)):
            return data
        ranked = self._rank(values, thorough)[: 3 if thorough else 1]
        results = [(recipe.apply(transformed, thorough), recipe) for recipe, transformed in ranked]
        data, self._recipe = min(results, key=lambda result: len(result[0]))
        self._bytes_per_value, self._since_trial = len(data) / len(values), 0
        return data

    def _repeat(self, values: Array) -> bytes | None:
        """The column by the last winner, unless it is time for a trial."""
        if self._recipe is None or self._since_trial >= self._patience:
            return None
        if (transformed := self._transform(values, self._recipe, False)) is None:
            return None
        data = self._recipe.apply(transformed, False)
        # Signals are quiet and lively by turns, so soon after a trial only a big change counts.
        allowance = 4 if self._since_trial < _SETTLED_VALUES else 1.3
        return data if len(data) <= allowance * self._bytes_per_value * len(values) + 256 else None

    def _transform(self, values: Array, recipe: _Recipe, thorough: bool) -> Transformed | None:
        """None if the recipe's form does not fit."""
        if recipe.form is Form.BITS:
            return b"", bits_of(values)
        if recipe.form is Form.DECIMAL:
            return forms.as_decimals(values, recipe.decimals)
        if recipe.form is Form.SINGLE:
            singles = forms.as_singles(values)
            return None if singles is None else (b"", singles)
        if self._entries is None or (found := forms.as_dictionary(values)) is None:
            return None
        entries, codes = found
        return varint(len(entries)) + self._entries.encode(entries, thorough), codes

    def _rank(self, values: Array, thorough: bool) -> list[tuple[_Recipe, Transformed]]:
        """The recipes that fit, smallest first by a trial on a stretch of their integers."""
        tried: list[tuple[float, _Recipe, Transformed]] = []
        # A dictionary's entries rise, so their first differences are a safe guess.
        orders = range(3) if self._entries or thorough else [1]
        for recipe in _forms(values, dictionary=self._entries is not None):
            if recipe.form is Form.BITS and tried:
                continue
            if (transformed := self._transform(values, recipe, thorough)) is None:
                continue
            before = math.inf
            for order in orders:
                cost, noise = _trial(recipe.form, order, transformed, thorough)
                if cost > before and not thorough:
                    break  # differences that do not help will not help twice
                tried.append((before := cost, _Recipe(*recipe[:2], order, noise), transformed))
        return [trial[1:] for trial in sorted(tried, key=lambda trial: trial[:2])]


def _trial(form: Form, order: int, transformed: Transformed, thorough: bool) -> tuple[float, int]:
    """The likely size with a surcharge for time, and how many low bytes are noise."""
    # Time is worth nothing in a thorough trial, and a little in a quick one.
    time_weight = 0.0 if thorough else 0.05
    head, numbers = transformed
    sample = numbers if thorough else _stretch(numbers)
    sizes = list(map(len, integer_parts(sample, order, 0, False)))
    # A lane is noise unless compressing it saves enough of the whole to pay its time.
    noise = 0
    incompressible = len(sample) - max(time_weight, 0.002) * sum(sizes)
    while noise + 1 < len(sizes) and sizes[noise + 1] > incompressible:
        noise += 1
    size = len(head) + sum(sizes) * len(numbers) / len(sample)
    passes = order + 3 * (form is Form.DICTIONARY)
    return size * (1 + time_weight * passes), noise


def _is_constant(values: Array) -> bool:
    if len(values) < 2:
        return True
    if values[:1].tobytes() != values[-1:].tobytes():
        return False
    bits = bits_of(values)
    return bool(bits.argmin() == bits.argmax())


def _forms(values: Array, dictionary: bool) -> Iterator[_Recipe]:
    """Plain bits come after the forms that always beat them when they fit."""
    if values.dtype.kind == "f":
        yield from (_Recipe(Form.DECIMAL, n) for n in forms.decimal_candidates(values))
    if values.dtype == np.float64:
        yield _Recipe(Form.SINGLE)
    yield _Recipe(Form.BITS)
    if dictionary and values.itemsize > 1:
        # A column that repeats its values enough for a dictionary repeats some in this many.
        sample = bits_of(forms.sample_of(values, 4 * math.isqrt(len(values)))).tolist()
        if len(set(sample)) < len(sample):
            yield _Recipe(Form.DICTIONARY)


def _stretch(numbers: Array) -> Array:
    """An eighth of a long column, as one stretch from its middle: differences need neighbours."""
    count = max(_TRIAL_VALUES, len(numbers) // 8)
    start = max(0, (len(numbers) - count) // 2)
    return numbers[start : start + count]
