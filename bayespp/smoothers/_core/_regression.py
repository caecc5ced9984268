"""Poisson regression with normal priors, averaged over several such priors by their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayespp._io._stored import Stored
from bayespp._numerics._newton import poisson_laplace
from bayespp._types import Array
from bayespp.smoothers._core._lognormal import HOPELESS, average, model_weights, multipliers

_NEAR = 2.0  # squared standard errors from the mode, at which a Newton step is the last


@dataclass(frozen=True, eq=False)
class LogLinear(Stored, tag="smoothers.LogLinear"):
    """For each model, the mode of the leading coefficients and a root of their covariance."""

    priors: Array  # which of those offered
    weights: Array
    modes: tuple[Array, ...]
    roots: tuple[Array, ...]
    evidence: float  # the log Bayes factor of the average against the first model

    def moments(self, design: Array, spread: bool = True) -> tuple[Array, Array]:
        """The mean of exp(design @ coefficients), and if `spread` its variance over its square."""
        modes = [design[:, : mode.size] @ mode for mode in self.modes]
        if not spread:
            return average(self.weights, modes, None)
        loadings = (design[:, : len(root)] @ root for root in self.roots)
        variances = [np.einsum("ij,ij->i", own, own) for own in loadings]
        return average(self.weights, modes, variances)

    def draws(self, design: Array, n: int, rng: np.random.Generator) -> Array:
        values = np.empty((n, len(design)))
        picked = rng.choice(self.weights.size, n, p=self.weights)
        for k in np.unique(picked):
            rows, own = np.flatnonzero(picked == k), design[:, : self.modes[k].size]
            loadings = own @ self.roots[k]
            errors = rng.standard_normal((rows.size, own.shape[1])) @ loadings.T
            rate = np.exp((own @ self.modes[k]).clip(-100, 100))
            values[rows] = rate * multipliers(errors, (loadings**2).sum(axis=1))
        return values


def regress(
    design: Array,
    counts: Array,
    expected: Array,
    priors: Sequence[tuple[float, Array]],
    near: LogLinear | None = None,
) -> LogLinear:
    """Average over `priors`, from plain to rich.

    Each is a log prior probability, and the variances of as many leading coefficients as it uses.
    Given `near`, a fit to much the same data, only its priors and the next plainer are tried.
    """
    guess = np.zeros(design.shape[1])
    first, tolerance, starts = 0, 0.02, {}
    if near is not None:
        first = min(max(0, near.priors[0] - 2), len(priors) - 1)
        priors = priors[first : near.priors[-1] + 1]
        guess[: near.modes[0].size] = near.modes[0]
        # From so near, one Newton step leaves an error far below the sampling error.
        tolerance = _NEAR
        starts = {
            k: mode
            for k, mode in zip(near.priors, near.modes, strict=True)
            if 0 <= k - first < len(priors) and mode.size == priors[k - first][1].size
        }
    scores: list[float] = []
    modes, roots = [], []
    for log_prior, variances in priors:
        sd = np.sqrt(variances)
        if first + len(scores) in starts:
            guess[: sd.size] = starts[first + len(scores)]
        evidence, mode, root = poisson_laplace(
            design[:, : sd.size] * sd, counts, expected, guess[: sd.size] / sd, tolerance
        )
        guess[: sd.size], guess[sd.size :] = mode * sd, 0
        scores.append(evidence + log_prior)
        modes.append(mode * sd)
        roots.append(root * sd[:, None])
        if len(scores) > 3 and max(scores[-3:]) < max(scores) - HOPELESS:
            break
    kept, weights = model_weights(np.array(scores))
    factor = float(np.logaddexp.reduce(scores[1:]) - scores[0])
    return LogLinear(
        first + kept, weights, tuple(modes[k] for k in kept), tuple(roots[k] for k in kept), factor
    )
