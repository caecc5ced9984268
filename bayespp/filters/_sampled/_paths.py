"""A hidden path for each draw of a filter's parameters."""

from dataclasses import dataclass

import numpy as np

from bayespp._checks import check_size
from bayespp._types import Array, Axes
from bayespp.data import Clock
from bayespp.data._grid import cell_index
from bayespp.filters._core._model import HiddenRate
from bayespp.result import SampledCurve


def with_draw(template: HiddenRate, parameters: dict[str, Array], index: int) -> HiddenRate:
    return template._replace(**{name: draws[index] for name, draws in parameters.items()})


@dataclass(frozen=True, eq=False)
class PosteriorPaths(SampledCurve, tag="filters.PosteriorPaths"):
    """`values` is (chain, draw, cell). Each draw goes on from its row of `last_states`."""

    clock: Clock
    edges: Array
    values: Array
    template: HiddenRate
    parameters: dict[str, Array]
    last_states: Array
    causal: bool
    seed: int

    @property
    def grid(self) -> Axes:
        return (self.edges,)

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def forecasts(self) -> bool:
        return bool(self.template.last_time > self.edges[-1])

    def evaluate(self, points: Array, index: Array) -> Array:
        rows = self.values.reshape(self.n_samples, -1)
        found = rows[np.ix_(index, cell_index(self.grid, points))].astype(float)
        # The last cell of a track knows nothing of its own events, but the window's end does.
        ahead = points >= self.edges[-1] if self.causal else points > self.edges[-1]
        if ahead.any():
            found[:, ahead] = self._continued(points[ahead], index)
        return found

    def _continued(self, points: Array, index: Array) -> Array:
        """A fixed lattice and a seed for each draw give one future, whichever times are asked."""
        self.template.check_reach(points.max(), self.clock)
        end, step = self.edges[-1], np.median(np.diff(self.edges))
        cells = np.floor((points - end) / step)
        check_size(cells.max() * self.n_samples, "values", "Ask for less far ahead.")
        lattice, found = end + step * (np.arange(cells.max() + 1) + 0.5), []
        for i in index:
            model = with_draw(self.template, self.parameters, i)
            rng = np.random.default_rng([self.seed, i])
            found.append(
                model.paths(self.last_states[i], end, lattice, 1, rng)[0, cells.astype(int)]
            )
        return np.array(found)

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        if not self.causal or points.min() >= self.edges[-1]:
            return super().total(points, weights, prob)
        # Tracked times condition on different data, so their draws cannot be added up.
        estimate, lower, upper = (
            np.array([self.mean(points), *self.interval(points, prob)]) @ weights
        )
        return float(estimate), float(lower), float(upper)
