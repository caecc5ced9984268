import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp._arviz import arviz, to_container
from bayespp.result import BaseMethod
from bayespp.result._steps import StepDraws


def compare(*args, **options):
    return bp.compare(*args, **{"seed": 0, "progressbar": False} | options)


def step(t):
    return np.where(t < 0.5, 200.0, 600.0)


@pytest.fixture(scope="module")
def events():
    return bp.simulate.poisson(step, seed=0)


def test_ranks_the_true_resolution_first(events, histogram):
    result = compare(events, {str(n): histogram(n) for n in (1, 2, 128)})
    assert result["method"].values[0] == "2"
    assert result.attrs["holdout"] == "events"
    assert result["elpd_diff"][0] == result["dse"][0] == 0
    assert (result["elpd_diff"][1:] < -3 * result["dse"][1:]).all()
    assert result["weight"].sum() == pytest.approx(1)
    assert result["weight"][0] > 0.8
    assert (result["seconds"] > 0).all()
    assert "ess" not in result


def test_elpd_and_dse_match_the_closed_form(fixed):
    y = np.random.default_rng(0).poisson(np.repeat([2.0, 6.0], 50))
    result = compare(bp.Counts(y), {"true": fixed(2, 6), "flat": fixed(4)}, holdout="bins")
    true, flat = stats.poisson.logpmf(y, np.repeat([2, 6], 50)), stats.poisson.logpmf(y, 4)
    np.testing.assert_allclose(result["elpd"], [true.sum(), flat.sum()])
    assert result["dse"][1] == pytest.approx(10 * (true - flat).std(ddof=1))


@pytest.mark.parametrize("holdout", ["events", "bins", "trials", "blocks"])
def test_difference_is_the_log_likelihood_ratio_of_the_process(fixed, holdout):
    data = bp.simulate.poisson(step, [(0, 0.25), (0.375, 1)], trials=7, seed=1)
    result = compare(data, {"true": fixed(200, 600), "flat": fixed(400)}, holdout=holdout)
    ratio = np.log(step(data.t) / 400).sum() - 7 * (-200 * 0.375 + 200 * 0.5)
    assert result["elpd_diff"].loc["flat"] == pytest.approx(-ratio)


def test_weights_recover_a_mixture_of_rates(fixed):
    data = bp.simulate.poisson(lambda t: np.where(t < 0.5, 3e4, 7e4), seed=0)
    result = compare(data, {"left": fixed(1e5, 0), "right": fixed(0, 1e5)})
    assert result["weight"].loc["left"] == pytest.approx(0.3, abs=0.01)


def test_overdispersed_bins_are_held_out_whole(histogram):
    y = np.random.default_rng(0).negative_binomial(50, 1 / 3, 512)
    methods = {"flat": histogram(1), "rough": histogram(512)}
    result = compare(bp.Counts(y), methods)
    assert result.attrs["holdout"] == "bins"
    with pytest.warns(bp.DataWarning, match="favours rough fits"):
        dealt = compare(bp.Counts(y), methods, holdout="events")
    assert dealt["method"].values[0] == "rough"
    smooth = compare(bp.Counts(y), {"flat": histogram(1), "rough": histogram(128)})
    assert smooth["method"].values[0] == "flat"


def test_unequal_trials_are_held_out_whole(histogram):
    rng = np.random.default_rng(0)
    trials = [rng.random(rng.poisson(rng.gamma(3, 30))) for _ in range(12)]
    result = compare(bp.Events.from_trials(trials, (0, 1)), {"flat": histogram()})
    assert result.attrs["holdout"] == "trials"
    assert "times the Poisson variance" in result.attrs["notes"]


def test_forward_folds_never_see_the_future(events, fixed):
    spy = fixed(400)
    result = compare(events, {"spy": spy}, holdout="forward", folds=3)
    assert [train.window[-1][1] for train in spy.shown] == pytest.approx([0.25, 0.5, 0.75], 1e-2)
    assert all(train.t.max() <= train.window[-1][1] for train in spy.shown)
    assert "does not forecast" in result.attrs["notes"]


def test_zero_estimate_is_raised_to_a_stated_floor(fixed):
    y = np.array([1, 0, 2, 0, 0, 3, 1, 2, 4, 2])
    result = compare(bp.Counts(y), {"zero": fixed(-1, 2)}, holdout="bins")
    expected = stats.poisson.logpmf(y, np.repeat([0.5 / 8, 2], 5)).sum()
    assert result["elpd"].item() == pytest.approx(expected)
    assert result["floored"].item() == 3
    assert "half an event" in result.attrs["notes"]


def test_a_failure_costs_the_others_nothing(events, histogram):
    class Broken:
        def fit(self, data, rng):
            raise RuntimeError("no luck")

    alone = compare(events, {"fine": histogram(2)})
    with pytest.warns(UserWarning, match="'broken' failed in 5 of 5 fits: RuntimeError: no luck"):
        result = compare(events, {"broken": Broken(), "fine": histogram(2)})
    assert result["error"].values.tolist() == ["", "RuntimeError: no luck"]
    assert result["weight"].values.tolist() == [1, 0]
    assert result["elpd"][0] == alone["elpd"][0]
    assert np.isnan(result["elpd"][1])
    assert list(bp.to_arviz(result).index) == ["fine"]
    with pytest.warns(UserWarning, match="failed"), pytest.raises(ValueError, match="Every method"):
        bp.to_arviz(compare(events, {"broken": Broken()}))


