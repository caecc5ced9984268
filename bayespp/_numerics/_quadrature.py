"""Gauss's rules, with weights that sum to 1. The arrays are shared: never write to them."""

from functools import cache

from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from bayespp._types import Array


@cache
def uniform_rule(order: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function over [0, 1]."""
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def normal_rule(order: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of a standard normal variable."""
    nodes, weights = hermegauss(order)
    return nodes, weights / weights.sum()
