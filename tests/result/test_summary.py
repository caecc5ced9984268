import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp.result import describe_draws, parameter_table
from bayespp.result._summary import at_probability

ENDS = ["lower", "upper"]


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_a_regression_agrees_with_statsmodels_at_any_probability(family):
    table = pd.DataFrame({"x": np.arange(8.0), "y": [3, 1, 6, 4, 9, 7, 15, 12]})
    options = {"scale": "X2", "use_t": True} if family == "quasipoisson" else {}
    peer = sm.GLM.from_formula("y ~ x", table, family=sm.families.Poisson()).fit(**options)
    summary = bp.fit(table, bp.estimators.GLM("y ~ x", family=family)).summary(prob=0.8)
    np.testing.assert_allclose(summary[ENDS][:2], peer.conf_int(0.2), rtol=1e-4)


@pytest.mark.parametrize("law", [stats.gamma(2.5, scale=3), stats.norm(-1, 2)])
def test_a_known_law_is_exact(law):
    table = parameter_table({"a": (law.mean(), law.std(), *law.interval(0.95)), "b": 4})
    for prob in (0.5, 0.999):
        found = at_probability(table, prob, None)
        np.testing.assert_allclose(found.loc["a", ENDS], law.interval(prob), rtol=1e-6)
        assert found.loc["b", ENDS].isna().all()


def test_an_unknown_law_is_close():
    law = stats.beta(3, 9)
    table = parameter_table({"a": (law.median(), law.std(), *law.interval(0.95))})
    np.testing.assert_allclose(at_probability(table, 0.8, None)[ENDS], [law.interval(0.8)], 0.07)


def test_a_samplers_rows_come_from_its_draws():
    draws = np.random.default_rng(0).uniform(size=(2, 500, 2))
    posterior = xr.Dataset({"u": (("chain", "draw", "k"), draws)}, {"k": ["p", "q"]})
    table = parameter_table({"u[q]": describe_draws(draws[..., 1])})
    found = at_probability(table, 0.5, posterior)
    np.testing.assert_allclose(found[ENDS], [np.quantile(draws[..., 1], [0.25, 0.75])])


def test_an_end_that_was_cut_at_zero_is_no_skewness_and_no_other_is_cut():
    cut = (0.02, 0.2, 0, 0.02 + 0.2 * stats.norm.ppf(0.975))
    law = stats.lognorm(0.114, loc=-1, scale=1.252)  # its 95% interval ends just above 0
    table = parameter_table({"cut": cut, "signed": (0.252, 0.114 * 1.252, *law.interval(0.95))})
    expected = [(0, 0.02 + 0.2 * stats.norm.ppf(0.9995)), law.interval(0.999)]
    np.testing.assert_allclose(at_probability(table, 0.999, None)[ENDS], expected)
