import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp

F = bp.filters
THREE_STATES = [[-0.3, 0.2, 0.1], [0.1, -0.1, 0.0], [0.0, 0.5, -0.5]]
FILTERS = {
    "gamma": F.GammaPoisson(4, 1),
    "forgetting": F.GammaPoisson(4, 1, half_life=3),
    "levels": F.Importance([1.0, 4.0, 6.0], weights=[1, 2, 1]),
    "functions": F.Importance([5.0, lambda t: 5 + np.sin(t)], cells=50, until=60),
    "two states": F.MarkovSwitching([2, 8], [[-0.2, 0.2], [0.3, -0.3]]),
    "three states": F.MarkovSwitching([0, 4, 9], THREE_STATES),
    "log-Gaussian": F.LogGaussian(5, 0.5, 4),
    "seasonal": F.LogGaussian(5, 0.5, 4, smoothness=2.5, baseline=[1, 2], period=3, level_sd=0.3),
    "linear": F.BestLinear(5, F.ExponentialCovariance(4, 3, 1)),
}
every_filter = pytest.mark.parametrize("filter", FILTERS.values(), ids=FILTERS)


def figures(source, *at):
    band = source.band(*at)
    return [float(source.rate(*at)), float(band["lower"]), float(band["upper"])]


@every_filter
def test_any_split_with_a_save_in_between_gives_the_batch_answer(filter, tmp_path):
    rng = np.random.default_rng(0)
    events = bp.simulate.poisson(5.0, [(0, 12), (17, 30)], seed=1)
    batch, t = bp.track(events, filter), events.times
    cuts = np.unique([*rng.uniform(0, 12, 6), 12, 17, *rng.uniform(17, 30, 6), t[5], t[-4], 30])
    stream = filter.stream(0)
    for i, cut in enumerate(cuts):
        if cut == 17:
            stream.skip(cut)
        else:
            stream.update(rng.permutation(t[(t > stream.time) & (t <= cut)]), cut)
        if i in (3, 11):
            stream.save(tmp_path / "stream.nc")
            resumed = bp.load(tmp_path / "stream.nc")
            assert resumed.surprise().equals(stream.surprise())
            stream = resumed
        if cut not in t:
            assert figures(stream) == pytest.approx(figures(batch, cut), rel=1e-9)
    assert stream.n_events == len(events)


@every_filter
def test_counts_added_one_by_one_give_the_batch_answer(filter):
    values, stream = [4, 0, np.nan, 9, 6], filter.stream(0)
    batch = bp.track(bp.Counts(values), filter)
    for end, value in enumerate(values, 1):
        stream.skip(end) if np.isnan(value) else stream.add_count(value, end)
        assert figures(stream) == pytest.approx(figures(batch, end), rel=1e-9)


@every_filter
def test_memory_is_constant(filter):
    stream = filter.stream(0).update([0.5], 1)
    before = len(pickle.dumps(stream))
    for end in range(2, 50):
        stream.update(np.linspace(end - 1, end, 5), end)
    assert len(pickle.dumps(stream)) <= before + 16


@every_filter
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.update([2.5, 1.9], 3), "1.9 is before the stream's clock"),
        (lambda s: s.update([], 1), "before the stream's clock"),
        (lambda s: s.update([4], 3), "after until"),
        (lambda s: s.update([np.nan], 3), "missing or infinite"),
        (lambda s: s.update([]), "needs `until`"),
        (lambda s: s.skip(1), "before the stream's clock"),
        (lambda s: s.add_count(-1, 3), "whole number"),
        (lambda s: s.add_count(1, 2), "no width"),
        (lambda s: s.forecast(0), "above zero"),
    ],
)
def test_a_refused_call_changes_nothing(filter, call, message):
    stream = filter.stream(0).update([0.5, 1.5], 2)
    before = figures(stream), stream.time, stream.n_events, stream.latest
    with pytest.raises(ValueError, match=message):
        call(stream)
    assert (figures(stream), stream.time, stream.n_events, stream.latest) == before


def test_an_outage_is_not_a_silence():
    filter = FILTERS["two states"]
    assert float(filter.stream(0).skip(50).rate()) == pytest.approx(0.6 * 2 + 0.4 * 8)
    assert float(filter.stream(0).update([], 50).rate()) < 2.5


def test_forecast_and_surprise_are_negative_binomial():
    stream = FILTERS["gamma"].stream(0).update([0.2, 0.9], 3)
    law = stats.nbinom(6, 4 / 6)
    assert stream.forecast(2, 0.9).to_pandas().tolist() == pytest.approx([3, *law.interval(0.9)])
    found = stream.update(np.linspace(3, 5, 10), 5).update([5], 5).surprise()
    expected = [11, 3, law.sf(10), law.cdf(11), 2 * law.sf(10)]
    assert found.to_pandas().tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name in FILTERS if name != "linear"])
def test_forecasts_agree_with_counts_from_drawn_paths(name):
    events = bp.simulate.poisson(6.0, (0, 10), seed=2)
    forecast = FILTERS[name].stream(0).update(events.times, 10).forecast(4, 0.8)
    counts = bp.fit(events, FILTERS[name]).predict([10, 14], n=3000, seed=0).values
    assert float(forecast["estimate"]) == pytest.approx(counts.mean(), rel=0.03)
    ends = [float(forecast["lower"]), float(forecast["upper"])]
    assert ends == pytest.approx(np.quantile(counts, [0.1, 0.9]), abs=2)


def test_datetimes_across_a_change_of_the_clocks():
    times = pd.date_range("2024-03-30", "2024-04-02", freq="37min", tz="Europe/Paris")
    filter = F.LogGaussian(2, 0.3, "6h", baseline=lambda t: 1 + (t.hour >= 12), period="1D")
    stream = filter.stream(times[0], unit="hour").update(times[:50]).update(times[50:])
    batch = bp.track(bp.Events(times, (times[0], times[-1]), unit="hour"), filter)
    assert stream.time == times[-1]
    assert figures(stream) == pytest.approx(figures(batch, times[-1]))
    before, after = batch.rate(["2024-04-03 11:59", "2024-04-03 12:01"]).values
    assert after / before == pytest.approx(2, rel=1e-3)


def test_a_stream_needs_known_parameters():
    with pytest.raises(ValueError, match=r"learn\(data\)"):
        F.MarkovSwitching().stream(0)
    with pytest.raises(ValueError, match="Call update first"):
        FILTERS["gamma"].stream(0).surprise()


@pytest.mark.parametrize("name", ["forgetting", "functions", "three states", "seasonal", "linear"])
def test_streams_that_the_first_release_saved_still_resume(name):
    """Never write these files again: they stand for users' own."""
    saved = bp.load(Path(__file__).parent / "saved" / f"{name.replace(' ', '_')}.nc")
    fresh = FILTERS[name].stream(0).update([0.3, 0.4, 1.7], 2.1)
    assert saved.surprise().to_pandas().tolist() == pytest.approx(fresh.surprise().to_pandas())
    assert figures(saved.update([2.2], 4)) == pytest.approx(figures(fresh.update([2.2], 4)))
