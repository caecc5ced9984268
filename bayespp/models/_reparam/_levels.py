"""The change of variables for redundant functions, in which finer ones can stand in for coarser.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import linalg

from bayespp._types import Array
from bayespp.models._reparam._pilot import Guide
from bayespp.models._reparam._whitening import _normal_draws, _normal_logp

_NEGLIGIBLE = 0.01  # a coupling, in standard deviations, that is left out to keep products short


class ByLevel(Transform):
    """As `Whitened`, one level at a time, each given the values that the coarser ones took.

    What blurs the data's view of a coefficient is the counts' noise, whose share is `noise`, and
    the finer functions. Their shares are in `blurring`, and move with their prior variances.
    """

    name = "by_level"

    def __init__(self, ends: Array) -> None:
        self.levels = [slice(*pair) for pair in pairwise([0, *ends.tolist()])]

    @staticmethod
    def moments(
        sd: Any, information: Any, lumped: Any, noise: Any, blurring: Any
    ) -> tuple[Any, Any]:
        """The factor that turns the pull into the centre, and the spread about that.

        Neighbours' centres move together, so theirs is the information `lumped` over neighbours.
        """
        blur, variance = noise + blurring @ sd**2, sd**2
        return variance / (blur + variance * lumped), sd / pt.sqrt(
            1 + variance * information / blur
        )

    def forward(self, value: Any, *inputs: Any) -> Any:
        (gain, spread), (pull, shift, mixing) = self.moments(*inputs[-8:-3]), inputs[-3:]
        mixed = (value - gain * (pull + shift @ value)) / spread
        return pt.linalg.solve_triangular(mixing, mixed, lower=True)

    def backward(self, z: Any, *inputs: Any) -> Any:
        (gain, spread), (pull, shift, mixing) = self.moments(*inputs[-8:-3]), inputs[-3:]
        alone = gain * pull + spread * (mixing @ z)
        values = alone[self.levels[0]]
        for own in self.levels[1:]:
            moved = gain[own] * (shift[own, : own.start] @ values)
            values = pt.concatenate([values, alone[own] + moved])
        return values

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        spread = self.moments(*inputs[-8:-3])[1]
        return pt.log(spread).sum() + pt.log(pt.diagonal(inputs[-1])).sum()


def level_coefficients(
    name: str, sd: Any, guide: Guide, earlier: list[Any], dims: str, depth: Array
) -> Any:
    """Normal(0, sd) variables, in order of `depth`, that are sampled through `ByLevel`."""
    transform = ByLevel(np.append(np.flatnonzero(np.diff(depth)) + 1, depth.size))
    inverse = linalg.solve_triangular(guide.root, np.eye(depth.size), lower=True)
    regression, mixing = np.zeros((2, depth.size, depth.size))
    precision, lumped = np.empty((2, depth.size))
    for own in transform.levels:
        precision[own] = np.sum(inverse[own, own] ** 2, axis=0)
        within = inverse[own, own].T @ inverse[own, own] - np.diag(guide.sd[own] ** -2.0)
        lumped[own] = np.maximum(within.sum(axis=1), within.diagonal()).clip(min=0)
        regression[own, : own.start] = -guide.root[own, own] @ inverse[own, : own.start]
        mixing[own, own] = np.sqrt(precision[own, None]) * guide.root[own, own]
    information = (precision - guide.sd**-2.0).clip(min=0)
    noise, blurring = np.ones(depth.size), np.zeros_like(mixing)
    for own, finer in pairwise(transform.levels):
        response = guide.root[own.stop :, own] @ inverse[own, own] / guide.sd[own.stop :, None]
        noise[own] -= (np.sum(response**2, axis=0) / (information[own] + 1e-300)).clip(max=0.99)
        shares = response[: finer.stop - finer.start].T ** 2  # the next level stands for them all
        shares[shares < _NEGLIGIBLE * shares.max(axis=1, keepdims=True)] = 0
        shares *= ((1 - noise[own]) / (shares.sum(axis=1) + 1e-300))[:, None]
        blurring[own, finer] = shares / guide.sd[finer] ** 2
    coupling = regression * np.outer(np.sqrt(precision), np.linalg.norm(guide.root, axis=1))
    regression[np.abs(coupling) < _NEGLIGIBLE] = 0
    mixing[np.abs(mixing) < _NEGLIGIBLE] = 0
    stiffness = lumped + guide.sd**-2.0
    pull = pm.Data(f"{name}_pull", stiffness * (guide.mode - regression @ guide.mode))
    if earlier:
        direct = stiffness[:, None] * (guide.regression - regression @ guide.regression)
        pull = pull + pm.Data(f"{name}_shift", direct) @ pt.concatenate(earlier)
    return pm.CustomDist(
        name,
        sd,
        pm.Data(f"{name}_information", information),
        pm.Data(f"{name}_lumped", lumped),
        pm.Data(f"{name}_noise", noise),
        pm.Data(f"{name}_blurring", blurring),
        pull,
        pm.Data(f"{name}_level_shift", stiffness[:, None] * regression),
        pm.Data(f"{name}_mixing", mixing),
        signature="(n),(n),(n),(n),(n,n),(n),(n,n),(n,n)->(n)",
        logp=_normal_logp,
        random=_normal_draws,
        support_point=lambda _rv, _size, *given: transform.backward(0 * given[1], *given),
        default_transform=transform,
        dims=dims,
    )
