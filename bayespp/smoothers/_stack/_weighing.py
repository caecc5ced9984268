"""From held-out predictions to the weights of a stack."""

from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells
from bayespp.holdout._weights import PRIOR, poisson_score, stacking_weights

# A member that predicts some folds worse than the stack by this log likelihood has its weight known
# to within a tenth. If that is under `_IDLE` too, more folds would gain next to nothing from it.
_OUTCLASSED, _IDLE = 50.0, 0.03


class HeldOut(NamedTuple):
    """One fold's cells that held events, then one that stands for all the empty ones."""

    counts: Array
    exposure: Array
    rates: Array  # a row for each member

    @classmethod
    def of(cls, cells: Cells, rates: Array, dispersion: float = 1.0) -> "HeldOut":
        counts, exposure = cells.counts.ravel() / dispersion, cells.exposure.ravel() / dispersion
        rates = np.where(exposure > 0, rates, 0)
        np.maximum(rates, 0, out=rates)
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
    folds: list[HeldOut],
    members: int,
    cost: float | Array = 0.0,
    prior: float | Array = PRIOR,
    start: Array | None = None,
) -> Array:
    if not folds:
        return np.full(members, 1 / members)
    return stacking_weights(*_joined(folds), prior, cost, start)


def outclassed(folds: list[HeldOut], prior: Array) -> Array:
    """Which members the folds so far already show to be of no use."""
    counts, exposure, rates = _joined(folds)
    weights = stacking_weights(counts, exposure, rates, prior)
    scores = poisson_score(counts, exposure, np.vstack([weights @ rates, rates])).sum(axis=1)
    return np.asarray((weights < _IDLE) & (scores[0] - scores[1:] > _OUTCLASSED))


def _joined(folds: list[HeldOut]) -> HeldOut:
    if len(folds) == 1:
        return folds[0]
    return HeldOut(*(np.concatenate(part, axis=-1) for part in zip(*folds, strict=True)))
