"""Columns that hold each row's time, read as nanoseconds."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables import words
from taktlog._tables.columns import Column
from taktlog._tables.grid import Chunk, Values
from taktlog._tables.options import quote
from taktlog._tables.sheet import Sheet
from taktlog._tables.words import DAY_NS, SECOND_NS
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


def stated_unit_ns(column: Column) -> int | None:
    return words.time_unit_ns(column.heading.unit) or words.time_name(column.name).unit_ns


class Clock:
    """Times are `absolute`, or count from an origin that the file does not give.

    A column `fraction` adds the milli-, micro- or nanoseconds to times in whole seconds.
    """

    absolute: bool
    remark = ""

    def __init__(self, sheet: Sheet, parts: Sequence[Column], fraction: Column | None) -> None:
        self.sheet, self._fraction = sheet, fraction
        self.columns = [*parts, *filter(None, [fraction])]
        self.name = " and ".join(quote(column.name) for column in self.columns)
        self.as_text = parts

    def start(self) -> Callable[[Chunk], Values]:
        """A function that reads the file's chunks, in their order."""
        raise NotImplementedError

    def _fraction_ns(self, chunk: Chunk) -> Array | int:
        if not self._fraction:
            return 0
        cells = chunk.columns[self.sheet.position(self._fraction)]
        counts = self._fraction.convert(cells, chunk.line_of).values
        unit_ns = stated_unit_ns(self._fraction) or 1
        if (wrong := ~((counts >= 0) & (counts < SECOND_NS // unit_ns))).any():
            problem = f"{quote(self._fraction.name)} is no fraction of a second"
            raise self._refusal(problem, chunk.line_of(int(wrong.argmax())))
        return np.asarray(counts.astype(np.int64) * unit_ns)

    def _refusal(self, problem: str, line: int) -> InputError:
        return self.sheet.findings.refusal(
            f"{problem}; mend it, or choose another column with --time (or --time none)", line
        )


class NumberClock(Clock):
    def __init__(
        self, sheet: Sheet, column: Column, fraction: Column | None, period_ns: int | None
    ) -> None:
        super().__init__(sheet, [column], fraction)
        self._column, findings = column, sheet.findings
        if column.type in ("STRING", "BOOL"):
            line, cell = column.first_text or (sheet.sample.line_of(0), sheet.texts(column)[0])
            raise self._refusal(f"{quote(cell)} in column {self.name} is not a time", line)
        sample = self._numbers(sheet.sample).present.astype(float)
        first = float(sample[0]) if len(sample) else 0.0
        told = findings.options.time_unit
        stated = stated_unit_ns(column)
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
        steps_ns = np.abs(np.diff(sample)) * self._unit_ns
        if steps_ns.any() and np.median(steps_ns[steps_ns > 0]) < 0.99:
            findings.warnings["resolution"] = (
                "its rows are less than 1ns apart, so several share a time (--time none)"
            )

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
        def read(chunk: Chunk) -> Values:
            time_ns, absent = self._read(chunk)
            return Values(time_ns + self._fraction_ns(chunk), absent)

        return read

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
