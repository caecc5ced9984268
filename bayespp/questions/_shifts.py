"""The evidence for shifts in the level of a short, near-Gaussian series.

The series is a smooth trend, plus shifts, plus noise that is part independent and part
Ornstein-Uhlenbeck. Shifts and trend are integrated out exactly, the noise's variance is profiled,
and its make-up and the trend's degree are summed over a grid. So a shift has to beat every way of
explaining the same movement as drift or as noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayespp._types import Array

# Priors, in round figures. A weak trend and one shift fit about equally well, as they do the coal
# explosions, and then the shift is to be reported: so a trend is given well under its odds.
# benchmarks/questions.py measures the false changes that follow.
_SHARES = (0.2, 0.45, 0.7, 0.9, 0.98)  # of the noise's variance that is correlated
_TIMESCALES = 5  # from under one value to twice `lasting`; each is half as likely as the last
_DEGREES = {0: 0.85, 1: 0.07, 2: 0.04, 4: 0.025, 8: 0.015}  # of the trend, with their chances
_ODDS = 0.4  # of one more shift, whatever their number
_SMALL_SHIFT = 1.5  # in noise sds; a shift is as likely to be of the size of the series' own range
_PATIENCE = 3  # shifts added at a loss before the search ends, as one may show only beside another

Shifts = dict[int, float]  # the index at which each starts, and its prior variance


class Shift(NamedTuple):
    first: int  # the index of the first value at the new level
    chances: Array  # of each index, if the shift is there at all
    probability: float


class ShiftModel:
    """`values` have at least the variances `floor`, and lie at `position`s about 1 apart.

    `cycles` are columns that the mean may also hold.
    """

    def __init__(
        self,
        values: Array,
        floor: Array,
        position: Array,
        lasting: int,
        cycles: Array | None = None,
    ) -> None:
        self.size = n = values.size
        self._level, self.position = values.mean(), position
        white = floor + max(0.0, robust_variance(np.diff(values)) / 2 - float(np.median(floor)))
        self._white = white / white.mean()
        self._range = max(1.0, float(values.var() / white.mean()))
        scaled = 2 * (position - position[0]) / (position[-1] - position[0]) - 1
        degree = np.arange(1, max(_DEGREES) + 1)
        trend = np.polynomial.legendre.legvander(scaled, degree[-1])[:, 1:] * np.sqrt(2 / degree)
        self._smooth = trend if cycles is None else np.hstack([trend, cycles])
        waves = list(range(degree.size, self._smooth.shape[1]))
        self._trends = [
            (n + np.array([*range(k), *more], dtype=int), np.log(chance))
            for k, chance in _DEGREES.items()
            for more in ([[], waves] if waves else [[]])
            if k <= n / 4
        ]
        timescales = np.geomspace(0.7, 2 * lasting, _TIMESCALES)
        self._noises = np.array([(0, 1), *((f, tau) for tau in timescales for f in _SHARES)])
        chances = np.repeat(0.5 ** np.arange(_TIMESCALES), len(_SHARES))
        self._least = floor.mean() / (1 - self._noises[:, 0])
        columns = np.column_stack([np.tri(n), self._smooth, values - self._level])
        self._gram = np.empty((len(self._noises), columns.shape[1], columns.shape[1]))
        self._log_prior = np.log(np.append(1, chances / chances.sum()))
        for k, (share, timescale) in enumerate(self._noises):
            solved, log_determinant = self._solve(share, timescale, columns)
            self._gram[k, :n] = solved[::-1].cumsum(axis=0)[::-1]
            self._gram[k, n:] = columns[:, n:].T @ solved
            self._log_prior[k] -= log_determinant / 2

    def _solve(self, share: float, timescale: float, columns: Array) -> tuple[Array, float]:
        """The noise's inverse covariance times `columns`, and the covariance's log determinant."""
        white = (1 - share) * self._white
        weighted = columns / white[:, None]
        if not share:
            return weighted, float(np.log(white).sum())
        kept = np.exp(-np.diff(self.position) / timescale)
        innovation = share * np.append(1, 1 - kept**2)
        diagonal = 1 / innovation + np.append(kept**2 / innovation[1:], 0) + 1 / white
        diagonal, below, _ = linalg.lapack.dpttrf(diagonal, -kept / innovation[1:])
        correlated = linalg.lapack.dpttrs(diagonal, below, weighted)[0]
        log_determinant = np.log(diagonal * white * innovation).sum()
        return weighted - correlated / white[:, None], float(log_determinant)

    def _regress(
        self, shifts: Shifts, trend: Array, others: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        """For each noise: the residual sum of squares and the log of Occam's factor.

        Then the regression's columns, its inverse Cholesky factor, and that factor times the
        columns' products with `others`.
        """
        columns = np.array([0, *shifts, *trend], dtype=int)
        variances = np.array([1e8 * self._range, *shifts.values(), *[self._range] * trend.size])
        rows = self._gram[:, columns]
        factor = np.linalg.cholesky(rows[:, :, columns] + np.diag(1 / variances))
        inverse = np.linalg.inv(factor)
        whitened = inverse @ rows[:, :, np.append(others, -1)]
        squares = self._gram[:, -1, -1] - (whitened[..., -1] ** 2).sum(axis=1)
        occam = -np.log(factor.diagonal(axis1=1, axis2=2) * np.sqrt(variances)).sum(axis=1)
        return squares, occam, columns, inverse, whitened

    def _variance(self, squares: Array) -> Array:
        return np.maximum(squares.T / (self.size - 1), self._least).T

    def _log_likelihood(self, squares: Array) -> Array:
        variance = self._variance(squares)
        return np.asarray(-((self.size - 1) * np.log(variance) + squares / variance) / 2)

    def _log_joint(self, shifts: Shifts) -> tuple[Array, Array]:
        """Over trends and noises: the log evidence, and the noise's variance."""
        fits = [self._regress(shifts, trend, np.empty(0, int))[:2] for trend, _ in self._trends]
        joint = [
            prior + self._log_prior + occam + self._log_likelihood(squares)
            for (_, prior), (squares, occam) in zip(self._trends, fits, strict=True)
        ]
        return np.array(joint), np.array([self._variance(squares) for squares, _ in fits])

    def log_evidence(self, shifts: Shifts) -> float:
        return float(special.logsumexp(self._log_joint(shifts)[0]))

    def scan(self, shifts: Shifts, places: Array) -> tuple[Array, Array]:
        """The log evidence with one more shift, by trend, place and size; and those sizes."""
        sizes = np.array([_SMALL_SHIFT**2, max(4 * _SMALL_SHIFT**2, 4 * self._range)])
        joint = []
        for trend, prior in self._trends:
            squares, occam, _, _, whitened = self._regress(shifts, trend, places)
            own, data = whitened[..., :-1], whitened[..., -1:]
            information = (self._gram[:, places, places] - (own**2).sum(axis=1)).clip(min=0)
            score = self._gram[:, -1, places] - (own * data).sum(axis=1)
            gain = 1 + information[..., None] * sizes
            left = squares[:, None, None] - score[..., None] ** 2 * sizes / gain
            base = (prior + self._log_prior + occam)[:, None, None]
            joint.append(base + self._log_likelihood(left) - np.log(gain) / 2)
        stacked = np.array(joint)
        top = stacked.max(axis=1)
        return top + np.log(np.exp(stacked - top[:, None]).sum(axis=1)), sizes

    def fitted(self, shifts: Shifts) -> tuple[Array, dict[int, float]]:
        """The values' mean and each shift's size, under the likeliest trend and noise."""
        joint, _ = self._log_joint(shifts)
        trend, noise = np.unravel_index(joint.argmax(), joint.shape)
        *_, columns, inverse, whitened = self._regress(
            shifts, self._trends[trend][0], np.empty(0, int)
        )
        design = np.hstack([np.tri(self.size), self._smooth])[:, columns]
        coefficients = whitened[noise, :, -1] @ inverse[noise]
        return design @ coefficients + self._level, dict(
            zip(shifts, coefficients[1:], strict=False)
        )

    def noise(self, shifts: Shifts) -> tuple[float, Array]:
        """The probability that the noise is correlated, and its posterior mean covariance."""
        joint, variance = self._log_joint(shifts)
        weights = special.softmax(joint)
        apart = np.abs(np.subtract.outer(self.position, self.position))
        shares, timescales = self._noises.T
        scales = (weights * variance).sum(axis=0)
        covariance = np.diag(scales @ (1 - shares) * self._white)
        for timescale in np.unique(timescales):
            covariance += (scales * shares)[timescales == timescale].sum() * np.exp(
                -apart / timescale
            )
        return float(1 - weights[:, 0].sum()), covariance


