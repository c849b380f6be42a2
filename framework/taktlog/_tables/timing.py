"""Choosing the columns that hold the time."""

import itertools
import re
from collections.abc import Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._tables import words
from taktlog._tables.clocks import Clock, NumberClock, TextClock, era_of
from taktlog._tables.columns import Column
from taktlog._tables.options import NONE
from taktlog._tables.sheet import Sheet
from taktlog._tables.words import Likeness

_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_COMPACT_STAMP = re.compile(_COMPACT_DATE.pattern + r"[0-2]\d[0-5]\d[0-5]\d(\.\d+)?")
_STAMP, _DATE, _CLOCK, _NUMBER, _OTHER = "stamp", "date", "clock", "number", "other"


@attrs.frozen
class Candidate:
    """Columns that could be the time. `fineness` counts its different values in the sample."""

    columns: Sequence[Column]
    spelt: bool
    likeness: Likeness
    absolute: bool
    fineness: int
    fraction: Column | None = None

    def clock(self, sheet: Sheet, period_ns: int | None) -> Clock:
        if self.spelt:
            return TextClock(sheet, self.columns, self.fraction)
        return NumberClock(sheet, self.columns[0], period_ns)


def _likeness(column: Column) -> Likeness:
    return words.time_name(column.name).likeness


def _content(sheet: Sheet, column: Column) -> str:
    """What most of a column's first cells are."""
    if column.type != "STRING" and not _likeness(column):
        return _NUMBER if column.type != "BOOL" and not column.empty else _OTHER
    texts = sheet.texts(column, 20)
    patterns = [
        (_STAMP, words.DATE_AND_CLOCK),
        (_CLOCK, words.CLOCK_ONLY),
        (_DATE, words.DATE_ONLY),
        *[(_CLOCK, words.DURATION)] * (_likeness(column) >= Likeness.LIKELY),
        (_STAMP, _COMPACT_STAMP),
        *[(_DATE, _COMPACT_DATE)] * ("dat" in column.name.lower()),
    ]
    for content, pattern in patterns:
        if texts and 2 * sum(bool(pattern.fullmatch(text[:80])) for text in texts) >= len(texts):
            return content
    return _OTHER if column.type in ("STRING", "BOOL") or column.empty else _NUMBER


def _numbers(sheet: Sheet, column: Column) -> Array:
    cells = sheet.sample.columns[sheet.position(column)][:1000]
    return column.convert(cells, sheet.sample.line_of).present


def _milliseconds(sheet: Sheet, time: Column) -> Column | None:
    """The next column, if it holds the milliseconds that a time of day lacks."""
    later = [column for column in sheet.columns if sheet.position(column) > sheet.position(time)]
    for column in later[:1]:
        whole_seconds = not any(re.search(r":\d\d[.,]\d", text) for text in sheet.texts(time))
        named = words.TIME_UNITS.get(column.name.lower()) == 10**6
        if named and whole_seconds and column.type == "DINT":
            return column if _numbers(sheet, column).max() < 1000 else None
    return None


def _spelt(sheet: Sheet, columns: Sequence[Column], absolute: bool) -> Candidate:
    fraction = _milliseconds(sheet, columns[-1])
    texts = [sheet.texts(column, 1000) for column in (*columns, *filter(None, [fraction]))]
    fineness = len(set(zip(*texts, strict=False)))
    return Candidate(columns, True, max(map(_likeness, columns)), absolute, fineness, fraction)


def _counted(sheet: Sheet, column: Column, before: Column | None) -> Candidate | None:
    likeness, unit = _likeness(column), column.heading.unit.lower()
    if before is None and unit in words.TIME_UNITS:
        likeness = max(likeness, Likeness.LIKELY)
    elif before and (before.name.lower(), column.name.lower()) == ("index", "offset"):
        likeness = Likeness.LIKELY
    elif likeness < Likeness.SURE and unit and unit not in words.TIME_UNITS:
        return None
    nameless = not column.heading.name and not any(c.heading.name for c in sheet.columns[:9])
    if not likeness and not (nameless and (before is None or before.type == "STRING")):
        return None
    numbers = _numbers(sheet, column)
    if not len(numbers):
        return None
    absolute = era_of(float(numbers[0])) is not None
    fineness = len(np.unique(numbers))
    rises = bool((numbers[1:] >= numbers[:-1]).all()) and fineness > min(1, len(numbers) - 1)
    steadily = rises and fineness == len(numbers) > 2
    steps = np.diff(numbers.astype(float))
    accepted = {
        Likeness.SURE: True,
        Likeness.LIKELY: absolute or rises or (before is None and column.name != "T"),
        Likeness.PARTLY: (absolute and rises) or (steadily and before is None),
        Likeness.NONE: steadily and (absolute or (steps.max() < 1.01 * steps.min() != 1.01)),
    }
    return Candidate([column], False, likeness, absolute, fineness) if accepted[likeness] else None


