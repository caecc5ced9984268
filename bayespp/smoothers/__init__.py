"""Posteriors that need no sampler, and their stack."""

from bayespp.smoothers._changes import ChangePoints
from bayespp.smoothers._polynomial import Polynomial
from bayespp.smoothers._seasonal import Seasonal
from bayespp.smoothers._stack import Stack
from bayespp.smoothers._tree import HaarTree
from bayespp.smoothers._walk import RandomWalk
from bayespp.smoothers._wiener import WaveletWiener

__all__ = [
    "ChangePoints",
    "HaarTree",
    "Polynomial",
    "RandomWalk",
    "Seasonal",
    "Stack",
    "WaveletWiener",
]
