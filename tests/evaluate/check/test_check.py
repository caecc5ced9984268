from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp.evaluate._check._intervals import _independence, rescaled_times
from bayespp.evaluate._check._ledger import make_ledger
from bayespp.result._steps import StepDraws

FLAT = bp.estimators.Projection(0)
SQUARE = [(0, 1), (0, 1)]
pytestmark = pytest.mark.filterwarnings("ignore::bayespp._checks.DataWarning")


def check(data, method=FLAT):
    return bp.check(bp.fit(data, method, seed=0))


def step(t):
    return np.where(t < 0.5, 200.0, 600.0)


def test_purkinje_cell_is_too_regular(shared_csv):
    found = check(bp.Events(shared_csv("spikes_purkinje.csv")["time"], (0, 300)), None)
    assert "too regular" in found.problems["rescaling"]
    assert "underdispersed" in found.problems["dispersion"]


def test_a_constant_rate_is_wrong_for_tohoku(shared_csv):
    found = check(bp.Events(shared_csv("quakes_ogata_tohoku.csv")["days"], (0, 35063)))
    assert "The fitted rate is wrong" in found.problems["residuals"]
    assert "clustered" in found.problems["rescaling"]


def test_chicago_times_are_heaped(shared_path):
    found = check(bp.read_events(shared_path("messy_chicago.csv"), "Date"), None)
    assert "heaped on round hours: 34%" in found.problems["heaping"]
    assert found.dataset["phase_share"][0] == pytest.approx(0.34, abs=0.005)


def test_an_adaptive_fit_does_not_make_a_burst_look_underdispersed(shared_csv):
    photons = bp.Events(shared_csv("batse_551_photons.csv")["time"], (0, 0.94), outside="drop")
    # The detectors' dead time makes the smallest groups truly too regular.
    figures = check(photons, None).dataset.sel(scale=slice(None, 20))
    assert figures.sizes["scale"] >= 2
    assert (figures["dispersion"] > figures["dispersion_lower"]).all()
    assert (figures["dispersion_pvalue"] > 0.05).all()


def test_coal_rate_changed_and_the_default_suits(coal):
    assert "residuals" in check(coal).problems
    found = check(coal, None)
    assert found.ok
    assert str(found).startswith("The model suits the data")
    assert "<pre>" in found._repr_html_()


NULLS = {
    "plain": lambda rng: bp.simulate.poisson(step, seed=rng),
    "gaps and trials": lambda rng: bp.simulate.poisson(
        lambda t: step(t) / 20, [(0, 0.3), (0.45, 1)], trials=20, seed=rng
    ),
    "rounded": lambda rng: bp.Events(np.floor(bp.simulate.poisson(step, seed=rng).t * 96), (0, 96)),
    "sparse counts": lambda rng: bp.simulate.poisson(step, seed=rng).bin(1024),
}


@pytest.mark.parametrize("name", NULLS)
def test_pvalues_hold_their_level_after_fitting(name, histogram):
    rng, runs = np.random.default_rng(0), 25
    found = [check(NULLS[name](rng), histogram(8, draws=100)) for _ in range(runs)]
    assert sum(not one.ok for one in found) <= stats.binom.ppf(0.99, runs, 0.05)
    for test in ("rescaling", "independence"):
        pvalues = [one.dataset["pvalue"].loc[test].item() for one in found]
        assert stats.kstest(pvalues, "uniform").pvalue > 0.005


def test_rescaling_skips_gaps_and_joins_trials(fixed):
    trials = [np.linspace(0.05, 0.95, 10), [0.2, 3.5]]
    data = bp.Events.from_trials(trials, windows=[(0, 1), [(0, 1), (3, 4)]])
    vars(data)["rounding"] = None
    ledger = make_ledger(bp.fit(data, fixed(2, 6)), np.random.default_rng(0))
    ledger = replace(ledger, gains=np.ones(2))
    np.testing.assert_allclose(rescaled_times(ledger), [*(2 * trials[0]), 2.4, 7])


