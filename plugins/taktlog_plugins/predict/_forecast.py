"""From the latest window to what is likely to follow it."""

from collections.abc import Sequence

import attrs
import numpy as np

import taktlog
from taktlog_plugins.predict._denclue import clusters
from taktlog_plugins.predict._history import History
from taktlog_plugins.predict._search import Floats, Match, best_matches, similarity, varies
from taktlog_plugins.predict._settings import Question, Signal

_GAIN_SPREAD = 1.3


class Unanswerable(Exception):
    """There is no match. The message says why, and what would help."""


@attrs.frozen(eq=False)
class Forecast:
    """Rows are signals, and columns the samples after the window.

    `path` is the centre of the largest cluster, which holds `agreeing` of the `matches`.
    """

    path: Floats
    best_path: Floats
    matches: list[Match]
    agreeing: int


class Predictor:
    """Raises SettingError if the window or the horizon does not suit the interval."""

    def __init__(self, question: Question, signals: Sequence[Signal], interval_ns: float) -> None:
        self.question, self.signals, self.interval_ns = question, signals, interval_ns
        self.width, self.ahead = question.counts(interval_ns)

    def find(self, recent: History, history: History, own: int | None) -> list[Match]:
        """Match the last window of `recent`. `own` is where it starts in `history`, if it does."""
        width, length = self.width, self.width + self.ahead
        window = recent[-width:]
        if len(window) < width or len(window.breaks(self.interval_ns, width)):
            raise Unanswerable("the window is not yet full, or has a gap in it")
        if not varies(window.values).any():
            raise Unanswerable("nothing moves in the window, so there is no shape to match")
        scores = np.empty(0)
        if len(history) >= length:
            scores = similarity(history.values[:, : len(history) - self.ahead], window.values)
        for after in history.breaks(self.interval_ns, width).tolist():
            scores[max(after - length + 1, 0) : after] = -np.inf
        if own is not None:
            scores[max(own - width + 1, 0) : own + width] = -np.inf
        least = self.question.min_correlation
        if matches := best_matches(scores, width, self.question.matches, least):
            return matches
        if (best := scores.max(initial=-np.inf)) == -np.inf:
            raise Unanswerable("nothing similar: the history is too short")
        raise Unanswerable(f"nothing similar: the best correlation is {best:.2f}, under {least:g}")

    def forecast(self, recent: History, history: History | None = None) -> Forecast:
        """What follows `recent`, by `history` or else by its own past."""
        own = len(recent) - self.width if history is None else None
        history = recent if history is None else history
        matches = self.find(recent, history, own)
        # Much poorer matches than the best are other situations, and would outvote it.
        least = 1 - 1.5 * (1 - matches[0].correlation) - 0.02
        matches = [match for match in matches if match.correlation >= least]
        length = self.width + self.ahead
        stretches = np.array([history.values[:, m.start : m.start + length] for m in matches])
        paths = _aligned(stretches, recent.values[:, -self.width :])
        units = stretches.std(axis=(0, 2))[:, None]
        members = clusters((paths / np.where(units > 0, units, 1)).reshape(len(paths), -1))[0]
        return Forecast(paths[members].mean(axis=0), paths[0], matches, len(members))

    def warnings(self, forecast: Forecast) -> list[str]:
        texts = []
        for signal, path in zip(self.signals, forecast.path, strict=True):
            if (limit := self.question.limits.get(signal.name)) is None:
                continue
            for bound, sign, verb in ((limit.max, 1, "rise above"), (limit.min, -1, "fall below")):
                if bound is not None and (beyond := sign * path > sign * bound).any():
                    when = taktlog.format_duration((beyond.argmax() + 1) * self.interval_ns)
                    extreme = sign * (sign * path).max()
                    texts.append(
                        f"{signal.name} is predicted to {verb} {bound:g} in {when}, "
                        f"reaching {extreme:.4g}"
                    )
        return texts


def _aligned(stretches: Floats, window: Floats) -> Floats:
    """What followed each match, at the level and amplitude of the window.

    Correlation ignores both, so a match may lie higher or swing wider. One match's ratio of
    amplitudes is noisy, and is kept near that of the others.
    """
    width = window.shape[1]
    before, after = stretches[..., :width], stretches[..., width:]
    spreads = before.std(axis=2, keepdims=True)
    comparable = (spreads > 1e-13 * np.abs(before).max(axis=2, keepdims=True)) & varies(window)[
        :, None
    ]
    ratios = np.ones_like(spreads)
    np.divide(window.std(axis=1, keepdims=True), spreads, out=ratios, where=comparable)
    usual = np.median(ratios, axis=0)
    gains = np.clip(ratios, usual / _GAIN_SPREAD, usual * _GAIN_SPREAD)
    end = slice(-max(width // 4, 1), None)
    offsets = before[..., end].mean(axis=2, keepdims=True)
    paths: Floats = (after - offsets) * gains + window[:, end].mean(axis=1, keepdims=True)
    return paths
