"""The rate beneath a dependent process, as variables of a PyMC model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayespp._numerics._history._jumps import JumpMode
from bayespp._numerics._history._priors import Subspace, Walk, implied_prior
from bayespp._types import Array
from bayespp.models._additive._curve import TermDraws, factor_fit
from bayespp.models._additive._model import Additive
from bayespp.models._backend._posterior import Posterior
from bayespp.result import Fit, SampledCurve
from bayespp.result._history._learning import Learned, describe, learn
from bayespp.result._history._process import Process
from bayespp.result._history._rate import RateDraws

_LEVEL_SD = 1.5  # of the log of a rate's level, about the events' mean rate
_FEWEST_WAVES, _MOST_WAVES, _LEAST_LEVERAGE = 8, 256, 0.02  # of the cosines that stand for a walk
_PATHS = 600  # of a background with jumps, from which its normal prior is worked out


class RatePart(ABC):
    """A pilot fit settles its cells and its form, and gives the sampler a start."""

    edges: Array
    cell_values: Array  # for each cell, which entry of `tensor` it has
    pilot: Learned

    def __init__(self, process: Process) -> None:
        self.process, self.name = process, process.rate_name
        self.notes: list[str] = []

    @abstractmethod
    def tensor(self, method: Any) -> Any:
        """Add the variables to the open model, and return the log rate."""

    @abstractmethod
    def curve(self, posterior: Posterior) -> SampledCurve: ...

    def terms(self, posterior: Posterior) -> dict[str, Fit]:
        return {}


def start_at(variable: Any, value: Any) -> Any:
    """Start the chains there, unless the user's prior rules it out or fixes the variable."""
    import pymc as pm

    model = pm.modelcontext(None)
    if variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        if transform is None or transform.name == "log":
            model.set_initval(variable, value)
    return variable


class Linear(RatePart):
    """A level, times the exponential of normal terms that the pilot chose."""

    def __init__(self, process: Process, given: Any, rng: np.random.Generator) -> None:
        super().__init__(process)
        self.pilot = learn(process, given, rng)
        modes = self.pilot.smoothings.modes
        # With a scale of its own to sample, a moving rate can be as flat as the data ask.
        mode = next((mode for mode in modes if mode.log_rate.size > 1), modes[0])
        self.leverages: Array | None = None
        if isinstance(mode, JumpMode):
            found = mode.likelihood.evaluate(mode.log_rate, mode.theta)
            derivatives = found.rate_gradient, found.information(True)[0]
            paths = mode.paths(_PATHS, rng)
            prior, self.start, _ = implied_prior(
                mode.likelihood.edges, mode.log_rate, paths, *derivatives
            )
        elif isinstance(walk := mode.problem.prior, Walk):
            wanted = np.count_nonzero(walk.leverages > _LEAST_LEVERAGE)
            waves = np.arange(
                1, 1 + np.clip(wanted, _FEWEST_WAVES, min(_MOST_WAVES, walk.cells - 1))
            )
            prior, self.leverages = walk.cosines(waves), walk.leverages[waves - 1]
            self.start = mode.log_rate @ prior.design / (prior.design**2).sum(axis=0)
            if self.leverages[-1] > 0.3:
                self.notes.append(
                    f"The {self.name} is held to {waves.size} cosines, which is smoother than the "
                    "data ask. The estimator of the same name has no such limit."
                )
        else:
            assert isinstance(mode.problem.prior, Subspace)
            prior, self.start = mode.problem.prior, mode.coefficients
        # The level is then the pilot's rate, as a geometric mean over the time that was watched.
        exposure = mode.likelihood.exposure
        centre = exposure @ (prior.log_rate(self.start) - self.start[0]) / exposure.sum()
        self.prior, self.level = (
            Subspace(prior.edges, prior.offset - centre, prior.design),
            self.start[0] + centre,
        )
        self.edges, self.cell_values = prior.edges, np.arange(prior.offset.size)
        self.is_constant = prior.offset.size == 1
        self.level_name = self.name if self.is_constant else f"{self.name}_level"
        if given is None:
            self.notes += describe(
                self.pilot._replace(smoothings=self.pilot.smoothings.only(mode)), process, given
            )

    def tensor(self, method: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        usual = {"mu": np.log(self.process.likelihood.mean_rate), "sigma": _LEVEL_SD}
        level = method.variable(
            self.name, "LogNormal", name=self.level_name, positive=True, **usual
        )
        log_rate = pt.log(start_at(level, np.exp(self.level))) + pm.Data(
            f"{self.name}_offset", self.prior.offset
        )
        if self.start.size == 1:
            return log_rate
        name, dim = f"{self.name}_coefficient", f"{self.name}_function"
        pm.modelcontext(None).add_coord(dim, range(1, self.start.size))
        if self.leverages is None:
            coefficients = start_at(pm.Normal(name, dims=dim), self.start[1:])
        else:  # centred as far as the data decide each coefficient
            log_scale = pt.log(pm.LogNormal(f"{self.name}_scale", 0, 1, initval=1.0))
            raw = pm.Normal(f"{name}_raw", 0, pt.exp(self.leverages * log_scale), dims=dim)
            coefficients = start_at(raw, self.start[1:]) * pt.exp((1 - self.leverages) * log_scale)
            coefficients = pm.Deterministic(name, coefficients, dims=dim)
        return log_rate + pt.constant(self.prior.design[:, 1:].copy()) @ coefficients

    def curve(self, posterior: Posterior) -> RateDraws:
        parts = [np.log(posterior[self.level_name])[..., None]]
        if self.start.size > 1:
            parts.append(posterior[f"{self.name}_coefficient"])
        fields = self.prior.offset, np.concatenate(parts, axis=2), self.prior.design
        return RateDraws(self.process.events.span, self.edges, *fields, beyond=self.pilot.beyond)


class Terms(RatePart):
    """A sum of terms, sized and whitened on the events that the pilot takes for the rate's own."""

    def __init__(self, process: Process, given: Additive, rng: np.random.Generator) -> None:
        super().__init__(process)
        if given.named(curves=False) or given.grouped or given.overdispersion:
            raise ValueError(
                f"`{self.name}` takes terms that are curves of time. Leave out GammaMixed, Grouped "
                "and overdispersion."
            )
        self.pilot, self.given = learn(process, None, rng), given
        mode, chance = self.pilot.mode, rng.random(len(process.events))
        self.plan = given.plan(
            process.own_events(mode.log_rate, mode.theta, mode.likelihood, chance)
        )
        (self.edges,) = self.plan.grid.axes
        before = self.plan.grid.observed.searchsorted(np.arange(self.edges.size - 1), "right") - 1
        self.cell_values = before.clip(min=0)

    def tensor(self, method: Any) -> Any:
        if self.name in (method.priors or {}):
            raise ValueError(
                f"Terms have priors of their own. Give one to them, not to {self.name!r}."
            )
        return self.plan.tensor(self.given.priors)

    def curve(self, posterior: Posterior) -> TermDraws:
        effects = tuple(self.plan.effects(posterior).values())
        return TermDraws(self.plan.grid.axes, posterior["intercept"], effects)

    def terms(self, posterior: Posterior) -> dict[str, Fit]:
        curve, terms = self.curve(posterior), self.plan.terms
        pairs = self.plan.effects(posterior).items()
        return {k: factor_fit(self.process.data, curve, effect, terms[k]) for k, effect in pairs}


def choose_rate(process: Process, given: Any, rng: np.random.Generator) -> RatePart:
    return (
        Terms(process, given, rng) if isinstance(given, Additive) else Linear(process, given, rng)
    )
