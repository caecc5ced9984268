"""Wald intervals as rows of a summary."""

import numpy as np
from scipy.special import ndtri

from bayespp.result._curve import tails


def wald_row(estimate: float, error: float, logged: bool) -> tuple[float, ...]:
    """A summary's row, from an estimate and its standard error, both of the log if `logged`."""
    ends = estimate + error * ndtri(tails(0.95))
    if logged:
        return (np.exp(estimate), np.exp(estimate) * error, *np.exp(ends))
    return (estimate, error, *ends)
