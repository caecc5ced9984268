"""The posterior of the rate behind noisy times."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayespp._checks import check_choice, check_integer, check_size, warn
from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data import Counts, TimeData
from bayespp.data._time._errors import Noise, NoiseEquality, check_noise, check_trials
from bayespp.holdout import measure_dispersion
from bayespp.models._additive._basis import Effect, last_needed
from bayespp.models._additive._curve import TermDraws
from bayespp.models._additive._likelihood import MOST_POINTWISE, trial_labels
from bayespp.models._additive._noise import GROWTH, usual_count
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._deconvolution._blur import Blur, HiddenDraws
from bayespp.models._deconvolution._counts import EventShifts, ShiftedCounts, TrialShifts
from bayespp.models._deconvolution._pilot import find_guide, slide_sd
from bayespp.models._reparam._pilot import Guide, usual_log_rate
from bayespp.models._terms._fourier import HarmonicBasis
from bayespp.result import Fit

if TYPE_CHECKING:
    import pymc as pm

_TERMS = (64, 128, 256)  # tried in turn, until the data show nothing in the upper half
_MOST_CELLS = 4096  # of the grid on which times are blurred; set for cost
_BASIS_TAIL = 0.01  # of the errors, on each side, come from where the cosines only mirror


@dataclass(frozen=True, eq=False)
class _Plan:
    data: TimeData
    counts: ShiftedCounts
    basis: HarmonicBasis
    guide: Guide
    overdispersed: bool

    @property
    def design(self) -> Array:
        return self.basis.functions.design(self.counts.blur.sources)


def _mean_rate(data: TimeData) -> float:
    return (data.n_events + 0.5) / data.total_exposure


@dataclass(frozen=True, repr=False, eq=False)
class Deconvolution(NoiseEquality, SampledMethod, tag="models.Deconvolution"):
    """The posterior rate of the true times, when each recorded time is the true one plus an error.

    The log rate is a Fourier series with the prior of `Fourier`. ``intercept`` is the log of the
    mean rate.

    Parameters
    ----------
    errors : frozen scipy.stats distribution or array_like
        The law of recorded less true time, in the data's unit, or a sample of it: numbers or
        durations. A sample's law is learned along with the rate.
    shift : {"event", "trial"}
        Whether each event has its own error, or all of a trial share one. That needs several
        trials, and puts each one's shift in ``fit.details``.
    boundary : {"open", "periodic"}
        Whether events cross the window's ends, or wrap round.
    harmonics : int, optional
        The highest harmonic. By default, at least twice the highest that shows in the data.
    priors : dict, optional
        Replaces ``"intercept"``, ``"scale"``, ``"decay"``, ``"overdispersion"`` or, for event
        shifts, ``"dispersion_growth"``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.Deconvolution : The minimax estimator, which needs no sampler.
    bayespp.simulate.noisy : Events with such errors.

    Examples
    --------
    >>> import bayespp as bp
    >>> from scipy import stats
    >>> errors = stats.norm(0, 0.05)
    >>> events = bp.simulate.noisy(lambda t: 500 * t**2, errors, seed=0)
    >>> bp.models.Deconvolution(errors).build(events).free_RVs
    [scale, decay, coefficient, intercept]
    """

    errors: Any
    shift: str = "event"
    boundary: str = "open"
    _: KW_ONLY
    harmonics: int | None = None
    overdispersion: bool | None = None
    bins: int | None = None

    usual_accept: ClassVar[float] = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_variables()
        vars(self)["errors"] = check_noise(self.errors, self.shift, self.boundary)
        growth = [GROWTH] * (self.shift == "event")  # with trial shifts the law is fixed
        self.check_priors(("intercept", "scale", "decay", "overdispersion", *growth))
        check_choice("overdispersion", self.overdispersion, (None, True, False))
        for name, most in (("harmonics", 512), ("bins", _MOST_CELLS)):
            if getattr(self, name) is not None:
                vars(self)[name] = check_integer(name, getattr(self, name), 1, most)

    @property
    def _periodic(self) -> bool:
        return self.boundary == "periodic"

    def _basis(self, data: TimeData, noise: Noise, terms: int) -> HarmonicBasis:
        low, high = data.span
        if not self._periodic:
            early, late = noise.reach(high - low, _BASIS_TAIL)
            low, high = low - max(late, 0), high - min(early, 0)
        functions = FourierBasis.on_box([(low, high)], self._periodic, terms + 1)
        return HarmonicBasis(functions.take(functions.level > 0))

    def _counts(self, data: TimeData, noise: Noise, terms: int, finest: float) -> ShiftedCounts:
        """The bins, on a grid that divides them and is no coarser than `finest`."""
        by_trial, length = self.shift == "trial", data.span[1] - data.span[0]
        (edges,) = data.grid(self.bins or max(128, terms * (2 if by_trial else 4)))
        if by_trial:
            remedy = "Use fewer `bins` or trials, or estimators.Deconvolution."
            check_size(data.n_trials * edges.size, "counts by trial", remedy, 2**20)
        cells = data.cells(edges, by_trial=by_trial)
        observed = np.atleast_2d(cells.exposure).any(axis=0)
        width = float(np.median(np.diff(edges)))
        parts = np.ceil(width / min(finest, length / max(128, 2 * terms)) - 0.01)
        step = width / np.clip(parts, 1, max(1, _MOST_CELLS * width // length))
        blur = Blur.of(noise, data.span, max(step, length / _MOST_CELLS), self._periodic)
        counts, exposure = (
            cells.counts[..., observed],
            cells.exposure[..., observed] * _mean_rate(data),
        )
        kind = TrialShifts if by_trial else EventShifts
        return kind(blur, edges[:-1][observed], edges[1:][observed], counts, exposure)

    def _plan(self, data: Any, like: _Plan | None = None) -> _Plan:
        data = self.require(data, TimeData)  # type: ignore[type-abstract]
        check_trials(self.shift, data.n_trials)
        noise, noisy = Noise.of(self.errors, data.clock), self.overdispersion
        dispersion = measure_dispersion(data).cells
        if noisy is None:
            asked = bool({"overdispersion", GROWTH} & (self.priors or {}).keys())
            noisy = asked or (isinstance(data, Counts) and dispersion > 1)
        choices: Sequence[int] = _TERMS
        if like is not None:
            choices, noisy = [len(like.basis.functions)], like.overdispersed
        elif self.harmonics:
            choices = [self.harmonics * (2 if self._periodic else 1)]
        dispersion, guide = dispersion if noisy else 1.0, None
        for terms in choices:
            basis, counts = (
                self._basis(data, noise, terms),
                self._counts(data, noise, terms, np.inf),
            )
            guide = find_guide(counts, basis, dispersion, guide)
            if _shown(basis, guide) <= 0.5:
                break
        assert guide is not None
        plan = _Plan(data, counts, basis, guide, noisy)
        if (
            self.shift == "trial"
            and (sharp := _alignment(plan) * dispersion**0.5) < counts.blur.step
        ):
            counts = self._counts(data, noise, terms, sharp)
            plan = _Plan(data, counts, basis, find_guide(counts, basis, dispersion, guide), noisy)
        return plan

    def _build(self, plan: _Plan) -> "pm.Model":
        import pymc as pm

        from bayespp.models._deconvolution._ridge import sliding_coefficients
        from bayespp.models._reparam._whitening import guided_scalar

        data, counts, blur = plan.data, plan.counts, plan.counts.blur
        levels, centres = plan.basis.functions.level, (counts.starts + counts.ends) / 2
        slide = slide_sd(counts, plan.basis, plan.guide.mode) if self.shift == "trial" else 0.0
        coords = {"function": range(levels.size), "bin": data.clock.to_times(centres)}
        with pm.Model(coords=coords) as model:
            if self.shift == "trial":
                model.add_coord("trial", trial_labels(data))
            law, moved = pm.Data("error_law", blur.taps[0]), None
            if blur.is_learned:
                # The sample is multinomial over the parts of the law, so its update is conjugate.
                model.add_coord("error_group", range(len(blur.taps)))
                sample = pm.Data("error_counts", blur.sample_counts)
                shares = pm.Dirichlet("error_share", sample, dims="error_group")
                law, moved = (
                    shares @ pm.Data("error_laws", blur.taps),
                    shares - sample / sample.sum(),
                )
            scale = self.variable("scale", "HalfNormal", positive=True, sigma=0.7)
            decay = self.variable("decay", "LogNormal", positive=True, mu=np.log(1.5), sigma=0.4)
            sd = scale * pm.math.exp(-decay * pm.Data("log_harmonic", np.log(levels)))
            coefficients = sliding_coefficients(
                sd, plan.basis.functions, plan.guide, blur, moved, slide
            )
            shape = pm.math.exp(pm.Data("design", plan.design) @ coefficients)
            usual = pm.Data("usual_log_rate", np.log(_mean_rate(data)))
            prior = (self.priors or {}).get("intercept")
            centre = usual_log_rate(np.array(data.n_events), np.array(data.total_exposure))
            intercept = guided_scalar(
                "intercept",
                prior,
                pm.Data("prior_log_rate", centre),
                1.5,
                usual,
                data.n_events + 0.5,
            )
            # With the shape scaled to a mean of 1, the total count bears on the intercept alone.
            level = pm.math.exp(intercept - usual) / (pm.Data("visible", counts.visibility) @ shape)
            counts.observe(level * shape, law, self.priors, plan.overdispersed)
        return model

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself."""
        return self._build(self._plan(data))

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Sample the posterior. `bayespp.fit` calls this."""
        return self._fit(self._plan(data), rng)

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit each fold with the basis of the whole data, so that their scores compare."""
        shared = self._plan(whole)
        for data, rng in zip(folds, rngs, strict=True):
            yield self._fit(self._plan(data, shared), rng)

    def _fit(self, plan: _Plan, rng: np.random.Generator) -> Fit:
        posterior = self.sample(self._build(plan), rng, pointwise=False)
        curve = _curve(plan, posterior)
        posterior = _complete(plan, posterior, curve, rng)
        details = posterior.intervals("trial_shift") if self.shift == "trial" else xr.Dataset()
        notes = self._notes(plan)
        return posterior.to_fit(plan.data, curve, method=self, details=details, notes=notes)

    def _notes(self, plan: _Plan) -> Iterator[str]:
        yield f"Harmonics go up to {plan.basis.functions.level[-1]}."
        if self.harmonics is None and _shown(plan.basis, plan.guide) > 0.8:
            message = (
                "The data has detail as fine as the last harmonics, so the band may miss some."
            )
            warn(f"{message} Raise `harmonics`, or use a shorter window.")
            yield message
        dispersion = measure_dispersion(plan.data)
        if dispersion.cells > 1 and not plan.overdispersed:
            yield (
                f"Counts have {dispersion.cells:.2g} times the Poisson variance, so the band is "
                "too narrow: try overdispersion=True."
            )
        if dispersion.trials > dispersion.cells and self.shift == "event":
            yield "Trials differ in level by more than chance, which the band does not allow for."


