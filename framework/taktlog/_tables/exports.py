"""taktlog's own exports, with their keys, their arrays and their names as they were."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from taktlog._batch import KEYS, Batch
from taktlog._schema import Schema, Variable
from taktlog._tables.columns import Column
from taktlog._tables.delimited import Delimited
from taktlog._tables.grid import Chunk, Grid, Values
from taktlog._tables.headings import distinct
from taktlog._tables.numbers import Misfit
from taktlog._tables.records import Records, convert, to_batch
from taktlog._tables.sheet import Sheet

_GUARDED = re.compile(r"'(?=[\t\r]|\s*[=+\-@])")


def is_export(sheet: Sheet) -> bool:
    keys = sheet.columns[: len(KEYS)]
    whole = all(key.type in ("DINT", "LINT") for key in keys if key.name != "time")
    return tuple(key.name for key in keys) == KEYS and whole


def _unguard(text: str) -> str:
    return text[1:] if _GUARDED.match(text) else text


def _restore_key_names(names: list[str]) -> list[str]:
    """A variable named as a key got underscores until its title was free."""
    for key in KEYS:
        title = key
        while title + "_" in names:
            title += "_"
        if title != key:
            names[names.index(title)] = key
    return names


def _runs(columns: Sequence[Column]) -> Iterator[list[Column]]:
    """Single columns, and those that are titled as the elements of one array."""
    run: list[Column] = []
    for column in columns:
        if run and not (
            run[0].name.endswith("[0]") and column.name == f"{run[0].name[:-3]}[{len(run)}]"
        ):
            yield run
            run = []
        run.append(column)
    yield from filter(None, [run])


def _element_type(columns: Sequence[Column]) -> str | None:
    types = {column.type for column in columns}
    if types == {"DINT", "LINT"} or types == {"DINT", "LREAL"}:
        types.remove("DINT")
    return types.pop() if len(types) == 1 else None


def _variable(name: str, columns: Sequence[Column]) -> Variable:
    array = f"ARRAY[1..{len(columns)}] OF " if len(columns) > 1 else ""
    return Variable(name, f"{array}{_element_type(columns)}")


class TypedExport(Records):
    """Parquet, which states the schema."""

    timed = absolute = keyed = True

    def __init__(self, grid: Grid, schema: Schema, on_progress: Callable[[int], None]) -> None:
        self._grid, self.schema, self._on_progress = grid, schema, on_progress

    def batches(self) -> Iterator[Batch]:
        for batch, position in self._grid.own_batches(self.schema):
            yield batch
            self._on_progress(position)


class Export(Records):
    """CSV or JSON Lines, in which the types are inferred."""

    timed = absolute = keyed = True

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._guarded = sheet, isinstance(sheet.grid, Delimited)
        self._keys = [column for column in sheet.columns[: len(KEYS)] if column.name != "time"]
        self._columns = sheet.columns[len(KEYS) :]
        self._groups = self._find_arrays()
        names = [group[0].name[: -3 if len(group) > 1 else None] for group in self._groups]
        names = distinct(_restore_key_names([_unguard(n) if self._guarded else n for n in names]))
        variables = map(_variable, names, self._groups)
        index, _, cycle = (c.values for c in convert(sheet, self._keys, sheet.sample).values())
        steps = np.diff(cycle)[np.diff(index) == 1]
        every = int(steps[steps > 0].min()) if (steps > 0).any() else 1
        self.schema = Schema(variables, None, every)
        sheet.findings.detected["time"] = "an export of taktlog"

    def _find_arrays(self) -> list[list[Column]]:
        """An array is absent as a whole. Variables that are merely named alike need not be."""
        sheet, names = self._sheet, {column.name for column in self._columns}
        runs = list(_runs(self._columns))
        arrays = [
            r for r in runs if len(r) > 1 and _element_type(r) and r[0].name[:-3] not in names
        ]
        for chunk in sheet.grid.chunks() if sheet.surveyed and arrays else [sheet.sample]:
            arrays = [run for run in arrays if self._absent_together(run, chunk)]
        firsts = {run[0] for run in arrays}
        parts = ([run] if run[0] in firsts else [[column] for column in run] for run in runs)
        return list(itertools.chain.from_iterable(parts))

    def _absent_together(self, run: list[Column], chunk: Chunk) -> bool:
        first, *others = (chunk.columns[self._sheet.position(column)].is_null() for column in run)
        return all(map(first.equals, others))

    def batches(self) -> Iterator[Batch]:
        sheet = self._sheet
        for chunk in sheet.chunks():
            keys = list(convert(sheet, self._keys, chunk).values())
            for key in keys:
                if key.absent is not None:
                    line = chunk.line_of(int(key.absent.argmax()))
                    raise sheet.findings.refusal("a key is missing; mend or remove the line", line)
            index, time_ns, cycle = (key.values.astype(np.int64) for key in keys)
            columns = {
                variable.name: self._values(variable, group, chunk)
                for variable, group in zip(self.schema.variables, self._groups, strict=True)
            }
            yield attrs.evolve(to_batch(self.schema, time_ns, columns), index=index, cycle=cycle)

    def _values(self, variable: Variable, group: list[Column], chunk: Chunk) -> Values:
        parts = list(convert(self._sheet, group, chunk).values())
        values, absent = parts[0]
        if variable.count:
            if not self._absent_together(group, chunk):
                raise Misfit
            values = np.stack([part.values for part in parts], axis=1).astype(variable.dtype)
        if self._guarded and values.dtype == object and any(map(_GUARDED.match, set(values.flat))):
            values = np.array(list(map(_unguard, values.flat)), object).reshape(values.shape)
        return Values(values, absent)
