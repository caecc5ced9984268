import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespp as bp
from bayespp.estimators import Hawkes

CONSTANT = Hawkes(background="constant")


def estimates(fit):
    return fit.summary()["estimate"]


@pytest.fixture(scope="module")
def plain():
    return bp.fit(bp.simulate.hawkes(1.0, 0.5, 2.0, (0, 1000), seed=1), CONSTANT, seed=0)


@pytest.fixture(scope="module")
def tohoku(shared_csv):
    table = shared_csv("quakes_ogata_tohoku.csv")
    return bp.Events(table["days"], (0, 35063), marks=table["magnitude"])


def direct(fit, at, trial=0):
    value, lags = estimates(fit), np.subtract.outer(at, fit.data.of_trial(trial))
    kernel = np.where(lags > 0, np.exp(-value["decay"] * lags.clip(min=0)), 0)
    return value["background"] + value["branching"] * value["decay"] * kernel.sum(axis=1)


@pytest.mark.parametrize(
    ("kernel", "marks", "log_likelihood", "known"),
    [
        (
            "omori",
            True,
            -2185.025,
            {
                "background": 0.004897,
                "productivity": 0.016663,
                "offset": 0.015326,
                "exponent": 0.9755,
                "mark_effect": 1.6135,
            },
        ),
        (
            "omori",
            False,
            -2226.414,
            {"background": 0.005235, "productivity": 0.04487, "offset": 0.01683},
        ),
        (
            "exponential",
            False,
            -2283.758,
            {"background": 0.009669, "branching": 0.29807, "decay": 0.61356},
        ),
    ],
)
def test_tohoku_gives_the_known_maximum(tohoku, kernel, marks, log_likelihood, known):
    fit = bp.fit(tohoku, Hawkes(kernel, "constant", marks=marks), seed=0)
    value = estimates(fit)
    assert float(fit.details["log_likelihood"]) == pytest.approx(log_likelihood, abs=1e-3)
    assert value[list(known)].to_dict() == pytest.approx(known, rel=1e-3)
    assert float(fit.expected_count()["estimate"]) == pytest.approx(483, rel=1e-4)
    if marks:
        power, offset = 1 - value["exponent"], value["offset"]
        weight = value["productivity"] * np.exp(value["mark_effect"] * (tohoku.marks - 6)).mean()
        assert value["branching"] == pytest.approx(
            weight * ((35063 + offset) ** power - offset**power) / power
        )


def test_the_rate_is_the_conditional_intensity(plain):
    t, at = plain.data.t, np.array([700.0, 0, 3.3, 1000, 3.3])
    np.testing.assert_allclose(plain.rate(at), direct(plain, at))
    share = estimates(plain)["background"] / direct(plain, t)
    np.testing.assert_allclose(plain.details["background_probability"], share)
    fine = np.linspace(20, 25, 20_001)
    area = np.trapezoid(plain.rate(fine), fine)
    assert float(plain.expected_count(20, 25)["estimate"]) == pytest.approx(area, rel=1e-3)


def test_a_count_inside_one_cell_is_exact_too():
    fit = bp.fit(bp.simulate.hawkes(0.5, 0.6, 20.0, (0, 4000), seed=0), CONSTANT, seed=0)
    fine = np.linspace(1000.2, 1002.7, 20_001)
    area = np.trapezoid(fit.rate(fine), fine)
    assert float(fit.expected_count(1000.2, 1002.7)["estimate"]) == pytest.approx(area, rel=5e-3)


