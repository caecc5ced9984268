"""A log rate that is a polynomial of low degree."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bayespp._checks import check_integer
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._regression import LogLinear, regress
from bayespp.smoothers._core._series import Series

_GROUPS = 256  # of cells, within each of which a polynomial of low degree is all but straight
_KEPT_CELLS = 2**17  # a longer series' design is made again for each fold, to save memory


@dataclass(frozen=True, repr=False)
class Polynomial(Smoother, tag="smoothers.Polynomial"):
    """The log rate is a polynomial, averaged over its degree by the evidence.

    Parameters
    ----------
    max_degree : int
        With 0 the rate is constant.

    See Also
    --------
    bayespp.estimators.LogLinear : Maximum likelihood at one degree, with covariates.

    Examples
    --------
    >>> import bayespp as bp
    >>> fit = bp.fit(bp.Counts([100, 200, 400, 800, 1600]), bp.smoothers.Polynomial())
    >>> round(fit.summary().loc["degree", "estimate"])
    1
    """

    max_degree: int = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_degree", check_integer("max_degree", self.max_degree, 0, 30))

    def smooth(self, series: Series) -> "PolynomialCurve":
        make = partial(_design, series.edges, self.max_degree)
        is_small = series.edges.size <= _KEPT_CELLS
        design = series.whole.once(("Legendre", self.max_degree), make) if is_small else make()
        grouped = series.guide or series  # a fold's groups lie where the whole's do
        first, rows = grouped.once(("groups", self.max_degree), lambda: _groups(grouped, design))
        counts, total = (np.add.reduceat(a, first) for a in (series.padded_counts, series.expected))
        near: Any = self.posterior(series.guide) if series.guide else None
        model = regress(rows, counts, total, _priors(self.max_degree), near and near.model)
        return PolynomialCurve(*series.law(*model.moments(design, not series.is_fold)), model)

    def report(self, series: Series, curve: "PolynomialCurve") -> Report:  # type: ignore[override]
        degrees = np.array([mode.size - 1 for mode in curve.model.modes])
        return Report({"degree": float(curve.model.weights @ degrees)})


@dataclass(frozen=True, eq=False)
class PolynomialCurve(CellCurve, tag="smoothers.PolynomialCurve"):
    model: LogLinear

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        degree = max(mode.size for mode in self.model.modes) - 1
        return self.model.draws(_design(self.edges, degree), n, rng)


def _groups(series: Series, design: Array) -> tuple[Array, Array]:
    """The first cell of each group, and its mean row of the design."""
    # Few events cannot tell the cells of a group apart, but many can.
    groups = max(_GROUPS, int(np.sqrt(series.total) * 2))
    first = np.flatnonzero(np.diff(np.floor(series.position * groups), prepend=-1))
    rows = np.column_stack([np.add.reduceat(x * series.expected, first) for x in design.T])
    return first, rows / np.add.reduceat(series.expected, first).clip(min=1e-300)[:, None]


@cache
def _priors(max_degree: int) -> list[tuple[float, Array]]:
    """A vague constant, and terms that fall off with their degree; higher degrees are rarer."""
    return [
        (-np.log1p(degree) - (degree > 0), np.append(25, 0.5 / np.arange(1, degree + 1) ** 2))
        for degree in range(max_degree + 1)
    ]


def _design(edges: Array, degree: int) -> Array:
    """Legendre polynomials with mean square 1 over the window."""
    x = 2 * (midpoints(edges) - edges[0]) / (edges[-1] - edges[0]) - 1
    design = legendre.legvander(x, degree)
    design *= np.sqrt(2 * np.arange(degree + 1) + 1)
    return design
