"""P-values adjusted for many tests, along the last axis."""

import numpy as np

from bayespp._types import Array


def holm(pvalues: Array) -> Array:
    """Holm's adjustment, which bounds the chance of any false rejection."""
    order = np.argsort(pvalues, axis=-1)
    scaled = np.take_along_axis(pvalues, order, axis=-1) * np.arange(order.shape[-1], 0, -1)
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, np.maximum.accumulate(scaled, axis=-1), axis=-1)
    return adjusted.clip(max=1)


def yekutieli(pvalues: Array) -> Array:
    """Benjamini and Yekutieli's, which bounds the false discovery rate under any dependence."""
    from scipy.stats import false_discovery_control

    if pvalues.shape[-1] < 2:
        return pvalues
    return false_discovery_control(pvalues, axis=-1, method="by")
