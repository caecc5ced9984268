"""Orthonormal wavelets on an interval of any number of cells, with no wrap-around.

Inside the interval they are PyWavelets' own. As in Cohen, Daubechies and Vial, "Wavelets on the
interval and fast wavelet transforms", each end has its own functions, which keep the vanishing
moments. Scales too coarse for the filter to fit are spanned by polynomials.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from bayespp._types import Array


def _orthonormal(columns: Array) -> Array:
    """A complete basis whose leading vectors span the columns, with signs that do not vary."""
    q, r = np.linalg.qr(columns, mode="complete")
    q[:, : columns.shape[1]] *= np.where(np.diag(r) < 0, -1, 1)
    return q


def _end_functions(
    interior: sparse.csc_array, scaling: sparse.csc_array, rows: slice, size: int, smooth: int
) -> tuple[sparse.csc_array, sparse.csc_array]:
    """Scaling functions and wavelets for the `size` dimensions that are left over at one end."""
    near = interior[rows].toarray()
    spare = np.linalg.eigh(np.eye(len(near)) - near @ near.T)[1][:, -size:]
    cells = scaling[:, rows].tocsr()
    on_cells = cells[np.diff(cells.indptr) > 0] @ spare
    position = np.linspace(-1, 1, len(on_cells))
    turn = _orthonormal(on_cells.T @ legvander(position, smooth - 1))
    # Of the wavelets' possible rotations, take that in which each is most compact.
    rough = on_cells @ turn[:, smooth:]
    turn[:, smooth:] = turn[:, smooth:] @ np.linalg.eigh(rough.T @ (position[:, None] * rough))[1]
    functions = np.zeros((interior.shape[0], size))
    functions[rows] = spare @ turn
    return sparse.csc_array(functions[:, :smooth]), sparse.csc_array(functions[:, smooth:])


@lru_cache(maxsize=16)
def interval_wavelets(wavelet: str, n: int) -> tuple[sparse.csc_array, Array]:
    """The functions as columns of mean square 1, from the constant to the finest, and their levels.

    A function of level j covers about 2**-j of the interval; the constant has level 0 too.
    """
    import pywt

    filters = pywt.Wavelet(wavelet)
    length, half = filters.dec_len, filters.dec_len // 2
    margin = half + 1  # leaves each end as many wavelets as scaling functions
    scaling = sparse.eye_array(n, format="csc")
    blocks, levels = [], []
    while (pairs := (scaling.shape[1] - 2 * margin - length) // 2 + 1) >= half - 1:
        size = scaling.shape[1]
        rows = (margin + 2 * np.arange(pairs)[:, None] + np.arange(length)).ravel()
        columns = np.repeat(np.arange(pairs), length)
        low, high = (
            sparse.csc_array((np.tile(taps, pairs), (rows, columns)), shape=(size, pairs))
            for taps in (filters.rec_lo, filters.rec_hi)
        )
        interior = sparse.hstack([low, high], format="csc")
        left = _end_functions(interior, scaling, slice(margin + length - 2), length, half)
        right = _end_functions(
            interior, scaling, slice(margin + 2 * pairs, size), size - 2 * pairs - length, half
        )
        blocks.append(scaling @ sparse.hstack([left[1], high, right[1]], format="csc"))
        scaling = scaling @ sparse.hstack([left[0], low, right[0]], format="csc")
        levels.append(np.full(blocks[-1].shape[1], np.log2(size / 2)))
    size = scaling.shape[1]
    turn = _orthonormal(scaling.T @ legvander((2 * np.arange(n) + 1) / n - 1, size - 1))
    blocks.append(sparse.csc_array(scaling @ turn))
    levels.append(np.floor(np.log2(np.arange(size).clip(min=1))))
    return np.sqrt(n) * sparse.hstack(blocks[::-1], format="csc"), np.concatenate(levels[::-1])
