"""Fitting with only the past at each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._types import Seed
from bayespp.fitting._fit import fit
from bayespp.result import Fit
from bayespp.result._method import check_method


@dataclass(frozen=True)
class _Tracking:
    filter: Any

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        return self.filter.track(data, rng)


def track(data: Any, filter: Any, *, seed: Seed = None) -> Fit:
    """Estimate the rate at each time from earlier events only, as one would have live.

    Parameters that the filter has to learn come from all the data, and the fit's notes say so.
    An event counts from just after its time, or at once on the window's end, and a bin from its
    end.

    Parameters
    ----------
    data : Events or Counts
    filter
        One from `bayespp.filters`; or `Hawkes` or `Renewal`, for their conditional intensity.
    seed : int, optional
        As for `fit`.

    Returns
    -------
    Fit

    See Also
    --------
    fit : Uses all the data at each time.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([0.5, 0.7, 3.2], window=(0, 4))
    >>> bp.track(events, bp.filters.GammaPoisson(2, 1)).rate([0, 1, 4]).values
    array([2., 2., 1.])
    """
    check_method(filter)
    if not hasattr(filter, "track"):
        raise ValueError(
            f"{filter!r} looks at all the data at once. Use bp.fit for it, or track with one of "
            "bp.filters, such as bp.filters.LogGaussian()."
        )
    return fit(data, _Tracking(filter), seed=seed)._replace(method=filter)
