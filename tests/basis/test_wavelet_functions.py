import numpy as np
import pytest
import pywt

from bayespp.basis._wavelet import Lattice, support_length, tables

WAVELETS = ["db2", "db4", "sym5", "coif1"]


def test_d4_takes_its_known_values_at_the_integers():
    father = tables("db2")[0]
    at_integers = father[:: (father.size - 1) // 3]
    assert at_integers == pytest.approx([0, (1 + 3**0.5) / 2, (1 - 3**0.5) / 2, 0], abs=1e-12)


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_tables_are_what_the_cascade_converges_to(wavelet):
    *cascade, x = pywt.Wavelet(wavelet).wavefun(level=14)
    assert np.abs(tables(wavelet) - np.array(cascade)[:, : x.size]).mean() < 1e-3


@pytest.mark.parametrize("wavelet", ["haar", *WAVELETS])
def test_translates_are_orthonormal_and_sum_to_one(wavelet):
    lattice, support = Lattice(wavelet, (0.0,)), support_length(wavelet)
    cells = 4 * support
    points = ((np.arange(1024 * cells) + 0.5) / (1024 * cells))[:, None]
    fathers, mothers = (lattice.design(points, 2, (kind,)).toarray() for kind in (0, 1))
    assert fathers.sum(axis=1) == pytest.approx(1)
    inside = np.hstack([part[:, support - 1 : cells] for part in (fathers, mothers)])
    assert inside.T @ inside / 1024 == pytest.approx(np.eye(inside.shape[1]), abs=2e-3)


@pytest.mark.parametrize("offsets", [(0.0,), (0.25,), (0.0, 0.5)])
def test_a_curve_is_the_same_one_level_finer(offsets):
    lattice, rng = Lattice("db2", offsets), np.random.default_rng(0)
    coarse, points = rng.normal(size=(1, *lattice.shape(1))), rng.random((50, len(offsets)))
    finer = lattice.evaluate(lattice.merge(coarse[:, None]), points, 2)
    assert finer == pytest.approx(lattice.evaluate(coarse, points, 1), abs=0.02)
