"""Telling rows of data from comments, repeated headers, trailers and damage."""

import csv
import re
from collections.abc import Collection, Sequence

import attrs

from taktlog._tables import words
from taktlog._tables.options import Findings, quote
from taktlog._tables.pieces import Piece, count_bytes, has_pair
from taktlog._tables.rows import TEXT, VALUE, Row, as_row, split
from taktlog._tables.shapes import Body
from taktlog._units import counted

_END = "\x1e"  # a last row, which a quote that is left open swallows
_SKIP = "mend the line, or leave such lines out with --skip-bad"


@attrs.frozen
class Layout:
    """In a `ragged` table a row may end early. `above` are the lines that precede the data."""

    separator: str
    first_line: int
    width: int
    aligned: bool = False
    ragged: bool = False
    valued: Sequence[int] = ()
    above: Collection[tuple[str, ...]] = ()
    least: int = attrs.field(default=attrs.Factory(lambda self: self.width, takes_self=True))

    @classmethod
    def of(cls, body: Body, width: int, least: int, channels: bool) -> "Layout":
        """`least` cells reach the last column that has a name."""
        run = [body.rows[0]]
        for row in body.rows[1:]:
            if row.line > run[-1].line + 1:
                break
            run.append(row)
        short = sum(len(row.cells) < least and row.shape[0] == run[0].shape[0] for row in run)
        usual = short == len(run) or short >= max(2, len(run) / 20)
        ragged = channels or body.width < least or (usual and not body.aligned)
        above = {tuple(row.cells) for row in body.above}
        return cls(
            body.separator, run[0].line, width, body.aligned, ragged, body.valued, above, least
        )


@attrs.define
class _Skipped:
    first: Row
    count: int = 1


class Sieve:
    """Lines that are no data are a trailer, unless data follows them: then they are an error."""

    def __init__(self, layout: Layout, findings: Findings) -> None:
        self._layout, self._findings = layout, findings
        self._trailer: _Skipped | None = None
        self._skipped: dict[str, _Skipped] = {}
        self._last_line = 0

    def could_be_regular(self, piece: Piece) -> bool:
        data, separator = piece.data, self._layout.separator
        if self._trailer:
            return False
        quotes = count_bytes(data, b'"')
        spaced = quotes and self._layout.valued and has_pair(data, b' "')
        if quotes % 2 or (spaced and f'{separator} "'.encode() in data):
            return False
        if not piece.last:
            return True
        final = data[data.rfind(b"\n", 0, -1) + 1 :].decode()
        return not words.SUMMARY.match(final.lstrip(' "' + separator))

    def sift(self, piece: Piece) -> list[tuple[int, list[str]]]:
        """The line and the cells of each row of data."""
        rows = self._split(piece)
        layout, kept, after_blank = self._layout, [], False
        probe = layout.valued[0] if layout.valued else None
        self._last_line = rows[-1][0] if piece.last and rows else 0
        cut = piece.last and not piece.data.endswith(b"\n")
        for line, cells in rows:
            if len(cells) < 2 and not "".join(cells).strip() and layout.width > 1:
                after_blank = True
                continue
            fits = len(cells) == layout.width or (layout.ragged and len(cells) < layout.width)
            plain = probe is None or (probe < len(cells) and cells[probe][:1].isdigit())
            usual = fits and plain and not self._trailer and line != self._last_line
            if usual or self._is_data(as_row(line, cells), after_blank, cut):
                kept.append((line, (cells + [""] * (layout.width - len(cells)))[: layout.width]))
            after_blank = False
        return kept

    def _split(self, piece: Piece) -> list[tuple[int, list[str]]]:
        text = piece.data.decode().removesuffix("\n") + "\n" + _END
        rows = [(piece.line - 1, [""])]
        try:
            rows.extend(split(text, self._layout.separator, piece.line))
        except csv.Error:
            problem = "a cell is longer than 128 KiB, or a quote is never closed; mend the line"
            raise self._findings.refusal(problem, rows[-1][0] + 1) from None
        if rows[-1][1] != [_END]:
            raise self._findings.refusal("a quote is never closed; mend the line", rows[-1][0])
        return rows[1:-1]

    def _is_data(self, row: Row, after_blank: bool, cut: bool) -> bool:
        layout = self._layout
        kinds = "".join(row.shape[at] for at in layout.valued if at < len(row.shape))
        fits = row.reach <= layout.width and (len(row.cells) >= layout.least or layout.ragged)
        if not any(row.cells):
            return not self._trailer and (fits or layout.width == 1)
        if self._trailer:
            if not (fits and VALUE in kinds and TEXT not in kinds) or self._is_summary(row):
                self._trailer.count += 1
                return False
            self._reject(self._trailer)
        if tuple(row.cells) in layout.above and not kinds.startswith(VALUE):
            return self._skip("repeated header", row)
        if row.is_remark and VALUE not in kinds:
            return self._skip("comment", row)
        if layout.valued and self._is_foreign(row, kinds, fits, after_blank):
            self._trailer = _Skipped(row)
            return False
        if fits:
            return True
        if cut and row.line == self._last_line and len(row.cells) < layout.least:
            return self._skip("unfinished last", row)
        if self._findings.options.skip_bad:
            return self._skip("bad", row)
        raise self._findings.refusal(
            f"{counted(len(row.cells), 'cell')} where the table has {layout.width}; {_SKIP}",
            row.line,
        )

    def _is_summary(self, row: Row) -> bool:
        first = row.filled[0]
        if not words.SUMMARY.fullmatch(row.cells[first]):
            return False
        timed = any(words.DATE_AND_CLOCK.fullmatch(cell) for cell in row.cells)
        return first == self._layout.valued[0] or (row.line == self._last_line and not timed)

    def _is_foreign(self, row: Row, kinds: str, fits: bool, after_blank: bool) -> bool:
        if fits and self._findings.options.last_line:
            return False
        if self._is_summary(row):
            return True
        if not fits:
            return after_blank or not kinds.startswith(VALUE)
        lone = len(row.filled) == 1 < self._layout.width and row.shape[0] == TEXT
        wordy = TEXT in kinds and VALUE not in kinds and len(self._layout.valued) > 1
        stamp = re.fullmatch(r"[-+]?\d.*", row.cells[row.filled[0]])
        return not stamp and (wordy or (kinds.startswith(TEXT) and (after_blank or lone)))

    def _reject(self, trailer: _Skipped) -> None:
        if not self._findings.options.skip_bad:
            text = quote(self._layout.separator.join(trailer.first.cells))
            raise self._findings.refusal(
                f"{text} is no row of the table, but more rows follow; {_SKIP}, or choose the "
                "rows with --header and --lines",
                trailer.first.line,
            )
        self._skip("bad", trailer.first, trailer.count)
        self._trailer = None

    def _skip(self, kind: str, row: Row, count: int = 1) -> bool:
        self._skipped.setdefault(kind, _Skipped(row, 0)).count += count
        return False

    def report(self) -> None:
        if self._trailer:
            self._skipped["trailer"] = self._trailer
        for kind, skipped in self._skipped.items():
            text = quote(self._layout.separator.join(skipped.first.cells))
            self._findings.warnings[kind] = (
                f"skipped {counted(skipped.count, f'{kind} line')}, from line "
                f"{skipped.first.line}: {text}" + " (--lines)" * (kind == "trailer")
            )
