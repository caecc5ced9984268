"""Learning the variances, the outliers and the shifts of level, all in one loop.

Each round solves the Gaussian model once. Its cavities renew the sites, as in expectation
propagation, and its scores give a Newton step for the log variances, with the average information
of Gilmour, Thompson and Cullis as the curvature.
"""

from typing import NamedTuple

import numpy as np

from bayespp._numerics._state_space import accumulate
from bayespp._types import Array
from bayespp.smoothers._structural._design import Design, Rows
from bayespp.smoothers._structural._gaussian import Gaussian
from bayespp.smoothers._structural._noise import N_VARIANCES, Outliers, Tilt, noise_shapes

_ROUNDS = 40
_TOLERANCE = 0.2  # twice the log posterior that a Newton step may still gain
_SITE_TOLERANCE = 0.1  # the root mean square move of the cavities, in their sds
_LONGEST_STEP = 1.5  # in a log variance
_PLAIN_ROUNDS = 2  # before shifts are looked for
_UNDAMPED_ROUNDS = 6
# Each log variance has a normal prior. Its sd forecast a little better than 2 did, on two sets of
# real series. The centres are first guesses that were kept: shares of the record's own variance.
_PRIOR_SD = 1.5
_PROCESS_SHARE, _EFFECT_SHARE = 0.04, 0.1
_OUTLIER_SIZE = 6.0  # an outlier's variance, over that of the noise
_OUTLIER_SHARE, _OUTLIER_CELLS = 0.02, 100.0  # the prior's mean, and its worth in cells
_SHIFT_EVIDENCE = 10.0  # a shift's squared z-score, beyond the largest that chance would give
_MOST_SHIFTS = 12
_WIDEST_NOISE = 4.0  # in log variance: beyond it, counts are bursts among zeros
_RECENT_CELLS, _RECENT_SHARE = 12.0, 0.03  # the stretch that shows the present volatility


class Learned(NamedTuple):
    variances: Array
    covariance: Array  # of their logs
    values: Array
    weight: Array
    shifts: Array
    outliers: Outliers
    volatility: float  # a factor on the variances to come
    overshoot: float  # the log of how far the fitted total is above the record's
    converged: bool


