"""Maximum likelihood for a switching rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.filters._core._record import Steps
from bayespp.filters._markov._model import Expected, SwitchingRate
from bayespp.simulate._dynamics import with_diagonal

_TRACE = 0.01  # of an event and a jump, added to keep every state reachable and every rate finite
_TRIAL_ITERATIONS = 12  # of EM from each start, before the best goes on; set for cost
_TRIAL_STEPS = 20_000  # of a long record, on which the starts are tried


@dataclass(frozen=True)
class SwitchingLikelihood:
    """The likelihood as a function of the logs of the parameters that are not given."""

    steps: Steps
    states: int
    rates: Array | None
    generator: Array | None

    @cached_property
    def duration(self) -> float:
        return float(self.steps.waits.sum())

    @cached_property
    def _exposures(self) -> Array:
        return self.steps.waits * self.steps.level + self.steps.lump

    @cached_property
    def typical_rate(self) -> float:
        return float((self.steps.counts.sum() + 0.5) / self._exposures.sum())

    def free(self, of_rates: Array, of_generator: Array) -> Array:
        """The entries that belong to unknown parameters, as one vector."""
        jumps = of_generator[~np.eye(self.states, dtype=bool)]
        return np.concatenate(
            [of_rates if self.rates is None else [], jumps if self.generator is None else []]
        )

    def model(self, logs: Array) -> SwitchingRate:
        values, generator = np.exp(logs), self.generator
        if generator is None:
            jumps = np.zeros((self.states, self.states))
            jumps[~np.eye(self.states, dtype=bool)] = values[self.states * (self.rates is None) :]
            generator = with_diagonal(jumps)
        return SwitchingRate(values[: self.states] if self.rates is None else self.rates, generator)

    def value_and_score(self, logs: Array) -> tuple[float, Array]:
        """The score is the complete data's, averaged over paths: Fisher's identity."""
        model = self.model(logs)
        expected, law = model.expected(self.steps), model.prior(0)
        # The first state follows the stationary law, which moves with the generator.
        scale = np.abs(model.generator).max() or 1.0
        pull = np.linalg.solve(scale * law - model.generator, expected.first / law)
        first = law[:, None] * (pull - pull[:, None])
        return expected.log_likelihood, self.free(
            expected.events - expected.exposure * model.rates,
            expected.jumps + (first - expected.time[:, None]) * model.generator,
        )

    @cached_property
    def _anchor(self) -> Array:
        jumps = np.full((self.states, self.states), 1 / self.duration)
        return self.free(np.full(self.states, self.typical_rate), jumps)

    def loss(self, logs: Array) -> tuple[float, Array]:
        value, score = self.value_and_score(logs)
        ratio = np.exp(logs) / self._anchor
        # Unlike the levels, fast switching is not held back: a long record can show a lot of it.
        weight = _TRACE * ratio / (1 + ratio)
        penalty = _TRACE * (2 * np.log1p(ratio) - np.log(ratio)).sum()
        return penalty - value, 2 * weight - _TRACE - score

    def maximised(self, expected: Expected) -> Array:
        """The maximisation step."""
        rates = (expected.events + _TRACE) / (expected.exposure + _TRACE / self.typical_rate)
        jumps = (expected.jumps + _TRACE) / (expected.time[:, None] + 1e-9 * self.duration)
        return np.log(self.free(rates, jumps))

    def starts(self) -> list[Array]:
        """For slow to fast switching, levels at the quantiles of the rate over such stretches."""
        counts, exposure = (np.append(0, x.cumsum()) for x in (self.steps.counts, self._exposures))
        fewest, most = 2 * self.states, max(min(counts[-1] / 5, counts.size), 2 * self.states)
        starts = []
        for pieces in np.unique(np.geomspace(fewest, most, 4).astype(int)):
            cuts = np.linspace(0, exposure[-1], pieces + 1)
            local = (np.diff(np.interp(cuts, exposure, counts)) + 0.5) / cuts[1]
            rates = np.quantile(local, np.linspace(0.1, 0.95, self.states))
            rates *= np.linspace(0.9, 1.1, self.states)
            jumps = np.full((self.states, self.states), pieces / self.duration / 2 / self.states)
            starts.append(np.log(self.free(rates, jumps)))
            if self.generator is not None:  # its states are not in any order
                starts.append(starts[-1][::-1])
        return starts

    def excerpt(self) -> "SwitchingLikelihood":
        """Stretches from all over a long record, on which to try the starts."""
        n, length = self.steps.waits.size, _TRIAL_STEPS // 10
        if n <= 2 * _TRIAL_STEPS:
            return self
        index = (np.linspace(0, n - length, 10).astype(int)[:, None] + np.arange(length)).ravel()
        steps = Steps(*(x[index] for x in self.steps))
        if not (steps.waits @ steps.level + steps.lump.sum()) > 0:
            return self
        return SwitchingLikelihood(steps, self.states, self.rates, self.generator)

    def iterate(self, logs: Array, iterations: int) -> tuple[float, Array]:
        for _ in range(iterations):
            expected = self.model(logs).expected(self.steps)
            logs = self.maximised(expected)
        return expected.log_likelihood, logs


def maximise(likelihood: SwitchingLikelihood) -> Array:
    """EM from several starts. It crawls near the top, so quasi-Newton steps on its score finish."""
    excerpt = likelihood.excerpt()
    trials = [excerpt.iterate(logs, _TRIAL_ITERATIONS) for logs in excerpt.starts()]
    logs = likelihood.iterate(max(trials, key=lambda trial: trial[0])[1], 2)[1]
    expected = likelihood.model(logs).expected(likelihood.steps)
    unit = 1 / np.sqrt(
        likelihood.free(expected.events, expected.jumps) + 1
    )  # rough standard errors

    def loss(z: Array) -> tuple[float, Array]:
        value, gradient = likelihood.loss(logs + unit * z)
        return value + expected.log_likelihood, unit * gradient

    found = optimize.minimize(
        loss,
        np.zeros(logs.size),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([-15 / unit, 15 / unit]),
        options={"maxiter": 300, "gtol": 1e-3, "ftol": 1e-12},
    )
    if not np.abs(found.jac).max() < 0.1:
        warn(
            "The switching rate's parameters did not converge. Try fewer `states`, or give "
            "`rates` or `generator`.",
            ConvergenceWarning,
        )
    return logs + unit * found.x


def log_errors(likelihood: SwitchingLikelihood, logs: Array) -> Array:
    """Standard errors of the logs from the observed information; large where there is none."""
    gradient, step = likelihood.loss(logs)[1], 1e-4
    rows = [
        (likelihood.loss(logs + move)[1] - gradient) / step for move in step * np.eye(logs.size)
    ]
    values, vectors = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    return np.sqrt(vectors**2 @ (1 / values.clip(min=_TRACE)))
