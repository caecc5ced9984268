"""The PyMC models' densities against plain formulas. Nothing here is compiled or sampled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import bayespp as bp
from bayespp import models
from bayespp.basis._interval import interval_wavelets
from bayespp.models._backend._graph import evaluate, interpreted
from bayespp.models._cells._design import Design
from bayespp.models._reparam import _by_group
from bayespp.models._terms._gaussian_process import matern

COUNTS = np.array([3, 0, 2, 5, 41, 38, 45, 9, 4, 4, 1, 0, 2, 7, 6, 3])


@pytest.fixture(autouse=True)
def in_numpy():
    with interpreted():
        yield


def flat_function(model):
    """From the sampler's flat point to its log density and the free variables by name."""
    start = [model.initial_point(0)[value.name] for value in model.value_vars]
    outputs = [model.logp(), *model.replace_rvs_by_values(model.free_RVs)]
    run = pytensor.function(model.value_vars, outputs)
    ends = np.cumsum([value.size for value in start])

    def at(z):
        parts = zip(np.split(z, ends[:-1]), start, strict=True)
        logp, *values = run(*(part.reshape(value.shape) for part, value in parts))
        return float(logp), {v.name: x for v, x in zip(model.free_RVs, values, strict=True)}

    return at, np.concatenate([value.ravel() for value in start])


def assert_same_posterior(model, plain, points=2):
    """The sampler's density is the plain one times the Jacobian, taken by finite differences."""
    at, centre = flat_function(model)

    def values(z):
        return np.concatenate([np.ravel(x) for x in at(z)[1].values()])

    for z in centre + np.random.default_rng(0).normal(0, 0.7, (points, centre.size)):
        (logp, named), here = at(z), values(z)
        jacobian = [(values(z + step) - here) / 1e-7 for step in 1e-7 * np.eye(z.size)]
        assert logp == pytest.approx(plain(**named) + np.linalg.slogdet(jacobian)[1], abs=1e-3)


def lognormal(x, median, sigma):
    return np.sum(stats.lognorm(sigma, scale=median).logpdf(x))


@pytest.mark.parametrize("prior", ["horseshoe", "laplace", "normal"])
def test_the_change_of_variables_leaves_the_wavelet_posterior_as_it_is(prior):
    functions, level = interval_wavelets("db2", 16)

    def plain(wavelet_decay, wavelet_scale, wavelet_local, wavelet_coefficient, intercept, **more):
        logp = stats.halfnorm(0, 0.5).logpdf(wavelet_scale) + lognormal(wavelet_decay, 0.7, 0.4)
        height = wavelet_scale * 2 ** (-wavelet_decay * level)
        if prior == "horseshoe":
            slab = more["wavelet_slab"]
            logp += stats.halfcauchy.logpdf(wavelet_local).sum() + lognormal(slab, 0.5, 0.4)
            height = 1 / np.hypot(1 / (height * wavelet_local), 1 / slab)
        elif prior == "laplace":
            logp += np.sum(stats.expon.logpdf(wavelet_local**2) + np.log(2 * wavelet_local))
            height = height * wavelet_local
        else:
            logp += lognormal(wavelet_local, 1, 0.7)
            height = height * wavelet_local[np.rint(level).astype(int)]
        logp += stats.norm(0, height * 2 ** (-level / 2)).logpdf(wavelet_coefficient).sum()
        logp += stats.norm(np.log(170.5 / 16), 2).logpdf(intercept)
        curve = functions @ wavelet_coefficient
        return logp + stats.poisson(np.exp(intercept + curve - curve.mean())).logpmf(COUNTS).sum()

    model = models.Wavelet("db2", prior=prior, resolution=4, overdispersion=False)
    assert_same_posterior(model.build(bp.Counts(COUNTS)), plain)


