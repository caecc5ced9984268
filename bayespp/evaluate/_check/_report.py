"""All tests of one fit, and their verdict in words."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_probability
from bayespp._tasks import DIAGNOSTICS
from bayespp._types import Seed
from bayespp.data import Events, TimeData
from bayespp.evaluate._check._dispersion import between_trials, dispersion
from bayespp.evaluate._check._finding import ENOUGH, Finding
from bayespp.evaluate._check._intervals import interval_findings
from bayespp.evaluate._check._ledger import make_ledger
from bayespp.evaluate._check._remedies import remedy
from bayespp.evaluate._check._rescaled import rescaled_ledger
from bayespp.evaluate._check._residuals import Residuals
from bayespp.holdout._heaping import Batches, Heaping, find_batches, find_heaping
from bayespp.result import Fit
from bayespp.result._history._curve import HistoryCurve

_MAX_R_HAT, _MIN_ESS = 1.01, 400
_PHASES = 60
_CLOCK_STEPS = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `bayespp.check` found. Print it for the verdict in words.

    Attributes
    ----------
    dataset : xarray.Dataset
        Over ``test``: ``statistic``, ``pvalue``, ``failed`` and ``message``. Also the figures
        that `plot` draws.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> ticks = bp.Events(np.arange(200) + np.sin(np.arange(200)) / 9 + 0.5, window=(0, 200))
    >>> bp.check(bp.fit(ticks, bp.estimators.Projection(0))).problems["rescaling"]
    'The events are too regular for a Poisson process...'
    """

    dataset: xr.Dataset

    @property
    def ok(self) -> bool:
        """Whether every test passed."""
        return not self.problems

    @property
    def problems(self) -> dict[str, str]:
        """What each failed test found, by the test's name."""
        return {name: message for name, failed, message, _ in self._rows() if failed}

    def plot(self) -> Any:
        """Draw a panel for each test, and return the Matplotlib figure.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.simulate.poisson(200.0, seed=0)
        >>> figure = bp.check(bp.fit(events, bp.estimators.Projection())).plot()
        """
        from bayespp.plots._check import plot_check

        return plot_check(self.dataset, self._verdict())

    def _rows(self) -> list[tuple[str, bool, str, str]]:
        table = self.dataset[["failed", "message", "pvalue"]].to_dataframe()
        return [
            (str(name), bool(failed), message, _describe_pvalue(pvalue))
            for name, failed, message, pvalue in table.itertuples()
        ]

    def _verdict(self) -> str:
        total = self.dataset.sizes["test"]
        if self.ok:
            few = ", but so few events could show little" if self.dataset["n_events"] < 20 else ""
            return f"The model suits the data: no test of {total} found a fault{few}."
        if list(self.problems) == ["sampler"]:
            return "The sampler did not converge, so this fit cannot be trusted yet."
        return f"The model does not suit the data: {len(self.problems)} of {total} tests failed."

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(
                message + pvalue,
                100,
                initial_indent=f"  {'FAIL' if failed else 'ok':4}  {name:12}  ",
                subsequent_indent=" " * 22,
            )
            for name, failed, message, pvalue in self._rows()
        ]
        return "\n".join([self._verdict(), *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _describe_pvalue(pvalue: float) -> str:
    if np.isnan(pvalue):
        return ""
    return " (p < 0.0001)" if pvalue < 1e-4 else f" (p = {pvalue:.2g})"


def check(fit: Fit, *, alpha: float = 0.05, seed: Seed = 0) -> Check:
    """Say whether a fitted model suits its data.

    The tests are of time rescaling, independence of the rescaled intervals, dispersion at several
    scales and between trials, residuals, heaping and the sampler's health, as far as each applies.
    P-values allow for the rate having been fitted, and nothing is refitted. For `Hawkes` and
    `Renewal`, time is rescaled by the conditional intensity before any of them.

    Parameters
    ----------
    fit : Fit
        Of events, counts, points or a table.
    alpha : float
        The chance of any false alarm, which the tests share equally.
    seed : int
        For the simulated null laws, and for spreading rounded times over their marks.

    Returns
    -------
    Check

    See Also
    --------
    compare : Ranks methods, where this judges one.
    unusual : Lists the single bins that stand out.

    References
    ----------
    Brown, Barbieri, Ventura, Kass and Frank, "The time-rescaling theorem and its application to
    neural spike train data analysis", Neural Computation 14 (2002).

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 1000 * t, (0, 1), seed=0)
    >>> bp.check(bp.fit(events, bp.estimators.Projection())).ok
    True
    >>> bp.check(bp.fit(events, bp.estimators.Projection(0))).problems["residuals"]
    'The fitted rate is wrong: ...'
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"check takes a Fit, not {type(fit).__name__}. Call bp.fit first.")
    if not fit.is_rate:
        raise ValueError(f"This curve is in {fit.units}, not a rate. Check the whole fit.")
    alpha = check_probability("alpha", alpha)
    dependent = isinstance(fit.curve, HistoryCurve)
    ledger = (rescaled_ledger if dependent else make_ledger)(fit, np.random.default_rng(seed))
    residuals = Residuals(ledger)
    heaping = find_heaping(fit.data)
    batches = find_batches(fit.data, heaping)
    tried = interval_findings(ledger, bool(batches)) | {
        "dispersion": dispersion(residuals),
        "trials": between_trials(ledger),
        "residuals": residuals.over_time(),
        "heaping": _heaping(fit.data, heaping, batches, ledger.allowed),
        "sampler": _sampler(fit.diagnostics),
    }
    findings = {name: finding for name, finding in tried.items() if finding}
    level = alpha / sum(finding.failed is None for finding in findings.values())
    failed = [f.pvalue < level if f.failed is None else f.failed for f in findings.values()]
    columns = {
        "statistic": [finding.statistic for finding in findings.values()],
        "pvalue": [finding.pvalue for finding in findings.values()],
        "failed": failed,
        "message": _messages(list(findings.values()), failed, fit),
    }
    dataset = xr.Dataset(
        {name: ("test", column) for name, column in columns.items()}
        | {name: value for finding in findings.values() for name, value in finding.figures.items()}
        | {"n_events": int(ledger.counts.sum()), "effective_parameters": ledger.freedom},
        coords={"test": list(findings)},
        attrs={"alpha": alpha, "level": level},
    )
    if isinstance(fit.data, TimeData) and fit.data.unit:
        dataset.attrs["time_unit"] = fit.data.unit
    return Check(dataset)


def _messages(findings: list[Finding], failed: list[Any], fit: Fit) -> list[str]:
    """Batches also make counts overdispersed, and then it is they that need the remedy."""
    pairs = list(zip(findings, failed, strict=True))
    batched = any(bad and finding.fault == "batches" for finding, bad in pairs)
    return [
        f"{f.if_failed} {remedy('batches' if batched and f.fault else f.fault, fit)}".strip()
        if bad
        else f.if_passed
        for f, bad in pairs
    ]


def _heaping(
    data: Any, heaping: Heaping | None, batches: Batches | None, allowed: float
) -> Finding | None:
    if not isinstance(data, Events) or len(data) < 10:
        return None
    step = heaping.step if heaping else _round_step(data)
    phase = (data.clock.wall_time(data.pooled) / step * _PHASES + 0.5) % _PHASES
    figures = {
        "phase": np.arange(_PHASES) / _PHASES,
        "phase_share": ("phase", np.histogram(phase, _PHASES, (0, _PHASES))[0] / len(data)),
        "heaping_step": ((), step, {"words": _describe_step(data, step)}),
    }
    passed = "The times favour no round values."
    if heaping:
        found = [fault.message for fault in (heaping, batches) if fault]
        advice = "That can fail the other tests too: bin the times, and fit the counts."
        return Finding(passed, " ".join([*found, advice]), heaping.share, np.nan, True, figures)
    if batches:
        failed = allowed - 1 < ENOUGH * (batches.dispersion - 1)
        passed = f"{batches.message} The fit allows for that."
        return Finding(passed, batches.message, 0.0, np.nan, failed, figures, "batches")
    return Finding(passed, statistic=0.0, failed=False, figures=figures)


def _describe_step(data: Events, step: float) -> str:
    seconds = step * (data.clock.unit_seconds or 0)
    for name, length in _CLOCK_STEPS.items():
        if data.clock.is_datetime and length <= 1.001 * seconds:
            return name if seconds < 1.001 * length else f"{seconds / length:.4g} {name}s"
    return f"step of {step:.4g} {data.unit or ''}".strip()


def _round_step(data: Events) -> float:
    """A round step to show the times against, where no heaping suggests one."""
    most = (data.span[1] - data.span[0]) / 10
    seconds = data.clock.unit_seconds if data.clock.is_datetime else None
    clock_steps = [s / seconds for s in _CLOCK_STEPS.values()] if seconds else []
    return max((s for s in clock_steps if s <= most), default=10.0 ** np.floor(np.log10(most)))


def _sampler(diagnostics: dict[str, float]) -> Finding | None:
    if not diagnostics.keys() >= set(DIAGNOSTICS):
        return None
    ess, r_hat, divergences = (diagnostics[name] for name in DIAGNOSTICS)
    said = f"R-hat {r_hat:.3f}, least ESS {ess:,.0f}, {divergences:,.0f} divergences"
    remedy = "a higher `target_accept`" if divergences else "more `draws`"
    return Finding(
        f"The sampler converged: {said}.",
        f"The sampler did not converge: {said}. Try {remedy}.",
        r_hat,
        failed=bool(divergences or r_hat > _MAX_R_HAT or not ess >= _MIN_ESS),
        figures={name: diagnostics[name] for name in DIAGNOSTICS},
    )
