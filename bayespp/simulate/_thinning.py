"""Exact simulation by thinning, on a box of any dimension."""

from collections.abc import Callable

import numpy as np

from bayespp._checks import check_positive, check_size
from bayespp._types import Array
from bayespp.data._grid import cell_centres

# About 65,000 probes in time, 150,000 in the plane and 200,000 in space: a few milliseconds.
_PIECES = {1: 256, 2: 32, 3: 12}  # along each axis, each with a ceiling of its own
_PROBES = {1: 256, 2: 12, 3: 5}  # along each axis of a piece


def thin(
    rate: Callable[[Array], Array],
    ndim: int,
    exposure: float,
    bound: float | None,
    rng: np.random.Generator,
) -> Array:
    """Rows in the unit cube, from a Poisson process whose mean is `exposure` times `rate`."""
    shape = (_PIECES[ndim],) * ndim
    if bound is None:
        ceiling = _find_ceiling(rate, ndim)
    else:
        ceiling = np.full(np.prod(shape), check_positive("bound", bound))
    each = exposure / ceiling.size
    while True:
        check_size(each * ceiling.sum(), "events", "Lower the rate or the trials.")
        piece = np.repeat(np.arange(ceiling.size), rng.poisson(each * ceiling))
        corner = np.column_stack(np.unravel_index(piece, shape))
        rows = (corner + rng.random(corner.shape)) / shape
        values = rate(rows)
        over = values > ceiling[piece]
        if not over.any():
            return rows[rng.random(piece.size) * ceiling[piece] < values]
        if bound is not None:
            raise ValueError(f"The rate reaches {values.max():g}, above bound={bound}. Raise it.")
        np.maximum.at(ceiling, piece[over], 2 * values[over])


def _find_ceiling(rate: Callable[[Array], Array], ndim: int) -> Array:
    """A little over the highest probe in each piece and its neighbours."""
    from scipy.ndimage import maximum_filter

    pieces, each = _PIECES[ndim], _PROBES[ndim]
    probes = rate(cell_centres((np.linspace(0, 1, pieces * each + 1),) * ndim).reshape(-1, ndim))
    peak = probes.reshape((pieces, each) * ndim).max(axis=tuple(range(1, 2 * ndim, 2)))
    return 1.2 * maximum_filter(peak, size=3, mode="nearest").ravel() + 0.01 * probes.mean()