def test_a_sum_with_replaced_priors_and_overdispersion_has_the_stated_density():
    t, x = np.arange(16) + 0.5, np.random.default_rng(0).normal(100, 1, 16)
    exposure = np.linspace(1, 2, 16)
    season = models.Fourier(8, harmonics=1, name="s", priors={"decay": 1})
    model = (
        season
        + models.Trend(priors={"slope": stats.uniform(-1, 2), "intercept": stats.t(3, 1, 50)})
        + models.Covariates(pd.Series(x, name="x"), overdispersion=True)
    )
    data = bp.Counts(COUNTS, exposure=exposure)
    waves = model.plan(data).bases["s"].factor(0, t)
    assert np.sum(waves**2, axis=1) == pytest.approx(2)
    sd = np.sqrt(np.cov(x, aweights=exposure, ddof=0))

    def plain(
        slope, s_scale, s_coefficient, intercept, overdispersion, dispersion_growth, **effect
    ):
        curve = waves @ s_coefficient + slope * t
        curve = intercept + curve - np.average(curve, weights=exposure) + effect["x"] * x
        mean = np.exp(curve) * exposure
        square = dispersion_growth * overdispersion / (170.5 / 16) * mean**2
        variance = mean + (1 - dispersion_growth) * overdispersion * mean + square
        return (
            stats.nbinom(mean**2 / (variance - mean), mean / variance).logpmf(COUNTS).sum()
            + stats.norm(0, s_scale).logpdf(s_coefficient).sum()
            + stats.halfnorm(0, 0.7).logpdf(s_scale)
            + stats.norm(0, 2 / sd).logpdf(effect["x"])
            + stats.t(3, 1, 50).logpdf(intercept)
            + lognormal(overdispersion, 1, 2)
            - np.log(2)
        )

    assert_same_posterior(model.build(data), plain)


def test_the_change_of_variables_leaves_the_posterior_of_splines_and_jumps_as_it_is():
    counts = np.random.default_rng(0).poisson(np.repeat([5, 60], [21, 27]))
    model, data = models.Wavelet(overdispersion=False), bp.Counts(counts)
    basis = model.plan(data).bases["wavelet"]
    assert basis.n_jumps == 1

    def plain(wavelet_jump, wavelet_branch, wavelet_coefficient, intercept, **scales):
        scale, decay, slab = (scales[f"wavelet_{key}"] for key in ("scale", "decay", "slab"))
        size = (
            scale * 2 ** (-decay * basis.tree.depth) * np.exp(basis.tree.loadings @ wavelet_branch)
        )
        curve = basis.matrices[0] @ np.append(wavelet_jump, wavelet_coefficient)
        return (
            stats.poisson(np.exp(intercept + curve - curve.mean())).logpmf(counts).sum()
            + stats.norm(0, 1 / np.hypot(1 / size, 1 / slab)).logpdf(wavelet_coefficient).sum()
            + stats.norm(0, basis.jump_sd).logpdf(wavelet_jump).sum()
            + stats.norm.logpdf(wavelet_branch).sum()
            + stats.norm(np.log((counts.sum() + 0.5) / 48), 2).logpdf(intercept)
            + lognormal(scale, 0.25, 1.5)
            + lognormal(decay, 1.0, 0.4)
            + lognormal(slab, 2, 0.25)
        )

    assert_same_posterior(model.build(data), plain, points=1)


@pytest.mark.parametrize("mixed", [False, True])
def test_groups_have_the_stated_density(mixed, monkeypatch):
    monkeypatch.setattr(_by_group, "_INFLATED", 0 if mixed else np.inf)
    t, member = np.arange(8) + 0.5, [0, 1, 0, 2]
    counts = np.random.default_rng(0).poisson(30 * np.outer([1, 2, 1, 3], np.exp(t - 6))) * 1.0
    counts[3, 2] = np.nan
    inner = models.Fourier(harmonics=2, priors={"decay": 1}) + models.Trend()
    model = models.Trend(overdispersion=False) + models.Grouped(inner, by=member)
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(t / 8, [1, 2]))
    weights = np.isfinite(counts).sum(axis=0)
    functions = np.column_stack([waves, t])
    functions = np.column_stack([np.ones(8), functions - weights @ functions / 31])

    def plain(slope, intercept, group_level_sd, group_coefficient, **scales):
        scale, slope_sd = scales["grouped_fourier_scale"], scales["grouped_trend_slope_sd"]
        mean = np.exp(intercept + slope * functions[:, 3] + group_coefficient @ functions.T)
        pooled = [np.nansum(counts[np.equal(member, g)], axis=0) for g in range(3)]
        trials = [np.isfinite(counts[np.equal(member, g)]).sum(axis=0) for g in range(3)]
        sd, spread = [group_level_sd, scale, scale / 2, slope_sd], 8 / np.sqrt(12)
        return (
            stats.poisson(mean * trials).logpmf(pooled).sum()
            + stats.norm(0, sd).logpdf(group_coefficient).sum()
            + stats.halfnorm(0, [1, 0.7, 1 / spread])
            .logpdf([group_level_sd, scale, slope_sd])
            .sum()
            + stats.norm(0, 2 / spread).logpdf(slope)
            + stats.norm(np.log(max(np.nansum(counts) + 0.5, 12) / 31), 2).logpdf(intercept)
        )

    built = model.build(bp.Counts(counts))
    assert built.rvs_to_transforms[built["group_coefficient"]].mixed == mixed
    assert_same_posterior(built, plain, points=1)


