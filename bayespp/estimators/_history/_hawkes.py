"""Events that trigger others, by maximum likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp.estimators._history._base import estimate
from bayespp.result import Fit
from bayespp.result._history._methods import HawkesMethod
from bayespp.result._history._process import HawkesProcess


@dataclass(frozen=True, repr=False)
class Hawkes(HawkesMethod, tag="estimators.Hawkes"):
    """Events that trigger others, on a background that may move, by maximum likelihood.

    ``fit.rate()`` is the conditional intensity, ``fit.terms["background"]`` the background, and
    ``fit.details`` has each event's ``background_probability`` and the ``log_likelihood``. The
    summary has the ``branching`` ratio, which is the mean number of an event's direct offspring,
    the kernel's parameters, and the ``background`` if it is constant.

    Parameters
    ----------
    kernel : {"exponential", "omori"}
        At the lag u an event adds ``branching * decay * exp(-decay * u)``, or
        ``productivity * (u + offset) ** -exponent``. Omori's ``branching`` counts the offspring
        within one window's length.
    background : "constant" or method, optional
        Any smoother, estimator or sum of terms. By default a smooth one is learned.
    marks : bool
        Whether marks, if the events have them, multiply an event's offspring by
        ``exp(mark_effect * (mark - smallest mark))``. With the Omori kernel this is ETAS.

    See Also
    --------
    bayespp.models.Hawkes : The same process, sampled with PyMC.
    bayespp.simulate.hawkes, Renewal

    References
    ----------
    Hawkes, "Spectra of some self-exciting and mutually exciting point processes", 1971.

    Ogata, "Statistical models for earthquake occurrences and residual analysis for point
    processes", 1988.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.hawkes(lambda t: 1 + (t > 500), 0.4, 5.0, (0, 1000), seed=0)
    >>> fit = bp.fit(events, bp.estimators.Hawkes(), seed=0)
    >>> round(float(fit.summary().loc["branching", "estimate"]), 1)
    0.4
    """

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the process. `bayespp.fit` calls this."""
        return estimate(self, HawkesProcess(self, data, rng), self.background, rng)
