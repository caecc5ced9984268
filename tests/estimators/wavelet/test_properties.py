"""What the wavelet estimator must do on any data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import bayespp as bp
from bayespp.estimators import Wavelet

AT = np.linspace(0.003, 0.997, 40)
RING = shapely.Point(0, 0).buffer(1).difference(shapely.box(-0.3, -0.3, 0.2, 0.4))


def hill(t):
    return 300 + 3000 * np.exp(-(((t - 0.4) / 0.08) ** 2))


@pytest.fixture(scope="module")
def events():
    return bp.simulate.poisson(hill, seed=0)


@pytest.mark.parametrize("wavelet", ["haar", "D4", "sym4"])
@pytest.mark.parametrize("threshold", [None, "soft", "lrt-intermediate"])
def test_shifting_and_rescaling_time(events, wavelet, threshold):
    method = Wavelet(wavelet, 1, 3, threshold, shifts=3)
    moved = bp.Events(1.7e9 + 3600 * events.times[::-1], (1.7e9, 1.7e9 + 3600))
    expected = bp.fit(events, method).rate(AT).values
    assert 3600 * bp.fit(moved, method).rate(1.7e9 + 3600 * AT).values == pytest.approx(
        expected, rel=1e-4
    )


def test_trials_and_folds_give_the_rate_of_one_trial(events):
    method = Wavelet("D4", 0, 2, "hard")
    expected = bp.fit(events, method).rate(AT).values
    trials = bp.Events.from_trials([events.times[::2], [], events.times[1::2]], (0, 1))
    assert bp.fit(trials, method).rate(AT).values == pytest.approx(expected / 3)
    assert bp.fit(events._replace(fraction=0.5), method).rate(AT).values == pytest.approx(
        2 * expected
    )


@pytest.mark.parametrize("wavelet", ["haar", "D4", "db5"])
def test_a_flat_rate_stays_flat_across_ends_gaps_and_uneven_exposure(wavelet):
    exposure = np.random.default_rng(0).integers(1, 9, 100)
    counts = np.where(np.abs(np.arange(100) - 40) < 12, np.nan, 70.0 * exposure)
    fit = bp.fit(bp.Counts(counts, exposure=exposure), Wavelet(wavelet, 0, 2, None, shifts=2))
    assert fit.rate().values == pytest.approx(70)
    score = fit.details["coefficient"] / np.sqrt(fit.details["variance"])
    assert np.abs(score[fit.details["detail"]]).max() < 1e-3  # the tables' interpolation error


@pytest.mark.parametrize("threshold", [None, "hard", "soft", "lrt-local", "lrt-global"])
def test_haar_keeps_the_count_under_uneven_exposure(events, threshold):
    parts = [events.times[::2], events.times[1::2]]
    data = bp.Events.from_trials(parts, windows=[[(0, 0.3), (0.42, 1)], (0.1, 0.8)], outside="drop")
    exposure = data.cells(np.linspace(0, 1, 33)).exposure
    assert bp.fit(data, Wavelet("haar", 0, 4, threshold)).rate().values @ exposure == pytest.approx(
        len(data)
    )


def test_cross_validation_comes_near_the_best_fixed_settings(events):
    def error(method):
        return np.mean((bp.fit(events, method, seed=0).rate(AT).values - hill(AT)) ** 2)

    best = min(error(Wavelet("haar", 0, j, rule)) for j in range(8) for rule in (None, "hard"))
    assert error(Wavelet()) < 1.6 * best
    assert error(Wavelet(shifts=8)) < error(Wavelet())
    fit = bp.fit(events, Wavelet(fine=6, threshold="soft"), seed=0)
    assert fit.summary()["estimate"]["fine"] == 6
    assert "Cross-validation" in fit.notes[0]


def test_known_noise_is_subtracted_and_the_result_can_be_kept_nonnegative(events):
    plain = bp.fit(events, Wavelet("haar", 0, 3, None)).rate().values
    less = bp.fit(events, Wavelet("haar", 0, 3, None, noise=lambda t: 800 * t))
    centres = (np.arange(16) + 0.5) / 16
    assert less.rate(centres).values == pytest.approx(plain - 800 * centres)
    assert "negative" in less.notes[-1]
    cut = bp.fit(events, Wavelet("haar", 0, 3, None, noise=400, nonnegative=True))
    assert cut.rate().values == pytest.approx((plain - 400).clip(min=0))
    assert cut.band()["lower"].min() == cut.draws(n=50).min() == 0


def test_thresholded_band_allows_for_selection():
    fit = bp.fit(bp.simulate.poisson(3000, seed=1), Wavelet("haar", 0, 5, "hard", deviations=2))
    assert fit.draws(AT).var("draw").mean() > 1.5 * fit.variance(AT, thresholded=True).mean()


def test_a_chosen_resolution_gives_a_band_for_the_rate_itself():
    covered, spans = [], []
    for seed in range(12):
        events = bp.simulate.poisson(hill, seed=seed)
        fit = bp.fit(events, Wavelet(threshold=None), seed=0)
        fixed = Wavelet(fine=int(fit.summary()["estimate"]["fine"]), threshold=None)
        fits = fit, bp.fit(events, fixed, seed=0)
        bands = [each.band(AT) for each in fits]
        covered.append([((b["lower"] <= hill(AT)) & (hill(AT) <= b["upper"])) for b in bands])
        spans.append([each.expected_count(0, 1) for each in fits])
    chosen, noise_alone = np.mean(covered, axis=(0, 2))
    assert noise_alone < 0.92 < chosen < 0.995
    # The finer estimate has the same total, so the whole count's interval stays as it was.
    widths = np.mean([[s["upper"] - s["lower"] for s in pair] for pair in spans], axis=0)
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


@pytest.mark.parametrize("cycles", [5, 8])
def test_the_band_covers_a_wave_that_a_hundred_events_hide(cycles):
    def wave(t):
        return 100 + 65 * np.sin(2 * np.pi * cycles * t)

    fits = [bp.fit(bp.simulate.poisson(wave, seed=seed), Wavelet(), seed=0) for seed in range(4)]
    bands = [fit.band(AT) for fit in fits]
    assert np.mean([(b["lower"] <= wave(AT)) & (wave(AT) <= b["upper"]) for b in bands]) > 0.9


def test_batches_widen_the_band_and_warn_of_sure_ones(events):
    method = Wavelet("haar", 0, 2, None)
    single, fourfold = (bp.fit(bp.Events(events.times.repeat(n), (0, 1)), method) for n in (1, 4))
    widths = [(fit.band()["upper"] - fit.band()["lower"]).mean() for fit in (single, fourfold)]
    assert widths[1] / widths[0] == pytest.approx(4, rel=0.15)
    with pytest.warns(bp.DataWarning, match="times as much"):
        fourfold.band(kind="sure")


DAYS = pd.date_range("2024-03-25", periods=21, tz="Europe/London")
DATA = {
    "none": lambda: bp.Events([], (0, 1)),
    "one": lambda: bp.Events([1.0], (0, 1)),
    "one bin": lambda: bp.Counts([5]),
    "dated": lambda: bp.Counts(np.arange(18) + 20, starts=DAYS.delete([3, 4, 9]), width="1D"),
    "rounded": lambda: bp.Events(np.random.default_rng(0).integers(0, 30, 900), (0, 30)),
    "no points": lambda: bp.Points([], [(0, 1), (0, 2)]),
    "ring": lambda: bp.simulate.points(lambda x, y: 60 + 50 * x, RING, seed=0),
    "solid": lambda: bp.simulate.points(60, [(0, 1)] * 3, seed=0),
}


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("wavelet", ["haar", "D4"])
def test_every_kind_of_data_gets_an_estimate_inside_its_bands(name, wavelet):
    data = DATA[name]()
    fit = bp.fit(data, Wavelet(wavelet), seed=0)
    rate, band, sure = fit.rate(), fit.band(), fit.band(kind="sure")
    seen = np.isfinite(rate.values)
    assert ((band["lower"] <= rate + 1e-9) & (rate <= band["upper"])).values[seen].all()
    assert all((ends["lower"] < ends["upper"]).values[seen].all() for ends in (band, sure))
    cells = data.cells(fit.curve.grid)
    fitted = fit.curve.mean(cells.centres) @ cells.exposure.ravel()
    assert fitted == pytest.approx(data.n_events, abs=0.5 * np.sqrt(data.n_events))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("dated", Wavelet()),
        ("rounded", Wavelet("D4", 0, 3, "tukey", shifts=2, noise=3)),
        (
            "dated",
            Wavelet("haar", 0, 1, None, noise=bp.Counts([9, 4]), pair_density=lambda u, v: 1),
        ),
        ("one", Wavelet("haar", 0, 2, lambda x, y: abs(x) >= y)),
        ("ring", Wavelet("haar", 0, 2, "hard")),
    ],
)
@pytest.mark.filterwarnings("ignore:The events are correlated")
def test_a_fit_survives_saving_and_pickling(name, method, tmp_path):
    fit = bp.fit(DATA[name](), method, seed=0)
    fit.save(tmp_path / "fit.nc")
    copies = [bp.load(tmp_path / "fit.nc"), bp.fit(fit.data, method, seed=0)]
    for copy in (
        copies
        if callable(method.threshold) or callable(method.pair_density)
        else [*copies, pickle.loads(pickle.dumps(fit))]
    ):
        assert copy.rate().equals(fit.rate())
        assert copy.band().equals(fit.band())
        assert copy.band(kind="sure").equals(fit.band(kind="sure"))
        assert copy.covariance().equals(fit.covariance())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: Wavelet("meyer"), "compactly supported"),
        (lambda e: Wavelet(coarse=4, fine=2), "Swap"),
        (lambda e: Wavelet(threshold="universal"), "threshold"),
        (lambda e: Wavelet(threshold="lrt-local", deviations=2), "deviations"),
        (lambda e: bp.fit(e, Wavelet(fine=23)), "lower level"),
        (lambda e: bp.fit(e, Wavelet("haar", 0, 3, lambda x, y: 0 * x)), "threshold function"),
        (lambda e: bp.fit(pd.DataFrame({"y": [1]}), Wavelet()), "Events"),
        (lambda e: bp.fit(e, Wavelet("haar", 0, 1, None)).rate(2), "outside"),
        (lambda e: bp.fit(e, Wavelet("haar", 0, 1, None)).band(kind="sure", order=0), "order"),
    ],
)
def test_refusals(events, call, message):
    with pytest.raises(ValueError, match=message):
        call(events)