@pytest.mark.parametrize(
    "model", [models.Wavelet(), models.Trend() + models.Grouped(models.Trend())]
)
def test_each_change_of_variables_has_its_inverse(model):
    counts = np.random.default_rng(0).poisson(300 * np.outer([1, 2, 4], np.exp(np.arange(8) - 6)))
    built = model.build(bp.Counts(counts))
    variable = next(v for v in built.free_RVs if v.name.endswith("coefficient"))
    transform, inputs = built.rvs_to_transforms[variable], variable.owner.inputs
    z = np.random.default_rng(0).normal(size=evaluate(variable).shape)
    there = transform.backward(pytensor.tensor.as_tensor(z), *inputs)
    assert evaluate(transform.forward(there, *inputs)) == pytest.approx(z, abs=1e-5)


def test_the_gains_are_integrated_out_exactly():
    counts = np.array([[3, 1, 4], [0, 0, np.nan], [9, 7, 12]])
    process, log_rate = models.PointProcess(bp.Counts(counts)), np.array([1.0, 0.5, 1.5])
    with pm.Model() as model:
        process.observe(log_rate, gain=models.GammaMixed(priors={"shape": 2.5}))

    def integrand(gain, row):
        each = stats.poisson(gain * np.exp(log_rate)).pmf(row)
        return np.nanprod(each) * stats.gamma(2.5, scale=1 / 2.5).pdf(gain)

    expected = [integrate.quad(integrand, 0, 20, args=(row,))[0] for row in counts]
    assert evaluate(model.logp(sum=False))[0] == pytest.approx(np.log(expected))


@pytest.mark.parametrize(
    ("counts", "model"),
    [
        (COUNTS, models.Trend(overdispersion=False)),
        (COUNTS, models.Trend(overdispersion=True)),
        (COUNTS, models.Trend() + models.GammaMixed()),
        (COUNTS.reshape(4, 4), models.Trend(overdispersion=True)),
        (COUNTS.reshape(4, 4), models.Trend(overdispersion=False) + models.GammaMixed()),
        (COUNTS.reshape(4, 4), models.Trend(overdispersion=True) + models.GammaMixed()),
        (COUNTS.reshape(4, 4), models.Grouped(models.Trend(), overdispersion=False)),
        (COUNTS.reshape(4, 4), models.Grouped(models.Trend(), [0, 1, 1, 0], overdispersion=True)),
        (
            COUNTS.reshape(4, 4),
            models.Grouped(models.Trend(overdispersion=False), [0, 1, 1, 0]) + models.GammaMixed(),
        ),
    ],
)
def test_the_pointwise_likelihood_in_numpy_is_the_models_own(counts, model):
    data = bp.Counts(counts, exposure=np.linspace(1, 2, counts.shape[-1]))
    built = model.build(data)
    variables = [*built.free_RVs, built["rate"]]
    pointwise = built.logp(built.observed_RVs, sum=False)[0]
    outputs = [pointwise, *built.replace_rvs_by_values(variables)]
    point = built.initial_point(0)
    run = pytensor.function(built.value_vars, outputs, on_unused_input="ignore")
    expected, *values = run(*(point[value.name] + 0.3 for value in built.value_vars))
    draws = {v.name: x[None] for v, x in zip(variables, values, strict=True)}
    likelihood = model._likelihood(model.plan(data))
    found, predicted = likelihood.pointwise(draws["rate"], draws, np.random.default_rng(0))
    assert found[0] == pytest.approx(expected, rel=1e-6)
    assert predicted.size == likelihood.size
    assert model.prior_predictive(data, n=3, seed=0)["prior_predictive"]["counts"].size == (
        3 * likelihood.size
    )


