"""How far lost records and absent values may have moved a phase's statistics."""

import numpy as np

from taktlog_plugins.monitor._measures import Floats, Phase

_MOST_HOLES = 0.25  # with more of a phase lost, only bounds on one side remain
_PEAK_WIDTH = 0.04  # a hole of this share can hide a whole peak
_SHAPE_REACH = 8


def slack_of(phase: Phase, ranges: Floats, usual_holes: Floats, edges: float) -> Floats:
    """By how much each true statistic may be lower, and by how much higher.

    `ranges` are the signals' usual ones, and `edges` is the share of the phase that may be cut off.
    Usual holes are part of what was learned. What was seen is evidence whatever was lost: a peak
    cannot have been lower, nor a vibration much weaker.
    """
    _, std, _, _, roughness, _, skewness, kurtosis = phase.statistics
    holes, any_holes = np.maximum(phase.holes - usual_holes, 0) + edges, phase.holes + edges
    far = np.where(holes > _MOST_HOLES, np.inf, 0)
    level, none, share = far + 2 * holes * ranges, np.zeros_like(holes), np.minimum(holes, 1)
    shapes = [far + _SHAPE_REACH * holes * (1 + np.abs(shape)) for shape in (skewness, kurtosis)]
    peak = level + (holes / _PEAK_WIDTH) ** 2 * ranges
    # A switch's few records at one level, or the one at its edge, may be just those that are lost.
    spread, step = (far + np.sqrt(some) * ranges for some in (holes, any_holes))
    # Where a few records carry the spread, as on a short ramp, losing them takes much of it away.
    narrower = np.minimum(share * np.maximum(1.5 * np.sqrt(np.abs(kurtosis + 2)), 1), 1) * std
    # The steps that were not seen may all have been flat.
    diluted = np.where((holes > 0) & (usual_holes == 0), 1 - np.sqrt(phase.steps), 0)
    smoother = np.maximum(np.sqrt(share), diluted) * roughness
    lower = [level, narrower, peak, none, smoother, 3 * level, *shapes]
    higher = [level, spread, none, peak, step, 3 * level, *shapes]
    return np.where(np.isnan(phase.statistics), np.inf, np.array([lower, higher]))
