"""The Hawkes and renewal models, and their default priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp.models._history._base import SampledProcess
from bayespp.result._history._methods import HawkesMethod, RenewalMethod
from bayespp.result._history._process import HawkesProcess, RenewalProcess


@dataclass(frozen=True, repr=False)
class Hawkes(SampledProcess, HawkesMethod, tag="models.Hawkes"):
    """Events that trigger others, sampled under the exact likelihood of their times.

    The process and the fit are those of `estimators.Hawkes`. ``fit.idata`` has each event's log
    likelihood given the earlier ones.

    Parameters
    ----------
    kernel : {"exponential", "omori"}
    background : "constant", terms or method, optional
        A sum of terms is sampled with the rest. A smoother lends its prior. By default the
        estimator chooses the kind of prior.
    marks : bool
        Whether marks, if the events have them, scale an event's offspring.
    priors : dict, optional
        Replaces the prior of ``"background"`` (its level), ``"branching"``, ``"decay"``,
        ``"offset"``, ``"exponent"`` or ``"mark_effect"``.
    draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.Hawkes : The same process by maximum likelihood, which is much faster.

    References
    ----------
    Rasmussen, "Bayesian inference for Hawkes processes", 2013.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.hawkes(1.0, 0.5, 4.0, (0, 100), seed=0)
    >>> model = bp.models.Hawkes(background="constant", priors={"decay": 4}, progressbar=False)
    >>> model.build(events).free_RVs
    [background, branching]
    """

    def __post_init__(self) -> None:
        SampledProcess.__post_init__(self)
        HawkesMethod.__post_init__(self)
        shape = ("decay",) if self.kernel == "exponential" else ("offset", "exponent")
        self.check_priors(["background", "branching", *shape, "mark_effect"])

    def _set_up(self, data: Any, rng: np.random.Generator) -> tuple[HawkesProcess, Any]:
        return HawkesProcess(self, data, rng), self.background

    def _usual_priors(self, process: Any) -> dict[str, tuple[str, dict[str, float]]]:
        # Delays are centred well below the mean gap, since slow triggering mimics the background.
        rate, marks = process.likelihood.mean_rate, process.likelihood.marks
        return {
            "branching": ("HalfNormal", {"sigma": 0.7}),
            "decay": ("LogNormal", {"mu": np.log(20 * rate), "sigma": 2.0}),
            "offset": ("LogNormal", {"mu": np.log(0.005 / rate), "sigma": 2.5}),
            "exponent": ("LogNormal", {"mu": np.log(1.2), "sigma": 0.4}),
            "mark_effect": ("Normal", {"mu": 0.0, "sigma": 5 / max(marks.max(), 1e-300)}),
        }


@dataclass(frozen=True, repr=False)
class Renewal(SampledProcess, RenewalMethod, tag="models.Renewal"):
    """Events that hold off the next, sampled under the exact likelihood of their times.

    The process and the fit are those of `estimators.Renewal`. ``fit.idata`` has each event's log
    likelihood given the earlier ones.

    Parameters
    ----------
    law : {"gamma", "inverse_gaussian"}
    rate : "constant", terms or method, optional
        As the ``background`` of `Hawkes`.
    priors : dict, optional
        Replaces the prior of ``"rate"`` (its level) or ``"shape"``.
    draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.Renewal : The same process by maximum likelihood, which is much faster.

    Examples
    --------
    >>> import bayespp as bp
    >>> spikes = bp.simulate.renewal(10.0, 8.0, (0, 10), seed=0)
    >>> bp.models.Renewal(rate="constant").build(spikes).free_RVs
    [rate, shape]
    """

    def __post_init__(self) -> None:
        SampledProcess.__post_init__(self)
        RenewalMethod.__post_init__(self)
        self.check_priors(["rate", "shape"])

    def _set_up(self, data: Any, rng: np.random.Generator) -> tuple[RenewalProcess, Any]:
        return RenewalProcess(self, data, rng), self.rate

    def _usual_priors(self, process: Any) -> dict[str, tuple[str, dict[str, float]]]:
        return {"shape": ("LogNormal", {"mu": 0.5, "sigma": 2.0})}