@pytest.mark.parametrize("nu", [1.5, 2.5])
@pytest.mark.parametrize("window", [[(3, 13)], [(0, 10), (0, 6)]])
def test_the_process_has_the_matern_covariance(nu, window):
    data = bp.Events([5], window) if len(window) == 1 else bp.Points([(1, 1)], window)
    model = models.GaussianProcess(
        nu, size=24, boundary=2, bins=64, priors={"amplitude": 0.8, "lengthscale": 2}
    )
    plan = model.plan(data)
    with pm.Model():
        sd = evaluate(model.prior_sd("gp", plan.bases["gp"], plan.guides["gp"]))
    assert sd == pytest.approx(plan.bases["gp"].sd(0.8, np.array([2.0])))
    places = plan.grid.centres
    draws = {"coefficient": np.diag(sd)}
    values = plan.bases["gp"].at(places, draws, np.arange(sd.size))
    rows = places.reshape(len(places), -1)
    distance = np.linalg.norm(rows[:, None] - rows, axis=-1)
    assert values.T @ values == pytest.approx(0.64 * matern(distance / 2, nu), abs=0.03)


def test_a_process_forecasts_with_the_matern_covariance():
    basis = models.GaussianProcess(size=256, boundary=2).plan(bp.Events([5], (0, 10))).bases["gp"]
    n, sd = 8000, basis.sd(1.0, np.array([1.5]))
    coefficients = np.random.default_rng(0).normal(0, sd, (n, sd.size))
    draws = {"coefficient": coefficients, "amplitude": np.ones(n), "lengthscale": np.full(n, 1.5)}
    t = np.array([8, 9.9, 10.1, 11, 14, 15, 40])
    values = basis.at(t, draws, np.arange(n))
    assert np.cov(values.T) == pytest.approx(matern((t[:, None] - t) / 1.5, 1.5), abs=0.06)


@pytest.mark.parametrize(
    "model",
    [
        models.Wavelet(),
        models.Fourier(),
        models.GaussianProcess(),
        models.Trend(),
        models.GammaMixed(),
    ],
)
def test_prior_draws_are_plausible_and_the_same_in_any_unit(model):
    times = np.random.default_rng(0).random(200)
    small, large = (
        model.prior_predictive(
            bp.Events(start + size * times, (start, start + size)), n=200, seed=0
        )
        for start, size in ((0, 1e-3), (1.7e9, 1e7))
    )
    totals = [p["prior_predictive"]["counts"].to_numpy()[0].sum(axis=1) for p in (small, large)]
    assert np.quantile(totals[0], [0.25, 0.5, 0.75]) == pytest.approx(
        np.quantile(totals[1], [0.25, 0.5, 0.75]), rel=0.2
    )
    assert 50 < np.median(totals[0]) < 2000
    assert np.quantile(totals[0], 0.95) < 200 * 1000


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4", "coif2", "db10"])
@pytest.mark.parametrize("n", [1, 2, 7, 64, 255, 300])
def test_wavelets_are_orthonormal_on_any_number_of_cells(wavelet, n):
    functions = interval_wavelets(wavelet, n)[0].toarray()
    assert np.abs(functions.T @ functions / n - np.eye(n)).max() < 1e-8


def test_wavelets_do_not_wrap_round_and_keep_their_vanishing_moments():
    functions, level = interval_wavelets("sym4", 256)
    fine = functions.toarray()[:, level >= 4.5]
    assert not np.any(fine[0] * fine[-1])
    assert np.abs(np.linspace(0, 1, 256) ** 3 @ fine).max() < 1e-6


@pytest.mark.parametrize(
    "factors", [[(7, 3)], [(5, 2), (4, 3)], [(3, 2), (4, 3), (2, 2)], "sparse"]
)
def test_a_factored_design_is_the_matrix_that_it_stands_for(factors):
    rng = np.random.default_rng(0)
    if factors == "sparse":
        factors = [interval_wavelets("db2", 500)[0].toarray()]
    else:
        factors = [rng.normal(size=shape) for shape in factors]
    dense = factors[0]
    for factor in factors[1:]:
        dense = np.kron(dense, factor)
    index = rng.integers(len(dense), size=30)
    design, dense = Design(factors, index), dense[index]
    coefficients, weights = rng.normal(size=design.size), rng.random(30)
    with pm.Model():
        tensor = design.tensor("term", pytensor.tensor.as_tensor(coefficients))
    assert evaluate(tensor) == pytest.approx(dense @ coefficients)
    assert design.values(coefficients) == pytest.approx(dense @ coefficients)
    for gram in (design.gram(weights), design.cross(design, weights)):
        np.testing.assert_allclose(gram, dense.T * weights @ dense, atol=1e-8)
