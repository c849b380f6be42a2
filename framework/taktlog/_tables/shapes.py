"""Finding the table in the first lines of a text file: its separator, first row and header."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Iterator

import attrs

from taktlog._tables.options import SEPARATORS, Findings
from taktlog._tables.rows import EMPTY, LOOKED_AT, TEXT, VALUE, Row, as_row, split, squeeze

ONE_COLUMN = "\x1f"  # a separator that no file has
_WEAK = " ", ":", ONE_COLUMN  # these count only where no other separator gives a table
MAX_TITLE_LINES = 2000
_ENOUGH_CELLS = 1500


@attrs.frozen
class Body:
    """One way to see the lines as a table. `above` and `rows` leave blank lines out.

    `valued` are the columns that hold numbers or times, and `filled` those that hold anything.
    """

    separator: str
    aligned: bool
    above: list[Row]
    rows: list[Row]
    valued: list[int]
    width: int
    filled: list[int]

    def could_name(self, row: Row) -> bool:
        count = len(row.filled)
        if self.aligned:
            return TEXT in row.shape and count >= self.width - 1 and count > 1
        covers = len(row.cells) > self.filled[-1] and 2 * count >= len(self.filled)
        return (
            covers or count == len(self.filled) or (len(row.cells) == self.width and row.is_units)
        )

    @property
    def header_rows(self) -> list[Row]:
        """The lines right above the data that have a cell for each column, the nearest first."""
        found: list[Row] = []
        for distance, row in enumerate(reversed(self.above[-60:])):
            if found and found[-1].line - row.line > 1 and TEXT in found[-1].shape:
                break
            if self.could_name(row):
                found.append(row)
            elif found or distance > 3 or (len(row.filled) > 1 and not row.is_remark):
                break
        return found

    def _hides_names(self, row: Row) -> bool:
        return self.separator == ONE_COLUMN and re.search(r"[,;\t]\S", row.cells[0]) is not None

    @functools.cached_property
    def merit(self) -> tuple[float, ...]:
        typical = [row for row in self.rows[:200] if len(row.cells) == self.width]
        typical = typical or self.rows[:1]
        in_values = sum(
            len(cell) + 1
            for row in typical
            for cell, kind in zip(row.cells, row.shape, strict=False)
            if kind == VALUE
        )
        total = sum(len(cell) + 1 for row in typical for cell in row.cells[:LOOKED_AT] if cell)
        share = in_values / max(total, 1)
        weak = self.separator in _WEAK
        widest = max(self.width, len(self.rows[0].cells)) + weak
        lettered = (r for r in self.header_rows if any(map(str.isalpha, "".join(r.cells))))
        named = any(row.reach <= widest and not self._hides_names(row) for row in lettered)
        cut_up = any(re.fullmatch(r"\d+[\t;][-\d\t;]*", cell) for cell in typical[0].cells)
        plausible = not weak or share > 0.1
        if self.width == 1:  # mostly numbers, or words that repeat
            cells = [row.cells[0] for row in typical]
            numbers = sum(row.shape == VALUE for row in typical)
            repeats = len(set(cells)) < len(cells) and all(map(str.isidentifier, cells))
            plausible = 2 * numbers > len(cells) or repeats
        return plausible, share > 0, not cut_up, named, not weak, round(share, 1)


def find_body(head: bytes, findings: Findings) -> Body:
    given = findings.options.separator_mark
    if not given and (told := re.match(rb'"?sep=(.)"?[;,\t]*\r?\n', head)):
        given = told[1].decode()
    head = b"\n".join(head.split(b"\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]) + b"\n"
    present = head + b" " * (b"\t\t" in head)
    marks = [given] if given else [s for s in SEPARATORS.values() if s.encode() in present]
    bodies: list[Body] = []
    for mark in marks if given else [*marks, ONE_COLUMN]:
        settled = any(all(body.merit[:-1]) for body in bodies)
        telling = f"{mark}Name{mark}".encode() in head or (mark == " " and b"\t\t" in head)
        if settled and mark in _WEAK and not telling:
            continue
        body = _try(head, mark, mark == " ", findings)
        if body and (body.width > 1 or mark in (given, ONE_COLUMN)):
            bodies.append(body)
    if not bodies:
        raise findings.refusal("it holds no rows of data; check the file, or --header and --lines")
    best = max(bodies, key=lambda b: (any(row.is_known_header for row in b.above), b.merit))
    if best.separator == "\t" and not given and any(len(r.cells) != best.width for r in best.rows):
        # Tabs that only align the columns come in varying numbers.
        aligned = next((body for body in bodies if body.aligned), best)
        spaced = any(" " in cell for row in best.rows for cell in row.cells)
        if not spaced and all(len(row.cells) == aligned.width for row in aligned.rows):
            best = aligned
    tabbed = next((body for body in bodies if body.separator == "\t"), best)
    if best.aligned and any(len(row.filled) > best.width for row in tabbed.header_rows[:1]):
        best = tabbed  # more names than values: the tabs do mark empty cells
    if not (given or best.merit[0] or findings.options.header is not None):
        raise findings.refusal("found no table in it; if there is one, give its --separator")
    return best


def unaligned(head: bytes, body: Body, findings: Findings) -> Body:
    """The same table with each space as a separator, so that a cell can be empty."""
    return _try(head, " ", False, findings) or body


def _try(head: bytes, separator: str, aligned: bool, findings: Findings) -> Body | None:
    options = findings.options
    floor = max(options.first_line, (options.header or 0) + 1)
    try:
        rows = list(_first_rows((squeeze(head) if aligned else head).decode(), separator, floor))
    except csv.Error:
        return None
    within = [row for row in rows if floor <= row.line <= (options.last_line or row.line)]
    if not within:
        return None
    bodies: list[Body] = []
    for position, start in _starts(within, findings):
        row, data, valued = within[position], within[start:], _valued_columns(within[position:])
        width = len(row.cells)
        alike = [other for other in data[:200] if len(other.cells) == width] or [row]
        filled = sorted({position for other in alike for position in other.filled})
        above = [other for other in rows if other.line < data[0].line]
        bodies.append(Body(separator, aligned, above, data, valued, width, filled))
        # A title block may have a row of numbers that looks like the data.
        if any(header.names_a_time for header in bodies[-1].header_rows):
            return bodies[-1]
        if len(bodies) == 3 or not valued:
            break
    return bodies[0] if bodies else None


def _starts(rows: list[Row], findings: Findings) -> Iterator[tuple[int, int]]:
    """Each run of typical rows, and the first row of the data around it."""
    names = next((at for at, row in enumerate(rows) if row.is_known_header), len(rows))
    timed = [at for at in range(names, len(rows)) if rows[at].shape[0] == VALUE]
    if timed:  # its first rows may be outnumbered: by a faster channel, or by parameters below
        yield timed[0], timed[0]
        return
    anchor = _typical_shape(rows)
    shaped = [row for row in rows if row.shape == anchor]
    usual = shaped[len(shaped) // 2]
    typical = [row.shape == anchor and not row.has_dates_for(usual) for row in rows]
    for position in range(len(rows)):
        if typical[position] and (position == 0 or not typical[position - 1]):
            start = _first_row(rows, position, _valued_columns(rows[position:]), findings)
            if start == len(rows):
                return
            yield position, start


def _first_rows(text: str, separator: str, floor: int) -> Iterator[Row]:
    """The rows that are not blank, until so many from line `floor` on look like data."""
    counts = Counter[str]()
    for line, cells in split(text, separator, 1):
        row = as_row(line, cells)
        if any(row.cells):
            yield row
            counts[row.shape] += line >= floor and VALUE in row.shape
            if counts[row.shape] * len(row.shape) >= _ENOUGH_CELLS and counts[row.shape] >= 50:
                return


def _typical_shape(rows: list[Row]) -> str:
    """The shape of the data's rows: frequent, rich in values, and not led by a label."""

    def weight(shape: str, count: int) -> tuple[float, int]:
        values = shape.count(VALUE)
        richness = values * values / max(len(shape.replace(EMPTY, "")), 1)
        return count * richness / (4 if shape[0] == TEXT else 1), count

    counts = Counter(row.shape for row in rows if not row.is_remark) or Counter([rows[0].shape])
    return max(counts, key=lambda shape: weight(shape, counts[shape]))


