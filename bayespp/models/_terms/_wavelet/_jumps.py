"""Finding the jumps in a pilot fit.

Steps compete with wavelets under the tree prior, on the coefficients of an orthonormal basis that
are taken as independent normal measurements. That is rough but quick, and it only chooses
functions: the sampler weighs them.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from bayespp._types import Array
from bayespp.basis._interval import interval_wavelets
from bayespp.models._reparam._pilot import Evidence
from bayespp.models._terms._wavelet._orthonormal import bennett_discount
from bayespp.models._terms._wavelet._tree import Estimate, Tree

JUMP_SD = 1.5  # of the log of a jump's ratio
_PLACES_A_CELL = 4  # at which a jump may lie
_MOST_JUMPS = 48
# The prior odds of one jump more. They start low, since splines follow a doubtful jump or a peak
# better than steps that are taken as certain, and rise, since a rate with several often has more.
# Set by trial on peaks, stairs and on-off rates.
_FIRST_JUMP, _RISE, _MANY_JUMPS = 0.02, 1.6, 0.9
_PATIENCE = 4  # jumps tried past the best set, since several may pay only together
_LEAST_SQUARE = 4.0  # the squared z score under which a jump is not tried


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Every wavelet on `n` cells, each about 1 high, and a unit step at every place."""

    functions: sparse.csc_array
    depth: Array

    @cached_property
    def squares(self) -> sparse.csc_array:
        return self.functions.power(2)

    @cached_property
    def norms(self) -> Array:
        return self.squares.sum(axis=0)

    @cached_property
    def centres(self) -> Array:
        n = self.depth.size
        return (np.arange(n) + 0.5) @ self.squares / n / self.norms

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.depth, self.centres)

    @cached_property
    def steps(self) -> sparse.csr_array:
        """Each step's wavelet coefficients, a row for each place. The constant is left out."""
        functions, n = self.functions.sorted_indices(), self.depth.size
        # Each wavelet sums to zero, so one running sum serves them all.
        values = functions.data.copy()
        values[: functions.indptr[1]] = 0
        columns = np.repeat(np.arange(n), np.diff(functions.indptr))
        shares = np.arange(_PLACES_A_CELL)[:, None] / _PLACES_A_CELL
        entries = ((1 - shares) * values - np.cumsum(values)) / self.norms[columns]
        rows = functions.indices * _PLACES_A_CELL + np.arange(_PLACES_A_CELL)[:, None]
        index = rows.ravel(), np.tile(columns, _PLACES_A_CELL)
        return sparse.csr_array((entries.ravel(), index), shape=(n * _PLACES_A_CELL, n))

    @cached_property
    def step_squares(self) -> sparse.csr_array:
        return self.steps.power(2)

    def evidence(self, curve: Array, residuals: Array, weights: Array) -> Evidence:
        """Each coefficient after one Newton step of its own from a fitted curve."""
        information = (weights @ self.squares).clip(min=1e-9)
        step = residuals @ self.functions / information
        estimate = curve @ self.functions / self.norms + step
        estimate[0] = 0
        return Evidence(estimate, information * bennett_discount(step))


@lru_cache(maxsize=4)
def _dictionary(n: int) -> Dictionary:
    functions, depth = interval_wavelets("sym4", n)
    return Dictionary((functions @ sparse.diags_array(2 ** (-depth / 2))).tocsc(), depth)


def partition(curve: Array, residuals: Array, weights: Array) -> Array:
    """The places of the steps in the best piecewise constant rate, by Schwarz's criterion."""
    n = curve.size
    observed = np.append(0, np.cumsum((weights + residuals).clip(min=0)))
    exposure = np.append(0, np.cumsum(weights * np.exp(curve.mean() - curve)))
    best, previous = np.zeros(n + 1), np.zeros(n + 1, int)
    for end in range(1, n + 1):
        counts = observed[end] - observed[:end]
        lengths = (exposure[end] - exposure[:end]).clip(min=1e-12)
        scores = best[:end] + counts * np.log(counts.clip(min=1e-12) / lengths)
        previous[end] = scores.argmax()
        best[end] = scores[previous[end]] - np.log(n)
    edges = [n]
    while edges[0]:
        edges.insert(0, previous[edges[0]])
    return np.array(edges[1:-1], int) * _PLACES_A_CELL


class Jumps(NamedTuple):
    """A set of jumps, and the wavelets' scales that suit what they leave."""

    places: Array
    sizes: Array
    remainder: Array  # the coefficients less those of the jumps
    scales: Estimate
    loss: float  # minus twice the log of the set's posterior probability, less a constant


_loss = attrgetter("loss")


