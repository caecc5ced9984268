import itertools

import numpy as np
import pytest
from scipy import linalg, optimize, special

import bayespp as bp
from bayespp.filters._core._record import Record, Steps

MarkovSwitching, state_probabilities = bp.filters.MarkovSwitching, bp.filters.state_probabilities
TWO = np.array([2.0, 12.0]), np.array([[-0.2, 0.2], [0.5, -0.5]])
THREE = np.array([0.0, 4.0, 15.0]), np.array([[-0.3, 0.2, 0.1], [0.4, -0.4, 0.0], [0.0, 0.9, -0.9]])


def stationary(generator):
    (law,) = linalg.null_space(generator.T).T
    return law / law.sum()


def on_a_fine_grid(events, rates, generator, n=3000):
    """The discrete forward and backward passes, for events at the right edges of cells."""
    edges = np.linspace(*events.span, n + 1)
    cells, move = events.cells(edges), linalg.expm(generator * (edges[1] - edges[0]))
    half = np.exp(-cells.exposure[:, None] * rates / 2)
    seen = half * rates ** cells.counts[:, None]
    ahead, behind = np.empty((2, n, rates.size))
    a, b, log_likelihood = stationary(generator), np.ones(rates.size), 0.0
    for k in range(n):
        a = ((a * half[k]) @ move) * seen[k]
        log_likelihood += np.log(a.sum())
        ahead[k] = a = a / a.sum()
        behind[-1 - k] = b = b / b.sum()
        b = half[-1 - k] * (move @ (seen[-1 - k] * b))
    both = ahead * behind
    return edges[1:], ahead, both / both.sum(axis=1, keepdims=True), log_likelihood


@pytest.mark.parametrize("model", [TWO, THREE])
def test_filter_and_smoother_agree_with_a_fine_grid(model):
    events, _ = bp.simulate.markov_switching(*model, [(0, 8), (10, 15)], seed=3)
    events = bp.Events(np.ceil(events.times * 200) / 200 - 1e-9, events.window)
    t, filtered, smoothed, log_likelihood = on_a_fine_grid(events, *model)
    for use, expected in ((bp.track, filtered), (bp.fit, smoothed)):
        fit = use(events, MarkovSwitching(*model))
        assert state_probabilities(fit, t).values == pytest.approx(expected, abs=3e-4)
        assert fit.rate(t).values == pytest.approx(expected @ model[0], abs=0.003)
        assert float(fit.details["log_likelihood"]) == pytest.approx(log_likelihood, abs=0.002)
    assert state_probabilities(bp.track(events, MarkovSwitching(*model)), 0).values == (
        pytest.approx(stationary(model[1]))
    )


def test_joint_draws_and_the_likeliest_path_agree_with_enumeration():
    (rates, generator), t = TWO, np.array([0.1, 0.15, 0.18, 0.3, 0.32, 1.9])
    curve = bp.fit(bp.Events(t, (0, 2.5)), MarkovSwitching(*TWO)).curve
    points = np.array([0.2, 0.6, 1.2])
    knots = np.sort([0, *t, *points, 2.5])
    moves = [linalg.expm((generator - np.diag(rates)) * wait) for wait in np.diff(knots)]
    paths = np.array(list(itertools.product([0, 1], repeat=knots.size)))
    weights = stationary(generator)[paths[:, 0]] * rates[paths[:, np.isin(knots, t)]].prod(axis=1)
    for k, move in enumerate(moves):
        weights *= move[paths[:, k], paths[:, k + 1]]
    at_points = paths[:, np.isin(knots, points)]
    sequences, which = np.unique(paths[:, ~np.isin(knots, points)], axis=0, return_inverse=True)
    best = sequences[np.bincount(which.ravel(), weights).argmax()]
    assert curve.likeliest(t).tolist() == best[1:-1].tolist() == [1, 1, 1, 1, 1, 0]
    drawn = curve.chains(points, 40_000, np.random.default_rng(0)) @ [4, 2, 1]
    exact = np.bincount(at_points @ [4, 2, 1], weights) / weights.sum()
    assert np.bincount(drawn, minlength=8) / drawn.size == pytest.approx(exact, abs=0.008)


@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_probabilities_are_calibrated_and_bands_cover(use):
    events, path = bp.simulate.markov_switching(*TWO, (0, 10_000), seed=0)
    fit, t = use(events, MarkovSwitching(*TWO)), np.linspace(0, 10_000, 30_000)
    high = state_probabilities(fit, t).values[:, 1]
    for members in np.arange(5)[:, None] == np.digitize(high, [0.2, 0.4, 0.6, 0.8]):
        assert path.state(t)[members].mean() == pytest.approx(high[members].mean(), abs=0.04)
    band = fit.band(t)
    assert ((band["lower"] <= path(t)) & (path(t) <= band["upper"])).mean() > 0.95


@pytest.mark.parametrize("model", [TWO, THREE])
def test_a_very_long_silence_ends_in_the_slowest_mode(model):
    values, vectors = np.linalg.eig((model[1] - np.diag(model[0])).T)
    mode = vectors[:, values.real.argmax()].real
    stream = MarkovSwitching(*model).stream(0).update([1, 1.1], 1e12)
    assert state_probabilities(stream).values == pytest.approx(mode / mode.sum())
    fit = bp.fit(bp.Events([1, 1.1, 1e9], (0, 1e9)), MarkovSwitching(*model))
    assert np.isfinite(fit.rate()).all()
    assert float(fit.details["log_likelihood"]) == pytest.approx(1e9 * values.real.max(), rel=1e-6)


