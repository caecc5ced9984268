import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import Deconvolution, Projection

T = (np.arange(100) + 0.5) / 100
SKEWED = stats.expon(0, 0.08)


def wave(t):
    return 1 + 0.5 * np.sin(2 * np.pi * t) + 0.4 * np.cos(6 * np.pi * t)


def ramp(t):
    return np.exp(1.5 * t.clip(-1, 2)) + 3 * np.exp(-(((t - 0.4) / 0.1) ** 2))


def simulate(n, rate=wave, errors=SKEWED, boundary="periodic", seed=0, **settings):
    return bp.simulate.noisy(
        lambda t: n * rate(t), errors, boundary=boundary, seed=seed, **settings
    )


def fourier(times, j):
    return np.exp(-2j * np.pi * np.outer(j, times)).sum(axis=1)


def dimension(fit):
    return int(fit.summary().loc["dimension", "estimate"])


def error(fit, truth):
    return float(((fit.rate(T) - truth) ** 2).mean())


@pytest.mark.filterwarnings("ignore:The noise all but erases")
def test_fixed_dimension_is_equation_4_9_with_its_cut_off():
    events, j = simulate(200, trials=5), np.arange(-12, 13)
    sample = stats.norm(0.02, 0.05).rvs(40, random_state=0)
    noise = fourier(sample, j) / 40
    kept = np.abs(noise) ** 2 >= 1 / 40
    expected = np.exp(2j * np.pi * np.outer(T, j)) @ (kept * fourier(events.times, j) / 5 / noise)
    method = Deconvolution(sample, boundary="periodic", dimension=12, nonnegative=False)
    assert not kept.all()
    np.testing.assert_allclose(bp.fit(events, method).rate(T), expected.real, atol=1e-5)


@pytest.mark.parametrize(
    "law, coefficient",
    [
        (stats.laplace(0, 0.1), lambda w: 1 / (1 + (0.1 * w) ** 2)),
        (stats.cauchy(0, 0.02), lambda w: np.exp(-0.02 * w)),
        (stats.norm(5, 0.05), lambda w: np.exp(-((0.05 * w) ** 2) / 2)),
        (stats.vonmises(9, scale=0.5 / np.pi), None),
    ],
)
def test_coefficients_of_a_known_law(law, coefficient):
    from scipy.special import iv

    fit = bp.fit(simulate(5000), Deconvolution(law, boundary="periodic", dimension=4))
    j = fit.details["level"].to_numpy()
    expected = coefficient(2 * np.pi * j) if coefficient else iv(j, 9) / iv(0, 9)
    np.testing.assert_allclose(np.sqrt(fit.details["noise_power"]), expected, atol=1e-3)


@pytest.mark.parametrize("shift", ["event", "trial"])
@pytest.mark.parametrize("fully", [False, True])
def test_printed_penalties_are_those_of_sections_4_3_and_4_4(shift, fully):
    sample = stats.laplace(0, 0.03).rvs(200_000, random_state=0)
    events = simulate(20, errors=stats.laplace(0, 0.03), shift=shift, trials=500)
    known = {} if fully else {"noise_smoothness": 0.6, "noise_spread": 2}
    method = Deconvolution(sample, shift, "periodic", penalty="theory", **known)
    found = bp.fit(events, method).details["criterion"].to_numpy()[:3]
    # With event shifts the trials are superposed: n counts events, and the mean rate is 1.
    n = len(events) if shift == "event" else 500
    level, expected = len(events) / n, []
    for k in range(3):
        j = np.arange(-k, k + 1)
        power = np.abs(fourier(sample, j) / sample.size) ** 2
        alpha, d, c = (power, 1, 4) if fully else (np.maximum(abs(j), 1) ** -1.2, 2, 3)
        if shift == "event":
            worst = 1 / alpha.min()
            delta = j.size * worst * np.log(max(worst, k + c)) / np.log(k + c)
            penalty = (1375 if fully else 165 / 4) * d * level * delta / n
        else:
            size = (level + level**2) * np.sum(1 / alpha) * np.log(n + 2) / n
            penalty = (8000 if fully else 2000) * d * size
        expected.append(penalty - np.sum(np.abs(fourier(events.times, j) / n) ** 2 / power))
    np.testing.assert_allclose(found * level / n, expected, rtol=1e-6)


def test_oracle_dimension_is_the_theory_s():
    events = simulate(20_000)
    method = Deconvolution(SKEWED, boundary="periodic", smoothness=1, noise_smoothness=1)
    assert dimension(bp.fit(events, method)) == bp.theory.oracle_dimension(len(events), 1, 1)


