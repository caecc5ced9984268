"""The period of a cycle with a linear trend, where it is not known."""

from itertools import pairwise

import numpy as np

from bayespp.data import TimeData
from bayespp.data._time._cycle import Cycle
from bayespp.estimators._cyclic._ml import CycleML, fit_cycle
from bayespp.stats._period import find_period

_BAND = 8.0  # the ratio of the longest period to the shortest, in one search of the periodogram
_MOST_CANDIDATES = 4  # peaks of the periodogram that are refined; set for cost
_FACTORS = (2, 3, 5)  # a peak may be this harmonic, or this multiple, of the period


def search_cycle(data: TimeData, harmonics: int | None, dispersion: float) -> tuple[CycleML, float]:
    """The fit at the likeliest period, and the p-value of there being no cycle at all.

    Short periods are far more numerous than long ones, and so more often good by chance. Each
    band of periods therefore puts up its own peak, and they are weighed as if each band were
    equally likely beforehand.
    """
    length = data.span[1] - data.span[0]
    ends = length / 2 / _BAND ** np.arange(7)
    found = (find_period(data, shortest=low, longest=high) for high, low in pairwise(ends))
    peaks = sorted((peak for peak in found if peak is not None), key=lambda peak: peak.pvalue)
    if not peaks:
        raise ValueError("There are too few events or bins to find a period. Give `period`.")

    bic = np.log(max(data.n_events, 3))

    def climb_from(period: float, penalty: float = bic) -> CycleML:
        cycle = Cycle(data.clock, data.span, period)
        return fit_cycle(data, cycle, harmonics, dispersion, penalty, fewest=1).climb()

    def likeliest(fits: list[CycleML]) -> CycleML:
        noise = min(fit.dispersion for fit in fits)
        return min(
            fits,
            key=lambda fit: (
                not fit.harmonics,
                fit.cost(bic, noise) + 2 * np.log(length / fit.cycle.period),
            ),
        )

    plausible = [peak for peak in peaks if peak.pvalue <= max(peaks[0].pvalue, 0.5)]
    best = likeliest([climb_from(peak.period) for peak in plausible[:_MOST_CANDIDATES]])
    for _ in range(4):
        # A peak may be a harmonic of the cycle; and every multiple of a period is a period too.
        period, start = best.cycle.period, best
        others = [period * k for k in _FACTORS if 2 * period * k <= length]
        others += [period / k for k in _FACTORS if k <= best.harmonics]
        best = likeliest([start, *map(climb_from, others)])
        if best is start:
            break
    # A high harmonic that AIC let in by chance would seem to pin the period down.
    best = climb_from(best.cycle.period, min(bic, 4.0))
    if not best.harmonics:
        raise ValueError("The strongest cycle is as short as the data's bins. Give `period`.")
    return best, min(1.0, peaks[0].pvalue * len(peaks))
