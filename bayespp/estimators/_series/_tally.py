"""Data as counts and exposures at positions, which is all that a series estimator sees."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayespp._checks import MAX_CELLS
from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data import Counts, Events, Observations
from bayespp.data._grid import cell_sizes, grid_shape
from bayespp.holdout import measure_dispersion

Bounds = tuple[tuple[float, float], ...]

_FINE_CELLS = {1: 2**15, 2: 2**16, 3: 2**17}
_CHUNK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Tally:
    """Counts at positions, each with mean ``exposure`` times the rate there.

    Exposure that is even over the box is left out: the functions are then orthogonal as they are.
    """

    bounds: Bounds
    positions: Array
    counts: Array
    total_exposure: float
    cells: tuple[int, ...]  # the shape of the finest grid that the data resolves
    exposure: Array | None = None
    widths: Array | float = 0.0  # of the bins along one axis: one for all, or one each
    dispersion: float = 1.0
    gain_variance: float = 0.0  # of the mean of the trials' own levels
    squares: Array | None = None  # stand in for the counts' variances, if counts are weighted

    @property
    def n_events(self) -> float:
        return float(self.counts.sum())

    @property
    def mean_rate(self) -> float:
        return max(self.n_events, 1) / self.total_exposure

    @property
    def variances(self) -> Array:
        return self.dispersion * self.counts if self.squares is None else self.squares

    def sums(self, basis: FourierBasis, weights: Array) -> Array:
        if np.ndim(self.widths):
            return np.sum([weights[..., rows] @ x for rows, x in self._designs(basis)], axis=0)
        return basis.averaged(self.widths).sums(self.positions, weights)

    def gram(self, basis: FourierBasis, weights: Array) -> Array:
        if not np.ndim(self.widths):
            return basis.averaged(self.widths).gram(self.positions, weights)
        total = np.zeros((len(basis), len(basis)))
        for rows, x in self._designs(basis):
            total += (x.T * weights[rows]) @ x
        return total

    def _designs(self, basis: FourierBasis) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(self.positions), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            cycles = np.outer(np.asarray(self.widths)[rows], basis.index / basis.period)
            yield rows, basis.design(self.positions[rows]) * np.sinc(cycles)


def tally_of(data: Observations, *, binned: bool = False) -> Tally:
    """Exact positions where exposure is even; otherwise, or if asked, bins or very fine cells."""
    ndim = len(data.bounds)
    widths: Array | float = 0.0
    if isinstance(data, Counts):
        cells = data.cells(MAX_CELLS)
    elif isinstance(data, Events):
        cells = data.cells(np.unique(np.linspace(*data.span, _FINE_CELLS[1] + 1)))
    else:
        cells = data.cells(_FINE_CELLS[ndim])
    observed, shape = cells.exposure.ravel() > 0, grid_shape(cells.axes)
    even = _all_alike(cells.exposure / cell_sizes(cells.axes))
    if isinstance(data, Counts):
        each = np.diff(cells.edges)[observed]
        widths = float(each.mean()) if _all_alike(each) else each
        even = even and not np.ndim(widths)
    elif isinstance(data, Events):
        # Past the resolution of rounded times a series would find only the rounding.
        marks = np.ptp(data.span) / data.rounding.step if data.rounding else np.inf
        shape = (int(np.clip(round(min(marks, MAX_CELLS)), 1, MAX_CELLS)),)
    positions, counts = cells.centres[observed], cells.counts.ravel()[observed].astype(float)
    exposure = cells.exposure.ravel()[observed] if binned or not even else None
    if exposure is None and not isinstance(data, Counts):
        positions, counts = data.atoms()
    dispersion = measure_dispersion(data)
    gain = max(dispersion.trials - dispersion.cells, 0) / max(data.n_events, 1)
    return Tally(
        data.bounds, positions, counts, data.total_exposure, shape, exposure, widths,
        dispersion.cells, gain,
    )  # fmt: skip


def _all_alike(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-6 * values.max())
