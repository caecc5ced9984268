"""Frequentist estimators."""

from bayespp.estimators._cyclic import CyclicTrend
from bayespp.estimators._deconvolution import Deconvolution
from bayespp.estimators._glm import GLM
from bayespp.estimators._kernel import Kernel
from bayespp.estimators._loglinear import LogLinear
from bayespp.estimators._projection import Projection
from bayespp.estimators._series_regression import SeriesRegression
from bayespp.estimators._wavelet._method import Wavelet

__all__ = [
    "GLM",
    "CyclicTrend",
    "Deconvolution",
    "Kernel",
    "LogLinear",
    "Projection",
    "SeriesRegression",
    "Wavelet",
]