def test_a_long_records_table_gives_what_short_updates_give():
    events, _ = bp.simulate.markov_switching(*THREE, (0, 10_000), seed=0)
    filter, steps = MarkovSwitching(*THREE), Record.of(events).steps
    model = filter.stream(0).model
    vectors, scales = model.forward(model.prior(0), steps)
    state, total = model.prior(0), 0.0
    for part in np.array_split(np.arange(len(events) + 1), 40):
        found, logs = model.forward(state, Steps(*(x[part] for x in steps)))
        state, total = found[-1], total + logs[-1]
    assert len(events) > 20_000
    assert [*vectors[-1], scales[-1]] == pytest.approx([*state, total], rel=1e-10)


def test_a_million_events_leave_the_same_state_as_their_last_few():
    events, _ = bp.simulate.markov_switching(TWO[0] * 20, TWO[1], (0, 11_000), seed=0)
    filter, t = MarkovSwitching(TWO[0] * 20, TWO[1]), events.times
    assert len(events) > 10**6
    recent = filter.stream(10_950).update(t[t > 10_950], 11_000)
    assert float(bp.track(events, filter).rate(11_000)) == pytest.approx(float(recent.rate()))


@pytest.mark.parametrize("bins", [None, 200])
@pytest.mark.parametrize("states", [2, 3])
def test_the_score_is_the_likelihoods_gradient(states, bins):
    events, _ = bp.simulate.markov_switching(*THREE, [(0, 30), (45, 70)], seed=1)
    likelihood = MarkovSwitching(states=states).likelihood(events.bin(bins) if bins else events)
    logs = np.random.default_rng(0).normal(size=states**2)
    numeric = optimize.approx_fprime(logs, lambda x: likelihood.value_and_score(x)[0], 1e-7)
    assert likelihood.value_and_score(logs)[1] == pytest.approx(numeric, abs=1e-3)


@pytest.mark.parametrize("given", [{}, {"rates": TWO[0]}, {"generator": TWO[1]}])
def test_em_recovers_what_is_left_out(given):
    events, _ = bp.simulate.markov_switching(*TWO, (0, 1500), seed=4)
    fit = bp.fit(events, MarkovSwitching(**given))
    table = fit.summary().assign(truth=[2, 12, 0.2, 0.5]).dropna()
    assert len(table) == 4 - 2 * len(given)
    assert (abs(table["estimate"] - table["truth"]) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.12 * table["truth"]).all()
    at_truth = bp.fit(events, MarkovSwitching(*TWO)).details["log_likelihood"]
    assert 0 < fit.details["log_likelihood"] - at_truth < 8


def test_the_likeliest_path_drops_in_a_silence_between_bursts():
    events = bp.Events([*np.linspace(0, 2, 25), *np.linspace(12, 14, 25)], (0, 14))
    path = bp.fit(events, MarkovSwitching(*TWO)).details["path"]
    assert path.sel(time=[1, 3, 7, 11, 13], method="nearest").values.tolist() == [1, 0, 0, 0, 1]


def test_the_coal_disasters_fall_around_1890(coal):
    details = bp.fit(coal, MarkovSwitching()).details
    assert details["rates"].values == pytest.approx([0.93, 3.15], abs=0.05)
    (change,) = details["time"].values[1:][np.diff(details["path"]) != 0]
    assert 1886 < change < 1894


def test_the_forecast_has_the_exact_law():
    rates, generator = THREE
    stream = MarkovSwitching(*THREE).stream(0).update([0.1, 0.2], 0.3)
    first, counts = state_probabilities(stream).values, 100
    arrive = np.kron(np.eye(counts, k=1) - np.eye(counts), np.diag(rates))
    block = linalg.expm(2 * (np.kron(np.eye(counts), generator) + arrive))
    pmf = (first @ block[:3]).reshape(counts, 3).sum(axis=1)
    found = stream.update(np.linspace(0.3, 2.3, 35), 2.3).surprise()
    assert float(found["p_high"]) == pytest.approx(pmf[35:].sum())
    assert float(found["expected"]) == pytest.approx(pmf @ np.arange(counts))


def test_one_state_is_a_constant_rate():
    fit = bp.fit(bp.Counts([30, 50, 20]), MarkovSwitching(states=1))
    assert float(fit.rate(1)) == pytest.approx(100 / 3, rel=1e-3)
    assert float(fit.band(1)["upper"]) == pytest.approx(special.gammaincinv(100, 0.975) / 3, 0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"generator": [[0.9, 0.1], [0.1, 0.9]]}, "not probabilities"),
        ({"generator": [[-1, 1], [0, 0]]}, "cannot be reached"),
        ({"rates": [1, 2, 3], "generator": TWO[1]}, "3 rates"),
        ({"rates": [-1, 2]}, "none negative"),
        ({"rates": [1, 2], "states": 3}, "states=3"),
        ({"states": 1000}, "states=1000"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        MarkovSwitching(**settings)


def test_the_expected_count_holds_a_burst_shorter_than_the_grid():
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(0, 1000, 100), rng.uniform(400.3, 400.32, 400))
    fit = bp.fit(bp.Events(times, (0, 1000)), bp.filters.MarkovSwitching(), seed=0)
    count = fit.expected_count()
    assert float(count["estimate"]) == pytest.approx(500, rel=0.03)
    assert count["lower"] < 500 < count["upper"]
