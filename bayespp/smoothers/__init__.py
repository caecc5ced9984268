"""Posteriors that need no sampler, and their stack."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
