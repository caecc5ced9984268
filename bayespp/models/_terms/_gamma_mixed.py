"""The mixed Poisson process: a gamma-distributed level for each unit or trial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayespp._checks import check_choice, check_size
from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.models._additive._curve import TermDraws
from bayespp.models._additive._likelihood import MOST_POINTWISE, trial_labels
from bayespp.models._additive._noise import count_data
from bayespp.models._additive._term import Term
from bayespp.models._reparam._pilot import INTERCEPT_SD, usual_log_rate
from bayespp.result import BaseMethod, Curve, Fit
from bayespp.result._steps import StepDraws

if TYPE_CHECKING:
    import pymc as pm


class MeanLevel(TermDraws, tag="models.MeanLevel"):
    """The mean level of all trials. With few, its posterior mean is all tail: give the median."""

    def mean(self, points: Array) -> Array:
        return np.full(len(points), np.exp(np.median(self.intercept)))


@dataclass(frozen=True, repr=False)
class GammaMixed(Term, tag="models.GammaMixed"):
    """Each unit or trial has its own level, from a gamma law whose shape and rate are learned.

    Alone, it pools the rates of units such as pumps or engines. Added to other terms, it is a gain
    of mean 1 that multiplies each trial's rate. The levels are integrated out for sampling and
    drawn afterwards, so LOO leaves out a whole unit. They are in ``fit.details`` and ``fit.idata``.

    Parameters
    ----------
    per : {"bin", "trial"}, optional
        What has a level. By default each bin of `Counts` and each trial of `Events`; in a sum,
        each trial of `Counts` too if there are several.
    priors : dict, optional
        Replaces ``"shape"`` and, for the model alone, either ``"rate"`` or ``"intercept"``, the
        log of the mean level.
    name : str, optional
        In a sum, the name of the gains and the prefix of their shape.
    draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    Grouped : For trials that differ in shape too.

    References
    ----------
    Gaver and O'Muircheartaigh, "Robust empirical Bayes analyses of event rates".

    Examples
    --------
    >>> import bayespp as bp
    >>> pumps = bp.Counts([5, 1, 14, 22], exposure=[94.3, 15.7, 126.0, 10.5])
    >>> bp.models.GammaMixed().build(pumps).free_RVs
    [shape, intercept]
    """

    per: str | None = None

    takes: ClassVar[type] = TimeData
    is_curve: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("per", self.per, (None, "bin", "trial"))
        if {"rate", "intercept"} <= (self.priors or {}).keys():
            raise ValueError(
                "The intercept is log(shape / rate). Give a prior to only one of them."
            )

    @property
    def prior_names(self) -> Sequence[str]:
        return ("shape", "rate")

    @property
    def usual_name(self) -> str:
        return "gain"

    def by_bin(self, data: Any, alone: bool) -> bool:
        if self.per == "bin" and not isinstance(data, Counts):
            raise ValueError("per='bin' needs bins. Make them with events.bin(...).")
        usual = isinstance(data, Counts) and (alone or data.n_trials == 1)
        return usual if self.per is None else self.per == "bin"

    def shape(self, name: str) -> Any:
        """Add the shape of a gain to the open model. By default gains differ by about 30%."""
        if "rate" in (self.priors or {}):
            raise ValueError(
                "A gain has mean 1, so its rate is its shape. Give a prior to 'shape'."
            )
        return self.variable(
            "shape", "LogNormal", name=f"{name}_shape", positive=True, mu=np.log(10), sigma=2
        )

    def _units(self, data: Any) -> tuple[str, Any, Array, Array]:
        """The dimension of units, and each one's label, count and exposure."""
        data = self.require(data, self.takes)
        if self.overdispersion or self.bins or "overdispersion" in (self.priors or {}):
            raise ValueError(
                "Alone, GammaMixed sees one count for each unit, whose level is its extra noise. "
                "Leave out `overdispersion` and `bins`, or add a term such as Trend()."
            )
        if self.by_bin(data, alone=True):
            cells = data.cells(data.native.edges)
            return "bin", data.clock.to_times(cells.centres), cells.counts, cells.exposure
        cells = data.cells(np.array(data.span), by_trial=True)
        return "trial", trial_labels(data), cells.counts[:, 0], cells.exposure[:, 0]

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself."""
        import pymc as pm

        self.refuse_variables()
        dim, labels, counts, exposure = self._units(data)
        observed = exposure > 0
        with pm.Model(coords={dim: labels[observed]}) as model:
            shape = self.variable("shape", "LogNormal", positive=True, mu=0, sigma=1.5)
            if "rate" in (self.priors or {}):
                rate = self.variable("rate", "Gamma", positive=True)
                intercept = pm.Deterministic("intercept", pm.math.log(shape / rate))
            else:
                usual = pm.Data("overall_log_rate", usual_log_rate(counts, exposure))
                intercept = self.variable("intercept", "Normal", mu=usual, sigma=INTERCEPT_SD)
                pm.Deterministic("rate", shape * pm.math.exp(-intercept))
            mean = pm.math.exp(intercept) * pm.Data("exposure", exposure[observed])
            values = count_data(counts[observed])
            pm.NegativeBinomial("counts", mu=mean, alpha=shape, observed=values, dims=dim)
        return model

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        dim, labels, counts, exposure = self._units(data)
        if np.count_nonzero(exposure) < 2:
            raise ValueError(
                f"GammaMixed pools two units or more, and there is one {dim}. Give several trials, "
                "or bins with events.bin(...). For a constant rate use estimators.LogLinear(0)."
            )
        size = self.chains * self.draws * counts.size
        check_size(size, "levels", "Take fewer `draws`, or merge bins.")
        posterior = self.sample(self.build(data), rng, pointwise=size <= MOST_POINTWISE)
        shape, rate = posterior["shape"], posterior["rate"]
        levels = rng.gamma(shape[..., None] + counts, 1 / (rate[..., None] + exposure))
        posterior = posterior.with_exact_draws("level", levels, dim, labels)
        curve: Curve
        if dim == "bin":
            curve, meaning = StepDraws(data.native.axes, levels), "each bin's own level"
        else:
            curve = MeanLevel((np.array(data.span),), posterior["intercept"], (), gain_shape=shape)
            meaning = "the mean level of all trials, seen or not, as its posterior median"
        notes = [
            f"The rate is {meaning}.",
            f"LOO leaves out one {dim}, and integrates its level out.",
        ]
        if size > MOST_POINTWISE:
            notes[1] = (
                "`idata` has no log-likelihood for so many units. For one, use fewer `draws`."
            )
        return posterior.to_fit(
            data,
            curve,
            method=self,
            parameters=posterior.table(["shape", "rate", "intercept"]),
            details=posterior.intervals("level"),
            notes=notes,
        )

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        return BaseMethod.fit_folds(self, whole, folds, rngs)
