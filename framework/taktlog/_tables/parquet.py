"""Parquet. taktlog's own files say each variable's name, type, unit and tolerance."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from taktlog._batch import KEYS, Batch, filler
from taktlog._errors import InputError
from taktlog._schema import CODES, Schema, Variable
from taktlog._store.encoder import block_records
from taktlog._tables.grid import Chunk, Grid, Hints, Values, to_values
from taktlog._tables.headings import Heading, check_limits
from taktlog._tables.options import Findings, quote

_TYPES = {
    pa.from_numpy_dtype(code): name for name, code in reversed(CODES.items()) if name != "STRING"
}


def _flatten(name: str, cells: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    if pa.types.is_struct(cells.type):
        for field, part in zip(cells.type, cells.flatten(), strict=True):
            yield from _flatten(f"{name}.{field.name}", part)
    elif pa.types.is_fixed_size_list(cells.type):
        for position in range(cells.type.list_size):
            yield from _flatten(f"{name}[{position}]", pc.list_element(cells, position))
    elif pa.types.is_dictionary(cells.type):
        yield from _flatten(name, cells.cast(cells.type.value_type))
    elif pa.types.is_duration(cells.type):
        yield f"{name} [{cells.type.unit}]", cells.cast(pa.int64())
    else:
        yield name, cells if cells.type in _TYPES else cells.cast(pa.string())


def _heading(name: str, cells: pa.Array, original: pa.DataType | None) -> Heading:
    spelt = original is not None and (pa.types.is_decimal(original) or pa.types.is_null(original))
    return Heading(name, None if spelt else _TYPES.get(cells.type, "STRING"))


class Parquet(Grid):
    """Messages give a row's number in place of a line."""

    exact = True

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        findings.detected["format"] = "Parquet"
        with self._open() as file:
            self._fields = file.schema_arrow
        self.headings = []
        for field in self._fields:
            try:
                for name, cells in _flatten(field.name, pa.nulls(0, field.type)):
                    self.headings.append(_heading(name, cells, field.type))
            except pa.ArrowException:
                problem = f"column {quote(field.name)} is a {field.type}, which no variable holds"
                raise findings.refusal(f"{problem}; remove it") from None
        check_limits(self.headings[len(KEYS) :], findings)

    @contextlib.contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(self._findings.path, buffer_size=2**16, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            problem = f"cannot read it as Parquet ({str(error).strip()[:200]}); export it again"
            raise self._findings.refusal(problem) from None

    def _parts(self, rows: int) -> Iterator[tuple[int, int, pa.RecordBatch]]:
        """Each part with the number of rows before it, and roughly the bytes up to its end."""
        size_bytes, before = self._findings.path.stat().st_size, 0
        with self._open() as file:
            for part in file.iter_batches(rows):
                part.validate(full=True)
                yield before, size_bytes * (before + len(part)) // file.metadata.num_rows, part
                before += len(part)

    def chunks(self, hints: Hints | None = None) -> Iterator[Chunk]:
        for before, position, part in self._parts(max(1, min(65_536, 2**20 // len(self.headings)))):
            try:
                columns = [cells for column in part.columns for _, cells in _flatten("", column)]
            except pa.ArrowException as error:
                raise self._findings.refusal(f"a column is not text ({error}); remove it") from None
            yield Chunk(columns, range(before + 1, before + len(part) + 1).__getitem__, position)

    def own_schema(self) -> Schema | None:
        """None if another program wrote the file, or changed its columns."""
        keys, fields = list(self._fields)[: len(KEYS)], list(self._fields)[len(KEYS) :]
        if tuple(key.name for key in keys) != KEYS:
            return None
        if any(key.type != pa.int64() for key in keys if key.name != "time"):
            return None
        told = self._fields.metadata or {}
        if told.get(b"taktlog.version", b"1") != b"1":
            raise self._findings.refusal("a later version of taktlog wrote it; upgrade taktlog")
        try:
            period_ns = int(told.get(b"taktlog.period_ns", 0)) or None
            return Schema(map(_variable, fields), period_ns, int(told.get(b"taktlog.every", 1)))
        except (KeyError, ValueError):
            return None

    def own_batches(self, schema: Schema) -> Iterator[tuple[Batch, int]]:
        # These values are restored already, and a second fit would add its error to the first.
        restored = frozenset(v.name for v in schema.variables if v.tolerance)
        for _, position, part in self._parts(block_records(schema)):
            keys = [to_values(part[key], "q") for key in ("index", "time_ns", "cycle")]
            if any(key.absent is not None for key in keys):
                raise self._findings.refusal(
                    "a record lacks its index, time_ns or cycle; remove it"
                )
            columns = zip(schema.variables, part.columns[len(KEYS) :], strict=True)
            found = {variable.name: _values(variable, cells) for variable, cells in columns}
            values = {name: column.values for name, column in found.items()}
            absent = {name: c.absent for name, c in found.items() if c.absent is not None}
            index, time_ns, cycle = (key.values for key in keys)
            yield Batch(schema, index, time_ns, cycle, values, absent, restored), position


def _variable(field: pa.Field) -> Variable:
    told = {key.decode(): text.decode() for key, text in (field.metadata or {}).items()}
    tolerance = float(told["tolerance"]) if "tolerance" in told else None
    variable = Variable(told["name"], told["type"], unit=told.get("unit", ""), tolerance=tolerance)
    element = pa.string() if variable.base == "STRING" else pa.from_numpy_dtype(variable.dtype)
    if field.type != (pa.list_(element, variable.count) if variable.count else element):
        raise InputError("the column is not of the type that its metadata says")
    return variable


def _values(variable: Variable, cells: pa.Array) -> Values:
    if variable.count is None:
        return to_values(cells, variable.dtype)
    absent = to_values(cells.is_null(), "?").values
    values = np.full((len(cells), variable.count), filler(variable), variable.dtype)
    values[~absent] = to_values(cells.flatten(), variable.dtype).values.reshape(-1, variable.count)
    return Values(values, absent if absent.any() else None)