def test_set_up_is_shared_and_the_worst_diagnostics_are_kept(events, histogram):
    calls = []

    class Sampled(BaseMethod):
        def fit(self, data, rng):
            raise AssertionError

        def fit_folds(self, whole, folds, rngs):
            calls.append(whole)
            for k, (fold, rng) in enumerate(zip(folds, rngs, strict=True)):
                warnings.warn("slow mixing", bp.ConvergenceWarning, stacklevel=1)
                figures = {"ess": 500 - k, "r_hat": 1 + k / 100, "divergences": 2}
                yield histogram(2).fit(fold, rng)._replace(diagnostics=figures)

    with pytest.warns(bp.ConvergenceWarning, match="'sampled' warned: slow mixing") as caught:
        result = compare(events, {"sampled": Sampled(), "plain": histogram()})
    assert calls == [events]
    assert len(caught) == 1
    assert [result[name][0] for name in ("ess", "r_hat", "divergences")] == [496, 1.04, 10]
    assert np.isnan(result["ess"][1])


def test_result_follows_from_the_seed_and_not_from_the_unit(events, histogram):
    methods = {"a": histogram(1), "b": histogram(4)}
    first = compare(events, methods, seed=None).drop_vars("seconds")
    again = compare(events, methods, seed=first.attrs["seed"]).drop_vars("seconds")
    xr.testing.assert_identical(first, again)
    moved = bp.Events(1e6 + 60 * events.t[::-1], (1e6, 1e6 + 60))
    np.testing.assert_allclose(compare(moved, methods)["elpd"], compare(events, methods)["elpd"])


@pytest.mark.parametrize("times", [[], [0.4]])
def test_almost_no_events(times, histogram):
    result = compare(bp.Events(times, (0, 1)), {"a": histogram(1), "b": histogram(2)})
    assert np.isfinite(result["elpd"]).all()


@pytest.mark.parametrize("holdout", ["events", "bins", "blocks", "loo"])
def test_points(histogram, holdout):
    points = bp.simulate.points(lambda x, y: step(x), [(0, 1), (0, 1)], seed=0)
    result = compare(points, {"flat": histogram(1), "halves": histogram(4)}, holdout=holdout)
    assert result["method"].values[0] == "halves"
    with pytest.raises(ValueError, match="needs an axis of time"):
        compare(points, {"flat": histogram(1)}, holdout="forward")


def test_loo_matches_exact_leave_one_out_at_two_resolutions(histogram):
    y = np.random.default_rng(0).poisson(np.repeat([3.0, 5.0], 32))
    methods = {str(n): histogram(n, draws=4000) for n in (1, 4)}
    result = compare(bp.Counts(y), methods, holdout="loo")
    for n in (1, 4):
        rest = np.repeat(y.reshape(n, -1).sum(axis=1), 64 // n) - y
        exact = stats.nbinom.logpmf(y, rest + 0.5, 1 - n / 64).sum()
        assert result["elpd"].loc[str(n)] == pytest.approx(exact, abs=0.15)
        assert result["p_loo"].loc[str(n)] == pytest.approx(n, rel=0.4)
    assert (result["pareto_k"] < 0.5).all()


def test_loo_agrees_with_arviz_and_warns_of_high_k(histogram):
    data = bp.Counts(np.random.default_rng(0).poisson(30, 32))
    rates = np.random.default_rng(1).gamma(data.values + 0.5, size=(2000, 32))

    class Saturated:
        def fit(self, data, rng):
            return bp.Fit.from_draws(data, rates)

    with pytest.warns(bp.ConvergenceWarning, match="Pareto k above 0.7"):
        result = compare(data, {"saturated": Saturated()}, holdout="loo")
    dims = ("chain", "draw", "bin")
    groups = {"posterior": rates, "log_likelihood": stats.poisson.logpmf(data.values, rates)}
    idata = to_container({k: xr.Dataset({"y": (dims, v[None])}) for k, v in groups.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = arviz().loo(idata, pointwise=True, reff=1.0)
    assert result["pareto_k"].item() == pytest.approx(float(theirs.pareto_k.max()))
    assert result["n_high_k"].item() == (theirs.pareto_k > 0.7).sum()


def test_loo_refuses_an_estimator(events, histogram):
    methods = {"series": bp.estimators.Projection(), "posterior": histogram(2)}
    with pytest.warns(UserWarning, match="needs a sampler's draws"):
        assert np.isfinite(compare(events, methods, holdout="loo")["elpd"][0])


@pytest.mark.parametrize("holdout", [None, "blocks", "forward"])
@pytest.mark.filterwarnings("ignore:The method .1. warned")
def test_tables(holdout):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "t": rng.uniform(1, 3, 300)})
    table["y"] = rng.poisson(table["t"] * np.exp(0.7 * table["x"]))
    methods = {f: bp.estimators.GLM(f"y ~ {f}", exposure="t") for f in ("1", "x")}
    result = compare(table, methods, holdout=holdout)
    assert result["method"].values[0] == "x"
    assert result["weight"][0] > 0.9
    if holdout is None:
        true = stats.poisson.logpmf(table["y"], table["t"] * np.exp(0.7 * table["x"])).sum()
        assert result["elpd"][0] == pytest.approx(true, abs=5)


def test_arviz_plots_the_result(events, histogram):
    table = bp.to_arviz(compare(events, {"a": histogram(1), "b": histogram(2)}))
    assert list(table.index) == ["b", "a"]
    assert arviz().plot_compare(table) is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": {}}, "must map names"),
        ({"methods": [None]}, "must map names"),
        ({"methods": {"a": bp.estimators.Projection}}, "is a class"),
        ({"data": [1.0, 2.0]}, "Wrap it"),
        ({"folds": 1}, "folds=1"),
        ({"holdout": "rows"}, "holdout='rows'"),
        ({"holdout": "trials"}, "at least two"),
        ({"client": "cluster"}, "dask.distributed.Client"),
        ({"store": "somewhere", "seed": None}, "Give `store` a `seed`"),
        (
            {
                "data": pd.DataFrame({"y": [1, 2], "z": [0, 1]}),
                "methods": {y: bp.estimators.GLM(f"{y} ~ 1") for y in "yz"},
            },
            "different counts",
        ),
    ],
)
def test_bad_input(events, histogram, options, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"data": events, "methods": {"a": histogram()}} | options)


