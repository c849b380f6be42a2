"""Choosing the columns that hold the time."""

import itertools
import re
from collections.abc import Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._tables import words
from taktlog._tables.clocks import Clock, NumberClock, era_of, stated_unit_ns
from taktlog._tables.columns import Column
from taktlog._tables.options import NONE
from taktlog._tables.sheet import Sheet
from taktlog._tables.spelt import TextClock
from taktlog._tables.words import SECOND_NS, Likeness

_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_COMPACT_STAMP = re.compile(_COMPACT_DATE.pattern + r"[0-2]\d[0-5]\d[0-5]\d(\.\d+)?")
_DOTTED = re.compile(r"[012]?\d\.[0-5]\d\.[0-5]\d([.,]\d+)?")
_CALENDAR = re.compile(
    r"(year|yyyy|jahr|年) (month|mm|monat|月) (day|dd|tag|日) (hour|hh|stunde|時) (min(ute)?|分)"
    r"( (sec(ond)?|ss|sekunde|秒))?(?= )"
)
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
            bare = next((c for c in self.columns[:2] if _is_bare_clock(sheet, c)), None)
            return TextClock(sheet, self.columns, self.fraction, bare)
        return NumberClock(sheet, self.columns[0], self.fraction, period_ns)


def _likeness(column: Column) -> Likeness:
    return words.time_name(column.name).likeness


def _is_bare_clock(sheet: Sheet, column: Column) -> bool:
    """Whether it holds times of day without colons, which look like numbers or dates."""
    name = column.name.lower()
    texts = sheet.texts(column) if _likeness(column) and not re.search("dat|fecha|日", name) else []
    if not texts:
        return False
    left = sheet.beside(column, -1)
    before = sheet.texts(left, 1) if left else []
    dated = any(words.DATE_ONLY.fullmatch(t[:80]) or _COMPACT_DATE.fullmatch(t) for t in before)
    if all(map(_DOTTED.fullmatch, texts)):
        firsts, _, lasts = map(set, zip(*(text.split(".")[:3] for text in texts), strict=True))
        return dated or len(lasts) > len(firsts)
    if "hhmmss" in name + column.heading.unit.lower():
        return all(re.fullmatch(r"\d{1,6}", text) for text in texts)
    plausible = all(re.fullmatch(r"[012]?\d[0-5]\d[0-5]\d", text) for text in texts)
    return dated and plausible and not stated_unit_ns(column)


def _content(sheet: Sheet, column: Column) -> str:
    """What most of a column's first cells are."""
    if column.type != "STRING" and not _likeness(column):
        return _NUMBER if column.type != "BOOL" and not column.empty else _OTHER
    if _is_bare_clock(sheet, column):
        return _CLOCK
    texts = [words.respell(text[:100]) for text in sheet.texts(column, 20)]
    patterns = [
        (_STAMP, words.DATE_AND_CLOCK),
        (_CLOCK, words.CLOCK_ONLY),
        (_DATE, words.DATE_ONLY),
        *[(_CLOCK, words.DURATION)] * (_likeness(column) >= Likeness.LIKELY),
        (_STAMP, _COMPACT_STAMP),
        *[(_DATE, _COMPACT_DATE)] * ("dat" in column.name.lower()),
    ]
    for content, pattern in patterns:
        if texts and 2 * sum(bool(pattern.fullmatch(text)) for text in texts) >= len(texts):
            return content
    return _OTHER if column.type in ("STRING", "BOOL") or column.empty else _NUMBER


def _numbers(sheet: Sheet, column: Column) -> Array:
    cells = sheet.sample.columns[sheet.position(column)][:1000]
    return column.convert(cells, sheet.sample.line_of).present


def _fraction(sheet: Sheet, time: Column) -> Column | None:
    """The next column, if it holds the parts of a second that a time in whole seconds lacks."""
    column = sheet.beside(time, 1)
    if not column or column.type != "DINT":
        return None
    unit_ns = stated_unit_ns(column) or SECOND_NS
    named = column.name.lower() in words.TIME_UNITS or _likeness(column) == Likeness.SURE
    if not named or unit_ns >= SECOND_NS:
        return None
    if any(re.search(r":\d\d[.,]\d", text) for text in sheet.texts(time)):
        return None
    counts = _numbers(sheet, column)
    if not len(counts) or counts.max() >= SECOND_NS // unit_ns:
        return None
    if column.name.lower() in words.TIME_UNITS:
        return column
    # "Time [ms]" may as well be a duration, or count from the start. A fraction rises within each
    # second, and falls when the next begins.
    seconds = np.array(sheet.texts(time, len(counts)))
    same = seconds[1:] == seconds[:-1]
    return column if same.any() and np.array_equal(same, np.diff(counts) > 0) else None


def _spelt(sheet: Sheet, columns: Sequence[Column], absolute: bool) -> Candidate:
    half = sheet.beside(columns[-1], 1)
    if half and {text.upper() for text in sheet.texts(half)} in ({"AM"}, {"PM"}, {"AM", "PM"}):
        columns = [*columns, half]
    fraction = _fraction(sheet, columns[-1])
    texts = [sheet.texts(column, 1000) for column in (*columns, *filter(None, [fraction]))]
    fineness = len(set(zip(*texts, strict=False)))
    return Candidate(columns, True, max(map(_likeness, columns)), absolute, fineness, fraction)


def _calendar(sheet: Sheet) -> Candidate | None:
    """Columns of the year, month, day, hour, minute and perhaps second."""
    columns = sheet.columns
    for at, column in enumerate(columns[:64]):
        names = " ".join(other.name.lower() for other in columns[at : at + 6]) + " "
        if (match := _CALENDAR.match(names)) and {*map(len, sheet.texts(column))} == {4}:
            found = _spelt(sheet, columns[at : at + len(match[0].split())], True)
            return attrs.evolve(found, likeness=Likeness.SURE)
    return None


def _counted(sheet: Sheet, column: Column, before: Column | None) -> Candidate | None:
    likeness, unit = _likeness(column), column.heading.unit
    if before is None and words.time_unit_ns(unit):
        likeness = max(likeness, Likeness.LIKELY)
    elif before and (before.name.lower(), column.name.lower()) == ("index", "offset"):
        likeness = Likeness.LIKELY
    elif likeness < Likeness.SURE and unit and not words.time_unit_ns(unit):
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
    if not accepted[likeness]:
        return None
    seconds = column.type != "LREAL" and stated_unit_ns(column) == SECOND_NS
    fraction = _fraction(sheet, column) if seconds and absolute else None
    return Candidate([column], False, likeness, absolute, fineness, fraction)


def candidates(sheet: Sheet) -> list[Candidate]:
    columns = sheet.columns
    contents = {column: _content(sheet, column) for column in columns}
    found = [_calendar(sheet)]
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
        elif _likeness(column) == Likeness.SURE and not column.empty:  # these will refuse
            if before and contents[before] == _DATE:
                found.append(_spelt(sheet, [before, column], True))
            found.append(Candidate([column], False, Likeness.SURE, False, 0))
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
    axes = {c for c in columns if re.match(r"X\b", c.name) and words.time_unit_ns(c.heading.unit)}
    places = [at for at, column in enumerate(columns) if _likeness(column) or column in axes]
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
