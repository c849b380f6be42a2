"""A column's type: evidence from its cells, the verdict, and the cells as values of that type."""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._schema import CODES, MAX_STRING_BYTES, Variable
from taktlog._tables import numbers
from taktlog._tables.grid import Grid, Values, is_padded, sizes_of, to_values
from taktlog._tables.headings import Heading
from taktlog._tables.numbers import Misfit, Spelling
from taktlog._tables.options import Findings, quote
from taktlog._units import counted

# DINT comes first since it, unlike LINT, unites with an LREAL of a later import.
_INFERRED = ("DINT", "LINT", "ULINT", "LREAL", "BOOL")
_PADDING = " \t\0\xa0\u3000"
LineOf = Callable[[int], int]


class Column:
    """`observe` cells, then `settle`, then `convert`, which raises Misfit for a surprise.

    Each cell is tried with a decimal point and with a decimal comma. `_fits` has the marks under
    which all were numbers, and for each the types that hold them.
    """

    def __init__(self, name: str, heading: Heading, grid: Grid, findings: Findings) -> None:
        self.name, self.heading, self._grid, self._findings = name, heading, grid, findings
        options = findings.options
        given = options.type.get(name, options.type.get("*"))
        self._given = given and Variable(name, given).base
        self.declared = self._given or heading.type
        own_mark = "," if grid.separator == ";" else "."
        marks = options.decimal or (own_mark if grid.exact else ".,")
        self._fits = {mark: set(CODES) for mark in marks}
        self.type, self.mark = "LREAL", marks[0]
        self.empty, self.missing = True, Counter[str]()
        self._numbers = self._whole_numbers = False
        self._marked: tuple[int, str] | None = None
        self._code: str | None = None
        self.first_text: tuple[int, str] | None = None

    @property
    def variable(self) -> Variable:
        return Variable(self.name, self.type, unit=self.heading.unit)

    @property
    def sure_mark(self) -> str | None:
        """The decimal mark, if this column alone proves it."""
        return next(iter(self._fits)) if self._marked and len(self._fits) == 1 else None

    def spelling(self, mark: str | None = None) -> Spelling:
        return Spelling(mark or self.mark, self._grid.exact, self._findings.options.absent)

    def observe(self, cells: pa.Array, line_of: LineOf) -> None:
        if cells.null_count == len(cells):
            return
        if cells.type != pa.string() or self.declared == "STRING" or not self._fits:
            self.empty = False
            return
        marked = pc.match_substring_regex(cells, r"\d[.,]([^#]|$)|[.,]\d")
        examples = pc.indices_nonzero(marked)
        if len(examples) and not self._marked:
            self._marked = line_of(examples[0].as_py()), cells[examples[0].as_py()].as_py()
        if not self._code:
            codes = cells.filter(pc.match_substring_regex(cells, r"^0\d{2,}(E\d+)?$"))
            self._code = codes[0].as_py() if len(codes) else None
        self._whole_numbers |= len(examples) + cells.null_count < len(cells)
        failures, types = [], None
        for mark in list(self._fits):
            try:
                if types is None or len(examples):
                    types = self._holding(cells, mark)
                self._fits[mark] &= types
            except Misfit as misfit:
                del self._fits[mark]
                failures.append(misfit.cell)
        if not self._fits:
            self._note_text(cells, failures, line_of)

    def _holding(self, cells: pa.Array, mark: str) -> set[str]:
        missing = Counter[str]()
        found = self.spelling(mark).read(cells, missing)[0]
        self._numbers |= len(found.present) > 0
        self.empty &= not (self._numbers or missing.keys() - self._findings.options.absent)
        return numbers.holding(numbers.as_integers(found) if self._wants_integers else found)

    @property
    def _wants_integers(self) -> bool:
        return self.declared not in (None, "REAL", "LREAL")

    def _note_text(self, cells: pa.Array, failures: list[str], line_of: LineOf) -> None:
        texts = cells.to_pylist()
        row = max(texts.index(cell) if cell in texts else 0 for cell in failures)
        self.empty, self.first_text = False, (line_of(row), texts[row] or "")
        sample = [text.strip() for text in texts[:100] if text]
        plain = sum(
            text.lstrip("-+").replace(",", ".").replace(".", "", 1).isdigit() for text in sample
        )
        self._numbers |= plain > 0 and 2 * plain >= len(sample)

    def settle(self, file_marks: Collection[str], final: bool) -> None:
        """`file_marks` are the decimal marks that columns prove. Raises Misfit to see more rows."""
        self.mark = self._choose_mark(file_marks, final)
        fits = self._fits.get(self.mark, set())
        if self.declared == "STRING" or self.declared in fits:
            self.type = str(self.declared)
            return
        if self._given:
            line, cell = self.first_text or (None, "")
            what = f"{quote(cell)} is no number" if line else "it holds other values"
            problem = f'column "{self.name}" cannot be a {self._given}: {what}; check --type'
            raise self._findings.refusal(problem, line)
        if fits and not (self._numbers or self.empty):  # only words such as "n/a" so far
            if not final:
                raise Misfit
            fits = set()
        self.type = "LREAL" if self.empty else next((t for t in _INFERRED if t in fits), "STRING")

    def _choose_mark(self, file_marks: Collection[str], final: bool) -> str:
        if len(self._fits) == 1:
            return next(iter(self._fits))
        if not (self._fits and self._marked):
            return "," if list(file_marks) == [","] else "."
        if len(file_marks) == 1:
            return next(iter(file_marks))
        line, cell = self._marked
        # Where semicolons or tabs separate, 1.234 among whole numbers may well be a thousand.
        doubtful = "," in file_marks or (self._grid.separator in ";\t" and self._whole_numbers)
        if "," not in cell and not doubtful:
            return "."
        if not final:
            raise Misfit
        raise self._findings.refusal(
            f'{quote(cell)} in column "{self.name}" has either decimals or thousands; give the '
            "decimal mark, as --decimal , or --decimal .",
            line,
        )

    def convert(self, cells: pa.Array, line_of: LineOf) -> Values:
        dtype = CODES[self.type]
        if self.type == "STRING":
            return self._texts(cells, line_of)
        if self.type == "BOOL" and cells.type == pa.string() and not self._findings.options.absent:
            with contextlib.suppress(pa.ArrowInvalid):
                cells = cells.cast(pa.bool_())
        if cells.type == pa.string():
            found, tidy = self.spelling().read(cells, self.missing)
        elif cells.type == pa.from_numpy_dtype(dtype):
            return self._expected(to_values(cells, dtype))
        else:
            tidy, found = None, to_values(cells, "d")
        if self.type not in ("REAL", "LREAL"):
            found = numbers.as_integers(found)
        if self.type not in numbers.holding(self._expected(found)):
            raise Misfit
        if tidy is not None and self.type in ("REAL", "LREAL") and found.values.dtype != dtype:
            return to_values(tidy.cast(pa.from_numpy_dtype(dtype)), dtype)
        return Values(found.values.astype(dtype, copy=False), found.absent)

    def _expected(self, found: Values) -> Values:
        if self.empty and not self.declared and len(found.present):
            raise Misfit
        return found

    def _texts(self, cells: pa.Array, line_of: LineOf) -> Values:
        if not self._grid.exact and is_padded(cells):
            cells = pc.utf8_trim(cells, _PADDING)
        sizes = sizes_of(cells)
        if sizes.max(initial=0) > MAX_STRING_BYTES:
            raise self._findings.refusal(
                f'column "{self.name}" holds {sizes.max():,} bytes of text; the limit is '
                f"{MAX_STRING_BYTES:,}. Is a quote left open?",
                line_of(int(sizes.argmax())),
            )
        values, absent = to_values(cells, "O")
        if not self._grid.exact:
            absent = sizes == 0
        for word in self._findings.options.absent:
            if count := np.count_nonzero(found := values == word):
                self.missing[word] += int(count)
                values[found], absent = "", found if absent is None else found | absent
        return Values(values, absent if absent is not None and absent.any() else None)

    def report(self) -> None:
        """Say what was taken otherwise than it is written."""
        warnings, name = self._findings.warnings, quote(self.name)
        if self.missing:
            examples = ", ".join(quote(word) for word, _ in self.missing.most_common(3))
            warnings[f"absent {self.name}"] = (
                f"column {name}: {counted(self.missing.total(), 'cell')} with {examples} "
                "stored as absent (--type NAME=STRING keeps them)"
            )
        if self.type != "STRING" and not self.declared:
            self._report_numbers()
        if self.declared and self.declared != self.type:
            warnings[f"type {self.name}"] = (
                f"column {name} does not fit {self.declared}; kept as {self.type} (--type)"
            )
        elif self.type == "STRING" and self._numbers and not (self.declared or self._grid.exact):
            line, cell = self.first_text or (None, "")
            reason = f"line {line} has {quote(cell)}" if line else "no type of number holds it"
            warnings[f"type {self.name}"] = (
                f"column {name} is kept as text, since {reason} (--absent TEXT, --decimal, --type)"
            )

    def _report_numbers(self) -> None:
        warnings, name = self._findings.warnings, quote(self.name)
        if self._code:
            warnings[f"zeros {self.name}"] = (
                f"column {name}: cells such as {quote(self._code)} are read as decimal numbers "
                "(--type NAME=STRING keeps codes, bits and hexadecimal digits)"
            )
        if self._marked and len(self._fits) > 1 and self.mark not in self._marked[1]:
            warnings[f"thousands {self.name}"] = (
                f"column {name}: {quote(self._marked[1])} is read as thousands, since other "
                f'columns have the decimal mark "{self.mark}" (--type NAME=STRING)'
            )
