"""Columns that spell each row's time out, as a date, a time of day or a duration."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables import dates, words, zones
from taktlog._tables.clocks import Clock, parse_unit
from taktlog._tables.columns import Column
from taktlog._tables.grid import Chunk, Values, is_padded, sizes_of
from taktlog._tables.options import quote
from taktlog._tables.sheet import Sheet
from taktlog._tables.words import DAY_NS, SECOND_NS

_STATED_ORDERS = {"dmy": r"[dt]{1,2}\Wm{1,2}\W[yj]{2}", "mdy": r"m{1,2}\Wd{1,2}\Wyy"}
_STATED_ORDERS |= {"ymd": r"[yj]{2}\Wm{1,2}\W[dt]"}
_DOTTED_CLOCK = r"^(\d\d?)\.(\d\d)\.(\d\d)\b", r"\1:\2:\3"


class TextClock(Clock):
    """The `parts` are read as one text. One of them may be a `bare` clock: 150405 or 15.04.05."""

    def __init__(
        self, sheet: Sheet, parts: Sequence[Column], fraction: Column | None, bare: Column | None
    ) -> None:
        super().__init__(sheet, parts, fraction)
        self._parts, self._bare, findings = parts, bare, sheet.findings
        self._respellings = {
            column: [
                (pattern, replacement)
                for pattern, replacement in words.RESPELLINGS.items()
                if any(re.search(pattern, text[:100]) for text in sheet.texts(column))
            ]
            for column in parts
        }
        first = [words.respell(text[:100]) for text in sheet.texts(parts[0], 1)]
        relative = (form.fullmatch(t) for form in (words.CLOCK_ONLY, words.DURATION) for t in first)
        self.absolute = parts[0] is not bare and not any(relative)
        findings.detected["time"] = f"time in {self.name}"
        heading = " ".join(f"{column.name} {column.heading.unit}" for column in parts).lower()
        stated = (order for order, form in _STATED_ORDERS.items() if re.search(form, heading))
        self._form = dates.Form(findings.options.date_order or next(stated, None), self.absolute)
        if self.absolute and not self._form.order:
            self._form = self._form._replace(order=self._find_order())
        if not self.absolute and any(re.fullmatch(r"-?\d+:\d\d", text) for text in first):
            self._form = self._form._replace(minutes_first=self._minutes_lead(heading, first[0]))
        self._notice_unpadded_milliseconds()
        told = findings.options.zone
        self._zone = zones.parse_zone(told) if told else zones.stated_zone(heading)

    def _minutes_lead(self, heading: str, example: str) -> bool:
        findings = self.sheet.findings
        if findings.options.time_unit:
            return parse_unit(findings.options.time_unit)[0] <= SECOND_NS
        if not (stated := re.search(r"\b(?:(h):m|(hh):m|m+(?:in)?:s)", heading)):
            findings.warnings["unit"] = (
                f"{quote(example)} is taken as hours and minutes (--time-unit s, if it ends in "
                "seconds)"
            )
        return bool(stated and not stated.lastindex)

    def _notice_unpadded_milliseconds(self) -> None:
        """Some programs write 5 ms past the second as .5, which only the rows' order reveals."""
        cells = self._cells(self.sheet.sample)[0][:1000]
        unpadded = self._form._replace(unpadded_ms=True)
        try:
            readings = [dates.parse(cells, form) for form in (self._form, unpadded) if len(cells)]
        except dates.NoTime:
            return  # it is refused, with its line, when the rows are read
        if [(np.diff(stamps.local_ns) < 0).any() for stamps in readings] == [True, False]:
            self._form = unpadded
            self.sheet.findings.warnings["fraction"] = (
                f"the milliseconds in {self.name} lack their leading zeros; .5 is taken as .005"
            )

    def _part(self, column: Column, chunk: Chunk) -> pa.Array:
        cells = chunk.columns[self.sheet.position(column)].cast(pa.string())
        if is_padded(cells):
            cells = pc.utf8_trim_whitespace(cells)
        for pattern, replacement in self._respellings[column]:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        if column is self._bare:
            cells = pc.replace_substring_regex(cells, *_DOTTED_CLOCK)
            cells = pc.if_else(sizes_of(cells) > 0, pc.utf8_lpad(cells, 6, "0"), cells)
        return cells

    def _cells(self, chunk: Chunk) -> tuple[pa.Array, Array]:
        """The times that are there, and their rows."""
        parts = [self._part(column, chunk) for column in self._parts]
        filled = np.all([sizes_of(cells) for cells in parts], axis=0)
        cells = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, " ")
        return (cells if filled.all() else cells.filter(filled)), np.flatnonzero(filled)

    def _no_time(self, cells: pa.Array, row: int, line: int) -> InputError:
        order = f" in the order {self._form.order} (--date-order)" if self._form.order else ""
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
        order = min(readings, key=lambda order: _span(readings[order]))
        findings.detected["order"] = f"dates in the order {order}"
        if len(set(readings.values())) > 1:
            findings.warnings["order"] = (
                f"the year of {example} has two digits; taken as {order} (--date-order)"
            )
        return order

    def start(self) -> Callable[[Chunk], Values]:
        zone = zones.Zone(self._zone) if self._zone else None
        previous_ns, days = 0, 0

        def read(chunk: Chunk) -> Values:
            nonlocal previous_ns, days
            cells, rows = self._cells(chunk)
            time_ns, absent = np.zeros(len(chunk), np.int64), np.ones(len(chunk), bool)
            if not len(rows):
                return Values(time_ns, absent)
            try:
                stamps = dates.parse(cells, self._form)
            except dates.NoTime as error:
                raise self._no_time(cells, error.row, chunk.line_of(rows[error.row])) from None
            if self.absolute:
                time_ns[rows] = stamps.local_ns - self._offsets_ns(stamps, zone)
            else:
                since_ns = np.maximum(stamps.local_ns, 0)  # a time before a trigger is no new day
                midnights = np.cumsum(np.diff(since_ns, prepend=previous_ns) < -DAY_NS // 2)
                time_ns[rows] = stamps.local_ns + (days + midnights) * DAY_NS
                previous_ns, days = int(since_ns[-1]), days + int(midnights[-1])
            absent[rows] = False
            return Values(time_ns + self._fraction_ns(chunk), absent if absent.any() else None)

        return read

    def _offsets_ns(self, stamps: dates.Stamps, zone: zones.Zone | None) -> Array:
        if stamps.zoned.all():
            return stamps.offset_ns
        if zone:
            return np.where(stamps.zoned, stamps.offset_ns, zone.offsets_ns(stamps.local_ns))
        self.sheet.findings.warnings["zone"] = "the times name no known zone; taken as UTC (--zone)"
        return stamps.offset_ns


def _span(days: Iterable[int | None]) -> int:
    return int(np.ptp(np.array(days)))


def _fitting_orders(seen: Iterable[str]) -> dict[str, tuple[int | None, ...]]:
    """Each order in which all the dates exist, with their days."""
    readings = {order: tuple(dates.days_of(date, order) for date in seen) for order in dates.ORDERS}
    readings = {order: days for order, days in readings.items() if None not in days}
    if "dmy" in readings and all(re.search(r"\d\. ?\d+\.", date) for date in seen):
        # Points mean that the day leads, unless the year would then change from day to day.
        readings.pop("mdy", None)
        if "ymd" in readings and _span(readings["ymd"]) >= min(_span(readings["dmy"]), 32):
            del readings["ymd"]
    return readings
