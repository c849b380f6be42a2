"""DENCLUE: clusters are the points that climb to the same peak of a Gaussian density."""

import numpy as np

from taktlog_plugins.predict._search import Floats, Positions

_STEPS = 100


def _squared_distances(some: Floats, others: Floats) -> Floats:
    lengths = (some * some).sum(axis=1)[:, None] + (others * others).sum(axis=1)
    squares: Floats = np.maximum(lengths - 2 * some @ others.T, 0)
    return squares


def natural_width(points: Floats) -> float:
    """A kernel width at which the scatter within a cluster merges, and distinct clusters do not."""
    distances = np.sort(_squared_distances(points, points), axis=1)
    return float(np.sqrt(np.median(distances[:, min(1 + len(points) // 8, len(points) - 1)])))


def clusters(points: Floats, width: float | None = None) -> list[Positions]:
    """The members of each cluster, largest first; of equal ones, that with the earlier point.

    The density is the sum of exp(-d² / 2 width²) over the points. Each step moves to the mean of
    the points under those weights, which is uphill and needs no step size.
    """
    points = points - points.mean(axis=0)
    width = max(width or natural_width(points), 1e-6 * float(np.abs(points).max()), 1e-100)
    peaks = points
    for _ in range(_STEPS):
        weights = np.exp(-_squared_distances(peaks, points) / (2 * width**2))
        before, peaks = peaks, weights @ points / weights.sum(axis=1, keepdims=True)
        if np.linalg.norm(peaks - before, axis=1).max() < width / 1000:
            break
    leaders = (_squared_distances(peaks, peaks) <= (width / 2) ** 2).argmax(axis=1)
    groups = [np.flatnonzero(leaders == leader) for leader in np.unique(leaders)]
    return sorted(groups, key=len, reverse=True)
