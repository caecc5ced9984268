"""How far the variance of a sum over the events exceeds Poisson's, judged from the record itself.

The sum is the number of events, or that of a `covariate` of time over them. Noise that
neighbouring bins share adds up in it, so what counts is the residuals' slowest swings, as in
Müller and Watson, "Spatial correlation robust inference".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from bayespp._checks import warn
from bayespp._numerics._dispersion import is_overdispersed
from bayespp._numerics._poisson_ml import poisson_ml
from bayespp._types import Array
from bayespp.data._base import Observations, TimeData

_FINE_CELLS = 4096  # from which blocks of equal exposure are put together
_BLOCKS = (128, 24, 6)  # noise in each bin shows best in small blocks, and a drift in large ones
_SWINGS = 16  # at most. They cost 8% in width, and leave out a cycle that repeats ten times
_RANGES = np.geomspace(1 / 128, 1 / 4, 6)  # of the noise's correlation, as shares of the window
_INDEPENDENT = 1 / 3  # its prior chance, set for a size near 5% on simulated autoregressions
_ENOUGH_TRIALS = 5  # whose totals show any noise that matters, whatever the rate does in time

Covariate = Callable[[Array], Array]


class Noise(NamedTuple):
    """A variance over Poisson's, and the degrees of freedom with which it is known."""

    dispersion: float = 1.0
    df: float = np.inf

    def describe(self) -> str:
        return (
            f"{self.dispersion:.3g} times Poisson's variance, on {self.df:.3g} degrees of freedom"
        )

    def tail(self, chance: float) -> float:
        """A tail's chance if the dispersion were known, made Student's."""
        if np.isinf(self.df):
            return chance
        return float(special.stdtr(self.df, special.ndtri(max(chance, 1e-300))))

    def miss(self, chance: float) -> float:
        """The inverse of `tail`."""
        if np.isinf(self.df) or chance == 0:
            return chance
        return float(special.ndtr(special.stdtrit(self.df, chance)))


