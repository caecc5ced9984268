import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.smoothers._core._prepare import prepare

DAYS = pd.date_range("2023-03-01", periods=140)


def notes(data):
    if not isinstance(data, bp.Events):
        data = bp.Counts(data, starts=DAYS[: len(data)], width="1D")
    found = prepare(data, bp.smoothers.Seasonal().repeating, np.random.default_rng(0)).notes
    return " ".join(note for note in found if "outage" in note or "outlier" in note)


def noisy(means, size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(means * rng.gamma(size, 1 / size, len(means)))


@pytest.mark.parametrize(
    ("means", "size"),
    [([50] * 36, 1e9), ([4] * 140, 1e9), ([900] * 140, 20), ([300] * 5 + [40] * 2, 50)],
)
def test_an_outage_is_named(means, size):
    counts = noisy(np.resize(means, max(len(means), 36 if len(means) > 7 else 140)), size)
    assert not notes(counts)
    counts[[21, 28]] += 1
    counts[22:28] = 0
    assert "6 bins from 2023-03-23 to 2023-03-28" in notes(counts) and "NaN" in notes(counts)


def test_days_not_yet_reported_are_named():
    assert "from 2023-04-28" in notes(np.append(noisy([50] * 58, 50), [0, 0]))


@pytest.mark.parametrize("factor", [10, 100, 0.1])
@pytest.mark.parametrize("bins", [12, 140])
def test_a_slipped_digit_is_named(factor, bins):
    counts = noisy(np.linspace(300, 600, bins), 100)
    counts[7] *= factor
    assert f"{counts[7]:,} in the bin of 2023-03-08" in notes(counts)


@pytest.mark.parametrize(
    "means",
    [
        np.resize([80, 80, 80, 80, 80, 30, 0], 140),
        np.resize([10, 10, 10, 10, 10, 10, 400], 140),
        500 * np.exp(-(np.linspace(-9, 9, 140) ** 2) / 2),
        np.full(140, 0.3),
    ],
    ids=["closed on Sundays", "a weekly batch", "an epidemic", "rare"],
)
def test_what_a_rate_does_is_no_fault(means):
    assert not any(notes(noisy(means, 30, seed)) for seed in range(3))


def test_a_silence_in_a_log_of_events():
    days = np.random.default_rng(0).uniform(0, 60, 3000)
    times = DAYS[0] + pd.to_timedelta(days[(days < 30.5) | (days > 33.5)], "D")
    said = notes(bp.Events(times, (DAYS[0], DAYS[60])))
    assert "from 2023-03-31" in said and "to 2023-04-03" in said and "`window`" in said
