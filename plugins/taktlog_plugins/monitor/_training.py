"""From measured frames to a model."""

from collections.abc import Sequence

import attrs
import numpy as np

import taktlog
from taktlog_plugins.monitor._detector import Detector
from taktlog_plugins.monitor._features import Feature, FeatureSpace, middle
from taktlog_plugins.monitor._measures import MAX_PHASES, Floats, Mask, Measures
from taktlog_plugins.monitor._model import Model
from taktlog_plugins.monitor._recipe import FEWEST_FRAMES, MOST_FEATURES, Method, Recipe
from taktlog_plugins.monitor._screening import DOUBTFUL, screen
from taktlog_plugins.monitor._selection import creeping, select, weigh
from taktlog_plugins.monitor._threshold import allow_for_borderline, choose_threshold

_FOLDS = 5
_AMPLE_LABELS = 200  # so many frames labelled normal need no unlabelled ones beside them


@attrs.frozen(eq=False)
class Training:
    """A model, the frames that it learned or found bad, and the features left out, by reason.

    `creeping` features are watched, but were still on the move during training.
    """

    model: Model
    normal: Mask
    set_aside: Mask
    left_out: dict[str, list[Feature]]
    creeping: list[Feature]


@attrs.frozen(eq=False)
class _Table:
    """The chosen features of all frames."""

    values: Floats
    slack: Floats
    floors: Floats
    doubtful: float

    def fit(self, normal: Mask, abnormal: Mask, method: Method) -> Detector:
        detector = Detector.fit(
            self.values[normal], middle(self.values[normal]), self.floors, self.doubtful
        )
        weights = detector.weights
        if abnormal.any():
            scores, deviations, _ = detector.compare(self.values[abnormal], self.slack[abnormal])
            weights = weigh(deviations, scores)
        return attrs.evolve(detector, weights=weights, method=method)

    def held_out_scores(self, normal: Mask, abnormal: Mask, method: Method) -> Floats:
        """Each frame's score by a detector that saw neither it nor the frames around it."""
        folds = np.maximum(np.cumsum(normal) - 1, 0) * _FOLDS // normal.sum()
        scores = np.empty(len(folds))
        for fold in range(_FOLDS):
            out = folds == fold
            detector = self.fit(normal & ~out, abnormal & ~out, method)
            scores[out] = detector.compare(self.values[out], self.slack[out])[0]
        return scores


def train(
    frames: Sequence[Measures],
    labels: Sequence[bool | None],
    period_ns: int | None,
    recipe: Recipe,
) -> Training:
    """A label is True for abnormal, and None where there is none.

    With enough labels it learns from the frames labelled normal alone; otherwise also from the
    unlabelled ones, less those that stand out.
    """
    abnormal = np.array([label is True for label in labels], bool)
    vouched = np.array([label is False for label in labels], bool)
    usable = np.array([bool(frame.phases) and not frame.cut for frame in frames], bool)
    mostly_labelled = 2 * (vouched | abnormal).sum() >= len(frames)
    trusted = (vouched & usable).sum() >= (FEWEST_FRAMES if mostly_labelled else _AMPLE_LABELS)
    normal = usable & (vouched if trusted else ~abnormal)
    if normal.sum() < FEWEST_FRAMES:
        raise taktlog.InputError(
            f"too few frames: {normal.sum()} of {len(frames)} are whole and may be normal, and "
            f"training needs {FEWEST_FRAMES}; record more work cycles (a few hundred are best), "
            "and check what marks them"
        )
    candidates = [frame for frame, wanted in zip(frames, normal, strict=True) if wanted]
    space, signals = _space(candidates, recipe.subframe), frames[0].signals
    values, slack = (np.array(side) for side in zip(*map(space.row, frames), strict=True))
    values[np.isinf(slack).any(axis=1)] = np.nan  # a bound on one side is no example to learn
    interval = float(np.median([frame.interval for frame in candidates]))
    selection = select(space, values[normal], interval)
    features = [space.features[at] for at in selection.chosen]
    if not any(feature.signal for feature in features):
        raise taktlog.InputError(
            f"nothing to learn: every signal ({', '.join(map(str, signals[:5]))}"
            f"{', ...' if signals[5:] else ''}) is constant or absent; record while the machine "
            "works, or choose variables that move with its cycle"
        )
    table = _Table(
        values[:, selection.chosen],
        slack[..., selection.chosen],
        selection.floors,
        0 if trusted else DOUBTFUL,
    )
    supposed = normal.copy()
    if not trusted:
        rows = table.values[normal], table.slack[normal]
        normal[normal] = screen(*rows, table.floors, features, recipe.bad_frames / 100)
        if (overruled := supposed & vouched & ~normal).any():
            # These are the farthest frames, and they have to widen the scales.
            normal, table = normal | overruled, attrs.evolve(table, doubtful=0)
    scores = table.held_out_scores(normal, abnormal, recipe.method)
    set_aside, rate = supposed & ~normal, recipe.false_alarms / 100
    threshold = choose_threshold(scores[normal], scores[abnormal], rate)
    model = Model(
        framing=recipe.framing,
        period_ns=period_ns,
        space=space.restricted({feature.signal for feature in features if feature.signal}),
        features=tuple(features),
        detector=table.fit(normal, abnormal, recipe.method),
        threshold=allow_for_borderline(threshold, scores[normal], scores[set_aside], rate),
    )
    creep = [features[at] for at in creeping(table.values[normal], model.detector.scale)]
    return Training(model, normal, set_aside, selection.left_out, creep)


def check_phases(count: int, subframe: str | None) -> None:
    if count > MAX_PHASES:
        raise taktlog.InputError(
            f'the subframe "{subframe}" takes more than {MAX_PHASES} values; choose a variable '
            "that numbers the steps of a cycle, or leave it out"
        )


def _space(frames: Sequence[Measures], subframe: str | None) -> FeatureSpace:
    check_phases(len({name for frame in frames for name in frame.phases}), subframe)
    space = FeatureSpace.of(frames)
    if len(space.features) > MOST_FEATURES:
        raise taktlog.InputError(
            f"{len(space.signals)} signals in {len(space.phases)} phases give "
            f"{len(space.features):,} features, and the limit is {MOST_FEATURES:,}; "
            "choose fewer variables"
        )
    return space
