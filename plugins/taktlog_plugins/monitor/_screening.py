"""Finding the bad frames among unlabelled ones, so that they are not learned as normal."""

from collections.abc import Sequence

import numpy as np

from taktlog_plugins.monitor._detector import Detector, norm, thin_out
from taktlog_plugins.monitor._features import Feature, middle
from taktlog_plugins.monitor._measures import Floats, Mask

DOUBTFUL = 0.02  # the share of slight faults that may slip through
_ROUNDS = 8
_CLEARLY = 6  # how far a bad frame's score lies above the upper quartile
_FRAGILE = ("min", "max", "skewness", "kurtosis")


def screen(
    values: Floats, slack: Floats, floors: Floats, features: Sequence[Feature], bad_share: float
) -> Mask:
    """Which frames are normal, given that at most `bad_share` are bad."""
    if bad_share == 0:
        return np.ones(len(values), bool)
    finished = ~_aborted(values, features)
    fragile = np.array([feature.statistic in _FRAGILE for feature in features])
    values, slack = values[finished], slack[finished]
    centre = middle(values)
    unexplained = max(bad_share - (1 - finished.mean()), bad_share / 4)
    normal = _core(np.where(np.isnan(values), centre, values), centre, floors, unexplained)
    for _ in range(_ROUNDS):
        detector = Detector.fit(values[normal], centre, floors, DOUBTFUL)
        deviations = np.abs(detector.compare(values, slack)[1])
        if fragile.any():  # one sample can move such a feature, so it cannot condemn a frame alone
            deviations[np.arange(len(values)), np.where(fragile, deviations, -1).argmax(axis=1)] = 0
        scores = norm(deviations)
        admitted = normal | (scores <= np.quantile(scores[normal], 0.75) + _CLEARLY)
        if admitted.sum() == normal.sum():
            break
        normal = admitted
    finished[finished] = normal
    return finished


def _aborted(values: Floats, features: Sequence[Feature]) -> Mask:
    """The frames that lack the phase with which most frames end."""
    for at in reversed(range(len(features))):
        if features[at].statistic == "missing" and (values[:, at] == 1).mean() < 0.5:
            aborted: Mask = values[:, at] == 1
            return aborted
    return np.zeros(len(values), bool)


def _core(values: Floats, centre: Floats, floors: Floats, bad_share: float) -> Mask:
    """The frames with the most others close by: a fault that repeats cannot vouch for itself."""
    scale = np.maximum(np.quantile(np.abs(values - centre), 1 - bad_share, axis=0), floors)
    sample = thin_out(values)
    crowd = Detector.around(sample, centre, scale, max(3, round(len(sample) * 1.5 * bad_share)))
    scores = crowd.compare(values, np.zeros((len(values), 2, 1)))[0]
    enough = max(1 - bad_share, min(1, 6 / len(values)))
    core: Mask = scores <= np.quantile(scores, enough, method="higher")
    return core
