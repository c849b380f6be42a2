"""Columns that hold each row's time, read as nanoseconds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables import dates, words
from taktlog._tables.columns import Column
from taktlog._tables.dates import DAY_NS, SECOND_NS
from taktlog._tables.grid import Chunk, Values, to_values
from taktlog._tables.options import quote
from taktlog._tables.sheet import Sheet
from taktlog._units import format_duration, parse_duration

# Counts since a fixed day: the unit, and the days from that day to 1970.
_ERAS = {"filetime": (100, 134_774), "ticks": (100, 719_162), "excel": (DAY_NS, 25_569)}
_PLAUSIBLE_NS = 946_684_800 * SECOND_NS, 4_102_444_800 * SECOND_NS  # the years 2000 to 2100
_USUAL_UNITS_NS = SECOND_NS, 10**6, 1000, 1


def parse_unit(text: str) -> tuple[int, int]:
    """The nanoseconds in a unit, and the days from its zero to 1970."""
    try:
        unit = _ERAS.get(text.lower()) or (words.TIME_UNITS.get(text) or parse_duration(text), 0)
    except InputError:
        unit = 0, 0
    if not unit[0]:
        raise InputError(
            f"--time-unit: {quote(text)} is no unit; write s, ms, us, ns, min, h, a duration such "
            f"as 100us, or {', '.join(_ERAS)}"
        )
    return unit


def is_plausible(number: float, unit_ns: int, era_days: int = 0) -> bool:
    return _PLAUSIBLE_NS[0] <= number * unit_ns - era_days * DAY_NS < _PLAUSIBLE_NS[1]


def era_of(number: float) -> tuple[int, int] | None:
    """The unit and era in which a number is a date of this century."""
    eras = [*((unit_ns, 0) for unit_ns in _USUAL_UNITS_NS), _ERAS["filetime"], _ERAS["ticks"]]
    return next((era for era in eras if is_plausible(number, *era)), None)


class Clock:
    """Times are `absolute`, or count from an origin that the file does not give."""

    absolute: bool
    remark = ""

    def __init__(self, sheet: Sheet, columns: Sequence[Column]) -> None:
        self.sheet, self.columns = sheet, columns
        self.name = " and ".join(quote(column.name) for column in columns)
        self.as_text: Sequence[Column] = columns

    def start(self) -> Callable[[Chunk], Values]:
        """A function that reads the file's chunks, in their order."""
        raise NotImplementedError

    def _refusal(self, problem: str, line: int) -> InputError:
        return self.sheet.findings.refusal(
            f"{problem}; mend it, or choose another column with --time (or --time none)", line
        )


