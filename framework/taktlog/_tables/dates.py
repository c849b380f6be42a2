"""Dates and times of day, as text, to nanoseconds."""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables import words
from taktlog._tables.grid import bytes_of, distinct_texts, sizes_of, to_values
from taktlog._tables.words import DAY_NS, SECOND_NS
from taktlog._tables.zones import EPOCH, parse_offset
from taktlog._units import parse_duration

ORDERS = ("dmy", "mdy", "ymd")
_STAMP = (
    r"^(?P<date>(?:.*?\D)??)(?P<hour>\d{1,5}):(?P<minute>\d{1,2})(?::(?P<second>\d{1,2}))?"
    r"(?:[.,:](?P<fraction>\d{1,9})\d*)?(?P<rest>.*)$"
)
_DIGITS = ("hour", "minute", "second", "fraction")
_HAS_COLONS = r"^[^:]*[^-+\d:]\d+:|^-?\d+:|-\d\d:\d\d:"
_WITH_COLONS = (
    (r"^(\d{4}) (\d\d?) (\d\d?) (\d\d?) (\d\d?)$", r"\1-\2-\3 \4:\5"),
    (r"^(\d{4}) (\d\d?) (\d\d?) (\d\d?) (\d\d?) (\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[-T_ ]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^([^:]{6,}\d[-T_ ])(\d\d)[-.](\d\d)[-.](\d\d)([^:]*)$", r"\1\2:\3:\4\5"),
    (r"^([^:]* )?(\d\d)(\d\d)(\d\d)$", r"\1\2:\3:\4"),
    (r"^([^:]+)$", r"\1 0:0"),
)
_REST = re.compile(r" ?(?:([ap])\.?m\.?)? ?(.*?)(?: ?(?<![-+\d])(\d{4}))?", re.I)


class NoTime(Exception):
    """The cell at `row` is no time."""

    def __init__(self, row: int) -> None:
        self.row = row


def days_of(date: str, order: str | None, year: str = "") -> int | None:
    """Days since 1970. Where the spelling fixes the order, `order` is not used."""
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", date)
    numbers = re.findall(r"\d+", date) + [year] * bool(year)
    names = re.findall(r"[^\W\d_]{3,}", date.lower().rpartition("#")[2])
    months = [words.MONTHS.get(name[:4]) or words.MONTHS.get(name[:3]) for name in names]
    if month := next(filter(None, reversed(months)), None):
        order = "ymd" if numbers and len(numbers[0]) == 4 else "dmy"
        numbers.insert(1, str(month))
    elif numbers and len(numbers[0]) == 4:
        order = "ymd"
    if len(numbers) != 3 or not order:
        return None
    parts = dict(zip(order, numbers, strict=True))
    if len(parts["y"]) not in (2, 4) or max(map(len, numbers)) > 4:
        return None
    full_year = int(parts["y"]) if len(parts["y"]) == 4 else 1970 + (int(parts["y"]) - 70) % 100
    try:
        days = (datetime.datetime(full_year, int(parts["m"]), int(parts["d"])) - EPOCH).days
    except ValueError:
        return None
    return days if abs(days) < 106_000 else None


class Stamps(NamedTuple):
    """Times as the clock on the wall showed them, and that clock's offset where a cell says it."""

    local_ns: Array
    offset_ns: Array
    zoned: Array


class Form(NamedTuple):
    """What a cell does not show by itself. Times that are not `dated` count from midnight."""

    order: str | None = None
    dated: bool = True
    minutes_first: bool = False  # 12:34 is twelve minutes
    unpadded_ms: bool = False  # 12:34:56.7 is 7 ms past the second


class _Fields(NamedTuple):
    """The numbers of each clock, -1 where it has none, and the text `around[which]` it."""

    hour: Array
    minute: Array
    second: Array
    fraction: Array
    fraction_digits: Array
    around: list[str]
    which: Array


def split(cells: pa.Array) -> pa.StructArray:
    if not pc.all(pc.match_substring_regex(cells, _HAS_COLONS)).as_py():
        for pattern, replacement in _WITH_COLONS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, _STAMP)
    if parts.null_count:
        raise NoTime(parts.is_null().to_pylist().index(True))
    return parts


def _fields(cells: pa.Array) -> _Fields:
    parts = split(cells)
    hour, minute, second, fraction = (_integers(parts.field(name)) for name in _DIGITS)
    second = np.where(sizes_of(parts.field("second")), second, -1)
    around = pc.binary_join_element_wise(parts.field("date"), parts.field("rest"), "\n")
    texts, which = distinct_texts(around)
    return _Fields(hour, minute, second, fraction, sizes_of(parts.field("fraction")), texts, which)


