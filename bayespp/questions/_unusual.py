"""Which bins stand out from the rest of a record."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

from bayespp._checks import check_probability
from bayespp._numerics._quadrature import normal_rule
from bayespp._types import Array, Seed
from bayespp.data import Cells, Counts, TimeData
from bayespp.data._time._steps import Step
from bayespp.questions._record import (
    as_counts,
    counts_in,
    cut,
    find_seasons,
    read_record,
    round_step,
)
from bayespp.questions._shifts import robust_variance
from bayespp.smoothers._structural._method import Structural, decompose
from bayespp.smoothers._structural._parts._lattice import MAX_CELLS

LEAST_BINS = 8
_MODEL = Structural(holidays=())  # a holiday is unusual each time that it comes
_GROSS = 4.0  # sds from the running median, past which a bin is kept from what the model learns
_ROUNDS = 3
_NODES = 48  # which reach 13 sds


def unusual(data: Any, *, per: Any = None, alpha: float = 0.05, seed: Seed = None) -> pd.DataFrame:
    """Find the bins whose counts are too high or too low for the rest of the record.

    Each bin is predicted from the others, by `smoothers.Structural`: so trend, seasons, shifts of
    level and correlated noise are allowed for. Bins that are found take no part in judging others.

    Parameters
    ----------
    data : Events or Counts
        Trials are added up.
    per : duration, optional
        The bins, such as ``"day"``, ``"month"`` or a number. By default those of `Counts`; for
        events, days if that suits them, and else a round width that holds several.
    alpha : float
        The false discovery rate. If nothing is unusual, it is the chance of any row at all.
    seed : int, optional
        For spreading heaped times before seasons are sought. Nothing else is random.

    Returns
    -------
    pandas.DataFrame
        A row for each unusual bin, in order of time: ``start``, ``end``, its ``count``, the
        ``expected`` count, and a two-sided ``p_value`` for that bin alone.

    See Also
    --------
    changes : For departures that last.
    plot_answer : Draws these bins over the data.

    References
    ----------
    Benjamini and Hochberg, "Controlling the false discovery rate", Journal of the Royal
    Statistical Society B 57 (1995).

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> calls = np.random.default_rng(0).poisson(np.tile([400, 400, 400, 400, 400, 90, 90], 20))
    >>> calls[40] = 200  # on a weekend
    >>> bp.unusual(bp.Counts(calls), seed=0)["start"].tolist()
    [40.0]
    """
    data, alpha = read_record(data, "unusual"), check_probability("alpha", alpha)
    cells = _with_short_cycles(data, counts_in(data, bins_of(data, per)), seed)
    watched = np.count_nonzero(cells.exposure)
    if watched < LEAST_BINS:
        raise ValueError(
            f"There are {watched} bins, and it takes {LEAST_BINS} to tell what is usual. Give a "
            "shorter `per`, or a longer record."
        )
    # The model merges the bins of a longer record, so each part of one is judged by itself.
    parts = np.array_split(np.arange(cells.counts.size), -(-cells.counts.size // MAX_CELLS))
    expected, p_value = np.hstack([_judge(data, cells, part, alpha) for part in parts])
    found = np.flatnonzero(_discoveries(p_value, alpha))
    table = pd.DataFrame(
        {
            "start": data.clock.to_times(cells.edges[found]),
            "end": data.clock.to_times(cells.edges[found + 1]),
            "count": cells.counts[found],
            "expected": expected[found],
            "p_value": p_value[found],
        }
    )
    table.attrs = {"question": "unusual", "alpha": alpha, "bins": int(watched)}
    table.attrs["per"] = getattr(per, "freqstr", per)
    if not isinstance(table.attrs["per"], str | None):  # a number, which any file can hold
        table.attrs["per"] = Step.of(per, data.clock).length
    return table


def bins_of(data: TimeData, per: Any) -> Array:
    if per is not None:
        step = Step.of(per, data.clock, "per")
        if isinstance(data, Counts) and step.length < 0.9 * round_step(data, 0).length:
            raise ValueError(
                f"per={per!r} is shorter than the bins of these counts. Leave it out, or give a "
                "longer period."
            )
        return cut(data, step)
    if isinstance(data, Counts):
        return data.lattice
    length = data.span[1] - data.span[0]
    days = length / data.clock.duration("day") if data.clock.is_datetime else 0
    if 28 <= days <= data.n_events:
        return cut(data, round_step(data, data.clock.duration("day")))
    return cut(data, round_step(data, length / np.clip(data.n_events / 2, 50, 1000)))


def _with_short_cycles(data: TimeData, cells: Cells, seed: Seed) -> Cells:
    """Weigh each bin's exposure by the cycles within it: half a day is not half of its events."""
    exposure = cells.exposure[cells.exposure > 0]
    is_finest = isinstance(data, Counts) and cells.edges.size == data.lattice.size
    if is_finest or np.ptp(exposure) < 0.01 * exposure.max():
        return cells
    fine, seasons = find_seasons(data, np.random.default_rng(seed))
    width = np.median(np.diff(cells.edges))
    factor = np.prod([s.factor for s in seasons if s.period < 1.5 * width], axis=0)
    weighted, plain = (
        np.diff(np.interp(cells.edges, fine.edges, np.append(0, np.cumsum(a))))
        for a in (fine.exposure * factor, fine.exposure)
    )
    mean = np.divide(weighted, plain, out=np.ones(plain.size), where=(plain > 0) & (weighted > 0))
    return Cells(cells.axes, cells.counts, cells.exposure * mean)


