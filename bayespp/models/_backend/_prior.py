"""Priors as values that can be printed, compared and saved."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespp._io._stored import Stored
from bayespp.models._backend._graph import evaluate, interpreted


@dataclass(frozen=True, init=False, repr=False)
class Prior(Stored, tag="models.Prior"):
    """A PyMC distribution by name, to replace one of a model's default priors.

    Parameters
    ----------
    distribution : str
        The name of a continuous distribution in PyMC, such as ``"HalfNormal"``.
    **parameters
        Its parameters under PyMC's names: numbers, or sequences for a vector.

    See Also
    --------
    PointProcess : In a model of your own, a prior may also be a PyMC variable.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.models.Prior("Gamma", alpha=0.1, beta=1)
    Prior('Gamma', alpha=0.1, beta=1)
    """

    distribution: str
    parameters: dict[str, Any]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        if not isinstance(distribution, str):
            raise ValueError(f"Name the distribution, as in Prior('Normal'), not {distribution!r}.")
        for name, value in parameters.items():
            values = np.asarray(value)
            if values.dtype.kind not in "fiu" or np.isnan(values).any():
                raise ValueError(f"The prior's {name}={value!r} must be a number or numbers.")
            parameters[name] = values.tolist()
        vars(self).update(distribution=distribution, parameters=parameters)

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self.parameters)))

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.parameters.items())
        return f"Prior({self.distribution!r}{settings})"

    @cached_property
    def _family(self) -> Any:
        import pymc as pm

        family: Any = getattr(pm, self.distribution, None)
        if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
            raise ValueError(
                f"PyMC has no continuous distribution {self.distribution!r}. Use one such as "
                "'Normal', 'HalfNormal', 'LogNormal', 'Exponential' or 'Gamma'."
            )
        signature = inspect.signature(family.dist).parameters.values()  # type: ignore[attr-defined]
        known = [p.name for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if unknown := sorted(self.parameters.keys() - {*known, "shape", "size"}):
            raise ValueError(  # PyMC would ignore it, and use its default
                f"{self!r} is not a valid prior: pm.{self.distribution} has no parameter "
                f"{unknown[0]!r}. It takes {', '.join(known) or 'none'}."
            )
        try:
            law = family.dist(**self.parameters)  # type: ignore[attr-defined]
            evaluate(pm.logp(law, pm.distributions.distribution.support_point(law)))
        except (TypeError, ValueError, pm.logprob.utils.ParameterValueError) as error:
            raise ValueError(
                f"{self!r} is not a valid prior: {error}. See pm.{self.distribution} "
                "for its parameters."
            ) from None
        return family

    def law(self) -> Any:
        """The distribution as an unnamed PyMC variable."""
        return self._family.dist(**self.parameters)

    def allows_negative(self) -> bool:
        import pymc as pm

        with np.errstate(all="ignore"):
            return bool(np.isfinite(evaluate(pm.logp(self.law(), -1e-9))).any())

    def is_bounded(self) -> bool:
        import pymc as pm

        with pm.Model(model=None) as apart:
            return apart.rvs_to_transforms[self.create("x")] is not None

    def draw(self, size: Any, rng: np.random.Generator) -> Any:
        import pymc as pm

        if self == Prior("Normal"):  # the usual case, which needs no graph
            return rng.normal(size=size)
        with interpreted():
            return pm.draw(self._family.dist(**self.parameters, size=size), random_seed=rng)

    def create(self, name: str, **options: Any) -> Any:
        """Add the variable to the open PyMC model."""
        return self._family(name, **self.parameters, **options)


# scipy.stats's name, and PyMC's with its parameters from (shapes..., scale).
_SCIPY_AT_ZERO: dict[str, Any] = {
    "expon": lambda scale: Prior("Exponential", lam=1 / scale),
    "gamma": lambda a, scale: Prior("Gamma", alpha=a, beta=1 / scale),
    "halfcauchy": lambda scale: Prior("HalfCauchy", beta=scale),
    "halfnorm": lambda scale: Prior("HalfNormal", sigma=scale),
    "invgamma": lambda a, scale: Prior("InverseGamma", alpha=a, beta=scale),
    "lognorm": lambda s, scale: Prior("LogNormal", mu=np.log(scale), sigma=s),
}
_SCIPY_ANYWHERE: dict[str, Any] = {
    "cauchy": lambda loc, scale: Prior("Cauchy", alpha=loc, beta=scale),
    "laplace": lambda loc, scale: Prior("Laplace", mu=loc, b=scale),
    "norm": lambda loc, scale: Prior("Normal", mu=loc, sigma=scale),
    "t": lambda df, loc, scale: Prior("StudentT", nu=df, mu=loc, sigma=scale),
    "uniform": lambda loc, scale: Prior("Uniform", lower=loc, upper=loc + scale),
}


def _from_scipy(frozen: Any) -> Prior:
    name = frozen.dist.name
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if name in _SCIPY_ANYWHERE:
        return _SCIPY_ANYWHERE[name](**given)
    if name in _SCIPY_AT_ZERO and given.pop("loc") == 0:
        return _SCIPY_AT_ZERO[name](**given)
    raise ValueError(
        f"This scipy.stats.{name} has no match among the priors. Give a bp.models.Prior, which "
        "takes any continuous PyMC distribution."
    )


def is_variable(prior: Any) -> bool:
    """Whether this is a variable of a user's own PyMC model, or an expression in such."""
    graph = sys.modules.get("pytensor.graph.basic")
    return graph is not None and isinstance(prior, graph.Variable)


