"""Point processes with a known rate."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
