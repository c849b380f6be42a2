"""What `taktlog train` tells of its choices, and of how they do on frames it did not fit."""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

import taktlog
from taktlog.terminal import printable
from taktlog_plugins.monitor._measures import WHOLE, Measures
from taktlog_plugins.monitor._recipe import Recipe
from taktlog_plugins.monitor._training import Training, train

Labels = Sequence[bool | None]
_METHODS = {
    "knn": "distance from the {} nearest normal frames",
    "lof": "local outlier factor among {} neighbours",
    "forest": "isolation forest",
}
_REASONS = {
    "constant": "constant, so not watched (train on a time in which they move)",
    "drifting": "only rising or only falling, as a total does, so their level is not watched",
    "absent": "too seldom there to learn from",
}
_FEW_FRAMES = 100


def describe(
    training: Training,
    frames: Sequence[Measures],
    labels: Labels,
    unmatched: int,
    period_ns: int | None,
    recipe: Recipe,
) -> str:
    model = training.model
    sections = {
        "frames": _frames(training, frames, labels, unmatched),
        "features": _features(training, len(frames[0].signals)),
        "method": [_METHODS[recipe.method].format(model.detector.neighbours)],
        "threshold": _threshold(training, recipe),
        "held out": _held_out(training, frames, labels, period_ns, recipe),
    }
    return "\n".join(
        f"{'' if at else title:11}{printable(line)}"
        for title, lines in sections.items()
        for at, line in enumerate(lines)
    )


def _some(names: Iterable[object], most: int = 5) -> str:
    distinct = list(dict.fromkeys(map(str, names)))
    return ", ".join(distinct[:most]) + (
        f" and {len(distinct) - most} more" * bool(distinct[most:])
    )


def _frames(
    training: Training, frames: Sequence[Measures], labels: Labels, unmatched: int
) -> Iterator[str]:
    model, framing = training.model, training.model.framing
    if framing.window_ns:
        yield f"{len(frames)} windows of {taktlog.format_duration(framing.window_ns)}"
    else:
        yield f'{len(frames)}, marked by the {framing.marks} "{framing.frame}"'
    if WHOLE not in model.space.phases:
        yield f'phases of "{framing.subframe}": {_some(model.space.phases, 12)}'
    if any(label is not None for label in labels):
        counts = collections.Counter(labels)
        yield f"labelled: {counts[False]} normal, {counts[True]} abnormal, {counts[None]} neither"
    if unmatched:
        yield f"{unmatched} labels match no frame"
    if twice := len(frames) - len({frame.span.name for frame in frames}):
        yield f"{twice} repeat an earlier frame's number, and share its label if it has one"
    if aside := [frame for frame, bad in zip(frames, training.set_aside, strict=True) if bad]:
        sample = aside[:: 1 + len(aside) // 200]
        causes = collections.Counter(b.feature for f in sample for b in model.judge(f).blames[:1])
        yield f"{len(aside)} stand out and were set aside: {_some(f.span.name for f in aside)}"
        yield f"  mostly for: {_some(dict(causes.most_common(3)))}"
        yield "  if they are normal, label them or lower --bad-frames"
    yield f"{training.normal.sum()} learned as normal"
    if training.normal.sum() < _FEW_FRAMES:
        yield f"  that is few: with {_FEW_FRAMES} or more, slighter faults show"


def _features(training: Training, signals: int) -> Iterator[str]:
    model, weights = training.model, training.model.detector.weights
    yield f"{len(model.features)} chosen, from {len(model.space.signals)} of {signals} signals"
    if weights.min() < 1:
        best = (model.feature_names[at] for at in np.argsort(-weights, kind="stable")[:5])
        yield f"the labels give most weight to: {_some(best)}"
    for reason, text in _REASONS.items():
        if features := training.left_out.get(reason):
            subframe = model.framing.subframe
            names = (f.signal if reason == "constant" else f.name(subframe) for f in features)
            yield f"{text}: {_some(names, 3)}"


def _threshold(training: Training, recipe: Recipe) -> Iterator[str]:
    """The stated rate, and what could keep it from being met."""
    yield f"{training.model.threshold:.3g}, aiming at {recipe.false_alarms:g} % false alarms"
    if aside := training.set_aside.sum():
        share = 100 * aside / (aside + training.normal.sum())
        yield f"  up to {share:.2g} % more if some of the frames set aside are normal"
    if training.creeping:
        subframe = training.model.framing.subframe
        yield f"still drifting: {_some((f.name(subframe) for f in training.creeping), 3)}"
        yield "  if that goes on, false alarms rise far above the aim; train on its whole range"


def _too_many(expected: float) -> float:
    """A count that chance seldom exceeds."""
    return 1 + expected + 3 * math.sqrt(expected)


def _held_out(
    training: Training,
    frames: Sequence[Measures],
    labels: Labels,
    period_ns: int | None,
    recipe: Recipe,
) -> Iterator[str]:
    """Repeat the whole training without the latest frames, and judge those."""
    used = np.flatnonzero(training.normal)
    split = int(used[len(used) * 3 // 4])
    try:
        model = train(frames[:split], labels[:split], period_ns, recipe).model
    except taktlog.InputError:
        yield "too few frames to hold any back; record more"
        return
    rows = (np.array(side) for side in zip(*map(model.row, frames[split:]), strict=True))
    scores = model.detector.compare(*rows)[0]
    alarms, normal = scores > model.threshold, training.normal[split:]
    abnormal = np.array([label is True for label in labels[split:]])
    yield f"trained again on the first {split} frames, and tried on the other {len(scores)}:"
    yield (
        f"false alarms: {alarms[normal].sum()} of {normal.sum()} frames taken as normal "
        f"({100 * alarms[normal].mean():.2f} %)"
    )
    if alarms[normal].sum() > _too_many(normal.sum() * recipe.false_alarms / 100):
        yield "  that misses the aim: the machine drifts or changes; train on a longer time"
    if (aside := training.set_aside[split:]).any():
        yield f"alarms: {alarms[aside].sum()} of {aside.sum()} frames set aside"
    if abnormal.any():
        yield f"found: {alarms[abnormal].sum()} of {abnormal.sum()} frames labelled abnormal"
