import json

import numpy as np
import pytest
import xarray as xr

import bayespp as bp

TRUTHS = {"flat": lambda t: 7, "ramp": lambda t: t}


def study(methods, sizes=(100,), repeats=3, truths=TRUTHS, **options):
    return bp.risk_study(
        truths, methods, sizes, repeats, **{"seed": 0, "progressbar": False} | options
    )


@pytest.fixture(scope="module")
def known(histogram):
    return study({"1": histogram(1, 200), "4": histogram(4, 200)}, [100, 1600], 49)


def test_layout(known):
    for name in ("ise", "coverage", "width", "seconds", "ess", "r_hat", "divergences", "error"):
        assert known[name].dims == ("truth", "size", "method", "repeat")
    assert known["size"].values.tolist() == [100, 1600]
    assert (known["seconds"] > 0).all()


def test_risk_is_the_variance_plus_the_squared_bias(known):
    summary = bp.risk_summary(known)
    cells = xr.DataArray([1, 4], {"method": ["1", "4"]})
    bias = xr.DataArray([0, 1 / 3], {"truth": ["flat", "ramp"]}) / cells**2
    exact = cells / known["size"] + bias
    assert (abs(summary["ise"] - exact) < 3.5 * summary["ise_se"]).all()
    flat = summary.sel(truth="flat")
    assert (abs(flat["slope"] + 1) < 3 * flat["slope_se"]).all()
    assert (abs(flat["coverage"] - 0.95) < 3 * np.sqrt(0.05 / 49)).all()
    width = 2 * 1.96 * np.sqrt(cells / known["size"])
    assert (abs(flat["width"] / width - 1) < 0.05).all()


def test_errors_of_the_summary(known):
    summary = bp.risk_summary(known, baseline="1")
    xr.testing.assert_allclose(summary["ise_se"], known["ise"].std("repeat", ddof=1) / 7)
    one = {"truth": "flat", "size": 100}
    base, own = known["ise"].sel(one).values
    picks = np.random.default_rng(0).integers(49, size=(4000, 49))
    resampled = (own[picks].mean(axis=1) / base[picks].mean(axis=1)).std()
    assert summary["ratio_se"].sel(one).values == pytest.approx([0, resampled], rel=0.15)


def test_every_method_sees_the_same_data_whatever_else_is_studied(fixed):
    a, b, c = fixed(1), fixed(2), fixed(3)
    study({"a": a, "b": b}, [50, 100])
    study({"c": c}, [100], 2, {"ramp": TRUTHS["ramp"]})
    first, second, third = ([tuple(data.t) for data in spy.shown] for spy in (a, b, c))
    assert first == second
    assert len(set(first)) == 12
    assert set(third) < set(first)


def test_failures_and_diagnostics_are_recorded(histogram):
    class Moody:
        def fit(self, data, rng):
            if len(data) < 500:
                raise RuntimeError("too few")
            figures = {"ess": 500, "r_hat": 1.0, "divergences": 2}
            return histogram().fit(data, rng)._replace(diagnostics=figures)

    with pytest.warns(UserWarning, match="'moody' failed in 6 of 12 fits: RuntimeError: too few"):
        result = study({"moody": Moody(), "plain": histogram()}, [100, 1000])
    assert bp.risk_summary(result)["failures"].sel(truth="flat").values.tolist() == [[3, 0], [0, 0]]
    assert result["divergences"].sum() == 12
    assert len(bp.plot_risk(result).axes) == 2


def test_an_interrupted_study_resumes_without_redoing_work(histogram, tmp_path):
    calls = []

    class Interrupted:
        def fit(self, data, rng):
            calls.append(data)
            if len(calls) == 5:
                raise KeyboardInterrupt
            return histogram().fit(data, rng)

    with pytest.raises(KeyboardInterrupt):
        study({"a": Interrupted()}, store=tmp_path)
    resumed = study({"a": Interrupted()}, store=tmp_path)
    assert len(calls) == 7
    xr.testing.assert_identical(resumed, study({"a": Interrupted()}, store=tmp_path))
    assert len(calls) == 7
    direct = study({"a": histogram()})
    xr.testing.assert_identical(resumed.drop_vars("seconds"), direct.drop_vars("seconds"))
    damaged = next(tmp_path.glob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert study({"a": Interrupted()}, store=tmp_path)["ise"].equals(direct["ise"])
    assert len(calls) == 8


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"sizes": [200]},
        {"repeats": 2},
        {"prob": 0.9},
        {"truths": TRUTHS | {"ramp": lambda t: t**2}},
        {"methods": {"a": bp.estimators.Projection(1)}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_store_refuses_other_settings(change, tmp_path):
    settings = {"methods": {"a": bp.estimators.Projection(0)}, "repeats": 1, "store": tmp_path}
    study(**settings)
    with pytest.raises(ValueError, match=f"other settings: {next(iter(change))}\\."):
        study(**settings | change)


def test_a_store_leaves_other_files_alone(histogram, tmp_path):
    (tmp_path / "thesis.json").write_text(json.dumps({}))
    for path in (tmp_path, tmp_path / "thesis.json"):
        with pytest.raises(ValueError, match="is not a store"):
            study({"a": histogram()}, store=path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.json"]


def test_plots_show_the_slope_and_the_nominal_level(known):
    ax = bp.plot_risk(known, smoothness={"flat": 1}).axes[0]
    (guide,) = [line for line in ax.lines if line.get_label() == "minimax slope"]
    x, y = np.log(guide.get_xydata()).T
    assert np.diff(y) / np.diff(x) == pytest.approx(-2 / 3)
    (ax,) = bp.plot_coverage(known.sel(truth="ramp")).axes
    assert ax.lines[-1].get_ydata()[0] == 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truths": [np.exp]}, "must map names"),
        ({"truths": {"dip": lambda t: t - 0.5}}, "'dip' is no rate"),
        ({"truths": {"none": lambda t: 0 * t}}, "zero everywhere"),
        ({"sizes": [100, 100]}, "each once"),
        ({"sizes": [-1]}, "size=-1"),
        ({"sizes": [1e12]}, "over the limit"),
        ({"repeats": 0}, "repeats=0"),
        ({"repeats": 10**9}, "over the limit"),
    ],
)
def test_bad_input(histogram, options, message):
    with pytest.raises(ValueError, match=message):
        study({"a": histogram()}, **options)