def robust_variance(values: Array) -> float:
    """About zero, from the median square, so that a few jumps or spikes leave it as it is."""
    return float(np.median(values**2) / special.ndtri(0.75) ** 2) if values.size else 0.0


def find_shifts(model: ShiftModel, shortest: int) -> tuple[Shifts, list[Shift]]:
    """The likeliest set of shifts that leaves no level shorter than `shortest`, and each of them.

    Shifts are added one by one, then taken away. A shift's probability sets the best set that has
    it against the best that has one fewer near it.
    """
    search = _Search(model, shortest)
    shifts: Shifts = {}
    best, losses = search.score(shifts), 0
    while losses < _PATIENCE and (more := search.add(shifts)):
        shifts, score = more, search.score(more)
        best, losses = max(best, score), 0 if score > best else losses + 1
    while shifts:
        shifts = max(_without_one(shifts), key=search.score)
    shifts = max(search.scored.values(), key=lambda scored: scored[0])[1]
    for index in sorted(shifts):
        shifts = search.move(shifts, index)
    best, order, found = search.score(shifts), sorted(shifts), []
    for k in range(len(order)):
        for dropped in (order[k : k + 1], order[k : k + 2]):
            search.score({j: size for j, size in shifts.items() if j not in dropped})
    for index in order:
        chances = search.chances[index]
        ends = np.append(np.searchsorted(chances.cumsum(), [0.025, 0.975]), index)
        near = set(range(ends.min() - 1, ends.max() + 2))
        rival = max(
            score
            for places, (score, _) in search.scored.items()
            if len(near & places) < len(near.intersection(shifts))
        )
        found.append(Shift(index, chances, float(special.expit(best - rival))))
    return shifts, found


