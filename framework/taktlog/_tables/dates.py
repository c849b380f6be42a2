"""Dates and times of day, as text, to nanoseconds."""

import datetime
import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables import words
from taktlog._tables.grid import to_values
from taktlog._tables.options import quote
from taktlog._units import parse_duration

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.datetime(1970, 1, 1)
_STAMP = (
    r"^(?P<date>(?:.*?\D)??)(?P<hour>\d{1,5}):(?P<minute>\d{1,2})(?::(?P<second>\d{1,2}))?"
    r"(?:[.,:](?P<fraction>\d{1,9})\d*)?(?P<rest>.*)$"
)
_WITH_COLONS = (
    (r"^(\d{4})(\d\d)(\d\d)[-T_ ]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^([^:]{6,}\d[-T_ ])(\d\d)[-.](\d\d)[-.](\d\d)([^:]*)$", r"\1\2:\3:\4\5"),
    (r"^([^:]+)$", r"\1 0:0"),
)
_OFFSET = re.compile(r"(?:utc|gmt|z)? ?(?:([-+])(\d{1,2})(?::?(\d\d))?)?", re.I)
_REST = re.compile(r" ?(?:([ap])\.?m\.?)? ?(.*?)(?: ?(?<![-+\d])(\d{4}))?", re.I)
_ZONE_HOURS = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


class NoTime(Exception):
    """The cell at `row` is no time."""

    def __init__(self, row: int) -> None:
        self.row = row


def parse_offset(text: str) -> int | None:
    """The seconds east of UTC in "Z", "+01:00" or "CEST"."""
    if text.lower() in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[text.lower()]
    match = _OFFSET.fullmatch(text) if text else None
    if not match or int(match[2] or 0) > 23:
        return None
    return (-60 if match[1] == "-" else 60) * (60 * int(match[2] or 0) + int(match[3] or 0))


def parse_zone(text: str) -> datetime.tzinfo:
    if text.lower() not in _ZONE_HOURS and (offset := parse_offset(text)) is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--zone: {quote(text)} is no zone known here; write Europe/Berlin, UTC or +01:00"
        ) from None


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
        days = (datetime.datetime(full_year, int(parts["m"]), int(parts["d"])) - _EPOCH).days
    except ValueError:
        return None
    return days if abs(days) < 106_000 else None


class Stamps(NamedTuple):
    """Times as the clock on the wall showed them, and that clock's offset where a cell says it."""

    local_ns: Array
    offset_ns: Array
    zoned: Array


def split(cells: pa.Array) -> pa.StructArray:
    if not pc.all(pc.match_substring_regex(cells, r"^[^:]*[^-+\d:]\d+:|^\d+:|-\d\d:\d\d:")).as_py():
        for pattern, replacement in _WITH_COLONS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, _STAMP)
    if parts.null_count:
        raise NoTime(parts.is_null().to_pylist().index(True))
    return parts


def parse(cells: pa.Array, order: str | None, dated: bool) -> Stamps:
    """`cells` has no nulls. Those that are not `dated` count from midnight."""
    count = len(cells)
    first = cells[0].as_py()
    if dated and (iso := re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+][\d:]+)?", first)):
        try:
            moments = cells.cast(pa.timestamp("ns", "UTC" if iso[1] else None))
        except pa.ArrowInvalid:
            pass
        else:
            zoned = np.full(count, bool(iso[1]))
            return Stamps(to_values(moments, "q").values, np.zeros(count, np.int64), zoned)
    if not dated and words.DURATION.fullmatch(first):
        return Stamps(_durations(cells), np.zeros(count, np.int64), np.zeros(count, bool))
    parts = split(cells)
    hour, minute, second = (_integers(parts.field(name)) for name in ("hour", "minute", "second"))
    fraction = _integers(pc.utf8_rpad(parts.field("fraction"), 9, "0"))
    stopwatch = _is_empty(parts.field("second")) & ~_is_empty(parts.field("fraction"))  # 12:34.5
    hour, minute, second = np.where(stopwatch, (0 * hour, hour, minute), (hour, minute, second))
    around = pc.binary_join_element_wise(parts.field("date"), parts.field("rest"), "\n")
    encoded = around.dictionary_encode()
    meanings = [_surroundings(text, order, dated) for text in encoded.dictionary.to_pylist()]
    table = np.array([meaning or (0, 0, 0, 0, 0) for meaning in meanings], np.int64)
    valid, days, half, offset, zoned = table[to_values(encoded.indices, "i").values].T
    wrong = (valid == 0) | (second > 60) | ((minute > 59) & ~stopwatch) | ((half > 0) & (hour > 12))
    if (wrong := wrong | (dated & ((hour > 24) | stopwatch))).any():
        raise NoTime(int(wrong.argmax()))
    hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    local_ns = days * DAY_NS + (3600 * hour + 60 * minute + second) * SECOND_NS + fraction
    return Stamps(local_ns, offset * SECOND_NS, zoned > 0)


def _is_empty(texts: pa.Array) -> Array:
    return np.asarray(to_values(pc.binary_length(texts), "i").values == 0)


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
    elapsed = re.fullmatch(r"\w+#|(?:(\d{1,4}) days?,? )?", date)
    days = days_of(date, order, match[3] or "") if dated else elapsed and int(elapsed[1] or 0)
    offset = parse_offset(match[2])
    if days is None or (match[2] and offset is None and not match[2].isalpha()):
        return None
    return 1, days, " ap".index((match[1] or " ").lower()), offset or 0, offset is not None


class Zone:
    """Local times to UTC. An hour that occurs twice is the first until the times step back."""

    def __init__(self, zone: datetime.tzinfo) -> None:
        self._zone = zone
        self._previous_ns: int | None = None
        self._repeating = False

    def offsets_ns(self, local_ns: Array) -> Array:
        quarters, which = np.unique(local_ns // (900 * SECOND_NS), return_inverse=True)
        moments = [_EPOCH + datetime.timedelta(minutes=15 * int(q)) for q in quarters]
        first, second = (
            np.array([self._offset_ns(moment.replace(fold=fold)) for moment in moments])[which]
            for fold in (0, 1)
        )
        offsets = first.copy()
        for row in np.flatnonzero(first > second):
            previous_ns = local_ns[row - 1] if row else self._previous_ns
            step_ns = DAY_NS if previous_ns is None else local_ns[row] - previous_ns
            entering = first[row - 1] <= second[row - 1] if row else step_ns > DAY_NS // 24
            self._repeating = not entering and (self._repeating or step_ns < 0)
            offsets[row] = second[row] if self._repeating else first[row]
        self._repeating &= bool(first[-1] > second[-1])
        self._previous_ns = int(local_ns[-1])
        return offsets

    def _offset_ns(self, moment: datetime.datetime) -> int:
        offset = self._zone.utcoffset(moment) or datetime.timedelta()
        return int(offset.total_seconds()) * SECOND_NS
