"""Finding the stretches of a history that correlate best with a query."""

import attrs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]
_BLOCK = 2**12
CACHED = 2**15  # so many samples at a time stay in the processor's cache


@attrs.frozen
class Match:
    start: int
    correlation: float


def correlate(history: Floats, query: Floats) -> Floats:
    """Pearson's r of the query with the window at each position; 0 where a window is flat.

    The products come from an FFT and the windows' variances from running sums, a block at a time.
    Each block is centred, so that a large offset, as of an axis position, costs no precision.
    """
    width, length = len(query), max(len(history) - len(query) + 1, 0)
    size = min(max(_BLOCK, 1 << (4 * width).bit_length()), 1 << len(history).bit_length())
    centred = query - query.mean()
    spectrum = np.fft.rfft(centred / np.linalg.norm(centred), size).conj()
    result, count = np.empty(length), max(size - width + 1, 1)
    at_once = count * max(CACHED // size, 1)
    for start in range(0, length, at_once):
        wanted = min(at_once, length - start)
        samples = history[start : start + wanted + width - 1]
        if lacking := -wanted % count:
            samples = np.pad(samples, (0, lacking), "edge")
        blocks = np.lib.stride_tricks.sliding_window_view(samples, size)[::count]
        result[start : start + wanted] = _correlate_blocks(blocks, spectrum, width).ravel()[:wanted]
    return result


def _correlate_blocks(blocks: Floats, spectrum: NDArray[np.complex128], width: int) -> Floats:
    """A row for each block: numpy transforms several side by side faster than one at a time."""
    blocks, size = blocks - blocks.mean(axis=1, keepdims=True), blocks.shape[1]
    products = np.fft.irfft(np.fft.rfft(blocks) * spectrum, size)[:, : size - width + 1]
    # As the two parts of complex numbers, both running sums take one pass.
    sums = np.zeros((len(blocks), size + 1), complex)
    sums.real[:, 1:], sums.imag[:, 1:] = blocks, blocks * blocks
    np.cumsum(sums, axis=1, out=sums)
    windows = sums[:, width:] - sums[:, :-width]
    spread = windows.imag - np.square(windows.real) / width
    spread[spread <= 1e-12 * sums.imag[:, -1:]] = np.inf  # no more than rounding error
    scores: Floats = products / np.sqrt(spread)
    return scores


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
