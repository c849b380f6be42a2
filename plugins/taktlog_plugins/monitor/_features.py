"""From a frame's measures to a row of features, each with how far lost data may have moved it."""

import functools
import warnings
from collections.abc import Container, Sequence

import attrs
import numpy as np

from taktlog_plugins.monitor._measures import (
    STATISTICS,
    WHOLE,
    Floats,
    Measures,
    Phase,
    Signal,
)
from taktlog_plugins.monitor._slack import slack_of

_LOW, _HIGH = STATISTICS.index("min"), STATISTICS.index("max")


@attrs.frozen
class Feature:
    """A statistic of a signal, or a phase's "duration" or "missing", or an "unknown" phase."""

    statistic: str
    phase: str = WHOLE
    signal: Signal | None = None

    def name(self, subframe: str | None) -> str:
        place = f"{subframe} {self.phase}"
        if self.statistic == "missing":
            return f"{place} missing"
        if self.statistic == "unknown":
            return f"unknown {subframe}"
        what = self.statistic if self.signal is None else f"{self.signal} {self.statistic}"
        return what if self.phase == WHOLE else f"{what} in {place}"


@attrs.frozen(eq=False)
class Usual:
    """A phase's usual duration, a long one, and each signal's usual range and holes."""

    duration: float
    longest: float
    ranges: Floats
    holes: Floats

    @classmethod
    def of(cls, phases: Sequence[Phase]) -> "Usual":
        ranges = [phase.statistics[_HIGH] - phase.statistics[_LOW] for phase in phases]
        duration, longest = np.quantile([phase.duration for phase in phases], [0.5, 0.95]).tolist()
        return cls(
            duration,
            longest,
            middle(np.array(ranges)),
            middle(np.array([phase.holes for phase in phases])),
        )


def middle(table: Floats) -> Floats:
    """Each column's median over its known values; 0 if it has none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        medians: Floats = np.nan_to_num(np.nanmedian(table, axis=0))
    return medians


@attrs.frozen(eq=False, slots=False)
class FeatureSpace:
    """Every feature of these signals in these phases, which are in their usual order."""

    signals: tuple[Signal, ...]
    phases: dict[str, Usual]

    @classmethod
    def of(cls, frames: Sequence[Measures]) -> "FeatureSpace":
        places: dict[str, list[int]] = {}
        for frame in frames:
            for place, name in enumerate(frame.phases):
                places.setdefault(name, []).append(place)
        order = sorted(places, key=lambda name: float(np.mean(places[name])))
        usual = {n: Usual.of([f.phases[n] for f in frames if n in f.phases]) for n in order}
        return cls(frames[0].signals, usual)

    def restricted(self, signals: Container[Signal]) -> "FeatureSpace":
        kept = [at for at, signal in enumerate(self.signals) if signal in signals]
        phases = {
            n: attrs.evolve(u, ranges=u.ranges[kept], holes=u.holes[kept])
            for n, u in self.phases.items()
        }
        return FeatureSpace(tuple(self.signals[at] for at in kept), phases)

    @functools.cached_property
    def features(self) -> list[Feature]:
        features = []
        for phase in self.phases:
            features += [Feature(s, phase, signal) for s in STATISTICS for signal in self.signals]
            features.append(Feature("duration", phase))
        if WHOLE in self.phases:
            return features
        missing = [Feature("missing", phase) for phase in self.phases]
        return [*features, *missing, Feature("unknown"), Feature("duration")]

    def row(self, frame: Measures) -> tuple[Floats, Floats]:
        """Each feature's value, and its slack: how much lower, and higher, it may truly be.

        A value is NaN in a missing phase, with no slack, and where its data is lost, with
        infinite slack.
        """
        blank = np.full(len(STATISTICS) * len(self.signals) + 1, np.nan)
        excused = {name for name in self.phases if self._may_be_lost(name, frame)}
        parts = [
            _phase_row(frame.phases[name], usual)
            if name in frame.phases
            else (blank, np.full((2, len(blank)), np.inf if name in excused else 0))
            for name, usual in self.phases.items()
        ]
        if WHOLE not in self.phases:
            parts.append(self._structure(frame, excused))
        values, slack = (np.concatenate(side, axis=-1) for side in zip(*parts, strict=True))
        values[np.isinf(slack).all(axis=0)] = np.nan
        return values, slack

    def _structure(self, frame: Measures, excused: set[str]) -> tuple[Floats, Floats]:
        phases = frame.phases.values()
        values = [name not in frame.phases for name in self.phases]
        values.append(not frame.phases.keys() <= self.phases.keys())
        slack = [*(np.inf if name in excused else 0 for name in self.phases), 0]
        duration = sum(phase.duration for phase in phases)
        unrecorded = sum(phase.unrecorded for phase in phases)
        hidden = sum(phase.hidden for phase in phases) if phases else np.inf
        longest = sum(usual.longest for usual in self.phases.values())
        cut_off = np.clip(longest - duration + unrecorded, 0, hidden)
        return np.r_[values, duration], np.array([[*slack, unrecorded], [*slack, cut_off]])

    def _may_be_lost(self, name: str, frame: Measures) -> bool:
        """Whether a phase is missing where a gap in the records could hide it."""
        if name in frame.phases:
            return False
        order = list(self.phases)
        earlier, later = order[: order.index(name)], order[order.index(name) + 1 :]
        before, within, after = frame.gaps
        room = max(
            within,
            before if frame.phases.keys().isdisjoint(earlier) else 0,
            after if frame.phases.keys().isdisjoint(later) else 0,
        )
        return room > self.phases[name].duration / 2


def _phase_row(phase: Phase, usual: Usual) -> tuple[Floats, Floats]:
    cut_off = float(np.clip(usual.longest - phase.duration + phase.unrecorded, 0, phase.hidden))
    edges = cut_off and cut_off / max(usual.longest, cut_off)
    slack = slack_of(phase, usual.ranges, usual.holes, edges)
    values = np.r_[phase.statistics.ravel(), phase.duration]
    return values, np.c_[slack.reshape(2, -1), [phase.unrecorded, cut_off]]
