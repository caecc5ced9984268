"""The cycle and trend in NumPy: pooled counts, and a normal approximation to guide the sampler."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import kl_div

from bayespp._numerics._dispersion import is_overdispersed
from bayespp._numerics._quadrature import uniform_rule
from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.data._time._cycle import Cycle, Folded
from bayespp.models._reparam._pilot import INTERCEPT_SD, Evidence, Guide, overall_log_rate

SCALE_SD = 1.0
DECAY = (np.log(1.5), 0.4)  # the mean and sd of its log
_STRETCHES = 16  # of the window, in which counts are pooled; enough to show a line's misfit
_STEPS = 40  # of the pilot's scoring; a judgement that bears on speed alone
_SIZES = (4, 8, 16, 32)  # the numbers of harmonics that are chosen from


@dataclass(frozen=True, eq=False)
class Pools:
    """Counts pooled by phase and stretch of time, and a rule that averages a cycle over each.

    Pools that cover the same phases are of one kind, and share their quadrature nodes.
    """

    folded: Folded
    waves: Array  # the harmonics at each kind's nodes, a row a node
    weights: Array  # of the nodes of one kind
    kind: Array
    ramp: Array  # each pool's time, from -1 at the window's start to 1 at its end

    @classmethod
    def of(cls, data: TimeData, cycle: Cycle, harmonics: int) -> "Pools":
        phases = max(32, 4 * harmonics)
        folded = cycle.fold(cycle.cells(data, phases), 1, phases, _STRETCHES)
        # A pool counts as the one run of phases that has the same mean first harmonic.
        turn = folded.design[:, 2] + 1j * folded.design[:, 3]
        runs = np.linspace(1, 0, 4097)
        width = np.interp(np.abs(turn), np.sinc(runs), runs)
        place = np.rint(4 * phases * np.column_stack([np.angle(turn) / (2 * np.pi), width]))
        kind = np.unique(place, axis=0, return_inverse=True)[1].ravel()
        middle = np.angle(np.bincount(kind, turn.real) + 1j * np.bincount(kind, turn.imag))
        width = np.bincount(kind, width) / np.bincount(kind)
        order = int(np.clip(np.ceil(8 * harmonics * width.max() - 0.2), 1, 64))
        nodes, weights = uniform_rule(order)
        phase = middle[:, None] / (2 * np.pi) + width[:, None] * (nodes - 0.5)
        waves = cycle.at_phase(phase.ravel(), harmonics)[:, 2:]
        ramp = 2 * (folded.time - cycle.middle) / cycle.length
        return cls(folded, waves, weights, kind, ramp)

    @property
    def share(self) -> Array:
        """Each kind's share of the exposure."""
        return np.bincount(self.kind, self.folded.exposure) / self.folded.exposure.sum()

    @property
    def harmonic(self) -> Array:
        """The number of each column's harmonic."""
        return np.arange(self.waves.shape[1]) // 2 + 1.0

    @property
    def log_level(self) -> float:
        return overall_log_rate(self.folded.counts, self.folded.exposure)

    def expected(self, level: float, tilt: float, coefficients: Array) -> tuple[Array, Array]:
        """Each pool's mean, and its derivatives in the log level, tilt, |tilt| and coefficients."""
        log_shape = self.waves @ coefficients
        nodes = np.exp(log_shape - log_shape.max()).reshape(-1, self.weights.size) * self.weights
        shape = nodes.sum(axis=1)
        derivatives = np.einsum(
            "kq,kqc->kc", nodes, self.waves.reshape(*nodes.shape, coefficients.size)
        )
        derivatives, shape = derivatives / (self.share @ shape), shape / (self.share @ shape)
        derivatives, shape = (
            (derivatives - shape[:, None] * (self.share @ derivatives))[self.kind],
            shape[self.kind],
        )
        rate = (1 - abs(tilt)) * shape + abs(tilt) + tilt * self.ramp
        columns = np.column_stack([rate, self.ramp, 1 - shape, (1 - abs(tilt)) * derivatives])
        scale = level * self.folded.exposure
        return (scale * rate).clip(min=1e-300), scale[:, None] * columns

    def strays(self, pilot: "CyclePilot", dispersion: float) -> bool:
        """Whether whole stretches of time miss the fitted line by more than their noise."""
        mean = self.expected(pilot.level, pilot.tilt, pilot.guide.mode)[0]
        stretch = np.unique(np.floor(self.ramp * _STRETCHES / 2), return_inverse=True)[1]
        counts, mean = (np.bincount(stretch, a) / dispersion for a in (self.folded.counts, mean))
        df = mean.size - 2
        return df > 0 and is_overdispersed(((counts - mean) ** 2 / mean).sum() / df, df, mean)