def learn(design: Design, rows: Rows, counts: Array, base: Array) -> Learned:
    """`base` is each cell's expected count at the record's mean rate."""
    used = base > 0
    counts, base = counts[used], base[used]
    values, weight, shifts = np.zeros((3, used.size))
    # Start from each count's gamma posterior, which suits both rare and common events.
    expected = base * (counts + 1) / (base + 1)
    values[used] = np.log(expected / base) + counts / expected - 1
    logs = centres = _centres(design, rows.columns[used], values[used], expected)
    shapes = noise_shapes(expected, rows.holiday[used])
    weight[used] = 1 / (1 / expected + _noise(design, logs, shapes)[0])
    share, before = _OUTLIER_SHARE, np.zeros(counts.size)
    pace, last_step = np.ones(logs.size), np.zeros(logs.size)
    for done in range(_ROUNDS):
        variances = np.exp(logs)
        dynamics = design.dynamics(rows.unit, variances, shifts)
        prior = design.coefficient_variances(variances)
        model = Gaussian(dynamics, rows.columns, prior, values.copy(), weight.copy())
        mean, variance = model.cavities(used)
        shapes = noise_shapes(base * np.exp(mean.clip(max=50)), rows.holiday[used])
        noise = _noise(design, logs, shapes)
        tilt = Tilt.of(mean, variance, counts, base, noise, share)

        gradient, curvature = _derivatives(design, rows, model, variances, tilt, shapes, used)
        curvature += np.diag(np.abs(gradient) * (gradient < 0) + _PRIOR_SD**-2)
        gradient -= (logs - centres) / _PRIOR_SD**2
        step = np.linalg.solve(curvature, gradient)
        moved = np.sqrt(np.mean((mean - before) ** 2 / (variance + noise[0])))
        shifted = done >= _PLAIN_ROUNDS and _add_shift(model, shifts, used)
        converged = gradient @ step < _TOLERANCE and moved < _SITE_TOLERANCE and not shifted
        pace = np.where(step * last_step < -0.1, pace * 0.6, (pace * 1.2).clip(max=1))
        last_step = (pace * step).clip(-_LONGEST_STEP, _LONGEST_STEP)
        logs, before = (logs + last_step).clip(centres - 16, centres + 12), mean
        share = (tilt.chance[1].sum() + _OUTLIER_SHARE * _OUTLIER_CELLS) / (
            counts.size + _OUTLIER_CELLS
        )
        noise = _noise(design, logs, shapes)
        value, precision = tilt.site(noise)
        kept = (
            0.0 if done < _UNDAMPED_ROUNDS else 0.4
        )  # damping, for the few records whose sites swing
        blend = (1 - kept) * precision + kept * weight[used]
        values[used] += (1 - kept) * precision / blend * (value - values[used])
        weight[used] = blend
        if converged:
            break
    outliers = Outliers.like_those_in(tilt, noise, float(share), base)
    # Under noise this wide, the signal sets whether a burst comes more than how large it is, and
    # the mean follows it less than in proportion.
    damping = min(1.0, float(np.sqrt(_WIDEST_NOISE / tilt.usual(noise[0], base))))
    outliers, overshoot = _match_total(tilt, noise, outliers, counts, base, damping)
    volatility = _volatility((values[used] - mean) ** 2 / (variance + 1 / weight[used]))
    settled = converged or gradient @ step < 30 * _TOLERANCE
    covariance = np.linalg.inv(curvature)
    variances = np.exp(logs)
    variances[:-N_VARIANCES] *= damping**2
    fields = values * damping, weight / damping**2, shifts * damping**2, outliers
    return Learned(variances, covariance, *fields, volatility, overshoot, bool(settled))


def _match_total(
    tilt: Tilt, noise: Array, outliers: Outliers, counts: Array, base: Array, damping: float
) -> tuple[Outliers, float]:
    """The outliers, raised if the fitted total is too low; and the log of how far it is too high.

    Bursts are not log-normal, and a wide law that is fitted to them can miss their mean by far.
    """
    gradient, curvature = (tilt.chance * np.array(tilt.derivatives(noise))).sum(axis=1)
    logs = damping * (tilt.mean + tilt.variance * gradient)
    logs += damping**2 * tilt.variance * (1 - tilt.variance * curvature) / 2
    fitted = base @ np.exp(logs + outliers.log_mean(noise[0]))
    raised = outliers.scaled(float((counts.sum() - counts.max()) / fitted))
    plausible = 1.02 * (np.sqrt(counts.sum() + 1) + 1) ** 2  # about two sds above
    return raised, max(0.0, float(np.log(fitted / plausible)))


def _volatility(squares: Array) -> float:
    """Recent squared residuals over the record's, taken half way towards 1 in logs."""
    squares = squares.clip(1e-9, 9)
    weights = np.exp(
        -np.arange(squares.size)[::-1] / max(_RECENT_CELLS, _RECENT_SHARE * squares.size)
    )
    prior = _RECENT_CELLS / 2
    return float(np.sqrt((weights @ squares / squares.mean() + prior) / (weights.sum() + prior)))


def _noise(design: Design, logs: Array, shapes: Array) -> Array:
    """The variance of each cell's own noise: ordinary, and as an outlier."""
    variances = np.exp(design.split(logs)[2])
    return np.asarray(variances[:-1] @ shapes + np.array([[0], [variances[-1]]]))