class _Blocks(NamedTuple):
    """Counts about a constant rate, or about the log-linear trend in a covariate."""

    places: Array
    counts: Array  # (trial, block)
    expected: Array
    design: Array

    @classmethod
    def of(cls, data: Observations, n: int, *covariates: Covariate) -> "_Blocks":
        """About `n` blocks, of equal exposure in time."""
        grid: int | Array = n
        if isinstance(data, TimeData):
            fine = data.cells(_FINE_CELLS)
            used = np.flatnonzero(fine.exposure)
            middles = (fine.exposure.cumsum() - fine.exposure / 2)[used] / fine.exposure.sum()
            first = used[np.unique((middles * n + 1e-9).astype(int), return_index=True)[1]]
            grid = fine.edges[np.append(first, used[-1] + 1)]
        cells = data.cells(grid, by_trial=True)
        counts, exposure = (a.reshape(data.n_trials, -1) for a in (cells.counts, cells.exposure))
        watched = exposure.any(axis=0)
        counts, exposure, places = counts[:, watched], exposure[:, watched], cells.centres[watched]
        if isinstance(data, TimeData):  # a gap moves the middle of a block's exposure
            sums = np.add.reduceat(fine.exposure * fine.centres, first)
            places = (sums / np.add.reduceat(fine.exposure, first))[watched]
        design = np.column_stack([np.ones(len(places)), *(f(places) for f in covariates)])
        pooled = exposure.sum(axis=0)
        rate = np.full(pooled.size, counts.sum() / pooled.sum())
        if covariates and counts.any():
            rate = poisson_ml(design, counts.sum(axis=0), pooled).expected / pooled
        return cls(places.reshape(len(places), -1), counts, exposure * rate, design)

    def merged(self, n: int) -> Array:
        """Each block's index among about `n` larger ones."""
        side = round(n ** (1 / self.places.shape[1]))
        ranks = [np.unique(column, return_inverse=True)[1] for column in self.places.T]
        coarse = [rank * side // (rank.max() + 1) for rank in ranks]
        return np.ravel_multi_index(coarse, (side,) * len(coarse))


def _pearson(counts: Array, expected: Array, fitted: int) -> tuple[float, int, Array]:
    """The dispersion, its degrees of freedom, and the expected counts that it rests on."""
    counts, expected = counts[expected > 0], expected[expected > 0]
    df = max(expected.size - fitted, 0)
    return float(((counts - expected) ** 2 / expected).sum() / max(df, 1)), df, expected


def warn_of_excess(records: list[Observations], *covariates: Covariate) -> None:
    """Warn if the records, singly or together, vary more than their Poisson model allows."""
    each = [_Blocks.of(data, _BLOCKS[0], *covariates) for data in records]
    views = [[_pearson(b.counts.sum(axis=1), b.expected.sum(axis=1), 1) for b in each]]
    for n in _BLOCKS:
        views.append([])
        for blocks in (b for b in each if len(b.counts) < _ENOUGH_TRIALS):
            index = blocks.merged(n)
            sums = [np.bincount(index, a.sum(axis=0)) for a in (blocks.counts, blocks.expected)]
            views[-1].append(_pearson(sums[0], sums[1], 1 + len(covariates)))
    for view in views:
        if len(view) > 1 and (df := sum(part[1] for part in view)):
            expected = np.concatenate([part[2] for part in view])
            view.append((sum(part[0] * part[1] for part in view) / df, df, expected))
    if found := [part[0] for view in views for part in view if is_overdispersed(*part)]:
        about = "their trend" if covariates else "a constant rate"
        warn(
            f"The counts vary up to {max(found):.3g} times as much as Poisson counts would about "
            f"{about}, so p-values may be far too small and intervals too narrow. Pass "
            "robust=True to allow for extra noise and for correlation between neighbours."
        )


def measure_noise(data: Observations, *covariates: Covariate, centred: bool = True) -> Noise:
    """The noise of the count or, with a covariate, of its sum: given the count if `centred`."""
    blocks = _Blocks.of(data, _BLOCKS[0], *covariates)
    if not data.n_events:
        return Noise()
    weights = blocks.design[:, -1]
    if covariates and centred:
        weights = weights - np.average(weights, weights=blocks.expected.sum(axis=0))
    trials = np.count_nonzero(blocks.expected.sum(axis=1))
    if trials < 2 and len(weights) <= blocks.design.shape[1]:
        raise ValueError(
            f"robust=True measures the noise between bins, and needs more than {len(weights)}. "
            "Give narrower bins, or several trials."
        )
    dispersion, df = (_between_trials if trials > 1 else _within_record)(blocks, weights)
    return Noise(max(dispersion, 1.0), df)


def _between_trials(blocks: _Blocks, weights: Array) -> tuple[float, float]:
    """Trials are independent, so their own sums scatter as they should (Lawless and Nadeau)."""
    variances = blocks.expected @ weights**2
    if not variances.any():
        return 1.0, np.inf
    shares = variances / variances.sum()
    squares = ((blocks.counts - blocks.expected) @ weights) ** 2 / (1 - shares).clip(min=1e-9)
    return float(squares.sum() / variances.sum()), max(float(1 / (shares @ shares)) - 1, 1.0)


def _within_record(blocks: _Blocks, weights: Array) -> tuple[float, float]:
    """Average over forms of the noise, each by how well it explains the slowest swings.

    Under each form the sum's precision has a gamma posterior. One gamma law is matched to the mean
    and variance of its log under their mixture, which gives Student's test.
    """
    counts, expected = blocks.counts.sum(axis=0), blocks.expected.sum(axis=0)
    sd = np.sqrt(expected.clip(min=1e-9 * expected.max()))
    places = blocks.places - blocks.places.min(axis=0)
    sides = np.ptp(places, axis=0)
    sides[:2] = sides[:2].max()  # the plane has one unit, and a third axis may have another
    places = places / sides.clip(min=1e-300)
    distance = cdist(places, places)
    # In units of Poisson noise: a multiple of it, or a factor on the rate with some range.
    forms = [np.eye(sd.size), np.diag(sd**2)]
    forms += [np.outer(sd, sd) * np.exp(-distance / reach) for reach in _RANGES]
    prior = np.append([_INDEPENDENT / 2] * 2, [(1 - _INDEPENDENT) / _RANGES.size] * _RANGES.size)
    free = linalg.qr(blocks.design * sd[:, None])[0][:, blocks.design.shape[1] :]
    swings = free @ np.linalg.eigh(free.T @ forms[-1] @ free)[1][:, -_SWINGS:]
    observed, df = (counts - expected) / sd @ swings, swings.shape[1]
    direction = weights * sd / np.linalg.norm(weights * sd)
    if observed @ observed < 1e-12:
        return 1.0, df
    covariances = swings.T @ np.array(forms) @ swings
    squares = np.linalg.solve(covariances, observed[None, :, None])[..., 0] @ observed
    evidence = -(np.linalg.slogdet(covariances)[1] + df * np.log(squares)) / 2
    posterior = special.softmax(np.log(prior) + evidence)
    logs = np.log(squares / 2 * (np.array(forms) @ direction @ direction))
    mean = posterior @ logs
    variance = posterior @ (logs - mean) ** 2 + special.polygamma(1, df / 2)
    shape = optimize.brentq(lambda a: special.polygamma(1, a) - variance, 1e-4, df)
    return float(np.exp(mean - special.digamma(df / 2) + special.digamma(shape)) / shape), 2 * shape
