"""Checking and comparing processes whose events depend on earlier ones."""

import numpy as np
import pytest

import bayespp as bp
from bayespp.estimators import Hawkes, LogLinear, Renewal
from bayespp.evaluate._sequential import SequentialScorer

HAWKES, RENEWAL = Hawkes(background="constant"), Renewal(rate="constant")
WINDOW = [(0, 200), (210, 400)]


def test_check_passes_the_true_process_and_fails_another():
    clustered = bp.simulate.hawkes(1.0, 0.7, 8.0, WINDOW, trials=2, seed=0)
    regular = bp.simulate.renewal(2.0, 6.0, WINDOW, trials=2, seed=0)
    assert bp.check(bp.fit(clustered, HAWKES, seed=0), alpha=0.002).ok
    assert bp.check(bp.fit(regular, RENEWAL, seed=0), alpha=0.002).ok
    assert "rescaling" in bp.check(bp.fit(clustered, RENEWAL, seed=0)).problems
    assert "too regular" in bp.check(bp.fit(regular, HAWKES, seed=0)).problems["rescaling"]


def test_check_says_where_in_the_datas_own_time():
    events = bp.simulate.renewal(lambda t: 5 + 3.0 * (abs(t - 1150) < 3), 8.0, (1000, 1200), seed=0)
    found = bp.check(bp.fit(events, RENEWAL, seed=0)).dataset
    assert abs(float(found["time"][found["residual"].argmax("group")]) - 1150) < 5
    assert "from 11" in str(found["message"].sel(test="residuals").item())


@pytest.mark.parametrize("trials", [1, 4])
def test_compare_puts_all_on_the_scale_of_the_poisson_methods(trials):
    events = bp.simulate.hawkes(0.5, 0.6, 8.0, (0, 400 / trials), trials=trials, seed=0)
    methods = {"hawkes": HAWKES, "renewal": RENEWAL, "flat": LogLinear(0)}
    result = bp.compare(events, methods, folds=2, seed=0, progress=False)
    scheme = result.attrs["holdout"]
    assert scheme == ("forward" if trials == 1 else "trials")
    assert result["method"].values.tolist() == list(methods)
    alone = bp.compare(
        events, {"flat": LogLinear(0)}, folds=2, seed=0, holdout=scheme, progress=False
    )
    assert float(result["elpd"][-1]) == pytest.approx(float(alone["elpd"][0]))
    with pytest.raises(ValueError, match="'forward' or 'trials'"):
        bp.compare(events, methods, holdout="events")


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_a_held_out_block_is_scored_given_all_earlier_events():
    events = bp.simulate.hawkes(1.0, 0.6, 1.0, (0, 150), seed=0)
    scorer, t = SequentialScorer(events, 2, "forward", np.random.default_rng(0)), events.t
    fit = bp.fit(scorer.trains[0], HAWKES, seed=0)
    background, branching, decay = fit.summary()["estimate"]
    ((start, end),), held = scorer.tests[0].observed, scorer.tests[0].t
    logs = [
        np.log(background + branching * decay * np.exp(decay * (t[t < s] - s)).sum()) for s in held
    ]
    left = [np.exp(-decay * (edge - t).clip(min=0)).sum() for edge in (start, end)]
    direct = sum(logs) - background * (end - start) - branching * (left[0] - left[1])
    assert scorer.answer(fit, scorer.questions[0]).item() == pytest.approx(direct)
    # With no triggering it must score as the same constant rate does.
    idle = fit._replace(curve=fit.curve._replace(estimate=fit.curve.estimate * [0, 1, 1]))
    flat = bp.Fit.from_draws(fit.data, [[background]])
    scores = [scorer.score([scorer.answer(f, scorer.questions[0])])[0] for f in (idle, flat)]
    np.testing.assert_allclose(*scores)
