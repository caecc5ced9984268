"""Whitening along axes on which the data's information is diagonal.

Where the data fix blends of coefficients and not each one, as when some phases of a cycle are never
observed, `Whitened` is round at the pilot's scales alone. This is round at any overall scale.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayespp._types import Array
from bayespp.models._reparam._pilot import Guide
from bayespp.models._reparam._whitening import _normal_draws, _normal_logp

_PINNED = 2.0  # a posterior precision, over the prior's, at which the data outweigh the prior
_TIE_BREAK = 0.02  # small beside the variances, which are at most 1, that it tells apart


class Rotated(Transform):
    """The value is ``axes @ (centre + spread * z)``. Its variable's last parameters are these."""

    name = "rotated"

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, spread, axes, _ = inputs[-4:]
        return (pt.linalg.solve(axes, value) - centre) / spread

    def backward(self, z: Any, *inputs: Any) -> Any:
        centre, spread, axes, _ = inputs[-4:]
        return axes @ (centre + spread * z)

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-3]).sum() + inputs[-1]


@dataclass(frozen=True, eq=False)
class Rotation:
    """The axes for a pilot's coefficients, which belong to these harmonics."""

    guide: Guide
    harmonics: Array

    @cached_property
    def _root(self) -> Array:
        return self.guide.root / self.guide.sd[:, None]

    @cached_property
    def precision(self) -> Array:
        """Of each coefficient given the others, over that of its prior."""
        return np.sum(np.linalg.inv(self._root) ** 2, axis=0)

    @cached_property
    def _vectors(self) -> Array:
        # Coefficients that the prior rules keep their own axes, so that they can shrink with it.
        pinned = self.precision > _PINNED
        block, vectors = np.ix_(pinned, pinned), np.eye(pinned.size)
        ties = _TIE_BREAK * np.diag(np.log(self.harmonics))
        vectors[block] = np.linalg.eigh((self._root @ self._root.T + ties)[block])[1]
        return vectors

    def log_ratio(self, sd: Any) -> Any:
        """Of the prior's sd to the pilot's."""
        return pt.log(sd) - np.log(self.guide.sd)

    def parameters(self, sd: Any, regression: Array, moved: Any, covariance: Array) -> list[Any]:
        """Those of `Rotated`. The mode shifts by ``regression @ moved``, given that covariance."""
        guide, vectors = self.guide, self._vectors
        to_axes = vectors.T / guide.sd
        target, drift = pm.Data("pilot", to_axes @ guide.mode), to_axes @ regression
        if moved is not None:
            target += pm.Data("pilot_shift", drift) @ moved
        ratio = pt.exp(pm.Data("axis_shares", vectors.T**2) @ self.log_ratio(sd))
        # A pull with no information behind it would carry the centre away as the prior widens.
        pulls = (to_axes @ guide.mode) ** 2 + np.sum(drift @ covariance * drift, axis=1)
        precision = 1 / np.sum((vectors.T @ self._root) ** 2, axis=1)
        information = pm.Data("information", np.maximum(precision - 1, pulls.clip(0, 1) / 4))
        spread = ratio / pt.sqrt(1 + ratio**2 * information)
        axes = pm.Data("axes", guide.sd[:, None] * vectors)
        return [spread**2 * (1 + information) * target, spread, axes, np.log(guide.sd).sum()]


def rotated_coefficients(
    sd: Any, parameters: list[Any], dims: str, transform: Rotated | None = None
) -> Any:
    """Add Normal(0, sd) variables, ``coefficient``, whose transform takes these parameters."""
    parameters = [pt.as_tensor(parameter) for parameter in parameters]
    shapes = ",".join(f"({','.join('n' * parameter.ndim)})" for parameter in (sd, *parameters))
    transform = transform or Rotated()
    return pm.CustomDist(
        "coefficient",
        sd,
        *parameters,
        signature=f"{shapes}->(n)",
        logp=_normal_logp,
        random=_normal_draws,
        support_point=lambda _rv, _size, *given: transform.backward(0 * given[0], *given),
        default_transform=transform,
        dims=dims,
    )
