"""Maximum likelihood for a log-linear rate, with its integral by Gauss's rule on panels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import gammaln, xlogy

from bayespp._numerics._quadrature import uniform_rule
from bayespp._types import Array, Axes
from bayespp.data import Counts, Observations
from bayespp.data._grid import cell_index
from bayespp.data._time._windows import integrate_steps
from bayespp.estimators._loglinear._form import Form

_MAX_STEPS = 200
_COLLINEAR = 1e-7  # the share of a column that earlier ones may leave unexplained, as in R
_LOBATTO = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_MAX_SPLIT = 2**16  # panels in one round


class Maximum(NamedTuple):
    coefficients: Array
    root: Array  # the covariance is root @ root.T
    log_likelihood: float


def subdivide(edges: Array, shares: Array) -> Array:
    """The places at these shares of each panel, in order."""
    return (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()


def gauss_rule(data: Observations, panels: Axes, order: int) -> tuple[Array, Array]:
    """Nodes and their exposures.

    Each node lies in a part of its panel that is as long as its weight. The exposures of those
    parts are Gauss's weights in a whole panel, and exact areas in one that a boundary cuts.
    """
    places, weights = uniform_rule(order)
    starts = np.cumsum(weights) - weights
    parts = tuple(np.append(subdivide(edges, starts), edges[-1]) for edges in panels)
    if len(panels) == 1:  # no panel spans a change of exposure
        breaks, level = data.exposure_steps()  # type: ignore[attr-defined]
        whole = integrate_steps(breaks, level, panels[0])
        exposure = np.outer(whole, weights).ravel()
    else:
        exposure = data.cells(parts).exposure.ravel()
    nodes = lattice(tuple(subdivide(edges, places) for edges in panels))
    return nodes[exposure > 0], exposure[exposure > 0]


def lattice(places: Axes) -> Array:
    """Rows of every combination of the places along each axis."""
    return np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(places))


def just_inside(edges: Array) -> tuple[Array, Array]:
    """The ends of each panel, moved in by a hair: a function may jump or be infinite on them."""
    hair = np.maximum(1e-12 * np.diff(edges), np.spacing(np.abs(edges).max()))
    hair = np.minimum(hair, np.diff(edges) / 4)
    return edges[:-1] + hair, edges[1:] - hair


def split_rough(edges: Array, integrand: Callable[[Array], Array]) -> Array:
    """Halve panels of time until Gauss's and Lobatto's rules agree on every column's integral."""
    low, high = edges[:-1], edges[1:]
    places, weights = uniform_rule(4)
    shares = np.append(places, _LOBATTO)
    finest = max(1e-14 * (edges[-1] - edges[0]), 256 * np.spacing(np.abs(edges).max()))
    added, scale = [edges], None
    while 0 < low.size <= _MAX_SPLIT:
        width = high - low
        t = low[:, None] + width[:, None] * shares
        inner = just_inside(np.column_stack([low, high]).ravel())
        t[:, 4], t[:, -1] = inner[0][::2], inner[1][::2]
        values = integrand(t.ravel()).reshape(*t.shape, -1) * width[:, None, None]
        if scale is None:
            scale = weights @ np.abs(values[:, :4]).sum(axis=0)
        error = np.abs(np.append(weights, -_LOBATTO_WEIGHTS) @ values)
        rough = (error > 1e-9 * scale).any(axis=1) & (width > finest)
        middle = (low + width / 2)[rough]
        added.append(middle)
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        order = np.argsort(low)
        low, high = low[order], high[order]
    return np.unique(np.concatenate(added))


class Likelihood:
    """Of exact times or places, or of counts with the rate integrated over each bin."""

    def __init__(self, data: Observations, form: Form, nodes: Array, exposure: Array) -> None:
        self.design, self.offset = form.columns(nodes), np.log(exposure)
        self.n_events = data.n_events
        self.first: Array | None = None  # of each bin's nodes
        if isinstance(data, Counts):
            bins = cell_index(data.native.axes, nodes)
            self.first = np.flatnonzero(np.diff(bins, prepend=-1))
            self.counts = data.native.counts.sum(axis=0)[bins[self.first]]
        else:
            self.statistic = sum(block.sum(axis=0) for block in form.blocks(data.atoms()[0]))

    def _pool(self, mass: Array) -> tuple[Array, Array]:
        """The expected count and the mean columns of each node, or of each bin."""
        if self.first is None:
            return mass, self.design
        expected = np.add.reduceat(mass, self.first)
        sums = np.add.reduceat(self.design * mass[:, None], self.first)
        return expected, sums / expected[:, None]

    def _mass(self, coefficients: Array) -> Array:
        return np.exp((self.offset + self.design @ coefficients).clip(-600, 600))

    def _gain(self, mass: Array, step: Array) -> float:
        """The change in log likelihood, without the cancellation of a difference."""
        change = mass * np.expm1((self.design @ step).clip(-30, 300))
        if self.first is None:
            return float(self.statistic @ step - change.sum())
        ratio = np.add.reduceat(change, self.first) / np.add.reduceat(mass, self.first)
        return float(self.counts @ np.log1p(ratio) - change.sum())

    def collinear(self) -> int | None:
        """The first column that the data cannot tell from those before it."""
        mass = np.exp(self.offset - self.offset.max())
        expected, rows = self._pool(mass)
        left = np.abs(np.linalg.qr(rows * np.sqrt(expected)[:, None], mode="r").diagonal())
        size = np.sqrt(mass @ self.design**2)
        lost = np.pad(left, (0, size.size - left.size)) <= _COLLINEAR * size
        return int(lost.argmax()) if lost.any() else None

    def maximise(self) -> Maximum | None:
        """By Fisher scoring; None if the likelihood rises for ever.

        Not by `_newton.maximise`: telling an endless slope from a top needs each step's gain,
        which a difference of two values loses to rounding.
        """
        coefficients = np.zeros(self.design.shape[1])
        coefficients[0] = np.log(self.n_events / np.exp(self.offset).sum())
        for _ in range(_MAX_STEPS):
            mass = self._mass(coefficients)
            expected, rows = self._pool(mass)
            observed = self.statistic if self.first is None else self.counts @ rows
            triangle = np.linalg.qr(rows * np.sqrt(expected)[:, None], mode="r")
            if not (np.abs(triangle.diagonal()) > 1e-15 * np.abs(triangle).max(axis=0)).all():
                return None
            root = linalg.solve_triangular(triangle, np.eye(len(triangle)))
            distance = (observed - expected @ rows) @ root  # to the top, in standard errors
            step = root @ distance
            if distance @ distance < 1e-10:
                # On an endless slope, steps go on lowering a rate that is already negligible.
                near = mass > 1e-30 * mass.max()
                if np.abs(self.design[near] @ step).max() > 0.2:
                    return None
                return Maximum(coefficients + step, root, self._value(coefficients + step))
            for _ in range(60):
                if self._gain(mass, step) > 0.1 * (observed - expected @ rows) @ step:
                    break
                step = step / 2
            coefficients = coefficients + step
        return None

    def _value(self, coefficients: Array) -> float:
        expected = self._pool(self._mass(coefficients))[0]
        if self.first is None:
            return float(self.statistic @ coefficients - expected.sum())
        return float((xlogy(self.counts, expected) - expected - gammaln(self.counts + 1)).sum())
