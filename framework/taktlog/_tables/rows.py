"""Lines of text as rows of cells, and what each cell looks like."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from taktlog._tables import words

LOOKED_AT = 64  # columns; more would only cost time
_PLAIN = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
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
        return VALUE not in self.shape and bool(re.fullmatch(r"[-=+:]{4,}", "".join(self.cells)))

    @property
    def is_units(self) -> bool:
        return all(words.is_unit(cell) for cell in self.cells if cell)

    @property
    def names_a_time(self) -> bool:
        names = (words.time_name(cell) for cell in self.cells[:LOOKED_AT])
        return any(name.likeness >= words.Likeness.LIKELY for name in names)

    @property
    def is_known_header(self) -> bool:
        """TwinCAT Scope's, with "Name" above each column of times, or a Sysmac drive trace's."""
        channels = self.cells[0] == "Name" and "Name" in self.cells[2:]
        return channels or self.cells[:2] == ["Index", "Offset"]

    def has_dates_for(self, usual: "Row") -> bool:
        """Whether it has a date or a time of day where `usual` has a number."""
        return any(
            kind == VALUE and re.search(r"\d[:/]\d", cell) and _PLAIN.fullmatch(other)
            for cell, kind, other in zip(self.cells, self.shape, usual.cells, strict=False)
        )


def kind_of(cell: str) -> str:
    if cell.removeprefix("-").replace(".", "", 1).isdecimal():
        return VALUE
    if not cell or words.NO_NUMBER.fullmatch(cell):
        return EMPTY
    if len(cell) >= 400:
        return TEXT
    spelt = ":" in cell and words.VALUE.fullmatch(words.respell(cell))
    return VALUE if spelt or words.VALUE.fullmatch(cell) else TEXT


def as_row(line: int, cells: Sequence[str]) -> Row:
    cells = [cell.strip(_PADDING) for cell in cells]
    return Row(line, cells, "".join(map(kind_of, cells[:LOOKED_AT])))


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
