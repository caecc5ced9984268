"""Point processes with a known rate."""

from bayespp.simulate._cox import (
    HiddenPath,
    cox,
    gamma_poisson,
    log_gaussian,
    markov_switching,
    perturbed_mixed,
)
from bayespp.simulate._dependent import hawkes, renewal
from bayespp.simulate._noisy import noisy
from bayespp.simulate._points import points
from bayespp.simulate._poisson import poisson
from bayespp.simulate._shapes import shapes

__all__ = [
    "HiddenPath",
    "cox",
    "gamma_poisson",
    "hawkes",
    "log_gaussian",
    "markov_switching",
    "noisy",
    "perturbed_mixed",
    "points",
    "poisson",
    "renewal",
    "shapes",
]
