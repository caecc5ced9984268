"""The marginal likelihood of a Gaussian hidden rate's parameters, and its maximum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.data._grid import midpoints
from bayespp.filters._core._record import Record
from bayespp.filters._gaussian._kernels import rough_evidence
from bayespp.filters._gaussian._model import MAX_STEPS, GaussianRate, default_step

PARAMETERS = ("level", "sd", "timescale")
PRIOR_SDS = np.array([2.0, 1.0, 2.0])  # of the logs
# A log-normal prior with sd 2 about this many events has the slope of Jeffreys' prior at one event.
# Centred lower, it would make an empty record say more than it can.
LEAST_EVENTS = np.exp(2.0)
_MOST_CELLS = 2**16
_REACH = np.array([[-20, -8, -25], [20, 2.5, 10]])  # of the search, about the priors' centres


@dataclass(frozen=True)
class GaussianLikelihood:
    """Cells, with exposures that include any baseline, and a model whose other settings hold."""

    model: GaussianRate
    edges: Array
    counts: Array
    exposure: Array

    @classmethod
    def on_cells(cls, model: GaussianRate, data: TimeData, cells: float) -> "GaussianLikelihood":
        unit = model._replace(level=1.0, origin=data.span[0], step=np.ptp(data.span) / cells)
        edges, counts, exposure = unit.cells(Record.of(data))
        if not exposure.sum() > 0:
            raise ValueError("The baseline is 0 throughout the window. Give a positive one.")
        # A run of unwatched cells is crossed in one move.
        observed = (exposure > 0) | (counts > 0)
        opens = observed | np.append(True, observed[:-1])
        return cls(model, edges[np.append(opens, True)], counts[opens], exposure[opens])

    @cached_property
    def prior_centres(self) -> Array:
        """The logs of the average level, of a moderate sd, and of a tenth of the window."""
        level = max(self.counts.sum() + 0.5, LEAST_EVENTS) / self.exposure.sum()
        return np.log([level, 0.5, np.ptp(self.edges) / 10])

    def at(self, logs: Array) -> GaussianRate:
        return self.model._replace(**dict(zip(PARAMETERS, np.exp(logs).tolist(), strict=True)))

    def by_cell(self, logs: Array) -> Array:
        """Each cell's log evidence given the earlier ones, less a constant."""
        model = self.at(logs)
        expected = model.level * self.exposure
        if model.linear:
            return np.asarray(model.scan(model.prior(0), self.edges, self.counts, expected)[2][2])
        if model.smoothness == 0.5:
            variances, waits = (model.sd**2, model.level_sd**2), model.speed * self._waits
            evidence = rough_evidence(*variances, waits, self.counts, expected)
        else:
            evidence = model.scan(model.prior(0), self.edges, self.counts, expected)[2][2]
        return np.asarray(evidence + self.counts * logs[0])

    @cached_property
    def _waits(self) -> Array:
        return np.diff(midpoints(self.edges), prepend=self.edges[0])

    def __call__(self, logs: Array) -> float:
        return float(self.by_cell(logs).sum())


def _minimise(
    loss: Callable[[Array], float], start: Array, curvature: Array, low: Array, high: Array
) -> tuple[Array, float]:
    """BFGS in units of rough standard errors, in which it needs a third of the steps."""
    root = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def whitened(z: Array) -> float:
        values = start + root @ z
        inside = values.clip(low, high)
        return loss(inside) + float(np.sum((values - inside) ** 2))

    options = {"eps": 1e-3, "gtol": 0.01, "maxiter": 60}
    found = optimize.minimize(whitened, np.zeros(start.size), method="BFGS", options=options)
    best = (start + root @ found.x).clip(low, high)
    return best, loss(best)


def learn_gaussian(
    model: GaussianRate, data: TimeData, unknown: tuple[str, ...]
) -> tuple[GaussianLikelihood, Array, Array]:
    """The likelihood on cells that are fine enough, and the best logs with their covariance.

    Wide priors keep the maximum off the boundary, where the band would have no width.
    """
    free = np.isin(PARAMETERS, unknown)
    cells = float(np.clip(data.n_events / 2, 256, 4096))
    likelihood = GaussianLikelihood.on_cells(model, data, cells)
    logs = np.where(free, likelihood.prior_centres, np.log([getattr(model, n) for n in PARAMETERS]))

    def filled(values: Array) -> Array:
        trial = logs.copy()
        trial[free] = values
        return trial

    def loss(values: Array) -> float:
        away = (filled(values) - likelihood.prior_centres) / PRIOR_SDS
        return float(away[free] @ away[free] / 2 - likelihood(filled(values)))

    def information(values: Array) -> Array:
        """The outer product of the cells' scores, after Berndt, Hall, Hall and Hausman."""
        here = likelihood.by_cell(filled(values))
        moved = [likelihood.by_cell(filled(values + 1e-3 * move)) for move in np.eye(values.size)]
        scores = (np.array(moved) - here) / 1e-3
        return np.asarray(scores @ scores.T + np.diag(PRIOR_SDS[free] ** -2))

    starts = np.tile(logs, (6, 1))
    starts[:, 2] = np.log(np.ptp(data.span) * np.geomspace(2 / likelihood.counts.size, 1, 6))
    values = min(starts[:, free], key=loss)
    while True:
        low, high = (likelihood.prior_centres + _REACH)[:, free]
        values, least = _minimise(loss, values, information(values), low, high)
        logs[free] = values
        wanted = min(np.ptp(data.span) / step_for(likelihood.at(logs), data), _MOST_CELLS)
        if isinstance(data, Counts) or wanted < 3 * cells:
            break
        cells = min(wanted, 16 * cells)
        likelihood = GaussianLikelihood.on_cells(model, data, cells)
    moves, covariance = 0.02 * np.eye(values.size), np.zeros((3, 3))
    single = np.array([[loss(values + side * a) for a in moves] for side in (1, -1)]) - least
    curvature = np.diag(single.sum(axis=0))
    for i, j in zip(*np.triu_indices(values.size, 1), strict=True):
        both = loss(values + moves[i] + moves[j]) + loss(values - moves[i] - moves[j])
        mixed = (both - 2 * least - curvature[i, i] - curvature[j, j]) / 2
        curvature[i, j] = curvature[j, i] = mixed
    sizes, vectors = np.linalg.eigh(curvature / 0.02**2)
    covariance[np.ix_(free, free)] = vectors / sizes.clip(min=PRIOR_SDS.max() ** -2) @ vectors.T
    if not single.min() > -0.1:
        warn(
            "The marginal likelihood's maximum was not found. Give `sd` or `timescale`.",
            ConvergenceWarning,
        )
    return likelihood, logs, covariance


def step_for(model: GaussianRate, data: TimeData | None) -> float:
    """The default step. Pooled trials sharpen the filter, and no record takes too many steps."""
    if data is None:
        return default_step(model)
    step = default_step(model, max(1.0, data.exposure_steps()[1].max()))
    return max(step, float(np.ptp(data.span)) / (MAX_STEPS // 2))
