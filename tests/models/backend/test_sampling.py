"""The sampler on whole models, and when things around it go wrong."""

import _thread
import multiprocessing
import signal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp import _arviz, filters, models
from bayespp.models._backend import _nutpie
from bayespp.models._backend._graph import density_program, interpreted, split
from bayespp.models._backend._nuts import first_point

pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")
TINY = {"chains": 1, "tune": 100, "draws": 200, "target_accept": 0.9, "progressbar": False}
EVENTS = bp.simulate.poisson(lambda t: 6 + 5 * np.sin(2 * np.pi * t / 4), (0, 12), trials=3, seed=0)
COUNTS = bp.Counts([3, 4, 2, 5, 21, 18, 25, 19])
POINTS = bp.Points(np.random.default_rng(0).beta(2, 3, (60, 2)), [(0, 1), (0, 1)])
TABLE = pd.DataFrame({"y": [3, 0, 9, 4, 12, 7], "x": np.arange(6.0), "g": list("aabbcc")})
MODELS = {
    "wavelet and gains": (models.Wavelet(resolution=4) + models.GammaMixed(), EVENTS),
    "noisy sum": (models.Fourier(4, harmonics=2) + models.Trend(overdispersion=True), EVENTS),
    "process in space": (models.GaussianProcess(size=4, boundary=2, bins=64), POINTS),
    "regression": (
        models.GLM("y ~ x + (1 | g)", shrinkage="horseshoe", overdispersion=True),
        TABLE,
    ),
    "cycle": (models.CyclicTrend(4, harmonics=2), EVENTS),
    "event shifts": (models.Deconvolution(np.linspace(-1, 2, 30) ** 3 / 9, harmonics=3), EVENTS),
    "trial shifts": (models.Deconvolution(stats.norm(0, 0.3), "trial", harmonics=6), EVENTS),
    "filter": (filters.Bayesian(filters.MarkovSwitching()), COUNTS),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_tape_is_the_models_own_density_and_gradient(name):
    method, data = MODELS[name]
    model = method.build(data)
    with interpreted(), pytensor.config.change_flags(cxx=""):
        first, logp = first_point(model), model.logp()
        outputs = [logp, *pt.grad(logp, model.value_vars)]
        exact = pytensor.function(model.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
        shapes = {variable: value.shape for variable, value in first.items()}
        point = np.concatenate([value.ravel() for value in first.values()])
        point += np.random.default_rng(0).uniform(-1, 1, point.size)
        wanted = np.concatenate([np.ravel(x) for x in exact(*split(point, shapes).values())])
    np.testing.assert_allclose(density_program(logp, shapes)(point)[0], wanted, 1e-7, 1e-8)


def test_the_first_point_is_pymcs():
    model = models.Trend(overdispersion=True).build(COUNTS)
    with interpreted():
        wanted = {name: float(x) for name, x in model.initial_point().items()}
    assert {v.name: float(x) for v, x in first_point(model).items()} == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["wavelet and gains", "regression", "filter"])
def test_single_precision_in_pytensors_settings_changes_nothing(name):
    method, data = MODELS[name]
    method = method._replace(**TINY | {"draws": 20, "tune": 20})
    with pytensor.config.change_flags(floatX="float32"):
        single = bp.fit(data, method, seed=0).summary()
        assert pytensor.config.floatX == "float32"
    pd.testing.assert_frame_equal(single, bp.fit(data, method, seed=0).summary())


def test_fits_of_different_counts_are_independent_under_one_seed():
    first, second = (
        bp.fit(bp.Counts([3e6, 4e6, 5e6, n]), models.Trend(**TINY), seed=0).idata.posterior["slope"]
        for n in (6e6, 6e6 + 1)
    )
    assert abs(xr.corr(first, second)) < 0.5


@pytest.fixture
def unchecked_bridge():
    _nutpie._native_fault.cache_clear()
    yield
    _nutpie._native_fault.cache_clear()


def test_a_nutpie_that_has_changed_is_served_through_python_with_a_warning(
    unchecked_bridge, monkeypatch
):
    native = bp.fit(COUNTS, models.Trend(**TINY), seed=0)
    _nutpie._native_fault.cache_clear()
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    with pytest.warns(UserWarning, match="several times slower"):
        slow = bp.fit(COUNTS, models.Trend(**TINY), seed=0)
    xr.testing.assert_allclose(slow.rate(), native.rate(), rtol=0.2)  # 5 Monte Carlo errors


def test_a_bridge_that_runs_but_is_wrong_is_caught(unchecked_bridge, monkeypatch):
    x, native = pt.dvector(), _nutpie._native
    other = density_program(-(x**2).sum(), {x: (2,)})
    monkeypatch.setattr(_nutpie, "_native", lambda _, start: native(other, start))
    assert "wrong draws" in _nutpie._native_fault()


@pytest.mark.parametrize("at", [2, 9, 20])
def test_an_interrupt_of_pymcs_sampler_stops_the_fit(at, monkeypatch, request):
    # A shell's background job ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    draws, sample = [], pm.sample

    def interrupt(**_):
        draws.append(None)
        if len(draws) == at:
            _thread.interrupt_main()

    def sample_in_turn(**settings):
        return sample(callback=interrupt, cores=1, **settings)

    monkeypatch.setattr(pm, "sample", sample_in_turn)
    with pytest.raises(KeyboardInterrupt), interpreted():
        bp.fit(
            COUNTS,
            models.Trend(sampler="pymc", chains=2, tune=6, draws=6, progressbar=False),
            seed=0,
        )
    assert len(draws) == at


@pytest.mark.parametrize("part", [{"chain": [0]}, {"draw": slice(150)}])
def test_part_of_a_run_is_never_returned(part, monkeypatch):
    def cut_short(*given, **settings):
        groups = _arviz.to_groups(_arviz.run_nutpie(*given, **settings))
        return _arviz.to_container({k: groups[k].isel(part) for k in ("posterior", "sample_stats")})

    _nutpie._native_fault()
    monkeypatch.setattr(_nutpie, "run_nutpie", cut_short)
    with pytest.raises(KeyboardInterrupt):
        bp.fit(COUNTS, models.Trend(**TINY | {"chains": 2}), seed=0)


def test_a_daemon_runs_pymcs_chains_in_turn(monkeypatch):
    monkeypatch.setattr(multiprocessing, "current_process", lambda: SimpleNamespace(daemon=True))
    monkeypatch.setattr(pm, "sample", lambda **settings: settings)
    assert _arviz.run_pymc(None, seed=0, target_accept=0.9)["cores"] == 1


def test_a_run_that_diverges_is_repeated_with_smaller_steps():
    with pm.Model() as funnel:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("width", 0, 5)), shape=3)
    method = models.Trend(**TINY | {"target_accept": None, "chains": 4, "draws": 500})
    posterior = method.sample(funnel, np.random.default_rng(0), pointwise=False)
    assert "run again at 0.99" in posterior.notes[0]
    assert posterior.groups["sample_stats"].attrs["target_accept"] == 0.99


