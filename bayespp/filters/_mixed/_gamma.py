"""The mixed Poisson process with a gamma level, and its extension to a level that drifts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from bayespp._checks import check_positive, check_size
from bayespp._numerics._compiled import kernel
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.data._space._points import Points
from bayespp.filters._core._count_laws import CountLaw, with_moments
from bayespp.filters._core._curves import Settled, StateCurve, Tracked
from bayespp.filters._core._filter import Filter, require_time
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import Record, Steps
from bayespp.filters._mixed._space import GammaLevel
from bayespp.result import Fit, parameter_table
from bayespp.result._curve import tails
from bayespp.simulate._dynamics import check_duration, drift_gamma

_MAX_KNOTS = 2**21
_SHOWN_CELLS = 4096  # on which a constant over a region is reported, to show its outline


@dataclass(frozen=True, repr=False)
class GammaPoisson(Filter, tag="filters.GammaPoisson"):
    """An unknown constant rate with a gamma prior, solved exactly; with forgetting, it may drift.

    After n events in an exposure T the rate is Gamma(shape + n, rate + T): Krickeberg's (3.7).
    A fit's ``details`` hold the ``shape``, ``rate``, ``mean`` and ``median`` at the window's end.
    For `Points` the exposure is the window's area.

    Parameters
    ----------
    shape, rate : float
        The prior, worth `shape` events in a time `rate`.
    half_life : float or duration, optional
        Events and exposure lose half their weight in this time, while the prior keeps its own.

    See Also
    --------
    Importance, BestLinear, bayespp.models.GammaMixed

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 3.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
    >>> float(bp.fit(events, bp.filters.GammaPoisson(2, 1)).rate(2))
    1.0
    """

    shape: float
    rate: float
    _: KW_ONLY
    half_life: Any = None

    def __post_init__(self) -> None:
        check_positive("shape", self.shape)
        check_positive("rate", self.rate)
        if self.half_life is not None:
            check_duration("half_life", self.half_life)

    def posterior(self, data: Any) -> Any:
        """The law of the rate at the window's end, as a frozen SciPy gamma distribution.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
        >>> round(float(bp.filters.GammaPoisson(2, 1).posterior(events).median()), 3)
        0.934
        """
        from scipy.stats import gamma

        shape, rate = self._final(data)
        return gamma(shape, scale=1 / rate)

    def predictive(self, data: Any, horizon: Any) -> Any:
        """The count in a time after the window, as a frozen SciPy negative binomial distribution.

        With forgetting, its mean and variance are right and its form is an approximation. For
        `Points`, `horizon` is the area of a further region.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
        >>> float(bp.filters.GammaPoisson(2, 1).predictive(events, 5).var())
        10.0
        """
        if isinstance(data, Points):
            (shape, rate), area = self._final(data), check_positive("horizon", horizon)
            return with_moments(area * shape / rate, shape * (area / rate) ** 2)
        model = self._on(require_time(self, data).clock)
        length = data.clock.duration(horizon, "horizon")
        return model.count_law(model.final(Record.of(data)), data.span[1], length)

    def _final(self, data: Any) -> Array:
        """The posterior's shape and rate."""
        if not isinstance(data, Points):
            return self._on(require_time(self, data).clock).final(Record.of(data))
        if self.half_life is not None:
            raise ValueError("Forgetting is for time alone. For Points, leave `half_life` out.")
        return np.array([self.shape + len(data), self.rate + data.total_exposure])

    def _fit_points(self, data: Points, rng: np.random.Generator) -> Fit:
        curve = GammaLevel(data.grid(_SHOWN_CELLS), *self._final(data).tolist())
        return self._describe(Fit(data, curve, method=self))

    def _on(self, clock: Clock) -> "GammaRate":
        half_life = (
            np.inf if self.half_life is None else clock.duration(self.half_life, "half_life")
        )
        return GammaRate(float(self.shape), float(self.rate), float(np.log(2) / half_life))

    def _model(self, clock: Clock, start: float, data: Any, rng: Any) -> HiddenRate:
        return self._on(clock)

    @staticmethod
    def curve_of(model: Any, data: TimeData, causal: bool) -> StateCurve:
        look_back = Settled if model.is_constant else GammaSmoothed
        return (Tracked if causal else look_back)(model, data)

    def _describe(self, fit: Fit) -> Fit:
        shape, rate = self._final(fit.data)
        median, lower, upper = gammaincinv(shape, [0.5, *tails(0.95)]) / rate
        name = "level" if self.half_life is None else "last level"
        return fit._replace(
            parameters=parameter_table({name: (shape / rate, shape**0.5 / rate, lower, upper)}),
            details=xr.Dataset(
                {"shape": shape, "rate": rate, "mean": shape / rate, "median": median}
            ),
        )