class NumberClock(Clock):
    def __init__(self, sheet: Sheet, column: Column, period_ns: int | None) -> None:
        super().__init__(sheet, [column])
        self._column, findings = column, sheet.findings
        if column.type in ("STRING", "BOOL"):
            line, cell = column.first_text or (sheet.sample.line_of(0), sheet.texts(column)[0])
            raise self._refusal(f"{quote(cell)} in column {self.name} is not a time", line)
        sample = self._numbers(sheet.sample).present.astype(float)
        first = float(sample[0]) if len(sample) else 0.0
        told = findings.options.time_unit
        stated = words.TIME_UNITS.get(column.heading.unit.lower())
        stated = stated or words.time_name(column.name).unit_ns
        era = era_of(first)
        if told:
            self._unit_ns, self._era_days = parse_unit(told)
        elif stated and not (era and era[1]):
            self._unit_ns, self._era_days = stated, 0
        else:
            self._unit_ns, self._era_days = era or self._guess_unit(sample, period_ns)
        self.absolute = bool(self._era_days) or is_plausible(first, self._unit_ns)
        if not self.absolute or column.type != "LREAL":
            self.as_text = ()
        unit = self._describe_unit()
        self.remark = f", in {unit}"
        findings.detected["time"] = f"time in {self.name}{self.remark}"
        if not told and self._unit_ns != stated:
            findings.warnings["unit"] = f"{self.name} has no unit; taken as {unit} (--time-unit)"

    def _guess_unit(self, sample: Array, period_ns: int | None) -> tuple[int, int]:
        name = self._column.name.lower()
        steps = np.diff(sample)
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
        if re.search("dat", name) and len(sample) and is_plausible(sample[0], *_ERAS["excel"]):
            return _ERAS["excel"]
        for unit_ns in _USUAL_UNITS_NS if period_ns else ():
            if 0.5 < step * unit_ns / (period_ns or 1) < 2:
                return unit_ns, 0
        default_ns = 10**6 if name == "offset" else SECOND_NS
        largest = np.abs(sample).max(initial=0)
        fitting = (u for u in _USUAL_UNITS_NS if u <= default_ns and largest * u < _PLAUSIBLE_NS[0])
        return next(fitting, 1), 0

    def _describe_unit(self) -> str:
        for name, era in _ERAS.items():
            if era == (self._unit_ns, self._era_days):
                return f"{name} dates, UTC"
        unit = re.sub(r"^1(?=[a-z])", "", format_duration(self._unit_ns))
        return unit + " since 1970" * self.absolute

    def _numbers(self, chunk: Chunk) -> Values:
        return self._column.convert(chunk.columns[self.sheet.position(self._column)], chunk.line_of)

    def start(self) -> Callable[[Chunk], Values]:
        return self._read

    def _read(self, chunk: Chunk) -> Values:
        numbers, absent = self._numbers(chunk)
        zero = self._era_days * DAY_NS // self._unit_ns
        if absent is not None:
            numbers = np.where(absent, zero, numbers)
        wrong = ~(np.abs(numbers.astype(float) - zero) < 9e18 / self._unit_ns)
        if wrong.any():
            row = int(wrong.argmax())
            problem = f"{numbers[row]} in column {self.name} is no time between 1685 and 2255"
            raise self._refusal(f"{problem} (--time-unit)", chunk.line_of(row))
        if numbers.dtype.kind != "f":
            return Values((numbers.astype(np.int64) - zero) * self._unit_ns, absent)
        cells = chunk.columns[self.sheet.position(self._column)]
        if self.as_text and cells.type == pa.string() and self._unit_ns in _USUAL_UNITS_NS:
            return Values(self._from_digits(cells, chunk), absent)
        wholes = np.floor(numbers := numbers.astype(float))
        fraction_ns = np.rint((numbers - wholes) * self._unit_ns).astype(np.int64)
        if self._unit_ns == DAY_NS and self._era_days:  # spreadsheets keep milliseconds at best
            fraction_ns = (fraction_ns + 500_000) // 10**6 * 10**6
        return Values((wholes.astype(np.int64) - zero) * self._unit_ns + fraction_ns, absent)

    def _from_digits(self, cells: pa.Array, chunk: Chunk) -> Array:
        """A double has too few digits for nanoseconds since 1970."""
        tidy = self._column.spelling().read(cells, Counter())[1]
        scale = len(str(self._unit_ns)) - 1
        try:
            decimals = pc.cast(tidy, pa.decimal128(38, scale), safe=False)
        except pa.ArrowInvalid:
            raise self._refusal(f"{self.name} has too many digits", chunk.line_of(0)) from None
        return np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(cells))[::2].copy()


