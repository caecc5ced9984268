import numpy as np
import pytest

import bayespp as bp
from bayespp.holdout._dependence import dependence_note


def said(events):
    return " ".join(dependence_note(events, np.array(events.span), lambda: None))


def share(simulate, word):
    return np.mean([word in said(simulate(seed)) for seed in range(40)])


def test_clusters_and_regular_spacing_are_found():
    assert (
        share(lambda seed: bp.simulate.hawkes(0.5, 0.5, 1.0, (0, 1000), seed=seed), "Hawkes") > 0.85
    )
    assert share(lambda seed: bp.simulate.renewal(1.0, 2.0, (0, 600), seed=seed), "Renewal") > 0.85
    assert "Renewal" in said(bp.simulate.renewal(lambda t: 20 * t, 4.0, (0, 1), trials=80, seed=0))


@pytest.mark.parametrize(
    ("shape", "trials"), [("smooth", 1), ("cyclic", 1), ("blocks", 1), ("cyclic", 50)]
)
def test_poisson_events_seldom_get_a_note(shape, trials):
    def simulate(seed):
        def rate(t):
            return 1500 / trials * bp.simulate.shapes[shape](t)

        return bp.simulate.poisson(
            rate, [(0, 0.4), (0.45, 1)], trials=trials, bound=9000 / trials, seed=seed
        )

    assert share(simulate, "look") < 0.13


def test_rounding_is_not_taken_for_dependence():
    t = bp.simulate.poisson(1.0, (0, 6000), seed=0).t
    assert not said(bp.Events(np.floor(t / 0.9) * 0.9, (0, 6000)))


def test_the_default_names_the_method_but_not_for_a_fast_season():
    clustered = bp.simulate.hawkes(0.5, 0.5, 1.0, (0, 1000), seed=0)
    assert "estimators.Hawkes" in " ".join(bp.fit(clustered, seed=0).notes)
    seasonal = bp.simulate.poisson(
        lambda t: 8 * np.exp(1.2 * np.sin(2 * np.pi * t)), (0, 100), seed=0
    )
    assert "Hawkes" in said(seasonal)
    assert "Hawkes" not in " ".join(bp.fit(seasonal, seed=0).notes)