class JumpSearch:
    """Forward selection and then backward, by the marginal likelihood under the tree prior."""

    def __init__(self, dictionary: Dictionary, evidence: Evidence) -> None:
        self.dictionary, self.evidence = dictionary, evidence
        self.n_places = dictionary.steps.shape[0]

    @classmethod
    def about(cls, curve: Array, residuals: Array, weights: Array) -> "JumpSearch":
        """From a fitted log rate, and the log likelihood's gradient and curvature there."""
        dictionary = _dictionary(curve.size)
        return cls(dictionary, dictionary.evidence(curve, residuals, weights))

    def places_of(self, ramps: Array) -> Array:
        """Where each of `ramps` is on average."""
        places = np.rint((1 - ramps.mean(axis=1)) * self.n_places).astype(int)
        return np.unique(places.clip(0, self.n_places - 1))

    def _precision(self, sd: Array) -> Array:
        return self.evidence.information / (1 + sd**2 * self.evidence.information)

    def _regress(self, steps: Array, sd: Array) -> tuple[Array, Array]:
        """The jumps' sizes, and the precision matrix of these."""
        weighted = steps * self._precision(sd)
        matrix = weighted @ steps.T + np.eye(len(steps)) / JUMP_SD**2
        return np.linalg.solve(matrix, weighted @ self.evidence.estimate), matrix

    def fit(self, places: Array, start: Array | None = None) -> Jumps:
        steps, evidence = self.dictionary.steps[places].toarray(), self.evidence

        def deviance(sd: Array) -> tuple[float, Array]:
            sizes = self._regress(steps, sd)[0]
            left = Evidence(evidence.estimate - sizes @ steps, evidence.information)
            value, gradient = left.deviance_and_gradient(sd)
            return value + sizes @ sizes / JUMP_SD**2, gradient

        scales = self.dictionary.tree.estimate(deviance, start)
        sizes, matrix = self._regress(steps, scales.sd)
        jumps = Jumps(places, sizes, evidence.estimate - sizes @ steps, scales, 0.0)
        loss = scales.loss + np.linalg.slogdet(matrix * JUMP_SD**2)[1]
        loss += self.dictionary.tree.occam(scales.point, evidence.information)
        for k, (first, profile) in enumerate(self.profiles(jumps)):
            width = special.logsumexp(profile) - profile[places[k] - first]
            odds = min(_FIRST_JUMP * _RISE**k, _MANY_JUMPS)
            loss -= 2 * (width + np.log(odds * (k + 1) / self.n_places))
        return jumps._replace(loss=float(loss))

    def profiles(self, jumps: Jumps) -> list[tuple[int, Array]]:
        """For each jump, the first place past the one before and the log likelihood from there."""
        steps, precision = self.dictionary.steps, self._precision(jumps.scales.sd)
        information = self.dictionary.step_squares @ precision + JUMP_SD**-2
        own = steps[jumps.places].toarray() * jumps.sizes[:, None]
        scores = steps @ ((jumps.remainder + own) * precision).T
        ends = np.concatenate([[0], (jumps.places[1:] + jumps.places[:-1] + 1) // 2, [len(scores)]])
        profiles = []
        for k, size in enumerate(jumps.sizes):
            near = slice(ends[k], ends[k + 1])
            score = (np.sign(size) * scores[near, k]).clip(min=0)
            profiles.append(
                (int(ends[k]), (score**2 / information[near] - np.log(information[near])) / 2)
            )
        return profiles

    def _usual(self, sd: Array) -> Array:
        """Each level's median scale."""
        usual, depth = sd.copy(), self.dictionary.depth
        for level in np.unique(depth):
            usual[depth == level] = np.median(sd[depth == level])
        return usual

    def _next_place(self, jumps: Jumps, sd: Array) -> int | None:
        """Where one more jump would explain most, with the others' sizes free to change."""
        steps, precision = self.dictionary.steps, self._precision(sd)
        remainder = jumps.remainder
        information = self.dictionary.step_squares @ precision + JUMP_SD**-2
        if jumps.places.size:
            own = steps[jumps.places].toarray()
            sizes, matrix = self._regress(own, sd)
            remainder = self.evidence.estimate - sizes @ own
            root = linalg.cholesky(matrix, lower=True)
            shared = steps @ linalg.solve_triangular(root, own * precision, lower=True).T
            information = (information - np.sum(shared**2, axis=1)).clip(min=JUMP_SD**-2)
        squares = (steps @ (remainder * precision)) ** 2 / information
        squares[jumps.places] = 0
        return int(squares.argmax()) if squares.max() > _LEAST_SQUARE else None

    def _settled(self, jumps: Jumps) -> Jumps:
        """The same jumps, each moved to its best place."""
        moved = np.array([first + own.argmax() for first, own in self.profiles(jumps)], int)
        if np.all(np.abs(moved - jumps.places) < _PLACES_A_CELL / 2):
            return jumps
        return min(jumps, self.fit(moved, jumps.scales.point), key=_loss)

    def improve(self, start: Jumps, proposal: Array) -> Jumps:
        """Many jumps pay only when all are in, which adding them singly cannot find: `proposal`."""
        best = self._settled(start)
        if start.places.size + _PATIENCE < proposal.size <= _MOST_JUMPS:
            best = min(best, self._settled(self.fit(proposal)), key=_loss)
        # Scales that have grown around a jump hide it, so the first look is under the usual ones.
        for view, patience in ((self._usual, _PATIENCE), (np.asarray, 1)):
            last = best
            while last.places.size < min(_MOST_JUMPS, best.places.size + patience):
                if (place := self._next_place(last, view(last.scales.sd))) is None:
                    break
                last = self._settled(self.fit(np.union1d(last.places, [place]), last.scales.point))
                best = min(best, last, key=_loss)
        for place in best.places[np.argsort(np.abs(best.sizes))]:
            fewer = self.fit(best.places[best.places != place], best.scales.point)
            best = min(best, fewer, key=_loss)
        return best

    def ramps(self, jumps: Jumps) -> Array:
        """The share of each cell that lies after each jump, averaged over where the jump may be."""
        rows = np.zeros((jumps.places.size, self.n_places))
        for row, (first, profile) in zip(rows, self.profiles(jumps), strict=True):
            row[first : first + profile.size] = special.softmax(profile)
        shape = len(rows), self.evidence.estimate.size, _PLACES_A_CELL
        return rows.cumsum(axis=1).reshape(shape).mean(axis=2).clip(0, 1)
