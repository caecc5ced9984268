"""The result of a fit, the method protocol and the file format."""

from bayespp.result._curve import Curve, SampledCurve
from bayespp.result._fit import Fit
from bayespp.result._method import BaseMethod, Method
from bayespp.result._steps import StepDraws
from bayespp.result._summary import describe_draws, parameter_table

__all__ = [
    "BaseMethod",
    "Curve",
    "Fit",
    "Method",
    "SampledCurve",
    "StepDraws",
    "describe_draws",
    "parameter_table",
]
