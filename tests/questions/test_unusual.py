import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayespp as bp
from bayespp.questions._unusual import _scores


def test_a_bank_day_raised_by_half_is_found(bank):
    data = bank("2003-06-11", 1.5)
    found = bp.unusual(data, per="day")
    assert list(found) == ["start", "end", "count", "expected", "p_value"] and len(found) < 10
    row = found.loc[found["p_value"].idxmin()]
    assert (row["start"], row["end"]) == (pd.Timestamp("2003-06-11"), pd.Timestamp("2003-06-12"))
    assert row["expected"] == pytest.approx(row["count"] / 1.5, rel=0.04)
    assert bp.plot_answer(data, found).get_ylabel() == "events per day"


def test_false_discoveries_are_rare_under_correlated_or_skewed_noise(daily):
    rng = np.random.default_rng(0)
    correlated = [daily(rng, np.ones(100), sd=0.25, rho=0.8) for _ in range(15)]
    skewed = [
        bp.Counts(rng.poisson(rng.gamma(4, 100, 100)), daily(rng, np.ones(100)).edges)
        for _ in range(15)
    ]
    assert sum(len(bp.unusual(data)) > 0 for data in correlated + skewed) <= 4


def test_a_bin_is_judged_by_its_season_and_without_itself(daily):
    rng, factor = np.random.default_rng(1), np.ones(140)
    factor[[40, 86]] = 2, 0.45  # a Saturday like a Monday, and a Wednesday like a Sunday
    data = daily(rng, factor, mean=1000, sd=0.05)
    found = bp.unusual(data, alpha=0.01)
    assert found["start"].tolist() == [data.edges[40], data.edges[86]]
    np.testing.assert_allclose(found["expected"], [600, 1100], rtol=0.15)
    counts = data.values
    counts[40] *= 50
    again = bp.unusual(bp.Counts(counts, data.edges), alpha=0.01)
    np.testing.assert_allclose(again["expected"], found["expected"], rtol=0.01)


def test_every_day_of_an_outage_is_found_and_no_neighbour():
    counts = np.random.default_rng(5).poisson(50, 60)
    counts[30:36] = 0
    assert bp.unusual(bp.Counts(counts), alpha=0.01)["start"].tolist() == list(range(30, 36))


def test_a_shift_of_level_and_a_large_exposure_are_not_unusual():
    rng, people = np.random.default_rng(0), np.ones(120)
    people[20] = 5
    counts = rng.poisson(np.repeat([200, 600], 60) * people)
    assert bp.unusual(bp.Counts(counts, exposure=people), alpha=0.01).empty


def test_a_part_of_a_day_is_judged_by_the_hours_that_it_has():
    rng = np.random.default_rng(0)
    hours = 24 * rng.integers(0, 41, 12_000) + rng.uniform(9, 17, 12_000)
    hours = np.append(hours, 24 * 20 + rng.uniform(9, 17, 200))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    events = bp.Events(times, ("2024-01-01", "2024-02-10 08:00"), outside="drop")
    assert bp.unusual(events, alpha=0.01)["start"].tolist() == [pd.Timestamp("2024-01-21")]


@pytest.mark.parametrize(("count", "mean", "sd"), [(9, 1, 0.2), (40, 5, 0.5), (5000, 3000, 0.1)])
def test_the_upper_tail_is_that_of_a_poisson_log_normal_count(count, mean, sd):
    def integrand(z):
        return stats.poisson.sf(count - 1, mean * np.exp(sd * z)) * stats.norm.pdf(z)

    exact = integrate.quad(integrand, -8, 10, points=[3, 4, 5], epsabs=0)[0]
    low, _ = _scores(np.array([count]), np.log([mean]), np.array([sd**2]))
    assert stats.norm.sf(low[0]) == pytest.approx(exact, rel=0.02)


def test_bad_input(drivers):
    with pytest.raises(ValueError, match="shorter than the bins"):
        bp.unusual(drivers, per="day")
    with pytest.raises(ValueError, match="There are 3 bins"):
        bp.unusual(bp.Counts([1, 2, 3]))
    with pytest.raises(ValueError, match="alpha=5"):
        bp.unusual(drivers, alpha=5)