def test_correlation_is_judged_by_its_permutation_law():
    rng = np.random.default_rng(0)
    blocks, starts = rng.random((30, 6)), np.arange(30) * 6
    pvalues = [
        _independence(rng.permuted(blocks, axis=1).ravel(), starts).pvalue for _ in range(500)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_exponential_but_dependent_intervals():
    z = np.random.default_rng(0).normal(size=601)
    times = np.cumsum(stats.expon.ppf(stats.norm.cdf((z[1:] - z[:-1]) / np.sqrt(2))))
    found = check(bp.Events(times, (0, times[-1] + 0.5)))
    assert "long follows short" in found.problems["independence"]
    assert "rescaling" not in found.problems


def test_dispersion_recovers_the_variance_ratio(histogram):
    counts = bp.Counts(np.random.default_rng(0).negative_binomial(10, 1 / 3, 2000))
    found = check(counts, histogram())
    assert "overdispersed" in found.problems["dispersion"]
    assert found.dataset["dispersion"][-1] == pytest.approx(3, rel=0.1)
    allowed = check(counts, None)
    assert allowed.ok
    assert "takes counts as overdispersed" in str(allowed)


def test_a_burst_is_located(histogram):
    data = bp.simulate.poisson(lambda t: 20 + 300 * ((t > 6) & (t < 6.1)), (0, 10), seed=0)
    words = check(data, histogram()).problems["residuals"].split()
    start, end = (float(words[words.index(word) + 1].strip(",")) for word in ("from", "to"))
    assert 5.5 < start < 6.05 < end < 6.6


@dataclass(frozen=True, eq=False)
class WithGains(StepDraws):
    @property
    def trial_gain_shape(self):
        return 3.0


def test_unequal_trials_fail_unless_the_fit_allows_for_them(histogram):
    rng = np.random.default_rng(0)
    trials = [rng.random(rng.poisson(rng.gamma(3, 10))) for _ in range(30)]
    data = bp.Events.from_trials(trials, (0, 1))
    assert "differ in level" in check(data, histogram()).problems["trials"]
    curve = WithGains((np.array([0.0, 1.0]),), rng.gamma(90, 1 / 3, (1, 400, 1)))
    assert bp.check(bp.Fit(data, curve)).ok


def test_uneven_trials_fail_only_their_own_test_and_pass_with_a_wider_band(histogram):
    rng, alone, passed = np.random.default_rng(1), 0, 0
    for _ in range(6):
        trials = [rng.random(rng.poisson(rng.gamma(4, 12))) for _ in range(20)]
        data = bp.Events.from_trials(trials, (0, 1))
        problems = check(data, histogram()).problems
        assert "Grouped" in problems["trials"]
        alone += list(problems) == ["trials"]
        means = rng.choice(list(map(len, trials)), (400, 20)).mean(axis=1, keepdims=True)
        passed += bp.check(bp.Fit.from_draws(data, means)).ok
    assert min(alone, passed) >= 4


def test_the_trials_own_levels_do_not_mend_a_wrong_overall_level(fixed):
    rng = np.random.default_rng(0)
    data = bp.Events.from_trials([rng.random(n) for n in [20, 60] * 10], (0, 1))
    assert "800 events in all, where it expects 400" in check(data, fixed(20)).problems["residuals"]


def test_batches_fail_unless_the_fit_allows_for_them(histogram):
    rng = np.random.default_rng(0)
    data = bp.Events(np.repeat(rng.random(300), rng.geometric(0.4, 300)), (0, 1))
    problems = check(data, histogram()).problems
    assert "the default fit allows for batches" in problems["heaping"]
    assert "rescaling" not in problems and "bin the times" not in problems["heaping"]
    allowed = check(data, None)
    assert not {"heaping", "rescaling"} & set(allowed.problems)
    assert "The fit allows for that" in " ".join(allowed.dataset["message"].values)


def test_the_remedy_suits_the_fault_and_the_data(histogram):
    rng = np.random.default_rng(0)
    regular = np.cumsum(rng.gamma(8, 1, 300))
    clustered = (rng.random((100, 1)) + rng.exponential(0.002, (100, 3))).ravel() % 1
    noisy = bp.Counts(rng.negative_binomial(5, 0.2, 200))
    for data, test, method in (
        (bp.Events(regular, (0, regular[-1])), "rescaling", "Renewal"),
        (bp.Events(clustered, (0, 1)), "rescaling", "Hawkes"),
        (noisy, "dispersion", "Structural"),
    ):
        message = check(data, histogram()).problems[test]
        assert [m for m in ("Renewal", "Hawkes", "Structural") if m in message] == [method]


def test_the_rate_of_the_recorded_times_is_what_is_checked(histogram):
    data = bp.simulate.poisson(step, seed=0)
    blurred = bp.fit(data, histogram(2), seed=0).curve

    @dataclass(frozen=True, eq=False)
    class Sharp(StepDraws):
        def recorded(self):
            return blurred

    assert bp.check(bp.Fit(data, Sharp(blurred.grid, np.full((1, 100, 2), 5.0)))).ok


@pytest.mark.parametrize(
    ("figures", "advice"),
    [
        ((900, 1.0, 0), None),
        ((50, 1.0, 0), "draws"),
        ((900, 1.2, 0), "draws"),
        ((900, 1.0, 7), "target"),
    ],
)
def test_sampler_health(histogram, figures, advice):
    fit = bp.fit(bp.simulate.poisson(step, seed=0), histogram(2), seed=0)
    diagnostics = dict(zip(("ess", "r_hat", "divergences"), figures, strict=True))
    found = bp.check(fit._replace(diagnostics=diagnostics))
    assert found.ok == (advice is None)
    assert advice is None or advice in found.problems["sampler"]


def test_points(histogram):
    rng = np.random.default_rng(0)
    points = bp.simulate.points(lambda x, y: step(x), SQUARE, seed=0)
    assert check(points, histogram(4)).ok
    assert "around" in check(points, histogram()).problems["residuals"]
    clusters = (rng.random((60, 1, 2)) + rng.normal(0, 0.01, (60, 6, 2))).reshape(-1, 2) % 1
    found = check(bp.Points(clusters, SQUARE), histogram())
    assert "overdispersed" in found.problems["dispersion"]
    orchard = (np.argwhere(np.ones((20, 20))) + rng.random((400, 2))) / 20
    assert "too regular" in check(bp.Points(orchard, SQUARE), histogram()).problems["dispersion"]


def test_table_with_a_missing_term():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400), "t": np.r_[0, rng.uniform(1, 3, 399)]})
    table["y"] = rng.poisson(table["t"] * np.exp(0.5 * table["x"] + 0.3 * table["x"] ** 2))
    assert check(table, bp.estimators.GLM("y ~ x + I(x**2)", exposure="t")).ok
    assert not check(table, bp.estimators.GLM("y ~ x", exposure="t")).ok


