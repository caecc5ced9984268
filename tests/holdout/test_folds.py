import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.holdout import choose_scheme, make_folds, measure_dispersion
from bayespp.holdout._folds import split_rows


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("binned", [False, True])
@pytest.mark.parametrize("scheme", ["events", "bins", "trials", "blocks"])
def test_folds_share_out_events_and_exposure(scheme, binned, rng):
    data = bp.simulate.poisson(50.0, [(0, 3), (4, 9)], trials=6, seed=0)
    data = data.bin(45) if binned else data
    pairs = make_folds(data, 5, scheme, rng)
    assert sum(test.n_events for _, test in pairs) == data.n_events
    assert sum(test.total_exposure for _, test in pairs) == pytest.approx(48)
    for train, test in pairs:
        assert train.n_events + test.n_events == data.n_events
        assert train.total_exposure + test.total_exposure == pytest.approx(48)
        assert train.span == test.span == data.span


def test_blocks_are_consecutive_and_equal_in_exposure(rng):
    data = bp.simulate.poisson(50.0, [(0, 1), (7, 10)], seed=0)
    windows = [test.window for _, test in make_folds(data, 4, "blocks", rng)]
    np.testing.assert_allclose(windows, [[(0, 1)], [(7, 8)], [(8, 9)], [(9, 10)]], atol=0.01)


def test_forward_folds_train_on_all_of_the_past(rng):
    pairs = make_folds(bp.Counts(np.arange(8)), 3, "forward", rng)
    assert [(train.window, test.window) for train, test in pairs] == [
        ([(0, k)], [(k, k + 2)]) for k in (2, 4, 6)
    ]


def test_blocks_of_a_map_are_strips_across_its_longer_side(rng):
    points = bp.Points(rng.random((400, 2)) * [1, 4], [(0, 1), (0, 4)])
    for k, (_, test) in enumerate(make_folds(points, 4, "blocks", rng)):
        assert test.total_exposure == pytest.approx(1, abs=0.05)
        assert (abs(test.xy[:, 1] - k - 0.5) < 0.55).all()


def test_points_in_time_are_predicted_from_earlier_ones(rng):
    points = bp.Points(rng.random((400, 3)), [(0, 1)] * 3, unit=("km", "day"))
    for train, test in make_folds(points, 3, "forward", rng):
        assert train.xy[:, 2].max() < test.xy[:, 2].min()


@pytest.mark.parametrize("decimals", [2, 12])
def test_batches_stay_in_one_fold(decimals, rng):
    instants = np.append(rng.uniform(0, 100, 400).round(decimals), [0, 100])
    data = bp.Events(np.repeat(instants, rng.integers(1, 7, instants.size)), (0, 100))
    scheme = choose_scheme(measure_dispersion(data))
    assert scheme == "bins"
    for train, test in make_folds(data, 5, scheme, rng):
        assert len(test) > 100
        assert not np.intersect1d(train.t, test.t).size


def test_ties_that_rounding_explains_are_dealt_apart(rng):
    data = bp.Events(rng.integers(200, size=3000), (0, 200))
    assert choose_scheme(measure_dispersion(data)) == "events"


def test_many_trials_do_not_multiply_the_held_out_stretches():
    data = bp.simulate.poisson(10.0, trials=500, seed=0)
    (train, test), _ = make_folds(data, 2, "bins", np.random.default_rng(0))
    assert len(train.windows.rows) + len(test.windows.rows) <= 2**20 + 500


@pytest.mark.parametrize("seed", range(10))
def test_rows_leave_every_level_in_training(seed):
    table = pd.DataFrame({"age": np.repeat(list("abcde"), 2), "note": [[]] * 10})
    masks = split_rows(table, 5, "rows", np.random.default_rng(seed))
    assert (np.sum([test for _, test in masks], axis=0) == 1).all()
    assert all(table["age"][train].nunique() == 5 for train, _ in masks)
