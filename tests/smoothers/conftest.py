import numpy as np
import pytest

import bayespp as bp
from bayespp.data import Cells
from bayespp.smoothers._core._series import Series


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def make_series():
    """Counts on unit cells, taken as Poisson whatever they look like."""

    def make(counts, exposure=1.0):
        counts, edges = np.asarray(counts, dtype=float), np.arange(len(counts) + 1.0)
        cells = Cells((edges,), counts, exposure * np.ones(counts.size))
        return Series(bp.Counts(counts, exposure=exposure), cells, edges)

    return make
