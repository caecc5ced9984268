"""Hypothesis tests, exact intervals and likelihoods."""

from bayespp.stats._constant import (
    rate_interval,
    rate_test,
    stopped_rate,
    two_rate_test,
)
from bayespp.stats._cumulative import mean_cumulative
from bayespp.stats._likelihood import (
    hellinger_distance,
    log_likelihood,
    log_likelihood_ratio,
    neyman_pearson_test,
)
from bayespp.stats._lines import line_directions
from bayespp.stats._multiscale._scan import multiscale_scan
from bayespp.stats._multiscale._tests import homogeneity_test, innovation_test
from bayespp.stats._nested import nested_test
from bayespp.stats._result import TestResult
from bayespp.stats._trend import trend_test

__all__ = [
    "TestResult",
    "hellinger_distance",
    "homogeneity_test",
    "innovation_test",
    "line_directions",
    "log_likelihood",
    "log_likelihood_ratio",
    "mean_cumulative",
    "multiscale_scan",
    "nested_test",
    "neyman_pearson_test",
    "rate_interval",
    "rate_test",
    "stopped_rate",
    "trend_test",
    "two_rate_test",
]
