"""Filters for a hidden rate."""

from bayespp.filters._core._stream import Stream
from bayespp.filters._gaussian._method import LogGaussian
from bayespp.filters._linear._method import BestLinear
from bayespp.filters._linear._moments import (
    ExponentialCovariance,
    cox_moments,
    empirical_moments,
    mixed_estimates,
)
from bayespp.filters._markov._method import MarkovSwitching, state_probabilities
from bayespp.filters._mixed._gamma import GammaPoisson
from bayespp.filters._mixed._importance import Importance
from bayespp.filters._sampled._method import Bayesian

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
