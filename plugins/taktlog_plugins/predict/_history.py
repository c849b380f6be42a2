"""The samples that are searched."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.predict._search import CACHED, Floats, Positions
from taktlog_plugins.predict._settings import Signal

Integers = NDArray[np.int64]
_LARGEST = 1e100  # its square is still a number


@attrs.frozen(eq=False)
class History:
    """The records in which all signals have a value. `values` has a row for each signal."""

    values: Floats
    time_ns: Integers
    index: Integers

    @classmethod
    def of(cls, batch: taktlog.Batch, signals: Sequence[Signal]) -> "History":
        values = np.array([column(batch, signal) for signal in signals])
        whole = cls(values, batch.time_ns, batch.index)
        known = (np.abs(values) < _LARGEST).all(axis=0)
        return whole if known.all() else whole[known]

    @classmethod
    def join(cls, parts: Iterable["History"]) -> "History":
        columns = zip(*((part.values, part.time_ns, part.index) for part in parts), strict=True)
        return cls(*(np.concatenate(pieces, axis=-1) for pieces in columns))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "History":
        return History(self.values[:, which], self.time_ns[which], self.index[which])

    def interval_ns(self) -> float:
        """The usual time from one sample to the next; 0 if there is no telling."""
        steps = np.diff(self.time_ns[-10_000:])
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0

    def breaks(self, interval_ns: float, width: int) -> Positions:
        """The samples that follow a gap. One under a tenth of the window hardly bends its shape."""
        longest, found = int(interval_ns * (1.5 + width / 10)), [np.empty(0, np.intp)]
        for start in range(0, len(self), CACHED):
            steps = np.diff(self.time_ns[start : start + CACHED + 1])
            found.append(np.flatnonzero((steps < 0) | (steps > longest)) + start + 1)
        return np.concatenate(found)


def column(batch: taktlog.Batch, signal: Signal) -> Floats:
    """A signal's values, with NaN where it has none."""
    values = batch.values.get(signal.variable)
    if values is not None and signal.element is not None:
        fits = values.ndim == 2 and signal.element < values.shape[1]
        values = values[:, signal.element] if fits else None
    if values is None or values.ndim != 1 or values.dtype == object:
        return np.full(len(batch), np.nan)
    if signal.variable in batch.absent:
        return np.where(batch.absent[signal.variable], np.nan, values)
    return values.astype(float, copy=False)
