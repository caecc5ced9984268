import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp

EVENTS = bp.Events([0.5, 3.5], window=[(0, 1), (3, 4)], unit="s")
SHAPES = np.array([5.0, 20, 40, 80])


@pytest.fixture(scope="module")
def fit():
    return bp.Fit.from_draws(EVENTS, np.random.default_rng(0).gamma(SHAPES, size=(20000, 4)))


def test_rate_and_band_match_the_law_of_the_draws(fit):
    band = fit.band(prob=0.9)
    np.testing.assert_allclose(fit.rate(), SHAPES, rtol=0.01)
    np.testing.assert_allclose(band["lower"], stats.gamma.ppf(0.05, SHAPES), rtol=0.02)
    np.testing.assert_allclose(band["upper"], stats.gamma.ppf(0.95, SHAPES), rtol=0.02)
    assert (band.attrs["kind"], band.attrs["prob"]) == ("credible", 0.9)
    assert fit.rate(2.5).shape == ()


def test_the_expected_count_spans_a_gap(fit):
    with pytest.warns(
        bp.DataWarning, match="66.7% of this time was not observed, first from 1 to 3"
    ):
        count = fit.expected_count(0, 3)
    expected = [65, *stats.gamma.ppf([0.025, 0.975], 65)]
    np.testing.assert_allclose(count.to_dataarray(), expected, rtol=0.01)
    with pytest.warns(bp.DataWarning, match="33.3%"):
        assert float(fit.expected_count(0.5, 1.25)["estimate"]) == pytest.approx(7.5, rel=0.01)
    assert "note" in count.attrs and "note" not in fit.expected_count([0, 3], [1, 4]).attrs


def test_a_simultaneous_band_holds_whole_curves(fit):
    band = fit.band(prob=0.9, simultaneous=True)
    fresh = np.random.default_rng(1).gamma(SHAPES, size=(20000, 4))
    held = ((fresh > band["lower"].values) & (fresh < band["upper"].values)).all(axis=1).mean()
    assert 0.89 < held < 0.92


def test_predictive_counts_are_negative_binomial(fit):
    counts = fit.predict([1, 3], n=20000, seed=0)
    assert (float(counts.mean()), float(counts.var())) == pytest.approx((60, 120), rel=0.04)


def test_replicates_are_never_called_a_posterior():
    fit = bp.Fit.from_draws(EVENTS, [[1.0], [3.0]], estimate=[2.5])
    assert (float(fit.rate(1)), fit.band().attrs["kind"]) == (2.5, "confidence")
    assert not hasattr(fit.idata, "posterior")
    assert fit.idata.bootstrap["rate"].size == 2


def test_the_plot_leaves_gaps_empty(fit):
    ax = fit.plot()
    x, y = ax.lines[0].get_data()
    np.testing.assert_array_equal(np.isnan(y), (x > 1) & (x < 3))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "events per s")


def test_the_users_text_stays_text():
    fit = bp.Fit.from_draws(bp.Events([], (0, 1), unit=r"<b>$\bad$"), [[1.0], [2.0]])
    assert "<b>$" not in fit._repr_html_()
    fit.plot().figure.canvas.draw()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.rate(4.1), "does not forecast"),
        (lambda fit: fit.rate(np.nan), "nan"),
        (lambda fit: fit.band(prob=95), "prob=95"),
        (lambda fit: fit.band(kind="sure"), "no 'sure' band"),
        (lambda fit: fit.expected_count(3, 1), "Swap"),
        (lambda fit: fit.draws(n=10**12), "limit"),
        (lambda fit: bp.fit([1, 2]), "bp.Events"),
        (lambda fit: bp.fit(EVENTS, "kernel"), "not a method"),
    ],
)
def test_bad_requests_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_draws_keep_their_chains():
    values = np.arange(24.0).reshape(2, 3, 4)
    labelled = xr.DataArray(values, dims=("chain", "draw", "cell")).transpose()
    for given in (values, labelled):
        np.testing.assert_array_equal(bp.Fit.from_draws(EVENTS, given).draws(), values)


def test_one_seed_gives_two_fits_independent_draws():
    records = [bp.simulate.poisson(50, (0, 10), seed=k) for k in (1, 2)]
    fits = [bp.fit(records[k], bp.estimators.Projection(d)) for k, d in [(0, 9), (1, 9), (0, 7)]]
    for ask in (lambda f: f.draws(5.0, n=500, seed=0), lambda f: f.predict([4, 5], n=500, seed=0)):
        correlations = np.corrcoef([ask(fit).values.ravel() for fit in fits])
        assert np.abs(correlations - np.eye(3)).max() < 0.2
        assert ask(fits[0]).equals(ask(fits[0]))
