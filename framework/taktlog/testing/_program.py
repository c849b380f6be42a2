"""Running a control program in a test's own process."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from taktlog._batch import Batch
from taktlog._config.plugins import Plugins
from taktlog._cycle import Cycle
from taktlog._errors import InputError
from taktlog._layout import Layout
from taktlog._program import ProcessImage, declared_by
from taktlog._schema import Schema, Variable, as_variables

_TYPES = {"b": "BOOL", "i": "LINT", "u": "ULINT", "f": "LREAL", "U": "STRING"}


def _variable(key: str | Variable, values: Sequence[Any]) -> Variable:
    if isinstance(key, Variable):
        return key
    present = np.array([value for value in values if value is not None])
    if present.dtype.kind not in _TYPES:
        raise InputError(f'cannot tell the type of "{key}"; give a taktlog.Variable as its key')
    base = _TYPES[present.dtype.kind]
    return Variable(key, base if present.ndim == 1 else f"ARRAY[1..{present.shape[1]}] OF {base}")


def simulate(
    program: Callable[[ProcessImage], object],
    inputs: Mapping[Any, Sequence[Any]] | None = None,
    *,
    outputs: Iterable[Variable] | Mapping[str, str] = (),
    period: str = "1ms",
    cycles: int | None = None,
) -> Batch:
    """Call a program under the cycle `simulated`, and return a record of each cycle.

    `inputs` gives each input's value in each cycle, by name or by Variable; None is absent, and
    the last value holds. `outputs` are the sources' variables that it may write. It runs for
    `cycles` (default: the longest input), or until it stops. Its exceptions come through.
    """
    given = {_variable(key, values): values for key, values in (inputs or {}).items()}
    if cycles is None and not given:
        raise InputError("give `inputs`, or a number of `cycles`")
    cycles = max(map(len, given.values())) if cycles is None else cycles
    cycle = Plugins(["simulated"]).build(Cycle, {"type": "simulated", "period": period})
    own = declared_by(program)
    writable = [*as_variables(outputs), *own]
    schema = Schema([*given, *writable], cycle.period_ns)
    layout = Layout(schema.variables)
    row = bytearray(layout.size)
    image = ProcessImage(layout, row, [variable.name for variable in writable], cycle.period_ns)
    outside = ProcessImage(layout, row, schema.names, cycle.period_ns)
    for variable in own:
        image[variable.name] = layout.fields[variable.name].fallback
    columns: dict[str, list[Any]] = {name: [] for name in schema.names}
    times = []
    for number, time_ns, _ in itertools.islice(cycle.ticks(lambda: image.stopped), cycles):
        for variable, values in given.items():
            if number < len(values):
                outside[variable.name] = values[number]
        image.cycle, image.time_ns = number, time_ns
        program(image)
        times.append(time_ns)
        for name, column in columns.items():
            column.append(image[name] if image.valid(name) else None)
    return Batch.of(schema, columns, time_ns=times)