def _fixed_fields(cells: pa.Array) -> _Fields | None:
    """Several times as fast, where the clock's digits stand at the same places in all cells."""
    first, sizes = cells[0].as_py(), sizes_of(cells)
    match = re.fullmatch(_STAMP, first)
    if not (match and first.isascii() and re.search(_HAS_COLONS, first)) or np.ptp(sizes):
        return None
    places = np.frombuffer(bytes_of(cells), np.uint8).reshape(len(cells), -1).T.copy()
    spans = [range(*match.span(name)) for name in _DIGITS]
    clock = [place for span in spans for place in span]
    others = np.delete(places, clock, axis=0)
    new = np.append(True, (others[:, 1:] != others[:, :-1]).any(axis=0))
    places -= ord("0")
    if places[clock].max() > 9 or np.count_nonzero(new) > 1 + len(cells) // 16:
        return None
    around = []
    for text in cells.filter(new).to_pylist():
        head = re.fullmatch(_STAMP, text)
        if not head or [range(*head.span(name)) for name in _DIGITS] != spans:
            return None
        around.append(f"{head['date']}\n{head['rest']}")
    numbers = np.zeros((len(spans), len(cells)), np.int32)
    for number, span in zip(numbers, spans, strict=True):
        for place in span:
            number[:] = 10 * number + places[place]
    hour, minute, second, fraction = numbers.astype(np.int64)
    second -= not spans[2]
    digits = np.full(len(cells), len(spans[3]))
    return _Fields(hour, minute, second, fraction, digits, around, np.cumsum(new) - 1)


def _unzoned(local_ns: Array, zoned: bool = False) -> Stamps:
    return Stamps(local_ns, np.zeros_like(local_ns), np.full(len(local_ns), zoned))


def parse(cells: pa.Array, form: Form) -> Stamps:
    """`cells` has no nulls."""
    first = cells[0].as_py()
    iso = re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+][\d:]+)?", first)
    if iso and form.dated and not form.unpadded_ms:
        with contextlib.suppress(pa.ArrowInvalid):
            moments = cells.cast(pa.timestamp("ns", "UTC" if iso[1] else None))
            return _unzoned(to_values(moments, "q").values, bool(iso[1]))
    if not form.dated and words.DURATION.fullmatch(first):
        return _unzoned(_durations(cells))
    return _stamps(_fixed_fields(cells) or _fields(cells), form)


def _stamps(fields: _Fields, form: Form) -> Stamps:
    hour, minute, second, fraction, digits, around, which = fields
    stopwatch = (second < 0) & ((digits > 0) | form.minutes_first)  # 12:34.5
    if stopwatch.any():
        hour, minute, second = np.where(stopwatch, (0 * hour, hour, minute), (hour, minute, second))
    meanings = [_surroundings(text, form.order, form.dated) for text in around]
    table = np.array([meaning or (0, 0, 0, 0, 0) for meaning in meanings], np.int64)
    valid, days, half, offset, zoned = (column[which] for column in table.T)
    wrong = (valid == 0) | (second > 60) | ((minute > 59) & ~stopwatch) | ((half > 0) & (hour > 12))
    if (wrong := wrong | (form.dated & ((hour > 24) | stopwatch))).any():
        raise NoTime(int(wrong.argmax()))
    if half.any():
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    scales_ns = 10 ** (9 - np.maximum(np.arange(10), 3 * form.unpadded_ms))
    seconds = 3600 * hour + 60 * minute + np.maximum(second, 0)
    local_ns = days * DAY_NS + seconds * SECOND_NS + fraction * scales_ns[digits]
    if not form.dated:
        local_ns *= np.array([-1 if text.startswith("-") else 1 for text in around])[which]
    return Stamps(local_ns, offset * SECOND_NS, zoned > 0)


def _integers(digits: pa.Array) -> Array:
    return to_values(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()), "q").values


def _durations(cells: pa.Array) -> Array:
    """Times such as "T#1m30s" and "250 ms"."""
    found = []
    for row, text in enumerate(cells.to_pylist()):
        amounts = words.AMOUNT.findall(text.replace(",", "."))
        try:
            size_ns = sum(parse_duration(number + unit) for number, unit in amounts)
        except InputError:
            raise NoTime(row) from None
        if not words.DURATION.fullmatch(text) or size_ns >= 2**62:
            raise NoTime(row)
        found.append(-size_ns if "-" in text else size_ns)
    return np.array(found, np.int64)


def _surroundings(text: str, order: str | None, dated: bool) -> tuple[int, ...] | None:
    """What stands before and after a time: 1, the days, AM 1 or PM 2, the offset, and if given."""
    date, _, rest = text.partition("\n")
    match = _REST.fullmatch(rest)
    if not match:
        return None
    elapsed = re.fullmatch(r"\w+#|-|(?:(\d{1,4}) days?,? )?", date)
    days = days_of(date, order, match[3] or "") if dated else elapsed and int(elapsed[1] or 0)
    offset = parse_offset(match[2])
    if days is None or (match[2] and offset is None and not match[2].isalpha()):
        return None
    return 1, days, " ap".index((match[1] or " ").lower()), offset or 0, offset is not None
