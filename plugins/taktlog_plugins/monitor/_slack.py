"""How far lost records and absent values may have moved a phase's statistics."""

import numpy as np

from taktlog_plugins.monitor._measures import Floats

_MOST_HOLES = 0.25  # with more of a phase lost, only bounds on one side remain
_PEAK_WIDTH = 0.04  # a hole of this share can hide a whole peak
_SHAPE_REACH = 8


def slack_of(statistics: Floats, ranges: Floats, holes: Floats, any_holes: Floats) -> Floats:
    """By how much each true statistic may be lower, and by how much higher.

    `ranges` are the signals' usual ones. `holes` leaves out those that are usual, and so are part
    of what was learned; `any_holes` does not. What was seen is evidence whatever was lost: a peak
    cannot have been lower, nor a vibration much weaker.
    """
    _, std, _, _, roughness, _, skewness, kurtosis = statistics
    far = np.where(holes > _MOST_HOLES, np.inf, 0)
    level, none, share = far + 2 * holes * ranges, np.zeros_like(holes), np.minimum(holes, 1)
    shapes = [far + _SHAPE_REACH * holes * (1 + np.abs(shape)) for shape in (skewness, kurtosis)]
    peak = level + (holes / _PEAK_WIDTH) ** 2 * ranges
    # A switch's few records at one level, or the one at its edge, may be just those that are lost.
    spread, step = (far + np.sqrt(some) * ranges for some in (holes, any_holes))
    lower = [level, share * std, peak, none, np.sqrt(share) * roughness, 3 * level, *shapes]
    higher = [level, spread, none, peak, step, 3 * level, *shapes]
    return np.where(np.isnan(statistics), np.inf, np.array([lower, higher]))