@dataclass(frozen=True, eq=False)
class CyclePilot:
    level: float
    tilt: float
    guide: Guide  # of the coefficients, given the log level, the tilt and its absolute value

    def harmonics_needed(self) -> int:
        """The smallest size past which the data neither moves nor narrows the prior."""
        guide = self.guide
        narrowed = 1 - np.sum(guide.root**2, axis=1) / guide.sd**2
        gain = narrowed + guide.mode**2 * guide.evidence.information
        most = gain.size // 2
        return next((k for k in _SIZES if k < most and gain[2 * k :].sum() < 2), most)


def fit_cycle_pilot(pools: Pools, dispersion: float) -> CyclePilot:
    """Penalised scoring in the log level, the tilt's arctanh and the coefficients."""
    counts, size = pools.folded.counts, pools.waves.shape[1]
    x, sd = np.zeros(2 + size), np.append([INTERCEPT_SD, 0.9], SCALE_SD / pools.harmonic**1.5)

    def expected(x: Array) -> tuple[Array, Array]:
        return pools.expected(np.exp(pools.log_level + x[0]), np.tanh(x[1]), x[2:])

    def loss(x: Array) -> float:
        return kl_div(counts, expected(x)[0]).sum() / dispersion + np.sum((x / sd) ** 2) / 2

    for i in range(_STEPS):
        (mean, derivatives), tilt = expected(x), np.tanh(x[1])
        side = np.tanh(tilt * np.sqrt(counts.sum()))  # the kink of |tilt|, rounded off
        turning = (derivatives[:, 1] + side * derivatives[:, 2]) * (1 - tilt**2)
        jacobian = np.column_stack([derivatives[:, 0], turning, derivatives[:, 3:]])
        information = jacobian.T @ (jacobian / mean[:, None]) / dispersion
        score = jacobian.T @ (counts / mean - 1) / dispersion
        if i % 10 == 9 and size:
            sd[2:] = _likeliest_sd(information, score + information @ x, sd[:2], pools.harmonic)
        step = np.linalg.solve(information + np.diag(sd**-2.0), score - x / sd**2)
        step, current = step / max(1.0, np.abs(step).max()), loss(x)
        x = next((x + step / 2**j for j in range(8) if loss(x + step / 2**j) < current), x)
    mean, derivatives = expected(x)
    information = derivatives[:, 3:].T @ (derivatives / mean[:, None]) / dispersion
    own, earlier = information[:, 3:], information[:, :3]
    covariance = np.linalg.inv(own + np.diag(sd[2:] ** -2.0))
    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    guide = Guide(x[2:], sd[2:], {}, Evidence(x[2:], own.diagonal()), root, -covariance @ earlier)
    return CyclePilot(float(np.exp(pools.log_level + x[0])), float(np.tanh(x[1])), guide)


def _likeliest_sd(information: Array, pull: Array, first: Array, harmonic: Array) -> Array:
    """The coefficients' prior sd at the most probable scale and decay on a grid."""

    def deviance(pair: tuple[float, float]) -> float:
        scale, decay = pair
        sd = np.append(first, scale / harmonic**decay)
        precision = np.eye(sd.size) + sd[:, None] * information * sd
        fit = np.linalg.slogdet(precision)[1] - sd * pull @ np.linalg.solve(precision, sd * pull)
        prior = (scale / SCALE_SD) ** 2 - 2 * np.log(scale)
        return float(fit + prior + ((np.log(decay) - DECAY[0]) / DECAY[1]) ** 2)

    scale, decay = min(product(np.geomspace(0.003, 3, 11), (0.6, 1, 1.5, 2.2, 3.3)), key=deviance)
    return scale / harmonic**decay