def test_a_density_that_the_tape_lacks_is_compiled():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("pull", 50 * pt.arctan(x / 50))  # nearly x, which moves the mean to 1
        pm.Deterministic("twice", 2 * x)
    method = models.Trend(**TINY | {"draws": 2000})
    posterior = method.sample(model, np.random.default_rng(0), pointwise=False)
    assert posterior["twice"].mean() == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(
    "prior",
    [
        models.Prior("TruncatedNormal", mu=1, sigma=2, lower=0),
        models.Prior("Gamma", alpha=2, beta=3),
        models.Prior("InverseGamma", alpha=2, beta=3),
        models.Prior("Beta", alpha=2, beta=3),
        models.Prior("HalfStudentT", nu=3, sigma=2),
        models.Prior("Weibull", alpha=1.5, beta=3),
        models.Prior("SkewNormal", alpha=2),
        models.Prior("Laplace", mu=0, b=2),
        models.Prior("Logistic"),
        models.Prior("Triangular", lower=0, c=1, upper=3),
    ],
    ids=lambda prior: prior.distribution,
)
def test_the_usual_priors_are_on_the_tape(prior):
    with pm.Model() as model:
        prior.create("x")
    with interpreted():
        logp, (x,) = model.logp(), model.value_vars
        exact = pytensor.function([x], logp, mode=pytensor.compile.Mode("py", None))
        wanted = [exact(0.7), (exact(0.70001) - exact(0.69999)) / 2e-5]
    np.testing.assert_allclose(density_program(logp, {x: ()})(0.7)[0], wanted, 1e-6)


def test_a_prior_with_an_unknown_argument_is_refused():
    with pytest.raises(ValueError, match=r"no parameter 'sd'\. It takes mu, sigma"):
        models.Trend(priors={"slope": models.Prior("Normal", sd=0.0001)}).build(COUNTS)
    with pytest.raises(ValueError, match="no parameter 'scale'"):
        models.GLM("y ~ x", priors={"x": models.Prior("Laplace", mu=0, b=1, scale=2)}).build(TABLE)


def test_a_variable_is_a_prior_only_inside_a_users_model():
    with pm.Model() as model:
        shared = pm.HalfNormal("shared")
        process = models.PointProcess(COUNTS)
        process.observe(process.log_rate(models.Fourier(harmonics=2, priors={"scale": shared})))
    assert "fourier_scale" not in [variable.name for variable in model.free_RVs]
    assert shared in set(pytensor.graph.ancestors([model["fourier_coefficient"]]))
    with pytest.raises(ValueError, match="inside your own"):
        models.CyclicTrend(4, priors={"scale": shared})
    with pytest.raises(ValueError, match="in no model"):
        models.Fourier(priors={"scale": pm.HalfNormal.dist()})


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(bp.ConvergenceWarning) as caught:
        bp.fit(COUNTS, bp.models.Trend(**TINY | {"draws": 20}), seed=0)
    assert caught.pop(bp.ConvergenceWarning).filename == __file__
