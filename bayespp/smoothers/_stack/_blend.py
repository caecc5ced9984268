"""The posterior of a stack of smoothers: its weighted mean, with its members' errors about it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series, merge
from bayespp.smoothers._stack._weighing import HeldOut, weigh

# The first six were set together by simulation, on the shapes of `simulate.shapes` at 200 to 20,000
# events: the first for the least error, the rest for bands that cover 0.95 on average and 0.85 on
# the worst shape. `benchmarks/accuracy.py` checks them on other shapes.
# The held-out log likelihood that a member must earn for e times the degrees of freedom. Less
# lets noise into flat rates, and more blurs rough ones.
_PARSIMONY = 4.0
# The events at which the band's allowances for unseen detail are at half strength.
_FEW_EVENTS = 500.0
# The chi-square, against a flat rate, that fits to flat data have. A fit that shows no more gets a
# smaller allowance.
_PLAIN = 5.0
# Degrees of freedom in the detail that few events cannot show. At 0, bands on 200 events miss
# the jumps and peaks of a rough rate.
_HIDDEN_DEGREES = 18.0
_OWN_ERROR = 0.95  # the share of a member's own error in a draw: an average errs less than they do
_DISAGREEMENT = 0.5  # the share of its distance from the average, which lies between them
_REACH = 64  # cells over which weights are local; 41 and 121 did equally well on 1,024 bins
_HIDDEN_WAVES = np.arange(2, 34)  # cycles in the window, over which draws spread that detail


@dataclass(frozen=True, eq=False)
class BlendCurve(CellCurve, tag="smoothers.BlendCurve"):
    """A draw is one member's, moved part of the way to the stack's mean, times hidden detail."""

    members: tuple[CellCurve, ...]
    chances: Array  # that a draw comes from each member
    centre: Array  # the members' mean at those chances
    hidden: Array  # the variance of the log rate that no member could have seen

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        values = np.empty((n, self.level.size))
        picked = rng.choice(self.chances.size, n, p=self.chances)
        for k in np.unique(picked):
            rows, member = np.flatnonzero(picked == k), self.members[k]
            own = member.shapes(rows.size, rng)
            own *= (member.level @ member.exposure / (own @ member.exposure).clip(1e-300))[:, None]
            errors = on_cells(member, 1 + _OWN_ERROR * (own / member.level - 1), self.edges)
            values[rows] = errors * _pull(on_cells(member, member.level, self.edges), self.centre)
        return values * self.level * self._detail(n, rng)

    def _detail(self, n: int, rng: np.random.Generator) -> Array:
        """Factors with mean 1, whose logs have the same power in each octave of short waves."""
        knots = 8 * _HIDDEN_WAVES[-1]
        angles = 2 * np.pi * np.outer(_HIDDEN_WAVES, np.arange(knots) / knots)
        sd = np.sqrt(1 / _HIDDEN_WAVES / (1 / _HIDDEN_WAVES).sum())[:, None]
        waves = np.vstack([sd * np.cos(angles), sd * np.sin(angles)])
        position = (midpoints(self.edges) - self.edges[0]) / np.ptp(self.edges)
        noise = (rng.standard_normal((n, len(waves))) @ waves)[
            :, (position * knots).astype(int) % knots
        ]
        return np.asarray(np.exp(noise * np.sqrt(self.hidden) - self.hidden / 2))


def blend(
    series: Series, curves: tuple[CellCurve, ...], edges: Array, held_out: list[HeldOut]
) -> tuple[CellCurve, Array]:
    """The stack's posterior on `edges`, which hold every member's, and its weights."""
    if len(curves) == 1:
        return curves[0], np.ones(1)
    # Noise in the weights would spoil a plain rate, so flexibility has to be earned.
    degrees = np.array([(c.variance / c.level) @ c.exposure for c in curves])
    weights = weigh(held_out, len(curves), _PARSIMONY * np.log(degrees))
    # The band must allow for what is unproven as well, so it is spared that charge.
    scarcity = 1 / (1 + series.total / _FEW_EVENTS)
    chances = scarcity * weigh(held_out, len(curves), start=weights) + (1 - scarcity) * weights

    level, centre, spread = np.zeros((3, edges.size - 1))
    for curve, weight, chance in zip(curves, weights, chances, strict=True):
        own = on_cells(curve, curve.level, edges)
        level += weight * own
        centre += chance * own
    exposure = merge(series.fine, edges).exposure
    level = _local_average(curves, weights, level, edges, exposure)
    of_total = 1 / series.total
    for curve, chance in zip(curves, chances, strict=True):
        pull = _pull(on_cells(curve, curve.level, edges), centre)
        of_shape = (curve.variance / curve.level**2 - of_total).clip(min=0)
        own = on_cells(curve, of_total + _OWN_ERROR**2 * of_shape, edges)
        spread += chance * (own * pull**2 + (pull - 1) ** 2)
    # Like Poisson noise, the detail that can hide is relatively larger where the rate is low.
    hidden_scale = _HIDDEN_DEGREES * scarcity / (series.total + 0.1 * _FEW_EVENTS)
    # A rate that shows no structure at all is less likely to be hiding any.
    shown = float(chances @ [(c.level - series.mean_rate) ** 2 @ c.exposure for c in curves])
    hidden_scale *= 1 - 0.7 / (1 + shown / series.mean_rate / _PLAIN)
    weighting = series.dispersion_on(edges)
    weighting = weighting * (exposure.sum() / np.sum(exposure * weighting))
    hidden = hidden_scale * np.minimum(series.mean_rate / level * weighting, 4)
    spread += hidden * (1 + spread)
    fields = (edges, exposure, level, level**2 * spread)
    done: dict[int, CellCurve] = {}
    members = tuple(curve._for_draws(done) for curve in curves)
    return BlendCurve(*fields, members, chances, centre, np.log1p(hidden)), weights


def _local_average(
    curves: tuple[CellCurve, ...], weights: Array, overall: Array, edges: Array, exposure: Array
) -> Array:
    """Let each member count for less wherever it strays from the `overall` average.

    The weight is divided by 1 plus the chi-square of that distance nearby, as in a mean under
    Student's errors. So a smooth member has less say at a jump, and a rough one on a flat stretch.
    """
    reach = min(max(overall.size // 16, 1), _REACH)
    level, total = np.zeros((2, overall.size))
    for curve, weight in zip(curves, weights, strict=True):
        own = on_cells(curve, curve.level, edges)
        distance = (own - overall) ** 2 * (reach * exposure / overall)
        for _ in range(2):
            uniform_filter1d(distance, 2 * (reach // 2) + 1, output=distance)
        local = weight / (1 + np.abs(distance))  # a running sum can round to below zero
        level += local * own
        total += local
    level /= total
    return np.asarray(level * (overall @ exposure / (level @ exposure)))


def on_cells(curve: CellCurve, values: Array, edges: Array) -> Array:
    """Values on a curve's own cells, repeated on finer ones."""
    if curve.edges.size == edges.size:
        return values
    return values[..., np.searchsorted(curve.edges, edges[:-1], side="right") - 1]


def _pull(level: Array, centre: Array) -> Array:
    return 1 + _DISAGREEMENT * (level / centre - 1)
