"""Kroll's projection estimator (chapter 3)."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from bayespp._checks import check_choice
from bayespp.data import Observations
from bayespp.estimators._series import _fitting as series
from bayespp.estimators._series._equations import Equations
from bayespp.estimators._series._sure import SureSeriesBand
from bayespp.estimators._series._tally import tally_of
from bayespp.result import BaseMethod, Fit

_PRINTED = 12.0  # with the thesis's η, which may be anything below 1, at its mildest


@dataclass(frozen=True, repr=False)
class Projection(BaseMethod, tag="estimators.Projection"):
    """A cosine or trigonometric series, cut off at a dimension that the data chooses.

    Takes `Events`, `Counts` and `Points`. With gaps or unequal exposure it is the series of least
    squares. ``fit.derivative()`` gives the rate's slope. With a fixed dimension,
    ``fit.band(kind="sure", bound=...)`` is a simultaneous band that holds at any sample size,
    given a bound on the rate.

    Parameters
    ----------
    dimension : int, optional
        A fixed highest frequency k: k + 1 cosines, or 2k + 1 terms if periodic.
    smoothness : float or theory.Smoothness, optional
        Instead, use the oracle dimension for this class.
    penalty : {"calibrated", "theory"} or float
        With neither, the penalty that chooses the dimension. ``"theory"`` is the thesis's, which
        smooths far too much. A number replaces its constant, 12.
    periodic : bool
        Whether the rate's two ends meet. If so the basis has sines and cosines.
    nonnegative : bool
        Cut the series at zero, keeping its total.

    See Also
    --------
    Deconvolution, Kernel, bayespp.theory.oracle_dimension

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 3.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> events = bp.simulate.poisson(lambda t: 100 + 80 * np.sin(t), (0, 2 * np.pi), seed=1)
    >>> fit = bp.fit(events, bp.estimators.Projection(periodic=True))
    >>> 160 < float(fit.rate(np.pi / 2)) < 200
    True
    """

    dimension: int | None = None
    _: KW_ONLY
    smoothness: Any = None
    penalty: str | float = "calibrated"
    periodic: bool = False
    nonnegative: bool = True

    def __post_init__(self) -> None:
        series.check_settings(self)
        check_choice("periodic", self.periodic, (True, False))

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        tally = tally_of(self.require(data, Observations))  # type: ignore[type-abstract]
        basis = series.candidate_basis(tally, self.periodic, self.dimension)
        equations = Equations(tally, tally.bounds, basis, basis)
        choose = partial(self._choose, equations)
        choice, curve = series.curve_with_slope(equations, choose, self.periodic, rng)
        if self.dimension is not None:
            curve = curve._replace(sure=self._sure_band(equations))
        return series.report(self, data, equations, choice, curve)

    def _choose(self, equations: Equations, derivative: int) -> series.Choice:
        basis = equations.basis
        if self.dimension is not None:
            return series.Choice(int(self.dimension), "fixed")
        if self.smoothness is not None:
            # Superposed trials are one record, so n counts events and the rate has mean 1.
            variance = np.full(len(basis), 1 / max(equations.tally.n_events, 1))
            return series.oracle(basis, self.periodic, variance, self.smoothness, derivative)
        gains, noise = equations.increments
        weights = series.norm_weights(basis, derivative)
        if self.penalty == "calibrated":
            penalty = series.calibrated_penalty(basis, weights * noise)
        else:
            constant = _PRINTED if self.penalty == "theory" else float(self.penalty)
            penalty = constant * series.by_level(basis, weights)
        return series.minimise(basis, weights * gains, penalty, self.penalty)

    def _sure_band(self, equations: Equations) -> SureSeriesBand:
        basis, tally = equations.basis, equations.tally
        matrix = equations.system(int(basis.level[-1])).matrix
        least = matrix.min() if matrix.ndim == 1 else np.linalg.eigvalsh(matrix)[0]
        # The squares of a sine and its cosine add up to 2, and cosines all peak together.
        squares = len(basis) if self.periodic else np.sum(np.abs(basis.amplitude).prod(axis=1) ** 2)
        return SureSeriesBand(
            float(squares / least),
            tuple(basis.index.max(axis=0).tolist()),
            len(basis),
            tally.n_events / tally.total_exposure,
            tally.dispersion + tally.gain_variance,
        )
