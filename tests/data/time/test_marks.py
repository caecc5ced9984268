"""Marks follow their events, and trials are cut from a record."""

import numpy as np
import pandas as pd
import pytest

import bayespp as bp


@pytest.fixture
def marked():
    """Each mark is ten times its event's time, so a mark that strays shows."""
    rng = np.random.default_rng(0)
    trials = [rng.uniform(0, 10, n) for n in (30, 0, 12)]
    marks = [10 * t for t in trials]
    return bp.Events.from_trials(trials, [(1, 4), (5, 9)], marks=marks, outside="drop")


def test_marks_follow_their_events_through_sorting_folds_and_subsets(marked):
    edges = np.linspace(1, 9, 5)
    parts = [
        marked,
        marked.keep_trials(np.array([2, 0])),
        marked._keep_cells((edges,), np.array([True, False, True, False])),
        marked.align([0, 0, 0], (2, 8)),
        *marked.deal(3, np.random.default_rng(1))[0],
    ]
    for part in parts:
        assert len(part) > 3
        np.testing.assert_allclose(part.marks, 10 * part.t)


def test_tied_events_keep_the_order_of_their_marks():
    assert bp.Events([2, 1, 2, 2], (0, 3), marks=[5, 6, 4, 7]).marks.tolist() == [6, 5, 4, 7]
    assert bp.Events([1], (0, 3)).marks is None


def test_a_frame_names_the_column_of_marks():
    frame = pd.DataFrame({"t": [3, 1, 2], "size": [30, 10, 20], "who": ["b", "b", "a"]}, [7, 7, 8])
    assert bp.Events.from_frame(frame, "t", marks="size", window=(0, 4)).marks[0] == 10
    windows = dict.fromkeys("cba", (0, 4))
    events = bp.Events.from_frame(frame, "t", trial="who", marks="size", windows=windows)
    assert events.trials == ("c", "b", "a")
    assert events.marks.tolist() == [10, 30, 20]


@pytest.mark.parametrize(
    ("marks", "words"),
    [
        ([1], "2 times but 1 marks"),
        ([1, np.nan], "position 1"),
        (["a", "b"], "one number"),
        ("m", "from_frame"),
    ],
)
def test_bad_marks_are_refused(marks, words):
    with pytest.raises(ValueError, match=words):
        bp.Events([1, 2], (0, 3), marks=marks)


def test_marks_are_saved(marked, tmp_path):
    bp.Fit.from_draws(marked, np.ones((4, 1))).save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bp.load(tmp_path / "fit.nc").data.marks, marked.marks)


def test_aligned_trials_are_the_events_around_each_onset():
    t = np.sort(np.random.default_rng(2).uniform(0, 100, 400))
    onsets = [70.0, 10.0, 40.0]
    trials = bp.Events(t, (0, 100), marks=t).align(onsets, (-2, 5))
    assert trials.window == [(-2, 5)]
    for k, onset in enumerate(onsets):
        near = t[(t >= onset - 2) & (t <= onset + 5)]
        np.testing.assert_allclose(trials.of_trial(k), near - onset)
        np.testing.assert_array_equal(trials.marks[trials.trial_index == k], near)


def test_a_trial_is_unobserved_in_a_gap_and_past_the_record():
    trials = bp.Events([1.5, 9.5], [(0, 4), (5, 10)]).align({"a": 0.5, "b": 4, "c": 9}, (-1, 2))
    assert trials.trials == ("a", "b", "c")
    assert trials.total_exposure == 2.5 + 2 + 2
    with pytest.raises(ValueError, match="onset 50"):
        bp.Events([1], (0, 10)).align([5, 50], (-1, 1))


def test_an_event_between_adjoining_trials_is_counted_once_and_overlap_is_pointed_out():
    events = bp.Events(np.arange(0, 10) * 0.1, (0, 1))
    assert np.diff(events.align([0.1, 0.4], (0, 0.3)).offsets).tolist() == [3, 4]
    with pytest.warns(bp.DataWarning, match="overlap"):
        events.align([0.1, 0.2], (0, 0.3))


def test_datetimes_are_aligned_by_durations():
    events = bp.Events(
        ["2024-03-02 09:30", "2024-03-05 13:00"], ("2024-03-01", "2024-03-09"), unit="h"
    )
    trials = events.align(["2024-03-02 10:00", "2024-03-05 10:00"], ("-1h", pd.Timedelta("6h")))
    assert (trials.span, trials.unit) == ((-1, 6), "hour")
    np.testing.assert_allclose(trials.t, [-0.5, 3])
