"""The tape against PyTensor's own value and gradient of the same graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.tensor.signal import convolve1d
from scipy import special

from bayespp._numerics._compiled import compiled
from bayespp.models._backend._graph import density_program, evaluate, over_draws
from bayespp.models._backend._likelihood_op import log_likelihood
from bayespp.models._backend._tape._translate import UnknownOperation

RNG = np.random.default_rng(0)
M, TALL, WEIGHTS = RNG.normal(size=(5, 12)), RNG.normal(size=(90, 12)), RNG.normal(size=400)
BANDED = np.triu(np.tril(TALL[:40], -2), -9)
PLACES = np.array([3, 0, 3, 11, 7, 7])


def in_numpy(inputs, outputs):
    return pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))


@pytest.fixture(autouse=True)
def no_compiler():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def grid(x):
    return x.reshape((3, 4))


GRAPHS = {
    "arithmetic": lambda x: (x[0] - x) * x[::-1] / (2 + x**2) - 3 / x[1] + x / x[2] + (1 - x) * 3,
    "powers": lambda x: x**3 + x**-2 + pt.exp(x) ** x[0] + (1 + x**2) ** 0.3 + 2.1**x + abs(x) ** x,
    "special": lambda x: pt.gammaln(20 * x**2) + pt.erf(x) * pt.erfc(x / 2) + pt.erfcx(30 * x**2),
    "waves": lambda x: pt.sin(x) * pt.cos(2 * x) + pt.tanh(x) + pt.expm1(x) + pt.sqrt(x**2 + 1),
    "logs": lambda x: pt.log(1 + 2 * x**2) + pt.log(1 - pt.sigmoid(x)) + pt.log(pt.sigmoid(x)),
    "more logs": lambda x: pt.log1p(pt.exp(x)) + pt.log1mexp(-(x**2)) + pt.logaddexp(x, x[::-1]),
    "choices": lambda x: pt.switch(
        (x > 0) & ~(x > 1) | (x < -1), x**2, pt.clip(x, -0.5, x[0] ** 2)
    ),
    "signs": lambda x: pt.maximum(x, x[::-1]) * pt.minimum(x, 0.2) + pt.sign(x) * pt.ge(x, M[0]),
    "broadcasts": lambda x: grid(x) * x[:4] + x[4:7, None] + pt.full((3, 4), x[0]),
    "sums": lambda x: grid(x).sum(axis=0) * grid(x).max(axis=0) + grid(x).T.min(axis=1) * x.mean(),
    "products": lambda x: grid(x).prod(axis=0) + grid(x).cumsum(axis=0) ** 2 + x.cumsum()[5],
    "log sums": lambda x: pt.logsumexp(grid(x), axis=0) + pt.logsumexp(grid(x), axis=1)[:, None],
    "indexing": lambda x: x[PLACES] * x[2:8] + grid(x)[PLACES % 3, PLACES % 4] + x[1::2],
    "setting": lambda x: x[PLACES[1:5]].set(x[:4] ** 2) * pt.zeros(12)[2:5].set(x[0]),
    "adding": lambda x: (
        x[PLACES].inc(x[:6] ** 2) * x[2:5].inc(x[0]) + pt.zeros(12)[PLACES].inc(x[1])
    ),
    "adding rows": lambda x: grid(x)[[0, 2, 0]].inc(x[:4] ** 2)[:, [1, 1]].inc(x[5]) ** 2,
    "joining": lambda x: pt.concatenate([x[:3] ** 2, M[0], pt.stack([x[4], 2.0, x[0]]), x]) ** 2,
    "stacking": lambda x: pt.concatenate([grid(x), pt.exp(grid(x))], axis=1) * pt.diag(x[:3]).sum(),
    "matrix times vector": lambda x: (M @ x).sum() * (TALL @ x) + (x @ BANDED.T).sum() + x @ x**2,
    "matrices": lambda x: (grid(x).T @ M[:3]) @ (TALL[:3].T @ grid(x)) + grid(x).T @ grid(x**2),
    "unknown matrix": lambda x: grid(x) @ x[:4] + grid(x) @ grid(x).T + M[0, :4] @ grid(x).T,
    "batches": lambda x: (
        x.reshape((2, 2, 3)) @ x.reshape((2, 3, 2)) + x.reshape((2, 2, 3)) @ M[:3, :2]
    ),
    "convolutions": lambda x: (
        convolve1d(x, x[:4] ** 2, "valid") + convolve1d(M[0, :5], x[:5], "full")
    ),
    "repeats": lambda x: pt.repeat(x[:4], 3) * pt.tile(x[:3], 4) + pt.roll(x, 2),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_value_and_gradient_are_pytensors(name):
    x = pt.dvector()
    entries = GRAPHS[name](x).ravel()
    value = entries @ pt.as_tensor(WEIGHTS)[: entries.shape[0]]
    exact = in_numpy([x], [value, pt.grad(value, x)])
    points = np.random.default_rng(1).normal(size=(3, 12))
    for point, found in zip(points, density_program(value, {x: (12,)})(points), strict=True):
        np.testing.assert_allclose(found, np.append(*exact(point)), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    ("ours", "exact", "derivative"),
    [
        (pt.exp, np.exp, np.exp),
        (pt.log, np.log, np.reciprocal),
        (pt.log1p, np.log1p, lambda x: 1 / (1 + x)),
        (pt.gammaln, special.gammaln, special.digamma),
    ],
)
def test_elementary_functions_have_double_precision_over_their_whole_range(ours, exact, derivative):
    points = np.r_[np.geomspace(1e-300, 1e300, 4001), np.linspace(1e-3, 30, 4001), 0]
    if ours is not pt.gammaln:
        points = np.r_[
            points, -points[:-1], 5e-324, -1, 709.7, 709.8, -745, np.inf, -np.inf, np.nan
        ]
    x, near_roots = pt.dvector(), 2e-14 if ours is pt.gammaln else 5e-324
    with np.errstate(all="ignore"):
        (found,) = over_draws([ours(x)], {x: points[None]})
        np.testing.assert_allclose(found[0], exact(points), rtol=2e-15, atol=near_roots)
        points = points[:8002]
        gradient = density_program(ours(x).sum(), {x: points.shape})(points)[0, 1:]
        np.testing.assert_allclose(gradient, derivative(points), rtol=1e-14, atol=near_roots)


def test_logs_of_exponentials_do_not_overflow():
    x, point = pt.dvector(), np.array([900.0, -900.0, 899.0])
    terms = [pt.log(pt.exp(x).sum()), pt.log(1 + pt.exp(x)).sum(), pt.log(pt.sigmoid(x)).sum()]
    (found,) = density_program(sum(terms) + pt.log(pt.exp(x))[1], {x: (3,)})(point)
    assert found[0] == pytest.approx(special.logsumexp(point) + 1799 - 900 - 900)
    np.testing.assert_allclose(found[1:], special.softmax(point) + np.array([1, 2, 1]))


def test_a_branch_that_is_not_taken_leaves_the_gradient_alone():
    x = pt.dvector()
    value = pt.switch(x > 0, pt.sqrt(x) * x[1], x).sum()
    np.testing.assert_allclose(density_program(value, {x: (2,)})([-1, 4]), [[7, 1, 3]])


def test_a_parameter_out_of_range_gives_a_density_of_zero():
    x = pt.dvector()
    program = density_program(pm.logp(pm.Poisson.dist(x), np.zeros(2)).sum(), {x: (2,)})
    assert program([[1, 2], [3, -1]])[:, 0].tolist() == [-3, -np.inf]
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        evaluate(pm.logp(pm.Poisson.dist(-1), 0))


@compiled()
def weighted_squares(x, table, settings, gradient):
    if x[0] > 100:
        raise ZeroDivisionError
    value = settings[0]
    for i in range(x.size):
        gradient[i] = 2 * table[1, i] * x[i]
        value += table[1, i] * x[i] ** 2
    return value


def plain_squares(x):
    if x[0] > 100:
        raise ZeroDivisionError
    return 7 + M[1] @ x**2, 2 * M[1] * x


@pytest.mark.parametrize("given", [(weighted_squares, M, np.array([7.0])), (plain_squares,)])
def test_a_likelihood_of_our_own_joins_the_tape(given):
    x, point = pt.dvector(), M[2]
    value = 3 * log_likelihood(given[0], 2 * x, *given[1:])
    program, exact = density_program(value, {x: (12,)}), np.append(*plain_squares(2 * point))
    exact *= np.append(3, np.full(12, 6))
    np.testing.assert_allclose(program(point)[0], exact)
    np.testing.assert_allclose(np.append(*in_numpy([x], [value, pt.grad(value, x)])(point)), exact)
    assert not np.isfinite(program(point + 100)[0, 0])


def test_an_unknown_operation_is_refused_by_the_tape_and_run_by_pytensor():
    x = pt.dvector()
    with pytest.raises(UnknownOperation):
        density_program(pt.sort(x)[0], {x: (12,)})
    np.testing.assert_array_equal(over_draws([pt.sort(x)], {x: M})[0], np.sort(M))
