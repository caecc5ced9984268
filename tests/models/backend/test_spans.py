import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayespp as bp
from bayespp.basis._interval import interval_wavelets
from bayespp.models._backend._graph import interpreted, over_draws
from bayespp.models._backend._spans import span_product


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_product_and_its_gradient_are_the_dense_ones(mode):
    rng = np.random.default_rng(0)
    matrix = interval_wavelets("db2", 51)[0].toarray()[:, 5:40]
    matrix[-3:], matrix[:, 7] = 0, 0  # rows and a column that no span reaches
    x, weights = rng.normal(size=(2, 35)), rng.normal(size=51)
    with pm.Model():
        product = span_product("m", matrix, variable := pt.dvector())
    outputs = [product, pt.grad(product @ weights, variable), product.shape]
    value, gradient, shape = pytensor.function([variable], outputs, mode=mode)(x[0])
    np.testing.assert_allclose(value, matrix @ x[0], atol=1e-12)
    np.testing.assert_allclose(gradient, weights @ matrix, atol=1e-12)
    np.testing.assert_allclose(over_draws([product], {variable: x})[0], x @ matrix.T, atol=1e-12)
    assert shape.tolist() == [51]


def test_pymc_itself_can_draw_from_the_built_model():
    model = bp.models.Wavelet("haar", resolution=5).build(bp.Counts(np.arange(32)))
    assert "wavelet_spans" in model.named_vars
    with interpreted():
        assert pm.draw(model["counts"], 3, random_seed=0).shape == (3, 32)
