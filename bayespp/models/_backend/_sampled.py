"""The base of every method that samples a PyMC model."""

import functools
import zlib
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayespp._arviz import prior_groups, to_container
from bayespp._checks import check_choice, check_integer, check_probability
from bayespp._types import Seed
from bayespp.models._backend._graph import double_precision, interpreted
from bayespp.models._backend._nuts import label, run_nuts
from bayespp.models._backend._posterior import (
    Posterior,
    constant_data,
    observed_data,
    pointwise_groups,
)
from bayespp.models._backend._prior import add_variable, is_variable, read_priors
from bayespp.result import BaseMethod

if TYPE_CHECKING:
    import pymc as pm

_CAREFUL_ACCEPT = 0.99  # for the second run; the usual advice after divergences


def own_stream(rng: np.random.Generator, *counts: Any) -> np.random.Generator:
    """A generator that depends on the counts too.

    Chains that share random numbers move alike, so under one seed the draws of two fits would be
    correlated, and their difference too narrow.
    """
    fingerprints = [zlib.crc32(np.rint(own).astype("<i8").tobytes()) for own in counts]
    return np.random.default_rng([int(rng.integers(2**63)), *fingerprints])


def _each_in_double_precision(fit_folds: Callable[..., Iterable[Any]]) -> Any:
    @functools.wraps(fit_folds)
    def fits(*given: Any, **named: Any) -> Iterator[Any]:
        with double_precision:
            folds = iter(fit_folds(*given, **named))
        yield from iter(double_precision(lambda: next(folds, None)), None)

    return fits


@dataclass(frozen=True, repr=False, kw_only=True)
class SampledMethod(BaseMethod):
    """The settings that every PyMC model takes.

    Parameters
    ----------
    priors : dict, optional
        Replacements for default priors, by name: each a `Prior`, a frozen ``scipy.stats``
        distribution, or a number that fixes the parameter.
    draws, tune, chains : int
        The draws to keep and the warm-up steps in each chain, and the number of chains.
    target_accept : float, optional
        Left out, the model chooses, and a run that diverges is repeated once with smaller steps.
    sampler : {"nutpie", "pymc"}
        Whose NUTS to use.
    progressbar : bool
    """

    priors: Mapping[str, Any] | None = None
    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float | None = None
    sampler: str = "nutpie"
    progressbar: bool = True

    usual_accept: ClassVar[float] = 0.9
    jitter: ClassVar[float] = 1.0  # of nutpie's starting points, on the unconstrained scale

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for name in {"fit", "fit_design", "track", "build", "prior_predictive"} & vars(cls).keys():
            setattr(cls, name, double_precision(vars(cls)[name]))
        if "fit_folds" in vars(cls):
            cls.fit_folds = _each_in_double_precision(cls.fit_folds)  # type: ignore[method-assign]
        super().__init_subclass__(**kwargs)

    def __post_init__(self) -> None:
        vars(self).update(
            priors=read_priors(self.priors),
            draws=check_integer("draws", self.draws, 4, 10**7),
            tune=check_integer("tune", self.tune, 1, 10**7),
            chains=check_integer("chains", self.chains, 1, 1024),
        )
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        check_choice("sampler", self.sampler, ("nutpie", "pymc"))
        check_choice("progressbar", self.progressbar, (True, False))

    def check_priors(self, names: Collection[str]) -> None:
        for name in (self.priors or {}).keys() - set(names):
            raise ValueError(
                f"{type(self).__name__} has no prior {name!r}. Its priors are "
                f"{', '.join(map(repr, names))}."
            )

    def refuse_variables(self) -> None:
        for name in (name for name, prior in (self.priors or {}).items() if is_variable(prior)):
            raise ValueError(
                f"The prior for {name!r} is a PyMC variable, which only a term inside your own "
                "model can take. Give one that can be saved, such as bp.models.Prior('Normal')."
            )

    def variable(
        self,
        key: str,
        distribution: str,
        *,
        name: str | None = None,
        dims: Any = None,
        positive: bool = False,
        **usual: Any,
    ) -> Any:
        """Add ``priors[key]`` to the open model, or else the default prior given here."""
        return add_variable(
            self.priors, key, distribution, name=name, dims=dims, positive=positive, **usual
        )

    @abstractmethod
    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself."""

    def sample(
        self,
        model: "pm.Model",
        rng: np.random.Generator,
        *,
        adaptation: str = "diag",
        pointwise: bool = True,
    ) -> Posterior:
        """Run NUTS. ``pointwise=False`` leaves out the log-likelihood and predictive counts."""
        if not model.free_RVs:
            raise ValueError("`priors` fixes every parameter. Give at least one a distribution.")
        observed = observed_data(model)
        rng = own_stream(rng, *(values.to_numpy() for values in observed.values()))
        first = self.target_accept or self.usual_accept
        notes: tuple[str, ...] = ()
        for accept in (first,) if self.target_accept else (first, _CAREFUL_ACCEPT):
            posterior, stats = run_nuts(
                model,
                self.sampler,
                adaptation=adaptation,
                jitter=self.jitter,
                draws=self.draws,
                tune=self.tune,
                chains=self.chains,
                target_accept=accept,
                progressbar=self.progressbar,
                seed=int(rng.integers(1, 2**31)),
            )
            diverged = int(stats["diverging"].sum())
            if not diverged or self.target_accept or notes:
                break
            notes = (
                f"{diverged} transitions diverged at target_accept={first}, so the chains were "
                f"run again at {_CAREFUL_ACCEPT}.",
            )
        groups = {
            "posterior": posterior,
            "sample_stats": stats,
            "observed_data": observed,
        }
        if constant := constant_data(model):
            groups["constant_data"] = constant
        if pointwise:
            groups |= pointwise_groups(model, posterior, rng)
        return Posterior(groups, notes)

    @double_precision
    def prior_predictive(self, data: Any, *, n: int = 500, seed: Seed = None) -> Any:
        """Draws from the priors, and counts simulated from them, in ArviZ's container.

        Parameters
        ----------
        data
            Supplies the window, the exposure and the scale of the default priors.
        n : int
            The number of draws.
        seed : int, optional

        Examples
        --------
        >>> import bayespp as bp
        >>> draws = bp.models.Trend().prior_predictive(bp.Counts([3, 4, 2]), n=10, seed=0)
        >>> draws["prior_predictive"]["counts"].shape
        (1, 10, 3)
        """
        model = self.build(data)
        with interpreted():
            groups = prior_groups(model, check_integer("n", n), np.random.default_rng(seed))
        groups = {name: label(group, model) for name, group in groups.items()}
        return to_container(groups | {"observed_data": observed_data(model)})
