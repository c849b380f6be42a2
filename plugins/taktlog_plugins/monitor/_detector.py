"""Scoring rows of features against those of normal frames."""

import functools
from typing import Any

import attrs
import numpy as np

from taktlog_plugins.monitor._measures import Floats
from taktlog_plugins.monitor._recipe import Method

_MOST_REFERENCES = 2000
_MOST_REFERENCE_VALUES = 1_000_000
_ROWS_AT_ONCE = 1000
_FARTHEST = 1e6


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Detector:
    """`references` are normal frames' features, less `centre` and in units of `scale`.

    A row is compared with the mean of its `neighbours` nearest references, so that each product
    or operating mode of a machine is held against its own kind.
    """

    method: Method = "knn"
    neighbours: int
    centre: Floats
    scale: Floats
    weights: Floats
    references: Floats

    @classmethod
    def fit(cls, normal: Floats, centre: Floats, floors: Floats, doubtful: float) -> "Detector":
        """Each feature's scale is how far normal frames lie from their neighbours in it.

        The fourth moment makes a feature that often strays far count for less than a steady one.
        The share `doubtful` of the farthest may be faults, and is not allowed to widen it.
        """
        normal = thin_out(np.where(np.isnan(normal), centre, normal))
        rough = cls.around(normal, centre, np.maximum(normal.std(axis=0), floors))
        residuals = (
            np.abs(rough.references - rough._expected(rough.references, own=True)) * rough.scale
        )
        residuals = np.minimum(residuals, np.quantile(residuals, 1 - doubtful, axis=0))
        spread = (np.square(np.square(residuals)).mean(axis=0) / 3) ** 0.25
        return cls.around(normal, centre, np.maximum(spread, floors))

    @classmethod
    def around(
        cls, normal: Floats, centre: Floats, scale: Floats, neighbours: int | None = None
    ) -> "Detector":
        return cls(
            neighbours=min(neighbours or int(np.clip(len(normal) // 20, 3, 20)), len(normal) - 1),
            centre=centre,
            scale=scale,
            weights=np.ones_like(scale),
            references=_standardize(normal, centre, scale).round(2),
        )

    @functools.cached_property
    def _lengths(self) -> Floats:
        squares: Floats = np.square(self.references).sum(axis=1)
        return squares

    def _expected(self, rows: Floats, own: bool = False) -> Floats:
        """The mean of each row's neighbours. `own` rows are the references themselves.

        scikit-learn's search finds the same ones, but importing it would take the live service
        from 44 MB to nearly 200 MB, and add a second to its start.
        """
        distances = self._lengths - 2 * rows @ self.references.T
        if own:
            np.fill_diagonal(distances, np.inf)
        nearest = np.argpartition(distances, self.neighbours - 1, axis=1)[:, : self.neighbours]
        return np.array([self.references[np.sort(some)].mean(axis=0) for some in nearest])

    def _mended(self, values: Floats, slack: Floats) -> Floats:
        """Standardized rows, moved towards normal as far as their lost data leaves open."""
        rows = _standardize(values, self.centre, self.scale)
        if (loose := slack.any(axis=(1, 2))).any():
            lower, higher = slack[loose].swapaxes(0, 1) / self.scale
            low, high = rows[loose] - lower, rows[loose] + higher
            guesses = np.array(list(map(self._best_fit, low, high)))
            rows[loose] = np.clip(self._expected(guesses), low, high)
        return rows

    def _best_fit(self, low: Floats, high: Floats) -> Floats:
        """The reference that comes closest to lying within these bounds.

        One reference and not a mean: where the bounds admit several products, a mean is none.
        """
        outside = np.clip(self.references, low, high)
        outside -= self.references
        reference: Floats = self.references[np.einsum("ij,ij->i", outside, outside).argmin()]
        return reference

    def compare(self, values: Floats, slack: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's score, and its features' deviations (in scales) and expected values."""
        parts = [
            self._compare(values[at : at + _ROWS_AT_ONCE], slack[at : at + _ROWS_AT_ONCE])
            for at in range(0, len(values), _ROWS_AT_ONCE)
        ]
        scores, deviations, expected = map(np.concatenate, zip(*parts, strict=True))
        return scores, deviations, expected

    def _compare(self, values: Floats, slack: Floats) -> tuple[Floats, Floats, Floats]:
        rows = self._mended(values, slack)
        expected = self._expected(rows)
        deviations = rows - expected
        if self.method == "knn":
            scores = norm(deviations * self.weights)
        elif self.method == "lof":
            scores = -self._lof.score_samples(rows * self.weights)
        else:
            scores = self._isolation(_largest(deviations * self.weights))
        return scores, deviations, expected * self.scale + self.centre

    # Both are fitted anew from the references, since scikit-learn saves only as a pickle.

    @functools.cached_property
    def _lof(self) -> Any:
        from sklearn.neighbors import LocalOutlierFactor

        lof = LocalOutlierFactor(n_neighbors=self.neighbours, algorithm="brute", novelty=True)
        return lof.fit(self.references * self.weights)

    @functools.cached_property
    def _forest(self) -> tuple[Any, float]:
        """The forest, and the largest deviation that it has seen."""
        from sklearn.ensemble import IsolationForest

        deviations = self.references - self._expected(self.references, own=True)
        largest = _largest(deviations * self.weights)
        forest = IsolationForest(max_samples=1.0, random_state=0)
        return forest.fit(largest), max(float(largest.max()), 1.0)

    def _isolation(self, largest: Floats) -> Floats:
        """A forest scores all that lies beyond its data as it does the farthest normal frame, so
        no fault would pass the threshold. Out there, the score grows with the distance.
        """
        forest, farthest = self._forest
        scores: Floats = -forest.score_samples(largest) * np.maximum(largest[:, -1] / farthest, 1)
        return scores


def _largest(deviations: Floats) -> Floats:
    """Each row's largest deviations, in order.

    A forest splits on features at random, so among the features themselves it would seldom pick
    the few that stray, and never one that stood still in training.
    """
    return np.sort(np.abs(deviations), axis=1)[:, -4:]


def norm(deviations: Floats) -> Floats:
    """Each row's 4-norm, in which one stray feature stands out among thousands of quiet ones."""
    lengths: Floats = np.square(np.square(deviations)).sum(axis=1) ** 0.25
    return lengths


def _standardize(values: Floats, centre: Floats, scale: Floats) -> Floats:
    rows: Floats = np.nan_to_num((values - centre) / scale)
    return np.clip(rows, -_FARTHEST, _FARTHEST)


def thin_out(rows: Floats) -> Floats:
    """An even sample that is small enough to search quickly and to keep in a file."""
    most = int(np.clip(_MOST_REFERENCE_VALUES // rows.shape[1], 50, _MOST_REFERENCES))
    if len(rows) <= most:
        return rows
    # Not every n-th: that could leave out one of several products that take turns.
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]
