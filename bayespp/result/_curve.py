"""The law of an estimated rate, on bare arrays. A `Fit` puts the labels on."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from bayespp._checks import MAX_CELLS, check_size
from bayespp._io._stored import Stored
from bayespp._numerics._envelope import narrowest_envelope
from bayespp._types import Array, Axes
from bayespp.data._grid import cell_centres, cell_index, cell_sizes, grid_shape

BATCH_VALUES = 2**22  # numbers held at once while summarising draws
SUMMARY_DRAWS = 2000


def tails(prob: float) -> list[float]:
    return [(1 - prob) / 2, (1 + prob) / 2]


class Curve(Stored, ABC):
    """A rate and its uncertainty. Subclasses are frozen dataclasses of arrays.

    `points` are floats on the data's clock, rows of coordinates, or a table. Only `grid`, `mean`
    and `draws` must be written; the rest follows from them, and is overridden where a closed form
    is better. Summaries use a fixed seed, so they are the same at every call and after loading.
    """

    @property
    def band_kind(self) -> str:
        """``"credible"`` for a posterior, and ``"confidence"`` for a sampling distribution."""
        return "credible"

    @property
    def forecasts(self) -> bool:
        """Whether times after the window can be asked for."""
        return False

    @property
    def shows_cells(self) -> bool:
        """Whether the cells of `grid` are part of the answer, and so the fit's default times."""
        return False

    @property
    def count_dispersion(self) -> float:
        """The variance of a count over its mean, given the rate."""
        return 1.0

    def count_variance(self, expected: Array) -> Array:
        """The variance of the counts of cells or rows with these means, given the rate."""
        return expected * self.count_dispersion

    def excess_variance(self, rate: Array) -> Array:
        """A new count's variance over its mean, less 1, at each of these rates."""
        return np.full(rate.shape, self.count_dispersion - 1)

    @property
    def trial_gain_shape(self) -> float | None:
        """The shape of the gamma factor, of mean 1, that each trial has on the rate, if any."""
        return None

    def recorded(self) -> "Curve":
        """The rate of the events as recorded, which noise in their times makes another curve."""
        return self

    @property
    @abstractmethod
    def grid(self) -> Axes:
        """Cells so fine that the curve is constant on each, or as good as; none for a table."""

    @abstractmethod
    def mean(self, points: Any) -> Array:
        """The posterior mean or the estimate."""

    @abstractmethod
    def draws(self, points: Any, n: int, rng: np.random.Generator) -> Array:
        """`n` joint draws, a row each."""

    def batches(self, points: Any) -> Iterator[Array]:
        """The draws that summaries rest on, a few rows at a time."""
        rng = np.random.default_rng(0)
        cost = max(len(points), int(np.prod(grid_shape(self.grid))))
        total = int(np.clip(50 * BATCH_VALUES // cost, 400, SUMMARY_DRAWS))
        rows = max(1, BATCH_VALUES // cost)
        for done in range(0, total, rows):
            yield self.draws(points, min(rows, total - done), rng)

    def interval(self, points: Any, prob: float) -> tuple[Array, Array]:
        """The pointwise band."""
        step = 4 * BATCH_VALUES // SUMMARY_DRAWS
        parts = [
            np.quantile(
                np.concatenate(list(self.batches(points[i : i + step]))), tails(prob), axis=0
            )
            for i in range(0, len(points), step)
        ]
        lower, upper = np.concatenate(parts, axis=1)
        return lower, upper

    def envelope(self, points: Any, prob: float) -> tuple[Array, Array]:
        """A band that holds whole draws with probability `prob`, over the grid and the points."""
        n = len(points)
        if self.grid:
            points = np.concatenate([points, cell_centres(self.grid)])
        band = np.array([*self.interval(points, prob), self.mean(points)])
        log = self.band_kind == "credible" and bool((band > 0).all())
        lower, upper = narrowest_envelope(band, self.batches(points), prob, log)[:, :n]
        return lower, upper

    def other_band(
        self, kind: str, points: Any, prob: float, simultaneous: bool, **options: Any
    ) -> tuple[Array, Array, str]:
        """A band of another kind than `band_kind`, and a sentence on what it covers."""
        raise ValueError(
            f"This fit has no {kind!r} band. Leave `kind` out for its {self.band_kind} band."
        )

    def total(self, points: Any, weights: Array, prob: float) -> tuple[float, float, float]:
        """The estimate and interval of a weighted sum of the rate, such as an integral."""
        sums = np.concatenate([batch @ weights for batch in self.batches(points)])
        lower, upper = np.quantile(sums, tails(prob))
        return float(self.mean(points) @ weights), float(lower), float(upper)

    def totals(self, points: Any, weights: sparse.csr_array, prob: float) -> Array:
        """`total` for each row of weights: rows of estimates, lower ends and upper ends."""
        if type(self).total is Curve.total:  # with no closed form, one set of draws serves all
            return self._totals_of_draws(points, weights, prob, self.batches(points))
        rows = (slice(*weights.indptr[i : i + 2]) for i in range(weights.shape[0]))
        return np.transpose(
            [self.total(points[weights.indices[row]], weights.data[row], prob) for row in rows]
        )

    def _totals_of_draws(
        self, points: Any, weights: sparse.csr_array, prob: float, batches: Iterable[Array]
    ) -> Array:
        sums = np.concatenate([weights @ batch.T for batch in batches], axis=1)
        return np.vstack([weights @ self.mean(points), np.quantile(sums, tails(prob), axis=1)])

    def refine(self, axes: Axes) -> Axes:
        """Cut cells at the curve's own edges, which a forecast continues at their usual spacing."""
        refined = []
        for edges, own in zip(axes, self.grid, strict=True):
            step = float(np.median(np.diff(own)))
            check_size((edges[-1] - own[-1]) / step, "cells", "Ask for less far ahead.", MAX_CELLS)
            own = np.concatenate([own, np.arange(own[-1] + step, edges[-1], step)])
            refined.append(np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])]))
        return tuple(refined)

    def cell_means(self, axes: Axes) -> Array:
        """The mean rate averaged over each cell of a grid."""
        fine = self.refine(axes)
        points, sizes = cell_centres(fine), cell_sizes(fine).ravel()
        mass = np.bincount(cell_index(axes, points), self.mean(points) * sizes)
        return mass.reshape(grid_shape(axes)) / cell_sizes(axes)

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        """`n` rows of predictive counts for a new trial in bins of time."""
        (fine,) = self.refine((edges,))
        points, first = cell_centres((fine,)), np.searchsorted(fine, edges[:-1])
        rows = max(1, BATCH_VALUES // points.size)
        mass = [
            np.add.reduceat(
                self.draws(points, min(rows, n - done), rng) * np.diff(fine), first, axis=1
            )
            for done in range(0, n, rows)
        ]
        expected = np.concatenate(mass).clip(min=0) * exposure / np.diff(edges)
        if self.count_dispersion <= 1:
            return rng.poisson(expected)
        extra = np.maximum(self.excess_variance(expected / np.diff(edges)), 1e-12)
        return rng.poisson(rng.gamma(expected / extra, extra))

    def derivative(self) -> "Curve":
        raise ValueError(
            "This fit has no derivative. estimators.Projection and estimators.Deconvolution do."
        )


class SampledCurve(Curve):
    """A curve that is known through a fixed set of draws, such as a sampler's."""

    @property
    @abstractmethod
    def sample_shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""

    @abstractmethod
    def evaluate(self, points: Any, index: Array) -> Array:
        """The draws with these flat indices, a row each."""

    @property
    def n_samples(self) -> int:
        return self.sample_shape[0] * self.sample_shape[1]

    def batches(self, points: Any) -> Iterator[Array]:
        rows = max(1, BATCH_VALUES // max(1, len(points)))
        for done in range(0, self.n_samples, rows):
            yield self.evaluate(points, np.arange(done, min(done + rows, self.n_samples)))

    def mean(self, points: Any) -> Array:
        return (
            np.sum([batch.sum(axis=0) for batch in self.batches(points)], axis=0) / self.n_samples
        )

    def draws(self, points: Any, n: int, rng: np.random.Generator) -> Array:
        return self.evaluate(points, rng.choice(self.n_samples, n, replace=n > self.n_samples))
