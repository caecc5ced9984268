"""PyMC models, whose terms add on the log scale."""

from bayespp.models._cyclic import CyclicTrend
from bayespp.models._deconvolution import Deconvolution
from bayespp.models._fourier import Fourier
from bayespp.models._gamma_mixed import GammaMixed
from bayespp.models._gaussian_process import GaussianProcess
from bayespp.models._glm import GLM
from bayespp.models._linear import Covariates, Trend
from bayespp.models._point_process import PointProcess
from bayespp.models._prior import Prior
from bayespp.models._sum import Sum
from bayespp.models._wavelet import Wavelet

__all__ = [
    "GLM",
    "Covariates",
    "CyclicTrend",
    "Deconvolution",
    "Fourier",
    "GammaMixed",
    "GaussianProcess",
    "PointProcess",
    "Prior",
    "Sum",
    "Trend",
    "Wavelet",
]