def _require_in_model(name: str, variable: Any) -> None:
    """An unnamed law, as ``pm.Normal.dist()`` gives, would not be sampled."""
    from pymc.logprob.abstract import MeasurableOp

    if variable.name is None and isinstance(getattr(variable.owner, "op", None), MeasurableOp):
        raise ValueError(
            f"The prior for {name!r} is a PyMC law that is in no model. Give one that can be "
            "saved, such as bp.models.Prior('HalfNormal', sigma=1), or a variable of your model."
        )


def read_priors(priors: Any) -> dict[str, Any] | None:
    """Check `priors`: each a `Prior`, a frozen scipy.stats law, a number or a PyMC variable."""
    if priors is None:
        return None
    if not isinstance(priors, Mapping):
        raise ValueError("`priors` must map names to priors: {'intercept': Prior('Normal')}.")
    read: dict[str, Any] = {}
    for name, prior in priors.items():
        if isinstance(prior, Prior):
            read[name] = prior
        elif is_variable(prior):
            _require_in_model(name, prior)
            read[name] = prior
        elif hasattr(prior, "dist") and hasattr(prior, "kwds"):
            read[name] = _from_scipy(prior)
        elif isinstance(prior, int | float | np.number) and np.isfinite(prior):
            read[name] = float(prior)
        else:
            raise ValueError(
                f"The prior for {name!r} is {prior!r}. Give one that can be saved: a Prior, such "
                "as bp.models.Prior('HalfNormal', sigma=1), a scipy.stats law, or a number to fix."
            )
    return read or None


def add_variable(
    priors: Mapping[str, Any] | None,
    key: str,
    distribution: str,
    *,
    name: str | None = None,
    dims: Any = None,
    positive: bool = False,
    **usual: Any,
) -> Any:
    """Add ``priors[key]`` to the open model, or else the default prior given here."""
    import pymc as pm
    import pytensor.tensor as pt

    prior = (priors or {}).get(key)
    if prior is None:
        return getattr(pm, distribution)(name or key, dims=dims, **usual)
    lengths = pm.modelcontext(None).dim_lengths
    shape = [lengths[dim] for dim in ([dims] if isinstance(dims, str) else dims or [])]
    if is_variable(prior):
        if prior.ndim > len(shape):
            raise ValueError(f"The prior for {key!r} has {prior.ndim} axes. Give {len(shape)}.")
        return pt.broadcast_to(prior, shape) if shape else prior
    if positive and (prior.allows_negative() if isinstance(prior, Prior) else prior <= 0):
        raise ValueError(
            f"{key!r} must be above zero, which its prior {prior!r} does not ensure. Use one "
            "such as Prior('HalfNormal', sigma=1)."
        )
    if isinstance(prior, Prior):
        return prior.create(name or key, dims=dims)
    return pm.Deterministic(name or key, pt.full(shape, np.float64(prior)), dims=dims)
