from dataclasses import dataclass

import numpy as np
import pytest

import bayespp as bp


@pytest.fixture(scope="session")
def histogram():
    """A user's own method, whose posterior is known: a gamma in each of some equal cells."""

    @dataclass(frozen=True)
    class Histogram:
        cells: int = 1
        draws: int = 400
        shape: float = 0.5

        def fit(self, data, rng):
            cells = data.cells(self.cells)
            seen = cells.exposure > 0
            counts = np.where(seen, cells.counts, data.n_events)
            exposure = np.where(seen, cells.exposure, data.total_exposure)
            draws = rng.gamma(counts + self.shape, 1 / exposure, (self.draws, *counts.shape))
            return bp.Fit.from_draws(data, draws, edges=cells.axes)

    return Histogram


@pytest.fixture(scope="session")
def fixed():
    """A method that ignores the data, and keeps what it was shown."""

    class Fixed:
        def __init__(self, *rates):
            self.rates, self.shown = np.array(rates, dtype=float), []

        def fit(self, data, rng):
            self.shown.append(data)
            return bp.Fit.from_draws(data, [self.rates] * 2, estimate=self.rates)

    return Fixed
