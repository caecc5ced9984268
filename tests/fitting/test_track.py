import pickle

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

F = bp.filters


def smooth_covariance(s, t):
    lag = (s - t) / (np.timedelta64(1, "D") if s.dtype.kind == "M" else 1)
    return 4 * np.exp(-(lag**2) / 9)


KNOWN = [
    F.GammaPoisson(4, 1, half_life=3),
    F.Importance([1.0, 4.0, 6.0]),
    F.MarkovSwitching([2, 8], [[-0.2, 0.2], [0.3, -0.3]]),
    F.LogGaussian(5, 0.5, 4),
    F.BestLinear(5, F.ExponentialCovariance(4, 3)),
    F.BestLinear(5, smooth_covariance, cells=60),
]
LEARNING = [F.MarkovSwitching(), F.LogGaussian(), F.BestLinear()]
DAYS = pd.date_range("2024-03-25", periods=11, tz="Europe/Paris")
AWKWARD = {
    "no event": bp.Events([], (0, 10)),
    "one event": bp.Events([10], (0, 10)),
    "trials": bp.Events.from_trials([[0, 1, 4], [], [8]], windows=[(0, 5), (0, 3), (7, 10)]),
    "counts": bp.Counts([[3, np.nan, 0, 9], [1, np.nan, 2, 4]], exposure=[1, 1, 2, 0.5]),
    "one bin": bp.Counts([7]),
    "zone": bp.Events(DAYS[:-1] + pd.to_timedelta(np.arange(10) ** 2, "min"), DAYS[[0, -1]]),
}


@pytest.mark.parametrize("filter", KNOWN, ids=repr)
@pytest.mark.parametrize("bins", [None, 20])
def test_later_events_change_nothing(filter, bins):
    t = bp.simulate.poisson(5.0, (0, 20), seed=0).times
    at, fits = np.linspace(0, 9.3, 200), []
    for times in (t, [*t[t < 9.3], *np.linspace(9.3, 9.9, 30)]):
        events = bp.Events(times, (0, 20))
        fits.append(bp.track(events.bin(bins) if bins else events, filter))
    assert fits[0].rate(at).values == pytest.approx(fits[1].rate(at).values, rel=1e-12)
    assert float(fits[0].rate(11)) != float(fits[1].rate(11))
    assert fits[0].notes[0] == "The value at each time uses only earlier events."


@pytest.mark.parametrize("filter", LEARNING, ids=repr)
def test_learned_parameters_are_owned_up_to(filter, coal):
    assert "were learned from all the data" in bp.track(coal, filter).notes[0]


@pytest.mark.parametrize("filter", LEARNING, ids=repr)
@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_the_unit_and_origin_of_time_do_not_matter(filter, use):
    events, _ = bp.simulate.markov_switching([1, 6], [[-0.1, 0.1], [0.1, -0.1]], (0, 80), seed=1)
    moved, t = bp.Events(1e9 + 3600 * events.times, (1e9, 1e9 + 3600 * 80)), np.arange(0.3, 80)
    expected = use(events, filter).rate(t).values
    assert 3600 * use(moved, filter).rate(1e9 + 3600 * t).values == pytest.approx(expected, 0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("filter", KNOWN + LEARNING, ids=repr)
@pytest.mark.parametrize("data", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_awkward_data_give_ordered_finite_answers(use, data, filter):
    if filter == F.BestLinear() and data.n_events < 10:
        with pytest.raises(ValueError, match="too narrow a band"):
            use(data, filter)
        return
    fit = use(data, filter)
    band = fit.band()
    assert np.isfinite(fit.rate()).all() and np.isfinite(fit.draws(n=2, seed=0)).all()
    assert (band["lower"] <= band["upper"]).all() and np.isfinite(band["upper"]).all()


@pytest.mark.parametrize("filter", KNOWN + LEARNING, ids=repr)
@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_fits_survive_saving_and_pickling(use, filter, tmp_path):
    fit = use(AWKWARD["zone"], filter)
    fit.save(tmp_path / "fit.nc")
    for copy in (
        bp.load(tmp_path / "fit.nc"),
        pickle.loads(pickle.dumps(fit._replace(method=None))),
    ):
        assert copy.rate().equals(fit.rate()) and copy.band().equals(fit.band())


@pytest.mark.parametrize("filter", LEARNING[:2], ids=repr)
@pytest.mark.parametrize(("name", "exact"), [("no event", 3.0), ("one event", 5.6)])
def test_a_nearly_empty_record_does_not_claim_too_much(filter, name, exact):
    assert 0.7 * exact < bp.fit(AWKWARD[name], filter).expected_count()["upper"] < 2 * exact


def test_rounded_times_are_binned_and_not_read_as_bursts():
    events = bp.Events(np.floor(bp.simulate.poisson(6.0, (0, 200), seed=0).times), (0, 200))
    fit = bp.track(events, F.MarkovSwitching())
    assert "rounded" in fit.notes[1] and fit.details["rates"].max() < 10


def test_what_cannot_be_tracked_is_refused():
    with pytest.raises(ValueError, match=r"Use bp\.fit"):
        bp.track(AWKWARD["one bin"], bp.estimators.Projection())
    with pytest.raises(ValueError, match="for time alone"):
        bp.track(bp.Points([[0.5, 0.5]], [(0, 1), (0, 1)]), F.LogGaussian())
