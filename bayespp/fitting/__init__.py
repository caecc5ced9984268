"""Fitting one data set or many."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
