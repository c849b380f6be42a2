"""Finding the table in the first lines of a text file: its separator, first row and header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from taktlog._tables import words
from taktlog._tables.options import SEPARATORS, Findings

ONE_COLUMN = "\x1f"  # a separator that no file has
MAX_TITLE_LINES = 2000
_LOOKED_AT = 64  # columns; more would only cost time
_PADDING = " \t\0\xa0\u3000\ufeff"
VALUE, TEXT, EMPTY = "v", "t", " "


class Row(NamedTuple):
    """`shape` has a letter for each of the first cells: VALUE, TEXT or EMPTY."""

    line: int
    cells: list[str]
    shape: str

    @property
    def filled(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if cell]

    @property
    def reach(self) -> int:
        """The number of cells, without empty ones at the end."""
        return max(self.filled, default=-1) + 1

    @property
    def is_remark(self) -> bool:
        """A comment or a rule."""
        first = self.cells[0] if self.cells else ""
        if self.shape[:1] == TEXT and first.startswith(("#", "//")):
            return first in ("#", "//") or VALUE not in self.shape
        return re.fullmatch(r"[-=+:]{4,}", "".join(self.cells)) is not None

    @property
    def names_a_time(self) -> bool:
        names = (words.time_name(cell) for cell in self.cells[:_LOOKED_AT])
        return any(name.likeness >= words.Likeness.LIKELY for name in names)


def kind_of(cell: str) -> str:
    if not cell or words.NO_NUMBER.fullmatch(cell):
        return EMPTY
    return VALUE if len(cell) < 400 and words.VALUE.fullmatch(cell) else TEXT


def as_row(line: int, cells: Sequence[str]) -> Row:
    cells = [cell.strip(_PADDING) for cell in cells]
    return Row(line, cells, "".join(map(kind_of, cells[:_LOOKED_AT])))


def split(text: str, separator: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells. Raises csv.Error."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    start = line
    for cells in reader:
        yield start, cells
        start = line + reader.line_num


def squeeze(data: bytes) -> bytes:
    """Aligned columns with one space between them."""
    parts = data.split(b'"')
    for position in range(0, len(parts), 2):
        part = parts[position].replace(b"\t", b" ").replace(b"\r", b"")
        while b"  " in part:
            part = part.replace(b"  ", b" ")
        parts[position] = part.replace(b"\n ", b"\n").replace(b" \n", b"\n")
    return b'"'.join(parts).strip(b" ")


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
        return covers or count == len(self.filled)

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

    @property
    def merit(self) -> tuple[float, ...]:
        typical = [row for row in self.rows[:200] if len(row.cells) == self.width]
        typical = typical or self.rows[:1]
        in_values = sum(
            len(cell) + 1
            for row in typical
            for cell, kind in zip(row.cells, row.shape, strict=False)
            if kind == VALUE
        )
        total = sum(len(cell) + 1 for row in typical for cell in row.cells[:_LOOKED_AT] if cell)
        share = in_values / max(total, 1)
        weak = self.separator in (" ", ":", ONE_COLUMN)
        widest = max(self.width, len(self.rows[0].cells)) + weak
        lettered = (r for r in self.header_rows if any(map(str.isalpha, "".join(r.cells))))
        named = any(row.reach <= widest for row in lettered)
        cut_up = any(re.fullmatch(r"\d+[\t;][-\d\t;]*", cell) for cell in typical[0].cells)
        plausible = not weak or share > (0.8 if self.width == 1 else 0.1)
        return plausible, share > 0, not cut_up, named, not weak, round(share, 1)


def find_body(head: bytes, findings: Findings) -> Body:
    given = findings.options.separator_mark
    if not given and (told := re.match(rb'"?sep=(.)"?[;,\t]*\r?\n', head)):
        given = told[1].decode()
    head = b"\n".join(head.split(b"\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]) + b"\n"
    present = head + b" " * (b"\t\t" in head)
    marks = [given] if given else [s for s in SEPARATORS.values() if s.encode() in present]
    bodies = [body for mark in marks if (body := _try(head, mark, mark == " ", findings))]
    bodies = [body for body in bodies if body.width > 1 or given]
    if not given and (single := _try(head, ONE_COLUMN, False, findings)):
        bodies.append(single)
    if not bodies:
        raise findings.refusal("it holds no rows of data; check the file, or --header and --lines")
    best = max(bodies, key=lambda body: body.merit)
    if best.separator == "\t" and not given and any(len(r.cells) != best.width for r in best.rows):
        # Tabs that only align the columns come in varying numbers.
        aligned = next((body for body in bodies if body.aligned), best)
        spaced = any(" " in cell for row in best.rows for cell in row.cells)
        if not spaced and all(len(row.cells) == aligned.width for row in aligned.rows):
            best = aligned
    if not (given or best.merit[0] or findings.options.header is not None):
        raise findings.refusal("found no table in it; if there is one, give its --separator")
    return best


def unaligned(head: bytes, body: Body, findings: Findings) -> Body:
    """The same table with each space as a separator, so that a cell can be empty."""
    return _try(head, " ", False, findings) or body


def _try(head: bytes, separator: str, aligned: bool, findings: Findings) -> Body | None:
    options = findings.options
    try:
        lines = split((squeeze(head) if aligned else head).decode(), separator, 1)
        rows = [row for line, cells in lines if any((row := as_row(line, cells)).cells)]
    except csv.Error:
        return None
    floor = max(options.first_line, (options.header or 0) + 1)
    within = [row for row in rows if floor <= row.line <= (options.last_line or row.line)]
    if not within:
        return None
    anchor = _typical_shape(within)
    bodies: list[Body] = []
    for position, row in enumerate(within):
        if row.shape == anchor and (position == 0 or within[position - 1].shape != anchor):
            valued = _valued_columns(within[position:])
            start = _first_row(within, position, valued, findings)
            if start == len(within):
                break
            width, data = len(row.cells), within[start:]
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


def _typical_shape(rows: list[Row]) -> str:
    """The shape of the data's rows: frequent, rich in values, and not led by a label."""

    def weight(shape: str, count: int) -> tuple[float, int]:
        values = shape.count(VALUE)
        richness = values * values / max(len(shape.replace(EMPTY, "")), 1)
        return count * richness / (4 if shape[0] == TEXT else 1), count

    counts = Counter(row.shape for row in rows if not row.is_remark) or Counter([rows[0].shape])
    return max(counts, key=lambda shape: weight(shape, counts[shape]))


def _valued_columns(rows: list[Row]) -> list[int]:
    """The columns in which values prevail, among the rows as wide as the first."""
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
        cells = [(row.shape[at], row.cells[at]) for at in valued if at < len(row.shape)]
        kinds = [kind for kind, _ in cells if kind != EMPTY]
        under_another = position > 0 and len(rows[position - 1].cells) == len(row.cells) == width
        under_another = under_another or (position == 0 and options.header is not None)
        if row.is_remark:
            continue
        if not kinds:  # its values are missing, unless it is a line of units
            is_data = under_another and not all(words.is_unit(c) for c in row.cells if c)
        elif kinds[0] == VALUE:
            is_data = True
        else:  # a number with a blemish, or a name
            blemished = re.search(r"(^|\s)-?\d", next(c for kind, c in cells if kind == TEXT))
            is_data = under_another and bool(blemished) and kinds.count(TEXT) == 1 < len(kinds)
        if not is_data:
            break
        start = position
    return start
