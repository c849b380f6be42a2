"""Delimited text. Arrow parses each regular piece; the others are sifted line by line."""

import csv
import functools
import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from taktlog._tables import headings, shapes
from taktlog._tables.grid import Chunk, Grid, Hints, to_values, whole
from taktlog._tables.headings import Heading
from taktlog._tables.options import SEPARATORS, Findings
from taktlog._tables.pieces import (
    OWN_HEADER,
    Piece,
    count_bytes,
    has_pair,
    pieces,
    read_ahead,
    subdivide,
)
from taktlog._tables.rows import split, squeeze
from taktlog._tables.sieve import Layout, Sieve
from taktlog._units import counted

_SEPARATOR_NAMES = {mark: f"{name}s" for name, mark in SEPARATORS.items()}


class Delimited(Grid):
    def __init__(self, head: Piece, findings: Findings) -> None:
        self._findings = findings
        options = findings.options
        own = OWN_HEADER.match(head.data)
        if own and not (options.header is not None or options.lines or options.separator):
            self._layout = self._read_own_header(head.data, own[1].decode())
        else:
            self._layout = self._read_header(head.data)
        headings.check_limits(self.headings, findings)
        self.separator = self._layout.separator

    def _read_own_header(self, head: bytes, separator: str) -> Layout:
        rows = split(head.decode() + "\n\n", separator, 1)
        try:
            names, first_line = next(rows)[1], next(rows)[0]
        except (csv.Error, StopIteration):
            raise self._findings.refusal("a quote in the header is never closed", 1) from None
        self.headings, self.exact = [Heading(name) for name in names], True
        return Layout(separator, first_line, len(names))

    def _read_header(self, head: bytes) -> Layout:
        findings = self._findings
        body = shapes.find_body(head, findings)
        channels = headings.channel_rows(body) if findings.options.header is None else []
        if channels and body.aligned and b"  " not in head.split(b"\n")[body.rows[0].line - 1]:
            body = shapes.unaligned(head, body, findings)
            channels = headings.channel_rows(body)
        mark, first_line = body.separator, body.rows[0].line
        if mark != shapes.ONE_COLUMN:
            findings.detected["separator"] = (
                f"separated by {_SEPARATOR_NAMES.get(mark, repr(mark))}"
            )
        if channels:
            named = headings.channel_headings(channels, body, findings)
        elif not (named := headings.plain_headings(body, head, findings)):
            skipped = f"; skipped {counted(first_line - 1, 'line')} above" * (first_line > 1)
            if findings.options.header is None:
                findings.warnings["header"] = (
                    f"no line names the columns, so they are numbered{skipped} (--header)"
                )
        findings.detected["data"] = f"data from line {first_line}"
        width = max(len(named), body.width)
        self.headings = [*named, *[Heading()] * (width - len(named))]
        self.title = [row.cells for row in body.above]
        layout = Layout.of(body, width, len(named) or body.filled[-1] + 1, bool(channels))
        if layout.ragged and not channels:
            findings.warnings["ragged"] = "many rows end early; their last values are absent"
        return layout

    def chunks(self, hints: Hints | None = None) -> Iterator[Chunk]:
        sieve = Sieve(self._layout, self._findings)
        for piece in read_ahead(self._data_pieces()):
            if chunk := self._regular(piece, sieve, hints):
                yield chunk
                continue
            for part in subdivide(piece):
                chunk = self._regular(part, sieve, hints) if part != piece else None
                if chunk := chunk or self._sifted(part, sieve):
                    yield chunk
        sieve.report()

    def _regular(self, piece: Piece, sieve: Sieve, hints: Hints | None) -> Chunk | None:
        if not sieve.could_be_regular(piece):
            return None
        columns = self._parse(piece.data, _harmless(hints, piece.data)) if hints else None
        columns = columns or self._parse(piece.data, Hints({}, "."))
        if not (columns and self._all_are_data(columns)):
            return None
        return Chunk(columns, functools.partial(self._line_of, piece), piece.position)

    def _sifted(self, piece: Piece, sieve: Sieve) -> Chunk | None:
        if not (kept := sieve.sift(piece)):
            return None
        lines, rows = zip(*kept, strict=True)
        columns = [_texts(cells) for cells in zip(*rows, strict=True)]
        return Chunk(columns, lines.__getitem__, piece.position)

    def _data_pieces(self) -> Iterator[Piece]:
        layout, last_line = self._layout, self._findings.options.last_line
        for data, line, last, position in pieces(self._findings):
            if line < layout.first_line:
                above, line = layout.first_line - line, layout.first_line
                data = b"".join(data.split(b"\n", above)[above:])
            if last_line and line + count_bytes(data, b"\n") > last_line:
                wanted = data.split(b"\n")[: last_line - line + 1]
                data, last = b"".join(text + b"\n" for text in wanted), True
            if last:
                data = _without_blank_end(data, layout.separator)
            if data:
                yield Piece(self._tidy(data), line, last, position)
            if last:
                return

    def _tidy(self, data: bytes) -> bytes:
        if self._layout.aligned:
            return squeeze(data)
        # Only channels are separated by single spaces. One that has ended has a space in each cell.
        return data.replace(b"  ", b" ") if self.separator == " " else data

    def _parse(self, data: bytes, hints: Hints) -> list[pa.Array] | None:
        """None unless all rows have the same, fitting number of cells."""
        layout = self._layout
        try:
            first = data[: data.find(b"\n") + 1 or None].decode()
            count = len(next(split(first, layout.separator, 1))[1])
        except csv.Error:
            return None
        count = count if count > layout.width or layout.ragged else layout.width
        names = list(map(str, range(max(count, 1))))
        types = {name: hints.types.get(int(name), pa.string()) for name in names}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, block_size=max(2**20, 1000 * count)),
                pyarrow.csv.ParseOptions(
                    delimiter=layout.separator,
                    newlines_in_values=b'"' in data,
                    ignore_empty_lines=layout.width > 1,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    null_values=[""],
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=not self.exact,
                    decimal_point=hints.decimal,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not len(table):
            return None
        columns = list(map(whole, table.columns))
        if any(column.null_count < len(column) for column in columns[layout.width :]):
            return None
        if any(_may_be_rounded(column) for column in columns if column.type == pa.float64()):
            return None
        missing = [pa.nulls(len(table), pa.string())] * (layout.width - len(columns))
        return columns[: layout.width] + missing

    def _all_are_data(self, columns: list[pa.Array]) -> bool:
        """Whether the first column of values rules out a trailer, a comment or another header."""
        if not self._layout.valued:
            return True
        probe = columns[self._layout.valued[0]]
        if probe.null_count and columns[0].type == pa.string() and probe is not columns[0]:
            return False
        if probe.type != pa.string() or _all_start_with_digits(probe):
            return True
        plain = pc.match_substring_regex(
            probe, r"(?i)^\s*([-+.]*\d|true|false|nan|-?inf|\S+ .*\d:)"
        )
        return pc.all(plain).as_py() is not False

    def _line_of(self, piece: Piece, row: int) -> int:
        rows = split(piece.data.decode(), self.separator, piece.line)
        lines = (line for line, cells in rows if cells or self._layout.width == 1)
        try:
            return next(itertools.islice(lines, row, None))
        except (csv.Error, StopIteration):
            return piece.line + row


def _harmless(hints: Hints, data: bytes) -> Hints:
    """As integers, Arrow would read -0 as 0 and 0xFFFFFFFF as -1."""
    others = {at: type_ for at, type_ in hints.types.items() if not pa.types.is_integer(type_)}
    if len(others) < len(hints.types) and any(has_pair(data, p) for p in (b"-0", b"0x", b"0X")):
        return Hints(others, hints.decimal)
    return hints


def _texts(cells: tuple[str, ...]) -> pa.Array:
    return pa.array([cell or None for cell in cells], pa.string())


def _all_start_with_digits(cells: pa.Array) -> bool:
    if cells.null_count:
        return False
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, cells.offset + len(cells))[cells.offset :]
    return bool(np.frombuffer(data, np.uint8)[starts].tobytes().isdigit())


def _may_be_rounded(doubles: pa.Array) -> bool:
    sizes = np.abs(to_values(doubles, "d").values)
    return bool((sizes >= 2**53).any() and np.isfinite(sizes[sizes >= 2**53]).any())


def _without_blank_end(data: bytes, separator: str) -> bytes:
    """Spreadsheets leave rows of bare separators below the data."""
    end = len(data.rstrip(b" \t\r\n" + separator.encode()))
    return data[: data.find(b"\n", end) + 1 or None] if end else b""
