"""Kroll's estimator of the rate behind noisy times (chapter 4)."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayespp._checks import check_positive, warn
from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis, fourier_sums
from bayespp.data import TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.data._time._errors import Noise, NoiseEquality, check_noise, check_trials
from bayespp.estimators._series import _fitting as series
from bayespp.estimators._series._curve import SeriesCurve
from bayespp.estimators._series._equations import Equations, System, box_grid
from bayespp.estimators._series._tally import tally_of
from bayespp.result import BaseMethod, Fit
from bayespp.theory._minimax import as_smoothness

# By shift, partially and then fully adaptive; the thesis's η, anything below 1, is at its mildest.
_PRINTED = {"event": (165 / 4, 1375.0), "trial": (2000.0, 8000.0)}
_TAIL = 0.025  # of the errors, on each side, come from beyond the interval of the series
_FADED = 0.85  # of the last terms' size, part of which is noise; set for the interval score
_SHIFTS = (np.arange(128) + 0.5) / 128  # quantiles that stand for the noise law


@dataclass(frozen=True, eq=False)
class _Problem:
    equations: Equations
    noise: Noise
    functions: FourierBasis  # with those that the noise erases
    gain: Array  # the noise law's Fourier coefficient, by level
    trials: float  # that watch a typical time
    shifts: float  # the number of errors that blur the data or stand for their law, combined

    @property
    def power(self) -> Array:
        return np.abs(self.gain) ** 2


@dataclass(frozen=True, repr=False, eq=False)
class Deconvolution(NoiseEquality, BaseMethod, tag="estimators.Deconvolution"):
    """The rate of the true times, when each recorded time is the true one plus an error.

    The data's Fourier coefficients are divided by the noise law's, up to a dimension that the
    data chooses, leaving out those where the law's is too small to divide by.
    ``fit.derivative()`` gives the rate's slope.

    Parameters
    ----------
    errors : frozen scipy.stats distribution or array_like
        The law of recorded less true time, in the data's unit, or a sample of it: numbers or
        durations.
    shift : {"event", "trial"}
        Whether each event has its own error, or all of a trial share one. That needs several
        trials.
    boundary : {"open", "periodic"}
        Whether events cross the window's ends, or wrap round as in the thesis.
    dimension, smoothness, nonnegative
        As for `Projection`.
    penalty : {"calibrated", "theory"} or float
        The penalty that chooses the dimension; a number replaces the thesis's constant. The choice
        is partially adaptive if the law or its class is known, and otherwise fully adaptive.
    noise_smoothness : float or theory.Smoothness, optional
        The class α of the noise law, to use in choosing the dimension.
    noise_spread : float
        The factor d within which the law's squared coefficients follow that class.

    See Also
    --------
    Projection, bayespp.models.Deconvolution, bayespp.simulate.noisy

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 4.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> from scipy import stats
    >>> errors = stats.laplace(0, 0.1)
    >>> events = bp.simulate.noisy(lambda t: 9000 * np.sin(np.pi * t) ** 2, errors, seed=0)
    >>> fit = bp.fit(events, bp.estimators.Deconvolution(errors))
    >>> 8500 < float(fit.rate(0.5)) < 9500
    True
    """

    errors: Any
    shift: str = "event"
    boundary: str = "open"
    _: KW_ONLY
    dimension: int | None = None
    smoothness: Any = None
    penalty: str | float = "calibrated"
    noise_smoothness: Any = None
    noise_spread: float = 1.0
    nonnegative: bool = True

    def __post_init__(self) -> None:
        vars(self)["errors"] = check_noise(self.errors, self.shift, self.boundary)
        series.check_settings(self)
        if self.noise_smoothness is not None:
            as_smoothness(self.noise_smoothness, "noise_smoothness")
        elif self.noise_spread != 1:
            raise ValueError("`noise_spread` belongs to a class. Give `noise_smoothness` too.")
        if check_positive("noise_spread", self.noise_spread) < 1:
            raise ValueError(f"noise_spread={self.noise_spread} must be at least 1.")

    @property
    def _periodic(self) -> bool:
        return self.boundary == "periodic"

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        problem = self._problem(self.require(data, TimeData))  # type: ignore[type-abstract]
        equations = problem.equations
        choice, curve = series.curve_with_slope(
            equations,
            partial(self._choose, problem),
            self._periodic,
            rng,
            partial(self._widen, problem),
        )
        notes = ["The band takes detail that the noise hides to fade as the last that shows does."]
        notes *= self.dimension is None
        if not self._periodic and abs(equations.delay) > 0.02 * np.ptp(data.span):
            end = "last" if equations.delay > 0 else "first"
            notes.append(
                f"Most events of the window's {end} {abs(equations.delay):.3g} are recorded "
                "outside it, so the estimate there is largely extrapolated."
            )
        lost = np.setdiff1d(np.arange(choice.level + 1), equations.basis.level).size
        if lost:
            notes.append(
                f"The noise all but erases {lost} of these frequencies: they are left out."
            )
            if self.dimension is not None:
                warn(f"{notes[-1]} Lower `dimension`.")
        curve = curve._replace(blur=problem.gain[curve.basis.index])
        fit = series.report(self, data, equations, choice, curve, *notes)
        kept = problem.power[fit.details["level"].to_numpy()]
        return fit._replace(details=fit.details.assign(noise_power=("term", kept)))

    def _problem(self, data: TimeData) -> _Problem:
        check_trials(self.shift, data.n_trials)
        noise, (low, high) = Noise.of(self.errors, data.clock), data.span
        delay = float(noise.quantile(0.5))
        if not self._periodic:  # the series reaches out to where the events seen came from
            early, late = noise.reach(high - low, _TAIL)
            low, high = low - max(late, 0), high - min(early, 0)
        tally = tally_of(data, binned=not self._periodic)
        functions = series.candidate_basis(tally, self._periodic, self.dimension, ((low, high),))
        gain = _coefficients(noise, functions)
        trials = _watching(data)
        shifts = 1 / noise.sample_size + (1 / trials if self.shift == "trial" else 0)
        # The thesis's cut-off at 1 / m. Below 1 / n a coefficient's noise exceeds the mean rate.
        usable = np.abs(gain) ** 2 >= max(1 / noise.sample_size, 1 / max(tally.n_events, 2))
        basis = functions.take(usable[functions.level])
        equations = Equations(
            tally, ((low, high),), basis, basis.filtered(gain[basis.index]), delay
        )
        return _Problem(equations, noise, functions, gain, trials, 1 / shifts if shifts else np.inf)

    def _widen(self, problem: _Problem, curve: SeriesCurve, system: System) -> SeriesCurve:
        if np.isfinite(problem.shifts):
            curve = curve._replace(root=np.hstack([curve.root, _shift_noise(problem, system)]))
        return curve if self.dimension is not None else _with_hidden_detail(problem, curve, system)

    def _choose(self, problem: _Problem, derivative: int) -> series.Choice:
        if self.dimension is not None:
            return series.Choice(int(self.dimension), "fixed")
        basis, power = problem.equations.basis, problem.power
        assumed = power  # the thesis's α, or its estimate
        if self.noise_smoothness is not None:
            j = np.arange(power.size) / (1 if self._periodic else 2)
            assumed = np.exp(-as_smoothness(self.noise_smoothness).log_weights(j).clip(max=200))
        n = problem.trials if self.shift == "trial" else max(problem.equations.tally.n_events, 1)
        if self.smoothness is not None:
            variance = 1 / (n * assumed[basis.level])
            return series.oracle(basis, self._periodic, variance, self.smoothness, derivative)
        gains, noise = problem.equations.increments
        norm = series.norm_weights(basis, derivative)
        weights, planned = norm / power[basis.level], norm / assumed[basis.level]
        m = problem.noise.sample_size
        past = power < np.log(m) / m if np.isfinite(m) else np.zeros(power.size, dtype=bool)
        if self.penalty == "calibrated":
            # A finite number of shifts adds a relative error to each coefficient.
            relative = (1 / power[basis.level] - 1) / problem.shifts
            useful = (1 - relative) / (1 + relative)
            gains = useful * gains + (1 - useful) * noise
            penalty = series.calibrated_penalty(basis, self.noise_spread * planned * noise)
        else:
            penalty, past = self._printed(problem, planned, assumed, n, derivative, past)
        penalty[np.logical_or.accumulate(past[: penalty.size] & (np.arange(penalty.size) > 0))] = (
            np.inf
        )
        return series.minimise(basis, weights * gains, penalty, self.penalty)

    def _printed(
        self, problem: _Problem, weights: Array, assumed: Array, n: float, order: int, past: Array
    ) -> tuple[Array, Array]:
        """The penalties of sections 4.3 and 4.4, and the levels at which their searches stop."""
        basis, m, d = problem.equations.basis, problem.noise.sample_size, self.noise_spread
        fully = self.noise_smoothness is None and not problem.noise.is_known
        constant = _PRINTED[self.shift][fully] if self.penalty == "theory" else float(self.penalty)
        k = series.cycles(basis, self._periodic)
        assumed, offset = assumed[: k.size], 4 if fully and self.shift == "event" else 3
        if not fully and np.isfinite(m):
            past = assumed < 640 * d * np.log(m + 1) / m
        norm = np.maximum(k, 1) ** (2 * order)
        past = past[: k.size] | (assumed / (2 * k + 1) < np.log(n + offset) * norm / n)
        if self.shift == "trial":
            level = max(problem.equations.tally.n_events, 1) / n
            size = (max(level, 1) + max(level**2, 1)) / level * np.log(n + 2)
            return constant * d * size * series.by_level(basis, weights), past
        terms = basis.terms_to(np.arange(k.size))
        worst = np.maximum.accumulate(weights)[terms - 1]
        logs = np.log(np.maximum(worst, k + offset)) / np.log(k + offset)
        return constant * d * terms * worst * logs, past


def _coefficients(noise: Noise, basis: FourierBasis) -> Array:
    """What the noise multiplies each frequency by: the mean of exp(-i ω error)."""
    top = int(basis.level[-1])
    phases = 2 * np.pi * (-noise.values[:, None] / basis.period % 1)
    return fourier_sums(phases, noise.masses, [top])[top:]


def _watching(data: TimeData) -> float:
    """The number of trials that watch a typical observed time."""
    exposure = data.cells(64, by_trial=True).exposure if data.n_trials > 1 else np.ones((1, 1))
    exposure = exposure[:, exposure.any(axis=0)]
    return float(np.mean(exposure.sum(axis=0) ** 2 / (exposure**2).sum(axis=0)))


def _with_hidden_detail(problem: _Problem, curve: SeriesCurve, system: System) -> SeriesCurve:
    """Let the band allow for frequencies that are erased, or lie past the end of its series.

    Under noise their sum outweighs the variance. They are taken to fall like the inverse square
    of the frequency from the size of the series' last terms.
    """
    known, functions = curve.basis.level, problem.functions
    hidden = np.flatnonzero(~np.isin(functions.level, known))[: min(2 * known.size + 8, 256)]
    last = known > 0.6 * known[-1]
    if not last.any():
        return curve
    size = _FADED * np.sqrt(np.mean(system.coefficients[last] ** 2 * known[last] ** 4.0))
    order = np.concatenate([np.flatnonzero(np.isin(functions.level, known)), hidden])
    spread = np.minimum(size / functions.level[hidden] ** 2.0, np.abs(curve.coefficients[0]))
    return curve._replace(
        basis=functions.take(order),
        coefficients=np.pad(curve.coefficients, (0, hidden.size)),
        root=block_diag(curve.root, np.diag(spread)),
    )


def _shift_noise(problem: _Problem, system: System) -> Array:
    """A root of the covariance that comes from having only so many shifts, or samples of them."""
    equations, terms = problem.equations, slice(system.terms)
    tally, basis = equations.tally, equations.basis.take(terms)
    (edges,) = box_grid(tally.bounds, np.array([max(256, 8 * basis.level[-1])]))
    t = midpoints(edges)
    exposure = np.full(t.size, tally.total_exposure / t.size)
    if tally.exposure is not None:
        exposure = np.bincount(cell_index((edges,), tally.positions), tally.exposure, t.size)
    sources = (t - problem.noise.quantile(_SHIFTS)[:, None]).ravel()
    rates = basis.evaluate(system.coefficients, sources).reshape(_SHIFTS.size, -1)
    sums = equations.recorded.take(terms).sums(t, rates * exposure)
    return system.solve((sums - sums.mean(axis=0)).T) / np.sqrt(_SHIFTS.size * problem.shifts)
