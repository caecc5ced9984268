"""From held-out predictions to the weights of a stack."""

from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells
from bayespp.holdout._weights import PRIOR, stacking_weights


class HeldOut(NamedTuple):
    """One fold's cells that held events, then one that stands for all the empty ones."""

    counts: Array
    exposure: Array
    rates: Array  # a row for each member

    @classmethod
    def of(cls, cells: Cells, rates: Array, dispersion: float = 1.0) -> "HeldOut":
        counts, exposure = cells.counts.ravel() / dispersion, cells.exposure.ravel() / dispersion
        rates = np.where(exposure > 0, rates, 0).clip(min=0)
        if not np.isfinite(rates).all():
            raise ValueError("A member of the stack gave a rate that is not finite. Leave it out.")
        hit = counts > 0
        empty = exposure * ~hit
        pooled = rates @ empty / max(empty.sum(), 1e-300)
        return cls(
            np.append(counts[hit], 0),
            np.append(exposure[hit], empty.sum()),
            np.column_stack([rates[:, hit], pooled]),
        )


def weigh(
    folds: list[HeldOut], members: int, cost: float | Array = 0.0, prior: float | Array = PRIOR
) -> Array:
    if not folds:
        return np.full(members, 1 / members)
    counts, exposure, rates = (np.concatenate(part, axis=-1) for part in zip(*folds, strict=True))
    return stacking_weights(counts, exposure, rates, prior, cost)
