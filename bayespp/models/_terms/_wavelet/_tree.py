"""A prior under which functions inherit their size from the coarser ones above them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from bayespp._types import Array


class LogNormal(NamedTuple):
    median: float
    sigma: float


# Chosen among a few round values, by the error on simulated rates both smooth and rough.
SCALE = LogNormal(0.25, 1.5)  # wide, so that a constant rate is plausible too
DECAY = LogNormal(1.0, 0.4)
SLAB = LogNormal(2.0, 0.25)
_LEVEL_SD = 0.8  # of the log factor that a whole level shares
_NODE_SD = 0.7  # of the log factor that one generation hands down
_MOST_INFORMATIVE = 256  # functions in Laplace's determinant, which bounds its cost


class Estimate(NamedTuple):
    """The most probable scales. `loss` is minus twice their log posterior, less a constant."""

    sd: Array
    point: Array
    loss: float


@dataclass(frozen=True, eq=False)
class Tree:
    """The log of each function's local scale, as a weighted sum of standard normal nodes.

    Level l has 2**l + 1 nodes across the window. A function takes from the two nearest to it at
    each coarser level, so that kin share most of their scale wherever they lie.
    """

    depth: Array
    centres: Array  # as shares of the window

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The weights, with a row for each function and a column for each node in use."""
        level = np.rint(self.depth).astype(int)[:, None]
        levels = np.arange(level.max() + 1)
        shared = _LEVEL_SD * np.exp(-((level - levels) ** 2.0))
        count = 2 ** levels[1:]
        place = self.centres[:, None] * count
        left = np.minimum(place.astype(int), count - 1)
        right_share = place - left
        weight = _NODE_SD * (levels[1:] < level) / np.hypot(right_share, 1 - right_share)
        node = left + levels.size + 2 * count
        nodes = np.hstack([np.broadcast_to(levels, shared.shape), node, node + 1])
        weights = np.hstack([shared, weight * (1 - right_share), weight * right_share])
        used = weights > 0.01
        columns = np.unique(nodes[used], return_inverse=True)[1]
        return sparse.csr_array((weights[used], (np.nonzero(used)[0], columns)))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.loadings.shape[1])

    def _scales(self, point: Array) -> tuple[Array, Array, Array]:
        """The sd, the share of a change that the slab lets through, and the fall with depth."""
        fall = np.log(2) * DECAY.median * np.exp(DECAY.sigma * point[1].clip(-6, 6)) * self.depth
        log_size = np.log(SCALE.median) + SCALE.sigma * point[0] - fall + self.loadings @ point[2:]
        size = np.exp(log_size.clip(-40, 40))
        free = 1 / (1 + (size / SLAB.median) ** 2)
        return size * np.sqrt(free), free, fall

    def occam(self, point: Array, information: Array) -> float:
        """What Laplace's method adds to the loss when the scales are integrated out."""
        sd, free, fall = self._scales(point)
        root = np.sqrt(2) * free * (1 - 1 / (1 + sd**2 * information))  # of Fisher's information
        rows = np.argsort(-root)[: min(np.count_nonzero(root > 0.05), _MOST_INFORMATIVE)]
        nodes = self.loadings[rows]
        covariance = (nodes @ nodes.T).toarray() + SCALE.sigma**2
        covariance += DECAY.sigma**2 * np.outer(fall[rows], fall[rows])
        scaled = covariance * np.outer(root[rows], root[rows])
        return float(np.linalg.slogdet(scaled + np.eye(rows.size))[1])

    def estimate(
        self, deviance: Callable[[Array], tuple[float, Array]], start: Array | None = None
    ) -> Estimate:
        """`deviance` gives its value at an sd, and its gradient in the log of that sd."""
        transposed = self.loadings.T.tocsr()

        def loss(point: Array) -> tuple[float, Array]:
            sd, free, fall = self._scales(point)
            value, gradient = deviance(sd)
            gradient = gradient * free
            overall = SCALE.sigma * gradient.sum(), -DECAY.sigma * gradient @ fall
            gradient = np.concatenate([overall, transposed @ gradient]) + 2 * point
            value += point @ point
            # The log keeps the first steps sane where the deviance is very steep.
            return 1e3 * np.log1p(value / 1e3), gradient / (1 + value / 1e3)

        if start is None:
            start = np.concatenate([[1, -1], np.zeros(self.size)])
        options = {"maxiter": 60, "ftol": 2e-5, "maxcor": 5}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
        return Estimate(self._scales(best.x)[0], best.x, 1e3 * float(np.expm1(best.fun / 1e3)))
