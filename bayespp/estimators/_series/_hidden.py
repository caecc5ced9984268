"""Smooth features that few events can hide, for bands that must cover the rate itself.

With a hundred events a wave of half the mean rate is often taken for noise, and a dimension or a
threshold that leaves it out gives a narrow band round the wrong curve. So each slow cosine is
given a small prior chance of being that large, and a band adds its posterior mean square.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data import Cells
from bayespp.estimators._series._curve import SeriesCurve
from bayespp.estimators._series._equations import Equations
from bayespp.estimators._series._tally import Tally

# These were set on simulated smooth rates, for coverage at 100 events and no loss at 1,000.
MOST_CYCLES = 12  # across the window, so that a feature of a tenth of it is included
_SIZE = 0.35  # of a feature: its root mean square over the mean rate
_ODDS = 0.3  # of each being there, up to `_EVENTS`
_EVENTS = 180  # past which the odds fall as the cube: more data shows such a feature unaided
_BLUR = 0.2  # the power of a term's loss of precision to noise in the times, by which it has fewer
_PLACES = 256
NEGLIGIBLE = 3000  # events, from which the odds are under 1 in 10,000


def hidden_features(equations: Equations, sums: Array, first: int) -> Array:
    """Coefficients of the slow terms from `first` on: their posterior mean, then rows of a root."""
    tally, basis = equations.tally, equations.basis
    cycles = basis.frequency[:, 0] * np.ptp(tally.bounds) / (2 * np.pi)
    terms = int(np.count_nonzero(cycles <= MOST_CYCLES + 1e-6))
    functions = equations.orthonormal(terms)[first:]
    observed = functions @ sums[:terms]
    noise = tally.mean_rate * equations.increments[1][first:terms].clip(min=1)
    places = basis.take(slice(terms)).design(np.linspace(*tally.bounds[0], _PLACES))
    whole = tally.mean_rate**2 / np.mean((places @ functions.T) ** 2, axis=0)
    events = (max(tally.n_events, 1) / tally.dispersion) ** (1 - _BLUR) * (whole / noise) ** _BLUR
    log_odds = np.log(_ODDS / (events / _EVENTS).clip(min=1) ** 3)
    ratio = _SIZE**2 * whole / noise
    kept = ratio / (1 + ratio)
    chance = expit(log_odds + (kept * observed**2 / noise - np.log1p(ratio)) / 2)
    variance = chance * (kept * noise + (1 - chance) * (kept * observed) ** 2)
    return np.vstack(
        [(chance * kept * observed) @ functions, np.sqrt(variance)[:, None] * functions]
    )


def hidden_in_residuals(
    cells: Cells, expected: Array, dispersion: float
) -> tuple[FourierBasis, Array]:
    """Cosines, and their `hidden_features` in what another estimate leaves of counts in time."""
    bounds, watched = ((cells.edges[0], cells.edges[-1]),), cells.exposure > 0
    counts, exposure = cells.counts[watched].astype(float), cells.exposure[watched]
    tally = Tally(
        bounds,
        cells.centres[watched],
        counts,
        exposure.sum(),
        watched.shape,
        exposure,
        0.0,
        dispersion,
    )
    basis = FourierBasis.on_box(bounds, False, 2 * MOST_CYCLES + 1, watched.shape)
    sums = tally.sums(basis, counts - expected[watched])
    return basis, hidden_features(Equations(tally, bounds, basis, basis), sums, 1)


def with_hidden_features(curve: SeriesCurve, equations: Equations, first: int) -> SeriesCurve:
    """Widen a band along one axis whose own series ends before the term `first`."""
    tally = equations.tally
    if len(tally.bounds) > 1 or tally.n_events > NEGLIGIBLE * tally.dispersion:
        return curve
    rows = hidden_features(equations, equations.sums, first)
    if len(rows) == 1:
        return curve
    own, added = curve.basis, equations.basis.take(slice(rows.shape[1]))
    joined = {
        name: np.concatenate([getattr(own, name), getattr(added, name)])
        for name in ("index", "amplitude", "level")
    }
    return curve._replace(  # type: ignore[no-any-return]
        basis=own._replace(**joined),
        coefficients=np.pad(curve.coefficients, (0, len(added))),
        root=block_diag(curve.root, rows.T),
    )
