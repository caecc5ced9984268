"""A periodic rate plus a linear trend, as a PyMC model."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from bayespp._checks import check_choice, check_integer, warn
from bayespp.data import Counts, TimeData
from bayespp.data._base import plural
from bayespp.data._time._cycle import MAX_HARMONICS, Cycle, check_period, cycle_notes
from bayespp.holdout._dispersion import measure_dispersion
from bayespp.models._additive._noise import GROWTH, learns_growth, observe_counts, usual_count
from bayespp.models._backend._prior import Prior
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._cells._grid import MOST_CELLS
from bayespp.models._cyclic._curve import CyclicDraws
from bayespp.models._cyclic._pilot import DECAY, SCALE_SD, CyclePilot, Pools, fit_cycle_pilot
from bayespp.models._reparam._pilot import INTERCEPT_SD, usual_log_rate
from bayespp.result import Fit

if TYPE_CHECKING:
    import pymc as pm

_USUAL_HARMONICS = 32  # at most
_SCALARS = ("theta", "slope", "level", "tilt", "scale", "decay", "dispersion", GROWTH)


@dataclass(frozen=True, repr=False)
class CyclicTrend(SampledMethod, tag="models.CyclicTrend"):
    """A periodic rate plus a linear trend, added on the rate scale.

    The rate is ``cycle(t) + slope * (t - start)``, where ``start`` opens the window and the cycle
    has mean ``theta``. It is above zero throughout the window in every draw. ``summary()`` has
    ``theta`` and ``slope``. ``details`` holds one period of the cycle with its 95% band, and
    ``terms`` has ``"cycle"`` and ``"trend"`` over time. The fit forecasts.

    Parameters
    ----------
    period : float or duration
        `estimators.CyclicTrend` finds one that is not known.
    harmonics : int, optional
        The number of harmonics in the log of the cycle's shape. By default as many as the data
        can inform, up to 32.
    overdispersion : bool, optional
        Let the counts vary more than Poisson counts. By default, if they clearly do.
    priors : dict, optional
        Replaces ``"level"`` (the mean rate over the window), ``"tilt"`` (the trend's rise from
        the window's middle to its end, over the level: from -1 to 1), ``"scale"`` and ``"decay"``
        (harmonic k has sd ``scale / k**decay``), ``"overdispersion"`` or
        ``"dispersion_growth"``.
    draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.CyclicTrend : The same rate with no sampler, which can also find the period.
    Fourier : A season on the log scale, which adds to other terms.

    Examples
    --------
    >>> import bayespp as bp
    >>> counts = bp.Counts([3, 9, 5, 1, 6, 11, 8, 2, 7, 14, 9, 5])
    >>> model = bp.models.CyclicTrend(4).build(counts)
    >>> "theta" in model.named_vars and "slope" in model.named_vars
    True
    """

    period: Any
    _: KW_ONLY
    harmonics: int | None = None
    overdispersion: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_variables()
        if self.period is None:
            raise ValueError("Give a `period`. estimators.CyclicTrend() finds one from the data.")
        check_period(self.period)
        if self.harmonics is not None:
            vars(self)["harmonics"] = check_integer("harmonics", self.harmonics, 0, MAX_HARMONICS)
        check_choice("overdispersion", self.overdispersion, (None, True, False))
        noisy = ["overdispersion", GROWTH] * (self.overdispersion is not False)
        self.check_priors(["level", "tilt", "scale", "decay", *noisy])

    def __add__(self, other: Any) -> NoReturn:
        raise ValueError(
            "CyclicTrend adds its parts on the rate scale, so it is not a term of a log rate. Use "
            "Trend() + Fourier(period=...) there."
        )

    __radd__ = __add__

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself."""
        return self._build(data)[0]

    def _build(self, data: Any) -> tuple["pm.Model", Cycle, Pools, CyclePilot]:
        import pymc as pm

        data = self.require(data, TimeData)  # type: ignore[type-abstract]
        cycle = Cycle.of(data, self.period)
        noise = measure_dispersion(data).cells if self.overdispersion is not False else 1.0
        asked = {"overdispersion", GROWTH} & (self.priors or {}).keys()
        noisy = bool(self.overdispersion or noise > 1 or asked)
        most = _USUAL_HARMONICS if self.harmonics is None else self.harmonics
        cells = cycle.cells(data, max(32, 4 * most))
        most = cycle.usable_harmonics(cells, most, strict=self.harmonics is not None)
        pools = Pools.of(data, cycle, most)
        pilot = fit_cycle_pilot(pools, noise)
        if self.harmonics is None and (needed := pilot.harmonics_needed()) < most:
            pools = Pools.of(data, cycle, needed)
            pilot = fit_cycle_pilot(pools, noise)
        with pm.Model(coords={"pool": range(pools.kind.size)}) as model:
            rate, folded = self._rate(cycle, pools, pilot), pools.folded
            observe_counts(
                self.priors,
                rate * pm.Data("exposure", folded.exposure),
                folded.counts,
                "pool",
                noisy,
                growing=learns_growth(self.priors),
                level=rate / np.exp(pools.log_level),
            )
        return model, cycle, pools, pilot

    def _tilt(self) -> Any:
        prior = (self.priors or {}).get("tilt", 0.0)
        drawn = prior.draw(4000, np.random.default_rng(0)) if isinstance(prior, Prior) else prior
        if np.abs(drawn).max() > 1 or (isinstance(prior, Prior) and not prior.is_bounded()):
            raise ValueError(
                f"'tilt' must lie from -1 to 1, which its prior {prior!r} does not ensure. Use one "
                "such as Prior('TruncatedNormal', mu=0, sigma=0.2, lower=-1, upper=1)."
            )
        return self.variable("tilt", "Uniform", lower=-1, upper=1)

    def _coefficients(self, pools: Pools, pilot: CyclePilot, level: Any, tilt: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespp.models._reparam._rotation import Rotation, rotated_coefficients
        from bayespp.models._reparam._whitening import relative_half_normal

        guide, rotation = pilot.guide, Rotation(pilot.guide, pools.harmonic)
        decay = self.variable("decay", "LogNormal", positive=True, mu=DECAY[0], sigma=DECAY[1])
        log_profile = -decay * pm.Data("log_harmonic", np.log(pools.harmonic))
        if "scale" in (self.priors or {}):
            scale = self.variable("scale", "HalfNormal", positive=True)
        else:  # what the data fix is the sd of the harmonics that they can see
            weights = guide.scale_information / (guide.scale_information.sum() + 4)
            scale = relative_half_normal(
                "scale", SCALE_SD, pm.Data("scale_weights", weights) @ log_profile
            )
        pm.modelcontext(None).add_coord("wave", range(pools.harmonic.size))
        guessed = np.array([np.log(pilot.level), pilot.tilt, abs(pilot.tilt)])
        moved = pt.stack([pt.log(level), tilt, abs(tilt)]) - guessed
        sd = scale * pt.exp(log_profile)
        parameters = rotation.parameters(sd, guide.regression, moved, np.zeros((3, 3)))
        return rotated_coefficients(sd, parameters, "wave")

    def _rate(self, cycle: Cycle, pools: Pools, pilot: CyclePilot) -> Any:
        """``level * ((1 - |tilt|) * shape + |tilt| + tilt * ramp)``, with a shape of mean 1.

        Every cycle and trend whose sum stays above zero in the window has this form, so the
        sampler meets no wall.
        """
        import pymc as pm
        import pytensor.tensor as pt

        usual = pm.Data(
            "log_usual_level", usual_log_rate(pools.folded.counts, pools.folded.exposure)
        )
        level = self.variable("level", "LogNormal", positive=True, mu=usual, sigma=INTERCEPT_SD)
        tilt = self._tilt()
        height, shape, mean_shape = level * (1 - abs(tilt)), 1.0, 1.0
        if size := pools.harmonic.size:
            coefficients = self._coefficients(pools, pilot, level, tilt)
            nodes = pt.exp(pm.Data("waves", pools.waves) @ coefficients)
            weights = pm.Data("node_weights", pools.weights)
            kinds = nodes.reshape((-1, weights.shape[0])) @ weights
            height = height / (kinds @ pm.Data("share", pools.share))
            shape = kinds[pm.Data("kind", pools.kind)]
            circle = cycle.at_phase(np.arange(8 * size) / (8 * size), size // 2)[:, 2:]
            mean_shape = pt.exp(pm.Data("circle", circle) @ coefficients).mean()
        height = pm.Deterministic("height", height)
        pm.Deterministic("theta", level * (abs(tilt) - tilt) + height * mean_shape)
        pm.Deterministic("slope", 2 * level * tilt / pm.Data("length", cycle.length))
        return height * shape + level * (abs(tilt) + tilt * pm.Data("ramp", pools.ramp))

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        model, cycle, pools, pilot = self._build(data)
        problems = cycle_notes(cycle, cycle.cells(data, 32))
        if (between := measure_dispersion(data).trials) > 1:
            problems.append(
                f"The trials' totals vary {between:.3g} times as much as Poisson counts would. The "
                "bands are for these trials' mean rate; estimators.CyclicTrend widens them."
            )
        post = self.sample(model, rng)
        sampled, tilt = post.groups["posterior"], post["tilt"]
        curve = CyclicDraws(
            cycle,
            post["level"] * (np.abs(tilt) - tilt),
            post["height"],
            post["coefficient"] if "coefficient" in sampled else np.empty((*tilt.shape, 0)),
            post["slope"],
            float(np.median(post["dispersion"])) if "dispersion" in sampled else 1.0,
        )
        if GROWTH in sampled:
            bins, rate = (
                data.cells(MOST_CELLS if isinstance(data, Counts) else 256),
                np.exp(pools.log_level),
            )
            usual = (usual_count(bins.counts[bins.exposure > 0]), float(rate))
            curve = curve._replace(growth=float(np.median(post[GROWTH])), usual=usual)
        if pools.strays(pilot, curve.dispersion):
            problems.append(
                "The level strays from a straight line, so the bands of theta and the slope are "
                "too narrow. Use estimators.CyclicTrend, or GaussianProcess() + Fourier(period)."
            )
        for problem in problems:
            warn(problem)
        return post.to_fit(
            data,
            curve,
            method=self,
            parameters=post.table(name for name in _SCALARS if name in sampled),
            notes=(
                f"The cycle's log has {plural(curve.harmonics, 'harmonic')}. LOO leaves out one "
                "pool of counts, at one phase in one stretch of time.",
                *problems,
            ),
            **curve.parts(data),
        )
