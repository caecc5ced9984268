"""The change of variables for coefficients that have a row for each group.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayespp.models._reparam._group_pilot import GroupPilot
from bayespp.models._reparam._whitening import Whitened, _normal_logp

_INFLATED = 2.0  # correlations that less than double a variance cost less than undoing them would


class ByGroup(Transform):
    """As `Whitened`, in each row. Unless it is `mixed`, R is the identity."""

    name = "whitened"

    def __init__(self, mixed: bool) -> None:
        self.mixed = mixed

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, spread = Whitened.moments(*inputs[-5:-2])
        return self._times(inputs[-1], (value - centre) / spread)

    def backward(self, z: Any, *inputs: Any) -> Any:
        centre, spread = Whitened.moments(*inputs[-5:-2])
        return centre + spread * self._times(inputs[-2], z)

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        diagonal = pt.diagonal(inputs[-2], axis1=-2, axis2=-1)
        return pt.log(Whitened.moments(*inputs[-5:-2])[1]).sum() + pt.log(diagonal).sum()

    def _times(self, matrices: Any, rows: Any) -> Any:
        return (matrices * rows[:, None, :]).sum(axis=-1) if self.mixed else rows


def _logp(value: Any, sd: Any, *_: Any) -> Any:
    return _normal_logp(value, sd[..., None, :]).sum(axis=-1)


def _draws(sd: Any, information: Any, *_: Any, rng: Any, size: Any) -> Any:
    return sd[..., None, :] * rng.normal(size=(*(size or ()), *information.shape[-2:]))


def group_coefficients(
    name: str, sd: Any, pilot: GroupPilot, earlier: Any, dims: tuple[str, str]
) -> Any:
    """A row of Normal(0, sd) variables for each group, sampled through `ByGroup`.

    `earlier` holds the intercept and the shared coefficients, less their modes.
    """
    precision = np.sum(np.linalg.inv(pilot.root) ** 2, axis=1)
    mixing = np.sqrt(precision)[..., None] * pilot.root
    transform = ByGroup(bool(np.sum(mixing**2, axis=2).max() > _INFLATED))
    if not transform.mixed:
        mixing = np.ones((len(mixing), 1, 1))
    shift = (precision[..., None] * pilot.regression).reshape(precision.size, -1)
    moved = (pm.Data(f"{name}_shift", shift) @ earlier).reshape(precision.shape)
    return pm.CustomDist(
        name,
        sd,
        pm.Data(f"{name}_information", (precision - pilot.sd**-2.0).clip(min=0)),
        pm.Data(f"{name}_pull", precision * pilot.mode) + moved,
        pm.Data(f"{name}_mixing", mixing),
        pm.Data(f"{name}_unmixing", np.linalg.inv(mixing)),
        signature="(k),(g,k),(g,k),(g,m,m),(g,m,m)->(g,k)",
        logp=_logp,
        random=_draws,
        support_point=lambda _rv, _size, *given: Whitened.moments(*given[:3])[0],
        default_transform=transform,
        dims=dims,
    )