@dataclass(frozen=True, eq=False)
class GammaRate(HiddenRate, tag="filters.GammaRate"):
    """The state is a gamma law's shape and rate, which return to the prior's at `decay`."""

    shape: float
    rate: float
    decay: float

    @property
    def is_constant(self) -> bool:
        return self.decay == 0

    @property
    def layout(self) -> dict[str, tuple[int, ...]]:
        return {"shape": (), "rate": ()}

    def prior(self, start: float) -> Array:
        return np.array([self.shape, self.rate])

    def _fade(self, waits: Array) -> tuple[Array, Array]:
        """The weight left after each wait, and the exposure that is left of the wait itself."""
        watched = -np.expm1(-self.decay * waits) / self.decay if self.decay else waits
        return np.exp(-self.decay * waits), watched

    def at_knots(self, state: Array, steps: Steps) -> Array:
        prior = self.prior(0)
        kept, watched = self._fade(steps.waits)
        gains = steps.counts, steps.level * watched + steps.lump
        sums = [_recur(x, kept, gain) for x, gain in zip(state - prior, gains, strict=True)]
        return prior + np.column_stack(sums)

    def filtered(self, state: Array, record: Record, points: Array) -> Array:
        index, wait, level = record.known_steps(points)
        (kept, watched), prior = self._fade(wait), self.prior(0)
        states = prior + (self.at_knots(state, record.steps)[index] - prior) * kept[:, None]
        states[:, 1] += level * watched
        return states

    def mean(self, states: Array, points: Array) -> Array:
        return states[:, 0] / states[:, 1]

    def quantiles(self, states: Array, points: Array, probs: Sequence[float]) -> Array:
        return gammaincinv(states[:, 0], np.array(probs)[:, None]) / states[:, 1]

    def sample(self, states: Array, points: Array, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(states[:, 0], 1 / states[:, 1], (n, points.size))

    def paths(
        self, state: Array, now: float, points: Array, n: int, rng: np.random.Generator
    ) -> Array:
        level = rng.gamma(state[0], 1 / state[1], n)
        return self.continued(level, state, np.diff(points, prepend=now), rng)

    def continued(
        self, level: Array, state: Array, waits: Array, rng: np.random.Generator
    ) -> Array:
        """Paths that go on, unwatched, from given levels."""
        paths, law = np.empty((level.size, waits.size)), (state[0], state[1])
        for i, kept in enumerate(self._fade(waits)[0]):
            level, law = drift_gamma(level, law, (self.shape, self.rate), kept, rng)
            paths[:, i] = level
        return paths

    def count_law(self, state: Array, now: float, horizon: float) -> CountLaw:
        # Cells widen with time, as the law changes fastest at first.
        edges = horizon * np.linspace(0, 1, 513) ** 2
        kept, prior = self._fade(midpoints(edges))[0], self.prior(0)
        shape, rate = (prior + (state - prior) * kept[:, None]).T
        # For s < t the covariance is shape(s) exp(-decay (t - s)) / (rate(s) rate(t)).
        weights = np.diff(edges) / rate
        between = self._fade(np.diff(midpoints(edges)))[0]
        earlier = _recur(0.0, between, between * (weights * shape)[:-1])
        u = np.maximum(self.decay * np.diff(edges), 1e-300)
        within = np.where(u < 1e-4, 1 - u / 3, 2 * (1 + np.expm1(-u) / u) / u)
        return with_moments(weights @ shape, weights @ (2 * earlier + within * weights * shape))


@dataclass(frozen=True, eq=False)
class GammaSmoothed(StateCurve, tag="filters.GammaSmoothed"):
    """The look back under forgetting, at knots. Bands are gamma with the right two moments.

    Given the next knot's level, a level is a beta share of it plus a fresh gamma variable.
    """

    model: GammaRate

    @cached_property
    def _backward(self) -> tuple[Array, Array]:
        """Knots, and rows of the beta's two shapes, its factor, and the gamma's shape and scale."""
        model, record, prior = self.model, self.record, self.model.prior(0)
        if record.binned:
            in_gaps = self.grid[0][record.level[cell_index((record.edges,), self.grid[0])] == 0]
            extra = np.setdiff1d(in_gaps, record.knots)
            knots = np.union1d(record.knots, extra)
            states = model.at_knots(prior, record.stopping_at(extra)[0])
        else:
            memories = model.decay * np.ptp(self.data.span)
            check_size(8 * memories, "steps", "Use bp.track, or a longer half_life.", _MAX_KNOTS)
            n = int(np.clip(64 * memories, 1024, _MAX_KNOTS))
            knots = np.linspace(*self.data.span, n + 1)
            states = model.filtered(prior, record, knots)
        (shape, rate), fading = states[:-1].T, model.decay * np.diff(knots)
        kept, lost = np.exp(-fading).clip(min=1e-200), -np.expm1(-fading)
        factor = kept + lost * model.rate / rate
        return knots, np.array([kept * shape, lost * model.shape, factor, lost * shape, 1 / rate])

    @cached_property
    def _knot_states(self) -> Array:
        old, new, factor, shape, scale = self._backward[1][:, ::-1]
        share = old / (old + new)
        spread = share * (1 - share) / (old + new + 1)
        last = self.final[0] / self.final[1]
        mean = _recur(last, factor * share, shape * scale)
        added = factor**2 * spread * mean[:-1] ** 2 + shape * scale**2
        variance = _recur(last / self.final[1], factor**2 * (share**2 + spread), added)
        return np.column_stack([mean**2 / variance, mean / variance])[::-1]

    def _nearest(self, points: Array) -> Array:
        knots = self._backward[0]
        return cell_index((np.concatenate([knots[:1], midpoints(knots), knots[-1:]]),), points)

    def states(self, points: Array) -> Array:
        prior = self.model.prior(0)
        kept = np.exp(-self.model.decay * (points - self.data.span[1]).clip(min=0))
        return prior + (self._knot_states[self._nearest(points)] - prior) * kept[:, None]

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        end = self.data.span[1]
        wanted, place = np.unique(self._nearest(points[points <= end]), return_inverse=True)
        last = rng.gamma(self.final[0], 1 / self.final[1], n)
        past = _draw_backward(last, self._backward[1], wanted, rng)[:, place]
        waits = np.diff(points[points > end], prepend=end)
        return np.hstack([past, self.model.continued(last, self.final, waits, rng)])


@kernel
def _recur(first: float, factor: Array, added: Array) -> Array:
    """x[0] = first and x[i + 1] = factor[i] x[i] + added[i]."""
    x = np.empty(factor.size + 1)
    x[0] = first
    for i in range(factor.size):
        x[i + 1] = factor[i] * x[i] + added[i]
    return x


@kernel
def _draw_backward(last: Array, law: Array, wanted: Array, rng: np.random.Generator) -> Array:
    draws = np.empty((last.size, wanted.size))
    for row in range(last.size):
        level, k = last[row], law.shape[1]
        for column in range(wanted.size - 1, -1, -1):
            while k > wanted[column]:
                k -= 1
                level *= law[2, k] * rng.beta(law[0, k], law[1, k])
                level += rng.gamma(law[3, k], law[4, k])
            draws[row, column] = level
    return draws
