"""Finding the stretches of a history that correlate best with a query."""

import attrs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]
_BLOCK = 2**14  # small enough for the processor's cache


@attrs.frozen
class Match:
    start: int
    correlation: float


def correlate(history: Floats, query: Floats) -> Floats:
    """Pearson's r of the query with the window at each position; 0 where a window is flat.

    The products come from an FFT and the windows' variances from running sums, a block at a time.
    Each block is centred, so that a large offset, as of an axis position, costs no precision.
    """
    width = len(query)
    size = min(max(_BLOCK, 1 << (4 * width).bit_length()), 1 << len(history).bit_length())
    centred = query - query.mean()
    spectrum = np.fft.rfft(centred / np.linalg.norm(centred), size).conj()
    result = np.empty(max(len(history) - width + 1, 0))
    sums = np.zeros(size + 1)
    for start in range(0, len(result), max(size - width + 1, 1)):
        block = history[start : start + size]
        block, count = block - block.mean(), len(block) - width + 1
        products = np.fft.irfft(np.fft.rfft(block, size) * spectrum, size)[:count]
        np.cumsum(block, out=sums[1 : len(block) + 1])
        totals = sums[width : width + count] - sums[:count]
        np.cumsum(block * block, out=sums[1 : len(block) + 1])
        spread = sums[width : width + count] - sums[:count] - totals * totals / width
        spread[spread <= 1e-12 * sums[len(block)]] = np.inf  # no more than rounding error
        np.divide(products, np.sqrt(spread), out=result[start : start + count])
    return result


def varies(query: Floats) -> NDArray[np.bool_]:
    """For each variable (a row), whether it moves: a flat one has no correlation."""
    moves: NDArray[np.bool_] = np.ptp(query, axis=1) > 1e-100
    return moves


def similarity(history: Floats, query: Floats) -> Floats:
    """The mean correlation over the variables that move in the query. There must be one."""
    first, *others = np.flatnonzero(varies(query))
    total = correlate(history[first], query[first])
    for row in others:
        total += correlate(history[row], query[row])
    return total / (1 + len(others)) if others else total


def best_matches(scores: Floats, width: int, count: int, least: float) -> list[Match]:
    """The highest scores from `least` up, at least a quarter of a window apart.

    Without that distance one stretch would match many times, shifted by a sample each.
    """
    apart = max(width // 4, 1)
    whole = len(scores) // apart * apart
    peaks = scores[:whole].reshape(-1, apart).argmax(axis=1) + np.arange(0, whole, apart)
    if whole < len(scores):
        peaks = np.r_[peaks, whole + scores[whole:].argmax()]
    peaks = peaks[scores[peaks] >= least]
    if len(peaks) > 3 * count:  # a match rules out at most the two peaks beside it
        peaks = np.sort(peaks[np.argpartition(-scores[peaks], 3 * count)[: 3 * count]])
    taken: dict[int, Match] = {}
    for start in peaks[np.argsort(-scores[peaks], kind="stable")].tolist():
        beside = (taken.get(start // apart + side) for side in (-1, 1))
        if len(taken) < count and all(not m or abs(m.start - start) >= apart for m in beside):
            taken[start // apart] = Match(start, min(float(scores[start]), 1.0))
    return list(taken.values())
