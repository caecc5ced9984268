"""Random walks on the log rate."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayespp._checks import check_choice, check_integer
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._core._walk import WalkCurve, fit_walk


@dataclass(frozen=True, repr=False)
class RandomWalk(Smoother, tag="smoothers.RandomWalk"):
    """The log rate follows a random walk, averaged over how rough the walk is.

    Parameters
    ----------
    order : {1, 2, 3}
        Whether the level, the slope or the curvature takes the random steps. Higher is smoother.
    adaptive : bool
        Let the steps be larger where the rate changes fast, and smaller elsewhere.

    See Also
    --------
    bayespp.filters.LogGaussian : Follows such a rate as events arrive.

    References
    ----------
    Durbin and Koopman (2002), A simple and efficient simulation smoother for state space time
    series analysis.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 1000 + 4000 * t, (0, 1), seed=0)
    >>> 2800 < float(bp.fit(events, bp.smoothers.RandomWalk(order=2)).rate(0.5)) < 3200
    True
    """

    order: int = 2
    _: KW_ONLY
    adaptive: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_integer("order", self.order, 1, 3))
        check_choice("adaptive", self.adaptive, (False, True))

    def smooth(self, series: Series) -> WalkCurve:
        return fit_walk(series, self.order, self.adaptive)

    def report(self, series: Series, curve: WalkCurve) -> Report:  # type: ignore[override]
        length = series.edges[-1] - series.edges[0]
        return Report({"bandwidth": float(length * np.exp(curve.weights @ np.log(curve.widths)))})