def test_standard_errors_are_those_of_the_likelihoods_hessian(plain):
    t = plain.data.t
    lags = np.subtract.outer(t, t)[:, :]
    later, column = np.nonzero((lags > 0) & (lags < 20))

    def log_likelihood(background, branching, decay):
        sums = np.bincount(later, np.exp(-decay * lags[later, column]), t.size)
        spent = 1000 * background - branching * np.expm1(-decay * (1000 - t)).sum()
        return np.log(background + branching * decay * sums).sum() - spent

    x, steps = estimates(plain).to_numpy(), 1e-3 * np.eye(3)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [
        [sum(s * log_likelihood(*x + i * a + j * b) for i, j, s in corners) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(-np.array(hessian) / 4e-6).diagonal())
    np.testing.assert_allclose(plain.summary()["sd"], errors, rtol=0.01)
    drawn = plain.terms["background"].draws(5.0)
    assert float(drawn.std()) == pytest.approx(errors[0], rel=0.12)


def test_trials_have_their_own_pasts_and_the_rate_is_their_mean():
    both = bp.simulate.hawkes(1.0, 0.5, 2.0, (0, 200), trials=2, seed=0)
    first, second = both.of_trial(0), both.of_trial(1)
    fit = bp.fit(
        bp.Events.from_trials([first, second[second < 120]], windows=[(0, 200), (0, 120)]),
        CONSTANT,
        seed=0,
    )
    at = np.array([50.0, 119, 120.1, 180])
    expected = np.where(at < 120, (direct(fit, at) + direct(fit, at, 1)) / 2, direct(fit, at))
    np.testing.assert_allclose(fit.rate(at), expected)
    counts = fit.expected_count([0, 120], [120, 200])["estimate"]
    assert float(counts @ xr.DataArray([2, 1], dims=counts.dims)) == pytest.approx(
        len(fit.data), rel=1e-4
    )


def test_shifting_and_rescaling_time_change_only_units(plain):
    start = pd.Timestamp("2024-01-01", tz="Europe/Paris")
    times = start + pd.to_timedelta(plain.data.t[::-1], "h")
    fit = bp.fit(bp.Events(times, (start, start + pd.Timedelta(hours=1000))), CONSTANT, seed=0)
    np.testing.assert_allclose(fit.summary(), plain.summary().mul([24, 1, 24], axis=0), rtol=1e-3)
    assert float(fit.forecast("2h")["estimate"][0]) == pytest.approx(
        float(plain.forecast(2)["estimate"][0]), rel=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "truth", "words"),
    [
        (
            lambda t: np.array([1, 4, 2, 0.5, 3, 1])[np.minimum(t // 250, 5).astype(int)],
            0.0,
            "jumps",
        ),
        (lambda t: 2 + 1.5 * np.sin(2 * np.pi * t / 75), 0.3, "cycle"),
        (lambda t: 2 + 1.5 * np.sin(2 * np.pi * t / 100), 0.0, "cycle"),
        (lambda t: np.exp(t / 1000), 0.4, ""),
    ],
)
def test_a_moving_background_is_not_taken_for_triggering(shape, truth, words):
    events = bp.simulate.hawkes(lambda t: (1 - truth) * shape(t), truth, 4.0, (0, 1500), seed=0)
    fit, at = bp.fit(events, Hawkes(), seed=0), np.linspace(0, 1500, 200)
    row, band = fit.summary().loc["branching"], fit.terms["background"].band(at, 0.99)
    assert abs(row["estimate"] - truth) < 0.08 and row["upper"] - row["lower"] < 0.25
    assert words in " ".join(fit.notes) and "background" not in fit.summary().index
    assert (
        (band["lower"] < (1 - truth) * shape(at)) & ((1 - truth) * shape(at) < band["upper"])
    ).mean() > 0.85
    assert float(fit.expected_count()["estimate"]) == pytest.approx(len(events), rel=0.01)


def test_a_method_as_background_gives_the_joint_maximum_and_forecasts():
    def background(t):
        return np.exp(np.sin(2 * np.pi * t / 10))

    events = bp.simulate.hawkes(background, 0.4, 5.0, (0, 500), seed=0)
    fit = bp.fit(events, Hawkes(background=bp.estimators.LogLinear(period=10)), seed=0)
    assert estimates(fit)["branching"] == pytest.approx(0.4, abs=0.08)
    at = np.array([2.5, 7.5, 502.5, 507.5])
    np.testing.assert_allclose(fit.terms["background"].rate(at), background(at), rtol=0.25)
    counts = fit.predict([500, 505, 510], seed=0).mean("draw")
    assert counts[0] > 2 * counts[1]


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_a_background_that_misses_changes_gets_a_warning():
    events = bp.simulate.poisson(lambda t: 1 + 0.9 * np.sin(t / 8), (0, 1000), seed=0)
    with pytest.warns(bp.DataWarning, match="seems to miss changes"):
        bp.fit(events, Hawkes(background=bp.estimators.LogLinear()), seed=0)


def test_forecasts_have_the_closed_forms():
    events = bp.simulate.hawkes(0.5, 0.6, 1.0, (0, 8000), seed=0)
    fit = bp.fit(bp.Events([*events.t, 7999.7, 7999.8, 7999.9], (0, 8000)), CONSTANT, seed=0)
    background, branching, decay = estimates(fit)
    now, long_run = direct(fit, np.array([8000.0]))[0], background / (1 - branching)
    fading, edges = decay * (1 - branching), np.array([0, 0.5, 3, 10])
    expected = np.diff(long_run * edges - (now - long_run) * np.expm1(-fading * edges) / fading)
    np.testing.assert_allclose(
        fit.predict(8000 + edges, n=8000, seed=0).mean("draw"), expected, rtol=0.05
    )
    ahead = fit.forecast(0.5)
    assert float(ahead["estimate"][0]) == pytest.approx(expected[0], rel=0.01)
    silence = np.exp(-0.5 * background + (now - background) * np.expm1(-0.5 * decay) / decay)
    assert float(ahead["probability"][0]) == pytest.approx(1 - silence, abs=0.03)
    later = long_run + (now - long_run) * np.exp(-2 * fading)
    assert float(fit.rate(8002)) == pytest.approx(later, rel=0.01)
    assert float(fit.predict([0, 100], n=400, seed=0).mean()) == pytest.approx(
        100 * long_run, rel=0.07
    )


def test_a_marked_forecasts_mean_is_that_of_its_cascades():
    events = bp.simulate.hawkes(
        1.0,
        0.6,
        window=(0, 1500),
        offset=0.05,
        exponent=1.4,
        marks=[0, 0, 0, 2],
        mark_effect=1.0,
        seed=0,
    )
    fit = bp.fit(events, Hawkes("omori", "constant"), seed=0)
    drawn = fit.predict([1500, 1520], n=3000, seed=0)
    assert float(fit.forecast(20)["estimate"][0]) == pytest.approx(float(drawn.mean()), rel=0.04)


def test_rounded_times_are_spread_and_batches_are_not(plain):
    rounded = bp.fit(bp.Events(np.floor(plain.data.t * 4) / 4, (0, 1000)), CONSTANT, seed=0)
    assert "spread at random" in rounded.notes[0]
    np.testing.assert_allclose(estimates(rounded), estimates(plain), rtol=0.12)
    with pytest.warns(bp.DataWarning, match="batches"):
        doubled = bp.fit(
            bp.Events(np.r_[plain.data.t, plain.data.t[::10]], (0, 1000)), CONSTANT, seed=0
        )
    assert estimates(doubled)["decay"] == pytest.approx(estimates(plain)["decay"], rel=0.3)


def test_it_warns_of_explosion_and_of_what_the_data_cannot_tell():
    with pytest.warns(bp.DataWarning, match="explosive"):
        fit = bp.fit(bp.simulate.hawkes(1.0, 1.3, 5.0, (0, 4), seed=3), CONSTANT, seed=0)
    with pytest.warns(bp.DataWarning, match="cut short"):
        fit.predict([4, 40], n=20, seed=0)
    with pytest.warns(bp.DataWarning, match="cannot tell background from triggering"):
        bp.fit(
            bp.simulate.poisson(lambda t: 1 + 3.0 * (t > 100), (0, 200), seed=0), CONSTANT, seed=0
        )


def test_a_stream_matches_the_fit_in_any_pieces_and_resumes(plain, tmp_path):
    new, stream = np.array([1000.5, 1003.0, 1003.2, 1003.3]), plain.stream()
    stream.update(new[:1], until=1002).save(tmp_path / "stream.nc")
    resumed = bp.load(tmp_path / "stream.nc").update(new[:0:-1], until=1003.5)
    longer = plain._replace(data=bp.Events([*plain.data.t, *new], (0, 1004)))
    assert float(resumed.rate()) == pytest.approx(direct(longer, np.array([1003.5]))[0])
    assert resumed.band()["lower"] < resumed.rate() < resumed.band()["upper"]
    assert resumed.n_events == 4 and int(resumed.surprise()["count"]) == 3
    assert float(plain.stream().forecast(3)["estimate"]) == pytest.approx(
        float(plain.forecast(3)["estimate"][0]), rel=0.06
    )
    with pytest.raises(ValueError, match="cannot go back"):
        resumed.update([1001.0])
    assert resumed.time == 1003.5 and resumed.n_events == 4


def test_tracking_and_streams_follow_a_background_only_after_it_moves():
    events = bp.simulate.hawkes(lambda t: 1 + 4.0 * (t > 300), 0.3, 10.0, (0, 450), seed=0)
    tracked = bp.track(events, Hawkes(), seed=0)
    before, just_after, later = tracked.terms["background"].rate([299, 300.3, 400]).values
    assert before < 1.7 and just_after < 2.5 and later > 3.5
    stream = tracked.stream()
    assert float(stream.skip(455).rate()) > 3 and float(stream.update([], until=520).rate()) < 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Hawkes().fit(bp.Counts([3, 4, 5])), "Structural"),
        (lambda: Hawkes().fit(bp.Events([1, 2], (0, 3))), "at least 5 events"),
        (lambda: Hawkes().fit(bp.Events([1] * 9, (0, 3))), "one instant"),
        (
            lambda: Hawkes().fit(
                bp.simulate.poisson(99.0, seed=0).deal(2, np.random.default_rng(0))[0][0]
            ),
            "fold",
        ),
        (lambda: Hawkes("power"), "'omori'"),
        (lambda: Hawkes(background="flat"), "'constant'"),
        (lambda: Hawkes(background=Hawkes()), "depends on the past"),
    ],
)
def test_refusals_name_the_remedy(call, words):
    with pytest.raises(ValueError, match=words):
        call()
