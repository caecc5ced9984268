"""From the fitted model to what a user reads: the rate, its terms, a table and notes."""

from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.result import Fit
from bayespp.smoothers._structural._curves import StructuralCurve, TermCurve, TrendCurve
from bayespp.smoothers._structural._factors import UNITS, HolidayCurve, SeasonCurve
from bayespp.smoothers._structural._learning import Learned
from bayespp.smoothers._structural._parts._covariates import Covariate
from bayespp.smoothers._structural._parts._holidays import Holidays
from bayespp.smoothers._structural._parts._seasons import CALENDAR, Season
from bayespp.smoothers._structural._posterior import Posterior

_SEASON_EVIDENCE = 3.0  # the log Bayes factor at which a season is shown as a term
_MOST_VALUES = 2**22  # of trials times cells, that are read to learn how trials differ


def rate_curve(posterior: Posterior, data: TimeData) -> StructuralCurve:
    dispersion, gain_variance = _hidden_noise(posterior, data)
    error = float(np.log1p(gain_variance / data.n_trials))
    fields = (
        posterior.log_level - posterior.overshoot - error / 2,
        error,
        dispersion,
        gain_variance,
        data.n_trials,
    )
    return StructuralCurve(posterior, posterior.everything, *fields)


def _hidden_noise(posterior: Posterior, data: TimeData) -> tuple[float, float]:
    """What pooling hid: the dispersion inside a cell, and the variance of the trials' gains."""
    fine = data.lattice if isinstance(data, Counts) else posterior.edges
    if data.n_trials == 1 and fine.size == posterior.edges.size:
        return 1.0, 0.0
    stride = -(-data.n_trials * fine.size // _MOST_VALUES)
    if 1 < stride <= data.n_trials / 2:
        data = data.keep_trials(np.arange(0, data.n_trials, stride))
    cells = data.cells(fine, by_trial=True)
    cell = np.searchsorted(posterior.edges, cells.centres) - 1

    def shared_out(exposure: Array) -> Array:
        counts, total = (np.bincount(cell, a.sum(axis=0)) for a in (cells.counts, exposure))
        return np.asarray(exposure * (counts / total.clip(min=1e-300))[cell])

    observed, expected = cells.counts.sum(axis=1), shared_out(cells.exposure).sum(axis=1)
    fitted = shared_out(cells.exposure * (observed / expected.clip(min=1e-300))[:, None])
    used, trials = fitted > 0, expected > 0
    degrees = used.sum() - np.unique(cell[used.any(axis=0)]).size - max(int(trials.sum()) - 1, 0)
    pearson = ((cells.counts - fitted)[used] ** 2 / fitted[used]).sum()
    dispersion = pearson / degrees if degrees > 0 and pearson > chdtri(degrees, 0.01) else 1.0
    if trials.sum() < 2:
        return float(dispersion), 0.0
    between = ((observed - expected)[trials] ** 2 / expected[trials]).sum() / (trials.sum() - 1)
    return float(dispersion), max(0.0, float((between - dispersion) / expected[trials].mean()))


def shown_seasons(posterior: Posterior) -> list[Season]:
    """Those with evidence, by Savage and Dickey's ratio. The others are shrunk to near 1."""
    model, shown = posterior.model, []
    for effect in posterior.design.effects:
        if isinstance(effect, Season):
            own = posterior.design.column_terms == effect.name
            sd = np.sqrt(model.prior_variances[own])
            root, mean = model.root[own] / sd[:, None], model.coefficients[own] / sd
            covariance = root @ root.T
            evidence = mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1]
            if evidence / 2 > _SEASON_EVIDENCE:
                shown.append(effect)
    return shown