def _without_one(shifts: Shifts) -> list[Shifts]:
    return [{j: size for j, size in shifts.items() if j != index} for index in shifts]


class _Search:
    """Moves between sets of shifts, and the log posterior of each set that was visited."""

    def __init__(self, model: ShiftModel, shortest: int) -> None:
        self.model, self.shortest = model, shortest
        self.scored: dict[frozenset[int], tuple[float, Shifts]] = {}
        # For a shift at each index: the chance of each place, and the log number of its variants.
        self.chances: dict[int, Array] = {}
        self.breadth: dict[int, float] = {}

    def score(self, shifts: Shifts) -> float:
        key, k = frozenset(shifts), len(shifts)
        if key not in self.scored:
            # A shift stands for all the places that it could take, and for either of its sizes.
            prior = k * np.log(_ODDS / self.model.size / 2) + special.gammaln(k + 1)
            places = sum(self.breadth[index] for index in shifts)
            self.scored[key] = (float(self.model.log_evidence(shifts) + prior + places), shifts)
        return self.scored[key][0]

    def _free(self, shifts: Shifts) -> Array:
        places, taken = np.arange(self.model.size), np.array([0, *shifts, self.model.size])
        return places[np.abs(places[:, None] - taken).min(axis=1) >= self.shortest]

    def _place(self, shifts: Shifts, places: Array) -> Shifts:
        by_trend, sizes = self.model.scan(shifts, places)
        evidence = np.logaddexp.reduce(by_trend)
        place, size = np.unravel_index(evidence.argmax(), evidence.shape)
        index = int(places[place])
        near = _between(shifts, index, places)
        self.breadth[index] = float(special.logsumexp(evidence[near]) - evidence.max())
        # Beside a trend that leaves it nothing to explain, a shift could be anywhere.
        likeliest = by_trend[by_trend[:, place, size].argmax(), near]
        self.chances[index] = np.bincount(
            places[near], special.softmax(likeliest).sum(axis=1), self.model.size
        )
        return shifts | {index: float(sizes[size])}

    def add(self, shifts: Shifts) -> Shifts | None:
        """One more shift at the best place, with its two neighbours moved to suit it."""
        places = self._free(shifts)
        if not places.size:
            return None
        more = self._place(shifts, places)
        order = sorted(more)
        k = order.index(list(more)[-1])
        for index in order[max(k - 1, 0) : k] + order[k + 1 : k + 2]:
            more = self.move(more, index)
        return more

    def move(self, shifts: Shifts, index: int) -> Shifts:
        others = {j: size for j, size in shifts.items() if j != index}
        places = self._free(others)
        return self._place(others, places[_between(others, index, places)])


def _between(shifts: Shifts, index: int, places: Array) -> Array:
    """Which places lie between the same two shifts as `index`."""
    order = sorted(shifts)
    return np.asarray(np.searchsorted(order, places) == np.searchsorted(order, index))
