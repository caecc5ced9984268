"""Simultaneous bands for estimates that are jointly normal."""

import numpy as np
from scipy.special import stdtrit

from bayespp._types import Array

_DRAWS = 10_000  # the 95% point is then good to about 0.5%
_ROWS = 400  # held against all draws at once: 32 MB


def simultaneous_critical(loadings: Array, prob: float, df: float = np.inf) -> float:
    """The number of standard errors that holds every row of ``loadings @ z`` with chance `prob`.

    With finite `df` the scale is estimated, and z is Student's. The seed is fixed, so a band is
    the same at every call.
    """
    rows = loadings / np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1e-300)
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((rows.shape[1], _DRAWS))
    if np.isfinite(df):
        noise /= np.sqrt(rng.chisquare(df, _DRAWS) / df)
    largest = np.zeros(_DRAWS)
    for first in range(0, len(rows), _ROWS):
        largest = np.maximum(largest, np.abs(rows[first : first + _ROWS] @ noise).max(axis=0))
    return max(float(np.quantile(largest, prob)), float(stdtrit(df, (1 + prob) / 2)))
