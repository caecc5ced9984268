"""A change of variables for the coefficients, which leaves the prior and the posterior alone.

A few shifts, or a small sample of errors, leave the whole rate free to slide in time. That is a
thin, curved ridge in the coefficients, which is straightened here.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data._grid import midpoints
from bayespp.models._deconvolution._blur import Blur
from bayespp.models._reparam._pilot import Guide
from bayespp.models._reparam._rotation import Rotated, Rotation, rotated_coefficients

_SLIDES = stats.norm.ppf((np.arange(64) + 0.5) / 64)  # evenly likely slides, in sd


def _bend(value: Any, *ridge: Any) -> Any:
    reader, mode, frequency, cosines, sines, kept, cheapest = ridge
    phase = frequency * (reader * (value - mode)).sum()
    bend = kept * (cosines @ (pt.cos(phase) - 1) + sines @ pt.sin(phase))
    return bend - cheapest * (reader * bend).sum()


class Straightened(Rotated):
    """The rotated value is stretched along the ridge, and then bent to follow it.

    The stretch is linear. The bend depends only on the slide that `reader` reads off, and leaves
    that as it is; so it can be undone, and its Jacobian is 1.
    """

    name = "straightened"

    def forward(self, value: Any, *inputs: Any) -> Any:
        along, reading, *ridge = inputs[-13:-4]
        straight = value - _bend(value, *ridge)
        slide = (reading * (straight - ridge[1])).sum() / (1 + (reading * along).sum())
        return super().forward(straight - along * slide, *inputs)

    def backward(self, z: Any, *inputs: Any) -> Any:
        along, reading, *ridge = inputs[-13:-4]
        rotated = super().backward(z, *inputs)
        straight = rotated + along * (reading * (rotated - ridge[1])).sum()
        return straight + _bend(straight, *ridge)

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        along, reading = inputs[-13:-11]
        return super().log_jac_det(z, *inputs) + pt.log1p((reading * along).sum())


def _turns(functions: FourierBasis, mode: Array) -> Array:
    """Slid by s, the coefficients are ``turns[0] @ cos(ω s) + turns[1] @ sin(ω s)``."""
    half = 1 if functions.amplitude.imag.any() else 2  # cosines alone span half of their period
    t = functions.origin + midpoints(np.linspace(0, 1, 4 * mode.size + 1)) * functions.period / half
    quarter = functions.design(t).T @ functions.filtered(-1j).design(t) / t.size
    return np.array([np.eye(mode.size), quarter]) * mode


def _slide_reader(turns: Array, frequency: Array, covariance: Array, sd: float) -> Array:
    """Weights that read a slide of this size off the coefficients that move most nearly in line."""
    tangent, phases = turns[1] @ frequency, np.outer(frequency, sd * _SLIDES)
    curve = turns[0] @ (np.cos(phases) - 1) + turns[1] @ (np.sin(phases) - phases)
    reader = np.linalg.solve(covariance + curve @ curve.T / _SLIDES.size, tangent)
    # Where the reading is mostly the counts' own noise there is no ridge, and nothing to bend.
    is_ridge = reader @ covariance @ reader < 2 * (sd * reader @ tangent) ** 2
    return reader / (reader @ tangent) if is_ridge else 0 * reader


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
    reading = pull / (pull @ tangent) if factor > 1 else 0 * pull
    if factor > 1:
        stretch += (factor - 1) * np.outer(tangent, reading)
        delays = delays - blur.shares @ delays
        regression = regression - np.outer(tangent, delays / factor + reading @ regression)
    moves = stretch @ regression
    covariance = stretch @ covariance @ stretch.T + moves @ blur.share_covariance @ moves.T
    slide = np.sqrt(slide**2 + max(delays @ blur.share_covariance @ delays, 0))
    reader = pm.Data("slide_reader", _slide_reader(turns, frequency, covariance, slide))
    turns = turns - tangent[:, None] * (reader.get_value() @ turns)[:, None]

    # The ridge is that of the pilot's curve. A prior that is tighter than the pilot's takes some
    # harmonics out of the curve, and a step that kept them in the ridge would diverge.
    rotation = Rotation(guide, functions.level)
    signal, ratio = (rotation.precision - 1).clip(min=1), pt.exp(2 * rotation.log_ratio(sd))
    kept = ratio * (1 + signal) / (1 + ratio * signal)
    along, cheapest = kept * tangent, sd**2 * reader
    ridge = [
        (factor - 1) * (reading * along).sum() * along,  # so that the Jacobian is at least 1
        reading,
        reader,
        kept * mode,
        frequency,
        *turns,
        kept,
        cheapest / (reader * cheapest).sum() if reader.get_value().any() else reader,
    ]
    rotated = rotation.parameters(sd, regression, moved, blur.share_covariance)
    return rotated_coefficients(sd, ridge + rotated, "function", Straightened())
