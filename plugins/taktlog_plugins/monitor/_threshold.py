"""Setting the threshold from the scores of frames that were held out."""

import numpy as np

from taktlog_plugins.monitor._measures import Floats

_BLUR = 0.1  # a fault of the same kind scores about this much more or less
_TAILS = (0.06, 0.25)  # bounds of the power law's exponent, which a few scores fix poorly
_CAUTION = 1.25  # a rare score is overrated rather than underrated


def choose_threshold(normal: Floats, abnormal: Floats, false_alarms: float) -> float:
    """The score that the share `false_alarms` of normal frames exceeds.

    Few frames do not show so rare a score, so a power law is fitted to the highest ones. Abnormal
    scores raise the threshold, by up to half, as far as that avoids more errors than it causes.
    """
    ordered = np.sort(np.maximum(normal, 1e-9))[::-1]
    count = min(max(8, round(3 * false_alarms * len(ordered))), len(ordered) - 1)
    base, share = ordered[count], count / len(ordered)
    tail = np.clip(np.log(ordered[:count] / base).mean() * _CAUTION, *_TAILS)
    least = base * (share / false_alarms) ** tail
    if not len(abnormal):
        return float(least)
    candidates = least * np.linspace(1, 1.5, 51)
    alarms = count * (candidates / base) ** (-1 / tail)
    margins = np.log(np.maximum(abnormal, 1e-9) / candidates[:, None]) / _BLUR
    misses = (1 - np.tanh(margins / 2)).sum(axis=1) / 2
    return float(candidates[np.argmin(alarms + misses)])
