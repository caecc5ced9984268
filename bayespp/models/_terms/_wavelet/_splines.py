"""Cubic B-splines at every dyadic scale, fine only where the data ask, and steps at jumps.

They are the scaling functions of spline wavelets. Keeping those of every level, where a basis
would keep only the details, is twice redundant, and leaves the prior all but invariant to shifts.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from bayespp._types import Array, Axes
from bayespp.models._additive._basis import Scales
from bayespp.models._reparam._pilot import Evidence, Guide
from bayespp.models._terms._wavelet._jumps import JUMP_SD, Jumps, JumpSearch, partition
from bayespp.models._terms._wavelet._orthonormal import CellBasis
from bayespp.models._terms._wavelet._tree import Tree
from bayespp.models._terms._wavelet._waves import Wave, find_wave

# Always kept, in 81 functions: a band must allow for detail that few events cannot show.
FIRST_LEVELS = 6
_FEW_CELLS = 32  # in which any bend could be a jump
# These trade time against detail, and were set by trial on simulated rates.
_LEAST_SIGNAL = 0.08  # of a finer function that is kept: its prior variance over its noise's
_MOST_FUNCTIONS = 768
_SETTLED = 0.25  # the share of new functions under which a basis is not worth refitting
_MOST_WAVES = 3
_SURE = 0.2  # the sd in every cell under which a unit step has a known place


class Pyramid(NamedTuple):
    """Columns of height 1, from the coarsest to the finest, which are the cells themselves.

    A saved fit names its functions by their places here, so they must not change.
    """

    functions: sparse.csc_array
    tree: Tree


@lru_cache(maxsize=4)
def pyramid(n: int) -> Pyramid:
    x = (np.arange(n) + 0.5) / n
    blocks, depths, centres = [], [], []
    for level in range(round(np.log2(n))):
        knots = np.arange(-3, 2**level + 4) / 2**level
        blocks.append(1.5 * BSpline.design_matrix(x, knots, 3))
        centres.append(knots[2:-2].clip(0, 1))
        depths.append(np.full(centres[-1].size, float(level)))
    functions = sparse.hstack([*blocks, sparse.eye_array(n)], format="csc")
    depth = np.concatenate([*depths, np.full(n, np.log2(n))])
    return Pyramid(functions, Tree(depth, np.concatenate([*centres, x])))


@dataclass(frozen=True, eq=False)
class SplineBasis(CellBasis, tag="models.SplineBasis"):
    """The columns of `jumps`, whose prior sd is `jump_sd`, any waves, and the pyramid's `kept`.

    The first `n_jumps` are steps. Each of the rest moves a step whose place is uncertain.
    """

    axes: Axes
    kept: Array
    jumps: Array
    jump_sd: Array
    n_jumps: int = 0
    waves: tuple[Wave, ...] = ()

    @classmethod
    def coarse(cls, axes: Axes) -> "SplineBasis":
        n = axes[0].size - 1
        kept = np.flatnonzero(pyramid(n).tree.depth < FIRST_LEVELS)
        return cls(axes, kept, np.empty((n, 0)), np.empty(0))

    def unrefined(self) -> "SplineBasis":
        return self.coarse(self.axes)

    @property
    def whole(self) -> Pyramid:
        return pyramid(self.axes[0].size - 1)

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.whole.tree.depth[self.kept], self.whole.tree.centres[self.kept])

    @cached_property
    def matrices(self) -> list[Array]:
        waves = (wave.columns(len(self.jumps)) for wave in self.waves)
        return [np.hstack([self.jumps, *waves, self.whole.functions[:, self.kept].toarray()])]

    @property
    def fixed_sd(self) -> Array:
        """The prior sd of the jumps and waves, which lie outside the tree of scales."""
        return np.concatenate([self.jump_sd, *(wave.sd for wave in self.waves)])

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        if evidence is None:
            return np.append(self.fixed_sd, 2 ** (-self.tree.depth / 2)), {}
        own = evidence[self.fixed_sd.size :]
        return np.append(self.fixed_sd, self.tree.estimate(own.deviance_and_gradient).sd), {}

    def refined(self, guide: Guide, residuals: Array, weights: Array) -> "SplineBasis":
        """The basis that a pilot fit asks for. Its residuals and weights are on the cells here."""
        if weights.size <= _FEW_CELLS:
            return self
        local = guide.mode.copy()
        local[self.jump_sd.size : self.fixed_sd.size] = 0
        curve = self.matrices[0] @ local
        search = JumpSearch.about(curve, residuals, weights)
        ramps = self.jumps[:, : self.n_jumps].T
        found = search.fit(search.places_of(ramps))
        kept = self._wanted(search, found)
        if self._lacks(kept, residuals, weights):  # look for jumps only in a fit that is close
            return self._replace(kept=kept)
        found = search.improve(found, partition(curve, residuals, weights))
        kept, newer = self._wanted(search, found), search.ramps(found)
        if newer.shape == ramps.shape and np.allclose(newer, ramps, atol=0.25):
            # A wave comes last, as it would hide jumps that repeat.
            room = len(self.waves) < _MOST_WAVES
            if room and (wave := find_wave(curve, residuals, weights, found.loss)):
                return self.unrefined()._replace(waves=(*self.waves, wave))
            return self if kept.size > (1 - _SETTLED) * self.kept.size else self._replace(kept=kept)
        spreads = np.sqrt(newer * (1 - newer))  # the sd of a unit step whose place is uncertain
        unsure = (spreads > _SURE).any(axis=1)
        jump_sd = np.append(np.full(len(newer), JUMP_SD), np.abs(found.sizes[unsure]))
        jumps = np.vstack([newer, spreads[unsure]]).T
        return SplineBasis(self.axes, kept, jumps, jump_sd, len(newer), self.waves)

    def _lacks(self, wanted: Array, residuals: Array, weights: Array) -> bool:
        """Whether many wanted functions are missing, or one that the residuals clearly need."""
        missing = self.whole.functions[:, np.setdiff1d(wanted, self.kept)]
        z = residuals @ missing / np.sqrt(1 + weights @ missing.power(2))
        return bool(z.size > _SETTLED * wanted.size or np.any(np.abs(z) > 4))

    def _wanted(self, search: JumpSearch, found: Jumps) -> Array:
        """The splines that lie where wavelets one level coarser, which they span, can be seen."""
        splines, wavelets = self.whole.tree, search.dictionary.tree
        visible = found.scales.sd**2 * search.evidence.information
        signal = np.full(splines.depth.size, np.inf)
        for depth in np.unique(splines.depth[splines.depth >= FIRST_LEVELS]):
            nearest = wavelets.depth[np.abs(wavelets.depth - depth + 1).argmin()]
            own, near = splines.depth == depth, np.flatnonzero(wavelets.depth == nearest)
            near = near[np.argsort(wavelets.centres[near])]
            signal[own] = np.interp(splines.centres[own], wavelets.centres[near], visible[near])
        best = np.argsort(-signal)[:_MOST_FUNCTIONS]
        return np.sort(best[signal[best] > _LEAST_SIGNAL])
