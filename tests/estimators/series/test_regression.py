import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import SeriesRegression
from bayespp.estimators._series._regression import pilot_bound

X = np.linspace(0.02, 0.98, 49)
AT = pd.DataFrame({"x": X})
SLOPING = stats.truncexpon(2, scale=0.5)


def curve(x):
    return 4 + 3 * np.sin(6 * x)


def table(n, design=SLOPING, seed=0, exposure=1.0):
    rng = np.random.default_rng(seed)
    x = design.rvs(n, random_state=rng)
    return pd.DataFrame({"x": x, "y": rng.poisson(exposure * curve(x)), "time": exposure})


def trigonometric(x, k):
    phase = 2 * np.pi * np.outer(x, np.arange(1, k + 1))
    return np.hstack([np.ones((len(x), 1)), np.sqrt(2) * np.cos(phase), np.sqrt(2) * np.sin(phase)])


THESIS = {"support": (0, 1), "periodic": True, "density": SLOPING, "nonnegative": False}


def test_known_density_gives_equation_5_2():
    rows = table(500, exposure=3.0)
    fit = bp.fit(rows, SeriesRegression("y ~ x", "time", dimension=3, **THESIS))
    coefficients = (rows["y"] / SLOPING.pdf(rows["x"])) @ trigonometric(rows["x"], 3) / (500 * 3)
    np.testing.assert_allclose(fit.rate(AT), trigonometric(X, 3) @ coefficients, rtol=1e-8)


@pytest.mark.parametrize("bound", [7.0, None])
def test_printed_penalties_are_equations_5_4_and_5_6(bound):
    rows = table(500, exposure=3.0)
    fit = bp.fit(rows, SeriesRegression("y ~ x", "time", penalty="theory", bound=bound, **THESIS))
    top = bound or np.abs(np.polyval(np.polyfit(rows["x"], rows["y"] / 3, 1), [0, 1])).max()
    each = (
        (top / SLOPING.pdf(1)) ** 2 * (24 / 500 + 400 * np.log(502) / 1500) * (1 if bound else 16)
    )
    mean = np.mean(rows["y"] / SLOPING.pdf(rows["x"])) / 3
    found = float(fit.details["criterion"][0]) * mean / 1500
    assert found == pytest.approx(each - mean**2, rel=0.01)


def test_pilot_finds_the_top_of_the_rate():
    rows = table(40_000, stats.uniform())
    top = pilot_bound(rows["x"].to_numpy(), rows["y"].to_numpy(), np.ones(40_000), 10)
    assert top == pytest.approx(7, abs=0.3)


def test_unknown_density_gives_weighted_least_squares_with_robust_errors():
    import statsmodels.api as sm

    rows = table(2000, exposure=np.random.default_rng(1).uniform(0.5, 4, 2000))
    method = SeriesRegression("y ~ x", "time", dimension=2, support=(0, 1), periodic=True)
    model = sm.WLS(rows["y"] / rows["time"], trigonometric(rows["x"], 2), rows["time"])
    expected = model.fit(cov_type="HC0").get_prediction(trigonometric(X, 2))
    fit = bp.fit(rows, method)
    np.testing.assert_allclose(fit.rate(AT), expected.predicted_mean, rtol=1e-6)
    half = fit.band(AT)["upper"] - fit.rate(AT)
    np.testing.assert_allclose(half / 1.96, expected.se_mean, rtol=0.25)


class Clumps:
    @staticmethod
    def rvs(n, random_state):
        return random_state.uniform(0, 0.35, n) + 0.65 * (random_state.random(n) < 0.1)


@pytest.mark.parametrize(
    "design", [SLOPING, stats.beta(2, 5), stats.beta(0.3, 0.3), stats.norm(0.5, 0.15), Clumps]
)
def test_uneven_designs(design):
    errors, covered = [], []
    for seed in range(5):
        rows = table(2000, design, seed)
        fit = bp.fit(rows, SeriesRegression("y ~ x"))
        truth, band = curve(rows["x"].to_numpy()), fit.band()
        errors.append(np.mean((fit.rate() - truth) ** 2))
        covered.append(np.mean((band["lower"] < truth) & (truth < band["upper"])))
        between = pd.DataFrame({"x": np.linspace(rows["x"].min(), rows["x"].max(), 200)})
        assert fit.rate(between).max() < 12
    assert np.mean(errors) < 0.04 and np.mean(covered) > 0.92


def test_units_and_the_order_of_rows_change_nothing():
    rows = table(400)
    moved = rows.assign(x=1990 + 30 * rows["x"], time=1000.0).iloc[::-1]
    first = bp.fit(rows, SeriesRegression("y ~ x")).rate().to_numpy()
    second = bp.fit(moved, SeriesRegression("y ~ x", "time")).rate().to_numpy()
    np.testing.assert_allclose(1000 * second[::-1], first, rtol=1e-6)


def test_a_few_distinct_values_give_their_means():
    x = np.repeat([1.0, 2, 5], 300)
    rows = pd.DataFrame(
        {"x": x, "y": np.random.default_rng(0).poisson([2, 9, 4] * np.ones((300, 3))).T.ravel()}
    )
    fit = bp.fit(rows, SeriesRegression("y ~ x"))
    means = rows.groupby("x")["y"].mean()
    np.testing.assert_allclose(fit.rate(means.reset_index()), means, atol=0.1)  # half an sd


def test_overdispersion_does_not_buy_terms():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(1500), "y": rng.negative_binomial(5, 0.2, 1500)})
    assert bp.fit(rows, SeriesRegression("y ~ x")).summary().loc["dimension", "estimate"] <= 3


@pytest.mark.filterwarnings("ignore:The method 'line'")
def test_it_saves_plots_and_compares(tmp_path):
    rows = table(300)
    fit = bp.fit(rows, SeriesRegression("y ~ x", support=(0, 1)))
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").band(AT).equals(fit.band(AT))
    assert fit.plot().get_xlabel() == "x"
    methods = {"series": SeriesRegression("y ~ x"), "line": bp.estimators.GLM("y ~ x")}
    series, line = bp.compare(rows, methods, seed=0)["elpd"].loc[list(methods)]
    assert series > line


@pytest.mark.parametrize(
    "call, message",
    [
        (
            lambda: bp.fit(table(50).assign(z=range(50)), SeriesRegression("y ~ x + z")),
            "one numeric",
        ),
        (lambda: bp.fit(table(50).assign(x=1.0), SeriesRegression("y ~ x")), "where it varies"),
        (lambda: bp.fit(table(50), SeriesRegression("y ~ x")).rate(AT + 1), "not extrapolate"),
        (lambda: SeriesRegression("y ~ x", periodic=True), "support="),
        (lambda: SeriesRegression("y ~ x", bound=-1), "bound=-1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
