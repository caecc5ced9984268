import numpy as np
import pytest
from scipy import stats

import bayespp as bp

LogGaussian = bp.filters.LogGaussian


def on_a_grid_of_states(events, level, sd, timescale, n):
    """The Ornstein-Uhlenbeck model's filtered and smoothed means, by brute force."""
    edges, x = np.linspace(*events.span, n + 1), np.linspace(-5, 5, 241) * sd
    cells, kept = events.cells(edges), np.exp(-(edges[1] - edges[0]) / timescale)
    move = stats.norm.pdf(x, kept * x[:, None], sd * np.sqrt(1 - kept**2))
    move /= move.sum(axis=1, keepdims=True)
    rates = level * np.exp(x)
    seen = rates ** cells.counts[:, None] * np.exp(-cells.exposure[:, None] * rates)
    ahead, behind = np.empty((2, n, x.size))
    a, b = stats.norm.pdf(x, 0, sd), np.ones(x.size)
    for k in range(n):
        a = (a @ move) * seen[k]
        ahead[k] = a = a / a.sum()
        behind[-1 - k] = b = b / b.sum()
        b = move @ (seen[-1 - k] * b)
    both = ahead * behind
    return edges[1:], ahead @ rates, both @ rates / both.sum(axis=1)


@pytest.mark.parametrize("model", [(10, 0.6, 5), (0.5, 1.0, 5)])
def test_filter_and_smoother_agree_with_a_grid_of_states(model):
    events, _ = bp.simulate.log_gaussian(*model, [(0, 25), (30, 40)], seed=0)
    t, filtered, smoothed = on_a_grid_of_states(events, *model, 4000)
    for use, expected in ((bp.track, filtered), (bp.fit, smoothed)):
        found = use(events, LogGaussian(*model)).rate(t).values
        assert np.sqrt(np.mean(np.log(found / expected) ** 2)) < 0.03


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_bands_cover_the_hidden_path(smoothness):
    events, path = bp.simulate.log_gaussian(8, 0.7, 2, (0, 4000), smoothness=smoothness, seed=1)
    t = np.linspace(0, 4000, 10_000)
    for use in (bp.track, bp.fit):
        band = use(events, LogGaussian(8, 0.7, 2, smoothness=smoothness)).band(t)
        assert 0.935 < ((band["lower"] <= path(t)) & (path(t) <= band["upper"])).mean() < 0.965


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_joint_draws_have_a_dense_gaussian_processs_covariance(smoothness):
    filter = LogGaussian(4, 0.7, 2, smoothness=smoothness, level_sd=0.5)
    fit = bp.fit(bp.Counts([3, 9, np.nan, 0, 5]), filter)
    t = np.sort([*np.linspace(0, 7, 141), 1 + 1e-9])
    knots, (precision, shift) = fit.curve.knots, fit.curve.sites

    def covariance(a, b):
        u = np.sqrt(2 * smoothness) * np.abs(a[:, None] - b) / 2
        polynomial = {0.5: 1, 1.5: 1 + u, 2.5: 1 + u + u**2 / 3}[smoothness]
        return 0.25 + 0.49 * polynomial * np.exp(-u)

    gain = covariance(t, knots) @ np.linalg.inv(covariance(knots, knots) + np.diag(1 / precision))
    draws = np.log(fit.draws(t, n=10_000, seed=0).values[0] / 4)
    assert np.abs(draws.mean(axis=0) - gain @ (shift / precision)).max() < 0.04
    assert np.abs(np.cov(draws.T) - covariance(t, t) + gain @ covariance(knots, t)).max() < 0.04


def test_marginal_likelihood_recovers_parameters_around_a_season():
    def season(t):
        return 1 + 0.8 * np.sin(2 * np.pi * t)

    events, path = bp.simulate.log_gaussian(30, 0.5, 4, (0, 600), baseline=season, seed=2)
    fit = bp.fit(events, LogGaussian(baseline=season, period=1))
    table, truth = fit.summary(), np.array([30, 0.5, 4])
    assert (abs(table["estimate"] - truth) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.2 * truth).all()
    t = np.linspace(0, 600, 7001)
    band = fit.band(t)
    assert 0.93 < ((band["lower"] <= path(t)) & (path(t) <= band["upper"])).mean() < 0.97
    high, low = fit.rate([900.25, 900.75]).values
    assert high / low == pytest.approx(9, rel=0.01)


def test_bands_and_draws_allow_for_the_error_of_learned_parameters(coal):
    fit, plain = bp.fit(coal, LogGaussian()), bp.fit(coal, LogGaussian().learn(coal))
    t = [1860, 1890, 1950, 1980]
    assert fit.rate(t).equals(plain.rate(t))
    assert (fit.band(t)["upper"] > plain.band(t)["upper"]).all()
    drawn = fit.draws(t, n=20_000, seed=0)[0].quantile(0.975, "draw").values
    assert drawn == pytest.approx(fit.band(t)["upper"].values, rel=0.03)


def test_millions_of_events_in_a_bin_pin_the_rate():
    counts = np.array([5e6, 7e6, 1e3, 6e6])
    fit = bp.fit(bp.Counts(counts), LogGaussian())
    assert fit.rate(np.arange(4) + 0.5).values == pytest.approx(counts, rel=0.005)


def test_an_event_where_the_baseline_is_zero_is_refused():
    with pytest.raises(ValueError, match="baseline is 0"):
        bp.fit(bp.Events([0.5, 1.5], (0, 2)), LogGaussian(baseline=[1, 0], period=2))


@pytest.mark.parametrize(
    "bad", [{"sd": 50}, {"level": 0}, {"smoothness": 1}, {"period": 7}, {"baseline": [1, 2]}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        LogGaussian(**bad)


def test_nu_is_the_smoothness():
    assert bp.filters.LogGaussian(nu=1.5) == bp.filters.LogGaussian(smoothness=1.5)


def test_the_quick_evidence_is_that_of_the_full_scan():
    from bayespp.filters._gaussian._learning import GaussianLikelihood

    counts = np.random.default_rng(0).poisson(8, 40).astype(float)
    counts[10:15] = np.nan
    data = bp.Counts(counts, np.cumsum(np.r_[0, np.tile([1, 1, 2, 0.5], 10)]))
    template = bp.filters.LogGaussian(level_sd=0.4).template(data.clock, 0.0, data)
    likelihood, logs = GaussianLikelihood.on_cells(template, data, 40), np.log([6, 0.5, 3])
    model = likelihood.at(logs)
    found = model.scan(model.prior(0), likelihood.edges, likelihood.counts, 6 * likelihood.exposure)
    np.testing.assert_allclose(likelihood.by_cell(logs), found[2][2] + likelihood.counts * logs[0])
