"""Joint tests that a level's coefficients are zero, for wavelets whose supports overlap."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import splu

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.basis._wavelet_pyramid import Details, Measure
from bayespp.data._time._events import Events
from bayespp.stats._multiscale._lattice import DyadicGrid

_RIDGE = 1e-8  # on a correlation matrix, which is singular if events are fewer than coefficients


@dataclass(frozen=True)
class JointTest:
    """Hotelling's test over `trials`, or Wald's if that is None."""

    scores: Array
    correlation: sparse.csc_array
    trials: int | None

    def _pvalues(self, statistic: Array, df: Array) -> Array:
        if self.trials is None:
            return special.chdtrc(df, statistic)
        spare = self.trials - df
        return special.fdtrc(df, spare, statistic * spare / (df * (self.trials - 1)))

    def nested(self, steps: int) -> tuple[Array, Array]:
        """Statistics and p-values without the first 0, 1, ... `steps` - 1 coefficients."""
        size = self.scores.size
        check_size(size * steps, "values", "Use a lower level, or threshold='lrt-local'.")
        solve = splu(self.correlation + _RIDGE * sparse.eye_array(size, format="csc")).solve
        weighted = solve(self.scores)
        statistic = np.full(steps, self.scores @ weighted)
        if steps > 1:  # leaving coefficients out subtracts their block of the inverse
            factor = linalg.cholesky(solve(np.eye(size, steps - 1))[: steps - 1], lower=True)
            parts = linalg.solve_triangular(factor, weighted[: steps - 1], lower=True)
            statistic[1:] -= np.cumsum(parts**2)
        return statistic, self._pvalues(statistic.clip(min=0), size - np.arange(steps))


def joint_test(dyadic: DyadicGrid, details: Details, chosen: Array) -> JointTest:
    """The test of the coefficients at these flat indices, each of which has events."""
    mean = details.coefficient.ravel()[chosen]
    trials = _by_trial(dyadic, details, chosen)
    if trials is not None:
        covariance = np.atleast_2d(np.cov(trials, rowvar=False)) / len(trials)
        if np.linalg.matrix_rank(covariance, hermitian=True) == chosen.size:
            sd = np.sqrt(np.diag(covariance))
            return JointTest(
                mean / sd, sparse.csc_array(covariance / np.outer(sd, sd)), len(trials)
            )
    events, scale = dyadic.events, sparse.diags_array(details.null_variance.ravel()[chosen] ** -0.5)
    correlation = sparse.csc_array((chosen.size, chosen.size))
    for part in details.coverage.lattice.chunks(len(events.points)):
        rows = _influence(details, events.points[part])[:, chosen] @ scale
        correlation += rows.T @ (rows * events.weights[0, part, None])
    shortfall = sparse.diags_array((1 - correlation.diagonal()).clip(min=0))
    return JointTest(scale @ mean, sparse.csc_array(correlation + shortfall), None)


def _influence(details: Details, points: Array) -> sparse.csr_array:
    mothers = range(1, 2**details.coverage.lattice.ndim)
    return sparse.hstack([details.coverage.influence(points, o) for o in mothers], format="csr")


def _by_trial(dyadic: DyadicGrid, details: Details, chosen: Array) -> Array | None:
    """Each trial's own coefficients, if trials are alike and outnumber them."""
    data, trials = dyadic.data, dyadic.data.n_trials
    if trials <= chosen.size:
        return None
    cells = data.cells(dyadic.axes, by_trial=True)
    if not np.allclose(cells.exposure, cells.exposure[0], rtol=1e-6, atol=0):
        return None
    if isinstance(data, Events):
        member = (np.ones(len(data)), np.arange(len(data)), data.offsets)
        events = Measure(dyadic.to_unit(data.t), sparse.csr_array(member, (trials, len(data))))
    else:
        events = dyadic.measure(cells.counts)
    sums = events.weights @ _influence(details, events.points)[:, chosen]
    own = trials * (sums.toarray() if sparse.issparse(sums) else sums)
    return np.asarray(own)
