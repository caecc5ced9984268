"""The posterior under any prior that can be listed or simulated."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp, softmax, xlogy

from bayespp._aliases import accepts
from bayespp._checks import ConvergenceWarning, check_integer, check_size, warn
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._grid import cell_index
from bayespp.data._space._points import Points
from bayespp.filters._core._count_laws import CountLaw, MixedPoisson
from bayespp.filters._core._curves import Settled, StateCurve, Tracked
from bayespp.filters._core._filter import Filter, table_end
from bayespp.filters._core._model import HiddenRate, weighted_quantiles
from bayespp.filters._core._record import Record
from bayespp.filters._mixed._space import WeightedSurfaces, tabulate
from bayespp.result import Fit
from bayespp.result._curve import BATCH_VALUES
from bayespp.simulate._cox import draw_rates
from bayespp.simulate._dynamics import as_numbers
from bayespp.simulate._poisson import rate_at

_NEGLIGIBLE = 1e-6  # the most weight, in all, of the surfaces that a fit does not keep
_FEW = 100  # effective draws, which leave two or three beyond each end of a 95% band


@accepts(bins="cells")
@dataclass(frozen=True, repr=False)
class Importance(Filter, tag="filters.Importance"):
    """The posterior under any prior: its rates, weighted by their likelihood (Krickeberg's 3.3).

    It warns when the weight rests on few rates. A fit's ``details`` hold each rate's ``weight``,
    their effective number ``ess``, and the ``log_evidence``.

    Parameters
    ----------
    prior : sequence, frozen SciPy distribution or callable
        A list of rates, each a number or a function of time; the law of a constant rate; or a
        function that takes a NumPy random generator and returns one such rate. For `Points` a
        rate is a number, a function such as ``f(x, y)``, or a raster.
    weights : array_like, optional
        The prior probabilities of listed rates. By default they are equal.
    draws : int
        How many rates to simulate.
    bins : int
        Functions are evaluated on a grid of this many cells, and interpolated linearly. Also
        ``cells``.
    until : optional
        The time up to which they are evaluated, for forecasts and streams.

    See Also
    --------
    GammaPoisson, BestLinear, bayespp.simulate.cox

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 3.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([0.6, 0.8, 0.9], window=(0, 1))
    >>> fit = bp.fit(events, bp.filters.Importance([3.0, lambda t: 6 * t]))
    >>> fit.details["weight"].values.round(3)
    array([0.224, 0.776])
    """

    prior: Any
    _: KW_ONLY
    weights: Any = None
    draws: int = 4000
    cells: int = 1000
    until: Any = None

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 1, 10**7)
        check_integer("cells", self.cells, 1, 2**20)
        if not self._simulated:
            listed = draw_rates(self.prior, 0, np.random.default_rng(0))
            vars(self)["prior"] = tuple(listed) if any(map(_varies, listed)) else _levels(listed)
        if self.weights is not None:
            weights = as_numbers("weights", self.weights)
            fits = not self._simulated and weights.shape == (len(self.prior),)
            if not fits or weights.min() < 0 or not weights.any():
                raise ValueError("`weights` needs a listed prior. Give each rate one, at least 0.")
            vars(self)["weights"] = tuple(weights.tolist())

    def __repr__(self) -> str:
        # Long lists of numbers are shown as arrays, which are cut short.
        lists = {"prior": self.prior, "weights": self.weights}
        short = {
            name: np.array(values)
            for name, values in lists.items()
            if isinstance(values, tuple) and len(values) > 6 and not any(map(_varies, values))
        }
        return Filter.__repr__(self._replace(**short))

    @property
    def _simulated(self) -> bool:
        return callable(self.prior) or hasattr(self.prior, "rvs")

    def _rates(self, rng: np.random.Generator) -> tuple[list[Any], Array, float]:
        """The rates, their log prior, and the least effective number that is to be trusted."""
        rates = draw_rates(self.prior, int(self.draws), rng)
        weights = np.ones(len(rates)) if self.weights is None else np.array(self.weights)
        # A short list is the whole prior, and weight on one of its rates is simply the answer.
        least = _FEW if self._simulated else min(_FEW, len(rates) // 20)
        return rates, xlogy(1, weights / weights.sum()), least

    def _fit_points(self, data: Points, rng: np.random.Generator) -> Fit:
        if self.until is not None:
            raise ValueError("`until` is for forecasts in time. For Points, leave it out.")
        rates, log_prior, least = self._rates(rng)
        rates = rates if any(map(_varies, rates)) else list(_levels(rates))
        axes, values, log_likelihood = tabulate(rates, data, int(self.cells))
        state = _possible(log_prior + log_likelihood)
        weights = softmax(state)
        kept = weights > _NEGLIGIBLE / weights.size
        curve = WeightedSurfaces(axes, values[..., kept], weights[kept] / weights[kept].sum())
        return _with_weights(Fit(data, curve, method=self), state, _few(state, least))

    def _model(
        self, clock: Clock, start: float, data: TimeData | None, rng: np.random.Generator
    ) -> "ListedRate":
        rates, log_prior, least = self._rates(rng)
        if not any(map(callable, rates)):
            return ListedRate(log_prior, np.array([_levels(rates)]), None, least)
        check_size(len(rates) * self.cells, "values", "Use fewer `draws` or `bins`.", 2**26)
        nodes = np.linspace(start, table_end(self.until, clock, start, data), int(self.cells) + 1)
        values = np.column_stack([rate_at(rate, nodes, clock) for rate in rates])
        return ListedRate(log_prior, values, nodes, least)

    @staticmethod
    def curve_of(model: Any, data: TimeData, causal: bool) -> StateCurve:
        return (Tracked if causal else Settled)(model, data)

    def _describe(self, fit: Fit) -> Fit:
        assert isinstance(fit.curve, StateCurve)
        return _with_weights(fit, fit.curve.final, fit.curve.model.warning(fit.curve.final))


def _with_weights(fit: Fit, state: Array, warning: str | None) -> Fit:
    if warning:
        fit = fit._replace(notes=(*fit.notes, warning))
        warn(warning, ConvergenceWarning)
    details = {
        "weight": ("path", softmax(state)),
        "ess": _effective_size(state),
        "log_evidence": logsumexp(state),
    }
    return fit._replace(details=xr.Dataset(details))  # type: ignore[no-any-return]


def _few(state: Array, least: float) -> str | None:
    ess = _effective_size(state)
    if ess >= least:
        return None
    return (
        f"The effective sample size is {ess:.1f} of {state.size:,} rates, so the bands may be "
        "far too narrow. Use more draws, or a prior nearer the data."
    )


def _possible(states: Array) -> Array:
    if np.isneginf(states.max(axis=-1)).any():
        raise ValueError(
            "Every rate of the prior is 0 at some event, so none could give this data. Add "
            "rates that are positive there."
        )
    return states


def _varies(rate: Any) -> bool:
    return callable(rate) or isinstance(rate, xr.DataArray)


def _levels(rates: list[Any]) -> tuple[float, ...]:
    levels = np.array(rates)
    if levels.ndim != 1 or levels.dtype.kind not in "fiu":
        raise ValueError("Each rate of the prior must be a number or a function of time.")
    for level in levels[~((levels >= 0) & (levels < np.inf))][:1]:
        raise ValueError(f"The prior has a rate of {level}. Keep all finite and at least 0.")
    return tuple(levels.astype(float).tolist())


def _effective_size(log_weights: Array) -> float:
    return float(1 / np.square(softmax(log_weights)).sum())


@dataclass(frozen=True, eq=False)
class ListedRate(HiddenRate, tag="filters.ListedRate"):
    """The state is each path's log weight. `values` has a row for each node, or one if constant."""

    log_prior: Array
    values: Array
    nodes: Array | None
    least_ess: float = 0.0

    @property
    def last_time(self) -> float:
        return np.inf if self.nodes is None else float(self.nodes[-1])

    @property
    def is_constant(self) -> bool:
        return self.nodes is None

    @property
    def layout(self) -> dict[str, tuple[int, ...]]:
        return {"log_weights": self.log_prior.shape}

    def prior(self, start: float) -> Array:
        return self.log_prior.copy()

    def warning(self, state: Array) -> str | None:
        return _few(state, self.least_ess)

    def at(self, t: Array) -> Array:
        """The paths at some times, a row for each time."""
        if self.nodes is None:
            return np.broadcast_to(self.values, (t.size, self.log_prior.size))
        cell = cell_index((self.nodes,), t)
        share = ((t - self.nodes[cell]) / np.diff(self.nodes)[cell]).clip(0, 1)[:, None]
        return (1 - share) * self.values[cell] + share * self.values[cell + 1]

    @cached_property
    def _mass(self) -> Array:
        assert self.nodes is not None
        return cumulative_trapezoid(self.values, self.nodes, axis=0, initial=0)

    def integrals(self, starts: Array, ends: Array) -> Array:
        if self.nodes is None:
            return (ends - starts)[:, None] * self.values
        t = np.concatenate([starts, ends])
        cell = cell_index((self.nodes,), t)
        inside = (t - self.nodes[cell])[:, None] * (self.values[cell] + self.at(t)) / 2
        low, high = np.split(self._mass[cell] + inside, 2)
        return (high - low).clip(min=0)

    def _gains(self, record: Record, index: Array) -> Array:
        """The log likelihood of the steps before each of some edges."""
        widths = np.diff(record.edges)
        if self.nodes is None:
            counts, exposure = (
                np.append(0, x.cumsum())[index, None]
                for x in (record.counts, record.level * widths)
            )
            return xlogy(counts, self.values) - exposure * self.values
        found, total = np.zeros((index.size, self.log_prior.size)), np.zeros(self.log_prior.size)
        size = max(1, BATCH_VALUES // 8 // total.size)
        for first in range(0, index.max(), size):
            part = slice(first, first + size)
            ends = record.edges[1:][part]
            mass = self.integrals(record.edges[:-1][part], ends)
            there = mass / widths[part, None] if record.binned else self.at(ends)
            gains = xlogy(record.counts[part, None], there) - record.level[part, None] * mass
            sums, inside = total + gains.cumsum(axis=0), (index > first) & (index <= first + size)
            found[inside], total = sums[index[inside] - first - 1], sums[-1]
        return found

    def filtered(self, state: Array, record: Record, points: Array) -> Array:
        index, _, level = record.known(points)
        since = level[:, None] * self.integrals(record.edges[index], points)
        return _possible(state + self._gains(record, index) - since)

    def mean(self, states: Array, points: Array) -> Array:
        return (softmax(states, axis=1) * self.at(points)).sum(axis=1)

    def quantiles(self, states: Array, points: Array, probs: Sequence[float]) -> Array:
        return weighted_quantiles(self.at(points), softmax(states, axis=1), probs)

    def sample(self, states: Array, points: Array, n: int, rng: np.random.Generator) -> Array:
        pairs = zip(self.at(points), softmax(states, axis=1), strict=True)
        return np.column_stack([rng.choice(values, n, p=weights) for values, weights in pairs])

    def paths(
        self, state: Array, now: float, points: Array, n: int, rng: np.random.Generator
    ) -> Array:
        chosen = rng.choice(state.size, n, p=softmax(state))
        drawn = ListedRate(self.log_prior[chosen], self.values[:, chosen], self.nodes)
        return drawn.at(points).T.copy()

    def count_law(self, state: Array, now: float, horizon: float) -> CountLaw:
        (means,) = self.integrals(np.array([now]), np.array([now + horizon]))
        return MixedPoisson(means, softmax(state))
