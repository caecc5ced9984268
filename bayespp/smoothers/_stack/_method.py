"""The default: a mixture of methods, weighed by how well they predict held-out data."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_choice, check_integer
from bayespp._types import Array
from bayespp.data import Cells, Counts, Observations, TimeData
from bayespp.holdout import choose_scheme, make_folds, measure_dispersion, scoring_grid
from bayespp.holdout._folds import SCHEMES
from bayespp.holdout._weights import PRIOR
from bayespp.result import BaseMethod, Fit, Method, parameter_table
from bayespp.result._method import check_method
from bayespp.smoothers._changes._method import ChangePoints
from bayespp.smoothers._core._base import Report, SeriesMethod, Smoother
from bayespp.smoothers._core._curves import CellCurve, Mixture
from bayespp.smoothers._core._discount import Repeats
from bayespp.smoothers._core._series import Series, discounted, merge
from bayespp.smoothers._seasonal._method import Seasonal
from bayespp.smoothers._stack._blend import blend, on_cells
from bayespp.smoothers._stack._weighing import HeldOut, outclassed, weigh
from bayespp.smoothers._structural._continued import Continued
from bayespp.smoothers._temporal._polynomial import Polynomial
from bayespp.smoothers._temporal._tree import HaarTree
from bayespp.smoothers._temporal._walk import RandomWalk
from bayespp.smoothers._temporal._wiener import WaveletWiener

_CHANGES = ChangePoints(candidates=24)
_MEMBERS: dict[str, Method] = {
    "polynomial": Polynomial(),
    "walk 3": RandomWalk(3),
    "walk 2": RandomWalk(2),
    "walk 1": RandomWalk(1),
    "adaptive walk": RandomWalk(adaptive=True),
    "change points": _CHANGES,
    "Haar tree": HaarTree(),
    "wavelet": WaveletWiener(),
    "Haar wavelet": WaveletWiener("haar", pilots=(HaarTree(), _CHANGES)),
    "seasonal": Seasonal(),
    "seasonal tree": Seasonal(trend=HaarTree()),
}
_FOLD_CELLS = 2**15  # the cells that are refitted in all, past which fewer folds are scored
_REPORTED_WEIGHT = 0.1  # a member with less has too little say for its findings to be noted


@dataclass(frozen=True, repr=False)
class Stack(SeriesMethod, tag="smoothers.Stack"):
    """A mixture of methods, weighed by held-out likelihood. This is the default of `bayespp.fit`.

    ``fit.summary()`` and ``fit.details["weight"]`` give each member's weight.

    Parameters
    ----------
    methods : sequence or mapping of methods, optional
        Any objects with ``fit(data, rng)``; a mapping names them. By default, smoothers that
        between them suit flat, smooth, spiky, stepped and cyclic rates, or for `Points` surfaces.
    folds : int
        Into how many parts the data is split.
    holdout : {"events", "bins", "trials"}, optional
        What is held out. By default events, unless the counts are overdispersed or the trials
        differ.

    See Also
    --------
    bayespp.compare : Scores methods on held-out data, without mixing them.

    References
    ----------
    Yao, Vehtari, Simpson and Gelman (2018), Using stacking to average Bayesian predictive
    distributions.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 100 + 400 * (t > 0.5), seed=0)
    >>> stack = bp.smoothers.Stack([bp.smoothers.Polynomial(), bp.smoothers.ChangePoints()])
    >>> bp.fit(events, stack, seed=0).summary()["estimate"].idxmax()
    'weight[ChangePoints]'
    """

    methods: Any = None
    _: KW_ONLY
    folds: int = 5
    holdout: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "folds", check_integer("folds", self.folds, 2, 100))
        if self.holdout is not None:
            check_choice("holdout", self.holdout, SCHEMES)
        if self.methods is None:
            return
        if not isinstance(self.methods, Mapping | list | tuple) or not self.methods:
            raise ValueError(
                f"methods={self.methods!r} must be a list or dict of at least one method. Leave "
                "it out for the default."
            )
        given = self.methods
        object.__setattr__(
            self, "methods", dict(given) if isinstance(given, Mapping) else tuple(given)
        )
        for method in given.values() if isinstance(given, Mapping) else given:
            check_method(method)

    @property
    def continues(self) -> bool:
        """Whether `Structural` gives this stack's forecasts and terms, as it does the default's."""
        return self.methods is None

    def continued(self, fit: Fit) -> Continued:
        return Continued(fit.data, fit.curve)

    def __hash__(self) -> int:
        return hash((self.folds, self.holdout, len(self.methods or ())))

    def _in_print(self, table: Any, data: Any) -> Any:
        """The default's weights say little to a user, and its notes give the other bare values."""
        return table if self.methods is not None else table.dropna(subset="sd")

    def _members(self, data: Observations) -> dict[str, Any]:
        if isinstance(self.methods, Mapping):
            return {str(name): method for name, method in self.methods.items()}
        if self.methods is not None:
            names = [type(method).__name__ for method in self.methods]
            shared, counted = Counter(names), Counter[str]()
            for i, name in enumerate(names):
                counted[name] += 1
                names[i] = f"{name} {counted[name]}" if shared[name] > 1 else name
            return dict(zip(names, self.methods, strict=True))
        if isinstance(data, TimeData):
            return _MEMBERS
        from bayespp.smoothers._spatial._members import spatial_members

        return spatial_members(data)  # type: ignore[arg-type]

    def _shares_cells(self, data: Any) -> bool:
        """Whether all members are smoothers, which can share their cells and their work."""
        members = self._members(data).values() if isinstance(data, TimeData) else [None]
        return all(isinstance(member, Smoother) for member in members)

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        if self._shares_cells(data):
            return super().fit(data, rng)
        return self._fit_any(self.require(data, Observations), rng)  # type: ignore[type-abstract]

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        base = SeriesMethod if self._shares_cells(whole) else BaseMethod
        return base.fit_folds(self, whole, folds, rngs)

    def repeating(self, series: Series) -> Repeats | None:
        factors = (member.repeating(series) for member in self._members(series.source).values())
        return next((factor for factor in factors if factor is not None), None)

    def fit_series(self, series: Series, rng: np.random.Generator) -> tuple[CellCurve, Report]:
        members = self._members(series.source)
        members = {name: m for name, m in members.items() if m.applies(series)} or members
        curves = tuple(member.posterior(series) for member in members.values())
        edges = max((curve.edges for curve in curves), key=len)
        if any(curve.edges.size not in (edges.size, series.edges.size) for curve in curves):
            edges = np.unique(np.concatenate([curve.edges for curve in curves]))
        scheme = self.holdout or series.scheme
        held_out = []
        for train, test in self._series_folds(series, edges, scheme, rng) if curves[1:] else ():
            held_out.append(HeldOut.of(test, _predictions(members, series, train, edges)))
        curve, weights = blend(series, curves, edges, held_out)
        report = _report(list(members), weights, scheme)
        cyclic = [k for k, member in enumerate(members.values()) if isinstance(member, Seasonal)]
        if weights[cyclic].sum() >= _REPORTED_WEIGHT:
            k = cyclic[int(weights[cyclic].argmax())]
            own = list(members.values())[k].report(series, curves[k])
            parts = [part.details or xr.Dataset() for part in (report, own)]
            details = xr.merge(parts, combine_attrs="override")
            report = Report(report.parameters | own.parameters, details, own.notes)
        return curve, report

    def _series_folds(
        self, series: Series, edges: Array, scheme: str, rng: np.random.Generator
    ) -> list[tuple[Cells, Cells]]:
        """Training and held-out cells, discounted as the series is."""
        scored = min(max(_FOLD_CELLS // (edges.size - 1), 1), self.folds)
        dispersion = series.dispersion_on(edges)
        if scheme == "trials":
            pairs = self._split(series.source, scheme, rng)[:scored]
            parts = [[data.cells(edges) for data in pair] for pair in pairs]
        else:  # dealing the cells' counts is as good as dealing the events
            cells = merge(series.fine, edges)
            counts = cells.counts * dispersion
            counts = np.rint(counts).astype(np.int64) if scheme == "events" else counts
            pooled = Cells(cells.axes, counts[None], (cells.exposure * dispersion)[None])
            pairs = self._split(Counts.from_cells(pooled, series.source.clock, (0,)), scheme, rng)
            parts = [
                [Cells(cells.axes, data.native.counts[0], data.native.exposure[0]) for data in pair]
                for pair in pairs[:scored]
            ]
        return [(discounted(a, dispersion), discounted(b, dispersion)) for a, b in parts]

    def _split(
        self, data: Observations, scheme: str, rng: np.random.Generator
    ) -> list[tuple[Any, Any]]:
        pairs = make_folds(data, self.folds, scheme, rng)
        return [(train, test) for train, test in pairs if train.total_exposure > 0]

    def _fit_any(self, data: Observations, rng: np.random.Generator) -> Fit:
        """Stack any methods, in any dimension, through their fits alone."""
        members = self._members(data)
        noise = measure_dispersion(data)
        scheme = self.holdout or choose_scheme(noise)
        pairs = self._split(data, scheme, rng) if len(members) > 1 else []
        axes = scoring_grid(data)
        trains = [train for train, _ in pairs]
        rngs = {name: rng.spawn(len(pairs) + 1) for name in members}
        parts = {name: _fit_folds(m, data, trains, rngs[name][1:]) for name, m in members.items()}
        prior = np.array([getattr(m, "stacking_prior", PRIOR) for m in members.values()])
        # A method of the user's meets the whole data first, so that its complaints are of that.
        fits = {
            name: _checked(member.fit(data, rngs[name][0]), name)
            for name, member in (members.items() if self.methods else ())
        }
        names, held_out = list(members), list[HeldOut]()
        for _, test in pairs:
            curves = (_checked(next(parts[name]), name).curve for name in names)
            rates = np.array([curve.cell_means(axes).ravel() for curve in curves])
            held_out.append(HeldOut.of(test.cells(axes), rates, noise.cells))
            if self.methods is None and len(held_out) < len(pairs):
                kept = ~outclassed(held_out, prior)
                names, prior = list(compress(names, kept)), prior[kept]
                held_out = [fold._replace(rates=fold.rates[kept]) for fold in held_out]
        fits = fits or {name: members[name].fit(data, rngs[name][0]) for name in names}
        weights = weigh(held_out, len(names), prior=prior)
        weight = dict.fromkeys(members, 0.0) | dict(zip(names, weights, strict=True))
        report = _report(list(members), np.array(list(weight.values())), scheme)
        notes = (n for name in names if weight[name] >= _REPORTED_WEIGHT for n in fits[name].notes)
        return Fit(
            data,
            Mixture(tuple(fit.curve for fit in fits.values()), weights),
            method=self,
            parameters=parameter_table(report.parameters),
            details=report.details,  # type: ignore[arg-type]
            notes=tuple(dict.fromkeys(notes)),
        )


def _predictions(members: dict[str, Any], series: Series, train: Cells, edges: Array) -> Array:
    """Each member's rate on `edges`, fitted to a part of the series."""
    fold = series.with_cells(train, series)
    curves = [member.posterior(fold) for member in members.values()]
    rates = [on_cells(curve, curve.level, edges) for curve in curves]
    del fold, curves  # on a long series they are hundreds of megabytes
    return np.array(rates)


def _fit_folds(
    member: Any, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
) -> Iterator[Any]:
    if isinstance(member, BaseMethod):
        yield from member.fit_folds(whole, folds, rngs)
    else:
        yield from map(member.fit, folds, rngs)


def _checked(fit: Any, name: str) -> Fit:
    if not isinstance(fit, Fit):
        raise ValueError(
            f"The member {name} returned {type(fit).__name__}, not a Fit. Make one with "
            "Fit.from_draws."
        )
    return fit


def _report(names: list[str], weights: Array, scheme: str) -> Report:
    rows = {f"weight[{name}]": weight for name, weight in zip(names, weights, strict=True)}
    details = xr.Dataset({"weight": ("member", weights)}, {"member": names}, {"holdout": scheme})
    return Report(rows, details)