def candidates(sheet: Sheet) -> list[Candidate]:
    columns = sheet.columns
    contents = {column: _content(sheet, column) for column in columns}
    found: list[Candidate | None] = []
    for before, column, after in zip([None, *columns], columns, [*columns[1:], None], strict=False):
        content, named = contents[column], _likeness(column) > Likeness.NONE
        if content == _NUMBER:
            found.append(_counted(sheet, column, before))
        elif content == _STAMP:
            found.append(_spelt(sheet, [column], True))
        elif content == _CLOCK:
            near = [c for c in (before, after) if c] + [
                c for c in columns if named and _likeness(c)
            ]
            if date := next((other for other in near if contents[other] == _DATE), None):
                found.append(_spelt(sheet, [date, column], True))
            elif named or before is None:
                found.append(_spelt(sheet, [column], False))
        elif content == _DATE and (before is None or _likeness(column) == Likeness.SURE):
            found.append(_spelt(sheet, [column], False))
        elif _likeness(column) == Likeness.SURE and not column.empty:
            found.append(Candidate([column], False, Likeness.SURE, False, 0))  # it will refuse
    return list(filter(None, found))


def _told(sheet: Sheet, text: str) -> Candidate:
    names = [text] if any(text == column.name for column in sheet.columns) else text.split("+", 1)
    columns = [sheet.find(name, "--time") for name in names]
    if len(columns) > 1 or _content(sheet, columns[0]) in (_STAMP, _DATE, _CLOCK):
        return _spelt(sheet, columns, True)
    return Candidate(columns, False, Likeness.SURE, False, 0)


def _stem(name: str) -> set[str]:
    """The words and numbers of a name that are neither "time" nor its unit."""
    parts = re.findall(r"[^\W\d_]+|\d+", name)
    return {part.lower() for part in parts if words.time_name(part) == (Likeness.NONE, None)}


def _per_channel(sheet: Sheet) -> list[Candidate]:
    """Columns of times that each stand before their own channels, named alike or after them."""
    columns = sheet.columns
    if marked := [column for column in columns if column.heading.clock]:
        return [Candidate([column], False, Likeness.SURE, False, 0) for column in marked]
    places = [at for at, column in enumerate(columns) if _likeness(column)]
    spans = list(itertools.pairwise([*places, len(columns)]))
    if len(places) < 2 or places[0] > 0 or any(end - start < 2 for start, end in spans):
        return []
    times = [columns[place] for place in places]
    alike = len({re.sub(r"[\W\d_]", "", column.name.lower()) for column in times}) == 1
    stems = [(_stem(columns[at].name), _stem(columns[at + 1].name)) for at in places]
    paired = all(stem and stem <= channel for stem, channel in stems)
    contents = {_content(sheet, column) for column in times if not column.empty}
    spelt = [re.findall(r"[^\W_]+", column.name) for column in times]
    alike |= len({(len(name), name[0]) for name in spelt}) == 1  # time_fast, time_slow
    if not (alike or paired) or len(contents) != 1 or contents == {_OTHER}:
        return []
    if contents != {_NUMBER}:
        return [_spelt(sheet, [column], True) for column in times]
    if any((np.diff(_numbers(sheet, column).astype(float)) < 0).any() for column in times):
        return []
    return [Candidate([column], False, Likeness.SURE, False, 0) for column in times]


def choose(sheet: Sheet) -> list[Candidate]:
    """None, one for the whole row, or one for each group of columns, from left to right."""
    told = sheet.findings.options.time
    if told == (NONE,):
        return []
    if told:
        return sorted((_told(sheet, t) for t in told), key=lambda c: sheet.position(c.columns[0]))
    if several := _per_channel(sheet):
        return several
    found = candidates(sheet)

    def merit(candidate: Candidate) -> tuple[int, ...]:
        first = sheet.columns[0] in candidate.columns
        named = candidate.likeness >= Likeness.LIKELY or first
        return named, candidate.absolute, candidate.fineness, candidate.likeness, first

    return [max(found, key=merit)] if found else []
