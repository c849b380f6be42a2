"""Records in columns."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from taktlog._errors import InputError
from taktlog._schema import CODES, Schema, Variable
from taktlog._units import counted

if TYPE_CHECKING:
    import pyarrow

Array: TypeAlias = NDArray[Any]
KEYS = ("index", "time", "time_ns", "cycle")


@attrs.frozen(eq=False, repr=False)
class Batch:
    """Records of one schema in `index` order, as numpy arrays. Treat the arrays as read-only.

    `values[name]` has a row for each record (and a column for each element of an array).
    `absent[name]`, there only for variables with absent values, is true where there is none;
    `values` then holds a filler (NaN, 0 or ""). `batch[name]` masks those. `restored` names the
    variables whose values SDT-LSM interpolated.
    """

    schema: Schema
    index: NDArray[np.int64]
    time_ns: NDArray[np.int64]
    cycle: NDArray[np.int64]
    values: Mapping[str, Array]
    absent: Mapping[str, NDArray[np.bool_]] = attrs.field(factory=dict)
    restored: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls,
        schema: Schema,
        columns: Mapping[str, Any],
        *,
        time_ns: ArrayLike,
        index: int | ArrayLike = 0,
        cycle: ArrayLike | None = None,
    ) -> "Batch":
        """Build a batch from arrays or lists. None, a mask or a missing column means absent.

        An integer `index` is that of the first record. `cycle` defaults to `index`.
        """
        times = np.asarray(time_ns, np.int64)
        count = len(times)
        indexes = np.asarray(index, np.int64)
        if indexes.ndim == 0:
            indexes = indexes + np.arange(count)
        cycles = indexes if cycle is None else np.asarray(cycle, np.int64)
        if not len(indexes) == len(cycles) == count:
            raise InputError("index, time_ns and cycle must have the same length")
        for name in columns:
            schema[name]
        values, absent = {}, {}
        for variable in schema.variables:
            values[variable.name], missing = _column(variable, columns.get(variable.name), count)
            if missing is not None and missing.any():
                absent[variable.name] = missing
        return cls(schema, indexes, times, cycles, values, absent)

    @classmethod
    def concat(cls, batches: Sequence["Batch"]) -> "Batch":
        """Join one or more batches. Where their schemas differ, see `conform`."""
        if len(batches) == 1:
            return batches[0]
        schema = unite(batch.schema for batch in batches)
        parts = [batch.conform(schema) for batch in batches]
        return cls(
            schema,
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.time_ns for part in parts]),
            np.concatenate([part.cycle for part in parts]),
            {name: np.concatenate([p.values[name] for p in parts]) for name in schema.names},
            {
                name: np.concatenate([p.absent.get(name, np.zeros(len(p), bool)) for p in parts])
                for name in {name for part in parts for name in part.absent}
            },
            frozenset().union(*(part.restored for part in parts)),
        )

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        names = self.schema.names
        listing = ", ".join(names[:8] + ["..."] * (len(names) > 8))
        return f"<Batch of {counted(len(self), 'record')}: {listing}>"

    def __getitem__(self, name: str) -> Array:
        """A variable's values; a masked array if any is absent."""
        values = self.values[self.schema[name].name]
        if name not in self.absent:
            return values
        mask = np.broadcast_to(self.absent[name], values.T.shape).T
        return np.ma.MaskedArray(values, mask.copy())

    @property
    def first_index(self) -> int:
        return int(self.index[0])

    @property
    def end_index(self) -> int:
        """The index after the last record's."""
        return int(self.index[-1]) + 1

    def take(self, rows: slice | Array) -> "Batch":
        """The records at a slice, a boolean mask or rising positions."""
        absent = {name: mask[rows] for name, mask in self.absent.items()}
        return Batch(
            self.schema,
            self.index[rows],
            self.time_ns[rows],
            self.cycle[rows],
            {name: values[rows] for name, values in self.values.items()},
            {name: mask for name, mask in absent.items() if mask.any()},
            self.restored,
        )

    def between(self, first_index: int, end_index: int | None = None) -> "Batch":
        """The records with `first_index <= index < end_index`."""
        start = int(np.searchsorted(self.index, first_index))
        stop = len(self) if end_index is None else int(np.searchsorted(self.index, end_index))
        return self if (start, stop) == (0, len(self)) else self.take(slice(start, stop))

    def conform(self, schema: Schema) -> "Batch":
        """These records under a schema that holds their values, such as `Series.schema()`.

        Variables that the batch lacks are absent, and those that the schema lacks are left out.
        """
        if schema == self.schema:
            return self
        values, absent = {}, {}
        for variable in schema.variables:
            name = variable.name
            if name in self.values:
                values[name] = _widen(self.values[name], variable)
                if name in self.absent:
                    absent[name] = self.absent[name]
                    if values[name] is not self.values[name]:
                        values[name][absent[name]] = filler(variable)
            else:
                values[name], absent[name] = blank(variable, len(self)), np.ones(len(self), bool)
        restored = self.restored.intersection(values)
        return Batch(schema, self.index, self.time_ns, self.cycle, values, absent, restored)

    def records(self) -> Iterator[dict[str, Any]]:
        """Each record as a dict of plain values: index, time_ns, cycle, then the variables.

        Absent is None. A variable that has a key's name gets a trailing underscore.
        """
        columns = {key: getattr(self, key).tolist() for key in ("index", "time_ns", "cycle")}
        for name, title in column_titles(self.schema).items():
            columns[title] = self.values[name].tolist()
            for row in np.flatnonzero(self.absent.get(name, ())):
                columns[title][row] = None
        for record in zip(*columns.values(), strict=True):
            yield dict(zip(columns, record, strict=True))

    def to_arrow(self) -> "pyarrow.Table":
        """An Arrow table of index, time, time_ns, cycle and the variables. Absent is null."""
        from taktlog._arrow import to_table

        return to_table(self)


