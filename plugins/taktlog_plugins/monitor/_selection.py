"""Which features to watch, and the least change in each that means anything."""

from collections.abc import Sequence

import attrs
import numpy as np

from taktlog_plugins.monitor._features import Feature, FeatureSpace, middle
from taktlog_plugins.monitor._measures import SHAPES, Floats, Signal

_ONE_WAY = 0.9  # rank correlation with time; a single change of level gives at most 0.87
_SLOW = 0.7  # rank correlation of each frame with the next
_CREEP_ERRORS = 5  # standard errors, which chance does not reach in thousands of features
_CREEP_FRAMES = 60
_LEAST_KNOWN = 5
_OTHERS_WEIGHT = 0.5
_TELLING_DEVIATION = 6


@attrs.frozen(eq=False)
class Selection:
    """`chosen` are positions among the space's features. `left_out` gives the others by reason."""

    chosen: list[int]
    floors: Floats
    left_out: dict[str, list[Feature]]


@attrs.frozen
class _Extent:
    """A signal's whole range, and the step of its sensor if that shows."""

    span: float
    step: float

    @classmethod
    def of(cls, extremes: Sequence[Floats]) -> "_Extent":
        values = np.concatenate(extremes)
        levels = np.unique(values[~np.isnan(values)])
        if len(levels) < 2:
            return cls(0.0, 0.0)
        # Medians, so that one wild value in training does not coarsen every feature.
        typical = [np.median(known) for side in extremes if len(known := side[~np.isnan(side)])]
        span = float(np.ptp(typical) or np.ptp(levels))
        step = float(np.diff(levels).min())
        return cls(span, step if step <= span / 10 else 0.0)


def select(space: FeatureSpace, values: Floats, interval: float) -> Selection:
    """Choose from the features of frames that are mostly normal."""
    extremes: dict[Signal, list[Floats]] = {signal: [] for signal in space.signals}
    for feature, column in zip(space.features, values.T, strict=True):
        if feature.signal and feature.statistic in ("min", "max"):
            extremes[feature.signal].append(column)
    extents = {signal: _Extent.of(columns) for signal, columns in extremes.items()}
    places = {signal: place for place, signal in enumerate(space.signals)}
    centres, drifts = middle(values), [_drift(column) for column in values.T]
    known = (~np.isnan(values)).sum(axis=0)
    moves = np.quantile(np.nan_to_num(np.abs(values - centres)), 0.75, axis=0)
    chosen, floors, left_out = [], [], dict[str, list[Feature]]()
    for at, feature in enumerate(space.features):
        reason = "drifting" if drifts[at] == np.inf else None
        reason = "absent" if known[at] < _LEAST_KNOWN else reason
        if feature.signal is None:
            floor = (
                max(interval, centres[at] / 100, 1e-9) if feature.statistic == "duration" else 0.01
            )
        else:
            extent = extents[feature.signal]
            floor = _floor(feature.statistic, extent, moves[at], centres[at])
            swing = space.phases[feature.phase].ranges[places[feature.signal]]
            if extent.span == 0 and reason is None:
                reason = "constant"
            elif feature.statistic in SHAPES and swing <= 2.5 * extent.step and reason is None:
                reason = "flat"
        if reason:
            left_out.setdefault(reason, []).append(feature)
        else:
            chosen.append(at)
            floors.append(max(floor, drifts[at]))
    return Selection(chosen, np.array(floors), left_out)


def _floor(statistic: str, extent: _Extent, move: float, centre: float) -> float:
    """The smallest scale. A feature that stood still must not turn a last digit into an alarm."""
    if statistic in SHAPES:
        return (1 + abs(centre)) * (0.1 if statistic == "skewness" else 0.2)
    span, step = extent.span, extent.step
    floor = span / 1e6 if move > span / 1e6 else max(span / 200, step / 4)
    return max(floor, step / 2 * (statistic in ("min", "max")), abs(centre) * 1e-12, 1e-60)


def _drift(column: Floats) -> float:
    """How far a feature moves slowly, from frame to frame, as a temperature does.

    Infinite if it only rises or only falls; 0 if it scatters, or jumps as at a change of product.
    """
    values = column[~np.isnan(column)]
    levels, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(levels) < 3:
        return 0.0
    ranks = (np.cumsum(counts) - counts / 2)[which]
    ranks = (ranks - ranks.mean()) / ranks.std()
    order = np.arange(len(ranks))
    if abs(ranks @ order) / len(ranks) / order.std() > _ONE_WAY:
        return np.inf
    if (ranks[1:] * ranks[:-1]).mean() < _SLOW:
        return 0.0
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(values, _LEAST_KNOWN), axis=1)
    reach = float(np.ptp(smooth))
    return reach if np.abs(np.diff(smooth)).max(initial=0) < reach / 3 else 0.0


def creeping(values: Floats, scale: Floats) -> list[int]:
    """The features that move one way through all thirds of the frames, the fastest first.

    Within its scatter, such a feature is too useful to leave out. But if it goes on, it leaves what
    was learned, and normal frames raise alarms.
    """
    if len(values) < _CREEP_FRAMES:
        return []
    thirds = np.array_split(np.where(np.isnan(values), middle(values), values), 3)
    first, second = np.diff([third.mean(axis=0) for third in thirds], axis=0)
    error = np.sqrt(np.mean([third.var(axis=0) for third in thirds], axis=0) * 6 / len(values))
    way = np.abs(first + second)
    even = np.abs(first - second) < 0.7 * way  # unlike a single change of level
    found = np.flatnonzero(even & (way > np.maximum(_CREEP_ERRORS * error, scale)))
    return sorted(found.tolist(), key=lambda at: -way[at] / scale[at])


def weigh(deviations: Floats, scores: Floats) -> Floats:
    """Weights from the deviations of abnormal frames: 1 for the feature that tells most.

    Frames that are only just abnormal decide, since gross ones are found anyway. No feature falls
    below half, so that a kind of fault that was never labelled still shows.
    """
    telling = np.minimum(np.abs(deviations), _TELLING_DEVIATION) ** 2
    excess = (
        np.average(telling, axis=0, weights=1 / np.maximum(scores, _TELLING_DEVIATION) ** 2) - 1
    )
    if excess.max() <= 0:
        return np.ones(deviations.shape[1])
    weights: Floats = np.sqrt(np.maximum(excess, 0) / excess.max())
    return (_OTHERS_WEIGHT + (1 - _OTHERS_WEIGHT) * weights).round(3)
