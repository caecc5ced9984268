"""Events that hold off the next, by maximum likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp.estimators._history._base import estimate
from bayespp.result import Fit
from bayespp.result._history._methods import RenewalMethod
from bayespp.result._history._process import RenewalProcess


@dataclass(frozen=True, repr=False)
class Renewal(RenewalMethod, tag="estimators.Renewal"):
    """Events that hold off the next, at a rate that may move, by maximum likelihood.

    Once time is rescaled by the rate, the intervals are independent, with mean 1 and variance
    ``1 / shape``. ``fit.rate()`` is that rate, whose band narrows as the events grow more regular.
    ``fit.details`` has the ``log_likelihood``.

    Parameters
    ----------
    law : {"gamma", "inverse_gaussian"}
        Of the intervals. A gamma law of shape 1 gives a Poisson process.
    rate : "constant" or method, optional
        Any smoother, estimator or sum of terms. By default a smooth one is learned.

    See Also
    --------
    bayespp.models.Renewal : The same process, sampled with PyMC.
    bayespp.simulate.renewal, Hawkes

    References
    ----------
    Barbieri, Quirk, Frank, Wilson and Brown, "Construction and analysis of non-Poisson
    stimulus-response models of neural spiking activity", 2001.

    Examples
    --------
    >>> import bayespp as bp
    >>> spikes = bp.simulate.renewal(lambda t: 10 + t, 8.0, (0, 60), seed=0)
    >>> fit = bp.fit(spikes, bp.estimators.Renewal(), seed=0)
    >>> round(float(fit.summary().loc["shape", "estimate"]))
    8
    """

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the process. `bayespp.fit` calls this."""
        return estimate(self, RenewalProcess(self, data, rng), self.rate, rng)
