"""Frequentist estimators."""

from typing import TYPE_CHECKING

import lazy_loader

from bayespp.estimators._cyclic._method import CyclicTrend
from bayespp.estimators._history._power_law import PowerLaw
from bayespp.estimators._kernel._method import Kernel
from bayespp.estimators._loglinear._glm import GLM
from bayespp.estimators._loglinear._method import LogLinear
from bayespp.estimators._series._deconvolution import Deconvolution
from bayespp.estimators._series._projection import Projection
from bayespp.estimators._series._regression import SeriesRegression
from bayespp.estimators._wavelet._method import Wavelet

if TYPE_CHECKING:
    from bayespp.estimators._history._hawkes import Hawkes
    from bayespp.estimators._history._renewal import Renewal
else:  # these two import numba, which no other estimator should wait for
    _LATE = {"_history._hawkes": ["Hawkes"], "_history._renewal": ["Renewal"]}
    __getattr__ = lazy_loader.attach(__name__, submod_attrs=_LATE)[0]

__all__ = [
    "GLM",
    "CyclicTrend",
    "Deconvolution",
    "Hawkes",
    "Kernel",
    "LogLinear",
    "PowerLaw",
    "Projection",
    "Renewal",
    "SeriesRegression",
    "Wavelet",
]


def __dir__() -> list[str]:
    return __all__
