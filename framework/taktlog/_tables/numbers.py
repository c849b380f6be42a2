"""Cells of text as numbers, exactly, in the ways that people and programs write them."""

import contextlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from decimal import Decimal

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._schema import CODES
from taktlog._tables import words
from taktlog._tables.grid import Values, bytes_of, to_values

_INTEGERS = {n: np.iinfo(code) for n, code in CODES.items() if np.dtype(code).kind in "iu"}
_SIGNED = re.compile(r"- *(.+)|(.*\d)-|\((.+)\)|\+? *(?P<positive>.+)")
_BASES = {"0x": 16, "16#": 16, "8#": 8, "2#": 2}
_NOT_FINITE = {"∞": "inf", "1.#inf": "inf", "1.#ind": "nan", "1.#qnan": "nan", "nan(ind)": "nan"}
_NOT_FINITE |= {"inf": "inf", "infinity": "inf", "nan": "nan"}


class Misfit(Exception):
    """A cell does not bear out what the rows before it suggested."""

    def __init__(self, cell: str = "") -> None:
        self.cell = cell


def _grouped(groups: str, mark: str) -> re.Pattern[str]:
    digits = rf"\d*|[1-9]\d{{0,2}}([{groups}' \u2019])\d{{3}}(?:\2\d{{3}})*"
    return re.compile(rf"(?=[{mark}]?\d)({digits})([{mark}]\d*)?(e[-+]?\d+)?", re.A)


_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}


@attrs.frozen
class Spelling:
    """`mark` is the decimal mark. `absent` are the user's words for a missing value."""

    mark: str
    exact: bool
    absent: Collection[str]

    def read(self, cells: pa.Array, missing: Counter[str]) -> tuple[Values, pa.Array]:
        """The numbers, and the cells as Arrow reads them. `missing` counts words such as "n/a"."""
        others = _without_digits(cells)
        plain = b"-" + self.mark.encode() + b"eE+" * (b"e" in others.lower())
        if not (self.absent or self.exact or others.translate(None, plain)):
            with contextlib.suppress(Misfit):
                tidy = pc.replace_substring(cells, ",", ".") if b"," in others else cells
                return _parse(tidy), tidy
        tidy = self._tidy(cells, missing)
        return _parse(tidy), tidy

    def _tidy(self, cells: pa.Array, missing: Counter[str]) -> pa.Array:
        odd = pc.invert(pc.match_substring_regex(cells, self._plain))
        if self.absent:
            odd = pc.or_(odd, pc.is_in(cells, pa.array(self.absent, pa.string())))
        tidy = cells if self.mark == "." else pc.replace_substring(cells, ",", ".")
        if not pc.any(odd).as_py():
            return tidy
        encoded = cells.filter(odd).dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        mended = [self._mend(text) for text in texts]
        counts = np.bincount(to_values(encoded.indices, "i").values)
        for text, number, count in zip(texts, mended, counts, strict=True):
            if number is None and text.strip():
                missing[text.strip()] += int(count)
        return pc.replace_with_mask(tidy, odd, pa.array(mended, pa.string()).take(encoded.indices))

    @property
    def _plain(self) -> str:
        mark = re.escape(self.mark)
        if self.exact:
            number = rf"-?(0|[1-9]\d*)({mark}\d+)?([eE][-+]?\d+)?|nan|NaN|-?inf|-?Infinity"
        else:
            number = rf"-?\d+({mark}\d*)?([eE][-+]?\d+)?"
        return f"^({number}|true|false)$"

    def _mend(self, cell: str) -> str | None:
        text = cell.strip().strip("\0")
        if text in self.absent:
            return None
        if self.exact or len(text) > 1000:
            raise Misfit(cell)
        if not text or words.NO_NUMBER.fullmatch(text):
            return None
        if not text.isascii():
            if any(c.isdigit() and not c.isdecimal() for c in text):
                raise Misfit(cell)  # "10²" is not 102
            text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = text.lower()
        if text in words.TRUTHS:
            return words.TRUTHS[text]
        signed = _SIGNED.fullmatch(text)
        size = signed and self._size(signed[signed.lastindex or 0])
        if not signed or not size:
            raise Misfit(cell)
        return size if signed["positive"] else f"-{size}"

    def _size(self, text: str) -> str | None:
        if match := _GROUPED[self.mark].fullmatch(text):
            fraction = "." + match[3][1:] if match[3] else ""
            return (re.sub(r"\D", "", match[1]) or "0") + fraction + (match[4] or "")
        if match := re.fullmatch(r"(?:[a-z]+#)?(0x|16#|8#|2#)([\da-f]+(?:_[\da-f]+)*)", text):
            try:
                return str(int(match[2], _BASES[match[1]]))
            except ValueError:
                return None
        return _NOT_FINITE.get(text.rstrip("0"))


def _without_digits(cells: pa.Array) -> bytes:
    return bytes(bytes_of(cells)).translate(None, b"0123456789")


def _parse(tidy: pa.Array) -> Values:
    """Booleans, 64-bit integers or doubles: the first that keeps every cell's value."""
    data = _without_digits(tidy)
    attempts = [(pa.float64(), "d")]
    if b"true" in data or b"false" in data:
        attempts = [(pa.bool_(), "?")]
    elif not data.strip(b"-") and not (data and _any(tidy, "^-0+$")):
        attempts = [(pa.int64(), "q"), (pa.uint64(), "Q"), *attempts]
    for arrow_type, dtype in attempts:
        try:
            numbers = to_values(tidy.cast(arrow_type), dtype)
        except pa.ArrowInvalid:
            continue
        if dtype == "d":
            for row in np.flatnonzero(np.abs(numbers.values) >= 2**53):
                text = tidy[int(row)].as_py()
                if text.lstrip("-").isdigit() and not _survives_double(text):
                    raise Misfit(text)
        return numbers
    raise Misfit("true" if b"true" in data else "false")


def _any(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _survives_double(integer: str) -> bool:
    return Decimal(integer) in (Decimal(float(integer)), Decimal(repr(float(integer))))


def holding(numbers: Values) -> set[str]:
    """The types that keep these values. REAL is there unless it would overflow."""
    present = numbers.present
    if not len(present):
        return set(CODES)
    if present.dtype == bool:
        return {"BOOL"}
    if present.dtype.kind == "f":
        sizes = np.abs(present)
        return {"LREAL"} if ((sizes > 3.4028236e38) & (sizes < np.inf)).any() else {"LREAL", "REAL"}
    low, high = int(present.min()), int(present.max())
    types = {name for name, limits in _INTEGERS.items() if limits.min <= low and high <= limits.max}
    if max(high, -low) <= 2**53 or _are_doubles(present):
        types |= {"LREAL", "REAL"}
    return types | ({"BOOL"} if 0 <= low <= high <= 1 else set())


def _are_doubles(integers: Array) -> bool:
    doubles = integers.astype(np.float64)
    within = doubles.max() < np.iinfo(integers.dtype).max
    return bool(within and np.array_equal(doubles.astype(integers.dtype), integers))


def as_integers(numbers: Values) -> Values:
    """Doubles such as 12.0 as integers, if all are whole and none is -0; else as they are."""
    values = numbers.values
    if values.dtype.kind != "f":
        return numbers
    if numbers.absent is not None:
        values = np.where(numbers.absent, 0, values)
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int64)
    same = np.array_equal(integers.astype(np.float64).view(np.int64), values.view(np.int64))
    return Values(integers, numbers.absent) if same and np.abs(values).max() < 2**53 else numbers