@pytest.mark.parametrize("boundary, rate", [("periodic", wave), ("open", ramp)])
@pytest.mark.parametrize("shift, n, trials", [("event", 20_000, 1), ("trial", 40, 500)])
@pytest.mark.parametrize(
    "errors", [SKEWED, SKEWED.rvs(2000, random_state=0)], ids=["law", "sample"]
)
def test_it_undoes_the_noise(boundary, rate, shift, n, trials, errors):
    events = simulate(n, rate, boundary=boundary, shift=shift, trials=trials)
    fit = bp.fit(events, Deconvolution(errors, shift, boundary))
    assert error(fit, n * rate(T)) < 0.2 * error(bp.fit(events, Projection()), n * rate(T))
    band = fit.band(T)
    assert ((band["lower"] < n * rate(T)) & (n * rate(T) < band["upper"])).mean() > 0.85


def test_open_ends_neither_droop_nor_wrap():
    law = stats.norm(0, 0.08)
    fit = bp.fit(simulate(30_000, lambda t: 1 + 2 * t.clip(-0.5), law, "open"), Deconvolution(law))
    np.testing.assert_allclose(fit.rate([0, 0.5, 1]) / 30_000, [1, 2, 3], atol=0.12)


@pytest.mark.parametrize(
    "shift, n, trials, m", [("event", 500, 1, 0), ("trial", 100, 30, 0), ("event", 5000, 1, 60)]
)
def test_bands_allow_for_counts_shifts_and_the_sample(shift, n, trials, m):
    rng, law, scores = np.random.default_rng(0), stats.laplace(0, 0.04), []
    for _ in range(40):
        events = simulate(n, errors=law, shift=shift, trials=trials, seed=rng)
        errors = law.rvs(m, rng) if m else law
        fit = bp.fit(
            events, Deconvolution(errors, shift, "periodic", dimension=3, nonnegative=False)
        )
        band = fit.band(T)
        scores.append((fit.rate(T) - n * wave(T)) / (band["upper"] - band["lower"]) * 3.92)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_recorded_curve_is_the_blurred_rate():
    events = simulate(20_000, ramp, boundary="open")
    blurred = np.mean([ramp(T - delay) for delay in SKEWED.ppf((np.arange(999) + 0.5) / 999)], 0)
    recorded = bp.fit(events, Deconvolution(SKEWED)).curve.recorded()
    np.testing.assert_allclose(recorded.mean(T) / 20_000, blurred, rtol=0.1)


def test_derivative():
    fit = bp.fit(simulate(200_000), Deconvolution(SKEWED, boundary="periodic"))
    truth = 200_000 * (wave(T + 1e-6) - wave(T - 1e-6)) / 2e-6
    np.testing.assert_allclose(fit.derivative().rate(T), truth, atol=0.08 * truth.max())


def test_counts_gaps_and_datetimes_agree_with_events(tmp_path):
    sample = SKEWED.rvs(3000, random_state=0)
    events = simulate(20_000, ramp, boundary="open", window=[(0, 0.6), (0.7, 1)])
    start = pd.Timestamp("2024-05-01", tz="UTC")
    window = [tuple(start + pd.to_timedelta(ends, "D")) for ends in events.window]
    dated = bp.Events(start + pd.to_timedelta(events.times, "D"), window)
    plain = bp.fit(events, Deconvolution(sample, dimension=9)).rate(T).to_numpy()
    binned = bp.fit(events.bin(100), Deconvolution(sample, dimension=9))
    np.testing.assert_allclose(binned.rate(T), plain, rtol=0.03)
    bp.fit(dated, Deconvolution(pd.to_timedelta(sample, "D"), dimension=9)).save(
        tmp_path / "fit.nc"
    )
    found = bp.load(tmp_path / "fit.nc").rate(start + pd.to_timedelta(T, "D"))
    np.testing.assert_allclose(found, plain, rtol=1e-3)


def test_methods_compare_by_value():
    assert Deconvolution([1, 2, 3]) == Deconvolution([1, 2, 3]) != Deconvolution([1, 2, 4])
    assert len({Deconvolution(stats.norm(0, scale)) for scale in (1, 1, 2)}) == 2


def test_a_long_delay_is_undone_and_the_unseen_end_is_flagged():
    law = stats.uniform(0.2, 0.05)
    fit = bp.fit(simulate(20_000, ramp, law, "open"), Deconvolution(law))
    np.testing.assert_allclose(fit.rate(T[:70]) / 20_000, ramp(T[:70]), rtol=0.2)
    assert any("extrapolated" in note for note in fit.notes)
    width = fit.band([0.5, 1.0])["upper"] - fit.rate([0.5, 1.0])
    assert width[1] > 4 * width[0]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: bp.fit(simulate(50), Deconvolution(SKEWED, "trial")), "several trials"),
        (lambda: bp.fit(simulate(50), Deconvolution(stats.norm(0, 60))), "data's unit"),
        (lambda: bp.fit(bp.Points([(0, 0)], [(0, 1)] * 2), Deconvolution(SKEWED)), "time alone"),
        (lambda: Deconvolution(0.1), "not a noise law"),
        (lambda: Deconvolution(SKEWED, boundary="wrap"), "boundary='wrap'"),
        (lambda: Deconvolution(SKEWED, noise_spread=2), "noise_smoothness"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
