"""Filters for a hidden rate."""

from bayespp.filters._bayesian import Bayesian
from bayespp.filters._gamma import GammaPoisson
from bayespp.filters._importance import Importance
from bayespp.filters._linear import BestLinear
from bayespp.filters._log_gaussian import LogGaussian
from bayespp.filters._markov import MarkovSwitching, state_probabilities
from bayespp.filters._moments import (
    ExponentialCovariance,
    cox_moments,
    empirical_moments,
    mixed_estimates,
)
from bayespp.filters._stream import Stream

__all__ = [
    "Bayesian",
    "BestLinear",
    "ExponentialCovariance",
    "GammaPoisson",
    "Importance",
    "LogGaussian",
    "MarkovSwitching",
    "Stream",
    "cox_moments",
    "empirical_moments",
    "mixed_estimates",
    "state_probabilities",
]
