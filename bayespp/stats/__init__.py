"""Hypothesis tests, exact intervals and likelihoods."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
