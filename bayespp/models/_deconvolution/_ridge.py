"""A change of variables for the coefficients, which leaves the prior and the posterior alone.

A few shifts, or a small sample of errors, leave the whole rate free to slide in time. That is a
thin, curved ridge in the coefficients, which is straightened here.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import stats

from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data._grid import midpoints
from bayespp.models._deconvolution._blur import Blur
from bayespp.models._reparam._pilot import Guide
from bayespp.models._reparam._whitening import _normal_draws, _normal_logp

_SLIDES = stats.norm.ppf((np.arange(64) + 0.5) / 64)


def _bend(value: Any, gauge: Any, mode: Any, frequency: Any, turns: Any) -> Any:
    phase = frequency * (gauge @ (value - mode))
    return turns[0] @ (pt.cos(phase) - 1) + turns[1] @ pt.sin(phase)


class Straightened(Transform):
    """The value is ``y + bend(y)``, for ``y = axes @ (centre + spread * z)``.

    The bend depends on y only through the slide that `gauge` reads off, and leaves that as it is.
    So it can be undone, and its Jacobian is 1.
    """

    name = "straightened"

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, spread, axes, _, *ridge = inputs[-8:]
        return (pt.linalg.solve(axes, value - _bend(value, *ridge)) - centre) / spread

    def backward(self, z: Any, *inputs: Any) -> Any:
        centre, spread, axes, _, *ridge = inputs[-8:]
        straight = axes @ (centre + spread * z)
        return straight + _bend(straight, *ridge)

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-7]).sum() + inputs[-5]


def _turns(functions: FourierBasis, mode: Array) -> Array:
    """Slid by s, the coefficients are ``turns[0] @ cos(ω s) + turns[1] @ sin(ω s)``."""
    half = 1 if functions.amplitude.imag.any() else 2  # cosines alone span half of their period
    t = functions.origin + midpoints(np.linspace(0, 1, 4 * mode.size + 1)) * functions.period / half
    quarter = functions.design(t).T @ functions.filtered(-1j).design(t) / t.size
    return np.array([np.eye(mode.size), quarter]) * mode


def _gauge(turns: Array, frequency: Array, covariance: Array, sd: float) -> Array:
    """Weights that read a slide of this size off the coefficients that move most nearly in line."""
    tangent, phases = turns[1] @ frequency, np.outer(frequency, sd * _SLIDES)
    curve = turns[0] @ (np.cos(phases) - 1) + turns[1] @ (np.sin(phases) - phases)
    gauge = np.linalg.solve(covariance + curve @ curve.T / _SLIDES.size, tangent)
    # Where the reading is mostly the counts' own noise there is no ridge, and nothing to bend.
    is_ridge = gauge @ covariance @ gauge < 2 * (sd * gauge @ tangent) ** 2
    return gauge / (gauge @ tangent) if is_ridge else 0 * gauge


def sliding_coefficients(
    sd: Any, functions: FourierBasis, guide: Guide, blur: Blur, moved: Any, slide: float
) -> Any:
    """Add Normal(0, sd) coefficients to the open model.

    `moved` is how far any learned shares of the errors' law are from their mean, and `slide` is
    the standard deviation of the rate's place in time that is left given that law.
    """
    mode, frequency, regression = guide.mode, functions.frequency[:, 0], guide.regression
    turns, covariance = _turns(functions, mode), guide.root @ guide.root.T
    tangent, delays = turns[1] @ frequency, blur.taps @ blur.lags
    # The pilot sees only as much of the ridge as is straight, so its law is stretched along it.
    pull = np.linalg.solve(covariance, tangent)
    factor, stretch = max(1.0, slide * np.sqrt(pull @ tangent)), np.eye(mode.size)
    if factor > 1:
        reading = pull / (pull @ tangent)
        stretch += (factor - 1) * np.outer(tangent, reading)
        delays = delays - blur.shares @ delays
        regression = regression - np.outer(tangent, delays / factor + reading @ regression)
    moves = stretch @ regression
    covariance = stretch @ covariance @ stretch.T + moves @ blur.share_covariance @ moves.T
    slide = np.sqrt(slide**2 + max(delays @ blur.share_covariance @ delays, 0))
    gauge = _gauge(turns, frequency, covariance, slide)

    root = guide.root / guide.sd[:, None]
    # Coefficients that the prior rules keep their own axes, so that they can shrink with it.
    pinned = np.sum(np.linalg.inv(root) ** 2, axis=0) > 2
    block, vectors = np.ix_(pinned, pinned), np.eye(mode.size)
    ties = 0.02 * np.diag(np.log(functions.level))  # are broken by frequency
    vectors[block] = np.linalg.eigh((root @ root.T + ties)[block])[1]
    to_axes = vectors.T / guide.sd
    precision = 1 / np.sum((vectors.T @ root) ** 2, axis=1)
    target = pm.Data("pilot", to_axes @ mode)
    if moved is not None:
        target += pm.Data("pilot_by_errors", to_axes @ regression) @ moved
    # As in `Whitened`, but along axes in which the data's information is diagonal.
    log_ratio = pt.log(sd) - pm.Data("log_pilot_sd", np.log(guide.sd))
    ratio = pt.exp(pm.Data("axis_shares", vectors.T**2) @ log_ratio)
    # A pull with no information behind it would carry the centre away as the prior widens.
    drift = to_axes @ regression
    pulls = (to_axes @ mode) ** 2 + np.sum(drift @ blur.share_covariance * drift, axis=1)
    information = pm.Data("information", np.maximum(precision - 1, pulls.clip(0, 1) / 4))
    spread = ratio / pt.sqrt(1 + ratio**2 * information)
    unstretched = pm.Data("unstretched", to_axes @ (np.linalg.solve(stretch, mode) - mode))
    return pm.CustomDist(
        "coefficient",
        sd,
        spread**2 * (1 + information) * target + unstretched,
        spread,
        pm.Data("axes", stretch @ (guide.sd[:, None] * vectors)),
        pm.Data("log_volume", np.log(guide.sd).sum() + np.log(factor)),
        pm.Data("gauge", gauge),
        pm.Data("mode", mode),
        pm.Data("frequency", frequency),
        pm.Data("turns", turns - tangent[:, None] * (gauge @ turns)[:, None]),
        signature="(n),(n),(n),(n,n),(),(n),(n),(n),(k,n,n)->(n)",
        logp=_normal_logp,
        random=_normal_draws,
        support_point=lambda _rv, _size, *given: given[6],
        default_transform=Straightened(),
        dims="function",
    )
