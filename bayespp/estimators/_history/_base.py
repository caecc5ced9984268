"""From a process and the kind of its rate to a fit with Wald intervals."""

from typing import Any

import numpy as np

from bayespp._numerics._history._mode import Mode
from bayespp._types import Array
from bayespp.estimators._history._summary import wald_row
from bayespp.result import Fit, parameter_table
from bayespp.result._curve import tails
from bayespp.result._history._learning import Learned, describe, draw, learn
from bayespp.result._history._process import Process

_DRAWS = 1000
# The standard errors within which an interval for the branching ratio reaches 0. The best of all
# delays is taken, so this is the root of the 95% point of a chi-square with 2 degrees, not 1.
_TRIGGERING = 2.45


def _rows(
    process: Process, learned: Learned, theta: Array, restrained: bool
) -> dict[str, tuple[float, ...]]:
    mode, (modes, weights), rows = learned.mode, learned.smoothings, {}
    if learned.is_constant and isinstance(mode, Mode):
        regression = mode.curvature.regression[0]
        variance = (
            mode.curvature.factor.solve(np.ones(1)) + regression @ mode.covariance @ regression
        )
        rows[process.rate_name] = wald_row(mode.log_rate[0], np.sqrt(variance[0]), logged=True)
    # Other smoothnesses that the data allow widen the intervals.
    variances = weights @ [m.covariance.diagonal() + (m.theta - mode.theta) ** 2 for m in modes]
    if restrained:  # so does the distance by which the penalty on slowness moved the estimate
        slopes, levels = mode.likelihood.restraint()
        variances += (mode.covariance @ slopes.T @ np.maximum(slopes @ mode.theta - levels, 0)) ** 2
    draws = process.named(theta)
    for name, estimate in process.named(mode.theta).items():
        if name in process.names:
            i = process.names.index(name)
            rows[name] = wald_row(mode.theta[i], np.sqrt(variances[i]), name in process.logged)
        else:  # quantiles, as a few draws of a kernel that is not known can be huge
            below, above, *ends = np.quantile(draws[name], [*tails(0.6827), *tails(0.95)])
            rows[name] = (float(estimate), (above - below) / 2, *ends)
    if "branching" in rows:
        centre, error, lower, upper = rows["branching"]
        rows["branching"] = (centre, error, lower if centre > _TRIGGERING * error else 0.0, upper)
    return rows


def estimate(method: Any, process: Process, given: Any, rng: np.random.Generator) -> Fit:
    """`given` is the method's setting for the rate."""
    learned = learn(process, given, rng)
    learned = learned._replace(smoothings=learned.smoothings.with_observed_information())
    rate, theta = draw(learned, process.events.span, _DRAWS, rng)
    curve = process.curve(rate, theta, learned.mode.theta)
    rows = _rows(process, learned, theta, not isinstance(given, str))
    fields = process.fields(curve, learned.inner)
    fields["details"]["log_likelihood"] = learned.mode.log_likelihood
    notes = (*process.notes, *describe(learned, process, given), *process.cautions(curve, rows))
    table = parameter_table(rows)
    return Fit(process.data, curve, method=method, parameters=table, notes=notes, **fields)
