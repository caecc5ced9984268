"""Posteriors that need no sampler, and their stack."""

from bayespp.smoothers._changes._method import ChangePoints
from bayespp.smoothers._seasonal._method import Seasonal
from bayespp.smoothers._stack._method import Stack
from bayespp.smoothers._structural._method import Structural
from bayespp.smoothers._temporal._polynomial import Polynomial
from bayespp.smoothers._temporal._tree import HaarTree
from bayespp.smoothers._temporal._walk import RandomWalk
from bayespp.smoothers._temporal._wiener import WaveletWiener

__all__ = [
    "ChangePoints",
    "HaarTree",
    "Polynomial",
    "RandomWalk",
    "Seasonal",
    "Stack",
    "Structural",
    "WaveletWiener",
]
