"""Setting the threshold from the scores of frames that were held out."""

import numpy as np

from taktlog_plugins.monitor._measures import Floats

_BLUR = 0.1  # a fault of the same kind scores about this much more or less
_TAILS = (0.06, 0.25)  # bounds of the power law's exponent, which a few scores fix poorly
_CAUTION = 1.25  # a rare score is overrated rather than underrated
_BORDERLINE = 1.25  # times the threshold


def allow_for_borderline(
    threshold: float, normal: Floats, set_aside: Floats, false_alarms: float
) -> float:
    """Raise a threshold for the frames that were set aside, though no label says they are bad.

    Setting frames aside also cuts off the tail of the normal ones, which is just what the threshold
    is fitted to. So those just beyond it get the benefit of the doubt, but hide none farther out.
    """
    reach = _BORDERLINE * threshold
    harmless = np.concatenate([normal, set_aside[set_aside < reach]])
    return float(np.clip(choose_threshold(harmless, np.empty(0), false_alarms), threshold, reach))


def choose_threshold(normal: Floats, abnormal: Floats, false_alarms: float) -> float:
    """The score that the share `false_alarms` of normal frames exceeds.

    Few frames do not show so rare a score, so a power law is fitted to the highest ones. Abnormal
    scores raise the threshold, by up to half, as far as that avoids more errors than it causes.
    """
    ordered = np.sort(np.maximum(normal, 1e-9))[::-1]
    count = min(max(8, round(3 * false_alarms * len(ordered))), len(ordered) - 1)
    base, share = ordered[count], (count + 1) / (len(ordered) + 1)
    tail = np.clip(np.log(ordered[:count] / base).mean() * _CAUTION, *_TAILS)
    if not len(abnormal):
        # Not the fitted law's own quantile: too low an exponent costs more false alarms than too
        # high a one saves. This is the quantile over all exponents that `count` scores allow.
        return float(base * np.exp(tail * count * ((share / false_alarms) ** (1 / count) - 1)))
    least = base * (share / false_alarms) ** tail
    candidates = least * np.linspace(1, 1.5, 51)
    alarms = count * (candidates / base) ** (-1 / tail)
    margins = np.log(np.maximum(abnormal, 1e-9) / candidates[:, None]) / _BLUR
    misses = (1 - np.tanh(margins / 2)).sum(axis=1) / 2
    return float(candidates[np.argmin(alarms + misses)])