def test_progress_is_shown_once_work_takes_a_while(events, histogram, capsys):
    class Slow:
        def fit(self, data, rng):
            time.sleep(0.3)
            return histogram().fit(data, rng)

    bp.compare(events, {"slow": Slow()}, folds=2)
    assert "compare: 100%" in capsys.readouterr().err


def test_a_store_spares_the_fits_and_refuses_other_data(events, histogram, tmp_path):
    methods = {"a": histogram(1), "b": histogram(2)}
    first = compare(events, methods, store=tmp_path)
    xr.testing.assert_identical(first, compare(events, methods, store=tmp_path))
    with pytest.raises(ValueError, match="other settings: data"):
        compare(bp.Events(events.t[1:], (0, 1)), methods, store=tmp_path)


def test_loo_uses_the_models_own_dispersion():
    @dataclass(frozen=True, eq=False)
    class Noisy(StepDraws):
        @property
        def count_dispersion(self):
            return 3.0

    class Known:
        def fit(self, data, rng):
            return bp.Fit(data, Noisy((np.array(data.span),), np.full((1, 100, 1), 20.0)))

    y = np.random.default_rng(0).negative_binomial(10, 1 / 3, 50)
    result = compare(bp.Counts(y), {"known": Known()}, holdout="loo")
    assert result["elpd"].item() == pytest.approx(stats.nbinom.logpmf(y, 10, 1 / 3).sum())


def test_ranking_plot_lists_failures_last(events, histogram):
    methods = {"table": bp.estimators.GLM("y ~ 1"), "a": histogram(1), "b": histogram(2)}
    with pytest.warns(UserWarning, match="'table' failed"):
        result = compare(events, methods)
    ax = bp.plot_ranking(result)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a", "table"]
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), result["elpd_diff"][:2])


def test_fits_are_drawn_together(events, histogram):
    fits = {name: bp.fit(events, histogram(n), seed=0) for name, n in (("one", 1), ("two", 2))}
    legend = [text.get_text() for text in bp.plot_fits(fits).get_legend().get_texts()]
    assert {"one", "two"} <= set(legend)
    with pytest.raises(ValueError, match="kind or unit"):
        bp.plot_fits(fits | {"s": bp.fit(bp.Counts([1], unit="s"), histogram())})


def test_each_condition_keeps_its_events_and_its_name(histogram):
    records = {"_air": bp.Events([1, 2], (0, 9)), "$1 $2": bp.Events([5, 6, 8], (0, 9))}
    ax = bp.plot_fits({name: bp.fit(data, histogram(), seed=0) for name, data in records.items()})
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_air", r"\$1 \$2"]
    rugs = [line for line in ax.lines if line.get_marker() == "|"]
    assert [list(line.get_xdata()) for line in rugs] == [[1, 2], [5, 6, 8]]
    assert [line.get_color() for line in rugs] == [line.get_color() for line in ax.lines[:2]]
    trials = {n: bp.Events.from_trials([d.t, d.t], (0, 9)) for n, d in records.items()}
    ax = bp.plot_fits({name: bp.fit(data, histogram(), seed=0) for name, data in trials.items()})
    assert [len(ticks.get_segments()) for ticks in ax.figure.axes[0].collections] == [4, 6]


def test_the_released_name_for_progressbar_still_works(events, histogram):
    assert bp.compare(events, {"a": histogram()}, progress=False).sizes["method"] == 1
