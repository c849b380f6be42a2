"""What SDT-LSM would make of stored data at given tolerances."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._store import sdt
from taktlog._store.series import Series
from taktlog._units import parse_tolerance

_SHARES_OF_RANGE = (0.001, 0.01, 0.05)


@attrs.define
class Trial:
    """`stored` counts knots. The errors (AE) are root mean squares."""

    name: str
    tolerance: float
    original: int = 0
    stored: int = 0
    largest: float = 0.0
    _line_squares: float = 0.0
    _fit_squares: float = 0.0

    @property
    def line_error(self) -> float:
        return math.sqrt(self._line_squares / self.original)

    @property
    def fit_error(self) -> float:
        return math.sqrt(self._fit_squares / self.original)

    def add(self, values: Array) -> None:
        self.original += len(values)
        fit = sdt.compress(values, self.tolerance)
        self.stored += len(fit.positions) if fit else len(values)
        if fit:
            exact = values.astype(np.float64)
            error = fit.restore(values.dtype) - exact
            self._line_squares += float(
                np.square(sdt.straight(values, fit.positions) - exact).sum()
            )
            self._fit_squares += float(np.square(error).sum())
            self.largest = max(self.largest, float(np.abs(error).max()))


def plan(series: Series, patterns: Sequence[str], tolerances: Sequence[str]) -> list[Trial]:
    schema = series.schema()
    schema = schema.select(schema.match(patterns))
    trials = []
    for pattern, tolerance in map(parse_tolerance, tolerances):
        variables = schema.with_tolerances({pattern: tolerance}).select(schema.match([pattern]))
        trials += [
            Trial(v.name, tolerance) for v in variables.variables if v.tolerance == tolerance
        ]
    if not tolerances:
        names = [v.name for v in schema.variables if v.base in ("REAL", "LREAL")]
        summary = series.summary(names)
        for name in names:
            low = np.fmin.reduce(summary.minimum[name], initial=math.inf)
            span = float(np.fmax.reduce(summary.maximum[name], initial=-math.inf)) - float(low)
            if 0 < span < math.inf:
                trials += [Trial(name, float(f"{span * share:.2g}")) for share in _SHARES_OF_RANGE]
    if not trials:
        raise InputError(
            f'series "{series.name}" has no REAL or LREAL that varies; name an integer '
            "variable with --tolerance NAME=X"
        )
    return sorted(trials, key=lambda trial: schema.names.index(trial.name))


def run(series: Series, trials: list[Trial], progress: Callable[[int], None]) -> None:
    for batch in series.batches(list({trial.name for trial in trials})):
        for trial in trials:
            values = batch.values.get(trial.name)
            if values is not None and values.dtype.kind in "fiu":
                if trial.name in batch.absent:
                    values = values[~batch.absent[trial.name]]
                for column in [values] if values.ndim == 1 else values.T:
                    trial.add(column)
        progress(len(batch))
