"""Changes of variables that make a posterior round. They leave the prior and the posterior alone.

A PyMC transform sees only its variable's parameters, so the variables here take what their
transforms need as extra parameters, which their laws ignore.

This module imports PyMC, so it is itself imported only while a model is being built.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayespp.models._backend._prior import Prior, add_variable
from bayespp.models._reparam._pilot import Guide

# The coefficients whose correlations with each other are undone too.
_INFLATED, _MOST_CORRELATED = 1.15, 512
_STANDARD = Prior("Normal")


class Whitened(Transform):
    """For coefficients with prior sd s, information I and pilot estimate b.

    With ``v = 1 / (1 / s**2 + I)``, the value is ``v I b + sqrt(v) R z``: centred where the data
    pin a coefficient, non-centred where the prior does. R is triangular, and fixed.
    """

    name = "whitened"

    @staticmethod
    def moments(sd: Any, information: Any, pull: Any) -> tuple[Any, Any]:
        spread = sd / pt.sqrt(1 + sd**2 * information)
        return spread**2 * pull, spread

    def forward(self, value: Any, *inputs: Any) -> Any:
        (centre, spread), (chosen, mixing) = self.moments(*inputs[-5:-2]), inputs[-2:]
        mixed = (value - centre) / spread
        unmixed = pt.linalg.solve_triangular(mixing, mixed[chosen], lower=True)
        return pt.set_subtensor(mixed[chosen], unmixed)

    def backward(self, z: Any, *inputs: Any) -> Any:
        (centre, spread), (chosen, mixing) = self.moments(*inputs[-5:-2]), inputs[-2:]
        return centre + spread * pt.set_subtensor(z[chosen], mixing @ z[chosen])

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        spread = self.moments(*inputs[-5:-2])[1]
        return pt.log(spread).sum() + pt.log(pt.diagonal(inputs[-1])).sum()


def _normal_logp(value: Any, sd: Any, *_: Any) -> Any:
    return pt.sum(-0.5 * (value / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi), axis=-1)


def _normal_draws(sd: Any, *_: Any, rng: Any, size: Any) -> Any:
    return rng.normal(0, sd, None if size is None else (*size, sd.shape[-1]))


def normal_coefficients(name: str, sd: Any, guide: Guide, earlier: list[Any], dims: str) -> Any:
    """Normal(0, sd) variables that are sampled through `Whitened`.

    `earlier` holds the other terms' coefficients less their modes, which shift these.
    """
    used, precision = guide.root != 0, guide.root.diagonal() ** -2.0
    (coupled,) = np.nonzero(used.sum(axis=0) + used.sum(axis=1) > 2)  # few, in a large pilot
    precision[coupled] = np.sum(np.linalg.inv(guide.root[np.ix_(coupled, coupled)]) ** 2, axis=0)
    information = (precision - guide.sd**-2.0).clip(min=0)
    inflation = precision * np.einsum("ij,ij->i", guide.root, guide.root)  # by correlations
    count = np.clip(np.count_nonzero(inflation > _INFLATED), 1, _MOST_CORRELATED)
    chosen = np.sort(np.argsort(-inflation)[:count])
    rows = guide.root[chosen] * np.sqrt(precision[chosen, None])
    mixing = np.linalg.qr(rows.T, mode="r").T
    pull = pm.Data(f"{name}_pull", precision * guide.mode)
    if earlier:
        shift = pm.Data(f"{name}_shift", precision[:, None] * guide.regression)
        pull = pull + shift @ pt.concatenate(earlier)
    return pm.CustomDist(
        name,
        sd,
        pm.Data(f"{name}_information", information),
        pull,
        pm.Data(f"{name}_chosen", chosen),
        pm.Data(f"{name}_mixing", mixing * np.sign(mixing.diagonal())),
        signature="(n),(n),(n),(k),(k,k)->(n)",
        logp=_normal_logp,
        random=_normal_draws,
        support_point=lambda _rv, _size, *given: Whitened.moments(*given[:3])[0],
        default_transform=Whitened(),
        dims=dims,
    )


class Standardised(Transform):
    """The value is ``centre + scale * z``."""

    name = "standardised"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, z: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * z

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1])


def _scaled_draws(prior: Prior, mean: Any, sd: Any, *_: Any, rng: Any, size: Any) -> Any:
    return mean + sd * prior.draw(size, rng)


@lru_cache(maxsize=64)
def _one_sigma(prior: Prior) -> Any:
    return np.quantile(prior.draw(400, np.random.default_rng(0)), [0.16, 0.5, 0.84])


def guided_scalar(
    name: str, prior: Prior | float | None, mean: Any, sd: float, estimate: Any, information: float
) -> Any:
    """A variable that is sampled as its distance from where the data and its prior put it.

    Its prior is Normal(mean, sd) by default. `estimate` may move with other variables. So whatever
    the variable's unit, the sampler starts near the answer.
    """
    if prior is None:
        prior, middle, scale = _STANDARD, 0.0, pm.Data(f"{name}_prior_sd", sd)
    elif isinstance(prior, Prior) and not prior.is_bounded():
        low, middle, high = _one_sigma(prior)
        mean, scale, sd = 0.0, 1.0, (high - low) / 2
    else:
        return add_variable({name: prior}, name, "Normal")
    variance = 1 / (information + sd**-2)
    trust, law = pm.Data(f"{name}_trust", information * variance), prior.law()
    return pm.CustomDist(
        name,
        mean,
        scale,
        trust * estimate + (1 - trust) * (mean + middle),
        pm.Data(f"{name}_spread", np.sqrt(variance)),
        logp=lambda value, mean, scale, *_: pm.logp(law, (value - mean) / scale) - pt.log(scale),
        random=partial(_scaled_draws, prior),
        support_point=lambda _rv, _size, *given: given[2],
        default_transform=Standardised(),
    )


class Relative(Transform):
    """The value is ``exp(z - offset)``."""

    name = "relative"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value) + inputs[-1]

    def backward(self, z: Any, *inputs: Any) -> Any:
        return pt.exp(z - inputs[-1])

    def log_jac_det(self, z: Any, *inputs: Any) -> Any:
        return z - inputs[-1]


def _half_normal_draws(sigma: Any, *_: Any, rng: Any, size: Any) -> Any:
    return np.abs(rng.normal(0, sigma, size))


def _log_normal_draws(sigma: Any, median: Any, _: Any, *, rng: Any, size: Any) -> Any:
    return median * rng.lognormal(0, sigma, size)


def _half_normal_logp(value: Any, sigma: Any, *_: Any) -> Any:
    return pm.logp(pm.HalfNormal.dist(sigma), value)


def _log_normal_logp(value: Any, sigma: Any, median: Any, _: Any) -> Any:
    return _normal_logp(pt.log(value / median)[..., None], sigma[..., None]) - pt.log(value)


def _relative(name: str, sigma: float, usual: float, offset: Any, logp: Any, random: Any) -> Any:
    return pm.CustomDist(
        name,
        np.float64(sigma),
        np.float64(usual),
        offset,
        logp=logp,
        random=random,
        support_point=lambda _rv, _size, _sigma, usual, _: usual * pt.ones((), "float64"),
        default_transform=Relative(),
    )


def relative_half_normal(name: str, sigma: float, offset: Any) -> Any:
    """A HalfNormal(sigma) variable that is sampled as its log plus `offset`."""
    return _relative(name, sigma, sigma, offset, _half_normal_logp, _half_normal_draws)


def relative_log_normal(name: str, median: float, sigma: float, offset: Any) -> Any:
    """The same for a log-normal variable."""
    return _relative(name, sigma, median, offset, _log_normal_logp, _log_normal_draws)