def _shown(basis: HarmonicBasis, guide: Guide) -> float:
    """The highest harmonic that shows in the data, as a share of the highest that there is."""
    return last_needed(guide.evidence, basis.functions.level) / basis.functions.level[-1]


def _alignment(plan: _Plan) -> float:
    """One and a half standard errors of a trial's shift: sums over lags that close are smooth."""
    counts, functions, mode = plan.counts, plan.basis.functions, plan.guide.mode
    weights = counts.visibility * np.exp(plan.design @ mode)
    slopes = functions.derivative().evaluate(mode, counts.blur.sources)
    information = counts.counts.sum(axis=1).mean() * np.average(slopes**2, weights=weights)
    return 1.5 / np.sqrt(information) if information else np.inf


def _curve(plan: _Plan, posterior: Posterior) -> HiddenDraws:
    blur, coefficients = plan.counts.blur, posterior["coefficient"]
    flat, design = coefficients.reshape(-1, coefficients.shape[-1]), plan.design
    parts = np.array_split(flat, 1 + len(flat) // 1000)
    centre = np.log(np.concatenate([np.exp(p @ design.T) @ plan.counts.visibility for p in parts]))
    rate = TermDraws(
        (np.linspace(*plan.data.span, max(512, 4 * flat.shape[1]) + 1),),
        posterior["intercept"],
        (Effect(plan.basis, {"coefficient": flat, "centre": centre}),),
        posterior["dispersion"] if plan.overdispersed else None,
    )
    if GROWTH in posterior.groups["posterior"]:
        pooled, width = (
            usual_count(plan.counts.counts),
            np.mean(plan.counts.ends - plan.counts.starts),
        )
        usual = (pooled, float(pooled / plan.data.n_trials / width))
        rate = rate._replace(growth=posterior[GROWTH], usual=usual)
    shares = posterior["error_share"] if blur.is_learned else np.ones(len(flat))
    return HiddenDraws(rate, blur, shares.reshape(len(flat), -1))


def _complete(plan: _Plan, posterior: Posterior, curve: HiddenDraws, rng: Any) -> Posterior:
    """Add the log-likelihood, predictive counts and any shifts."""
    counts, n = plan.counts, curve.n_samples
    extra = posterior["overdispersion"].ravel() if plan.overdispersed else np.zeros(n)
    growth = posterior[GROWTH].ravel() if GROWTH in posterior.groups["posterior"] else np.zeros(n)
    too_many = n * counts.counts.size > MOST_POINTWISE
    rows = []
    for i, rate in enumerate(row for batch in curve.batches(counts.blur.sources) for row in batch):
        law = curve.shares[i] @ counts.blur.taps
        rows.append(counts.pointwise(rate / _mean_rate(plan.data), law, extra[i], rng, growth[i]))
        if too_many:
            del rows[-1]["posterior_predictive"]
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if (shifts := found.pop("trial_shift", None)) is not None:
        labels = trial_labels(plan.data)
        posterior = posterior.with_exact_draws("trial_shift", shifts, "trial", labels)
    observed, sampled = posterior.groups["observed_data"]["counts"], posterior.groups["posterior"]
    groups = dict(posterior.groups)
    for name, values in found.items():
        dims = ("chain", "draw", *observed.dims[: values.ndim - 1])
        coords = {dim: (sampled if dim in dims[:2] else observed)[dim] for dim in dims}
        values = values.reshape(curve.sample_shape + values.shape[1:])
        groups[name] = xr.Dataset({"counts": (dims, values)}, coords)
    notes = [f"LOO leaves out {counts.unit}."]
    if too_many:
        notes.append("`idata` has no predictive counts, as they are too many. Use fewer `draws`.")
    return Posterior(groups, (*posterior.notes, *notes), posterior.exact)