def test_verdict_does_not_depend_on_the_unit_or_the_order(histogram):
    events = bp.simulate.poisson(step, seed=0)
    moved = bp.Events(1e4 + 60 * events.t[::-1], (1e4, 1e4 + 60))
    first, second = (check(data, histogram(4)).dataset["pvalue"] for data in (events, moved))
    xr.testing.assert_allclose(first, second, rtol=1e-4)


def zoned():
    start = pd.Timestamp("2024-03-25", tz="Europe/Berlin")
    times = start + pd.to_timedelta(np.random.default_rng(0).uniform(0, 10, 200), "D")
    return bp.Events(times, (start, start + pd.Timedelta("10D")))


@pytest.mark.parametrize(
    "data",
    [
        bp.Events([], (0, 1)),
        bp.Events([0.4], (0, 1)),
        zoned(),
        bp.Counts([3]),
        bp.Counts([[3, np.nan, 5, 4], [2, 6, 0, 3]]),
        bp.Points(np.empty((0, 2)), SQUARE),
        bp.Points(np.random.default_rng(0).random((200, 3)), [(0, 1)] * 3),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_data_gives_a_verdict_and_a_plot(data, histogram):
    found = check(data, histogram())
    assert found.ok
    assert found.plot().get_suptitle() == str(found).splitlines()[0]
    assert np.isfinite(found.dataset["pvalue"].loc["residuals"])


def test_plot_marks_the_failed_panels(coal):
    titles = [ax.get_title("left") for ax in check(coal).plot().axes]
    assert {"residuals: failed", "heaping: ok"} <= set(titles)


def test_bad_input(coal):
    fit = bp.fit(coal, bp.estimators.Projection())
    with pytest.raises(ValueError, match=r"Call bp\.fit first"):
        bp.check(coal)
    with pytest.raises(ValueError, match="not a rate"):
        bp.check(fit.derivative())
    with pytest.raises(ValueError, match="alpha=5"):
        bp.check(fit, alpha=5)