class TextClock(Clock):
    """A date and a time of day, in one column or two. `fraction` holds their milliseconds."""

    def __init__(self, sheet: Sheet, columns: Sequence[Column], fraction: Column | None) -> None:
        super().__init__(sheet, [*columns, *filter(None, [fraction])])
        self._parts, self._fraction, findings = columns, fraction, sheet.findings
        first = sheet.texts(columns[0], 1)
        relative = words.CLOCK_ONLY, words.DURATION
        self.absolute = not any(form.fullmatch(text) for form in relative for text in first)
        findings.detected["time"] = f"time in {self.name}"
        self._order: str | None = findings.options.date_order
        if self.absolute and not self._order:
            self._order = self._find_order()
        stated = re.search(r"(?<![A-Z])(UTC|GMT)( ?[-+][\d:]+)?", self.name.upper())
        zone = findings.options.zone or (stated and stated[0])
        self._zone = dates.parse_zone(zone) if zone else None

    def _cells(self, chunk: Chunk) -> tuple[pa.Array, Array]:
        """The times that are there, and their rows."""
        parts = [chunk.columns[self.sheet.position(column)] for column in self._parts]
        parts = [pc.utf8_trim_whitespace(cells.cast(pa.string())) for cells in parts]
        filled = np.all([to_values(pc.binary_length(cells), "i").values for cells in parts], axis=0)
        cells = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, " ")
        return (cells if filled.all() else cells.filter(filled)), np.flatnonzero(filled)

    def _no_time(self, cells: pa.Array, row: int, line: int) -> InputError:
        order = f" in the order {self._order} (--date-order)" if self._order else ""
        return self._refusal(f"{quote(cells[row].as_py())} is not a time{order}", line)

    def _find_order(self) -> str | None:
        """Read on until day and month are told apart. None if the spelling leaves no doubt."""
        seen: dict[str, None] = {}
        line = 0
        for chunk in self.sheet.grid.chunks():
            cells, rows = self._cells(chunk)
            if not len(rows):
                continue
            if not line and dates.days_of(cells[0].as_py()[:10], None) is not None:
                return None
            line = line or chunk.line_of(int(rows[0]))
            try:
                found = dates.split(cells).field("date").unique().to_pylist()
            except dates.NoTime as error:
                raise self._no_time(cells, error.row, chunk.line_of(rows[error.row])) from None
            seen.update((date, None) for date in found if _fitting_orders([date]))
            if all(dates.days_of(date, None) is not None for date in seen):
                return None
            if not _fitting_orders(seen).keys() >= {"dmy", "mdy"}:
                break
        return self._choose_order(list(seen), line) if seen else None

    def _choose_order(self, seen: list[str], line: int) -> str:
        findings, readings = self.sheet.findings, _fitting_orders(seen)
        example = quote(seen[0].strip(" ,T"))
        if not readings or len({readings.get("dmy"), readings.get("mdy")} - {None}) > 1:
            raise findings.refusal(
                f"dates such as {example} do not show which is the day and which the month; "
                "give --date-order dmy or --date-order mdy",
                line,
            )
        order = min(readings, key=lambda order: int(np.ptp(np.array(readings[order]))))
        findings.detected["order"] = f"dates in the order {order}"
        if len(set(readings.values())) > 1:
            findings.warnings["order"] = (
                f"the year of {example} has two digits; taken as {order} (--date-order)"
            )
        return order

    def start(self) -> Callable[[Chunk], Values]:
        zone = dates.Zone(self._zone) if self._zone else None
        previous_ns, days = 0, 0

        def read(chunk: Chunk) -> Values:
            nonlocal previous_ns, days
            cells, rows = self._cells(chunk)
            time_ns, absent = np.zeros(len(chunk), np.int64), np.ones(len(chunk), bool)
            if not len(rows):
                return Values(time_ns, absent)
            try:
                stamps = dates.parse(cells, self._order, self.absolute)
            except dates.NoTime as error:
                raise self._no_time(cells, error.row, chunk.line_of(rows[error.row])) from None
            if self.absolute:
                time_ns[rows] = stamps.local_ns - self._offsets_ns(stamps, zone)
            else:
                midnights = np.cumsum(np.diff(stamps.local_ns, prepend=previous_ns) < -DAY_NS // 2)
                time_ns[rows] = stamps.local_ns + (days + midnights) * DAY_NS
                previous_ns, days = int(stamps.local_ns[-1]), days + int(midnights[-1])
            absent[rows] = False
            return Values(time_ns + self._fraction_ns(chunk), absent if absent.any() else None)

        return read

    def _offsets_ns(self, stamps: dates.Stamps, zone: dates.Zone | None) -> Array:
        if stamps.zoned.all():
            return stamps.offset_ns
        if zone:
            return np.where(stamps.zoned, stamps.offset_ns, zone.offsets_ns(stamps.local_ns))
        self.sheet.findings.warnings["zone"] = "the times name no zone; taken as UTC (--zone)"
        return stamps.offset_ns

    def _fraction_ns(self, chunk: Chunk) -> Array | int:
        if not self._fraction:
            return 0
        cells = chunk.columns[self.sheet.position(self._fraction)]
        milliseconds = self._fraction.convert(cells, chunk.line_of).values
        if (wrong := ~((milliseconds >= 0) & (milliseconds < 1000))).any():
            problem = f"{quote(self._fraction.name)} is not between 0 and 999"
            raise self._refusal(problem, chunk.line_of(int(wrong.argmax())))
        return milliseconds.astype(np.int64) * 10**6


def _fitting_orders(seen: Iterable[str]) -> dict[str, tuple[int | None, ...]]:
    """Each order in which all the dates exist, with their days. Points mean that the day leads."""
    readings = {order: tuple(dates.days_of(date, order) for date in seen) for order in dates.ORDERS}
    readings = {order: days for order, days in readings.items() if None not in days}
    if "dmy" in readings and all(re.search(r"\d\. ?\d+\.", date) for date in seen):
        return {"dmy": readings["dmy"]}
    return readings
