"""The best estimate that is linear in the events, which needs only two moments of the rate."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayespp._aliases import accepts
from bayespp._checks import check_integer, check_positive
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._base import plural
from bayespp.data._grid import midpoints
from bayespp.data._space._points import Points
from bayespp.filters._core._curves import StateCurve
from bayespp.filters._core._filter import (
    Filter,
    Learned,
    log_normal_row,
    on_grid,
    table_end,
)
from bayespp.filters._gaussian._learning import learn_gaussian, step_for
from bayespp.filters._gaussian._model import GaussianRate
from bayespp.filters._gaussian._smoother import gaussian_curve
from bayespp.filters._linear._moments import (
    MAX_DENSE_CELLS,
    ExponentialCovariance,
    check_variance,
    covariance_function,
    gauss_nodes,
    pair_means,
)
from bayespp.filters._linear._solver import LinearSteps, time_system
from bayespp.filters._linear._space import (
    LinearSurface,
    learn_covariance,
    solve_in_space,
    space_system,
)
from bayespp.result import Curve, Fit, parameter_table
from bayespp.simulate._poisson import rate_at

_FEWEST_EVENTS = 10  # a mean from fewer is too skewed for a normal band; a judgement


@accepts(bins="cells")
@dataclass(frozen=True, repr=False)
class BestLinear(Filter, tag="filters.BestLinear"):
    """The estimate of least mean squared error among those linear in the events.

    It solves Krickeberg's (3.20), and a fit's ``details`` hold its ``risk`` (3.17) over time or
    place. Bands are normal with that variance. The estimate can be negative.

    Parameters
    ----------
    mean : float or callable, optional
        The hidden rate's mean, or a function of time or place. Left out, it is the data's average.
    covariance : float, ExponentialCovariance or callable, optional
        The variance of a constant level, or a function of two arrays of times that broadcast;
        for `Points`, of two arrays whose last axis holds the coordinates. Left out, an
        `ExponentialCovariance` is fitted by Gaussian quasi-likelihood.
    bins : int
        About how many cells the equation is solved on, for `Points` or if either moment is a
        function. Also ``cells``.
    until : optional
        The time up to which such a function is evaluated, for forecasts.

    See Also
    --------
    LogGaussian, cox_moments, mixed_estimates

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 3.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
    >>> round(float(bp.fit(events, bp.filters.BestLinear(2.0, 2.0)).rate(1)), 6)
    1.0
    """

    mean: Any = None
    covariance: Any = None
    _: KW_ONLY
    cells: int = 600
    until: Any = None

    def __post_init__(self) -> None:
        if not (self.mean is None or _varies(self.mean)):
            check_positive("mean", self.mean)
        given = self.covariance
        if not (given is None or callable(given) or isinstance(given, ExponentialCovariance)):
            check_variance("covariance", given)
        vars(self)["cells"] = check_integer("cells", self.cells, 1, MAX_DENSE_CELLS)

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(name for name in ("mean", "covariance") if getattr(self, name) is None)

    @property
    def _recursive(self) -> bool:
        return not (_varies(self.mean) or callable(self.covariance))

    def solve(self, data: Any, at: Any = None, *, weight: Any = None) -> xr.Dataset:
        """Solve (3.20) for the rate at points, or for a linear functional of it.

        Parameters
        ----------
        data : Events, Counts or Points
        at : optional
            Times or rows of coordinates, inside the window or not.
        weight : callable or (start, end), optional
            Instead, estimate the integral over the window of this function times the rate, or the
            rate's integral between two times. For `Points`, a function such as ``f(x, y)``.

        Returns
        -------
        xarray.Dataset
            The ``estimate``, its mean squared error ``risk`` (3.17), and ``f``: what an event in
            each ``cell`` adds to the estimate.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
        >>> found = bp.filters.BestLinear(2.0, 2.0).solve(events, weight=(0, 10))
        >>> round(float(found["estimate"]), 6), round(float(found["risk"]), 6)
        (10.0, 40.0)
        """
        if (at is None) == (weight is None):
            raise ValueError("Give `at` for the rate at some times or `weight` for an integral.")
        known = self.learn(data)  # which refuses other kinds of data
        if isinstance(data, Points):
            return solve_in_space(known.mean, known.covariance, data, self.cells, at, weight)
        clock = data.clock
        edges, system = time_system(known.mean, known.covariance, data, self.cells, data.span[1])
        between, nodes = covariance_function(known.covariance, clock), gauss_nodes(edges)
        if weight is None:
            t = clock.to_float(at)
            mean, cross = rate_at(known.mean, t, clock), pair_means(between(nodes, t))
            variance = np.array([between(one, one).item() for one in t[:, None]])
        else:
            t, weights = _quadrature(weight, edges, clock)
            mean = np.array([weights @ rate_at(known.mean, t, clock)])
            cross = pair_means(between(nodes, t) @ weights)[:, None]
            variance = np.array([weights @ between(t, t) @ weights])
        found = system.solve(mean, cross, variance).rename(target="time")
        found = found.assign_coords(cell=clock.to_times(midpoints(edges)))
        if weight is None:
            found = found.assign_coords(time=clock.to_times(t))
        return found if np.ndim(at) else found.isel(time=0)

    def _model(self, clock: Clock, start: float, data: TimeData | None, rng: Any) -> GaussianRate:
        if not self._recursive:
            raise ValueError(
                "With a function as its mean or covariance, the estimate needs the whole past. "
                "To stream, give a number and a number or an ExponentialCovariance."
            )
        law = self.covariance
        if not isinstance(law, ExponentialCovariance):
            law = ExponentialCovariance(0.0, 1e30, law)
        model = GaussianRate(
            level=float(self.mean),
            sd=float(np.sqrt(law.variance) / self.mean),
            timescale=clock.duration(law.timescale, "timescale"),
            smoothness=0.5,
            level_sd=float(np.sqrt(law.level_variance) / self.mean),
            origin=start,
            step=np.nan,
            linear=True,
        )
        return model._replace(step=step_for(model, data))

    def _curve(self, data: TimeData, causal: bool, rng: np.random.Generator) -> Curve:
        if self._recursive:
            return super()._curve(data, causal, rng)
        end = table_end(self.until, data.clock, data.span[0], data)
        edges, system = time_system(self.mean, self.covariance, data, self.cells, end)
        return LinearSteps(*system.on_cells(causal), data.clock, edges, data.span[1])

    def _fit_points(self, data: Points, rng: np.random.Generator) -> Fit:
        if self.until is not None:
            raise ValueError("`until` is for forecasts in time. For Points, leave it out.")
        (known, rows, _), cells = self._learn(data), data.cells(self.cells)
        system = space_system(known.mean, known.covariance, data, cells)
        curve = LinearSurface(*system.on_cells(False), cells.axes)
        fit = Fit(data, curve, method=self, parameters=parameter_table(rows))
        risk = fit.domain.label(curve.risk, None, cells.centres)
        return fit._replace(details=xr.Dataset({"risk": risk}))  # type: ignore[no-any-return]

    def learn(self, data: Any) -> Self:
        """The same filter with the moments that were left out learned from data.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.filters.BestLinear(covariance=4.0).learn(bp.Counts([9, 11])).mean
        10.0
        """
        return self._learn(data).filter if isinstance(data, Points) else super().learn(data)

    curve_of = staticmethod(gaussian_curve)

    def _learn(self, data: Any) -> Learned:
        known, rows = self, {}
        if self.mean is None:
            if data.n_events < _FEWEST_EVENTS:
                raise ValueError(
                    f"A mean learned from {plural(data.n_events, 'event')} would get far too "
                    f"narrow a band; it takes {_FEWEST_EVENTS}. Give `mean` and `covariance`, or "
                    "use filters.GammaPoisson or filters.LogGaussian."
                )
            known = self._replace(mean=data.n_events / data.total_exposure)
            rows["mean"] = known.mean
        if self.covariance is not None:
            return Learned(known, rows)
        if _varies(self.mean):
            raise ValueError(
                "A covariance is learned only about a constant mean. Give `covariance` too, or "
                "use LogGaussian(baseline=...)."
            )
        mean = float(known.mean)
        level_sd = float(self.mean is None)  # so that the risk counts the error of a learned mean
        if isinstance(data, Points):
            law = learn_covariance(mean, (level_sd * mean) ** 2, data)
            rows |= {"variance": law.variance, "range": law.timescale}
            return Learned(known._replace(covariance=law), rows)
        model = GaussianRate(mean, 1.0, 1.0, 0.5, level_sd, data.span[0], np.nan, linear=True)
        _, logs, spread = learn_gaussian(model, data, ("sd", "timescale"))
        errors = np.sqrt(np.diag(spread))
        variance, timescale = float(mean * np.exp(logs[1])) ** 2, float(np.exp(logs[2]))
        rows["variance"] = log_normal_row(variance, 2 * errors[1])
        rows["timescale"] = log_normal_row(timescale, errors[2])
        law = ExponentialCovariance(variance, timescale, (level_sd * mean) ** 2)
        return Learned(known._replace(covariance=law), rows)

    def _describe(self, fit: Fit) -> Fit:
        curve, (points, details) = fit.curve, on_grid(fit)
        if isinstance(curve, LinearSteps):
            risk = curve.risk[: points.size]
        else:
            assert isinstance(curve, StateCurve) and isinstance(curve.model, GaussianRate)
            risk = self.mean**2 * curve.model.signal(curve.states(points), points)[1]
        return fit._replace(details=details.assign(risk=("time", risk)))


def _varies(mean: Any) -> bool:
    return callable(mean) or isinstance(mean, xr.DataArray)


def _quadrature(weight: Any, edges: Array, clock: Clock) -> tuple[Array, Array]:
    """Nodes and weights for a function over the window's cells, or for a stretch of time."""
    if callable(weight):
        t = gauss_nodes(edges)
        values = np.broadcast_to(np.asarray(weight(clock.to_times(t)), dtype=float), t.shape)
        if not np.isfinite(values).all():
            raise ValueError("`weight` is not finite at some times. Correct its function.")
        return t, values * np.repeat(np.diff(edges) / 2, 2)
    ends = clock.to_float(weight, "end")
    if ends.size != 2 or ends[0] >= ends[1]:
        raise ValueError(f"weight={weight!r} must be a function of time, or (start, end) in order.")
    spaced = np.linspace(ends[0], ends[1], edges.size)
    outside = spaced[(spaced < edges[0]) | (spaced > edges[-1])]
    cuts = np.unique(np.concatenate([edges.clip(*ends), outside, ends]))
    return gauss_nodes(cuts), np.repeat(np.diff(cuts) / 2, 2)
