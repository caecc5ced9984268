"""Minimax rates, risk bounds and concentration inequalities."""

from bayespp._discover import finder

__getattr__ = finder(__name__)