def _judge(data: TimeData, cells: Cells, part: Array, alpha: float) -> Array:
    """Rows of the expected count and the p-value in a run of bins; NaN where unobserved."""
    edges, counts, exposure = (
        cells.edges[part[0] : part[-1] + 2],
        cells.counts[part],
        cells.exposure[part],
    )
    watched, result = exposure > 0, np.full((2, part.size), np.nan)
    if watched.sum() < LEAST_BINS:
        return result

    def learn(kept: Array) -> tuple[Any, Array]:
        """The model, and its cell for each bin, since it cuts long gaps into several."""
        own = Cells((edges,), counts * kept, exposure * kept)
        posterior = decompose(as_counts(data, own), _MODEL)
        return posterior, np.searchsorted(posterior.edges, own.centres[watched]) - 1

    posterior, cell = learn(watched)
    observed, exposed = counts[watched], exposure[watched]
    masked = gross = _gross(observed, exposed * np.exp(posterior.log_factor()[cell]))
    if gross.any():  # the model would take a run of them, such as an outage, for its own noise
        kept = watched.copy()
        kept[watched] = ~gross
        posterior, cell = learn(kept)
    for _ in range(_ROUNDS):
        mask = np.bincount(cell[masked], minlength=posterior.counts.size) > 0
        mean, variance = (a[cell] for a in posterior.leave_one_out(mask))
        # Noise depends on a bin's size, which the model does not know for those kept from it.
        known, right = (
            posterior.noise_variance(np.exp(mean) * own, np.zeros(cell.size), posterior.variances)
            for own in (posterior.exposure[cell], exposed)
        )
        mean, variance = mean + np.log(exposed), variance - known + right
        p_value = _calibrated(*_scores(observed, mean, variance), masked)
        found = gross | _discoveries(p_value, alpha)
        if np.array_equal(found, masked):
            break
        masked = found
    result[:, watched] = np.exp(mean + variance.clip(max=1) / 2), p_value
    return result


def _gross(counts: Array, exposure: Array) -> Array:
    """Which counts are far from their running median, by the noise of the others about theirs."""
    reach = max(3, round(np.sqrt(counts.size)))
    level = ndimage.median_filter(np.log((counts + 0.5) / exposure), 2 * reach + 1, mode="mirror")
    expected = np.exp(level) * exposure
    residuals = np.log((counts + 0.5) / expected)
    variance = 1 / expected + max(0.0, robust_variance(residuals) - float(np.median(1 / expected)))
    return np.asarray(residuals**2 > _GROSS**2 * variance)


def _scores(counts: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The normal scores between which each count lies, for a log mean with these moments.

    No record shows the far tails of its noise. So a high count is judged as if the noise were
    log-normal and a low one as if it were gamma, which is the heavier tail on each side.
    """
    at_least = np.ones(counts.size)
    nodes, weights = normal_rule(_NODES)
    sd, shape = np.sqrt(variance), counts.clip(min=1)
    # A count is at least y if a Gamma(y) time is under its mean. The narrower law is summed over.
    narrow = variance * shape < 1
    means = np.exp(mean[narrow, None] + sd[narrow, None] * nodes)
    at_least[narrow] = special.gammainc(shape[narrow, None], means) @ weights
    own = shape[~narrow, None]
    root = np.maximum(1 - 1 / (9 * own) + nodes / np.sqrt(9 * own), 1e-3)  # Wilson and Hilferty
    times = np.log(own) + 3 * np.log(root)
    at_least[~narrow] = special.ndtr((mean[~narrow, None] - times) / sd[~narrow, None]) @ weights
    size = 0.5 + 1 / variance  # at which a gamma's log has that variance
    scale = np.exp(mean - special.digamma(size))
    at_most = stats.nbinom.cdf(counts, size, 1 / (1 + scale.clip(min=1e-15)))
    low = -special.ndtri(np.where(counts > 0, at_least, 1).clip(1e-300, 1))
    return low, special.ndtri(at_most.clip(1e-300, 1))


def _calibrated(low: Array, high: Array, masked: Array) -> Array:
    """Two-sided p-values, from each count's least extreme score.

    The model fits the bulk of the noise and calls its tails outliers, so the scores are held to
    their own spread. That spread is an estimate, so their law is Student's.
    """
    scores = np.maximum(low, 0) + np.minimum(high, 0)
    spread = max(1.0, float(np.sqrt(np.mean(scores[~masked] ** 2)))) if not masked.all() else 1.0
    return np.asarray(2 * special.stdtr(max(2, (~masked).sum() / 2), -np.abs(scores) / spread))


def _discoveries(p_value: Array, alpha: float) -> Array:
    tested, found = np.isfinite(p_value), np.zeros(p_value.size, dtype=bool)
    found[tested] = stats.false_discovery_control(p_value[tested]) <= alpha
    return found
