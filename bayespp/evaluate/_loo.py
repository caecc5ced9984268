"""Leaving out one cell at a time, by Pareto-smoothed importance sampling of one fit.

Vehtari, Gelman and Gabry, "Practical Bayesian model evaluation using leave-one-out
cross-validation and WAIC".
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from bayespp._arviz import smoothed_loo_weights
from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.data import Cells, Counts
from bayespp.data._grid import cell_centres, cell_index, cell_sizes
from bayespp.evaluate._scores import Scorer, least_rate, poisson_log_probability
from bayespp.result import Fit, SampledCurve
from bayespp.result._curve import BATCH_VALUES

MAX_PARETO_K = 0.7
_LEAST_DRAWS = 100
_MAX_BINS = 2**15


class LooScorer(Scorer):
    def __init__(self, data: Any) -> None:
        self.trains = [data]
        if isinstance(data, pd.DataFrame):
            self.questions = [None]
        else:
            n = _MAX_BINS if isinstance(data, Counts) else int(np.clip(data.n_events, 512, 4096))
            self.questions = [data.cells(n)]

    @staticmethod
    def answer(fit: Fit, question: Any) -> Array:
        """Rows of the left-out score, the in-sample score and Pareto k; a column for each cell."""
        curve = fit.curve.recorded()
        if not isinstance(curve, SampledCurve) or curve.band_kind != "credible":
            raise ValueError(
                "holdout='loo' needs a sampler's draws from a posterior, and this method has none. "
                "Leave `holdout` out to compare any methods."
            )
        if curve.n_samples < _LEAST_DRAWS:
            raise ValueError(f"holdout='loo' needs {_LEAST_DRAWS} draws at least. Take more.")
        if question is None:
            blocks = _row_likelihoods(fit)
        else:
            blocks = _cell_likelihoods(curve, question, least_rate(fit.data))
        efficiency = np.clip(np.nan_to_num(fit.diagnostics.get("ess", np.inf)), 1, curve.n_samples)
        return np.hstack([_leave_out(block, efficiency / curve.n_samples) for block in blocks])

    def score(self, answers: list[Array]) -> tuple[Array, dict[str, float]]:
        left_out, in_sample, k = answers[0]
        return left_out, {
            "p_loo": float((in_sample - left_out).sum()),
            "pareto_k": float(k.max()),
            "n_high_k": float((k > MAX_PARETO_K).sum()),
        }


def _row_likelihoods(fit: Fit) -> Any:
    if "log_likelihood" not in fit.groups:
        raise ValueError("This fit has no pointwise log-likelihood. Hold out 'rows'.")
    (values,) = fit.groups["log_likelihood"].values()
    return [values.to_numpy().reshape(values.sizes["chain"] * values.sizes["draw"], -1)]


def _cell_likelihoods(curve: SampledCurve, cells: Cells, floor: float) -> Any:
    """Blocks of log-likelihood, a row for each draw and a column for each observed cell."""
    if curve.trial_gain_shape is not None:
        raise ValueError(
            "holdout='loo' leaves out cells, but this model's trials each have a level that all "
            "their cells share. Hold out 'trials'."
        )
    fine = curve.refine(cells.axes)
    points, sizes = cell_centres(fine), cell_sizes(fine).ravel()
    check_size(curve.n_samples * len(points), "values", "Leave `holdout` out.", 2**32)
    owner = cell_index(cells.axes, points)
    counts, exposure = cells.counts.ravel(), cells.exposure.ravel()
    share = sizes / cell_sizes(cells.axes).ravel()[owner]
    watched, every_draw = np.flatnonzero(exposure > 0), np.arange(curve.n_samples)
    blocks = -(-len(points) * curve.n_samples // BATCH_VALUES)
    for block in np.array_split(watched, min(blocks, watched.size)):
        pieces = np.flatnonzero(np.isin(owner, block))
        pieces = pieces[np.argsort(owner[pieces], kind="stable")]
        parts = curve.evaluate(points[pieces], every_draw) * share[pieces]
        rates = np.add.reduceat(parts, np.searchsorted(owner[pieces], block), axis=1)
        if not np.isfinite(rates).all():
            raise ValueError("Some draws of the rate are not finite. Tighten the priors.")
        # Only a rate of zero is raised: any other floor would distort the importance ratios.
        rates = np.where(rates > 0, rates, floor)
        expected = rates * exposure[block]
        yield _log_probability(counts[block], expected, curve.count_variance(expected))


def _log_probability(counts: Array, expected: Array, variance: Array) -> Array:
    """Poisson, or negative binomial where the model gives counts a larger variance."""
    if not (variance > expected).any():
        return poisson_log_probability(counts, expected)
    share = np.minimum(expected / variance, 1 - 1e-7)
    return np.asarray(stats.nbinom.logpmf(counts, expected * share / (1 - share), share))


def _leave_out(log_likelihood: Array, efficiency: float) -> Array:
    values = np.ascontiguousarray(log_likelihood.T)
    in_sample = logsumexp(values, axis=1) - np.log(values.shape[1])
    left_out, k = in_sample.copy(), np.zeros(len(values))
    varies = np.ptp(values, axis=1) > 1e-10
    if varies.any():
        with np.errstate(all="ignore"):
            log_weights, k[varies] = smoothed_loo_weights(values[varies], efficiency)
        log_weights = log_weights - logsumexp(log_weights, axis=1, keepdims=True)
        left_out[varies] = logsumexp(log_weights + values[varies], axis=1)
    return np.array([left_out, in_sample, np.nan_to_num(k, nan=np.inf, posinf=np.inf)])
