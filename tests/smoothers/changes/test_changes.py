import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma, gammaln

import bayespp as bp
from bayespp.smoothers._changes._partition import _SHAPES, Cuts, Prior

DAYS = pd.date_range("2023-03-01", periods=140)


def fit(means, rng):
    counts = bp.Counts(rng.poisson(means), starts=DAYS, width="1D")
    return bp.fit(counts, bp.smoothers.ChangePoints())


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ([100] * 5 + [20] * 2, "one week.*as noise"),
        (60 + 40 * np.sin(np.arange(140) / 3), "of 1[89].*as steps"),
    ],
)
def test_it_warns_when_it_is_fitting_a_cycle(shape, words, rng):
    with pytest.warns(bp.DataWarning, match=words):
        cyclic = fit(np.resize(shape, 140), rng)
    assert any("bp.changes" in note for note in cyclic.notes)


def test_real_changes_draw_no_warning_and_print_as_dates(rng):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        steps = fit(np.repeat([50, 150, 90, 20, 200], [30, 11, 45, 24, 30]), rng)
    row = next(line for line in repr(steps).splitlines() if line.startswith("change[1]"))
    assert row.split()[1] == "2023-03-31"
    assert steps.summary().loc["change[1]", "estimate"] == 30.0


def test_the_em_step_matches_the_listed_stretches(make_series, rng):
    cuts = Cuts(make_series(rng.poisson(np.repeat([0.2, 3, 1, 9], 15))), 64)
    prior = Prior(3.0, 0.5, 0.5)
    learned, curve = cuts.solve(prior).likeliest, cuts.stretches(prior)
    weights = np.append(curve.probability[curve.ends] * curve.chances, 1)
    a, b = np.append(curve.gamma_shape, 2), np.append(curve.gamma_rate, 2)
    mean, mean_log = np.average([a / b, digamma(a) - np.log(b)], 1, weights)
    scores = _SHAPES * (np.log(_SHAPES / mean) + mean_log - 1) - gammaln(_SHAPES)
    shape = _SHAPES[scores.argmax()]
    np.testing.assert_allclose(learned, [weights.sum() - 2, shape, shape / mean], rtol=1e-3)
