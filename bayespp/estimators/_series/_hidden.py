"""Smooth features that few events can hide, for bands that must cover the rate itself.

With a hundred events a wave of half the mean rate is often taken for noise, and a dimension or a
threshold that leaves it out gives a narrow band round the wrong curve. So each slow cosine is
given a small prior chance of being that large, or else many of them of being faint, and a band
adds their posterior mean square.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, softmax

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
_FAINT = 6.0  # the variance of faint features over their noise's
_FAINT_ODDS = 0.5  # of each, in a rate that has them
_FAINT_PAST_SERIES = 0.03  # the odds of such a rate: low, as a series' own band has most of them
_FAINT_IN_RESIDUALS = 0.5  # and high for estimates that are less apt to find a wave
FEATURE_CELLS = 256  # on which features are looked for: 20 to the shortest cycle
NEGLIGIBLE = 3000  # events, past which a band's other allowances cover, and this one is left out


def hidden_features(equations: Equations, sums: Array, first: int, faint: float) -> Array:
    """Coefficients of the slow terms from `first` on: their posterior mean, then rows of a root."""
    tally, basis = equations.tally, equations.basis
    cycles = basis.frequency[:, 0] * np.ptp(tally.bounds) / (2 * np.pi)
    terms = int(np.count_nonzero(cycles <= MOST_CYCLES + 1e-6))
    orthonormal = equations.orthonormal(terms)
    # Each cosine less what the terms before `first` explain. It is judged by itself: made
    # orthogonal to the later ones too, it would lie mostly where the data is sparse.
    mixing = np.linalg.inv(orthonormal)[first:, first:]
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    functions = mixing @ orthonormal[first:]
    observed = functions @ sums[:terms]
    noise = tally.mean_rate * (mixing**2 @ equations.increments[1][first:terms]).clip(min=1)
    places = basis.take(slice(terms)).design(np.linspace(*tally.bounds[0], FEATURE_CELLS))
    whole = tally.mean_rate**2 / np.mean((places @ functions.T) ** 2, axis=0)
    events = (max(tally.n_events, 1) / tally.dispersion) ** (1 - _BLUR) * (whole / noise) ** _BLUR
    large = _SIZE**2 * whole / noise
    kinds = [
        _posterior(observed / np.sqrt(noise), _ODDS / (events / _EVENTS).clip(min=1) ** 3, large),
        _posterior(observed / np.sqrt(noise), _FAINT_ODDS, large.clip(max=_FAINT)),
    ]
    weights = softmax([kinds[0][0], kinds[1][0] + np.log(faint)])
    mean, square = weights[0] * kinds[0][1] + weights[1] * kinds[1][1]
    scaled = np.sqrt(noise)[:, None] * functions
    return np.vstack([mean @ scaled, np.sqrt((square - mean**2).clip(min=0))[:, None] * scaled])


def _posterior(z: Array, odds: Array | float, variance: Array) -> tuple[float, Array]:
    """The log evidence and two moments, for means that are zero or at some odds normal."""
    kept = variance / (1 + variance)
    log_odds = np.log(odds) + (kept * z**2 - np.log1p(variance)) / 2
    evidence = float(np.sum(np.logaddexp(0, log_odds) - np.log1p(odds)))
    return evidence, expit(log_odds) * np.array([kept * z, kept + (kept * z) ** 2])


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
    return basis, hidden_features(
        Equations(tally, bounds, basis, basis), sums, 1, _FAINT_IN_RESIDUALS
    )


def with_hidden_features(curve: SeriesCurve, equations: Equations, first: int) -> SeriesCurve:
    """Widen a band along one axis whose own series ends before the term `first`."""
    tally = equations.tally
    if len(tally.bounds) > 1 or tally.n_events > NEGLIGIBLE * tally.dispersion:
        return curve
    rows = hidden_features(equations, equations.sums, first, _FAINT_PAST_SERIES)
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
