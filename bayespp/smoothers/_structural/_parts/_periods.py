"""Finding periods that the calendar does not give, in counts whose noise is wide and correlated."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from bayespp._types import Array
from bayespp.data import Cells, Counts, TimeData
from bayespp.smoothers._structural._parts._lattice import MAX_CELLS
from bayespp.smoothers._structural._parts._seasons import CALENDAR, LEAST_CYCLES, waves
from bayespp.stats._period import search_period

# In bins: quarters, weekdays, days, months, hours, weeks and their usual parts.
_USUAL = (4, 5, 7, 12, 13, 24, 48, 52, 365.2425 / 7, 96, 168, 288, 365.2425)
_HARMONICS = (1, 2, 4, 8)
_MOST_PERIODS = 3
_SIGNIFICANCE = 0.01  # of the search that proposes a period
# The log Bayes factor that a usual period needs. Any other needs the log of the cells' number
# more, or half of that if it is a whole number of bins.
_EVIDENCE = 5.0
# A wandering level mimics a few cycles. So two repeats cost this much more, three half as much,
# and so on, which keeps false cycles in simulated random walks rare.
_WANDERING = 16.0
_SEARCHED_CYCLES = 3.5
_PER_HARMONIC = 2.5  # what a cosine and a sine must earn; noise alone earns 1


def search_periods(data: TimeData) -> list[float]:
    """Add the best of the usual periods and of a periodogram's, for as long as one has evidence."""
    binned, clock = isinstance(data, Counts), data.clock
    cells = data.cells(MAX_CELLS if binned else int(np.clip(4 * data.n_events, 256, MAX_CELLS)))
    if (cells.exposure > 0).sum() < 12 or data.n_events < 10:
        return []
    rest = _Remainder(cells)
    if clock.is_datetime:
        day, wall = clock.duration("1D"), clock.wall_time(cells.centres)
        for days in CALENDAR.values():
            if rest.length >= LEAST_CYCLES * days * day:
                rest.remove(days * day, wall)
    bin_width = float(np.median(np.diff(data.lattice))) if isinstance(data, Counts) else 0.0
    usual = [] if clock.is_datetime else [n * bin_width for n in _USUAL]
    found: list[float] = []
    while len(found) < _MOST_PERIODS:
        options = [(period, 0.0) for period in usual] + list(_proposals(rest, bin_width))
        scored = [
            (rest.evidence(period) - cost - _WANDERING / (rest.length / period - 1), period)
            for period, cost in options
            if rest.is_new(period)
        ]
        if not scored or max(scored)[0] < _EVIDENCE:
            break
        found.append(max(scored)[1])
        rest.remove(found[-1], cells.centres)
    # A period that divides a later one was that one's strongest harmonic, unless it is a usual one.
    return [
        period
        for period in found
        if period in usual or not any(_divides(period, other, rest.length) for other in found)
    ]


def _divides(short: float, long: float, length: float) -> bool:
    ratio = round(long / short)
    return 1 < ratio <= 4 and abs(ratio / long - 1 / short) * length < 1


def _proposals(rest: "_Remainder", bin_width: float) -> Iterator[tuple[float, float]]:
    """Periods, each with the evidence that its being searched for costs."""
    peak = search_period(rest.cells)
    if peak is None or peak.pvalue > _SIGNIFICANCE:
        return
    cost, strongest = float(np.log(rest.cells.counts.size)), peak.period / peak.strongest
    for period in {peak.period, *(strongest * k for k in (1, 2, 3))}:
        if rest.is_new(period) and rest.length >= _SEARCHED_CYCLES * period:
            reach = 0.15 * strongest / period / rest.length
            best = minimize_scalar(
                lambda frequency: -rest.evidence(1 / frequency),
                bounds=(1 / period - reach, 1 / period + reach),
                options={"xatol": reach / 50},
            )
            yield float(1 / best.x), cost
            if bin_width:
                yield round(1 / best.x / bin_width) * bin_width, cost / 2


class _Remainder:
    """The counts, less the cycles that are known so far."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.used = cells, cells.exposure > 0
        self.width = float(np.diff(cells.edges).mean())
        self.length = float(np.ptp(cells.centres[self.used])) + self.width
        self.known: list[float] = []
        exposure = cells.exposure[self.used]
        self.logs = np.log1p(cells.counts[self.used] * np.median(exposure) / exposure)

    def remove(self, period: float, time: Array) -> None:
        """Take out the mean at each phase."""
        self.known.append(period)
        phases = round(period / self.width)
        if abs(period / self.width - phases) * self.length / period > 0.5:  # cells visit new phases
            phases = max(phases, min(32, self.logs.size // 8))
        phases = int(np.clip(phases, 1, 168 if period < self.length / 8 else 24))
        phase = ((time - time[0]) / period % 1 * phases + 0.5).astype(int) % phases
        cells, own = self.cells, phase[self.used]
        counts, exposure = (np.bincount(phase, a) for a in (cells.counts, cells.exposure))
        expected = exposure * counts.sum() / exposure.sum()
        factor = (counts + 1) / (expected + 1)
        self.cells = Cells(cells.axes, cells.counts, cells.exposure * factor[phase])
        self.logs = self.logs - (np.bincount(own, self.logs) / np.bincount(own).clip(min=1))[own]

    def is_new(self, period: float) -> bool:
        """Whether it can be seen, and is neither a known cycle's harmonic nor its slow change."""
        if not 1.999 * self.width <= period <= self.length / 2:
            return False
        return all(
            abs(1 / period - max(1, round(known / period)) / known)
            > max(min(2 / self.length, 0.4 / known), 0.08 / known)
            for known in self.known
        )

    def evidence(self, period: float) -> float:
        """A rough log Bayes factor for harmonics, beside a parabola and the last two values."""
        t, logs = self.cells.centres[self.used], self.logs - self.logs.mean()
        x = (t - t.mean()) / self.length
        orders = np.arange(1, min(int(period / self.width / 2 + 0.1), _HARMONICS[-1]) + 1)
        lags = (np.append(np.zeros(k), logs[:-k]) for k in (1, 2))
        columns = np.column_stack([x**0, x, x * x, *lags, waves(t / period, orders), logs])
        products = columns.T @ columns
        # The factor's last row holds what each column explains beyond those before it.
        last = np.linalg.cholesky(products + 1e-8 * t.size * np.eye(len(products)))[-1]
        left = np.cumsum(last[::-1] ** 2)[::-1][5::2]
        tried = np.unique(np.minimum(_HARMONICS, orders.size))
        freedom = (t.size - 5 - 2 * tried).clip(min=0)
        return float(np.max(freedom / 2 * np.log(left[0] / left[tried]) - _PER_HARMONIC * tried))
