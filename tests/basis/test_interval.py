import numpy as np
import pytest
import pywt

from bayespp.basis._interval import interval_wavelets


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4", "coif2", "db8"])
@pytest.mark.parametrize("n", [1, 2, 7, 64, 101, 256])
def test_functions_are_orthonormal_and_start_with_the_constant(wavelet, n):
    functions, levels = interval_wavelets(wavelet, n)
    values = functions.toarray()
    np.testing.assert_allclose(values.T @ values / n, np.eye(n), atol=1e-8)
    np.testing.assert_allclose(values[:, 0], 1, atol=1e-8)
    assert levels.shape == (n,) and (np.diff(levels) >= 0).all()


@pytest.mark.parametrize("wavelet, moments", [("db2", 2), ("sym4", 4)])
def test_fine_wavelets_ignore_polynomials_up_to_the_ends(wavelet, moments):
    functions, levels = interval_wavelets(wavelet, 200)
    polynomial = np.linspace(-1, 2, 200) ** (moments - 1)
    np.testing.assert_allclose((polynomial @ functions)[levels > 4], 0, atol=1e-6)


def test_no_fine_wavelet_wraps_and_the_inner_ones_are_pywavelets():
    functions, levels = interval_wavelets("sym4", 256)
    finest = functions.toarray()[:, levels == levels.max()]
    assert not (finest[0] * finest[-1]).any()
    middle = finest[:, finest.shape[1] // 2]
    np.testing.assert_allclose(middle[middle != 0] / 16, pywt.Wavelet("sym4").rec_hi)
