"""The statistics of one frame, for each signal and phase."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.monitor._frames import Frame, Span, where_known

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
STATISTICS = ("mean", "std", "min", "max", "roughness", "trend", "skewness", "kurtosis")
SHAPES = ("skewness", "kurtosis")  # these have no unit
WHOLE = ""  # the one phase of a frame that has no subframe
MAX_PHASES = 64
_LARGEST = 1e60  # its fourth power is still a number


@attrs.frozen
class Signal:
    """A numeric variable, or one element of an array."""

    variable: str
    element: int | None = None

    def __str__(self) -> str:
        return self.variable if self.element is None else f"{self.variable}[{self.element}]"


def signals_of(schema: taktlog.Schema, names: Sequence[str]) -> tuple[Signal, ...]:
    return tuple(
        Signal(name, element)
        for name in names
        for element in range(schema[name].count or 0) or [None]
    )


@attrs.frozen(eq=False)
class Phase:
    """`statistics` is by statistic and signal, and NaN where a signal has no value.

    `holes` is the share of the phase without values, by signal; scattered holes count for less
    than one long one. `steps` is the share of the steps from one record to the next that were seen.
    Times are in seconds: `unrecorded` lies within `duration`, and the phase may have been up to
    `hidden` longer.
    """

    statistics: Floats
    holes: Floats
    steps: Floats
    duration: float
    unrecorded: float
    hidden: float


@attrs.frozen(eq=False)
class Measures:
    """A frame's phases, in order of their start.

    `gaps` holds the seconds without records before the frame, within it (the longest) and after.
    `interval` is the usual time between two records.
    """

    span: Span
    signals: tuple[Signal, ...]
    phases: dict[str, Phase]
    gaps: tuple[float, float, float]
    interval: float
    lost_records: int
    stride: int

    @property
    def cut(self) -> bool:
        """Whether a recording starts or ends with this frame, so that part may be missing."""
        return bool(np.isinf(self.gaps).any())

    def restricted(self, signals: tuple[Signal, ...]) -> "Measures":
        """The same for some of its signals."""
        if signals is self.signals:
            return self
        wanted = set(signals)
        kept = [at for at, signal in enumerate(self.signals) if signal in wanted]
        phases = {
            name: attrs.evolve(
                p, statistics=p.statistics[:, kept], holes=p.holes[kept], steps=p.steps[kept]
            )
            for name, p in self.phases.items()
        }
        return attrs.evolve(self, signals=signals, phases=phases)


def measure(
    frame: Frame, signals: tuple[Signal, ...], subframe: str | None, period_ns: int | None
) -> Measures:
    """Given `period_ns`, time is counted in cycles, which neither jitter nor step."""
    records = frame.records if subframe is None else where_known(frame.records, subframe)
    lost = int(np.maximum(np.diff(frame.records.index) - frame.stride, 0).sum())
    if not len(records):
        return Measures(frame.span, signals, {}, (0.0, np.inf, 0.0), 0.0, lost, frame.stride)
    steps, missing, interval = _clock(records, frame.stride, period_ns)
    # Records at a frame's edges whose phase is unknown hide part of a phase, as a gap does.
    edges = np.abs(frame.records.cycle[[0, -1]] - records.cycle[[0, -1]]) / records.schema.every
    before, after = (edges + np.array([frame.before, frame.after])) / frame.stride
    gaps = np.r_[before, missing, after] * max(interval, 1e-9)
    values = _matrix(records, signals)
    phases = {}
    for name, rows in _phase_rows(records, subframe).items():
        inside = np.r_[np.diff(rows) == 1, False]  # whether the next record is in this phase too
        at_edge = np.r_[rows[np.r_[True, ~inside[:-1]]], rows[~inside] + 1]
        times = np.where(inside | (gaps[rows + 1] == 0), steps[rows], interval)
        part = values[:, rows[0] : rows[-1] + 1] if inside[:-1].all() else values[:, rows]
        adjacent = (inside & (gaps[rows + 1] == 0))[:-1]
        widths = np.maximum(times / interval, 1) if interval else np.ones(len(rows))
        known = ~np.isnan(part)
        phases[name] = Phase(
            _statistics(part, adjacent),
            _holes(part, widths),
            steps=(known[:, 1:] & known[:, :-1] & adjacent).sum(axis=1) / max(widths.sum() - 1, 1),
            duration=float(times.sum()),
            unrecorded=float(gaps[rows + 1][inside].sum()),
            hidden=float(gaps[at_edge].sum()),
        )
    longest = float(gaps[1:-1].max(initial=0))
    return Measures(
        frame.span, signals, phases, (gaps[0], longest, gaps[-1]), interval, lost, frame.stride
    )


def _clock(
    records: taktlog.Batch, stride: int, period_ns: int | None
) -> tuple[Floats, Floats, float]:
    """Seconds from each record to the next, the records missing between, and the usual step."""
    every = records.schema.every * stride
    cycles = np.diff(records.cycle)
    if period_ns and records.schema.period_ns:
        steps, interval = cycles * (period_ns / 1e9), every * (period_ns / 1e9)
    else:
        steps = np.maximum(np.diff(records.time_ns), 0) / 1e9
        interval = float(np.median(steps)) if len(steps) else 0.0
    return np.r_[steps, interval], np.maximum(cycles / every - 1, 0), interval


def _matrix(records: taktlog.Batch, signals: Sequence[Signal]) -> Floats:
    """A row for each signal, with NaN for every value that is absent or not finite."""
    values = np.full((len(signals), len(records)), np.nan)
    for row, signal in zip(values, signals, strict=True):
        column = records.values.get(signal.variable)
        if (
            column is None
            or column.dtype == object
            or (column.ndim == 1) != (signal.element is None)
        ):
            continue
        if signal.element is None or signal.element < column.shape[1]:
            row[:] = column if signal.element is None else column[:, signal.element]
        if signal.variable in records.absent:
            row[records.absent[signal.variable]] = np.nan
    values[np.isinf(values)] = np.nan
    return np.clip(values, -_LARGEST, _LARGEST, out=values)


def _phase_rows(records: taktlog.Batch, subframe: str | None) -> dict[str, NDArray[np.intp]]:
    if subframe is None:
        return {WHOLE: np.arange(len(records))}
    values, firsts, which = np.unique(
        records.values[subframe], return_index=True, return_inverse=True
    )
    order = np.argsort(firsts)[: MAX_PHASES + 1]  # one too many, so that training can tell
    return {phase_name(values[at]): np.flatnonzero(which == at) for at in order}


def phase_name(value: Any) -> str:
    """The same text for the same number, whatever its type."""
    if isinstance(value, str):
        return value[:100] or '""'
    return str(int(value)) if value == int(value) else f"{value:.6g}"


def _statistics(values: Floats, adjacent: Mask) -> Floats:
    """`adjacent` says of each record but the last whether the next follows it directly."""
    result = np.full((len(STATISTICS), len(values)), np.nan)
    known = ~np.isnan(values)
    whole = known.all(axis=1)
    result[:, whole] = _describe(values if whole.all() else values[whole], adjacent)
    for signal in np.flatnonzero(~whole & known.any(axis=1)):
        rows = np.flatnonzero(known[signal])
        spacing = np.diff(rows)
        direct = adjacent[rows[:-1]] & (spacing == spacing.min(initial=len(adjacent)))
        result[:, signal] = _describe(values[None, signal, rows], direct)[:, 0]
    return result


def _describe(values: Floats, adjacent: Mask) -> Floats:
    low, high = values.min(axis=1), values.max(axis=1)
    mean = np.where(low == high, low, values.mean(axis=1))
    centred = values - mean[:, None]
    squares = centred * centred
    variance = squares.mean(axis=1)
    divisor = np.where(variance > 1e-120, variance, np.inf)
    skewness = (squares * centred).mean(axis=1) / divisor**1.5
    kurtosis = (squares * squares).mean(axis=1) / divisor**2 - 3 * np.isfinite(divisor)
    changes = np.diff(values, axis=1)
    changes = changes if adjacent.all() else changes[:, adjacent]
    roughness = changes.std(axis=1) if adjacent.any() else np.full(len(values), np.nan)
    # The rise of the least-squares line from the phase's start to its end.
    position = np.linspace(-0.5, 0.5, values.shape[1])
    trend = (centred * position).sum(axis=1) / (position * position).sum()
    return np.array([mean, np.sqrt(variance), low, high, roughness, trend, skewness, kurtosis])


def _holes(values: Floats, widths: Floats) -> Floats:
    """`widths` is the time that each record stands for, in usual steps."""
    starts = np.r_[0, np.cumsum(widths)]
    holes = np.full(len(values), np.linalg.norm(widths - 1))
    for signal in np.flatnonzero(np.isnan(values).any(axis=1)):
        known = starts[:-1][~np.isnan(values[signal])]
        holes[signal] = np.linalg.norm(np.diff(np.r_[-1, known, starts[-1]]) - 1)
    shares: Floats = holes / starts[-1]
    return shares
