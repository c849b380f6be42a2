"""What a request asks to see: variables or elements of arrays, and a range of time."""

import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog.pages import Request

_ELEMENT = re.compile(r"(.*)\[([0-9]{1,5})\]", re.S)


@attrs.frozen
class Trace:
    """One line of a plot."""

    name: str
    variable: taktlog.Variable
    element: int | None = None

    @property
    def is_text(self) -> bool:
        return self.variable.base == "STRING"

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "type": self.variable.base, "unit": self.variable.unit}

    def column(self, batch: taktlog.Batch) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
        """Values and absence. Records from when the variable had another shape lack it."""
        values = batch.values.get(self.variable.name)
        absent = batch.absent.get(self.variable.name)
        if values is not None and (self.is_text or values.dtype != object):
            if self.element is None and values.ndim == 1:
                return values, absent
            if self.element is not None and values.ndim == 2 and self.element < values.shape[1]:
                return values[:, self.element], absent
        return np.zeros(len(batch)), np.ones(len(batch), bool)


def find_trace(schema: taktlog.Schema, name: str) -> Trace:
    found = _ELEMENT.fullmatch(name)
    if found and name not in schema and found[1] in schema:
        variable = schema[found[1]]
        if int(found[2]) < (variable.count or 0):
            return Trace(name, variable, int(found[2]))
    if count := schema[name].count:
        raise taktlog.InputError(
            f'"{name}" is an array; choose from "{name}[0]" to "{name}[{count - 1}]"'
        )
    return Trace(name, schema[name])


def choose_traces(request: Request, series: taktlog.Series, limit: int) -> tuple[list[Trace], int]:
    """The traces that `variable` names, and the time between records (0 if that varies)."""
    names = list(dict.fromkeys(request.query.get("variable", ())))
    if not 0 < len(names) <= limit:
        raise taktlog.InputError(f'give the parameter "variable" 1 to {limit} times')
    try:  # The newest records' schema is found without a walk through the whole series.
        schema = series.schema(first_index=max(series.marks().visible - 1, 0))
        traces = [find_trace(schema, name) for name in names]
    except taktlog.InputError:
        schema = series.schema()
        traces = [find_trace(schema, name) for name in names]
    return traces, (schema.period_ns or 0) * schema.every


def refuse_others(request: Request, *parameters: str) -> None:
    """A misspelt limit would silently widen the answer."""
    known = ("store", "series", "variable", *parameters)
    for name in request.query.keys() - known:
        advice = taktlog.suggest(name[:40], known, "parameters")
        raise taktlog.InputError(f'unknown parameter "{name[:40]}"; {advice}')


def time_range(request: Request) -> tuple[int | None, int | None]:
    start_ns, end_ns = request.time_ns("from"), request.time_ns("to")
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise taktlog.InputError('"from" must be before "to"; swap them')
    return start_ns, end_ns