def term_fits(rate: StructuralCurve, data: TimeData, method: Any) -> dict[str, Fit]:
    """Each season averages 1, so the trend is the mean rate of ordinary days."""
    posterior = rate.posterior
    design, used = posterior.design, posterior.exposure > 0
    seasons = [effect for effect in design.effects if isinstance(effect, Season)]
    shown = seasons if method.period is not None else shown_seasons(posterior)
    curves: dict[str, TermCurve] = {}
    factor, log_scale = np.diff(posterior.edges) * used, rate.log_scale
    for season in seasons:
        own = design.column_terms == season.name
        logs = posterior.rows.columns[:, own] @ posterior.model.coefficients[own]
        # Whole cycles only, or the part of one would tilt the average.
        first, last = np.flatnonzero(used)[[0, -1]]
        length = posterior.edges[last + 1] - posterior.edges[first]
        start = posterior.edges[1:][used][-1] - max(1, length // season.period) * season.period
        weights = factor * (posterior.edges[1:] > start + 1e-6 * season.period)
        average = float(np.log(np.average(np.exp(logs), weights=weights)))
        factor, log_scale = factor * np.exp(logs), log_scale + average
        if season in shown:
            curves[season.name] = SeasonCurve(posterior, (season.name,), -average)
    for effect in design.effects[len(seasons) :]:
        kind = HolidayCurve if isinstance(effect, Holidays) else TermCurve
        curves[effect.name] = kind(posterior, (effect.name,))
    usual = np.array([posterior.counts[used].mean()])
    noise = posterior.noise_variance(usual, np.zeros(1), posterior.variances)
    log_scale += posterior.outliers.log_mean(noise)[0] + _correlated(posterior).sum() / 2
    curve = TrendCurve(posterior, ("trend",), float(log_scale), rate.level_variance)
    trend = Fit(data, curve, method=method)
    factors = {n: Fit(data, c, method=method, units=UNITS) for n, c in curves.items()}
    return {"trend": trend} | factors


def _correlated(posterior: Posterior) -> Array:
    """The variance of each process, or 0 if it is not noise."""
    design = posterior.design
    return np.asarray(
        design.split(posterior.variances)[0] * [p.term == "noise" for p in design.processes]
    )


def describe(
    posterior: Posterior, learned: Learned, holidays_learned: bool
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The rows of the summary, and the notes."""
    design, model, clock = posterior.design, posterior.model, posterior.design.lattice.clock
    rows: dict[str, Any] = {}
    notes = []
    for season in shown_seasons(posterior):
        rows[f"period[{season.name.removeprefix('period ')}]"] = season.period
        notes.append(
            f"Found a cycle with a period of one {season.name}, in local clock time."
            if season.name in CALENDAR
            else f"Found a cycle with period {season.period:.6g} {clock.unit or ''}".strip() + "."
        )
    for effect in design.effects:
        own = np.flatnonzero(design.column_terms == effect.name)
        if isinstance(effect, Covariate):
            sd = np.linalg.norm(model.root[own[0]])
            rows[effect.name] = (model.coefficients[own[0]] / effect.scale, sd / effect.scale)
        elif isinstance(effect, Holidays):
            for label, *law in zip(*HolidayCurve(posterior, (effect.name,)).by_name(), strict=True):
                rows[f"holiday[{label}]"] = _log_normal(*law)
            if holidays_learned:
                notes.append(f"These days are unusual each year: {'; '.join(effect.labels)}.")
    usual = posterior.counts[posterior.exposure > 0].mean()
    shares = {
        "noise_sd": np.zeros(learned.variances.size),
        "correlated_sd": np.zeros(learned.variances.size),
    }
    design.split(shares["noise_sd"])[2][:2] = 1, 1 / (usual + 2)
    design.split(shares["correlated_sd"])[0][:] = _correlated(posterior) > 0
    for name, share in shares.items():
        parts = share * learned.variances
        error = np.sqrt(parts @ learned.covariance @ parts) / parts.sum()
        rows[name] = _log_normal(np.log(parts.sum()) / 2, float(error) / 2)
    scales = [process.timescale for process in design.processes]
    rows["correlated_timescale"] = np.exp(
        np.average(np.log(scales), weights=_correlated(posterior))
    )
    rows["outlier_share"] = posterior.outliers.share
    if posterior.shifts.any():
        when = (clock.describe(t) for t in posterior.edges[:-1][posterior.shifts > 0])
        notes.append(f"The level shifts at {', '.join(when)}.")
    return rows, tuple(notes)


def _log_normal(mean: float, sd: float) -> tuple[float, ...]:
    median = np.exp(mean)
    return (median, median * sd, *np.exp(mean + sd * ndtri([0.025, 0.975])))