def _heads_a_section(row: Row, over: Row) -> bool:
    return row.line > over.line + 1 and row.shape[0] == TEXT and VALUE not in row.shape


def _valued_columns(rows: list[Row]) -> list[int]:
    """The columns in which values prevail, among this section's rows as wide as the first."""
    headed = (at for at in range(1, len(rows)) if _heads_a_section(rows[at], rows[at - 1]))
    rows = rows[: next(headed, None)]
    shapes = [row.shape for row in rows if len(row.cells) == len(rows[0].cells)][:100]
    columns = enumerate(zip(*shapes, strict=True))
    return [
        position
        for position, kinds in columns
        if kinds[0] == VALUE and 4 * kinds.count(VALUE) > kinds.count(TEXT)
    ]


def _first_row(rows: list[Row], typical: int, valued: list[int], findings: Findings) -> int:
    """Go up from a typical row for as long as the rows are data."""
    options, width = findings.options, len(rows[typical].cells)
    if options.first_line:
        return 0
    if not valued:  # only text, so that nothing but its place marks the header
        first = next(at for at, row in enumerate(rows) if len(row.cells) == width)
        return first + (options.header is None)
    start = typical
    for position in range(typical - 1, -1, -1):
        row = rows[position]
        over = rows[position - 1] if position else None
        under_names = len(over.cells) == width if over else options.header is not None
        kinds = "".join(row.shape[at] for at in valued if at < len(row.shape)).replace(EMPTY, "")
        if row.is_remark:
            continue
        apart = (
            row.shape[0] == TEXT != rows[typical].shape[0]
            and rows[position + 1].line > row.line + 1
        )
        if apart or row.has_dates_for(
            rows[typical]
        ):  # as in "Offset, 0, 0" or "Start, 12:00, 12:00"
            break
        if not kinds.startswith(VALUE):
            if not (under_names and len(row.cells) == width):
                break
            if not (_is_blemished(row, over, rows[start:], valued) if kinds else not row.is_units):
                break
        start = position
    return start


def _is_blemished(row: Row, over: Row | None, data: list[Row], valued: list[int]) -> bool:
    """Whether a row with a word for its first value is data, and not a header's."""
    texts = [row.cells[at] for at in valued if row.shape[at] == TEXT]
    if len(texts) > 1 or row.line + 1 != data[0].line or (over and VALUE in over.shape):
        return False
    if len(valued) == 1:
        others = [at for at in row.filled if at not in valued]
        return any(r.cells[at : at + 1] == [row.cells[at]] for r in data[:200] for at in others)
    keyed = over and (over.names_a_time or over.cells[0] == "Name")  # as in "Gain, 2, 2"
    blemished = not keyed or re.search(r"(^|\s)-?\d", texts[0])
    return bool(blemished) and any(row.shape[at] == VALUE for at in valued)
