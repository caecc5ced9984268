"""Frequentist estimators."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