def column_titles(schema: Schema) -> dict[str, str]:
    """Each variable's column title: its name, made to differ from the keys' titles."""
    titles = {name: name for name in schema.names}
    for key in KEYS:
        if key in schema:
            while titles[key] in schema:
                titles[key] += "_"
    return titles


def filler(variable: Variable) -> Any:
    return {"f": np.nan, "d": np.nan, "O": ""}.get(variable.dtype, 0)


def blank(variable: Variable, count: int) -> Array:
    shape = (count,) if variable.count is None else (count, variable.count)
    return np.full(shape, filler(variable), variable.dtype)


def _column(variable: Variable, given: Any, count: int) -> tuple[Array, Array | None]:
    if given is None:
        return blank(variable, count), np.ones(count, bool)
    missing: Any = None
    try:
        if np.ma.isMaskedArray(given):
            mask = np.ma.getmaskarray(given)
            missing = mask if mask.ndim == 1 else mask.any(axis=1)
            given = given.data[~missing]
        elif not isinstance(given, np.ndarray) or given.dtype == object:
            missing = np.array([value is None for value in given], bool)
            given = [value for value in given if value is not None]
        values = np.asarray(given, variable.dtype)
        if missing is not None and (missing.any() or not count):
            present, values = values, blank(variable, count)
            if len(present):
                values[~missing] = present
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        raise InputError(f'"{variable.name}" ({variable.type}): {error}') from None
    if values.shape != (count, *blank(variable, 0).shape[1:]):
        raise InputError(
            f'"{variable.name}" has the shape {values.shape}; expected {count} of {variable.type}'
        )
    return values, missing


def unite(schemas: Iterable[Schema]) -> Schema:
    """A schema that holds the values of all, in the order of the last. Types widen as needed."""
    latest, *earlier = dict.fromkeys(reversed(list(schemas)))
    if not earlier:
        return latest
    variables = {variable.name: variable for variable in latest.variables}
    for schema in earlier:
        for old in schema.variables:
            new = variables.setdefault(old.name, old)
            if new.type != old.type:
                variables[old.name] = Variable(old.name, _common_type(old, new), unit=new.unit)
    return Schema(variables.values(), latest.period_ns, latest.every)


def _common_type(one: Variable, other: Variable) -> str:
    """The narrowest type that keeps every value of both exactly; text if no number does."""
    if one.count != other.count:
        return "STRING"
    pair = np.dtype(one.dtype), np.dtype(other.dtype)
    common = np.result_type(*pair)
    rounds = common.kind == "f" and any(t.kind in "iu" and t.itemsize == 8 for t in pair)
    base = "STRING" if rounds else next(n for n, code in CODES.items() if np.dtype(code) == common)
    return base if one.count is None else f"ARRAY[1..{one.count}] OF {base}"


def _widen(values: Array, variable: Variable) -> Array:
    if values.ndim > 1 and variable.count is None:
        return np.array([json.dumps(row) for row in values.tolist()], object)
    if variable.base == "STRING" and values.dtype != object:
        return values.astype(str).astype(object)
    return values.astype(variable.dtype, copy=False)
