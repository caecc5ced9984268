"""The fitted model: the law of any sum of its terms, in the window and after it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayespp._io._stored import Stored
from bayespp._numerics._state_space import Dynamics, Kalman, simulate
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.smoothers._structural._design import Design, Rows
from bayespp.smoothers._structural._gaussian import Gaussian
from bayespp.smoothers._structural._learning import Learned, learn
from bayespp.smoothers._structural._noise import Outliers, noise_shapes
from bayespp.smoothers._structural._parts._covariates import Covariate
from bayespp.smoothers._structural._parts._effects import Times

Terms = tuple[str, ...]

_SCENARIOS = 16  # sets of variances for the future
# The sd of the log of a factor on all variances, as the future may be calmer or wilder. With 0.5,
# real series had 1% less pinball loss, but more of them fell short of 90% in the 95% interval.
_VOLATILITY_SD = 0.7
# A short record understates its variances: they are raised by this over 20 more than its cells.
# Without that, yearly and monthly series had too few counts and totals in their intervals.
_OPTIMISM = 30.0
_UNSETTLED_CELLS = 20.0  # for about this long, a shift may still be undone
_LEAST_EVENTS = 2.0  # centres the prior so that, after no event, the total's band ends near 3
_BLOCK = 2048  # cells ahead whose columns are held at once


class Law(NamedTuple):
    """Of a sum of terms in some cells: normal, with a row of variances for each scenario."""

    mean: Array
    variance: Array
    covariates: Array  # their part of the mean
    holiday: Array


@dataclass(frozen=True, eq=False)
class Posterior(Stored, tag="smoothers.StructuralPosterior"):
    """The log rate, less `log_level`, given a Gaussian site in each cell.

    Each row of `scenarios` is a set of variances that the future may have, all equally likely.
    """

    design: Design
    counts: Array
    exposure: Array
    log_level: float
    values: Array
    weight: Array
    variances: Array
    shifts: Array  # the variance of a shift of level at each cell
    outliers: Outliers
    scenarios: Array
    overshoot: float  # in logs, which is taken off the rate

    @classmethod
    def learn(cls, design: Design, counts: Array, exposure: Array) -> tuple["Posterior", Learned]:
        level = max(counts.sum() + 0.5, _LEAST_EVENTS) / exposure.sum()
        rows = design.rows(design.lattice.edges)
        found = learn(design, rows, counts, level * exposure)
        learned = found.values, found.weight, found.variances, found.shifts, found.outliers
        posterior = cls(
            design,
            counts,
            exposure,
            float(np.log(level)),
            *learned,
            _scenarios(found, design),
            found.overshoot,
        )
        vars(posterior)["rows"] = rows
        return posterior, found

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def edges(self) -> Array:
        return self.design.lattice.edges

    @cached_property
    def rows(self) -> Rows:
        return self.design.rows(self.edges)

    @cached_property
    def everything(self) -> Terms:
        return ("trend", "noise", *(effect.name for effect in self.design.effects))

    def _solve(self, weight: Array, probe: Array | None = None) -> Gaussian:
        design = self.design
        dynamics = design.dynamics(self.rows.unit, self.variances, self.shifts)
        prior = design.coefficient_variances(self.variances)
        return Gaussian(dynamics, self.rows.columns, prior, self.values, weight, probe)

    @cached_property
    def model(self) -> Gaussian:
        return self._solve(self.weight)

    def _masks(self, terms: Terms) -> tuple[Array, Array]:
        return np.isin(self.design.column_terms, terms), np.isin(self.design.state_terms, terms)

    @cached_property
    def _smoothed(self) -> dict[Terms, Law]:
        return {}

    def _in_window(self, terms: Terms) -> Law:
        if terms not in self._smoothed:
            columns, states = self._masks(terms)
            model = self._solve(self.weight, self.rows.unit.loading * states)
            mean, variance = model.probed(self.rows.columns * columns)
            known = self._of_covariates(self.rows, terms)
            self._smoothed[terms] = Law(mean, variance[None], known, self.rows.holiday)
        return self._smoothed[terms]

    def _of_covariates(self, rows: Rows, terms: Terms) -> Array:
        names = [
            e.name for e in self.design.effects if isinstance(e, Covariate) and e.name in terms
        ]
        own = np.isin(self.design.column_terms, names)
        return np.asarray(rows.columns[:, own] @ self.model.coefficients[own])

    def _ahead(self, terms: Terms, edges: Array, cells: Array) -> Rows:
        """The rows of sorted later cells, each moved on from the window's last."""
        own, picked = edges[cells[0] : cells[-1] + 2], cells - cells[0]
        for effect in self.design.effects:
            if isinstance(effect, Covariate) and effect.name in terms:
                effect.require(Times.of(own, self.design.lattice.clock), picked)
        columns, unit, holiday = self.design.rows(own, midpoints(own) - self.edges[-2:].mean())
        in_columns, in_state = self._masks(terms)
        unit = type(unit)(*(a[picked] for a in unit._replace(loading=unit.loading * in_state)))
        return Rows(columns[picked] * in_columns, unit, holiday[picked])

    @cached_property
    def _scales(self) -> Array:
        """The variance of each part of the state, in each scenario."""
        return self.scenarios[:, self.design.states.process]

    def _onsets(self, terms: Terms) -> Array:
        """The variance of a step in each scenario: an outlier in the last cell may be its start."""
        some = np.arange(len(self.scenarios)) % 8 == 1
        return np.asarray(some * self.outliers.last * ("trend" in terms))

    def law(self, terms: Terms, edges: Array, cells: Array) -> Law:
        """In sorted, distinct cells between `edges`, which continue the lattice's."""
        inside, parts = cells[cells < self.counts.size], []
        if inside.size:
            parts.append(Law(*(a[..., inside] for a in self._in_window(terms))))
        for block in _blocks(cells[inside.size :]):
            rows = self._ahead(terms, edges, block)
            decay, noise, coupling, loading = rows.unit
            carried = decay * loading
            mixed = carried @ self.model.last_state + self.model.direct(rows.columns)
            known = ((carried @ self.model.kalman.last_covariance) * carried).sum(axis=1)
            known += (mixed[:, 1:] ** 2).sum(axis=1)
            fresh = loading * (noise * loading + 2 * coupling * np.roll(loading, -1, axis=1))
            variance = known.clip(min=0) + (self._scales @ fresh.T).clip(min=0)
            variance += self._onsets(terms)[:, None]
            parts.append(Law(mixed[:, 0], variance, self._of_covariates(rows, terms), rows.holiday))
        if inside.size and len(parts) > 1:
            parts[0] = parts[0]._replace(variance=parts[0].variance.repeat(len(self.scenarios), 0))
        return Law(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def draws(
        self, terms: Terms, edges: Array, cells: Array, scenario: Array, rng: np.random.Generator
    ) -> Array:
        """Joint draws in sorted, distinct cells: a row for each of the scenarios picked."""
        model, n = self.model, scenario.size
        errors = np.vstack([np.ones(n), rng.standard_normal((len(model.root), n))])
        inside, parts = cells[cells < self.counts.size], []
        if inside.size and inside[0] < self.counts.size - 1:
            signal, state = self._draw_window(terms, errors, rng)
            parts.append(signal[inside])
        else:  # the last cell and all after it follow from the last state
            sizes, vectors = np.linalg.eigh(model.kalman.last_covariance)
            state = vectors * np.sqrt(sizes.clip(min=0)) @ rng.standard_normal((sizes.size, n))
            state += model.last_state @ errors
            columns, states = self._masks(terms)
            signal = model.direct(self.rows.columns[inside] * columns) @ errors
            parts.append(signal + self.rows.unit.loading[inside] * states @ state)
        sd, centres = np.sqrt(self._scales[scenario].T), midpoints(edges)
        step = np.sqrt(self._onsets(terms))[scenario] * rng.standard_normal(n)
        now = centres[self.counts.size - 1]
        for block in _blocks(cells[inside.size :]):
            rows = self._ahead(terms, edges, block)
            moves = self.design.moves(np.diff(centres[block], prepend=now))
            loading, now = rows.unit.loading, centres[block[-1]]
            signal = simulate(Dynamics(*moves, loading), loading, sd, state, rng)[0]
            parts.append(signal + step + model.direct(rows.columns) @ errors)
        return np.concatenate(parts).T

    def _draw_window(
        self, terms: Terms, errors: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Durbin and Koopman's simulation smoother: the terms' sum, and the last state."""
        (columns, states), dynamics = self._masks(terms), self.model.kalman.dynamics
        kalman = Kalman(dynamics, self.weight, dynamics.loading * states)
        coefficients = self.model.direct(np.eye(columns.size)) @ errors
        last = np.zeros((states.size, errors.shape[1]))
        signal, wanted = simulate(dynamics, kalman.probe, np.ones_like(last), last, rng)
        sd = 1 / np.sqrt(np.where(self.weight > 0, self.weight, np.inf))
        signal += sd[:, None] * rng.standard_normal(signal.shape) + self.rows.columns @ coefficients
        innovations, state, predicted = kalman.forward(self.values[:, None] - signal)
        wanted += predicted + kalman.backward(innovations).correction
        return wanted + self.rows.columns[:, columns] @ coefficients[columns], last + state

    def noise_variance(self, expected: Array, holiday: Array, variances: Array) -> Array:
        """Of the ordinary noise in cells with these median counts."""
        return np.asarray(
            self.design.split(variances)[2][..., :-1] @ noise_shapes(expected, holiday)
        )

    def log_factor(self) -> Array:
        """The seasons, holidays and covariates in each cell of the window."""
        return self._in_window(self.everything[2:]).mean

    def leave_one_out(self, mask: Array | None = None) -> tuple[Array, Array]:
        """The mean and variance of each cell's log rate, with its ordinary noise, given the others.

        Cells in `mask` are left out of every other cell's law too.
        """
        weight = self.weight if mask is None else np.where(mask, 0.0, self.weight)
        model = self._solve(weight, self.rows.unit.loading)
        mean, variance = model.probed(self.rows.columns)
        mean[weight > 0], variance[weight > 0] = model.cavities(weight > 0)
        mean = mean + self.log_level
        expected = np.exp(mean) * self.exposure
        return mean, variance + self.noise_variance(expected, self.rows.holiday, self.variances)


def _blocks(cells: Array) -> list[Array]:
    if not cells.size:
        return []
    return np.split(cells, np.flatnonzero(np.diff((cells - cells[0]) // _BLOCK)) + 1)


def _scenarios(found: Learned, design: Design) -> Array:
    """Variances spread as their posterior is. They are few and fixed, which bounds the tails."""
    rng, size = np.random.default_rng(0), found.variances.size
    levels = np.tile(ndtri((np.arange(_SCENARIOS) + 0.5) / _SCENARIOS), (size + 1, 1))
    normal = rng.permuted(levels, axis=1).T
    sizes, vectors = np.linalg.eigh(found.covariance)
    errors = normal[:, :-1] @ (vectors * np.sqrt(sizes.clip(min=0)) @ vectors.T)
    # Normal on the scale of an sd, since data rules out large variances sooner than small ones.
    factors = (1 + errors / 2).clip(min=0.1) ** 2 * np.exp(_VOLATILITY_SD * normal[:, -1:])
    factors *= found.volatility * (1 + _OPTIMISM / (np.count_nonzero(found.weight) + 20))
    # A log-normal law that is wide already has a long tail, and widening it would swamp its mean.
    processes, _, noise = design.split(found.variances)
    scenarios = found.variances * factors ** (1 / (1 + processes.sum() + noise[0]))
    # Shifts are rare: a quarter of the futures have them, at four times the record's pace.
    scenarios[::4, 0] += 4 * found.shifts.sum()
    # And in half of them a recent shift may be undone, as an outbreak or a strike ends.
    timescales = np.array([p.timescale if not p.smooth else np.inf for p in design.processes])
    k = np.abs(np.log(timescales / design.lattice.step / _UNSETTLED_CELLS)).argmin()
    age = (design.observed[1] - design.lattice.edges[:-1]).clip(min=0) / design.lattice.step
    scenarios[::2, k] += 2 * found.shifts @ np.exp(-age / _UNSETTLED_CELLS)
    return np.asarray(scenarios)
