import numpy as np
import pandas as pd
import pytest

import bayespp as bp


def test_nan_and_stretches_between_bins_are_unobserved():
    counts = bp.Counts([5, np.nan, 2], starts=[6, 1, 0], width=1, exposure=[2, 1, 0.5])
    np.testing.assert_array_equal(counts.values, [2, np.nan, np.nan, 5])
    assert counts.total_exposure == 2.5
    assert counts.cells(100).exposure.tolist() == [0.5, 0, 0, 0, 0, 0, 2]


def test_rows_are_trials():
    counts = bp.Counts(pd.DataFrame([[1, 2], [3, None]], dtype="Int64"), edges=[0, 1, 3])
    cells = counts.cells(2)
    assert (counts.n_trials, cells.counts.tolist(), cells.exposure.tolist()) == (2, [4, 2], [2, 2])


def test_calendar_days_follow_the_clock_change():
    days = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")
    counts = bp.Counts([1, 1, 1], starts=days, width="1D", unit="hour")
    assert counts.cells(3).exposure.tolist() == [24, 23, 24]


def test_rounding_error_in_starts_leaves_no_gap():
    for starts in (np.arange(1000) * 0.1, np.float32(np.arange(1000) * 0.1)):
        assert len(bp.Counts(np.ones(1000), starts=starts, width=0.1).window) == 1


def test_a_bin_is_never_split():
    with pytest.raises(ValueError, match="split"):
        bp.Counts([1, 2]).cells(np.array([0, 0.5, 2]))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, -2], {}, "-2 at position 1 is negative"),
        ([1.5], {}, "1.5 at position 0 is not a whole"),
        ([np.inf], {}, "inf"),
        ([1, 2], {"exposure": [1, 0]}, "2 at position 1 has no exposure"),
        ([1, 2], {"exposure": [1, -1]}, "exposure -1"),
        ([1, 2], {"edges": [0, 1]}, "3 edges"),
        ([1, 2], {"edges": [0, 2, 1]}, "must increase"),
        ([1, 2], {"starts": [0, 1], "width": 2}, "overlap"),
        ([np.nan], {}, "No bin was observed"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(ValueError, match=message):
        bp.Counts(values, **options)


def test_a_fold_and_its_complement_share_the_counts_and_the_exposure():
    counts = bp.Counts([30, 0, 50], exposure=[1, 2, 3])
    for rest, held in counts.deal(4, np.random.default_rng(0)):
        np.testing.assert_array_equal(rest.values + held.values, counts.values)
        assert (rest.total_exposure, held.total_exposure) == (4.5, 1.5)
