"""The wavelet estimator."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayespp._checks import check_choice, check_integer, check_positive, check_probability
from bayespp._types import Array
from bayespp.basis._wavelet import support_length, wavelet_name
from bayespp.basis._wavelet_pyramid import Pyramid
from bayespp.data._base import Observations, TimeData
from bayespp.data._time._events import Events
from bayespp.estimators._wavelet._background import fit_background, noise_error, noise_on
from bayespp.estimators._wavelet._clusters import Spectrum, cluster_pairs
from bayespp.estimators._wavelet._covariance import PairCovariance, given_pairs
from bayespp.estimators._wavelet._curve import WaveletCurve, pyramids
from bayespp.estimators._wavelet._fit import WaveletFit, describe
from bayespp.estimators._wavelet._rules import SHRINKERS, TESTS, Recipe
from bayespp.estimators._wavelet._search import (
    MAX_SHIFTS,
    finest_level,
    held_out_error,
    last_useful_level,
    rule_choices,
    search,
)
from bayespp.holdout import Dispersion, choose_scheme, make_folds, measure_dispersion
from bayespp.result import BaseMethod, Curve, Fit, parameter_table
from bayespp.stats._multiscale._lattice import DyadicGrid, aliasing, check_level, on_marks

_FOLDS = 10
_REPEATS = 4  # splits at the most; set for cost
_REPEAT_CELLS = 2**13  # in all the splits together
_PILOT_ABOVE = 2**10  # cells
_PILOT_MARGIN = 2  # levels
# The finer estimate, whose distance stands for the bias; set by simulation on the test shapes.
_FINER_LEVELS = 2
_FINER_DEVIATIONS = 2.0
_ALIASING = 0.05  # of a cell's variance
_NOISE_SUBCELLS = 8  # at which a noise rate that varies is read, along a finest cell


@dataclass(frozen=True, repr=False)
class Wavelet(BaseMethod, tag="estimators.Wavelet"):
    """A wavelet series whose coefficients are sums over the events, linear or thresholded.

    It takes `Events`, `Counts`, and `Points` by tensor products. Levels and threshold that are
    left out are chosen by cross-validation.

    Parameters
    ----------
    wavelet : str
        ``"haar"``, ``"D4"`` (PyWavelets' ``"db2"``), or another ``db``, ``sym`` or ``coif``. At
        level 0 its support spans the window.
    coarse, fine : int, optional
        The first and last detail levels. Haar's estimate has ``2 ** (fine + 1)`` steps, and
        thresholding leaves at least ``2 ** coarse``.
    threshold : optional
        None for the linear estimator; ``"hard"``, ``"soft"`` or ``"tukey"``; Taleb and Cohen's
        ``"lrt-local"``, ``"lrt-intermediate"`` or ``"lrt-global"``; or a function ``T(x, y)``
        that gives the weight of a coefficient x under a threshold y, and 1 where ``abs(x) >= y``.
    alpha : float
        The level of the ``"lrt"`` rules' tests.
    deviations : float, optional
        The threshold of the other rules, in standard deviations: 3, or 1 for ``"tukey"``.
    shifts : int
        Average the estimates of this many translated lattices, which smooths the steps.
    nonnegative : bool
        Cut the estimate off at zero.
    noise : float, callable, Events, Counts, Points or Fit, optional
        An independent process whose events are mixed in, and whose rate is subtracted: that rate,
        or a record of the noise alone, or a fit to one. An estimate's error enters the bands. A
        record that does not span the data's window gives a constant rate.
    pair_density : {"auto", "estimate", None} or callable
        For correlated events, the density ``q(u, v)`` of the covariance of the counts at two times:
        the density of pairs less the product of the rates. It enters the band and the variances.
        ``"estimate"`` fits that of clusters narrower than the estimate's steps, and None takes it
        as zero. ``"auto"`` fits it for the band alone, if `fine` is given and clusters are clear.

    See Also
    --------
    Projection, Kernel, bayespp.stats.multiscale_scan

    Notes
    -----
    ``fit.details`` holds the coefficients, their variances and which were kept. The fit also has
    ``covariance``, ``variance``, ``inferential_sequence`` and ``sure_coefficients``.

    With `fine` left out, the confidence band allows for bias and is for the rate itself.
    Otherwise it shows the estimate's noise alone.

    ``fit.band(kind="sure", order=1, bound=None)`` needs no law, only uncorrelated counts. It
    covers the mean of the linear estimator, not the rate. `order` is the number of variances in
    its inferential sequence, and `bound`, a known upper bound on the rate, can close that.

    References
    ----------
    de Miranda and Morettin, "On the estimation of the intensity of point processes via wavelets".

    Taleb and Cohen, "Multiresolution analysis of point processes and statistical thresholding for
    wavelet-based intensity estimation".

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 200 + 800 * (t > 0.25), seed=0)
    >>> fit = bp.fit(events, bp.estimators.Wavelet("haar", coarse=0, fine=5, threshold="lrt-local"))
    >>> int(fit.details["kept"].sum())
    3
    """

    wavelet: str = "haar"
    coarse: int | None = None
    fine: int | None = None
    threshold: Any = "auto"
    alpha: float = 0.05
    _: KW_ONLY
    deviations: float | None = None
    shifts: int = 1
    nonnegative: bool = False
    noise: Any = None
    pair_density: Any = "auto"

    def __post_init__(self) -> None:
        wavelet_name(self.wavelet)
        for name in ("coarse", "fine"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_level(name, getattr(self, name)))
        if self.coarse is not None and self.fine is not None and self.coarse > self.fine:
            raise ValueError(f"coarse={self.coarse} is above fine={self.fine}. Swap them.")
        if not callable(self.threshold):
            check_choice("threshold", self.threshold, ("auto", None, *SHRINKERS, *TESTS))
        check_probability("alpha", self.alpha)
        if self.deviations is not None:
            check_positive("deviations", self.deviations)
            if not (callable(self.threshold) or self.threshold in SHRINKERS):
                raise ValueError(
                    f"threshold={self.threshold!r} takes no `deviations`. Leave it out, or use "
                    "'hard', 'soft', 'tukey' or a function."
                )
        object.__setattr__(self, "shifts", check_integer("shifts", self.shifts, 1, 255))
        check_choice("nonnegative", self.nonnegative, (False, True))
        if not (self.noise is None or self._noise_varies or self.noise == 0):
            check_positive("noise", self.noise)
        if not callable(self.pair_density):
            check_choice("pair_density", self.pair_density, ("auto", "estimate", None))

    @property
    def _noise_varies(self) -> bool:
        noise = self.noise
        return isinstance(noise, Observations | Fit) or callable(noise) or bool(np.ndim(noise))

    def fit(self, data: Any, rng: np.random.Generator) -> WaveletFit:
        data = self.require(data, Observations)  # type: ignore[type-abstract]
        if isinstance(self.noise, Observations):
            background, note = fit_background(self.noise, data, rng)
            fit = replace(self, noise=background).fit(data, rng)
            return fit._replace(method=self, notes=(*fit.notes, note))  # type: ignore[no-any-return]
        return self._described(data, *self._curve(data, rng))

    def _curve(
        self, data: Observations, rng: np.random.Generator
    ) -> tuple[WaveletCurve, Pyramid, list[str]]:
        recipe, dispersion, notes = self._choose(data, rng)
        dyadic = self._dyadic(data, recipe.fine, self.shifts)
        # On one record of exact times, measuring it would cost more than the whole estimate.
        if dispersion is None and not (isinstance(dyadic.data, Events) and data.n_trials == 1):
            dispersion = measure_dispersion(data)
        noise = noise_on(self.noise, dyadic)
        fitted = pyramids(dyadic, dyadic.events, noise)
        weights = [recipe.weights(pyramid, dyadic, joint=True) for pyramid in fitted]
        linear = [pyramid.rates[-1] for pyramid in fitted]
        shrunk = (p.synthesise(recipe.coarse, w) for p, w in zip(fitted, weights, strict=True))
        own_rule = callable(recipe.threshold)
        curve = WaveletCurve(
            dyadic,
            replace(recipe, threshold="function") if own_rule else recipe,
            linear if recipe.threshold is None else list(shrunk),
            linear,
            weights,
            noise,
            self.nonnegative,
            None if dispersion is None else tuple(map(float, dispersion)),
            int(rng.integers(2**63)),
        )
        curve = self._with_pairs(curve, notes)
        if isinstance(self.noise, Fit) and noise is not None:
            curve = curve._replace(noise_error=noise_error(self.noise, noise, dyadic, rng))
        if own_rule:  # a saved fit holds no code, so it could not resample later
            curve = curve._replace(stored_replicates=curve.resample(recipe))
        if self.fine is None:
            curve = curve.allowing_for(self._finer(data, recipe, curve.count_dispersion, rng))
        return curve, fitted[0], notes

    def _with_pairs(self, curve: WaveletCurve, notes: list[str]) -> WaveletCurve:
        dyadic, asked = curve.dyadic, self.pair_density
        pairs: PairCovariance
        if callable(asked):
            pairs = given_pairs(asked, dyadic.data, dyadic.axes[0])
        elif asked is None or (asked == "auto" and self.fine is None):
            return curve  # a chosen level follows clusters, as detail of the rate
        else:
            spectrum = Spectrum.beyond(dyadic)
            if asked == "estimate" and spectrum is None:
                raise ValueError(
                    "A pair density is estimated from detail finer than the estimate's, and the "
                    "data shows too little. Give a lower `fine`, or the density as a function."
                )
            # The first verdict spares most records the cost of measuring their dispersion.
            if spectrum is None or (
                asked == "auto"
                and not (spectrum.is_clustered(1) and spectrum.is_clustered(curve.count_dispersion))
            ):
                return curve
            extra, width = spectrum.fitted(curve.count_dispersion, dyadic.ndim)
            pairs = cluster_pairs(dyadic, extra, width)
            notes.append(
                f"The band allows for clusters in which an event has about {extra:.2g} others. If "
                "they are detail of the rate, raise `fine` or give pair_density=None."
            )
        return curve._replace(pairs=pairs, pairs_stated=asked != "auto")  # type: ignore[no-any-return]

    def _described(
        self, data: Observations, curve: WaveletCurve, pyramid: Pyramid, notes: list[str]
    ) -> WaveletFit:
        details, recipe = describe(curve, pyramid), curve.recipe
        rows: dict[str, float] = {"coarse": recipe.coarse, "fine": recipe.fine}
        if callable(self.threshold) or recipe.threshold in SHRINKERS:
            rows["deviations"] = recipe.deviations
        rows["kept"] = int(details["kept"].sum())
        return WaveletFit(
            data,
            curve,
            method=self,
            parameters=parameter_table(rows),
            details=details,
            notes=(*notes, *_remarks(curve, data)),
        )

    def _finer(
        self, data: Observations, recipe: Recipe, dispersion: float, rng: np.random.Generator
    ) -> Curve:
        """An estimate with less bias than the recipe's: finer, and averaged over shifts."""
        ahead = int(np.log2(support_length(wavelet_name(self.wavelet))))  # of Haar's levels
        coarse = recipe.fine if recipe.threshold is None else min(recipe.coarse + 1, recipe.fine)
        fine = min(recipe.fine + ahead + _FINER_LEVELS, finest_level(data, "haar"))
        finer = replace(
            self,
            wavelet="haar",
            coarse=min(coarse + ahead, fine),
            fine=fine,
            threshold="tukey",
            deviations=_FINER_DEVIATIONS * float(np.sqrt(dispersion)),
            shifts=MAX_SHIFTS,
            pair_density=None,
        )
        return finer._curve(data, rng)[0]

    def _dyadic(self, data: Observations, fine: int, shifts: int) -> DyadicGrid:
        wavelet = wavelet_name(self.wavelet)
        side = support_length(wavelet) << (fine + 1)
        if isinstance(data, Events) and aliasing(data, side) > _ALIASING * side:
            data = on_marks(data)
        return DyadicGrid.over(
            data, wavelet, fine, shifts, _NOISE_SUBCELLS if self._noise_varies else 1
        )

    def _error(
        self, data: Observations, last: int, scheme: str, rng: np.random.Generator
    ) -> Callable[[Recipe], Array]:
        dyadic = self._dyadic(data, last, min(self.shifts, MAX_SHIFTS))
        # The luck of one split can pass noise for detail, so cheap ones are repeated.
        repeats = int(np.clip(_REPEAT_CELLS // (len(dyadic.centres) * dyadic.shifts), 1, _REPEATS))
        splits = [make_folds(dyadic.data, _FOLDS, scheme, rng) for _ in range(repeats)]
        return held_out_error(dyadic, splits, noise_on(self.noise, dyadic), self.nonnegative)

    def _choose(
        self, data: Observations, rng: np.random.Generator
    ) -> tuple[Recipe, Dispersion | None, list[str]]:
        """Settle what was left open, and say how."""
        automatic = isinstance(self.threshold, str) and self.threshold == "auto"
        deviations = self.deviations or (1.0 if self.threshold == "tukey" else 3.0)
        first = self.coarse or 0
        last = self.fine
        if last is None:
            last = max(first, finest_level(data, wavelet_name(self.wavelet)))
        recipe = Recipe(
            first, last, "hard" if automatic else self.threshold, deviations, self.alpha
        )
        open_coarse = self.coarse is None and self.threshold is not None
        if not (automatic or open_coarse or self.fine is None):
            return recipe, None, []
        dispersion = measure_dispersion(data)
        scheme, support = choose_scheme(dispersion), support_length(wavelet_name(self.wavelet))
        if self.fine is None and (support << last + 1) ** len(data.bounds) > _PILOT_ABOVE:
            # Every recipe tried costs as much as the finest, so a quick look rules levels out.
            finest, haar = finest_level(data, "haar"), replace(self, wavelet="haar", shifts=1)
            useful = last_useful_level(
                haar._error(data, finest, scheme, rng), finest, dispersion.cells
            )
            last = int(np.clip(useful + _PILOT_MARGIN - int(np.log2(support)), first, last))
        recipe = search(
            self._error(data, last, scheme, rng),
            recipe,
            rule_choices(dispersion.cells) if automatic else [{}],
            range(last + 1) if open_coarse else [first],
            range(first, last + 1) if self.fine is None else [last],
        )
        settings = f"coarse={recipe.coarse}, fine={recipe.fine}"
        if automatic:
            settings += f", threshold={recipe.threshold!r}"
            if recipe.threshold in SHRINKERS:
                settings += f", deviations={recipe.deviations:g}"
        return recipe, dispersion, [f"Cross-validation on held-out {scheme} chose {settings}."]


def _remarks(curve: WaveletCurve, data: Observations) -> list[str]:
    dyadic = curve.dyadic
    notes = []
    if curve.left_out is None:
        notes.append(
            "The band shows noise alone. Leave `fine` out for one that also allows for detail "
            "that the estimate misses."
        )
    if dyadic.data is not data:
        notes.append("The times are rounded, so cells were moved to hold whole marks.")
    if curve.measured_dispersion and max(curve.dispersion) > 1:
        notes.append(
            f"Counts vary {max(curve.dispersion):.3g} times as much as Poisson counts, so the "
            "confidence band was widened."
        )
    observed = dyadic.cells.exposure.ravel() > 0
    if isinstance(data, TimeData) and not observed.all():
        notes.append("In a gap, the estimate and its band are those of the stretch around it.")
    if (
        not curve.nonnegative
        and curve.on_grid[observed].min() < -1e-9 * np.abs(curve.on_grid).max()
    ):
        notes.append("The estimate is negative in places. nonnegative=True cuts it off at zero.")
    return notes
