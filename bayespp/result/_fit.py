"""The one result of every method."""

import os
import zlib
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._checks import check_integer, check_probability, check_size
from bayespp._io._netcdf import save
from bayespp._io._stored import Stored
from bayespp._types import Seed
from bayespp.data import Observations, TimeData
from bayespp.result._curve import BATCH_VALUES, Curve, SampledCurve
from bayespp.result._domains._base import INTERVAL, Domain
from bayespp.result._domains._time import TimeDomain
from bayespp.result._grouped import GroupedCurve
from bayespp.result._overview import Overview, seasons_in
from bayespp.result._steps import StepDraws
from bayespp.result._summary import at_probability, parameter_table

_DEFAULT_DRAWS = 1000
_PREVIEW_VALUES, _PREVIEW_TIMES = 2**13, 256  # 64 KB of a saved file


class _Terms:
    """A fit's own terms, or else those that its domain's curve works out when first asked."""

    def __get__(self, fit: "Fit | None", owner: type) -> dict[str, "Fit"]:
        if fit is None:
            return ()  # type: ignore[return-value]  # the field's default, which must be hashable
        own: dict[str, Fit] = vars(fit)["terms"]
        return own if own or not fit._is_continued else fit.domain.curve.terms  # type: ignore[attr-defined]

    def __set__(self, fit: "Fit", terms: Mapping[str, "Fit"]) -> None:
        vars(fit)["terms"] = dict(terms)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored, tag="result.Fit"):
    """An estimated rate with its uncertainty, as `bayespp.fit` returns it.

    Attributes
    ----------
    data : Events, Counts, Points or pandas.DataFrame
        What was fitted.
    method, seed
        How it was fitted.
    details : xarray.Dataset
        What else the method found: coefficients, change points, state probabilities.
    terms : dict of Fit
        The parts of a fit that has parts, each with its own curve and band.
    notes : tuple of str
        What the method decided or noticed, in words.

    Examples
    --------
    >>> import bayespp as bp
    >>> fit = bp.fit(bp.simulate.poisson(50.0, (0, 10), seed=1), seed=1)
    >>> 40 < float(fit.rate(5.0)) < 60
    True
    """

    data: Any
    curve: Curve
    _: KW_ONLY
    method: Any = None
    seed: int | None = None
    parameters: pd.DataFrame | None = None
    details: xr.Dataset = field(default_factory=xr.Dataset)
    terms: _Terms = _Terms()
    notes: tuple[str, ...] = ()
    groups: dict[str, xr.Dataset] = field(default_factory=dict)  # ArviZ's, from a sampler
    diagnostics: dict[str, float] = field(default_factory=dict)  # ess, r_hat and divergences
    units: str | None = None  # of a curve that is not the data's rate: a factor, a derivative
    _own_times: bool = False  # by default give the curve's cells, as the first release did

    @classmethod
    def from_draws(
        cls, data: Observations, draws: Any, *, edges: Any = None, estimate: Any = None
    ) -> "Fit":
        """Make the result of your own method from draws of the rate on cells.

        Parameters
        ----------
        data : Events, Counts or Points
        draws : array_like
            A row for each draw, holding the rate in each cell. A sampler's draws may lead with
            two axes, chain and draw, as ``idata.posterior["rate"]`` does.
        edges : array_like or tuple of array_like, optional
            The cells' edges as floats, such as ``data.cells(100).axes``. By default equal cells
            span the window.
        estimate : array_like, optional
            A frequentist estimate in each cell. The draws are then its bootstrap replicates and
            give a confidence band; otherwise they are a posterior.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.Fit.from_draws(bp.Events([1], window=(0, 4)), [[1, 3], [2, 5]])
        >>> fit.rate().values
        array([1.5, 4. ])
        """
        if {"chain", "draw"} <= set(getattr(draws, "dims", ())):
            draws = draws.transpose("chain", "draw", ...)
        values = np.array(draws, dtype=float)
        leading = values.ndim - len(data.bounds)
        if leading not in (1, 2) or not values.size or not np.isfinite(values).all():
            raise ValueError(
                "`draws` must be finite, with an axis of draws, or axes of chains and of draws, "
                "and then the cells."
            )
        values = values[None] if leading == 1 else values
        if edges is None:
            sides = zip(data.bounds, values.shape[2:], strict=True)
            edges = tuple(np.linspace(*ends, n + 1) for ends, n in sides)
        axes = tuple(np.array(e, dtype=float) for e in (edges if np.ndim(edges[0]) else [edges]))
        shape = tuple(e.size - 1 for e in axes)
        if shape != values.shape[2:] or (estimate is not None and np.shape(estimate) != shape):
            raise ValueError(
                f"The edges make {shape} cells. Give each draw and the estimate as many."
            )
        values = values.reshape(*values.shape[:2], -1)
        if estimate is None:
            return cls(data, StepDraws(axes, values))
        return cls(data, StepDraws(axes, values, np.array(estimate, dtype=float), "confidence"))

    @cached_property
    def domain(self) -> Domain:
        if isinstance(self.data, TimeData):
            curve = self.method.continued(self) if self._is_continued else self.curve
            return TimeDomain(self.data, curve, self._own_times)
        if isinstance(self.data, Observations):
            from bayespp.result._domains._space import SpaceDomain

            return SpaceDomain(self.data, self.curve)
        from bayespp.result._domains._table import TableDomain

        return TableDomain(self.data, self.curve)

    @property
    def _is_continued(self) -> bool:
        """Whether the method has a second model, for times past the window and for terms."""
        offered = getattr(self.method, "continues", False)
        return offered and self.is_rate and isinstance(self.data, TimeData)

    @property
    def is_rate(self) -> bool:
        return self.units is None

    @property
    def _units(self) -> dict[str, str]:
        return {"units": self.units or self.domain.rate_unit}

    def rate(self, at: Any = None) -> xr.DataArray:
        """The posterior mean or the estimate of the rate, per trial.

        Parameters
        ----------
        at : optional
            Times, rows of coordinates or a table. By default the fit's grid or rows, or times
            that other fits on this window share, so that their rates can be subtracted.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).rate([0.5, 3.5]).dims
        ('time',)
        """
        points = self.domain.locate(at)
        rate = self.domain.label(self.domain.curve.mean(points), at, points)
        return rate.rename("rate").assign_attrs(self._units)

    def band(
        self,
        at: Any = None,
        prob: float = 0.95,
        *,
        simultaneous: bool = False,
        kind: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The ``lower`` and ``upper`` ends of an interval for the rate.

        Parameters
        ----------
        at : optional
            As for `rate`.
        prob : float
            The probability of the interval.
        simultaneous : bool
            Hold the whole curve with that probability, not each point by itself.
        kind : {"credible", "confidence", "sure"}, optional
            By default the method's own. The result's attrs name it.
        **options
            Settings of a sure band, which the method's documentation lists.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).band(prob=0.9).attrs["kind"]
        'credible'
        """
        prob = check_probability("prob", prob)
        points = self.domain.locate(at)
        kind = kind or self.curve.band_kind
        if kind != self.curve.band_kind:
            lower, upper, covers = self.curve.other_band(
                kind, points, prob, simultaneous, **options
            )
        elif options:
            raise ValueError(f"A {kind} band takes no {', '.join(options)}. Leave that out.")
        else:
            curve = self.domain.curve
            lower, upper = (curve.envelope if simultaneous else curve.interval)(points, prob)
            covers = "the whole curve" if simultaneous else "each point by itself"
        ends = {
            "lower": self.domain.label(lower, at, points),
            "upper": self.domain.label(upper, at, points),
        }
        return xr.Dataset(
            ends,
            attrs={"kind": kind, "prob": prob, "simultaneous": int(simultaneous), "covers": covers}
            | self._units
            | ends["lower"].attrs,
        )

    def expected_count(self, start: Any = None, end: Any = None, prob: float = 0.95) -> xr.Dataset:
        """The rate's integral for one trial, across any gap: ``estimate``, ``lower``, ``upper``.

        Parameters
        ----------
        start, end : optional
            Times, by default the window's ends. Arrays give a count for each ``period``. In
            space, one region replaces both.
        prob : float
            The probability of the interval.

        Examples
        --------
        >>> import bayespp as bp
        >>> count = bp.fit(bp.Counts([30, 40, 20, 50]), seed=0).expected_count(0, 4)
        >>> bool(count["lower"] < 140 < count["upper"])
        True
        """
        prob = check_probability("prob", prob)
        counts = self.domain.expected_count(start, end, prob)
        return counts.assign_attrs(kind=self.curve.band_kind, prob=prob)

    def to_frame(self, at: Any = None, prob: float = 0.95, *, per: Any = None) -> pd.DataFrame:
        """The rate and its band as a table, or the expected count in each period.

        Parameters
        ----------
        at : optional
            As for `rate`.
        prob : float
            The probability of the intervals.
        per : duration, optional
            Such as ``"month"``, ``"week"``, ``"6h"`` or a number. Periods follow the calendar,
            and the window may cut the first and the last short.

        Returns
        -------
        pandas.DataFrame
            ``time`` (or the place), ``rate``, ``lower`` and ``upper``. With `per`: ``start``,
            ``end``, ``estimate``, ``lower`` and ``upper``.

        See Also
        --------
        expected_count : Counts between any times.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.simulate.poisson(3.0, ("2024-01-01", "2024-04-01"), seed=0)
        >>> bp.fit(events, seed=0).to_frame(per="month").shape
        (3, 5)
        """
        if per is not None:
            if at is not None:
                raise ValueError("Give `at` for rates at times, or `per` for counts, not both.")
            counts = self._in_time("per=").counts_per(per, check_probability("prob", prob))
            # Older xarray's to_dataframe would lose the time zone.
            names = ("start", "end", *INTERVAL)
            return pd.DataFrame({name: counts[name].variable.to_index() for name in names})
        values = self.band(at, prob).assign(rate=self.rate(at))[["rate", "lower", "upper"]]
        if not values.dims:
            values = values.expand_dims("time" if isinstance(self.data, TimeData) else "point")
        if isinstance(self.data, pd.DataFrame):
            return values.to_dataframe()
        frame = values.to_dataframe().reset_index().dropna(subset="rate", ignore_index=True)
        places = [name for name in frame if name in values.coords]
        return frame[[*places, "rate", "lower", "upper"]]

    def forecast(
        self, horizon: Any, *, step: Any = None, prob: float = 0.95, exposure: Any = None
    ) -> xr.Dataset:
        """The counts to come after the window, by bin: ``estimate``, ``lower`` and ``upper``.

        The estimate is the mean, and the interval holds the count itself, noise included. Each
        bin is labelled by the ``time`` at which it opens, its ``end``, and the ``probability``
        that it has at least one event.

        Parameters
        ----------
        horizon : duration
            How far ahead, such as ``"28D"``, ``"6 months"`` or a number in the data's unit.
        step : duration, optional
            The bins' width. By default that of `Counts`, and for events the whole horizon.
        prob : float
            The probability of the intervals.
        exposure : float or array_like, optional
            What multiplies each bin's width, as in `Counts`.

        See Also
        --------
        predict : Joint draws of the counts, for a total or any other question.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([30, 34, 28, 31]), bp.filters.GammaPoisson(1, 0.01))
        >>> fit.forecast(2)["estimate"].round().values
        array([31., 31.])
        """
        prob = check_probability("prob", prob)
        domain = self._in_time("A forecast")
        counts = domain.forecast(horizon, step, exposure, prob, self._generator(0))
        return counts.assign_attrs(kind="predictive", prob=prob)

    def _in_time(self, what: str) -> TimeDomain:
        self._require_rate()
        if not isinstance(self.domain, TimeDomain):
            raise ValueError(f"{what} needs a fit of Events or Counts. Use `expected_count`.")
        return self.domain

    def draws(self, at: Any = None, *, n: int | None = None, seed: Seed = None) -> xr.DataArray:
        """Joint draws of the rate over ``chain`` and ``draw``.

        They come from the posterior, or for an estimator from its sampling distribution.

        Parameters
        ----------
        at : optional
            As for `rate`.
        n : int, optional
            How many. By default all that a sampler made, and otherwise 1,000.
        seed : int, optional
            The same seed gives one fit the same draws, and two fits independent ones.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).draws([0.5, 3.5], n=10, seed=0).shape
        (1, 10, 2)
        """
        curve, points = self.domain.curve, self.domain.locate(at)
        stored = n is None and isinstance(curve, SampledCurve)
        chains, each = (
            curve.sample_shape  # type: ignore[attr-defined]
            if stored
            else (1, check_integer("n", _DEFAULT_DRAWS if n is None else n))
        )
        check_size(chains * each * len(points), "values", "Ask for a smaller `n` or fewer points.")
        if stored:
            values = np.concatenate(list(curve.batches(points)))
        else:
            # A sampler's draws are independent already, and its terms must pick the same ones.
            sampled = isinstance(curve, SampledCurve) and curve.band_kind == "credible"
            rng = np.random.default_rng(seed) if sampled else self._generator(seed)
            values = curve.draws(points, each, rng)
        draws = self.domain.label(values.reshape(chains, each, -1), at, points, ("chain", "draw"))
        draws = draws.assign_coords(chain=np.arange(chains), draw=np.arange(each))
        return draws.rename("rate").assign_attrs(self._units, kind=curve.band_kind)

    def _generator(self, seed: Seed) -> np.random.Generator:
        """A stream for this fit alone, which shifting or rescaling time leaves as it is."""
        if seed is None or isinstance(seed, np.random.Generator):
            return np.random.default_rng(seed)
        counts = self.domain.observed()["counts"].values.astype(float)
        own = [zlib.crc32(counts.tobytes()), zlib.crc32(repr(self.method).encode())]
        return np.random.default_rng([*np.random.default_rng(seed).integers(2**32, size=4), *own])

    def predict(
        self, bins: Any = None, *, n: int = _DEFAULT_DRAWS, seed: Seed = None, exposure: Any = None
    ) -> xr.DataArray:
        """Predictive counts for a new trial, with the rate's uncertainty and the counts' noise.

        Parameters
        ----------
        bins : optional
            Edges in time, past the window too if the method forecasts, or the rows of a table.
            By default bins like the data's.
        n : int
            The number of draws.
        seed : int, optional
        exposure : float or array_like, optional
            In time, what multiplies each bin's width, as in `Counts`.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).predict([0, 2, 4], n=100, seed=0).shape
        (100, 2)
        """
        self._require_rate()
        n, rng = check_integer("n", n), self._generator(seed)
        if exposure is None:
            return self.domain.predict(bins, n, rng).rename("counts")
        return self._in_time("exposure=").predict(bins, n, rng, exposure).rename("counts")

    def _require_rate(self) -> None:
        if not self.is_rate:
            raise ValueError(
                f"This curve is in {self.units}, not a rate, so it gives no counts. Ask the whole "
                "fit."
            )

    def stream(self) -> Any:
        """Go on from the end of a Hawkes fit, following events live as a filter's stream does.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.simulate.hawkes(1.0, 0.5, 4.0, (0, 500), seed=0)
        >>> stream = bp.fit(events, bp.estimators.Hawkes(background="constant"), seed=0).stream()
        >>> stream.update([500.5, 500.6], until=501).n_events
        2
        """
        if not hasattr(self.method, "_stream"):
            raise ValueError(
                "Only a Hawkes fit can run live. For a Poisson rate, use a filter: "
                "bp.filters.LogGaussian().learn(data).stream(start)."
            )
        return self.method._stream(self)

    def derivative(self) -> "Fit":
        """The rate's derivative in time, as a fit of its own, for methods that offer it.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.simulate.poisson(lambda t: 2000 * t, (0, 1), seed=0)
        >>> bool(bp.fit(events, bp.estimators.Projection()).derivative().rate(0.5) > 0)
        True
        """
        curve = self.curve.derivative()
        units = f"change of rate per {self.data.unit or 'unit of time'}"
        return Fit(self.data, curve, method=self.method, seed=self.seed, units=units)

    def for_group(self, label: Any) -> "Fit":
        """The fit of one group of a model with `models.Grouped`, on that group's own trials.

        Parameters
        ----------
        label
            The group's label, or None for a new group, of which nothing was seen.

        Examples
        --------
        >>> import bayespp as bp
        >>> counts = bp.Counts([[3, 4, 2, 5], [30, 28, 35, 31], [9, 14, 11, 12]])
        >>> model = bp.models.Grouped(bp.models.Trend(), chains=2, progressbar=False)
        >>> fit = bp.fit(counts, model, seed=0)
        >>> bool(fit.for_group(0).rate(2.0) < 6 < 25 < fit.for_group(1).rate(2.0))
        True
        """
        if not isinstance(self.curve, GroupedCurve):
            raise ValueError("This fit has no groups. Fit a model with models.Grouped(term).")
        return self.curve.for_group(self, label)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each named parameter: ``estimate``, ``sd``, ``lower`` and ``upper``.

        A sampled fit also has ``ess`` and ``r_hat``.

        Parameters
        ----------
        prob : float
            The probability of the intervals. It is exact for a sampler's variables, and for
            normal, Student, log-normal, gamma and Poisson intervals. Any other, such as a
            profile likelihood's, is rescaled from its 95% interval with its skewness kept.

        Examples
        --------
        >>> import bayespp as bp
        >>> list(bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).summary().columns)
        ['estimate', 'sd', 'lower', 'upper']
        """
        table = parameter_table({}) if self.parameters is None else self.parameters
        return at_probability(table, check_probability("prob", prob), self.groups.get("posterior"))

    def arviz_groups(self, budget: int = BATCH_VALUES, at: Any = None) -> dict[str, xr.Dataset]:
        if self.groups:
            return self.groups
        n = int(np.clip(budget // len(self.domain.locate(at)), 10, _DEFAULT_DRAWS))
        few = isinstance(self.curve, SampledCurve) and self.curve.n_samples <= n
        draws = self.draws(at, n=None if few else n, seed=0)
        name = "posterior" if self.curve.band_kind == "credible" else "bootstrap"
        return {name: draws.to_dataset(), "observed_data": self.domain.observed()}

    def _preview(self) -> dict[str, xr.Dataset]:
        """A few draws that a file holds for other readers; a loaded fit makes its own."""
        at = None
        if isinstance(self.data, TimeData):
            t = self.domain.locate(None)
            at = self.data.clock.to_times(t[:: -(-t.size // _PREVIEW_TIMES)])
        return self.arviz_groups(_PREVIEW_VALUES, at)

    @cached_property
    def idata(self) -> Any:
        """The installed ArviZ's own container.

        An estimator's replicates are in the group ``bootstrap``, never in ``posterior``.
        """
        from bayespp._arviz import to_container

        return to_container(self.arviz_groups())

    def plot(self, ax: Any = None, *, prob: float = 0.95, **options: Any) -> Any:
        """Draw the rate, its band and the data, and return the Matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        prob : float
            The probability of the band.
        **options
            For time: ``since`` and ``until`` (which may be the end of a forecast), ``average``
            (a period to average over, or False), ``scale`` (``"linear"``, ``"sqrt"`` or
            ``"log"``), ``unit`` (what the rate is per), ``simultaneous``, ``label``, ``color``
            and ``show_data``. Left out, the averaging and the scale are chosen so that the curve
            can be read, and the plot says what was done. For space: ``at`` (where to cut a third
            axis), ``simultaneous``, ``cmap`` and ``show_data``. For a table: ``x`` (a column),
            ``simultaneous``, ``label``, ``color`` and ``show_data``. A fit with groups and no `ax`
            is drawn as small multiples, and gives an array of axes: ``groups`` lists the labels
            to draw, or is False for the mean curve alone.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.fit(bp.Counts([3, 4, 2, 5], unit="s"), seed=0).plot().get_ylabel()
        'events per s'
        """
        if isinstance(self.curve, GroupedCurve):
            groups = options.pop("groups", None)
            if ax is None and groups is not False:
                return self.curve.plot_groups(self, prob, groups, **options)
            if groups:
                raise ValueError("Groups need a figure of their own. Leave out `ax`.")
        return self.domain.plot(self, ax, prob, **options)

    def plot_terms(self, *, prob: float = 0.95, until: Any = None) -> Any:
        """Draw each of `terms` in a row of one figure, and return the array of Matplotlib axes.

        A season is drawn over its latest cycle, and holidays by name.

        Parameters
        ----------
        prob : float
            The probability of the bands.
        until : optional
            A time to which the trend is carried on.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([50, 52, 48, 51, 49, 20, 22] * 8), seed=0)
        >>> [ax.get_title("left") for ax in fit.plot_terms()]
        ['trend', 'period 7']
        """
        from bayespp.plots._terms import plot_parts

        if not self.terms:
            raise ValueError(
                "This fit has no terms. Use `plot`, or fit the default, smoothers.Structural or a "
                "sum of terms."
            )
        ahead = {} if until is None else {"trend": {"until": until}}
        prob = check_probability("prob", prob)
        return plot_parts(
            {k: partial(v.plot, prob=prob, **ahead.get(k, {})) for k, v in self.terms.items()}
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayespp.load`, ArviZ and xarray can open.

        A save that fails leaves any old file whole.

        Examples
        --------
        >>> import bayespp as bp, pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "fit.nc"
        >>> bp.fit(bp.Counts([3, 4, 2, 5]), seed=0).save(path)
        """
        estimate = self.band().assign(rate=self.rate())
        shown = (self.groups or self._preview()) | {"estimate": estimate}
        save(self, path, shown, method=repr(self.method), seed=str(self.seed))

    @cached_property
    def _overview(self) -> Overview:
        facts = [("data", self.domain.describe()), *self.domain.facts(self.units)]
        table = self.summary()
        if seasons := seasons_in(table, self.data):
            facts.append(("seasons", seasons))
        if self.diagnostics:
            figures = (f"{name} {value:.4g}" for name, value in self.diagnostics.items())
            facts.append(("sampler", ", ".join(figures)))
        if terms := vars(self)["terms"]:  # printing must not set off the default's second model
            facts.append(("terms", ", ".join(terms)))
        if hasattr(self.method, "_in_print"):
            table = self.method._in_print(table, self.data)
        title = "Fit" if self.method is None else f"Fit by {self.method!r}"
        return Overview(title, facts + [("note", note) for note in self.notes], table)

    def __repr__(self) -> str:
        return self._overview.text()

    def _repr_html_(self) -> str:
        return self._overview.html(self.domain.thumbnail(self.units))