def _centres(design: Design, columns: Array, values: Array, expected: Array) -> Array:
    """The priors' centres, from a ridge regression on the effects.

    The centres follow the record's own scale, so that steady and wild series are treated alike.
    """
    n, level = values.size, float(np.median(expected))
    sampling = float(np.mean(1 / expected))
    # What a short or sparse record cannot show may be there all the same.
    hidden = 0.15 / (expected.mean() + 0.5) + 2 / n**2
    total = (
        min(max(values.var() - sampling, 0), 4 * np.log1p(expected.var() / expected.mean() ** 2))
        + hidden
    )
    prior = design.prior.fixed + _EFFECT_SHARE * total * design.prior.shapes.sum(axis=0)
    weighted = columns.T / (1 / expected + total / 2)
    coefficients = np.linalg.solve(weighted @ columns + np.diag(1 / prior), weighted @ values)
    residual = values - columns @ coefficients
    left = min(max(residual.var() - sampling, 0) + hidden + 0.02 * total, total)
    steps = np.mean(np.diff(residual) ** 2) / 2 if n > 1 else 0.0
    white = min(max(steps - sampling, 0) + hidden, left)
    centres = np.concatenate(
        [
            np.full(len(design.processes), _PROCESS_SHARE * left),
            np.full(len(design.prior.shapes), _EFFECT_SHARE * total),
            [0.2 * white, 0.1 * white * min(level + 2, 1e4), white],
            [min(_OUTLIER_SIZE * (white + 0.5 / (level + 1)), 2.0)],
        ]
    )
    return np.log(centres)


def _derivatives(
    design: Design,
    rows: Rows,
    model: Gaussian,
    variances: Array,
    tilt: Tilt,
    shapes: Array,
    used: Array,
) -> tuple[Array, Array]:
    """The log evidence's gradient in the log variances, and the average information."""
    of_processes, of_effects, of_noise = design.split(variances)
    unit, scores, (_, squares, products, _) = rows.unit, model.scores, model.information
    member = (design.states.process[:, None] == np.arange(of_processes.size)) * of_processes
    by_state = np.einsum("ti,ti->i", unit.noise, scores.squares - squares) / 2
    by_state += np.einsum("ti,ti->i", unit.coupling, scores.products - products)
    steps = unit.noise * scores.first
    steps[:, :-1] += unit.coupling[:, :-1] * scores.first[:, 1:]
    steps[:, 1:] += unit.coupling[:, :-1] * scores.first[:, :-1]
    states = accumulate(unit.decay, steps) * unit.loading

    prior, coefficients = model.prior_variances, model.coefficients
    parts = design.prior.shapes * of_effects[:, None] / prior
    by_column = ((coefficients**2 + (model.root**2).sum(axis=1)) / prior - 1) / 2

    gradients, curvatures = tilt.derivatives(_noise(design, np.log(variances), shapes))
    by_cell = tilt.chance * (gradients**2 - curvatures) / 2
    ordinary = shapes * of_noise[:-1, None]
    noise = np.zeros((used.size, of_noise.size))
    noise[used, :-1] = (ordinary * scores.solved[used, 0]).T

    gradient = np.concatenate(
        [
            by_state @ member,
            parts @ by_column,
            ordinary @ by_cell.sum(axis=0),
            [of_noise[-1] * by_cell[1].sum()],
        ]
    )
    paths = np.hstack([states @ member, rows.columns @ (parts * coefficients).T, noise])
    curvature = model.inner(paths) / 2
    curvature[-1, -1] = of_noise[-1] ** 2 * tilt.chance[1] @ (gradients[1] ** 2 * curvatures[1]) / 2
    return gradient, curvature


def _add_shift(model: Gaussian, shifts: Array, used: Array) -> bool:
    """Give the level room to jump where its disturbance stands out most, if anywhere does."""
    score = model.scores.first[:, 0]
    information = model.information[1][:, 0] - (model.scores.squares[:, 0] - score**2)
    square = score**2 / information.clip(min=1e-12)
    cells = np.flatnonzero(used)[3:-3]  # nearer an end, a shift is not told from an outlier
    cells = cells[shifts[cells] == 0]
    if not cells.size or np.count_nonzero(shifts) >= _MOST_SHIFTS:
        return False
    best = cells[square[cells].argmax()]
    if square[best] < 2 * np.log(cells.size) + _SHIFT_EVIDENCE:
        return False
    shifts[best] = (square[best] - 1) / information[best]
    return True
