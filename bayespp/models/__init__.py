"""PyMC models, whose terms add on the log scale."""

from bayespp.models._additive._sum import Sum
from bayespp.models._backend._prior import Prior
from bayespp.models._cyclic._method import CyclicTrend
from bayespp.models._deconvolution._method import Deconvolution
from bayespp.models._glm._method import GLM
from bayespp.models._history._methods import Hawkes, Renewal
from bayespp.models._terms._fourier import Fourier
from bayespp.models._terms._gamma_mixed import GammaMixed
from bayespp.models._terms._gaussian_process import GaussianProcess
from bayespp.models._terms._grouped import Grouped
from bayespp.models._terms._linear import Covariates, Trend
from bayespp.models._terms._point_process import PointProcess
from bayespp.models._terms._wavelet._term import Wavelet

__all__ = [
    "GLM",
    "Covariates",
    "CyclicTrend",
    "Deconvolution",
    "Fourier",
    "GammaMixed",
    "GaussianProcess",
    "Grouped",
    "Hawkes",
    "PointProcess",
    "Prior",
    "Renewal",
    "Sum",
    "Trend",
    "Wavelet",
]
