"""A file of any format as typed columns."""

import contextlib
import itertools
import stat
from collections.abc import Callable, Collection, Iterable, Iterator

import pyarrow as pa

from taktlog._errors import suggest
from taktlog._schema import CODES
from taktlog._tables.codesys import CodesysTrace
from taktlog._tables.columns import Column
from taktlog._tables.delimited import Delimited
from taktlog._tables.grid import Chunk, Grid, Hints
from taktlog._tables.headings import distinct
from taktlog._tables.jsonl import JsonLines
from taktlog._tables.numbers import Misfit
from taktlog._tables.options import Findings, quote
from taktlog._tables.pieces import pieces
from taktlog._units import counted

_SHORT_INTEGERS = ("SINT", "USINT", "INT", "UINT", "DINT", "UDINT", "BYTE", "WORD", "DWORD")


def open_grid(findings: Findings) -> Grid:
    """The format is told from the content, whatever the file is called."""
    try:
        if not stat.S_ISREG(findings.path.stat().st_mode):
            raise findings.refusal("it is a folder or a pipe; name a file")
        with findings.path.open("rb") as file:
            magic = file.read(5)
    except OSError as error:
        raise findings.refusal(f"cannot read it ({error.strerror}); check the path") from None
    if magic == b"PAR1\x15" or (magic.startswith(b"PAR1") and findings.path.suffix == ".parquet"):
        from taktlog._tables.parquet import Parquet

        return Parquet(findings)
    head = next(pieces(findings))
    if not head.data.strip():
        raise findings.refusal("it is empty; export it again")
    start = b"".join(head.data[:1000].split())
    if start.startswith(b"[key];[value]"):
        return CodesysTrace(findings)
    return JsonLines(findings) if start.startswith((b'{"', b"[{")) else Delimited(head, findings)


def settle(columns: Iterable[Column], final: bool, findings: Findings) -> set[str]:
    """Give each column its type. Returns the decimal marks that they prove."""
    columns = list(columns)
    marks = {column.sure_mark for column in columns if column.sure_mark}
    for column in columns:
        column.settle(marks, final)
    if any(column.mark == "," for column in columns):
        findings.detected["decimal"] = "decimal comma"
    return marks


class Sheet:
    """Types are those of the first chunk, `sample`, until `survey` has seen them all.

    While `chunks` runs, `on_progress` is told how many bytes of the file are read.
    """

    def __init__(self, grid: Grid, findings: Findings, on_progress: Callable[[int], None]) -> None:
        self.grid, self.findings, self.on_progress = grid, findings, on_progress
        self.surveyed, self._marks = False, set[str]()
        headings = self.grid.headings
        names = [heading.name or f"column{at}" for at, heading in enumerate(headings, 1)]
        self._columns = [
            Column(name, heading, self.grid, findings)
            for name, heading in zip(distinct(names), headings, strict=True)
        ]
        self._positions = {column: at for at, column in enumerate(self._columns)}
        renamed = [c for c, name in zip(self._columns, names, strict=True) if c.name != name]
        self._renamed = [column for column in renamed if not column.heading.clock]
        first = list(itertools.islice(self.grid.chunks(), 1))
        if not first:
            raise findings.refusal("it holds no rows of data; check the file")
        self.sample = first[0]
        self._observe(first)

    @property
    def columns(self) -> list[Column]:
        """Without those that have neither a name nor a value, as doubled separators make."""
        return [column for column in self._columns if column.heading.name or not column.empty]

    def position(self, column: Column) -> int:
        return self._positions[column]

    def beside(self, column: Column, step: int) -> Column | None:
        """The nearest of `columns` to its right (step 1) or left (step -1)."""
        places = range(self.position(column) + step, len(self._columns) if step > 0 else -1, step)
        others = (self._columns[at] for at in places)
        return next((other for other in others if other.heading.name or not other.empty), None)

    def texts(self, column: Column, limit: int = 200) -> list[str]:
        """The first cells that are not empty."""
        cells = self.sample.columns[self.position(column)].drop_null()[:limit].to_pylist()
        return [text for cell in cells if (text := str(cell).strip())]

    def find(self, name: str, option: str) -> Column:
        """The column that an option names, or numbers."""
        numbered = {str(at): column for at, column in enumerate(self._columns, 1)}
        folded = {column.name.casefold(): column for column in self._columns}
        named = {column.name: column for column in self.columns}
        if column := named.get(name) or folded.get(name.casefold()) or numbered.get(name):
            return column
        known = suggest(name, named, "columns")
        raise self.findings.refusal(f"{option}: no column {quote(name)}; {known}")

    def _observe(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            self.on_progress(chunk.position)
            for column, cells in zip(self._columns, chunk.columns, strict=True):
                column.observe(cells, chunk.line_of)

    def survey(self) -> None:
        if not self.surveyed:
            self._observe(itertools.islice(self.grid.chunks(), 1, None))
            self.surveyed = True

    def settle(self) -> None:
        with contextlib.suppress(Misfit):
            self._marks = settle(self._columns, self.surveyed, self.findings)
            return
        self.survey()
        self.settle()

    def _hints(self, as_text: Collection[Column]) -> Hints | None:
        """Columns that Arrow can read at once, which saves spelling them out twice."""
        mark = "," if "," in self._marks or self.findings.options.decimal == "," else "."
        codes = {"LREAL": "d", "BOOL": "?"} | ({} if self._marks else {"LINT": "q"})
        # Without a proven mark, a late "1.000" among whole numbers needs a second look.
        codes |= {name: "d" if self._marks else CODES[name] for name in _SHORT_INTEGERS}
        types = {
            at: pa.from_numpy_dtype(codes[column.type])
            for at, column in enumerate(self._columns)
            if column.type in codes and column.mark == mark and column not in as_text
        }
        return Hints(types, mark) if types and not self.findings.options.absent else None

    def chunks(self, as_text: Iterable[Column] = ()) -> Iterator[Chunk]:
        nameless = [c for c in self._columns if not c.heading.name and c.empty]
        for column in self._columns:
            column.missing.clear()
        for chunk in self.grid.chunks(self._hints(set(as_text))):
            for column in nameless:
                column.convert(chunk.columns[self.position(column)], chunk.line_of)
            yield chunk
            self.on_progress(chunk.position)

    def report(self, columns: Iterable[Column]) -> None:
        """Say how the columns that became variables differ from the file."""
        columns = list(columns)
        for column in columns:
            column.report()
        if renamed := sorted(set(self._renamed) & set(columns), key=self.position):
            self.findings.warnings["renamed"] = (
                f"numbered {counted(len(renamed), 'repeated name')}, as in {quote(renamed[0].name)}"
            )
