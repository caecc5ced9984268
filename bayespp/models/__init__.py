"""PyMC models, whose terms add on the log scale."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
