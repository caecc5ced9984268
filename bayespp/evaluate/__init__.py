"""Comparing and checking methods."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
