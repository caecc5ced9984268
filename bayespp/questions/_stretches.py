"""The stretches of time in which two fits differ."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayespp._types import Array
from bayespp.data._base import runs
from bayespp.data._grid import midpoints
from bayespp.questions._contrast_curve import ContrastCurve
from bayespp.questions._two_samples import TwoSamples
from bayespp.result._curve import BATCH_VALUES, tails

_LEVELS = (0.0, 1.0, 2.0, 3.0, 4.0, 6.0)  # pointwise scores whose runs are the candidates
_CLEAR = 2.0  # a run of such scores is kept whole
_EXTENDS = 2.5  # the score that the rest of a fainter run needs, to join the stretches in it
_DRAWN_VALUES = 2**23


class Stretches:
    """Candidates are runs of cells in which the fits lean one way.

    One is kept if the counts differ there by more than a search over all stretches would find by
    chance, and the fits agree. The bound for a stretch of each length is that of Dümbgen and
    Spokoiny, "Multiscale testing of qualitative hypotheses".
    """

    def __init__(
        self, curve: ContrastCurve, edges: Array, watched: Array, samples: TwoSamples | None
    ) -> None:
        self.curve, self.edges, self.samples = curve, edges, samples
        self.watched = watched if samples is None else watched & samples.watched
        self.lengths = np.diff(edges) * self.watched

    @cached_property
    def _integrals(self) -> Array:
        """Each fit's running integral at the edges: a row for its estimate, then one a draw."""
        fine = np.union1d(self.edges, self.curve.edges)
        points, first = midpoints(fine), np.searchsorted(fine, self.edges[:-1])
        n, rng = int(np.clip(_DRAWN_VALUES // points.size, 300, 1000)), np.random.default_rng(0)
        rows = max(1, BATCH_VALUES // points.size)

        def in_cells(rates: Array) -> Array:
            return np.asarray(np.add.reduceat(rates * np.diff(fine), first, axis=-1) * self.watched)

        parts = [in_cells(np.array(self.curve.both_means(points))[:, None])]
        for done in range(0, n, rows):
            parts.append(
                in_cells(np.array(self.curve.both_draws(points, min(rows, n - done), rng)))
            )
        return np.pad(np.concatenate(parts, axis=1).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    @staticmethod
    def _score(masses: Array) -> Array:
        """The difference over its sd, between roots so that small counts are near normal."""
        difference = np.subtract(*(np.sign(masses) * np.sqrt(np.abs(masses))))
        return np.asarray(difference[0] / difference[1:].std(axis=0).clip(min=1e-150))

    def _masses(self, run: slice) -> Array:
        return np.asarray(self._integrals[..., run.stop] - self._integrals[..., run.start])

    def _z(self, run: slice) -> float:
        """The counts' score. Fits that share their data have only their own to go by."""
        return self.samples.z(run) if self.samples else float(self._score(self._masses(run)))

    def _bound(self, run: slice, prob: float) -> float:
        # The constant makes the whole window's bound 2.6 at 95%. Simulated null laws of the search
        # ask for a little more; the candidates are only some of the stretches, which gives it back.
        share = self.lengths[run].sum() / self.lengths.sum()
        return float(np.sqrt(2 - 2 * np.log(share)) + ndtri((1 + prob) / 2) - 0.75)

    def find(self, prob: float) -> list[slice]:
        pointwise = self._score(np.diff(self._integrals, axis=2))
        index = np.flatnonzero(self.watched)  # a stretch may run across a gap

        def span(cells: Array) -> slice:
            return slice(cells[0], cells[-1] + 1)

        def search(cells: Array, sign: int, depth: int) -> list[slice]:
            found = []
            above = sign * pointwise[cells] > _LEVELS[depth]
            for start, stop in runs(np.arange(cells.size + 1), above):
                own, run = cells[start:stop], span(cells[start:stop])
                inner = search(own, sign, depth + 1) if depth + 1 < len(_LEVELS) else []
                if not inner:
                    agree = sign * self._score(self._masses(run)) > ndtri((1 + prob) / 2)
                    found += [run] * bool(agree and sign * self._z(run) > self._bound(run, prob))
                elif _LEVELS[depth] >= _CLEAR:
                    found.append(run)
                else:
                    found += self._extend(run, inner, sign)
            return found

        return sorted((run for s in (1, -1) for run in search(index, s, 0)), key=lambda r: r.start)

    def _extend(self, run: slice, inner: list[slice], sign: int) -> list[slice]:
        """Join each piece of a faint run to the stretches beside it, if it differs as they do."""
        cuts = [run.start, *(end for own in inner for end in (own.start, own.stop)), run.stop]
        kept = np.ones(len(cuts) - 1, dtype=bool)
        for k in range(0, kept.size, 2):
            piece = slice(cuts[k], cuts[k + 1])
            # A gap much shorter than its neighbours is too short to show anything either way.
            between = 0 < k < kept.size - 1
            brief = between and 2 * np.diff(cuts)[k] < np.diff(cuts)[[k - 1, k + 1]].max()
            kept[k] = brief or (piece.stop > piece.start and sign * self._z(piece) > _EXTENDS)
        return [slice(*ends) for ends in runs(np.array(cuts), kept)]

    def describe(self, run: slice, prob: float) -> tuple[float, ...]:
        """A stretch's ends, and the contrast of the two mean rates in it with an interval.

        Where the counts are noisier than the fits suppose, the interval is widened to match.
        """
        masses = self._masses(run)
        estimate, *draws = self.curve.combine(*masses / self.lengths[run].sum())
        ends = np.quantile(draws, tails(prob))
        widening = max(1.0, self.samples.understated(run, masses[:, 1:])) if self.samples else 1.0
        if self.curve.kind == "ratio":
            ends = estimate * (ends / estimate) ** widening
        else:
            ends = estimate + (ends - estimate) * widening
        return self.edges[run.start], self.edges[run.stop], estimate, *ends
