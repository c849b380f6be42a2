"""A trained model, and its verdict on a frame."""

import functools

import attrs
import numpy as np

import taktlog
from taktlog_plugins.monitor._detector import Detector
from taktlog_plugins.monitor._features import Feature, FeatureSpace
from taktlog_plugins.monitor._frames import Frame
from taktlog_plugins.monitor._measures import Floats, Measures, measure
from taktlog_plugins.monitor._recipe import Framing
from taktlog_plugins.monitor._variables import BLAMED


@attrs.frozen
class Blame:
    """A feature's value (NaN in a missing phase), the expected one, and its deviation."""

    feature: str
    variable: str | None
    value: float
    expected: float
    deviation: float


@attrs.frozen(eq=False)
class Verdict:
    """`unseen` names the signals that were absent throughout. It is `partial` if lost data left
    any feature unknown, and `note` tells of all such things.
    """

    score: float
    abnormal: bool
    blames: list[Blame]
    features: Floats
    unseen: list[str]
    partial: bool
    note: str


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Model:
    framing: Framing
    period_ns: int | None
    space: FeatureSpace
    features: tuple[Feature, ...]
    detector: Detector
    threshold: float

    @functools.cached_property
    def feature_names(self) -> list[str]:
        return [feature.name(self.framing.subframe) for feature in self.features]

    @functools.cached_property
    def _positions(self) -> list[int]:
        """Where its features are among those of the space."""
        positions = {feature: at for at, feature in enumerate(self.space.features)}
        return [positions[feature] for feature in self.features]

    @property
    def variables(self) -> list[str]:
        """All that it reads, the markers first."""
        signals = (signal.variable for signal in self.space.signals)
        return list(dict.fromkeys([*self.framing.markers, *signals]))

    def check(self, schema: taktlog.Schema) -> None:
        """Raise InputError unless the schema has the variables that this model was trained on."""
        variables = {variable.name: variable for variable in schema.variables}
        lacking = [name for name in self.framing.markers if name not in schema]
        for signal in self.space.signals:
            found = variables.get(signal.variable)
            elements = range(found.count) if found and found.count else [None]
            if not found or found.base == "STRING" or signal.element not in elements:
                lacking.append(str(signal))
        if lacking:
            listed = ", ".join(f'"{name}"' for name in lacking[:5]) + (", ..." * bool(lacking[5:]))
            raise taktlog.InputError(
                f"the model is for other variables: the series has no number {listed}; train a "
                f"model on this series ({taktlog.suggest(lacking[0], schema.names, 'variables')})"
            )
        self.framing.check(schema)

    def period_warning(self, schema: taktlog.Schema) -> str | None:
        if not self.period_ns or schema.period_ns in (None, self.period_ns):
            return None
        trained, now = (
            taktlog.format_duration(ns or 0) for ns in (self.period_ns, schema.period_ns)
        )
        return (
            f"the model was trained at a period of {trained}, and this series has {now}; durations "
            "are compared in cycles, which suits a replay but not a retuned machine"
        )

    def measure(self, frame: Frame) -> Measures:
        return measure(frame, self.space.signals, self.framing.subframe, self.period_ns)

    def row(self, frame: Measures) -> tuple[Floats, Floats]:
        """The values and slack of its features."""
        values, slack = self.space.row(frame.restricted(self.space.signals))
        return values[self._positions], slack[:, self._positions]

    def judge(self, frame: Measures) -> Verdict:
        """One frame at a time, so that rounding is the same live and offline."""
        values, slack = self.row(frame)
        scores, deviations, expected = self.detector.compare(values[None], slack[None])
        guilt = np.abs(deviations[0]) * self.detector.weights
        blames = [
            Blame(
                self.feature_names[at],
                signal.variable if (signal := self.features[at].signal) else None,
                float(values[at]),
                float(expected[0, at]),
                float(deviations[0, at]),
            )
            for at in np.argsort(-guilt, kind="stable")[:BLAMED].tolist()
            if guilt[at] > 1e-6
        ]
        seen = [~np.isnan(phase.statistics[0]) for phase in frame.phases.values()]
        unseen = [str(s) for at, s in enumerate(frame.signals) if not any(p[at] for p in seen)]
        score, partial = float(scores[0]), bool(np.isinf(slack).any())
        note = _note(frame, unseen, partial)
        return Verdict(score, score > self.threshold, blames, values, unseen, partial, note)


def _note(frame: Measures, unseen: list[str], partial: bool) -> str:
    notes = {
        "at an edge of the recording": frame.cut,
        f"{frame.lost_records} records lost": frame.lost_records,
        f"thinned to 1 record in {frame.stride}": frame.stride > 1,
        f"no values of {', '.join(unseen[:3])}{', ...' * bool(unseen[3:])}": unseen,
        "judged in part": partial,
    }
    return "; ".join(note for note, applies in notes.items() if applies)
