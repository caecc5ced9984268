"""The cells on which the likelihood is taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data import Counts, Observations, TimeData
from bayespp.data._grid import cell_centres, grid_shape, midpoints
from bayespp.data._space._raster import common_grid

MOST_CELLS = 2**20
_OWN_BINS = 2**12  # up to this many of a user's bins stay as they are, whatever the terms need
_OWN_BINS_AT_MOST = 2**15
_MOST_TRIAL_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Cells across the window, and the counts in those that were observed.

    `regular` is the grid before it was cut where covariates change.
    """

    data: Observations
    axes: Axes
    regular: Axes

    @classmethod
    def choose(
        cls,
        data: Observations,
        needed: int,
        bins: int | None = None,
        breaks: Sequence[Axes] = (),
        overdispersed: bool = False,
    ) -> "CellGrid":
        """`bins` cells if given; otherwise at least `needed`, cut at any `breaks`."""
        if bins is not None:
            return cls(data, data.grid(bins), data.grid(bins))
        if isinstance(data, Counts):
            own = np.count_nonzero(data.native.exposure.any(axis=0))
            keep = own <= (_OWN_BINS_AT_MOST if overdispersed or breaks else _OWN_BINS)
            needed = max(needed, _OWN_BINS_AT_MOST if breaks else 1)
            axes = data.grid(MOST_CELLS if keep else needed)
            return cls(data, axes, axes)
        regular = data.grid(needed)
        if not breaks:
            return cls(data, regular, regular)
        pixels = common_grid(breaks, data.bounds)
        if isinstance(data, TimeData) and pixels[0].size > _OWN_BINS_AT_MOST:
            regular = data.grid(max(needed, _OWN_BINS_AT_MOST))
            return cls(data, regular, regular)
        # An axis whose pixels are all fine enough is cut nowhere else.
        regular = tuple(
            own if np.diff(own).max() <= 1.5 * np.diff(even).max() else even
            for own, even in zip(pixels, regular, strict=True)
        )
        return cls(data, common_grid([pixels, regular], data.bounds), regular)

    @cached_property
    def _pooled(self) -> tuple[Array, Array, Array]:
        cells = self.data.cells(self.axes)
        observed = np.flatnonzero(cells.exposure > 0)
        return observed, cells.counts.ravel()[observed], cells.exposure.ravel()[observed]

    @property
    def observed(self) -> Array:
        """The flat index of each observed cell."""
        return self._pooled[0]

    @property
    def counts(self) -> Array:
        return self._pooled[1]

    @property
    def exposure(self) -> Array:
        return self._pooled[2]

    @cached_property
    def centres(self) -> Array:
        return cell_centres(self.axes)[self.observed]

    @property
    def fits_by_trial(self) -> bool:
        return self.data.n_trials * self.observed.size <= _MOST_TRIAL_CELLS

    def by_trial(self) -> tuple[Array, Array]:
        """Counts and exposures, with a row for each trial."""
        cells = self.data.cells(self.axes, by_trial=True)
        return cells.counts[:, self.observed], cells.exposure[:, self.observed]

    @property
    def width(self) -> float:
        """Of a usual observed cell of time."""
        (edges,) = self.regular
        return float(np.median(np.diff(edges)[self.index_on(self.regular)]))

    def labels(self) -> Any:
        """The observed cells' centres in the user's kind of time; in space, their numbers."""
        is_time = isinstance(self.data, TimeData)
        return self.data.clock.to_times(self.centres) if is_time else self.observed  # type: ignore[attr-defined]

    def index_on(self, axes: Axes) -> Array:
        """The cell of a coarser grid that holds each observed cell."""
        place = np.unravel_index(self.observed, grid_shape(self.axes))
        index = [
            np.searchsorted(coarse[1:-1], midpoints(fine))[i]
            for coarse, fine, i in zip(axes, self.axes, place, strict=True)
        ]
        return np.ravel_multi_index(index, grid_shape(axes))

    def shape_of(self, n: int) -> tuple[int, ...]:
        """How about `n` cells, as near square as can be, are shared between the axes."""
        return (n,) if len(self.axes) == 1 else grid_shape(self.data.grid(n))

    def coarser(self, shape: Sequence[int]) -> Axes:
        """Equal runs of cells along each axis: no fewer than `shape`, if there are as many."""
        return tuple(
            np.append(edges[: -1 : max(1, (edges.size - 1) // n)], edges[-1])
            for edges, n in zip(self.regular, shape, strict=True)
        )
