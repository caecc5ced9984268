"""The priors of a regression's coefficients and group effects, in variables that sample well.

Each normal variable ``b`` is written as ``m + s * z``, where ``m`` and ``s`` approximate its
posterior given the variables before it. ``z`` then gets the normal law that leaves the prior of
``b`` exactly as it was. So a poor approximation costs speed and never changes the answer, and
prior draws need no second form of the model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.data._formula._coding import Coding, Design
from bayespp.models._backend._prior import Prior
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._glm._pilot import Pilot, fit_pilot, indicators
from bayespp.models._reparam._pilot import INTERCEPT_SD, overall_log_rate

EFFECT_SD = 3.0  # of the change in log rate across a covariate's spread
SLAB_SD = 2.0  # the most that the horseshoe's sd reaches, on the same scale
SHRINKAGES = (None, "normal", "laplace", "horseshoe")


def spreads(matrix: Array) -> Array:
    """A typical change in each column: an indicator's step, or about two standard deviations."""
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    two_valued = ((matrix == low) | (matrix == high)).all(axis=0)
    spread = np.where(two_valued, high - low, np.maximum(2 * matrix.std(axis=0), (high - low) / 4))
    return np.where(spread > 0, spread, np.where(high != 0, np.abs(high), 1.0))


def group_levels(coding: Coding) -> dict[str, list[str]]:
    """The levels of each grouping, under a name that PyMC and netCDF both take."""
    return {name.replace("/", "_"): levels for name, levels in coding.groups.items()}


def prior_names(coding: Coding) -> list[str]:
    names = ["coefficients", *coding.columns, *(term for term in coding.term_of if term != "1")]
    return list(dict.fromkeys(names + [f"sigma_{group}" for group in group_levels(coding)]))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Coefficients of centred columns as ``mean + sd * u``, and which prior each ``u`` has."""

    centre: Array
    mean: Array
    sd: Array
    is_intercept: Array
    is_default: Array
    keys: dict[int, str]  # the columns whose prior is the user's and is not normal

    @classmethod
    def of(cls, design: Design, priors: Any) -> "Scaling":
        level = overall_log_rate(design.counts, design.exposure)
        matrix, coding = design.matrix, design.coding
        is_intercept = np.array([term == "1" for term in coding.term_of], dtype=bool)
        sd = np.where(is_intercept, INTERCEPT_SD, EFFECT_SD / spreads(matrix))
        mean = np.where(is_intercept, level, 0.0)
        if not is_intercept.any():
            share = np.linalg.lstsq(matrix * sd, np.ones(len(matrix)))[0] * sd
            if np.allclose(matrix @ share, 1):  # a factor's levels stand in for the intercept
                mean = level * share
        is_default, keys = np.ones(len(sd), dtype=bool), {}
        for j, (column, term) in enumerate(zip(coding.columns, coding.term_of, strict=True)):
            names = (column, "intercept") if is_intercept[j] else (column, term, "coefficients")
            key = next((name for name in names if name in (priors or {})), None)
            if key is None:
                continue
            is_default[j], prior = False, priors[key]
            if isinstance(prior, Prior) and any(map(np.ndim, prior.parameters.values())):
                raise ValueError(
                    f"The prior for {key!r} has several values for a parameter. Give each "
                    f"coefficient its own prior, by a name such as {column!r}."
                )
            if _is_normal(prior):
                mean[j], sd[j] = prior.parameters.get("mu", 0), prior.parameters.get("sigma", 1)
            else:
                keys[j] = key
                if not isinstance(prior, Prior):
                    mean[j], sd[j] = prior, 1e-6 * sd[j]
        centred = bool((is_intercept & is_default).any())
        centre = np.where(is_intercept, 0.0, matrix.mean(axis=0)) * centred
        return cls(centre, mean, sd, is_intercept, is_default, keys)


def _is_normal(prior: Any) -> bool:
    return (
        isinstance(prior, Prior)
        and prior.distribution == "Normal"
        and prior.parameters.keys() <= {"mu", "sigma"}
        and 0 < prior.parameters.get("sigma", 1) < np.inf
    )


def _dim(name: str, labels: Any) -> str:
    import pymc as pm

    pm.modelcontext(None).add_coord(name, list(labels))
    return name


def _conditioned(name: str, sd: Any, information: Any, score: Any, dims: str) -> Any:
    """A Normal(0, sd) vector, about which the data says `score / information`."""
    import pymc as pm

    ratio = pm.math.sqrt(1 + information * sd**2)
    z = pm.Normal(name, -score * sd / ratio, ratio, dims=dims)
    return (score * sd / ratio + z) * sd / ratio


@dataclass(frozen=True, eq=False)
class Regression:
    """Adds a formula's variables to the open model."""

    method: SampledMethod
    design: Design
    shrinkage: str | None
    overdispersed: bool = False

    def log_rate(self) -> Any:
        """The linear predictor of each row."""
        import pymc as pm

        design, coding = self.design, self.design.coding
        scaling = Scaling.of(design, self.method.priors)
        centred = design.matrix - scaling.centre
        matrix, offset = centred * scaling.sd, centred @ scaling.mean
        codes = design.points[:, len(coding.columns) :].T.astype(np.int64)
        groups = [
            (own, len(labels)) for own, labels in zip(codes, coding.groups.values(), strict=True)
        ]
        counts, exposure = design.counts, design.exposure
        pilot = fit_pilot(matrix, offset, groups, counts, exposure, self.overdispersed)
        log_rate = pm.Data("offset", offset)
        if coding.columns:
            u = self._standard_coefficients(scaling, pilot)
            values = pm.Data("prior_mean", scaling.mean) + pm.Data("prior_sd", scaling.sd) * u
            shift = (pm.Data("centre", scaling.centre) * values).sum()
            dims = _dim("coefficient", coding.columns)
            pm.Deterministic("coefficients", values - shift * scaling.is_intercept, dims=dims)
            log_rate = log_rate + pm.Data("design", matrix) @ u
        return self._add_groups(log_rate, groups, pilot)

    def _standard_coefficients(self, scaling: Scaling, pilot: Pilot) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        columns = np.array(self.design.coding.columns)
        own = np.array(list(scaling.keys), dtype=int)
        shrunk = np.flatnonzero(scaling.is_default & ~scaling.is_intercept & bool(self.shrinkage))
        first = np.concatenate([own, shrunk])
        normal = np.setdiff1d(np.arange(columns.size), first)
        parts = []
        if own.size:
            values = [
                self.method.variable(key, "Normal", name=f"coefficient_{j}")
                for j, key in scaling.keys.items()
            ]
            mean, sd = pm.Data("own_mean", scaling.mean[own]), pm.Data("own_sd", scaling.sd[own])
            parts.append((pt.stack(values) - mean) / sd)
        if shrunk.size:
            dims = _dim("shrunk", columns[shrunk].tolist())
            # What the data alone says of each, with the pilot's own prior taken out.
            total = 1 / np.diag(np.linalg.inv(pilot.precision))[shrunk]
            information = pm.Data("information", (total - 1).clip(min=0))
            score = pm.Data("score", total * pilot.coefficients[shrunk])
            sd = self._shrinkage_sd(dims, shrunk.size) / EFFECT_SD
            parts.append(_conditioned("z_shrunk", sd, information, score, dims))
        if normal.size:
            # A rotation leaves standard normal priors as they are and uncorrelates the posterior.
            precision, axes = np.linalg.eigh(pilot.precision[np.ix_(normal, normal)])
            root = np.sqrt(precision.clip(min=1))
            pull = axes.T @ pilot.precision[np.ix_(normal, first)] / root[:, None]
            centre = root * (axes.T @ pilot.coefficients[normal]) + pull @ pilot.coefficients[first]
            centre = pm.Data("z_centre", centre)
            if parts:
                centre = centre - pm.Data("z_pull", pull) @ pt.concatenate(parts)
            dims = _dim("direction", range(normal.size))
            z = pm.Normal("z", -centre, pm.Data("z_sd", root), dims=dims)
            parts.append(pm.Data("z_axes", axes / root) @ (centre + z))
        order = np.argsort(np.concatenate([first, normal]))
        return parts[0] if len(parts) == 1 else pt.concatenate(parts)[order]

    def _shrinkage_sd(self, dims: str, size: int) -> Any:
        import pymc as pm

        usual = 1 / np.sqrt(size) if self.shrinkage == "horseshoe" else 1.0
        scale = self.method.variable("shrinkage_scale", "HalfNormal", positive=True, sigma=usual)
        if self.shrinkage == "normal":
            return scale
        if self.shrinkage == "laplace":
            return scale * pm.math.sqrt(pm.Exponential("local_variance", 1, dims=dims))
        sd = scale * pm.HalfCauchy("local_scale", 1, dims=dims)
        return sd / pm.math.sqrt(1 + (sd / SLAB_SD) ** 2)

    def _add_groups(self, log_rate: Any, groups: list[tuple[Array, int]], pilot: Pilot) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        labels = group_levels(self.design.coding)
        names = list(labels)
        order = sorted(range(len(groups)), key=lambda k: groups[k][1])
        for place, k in enumerate(order):
            (codes, levels), name = groups[k], names[k]
            weights, target = pilot.weights, pilot.target
            for j in order[:place:-1]:
                inner, size = groups[j]
                if np.unique(inner * levels + codes).size == np.unique(inner).size:
                    total = np.bincount(inner, weights, size)  # nested effects are noise here
                    weights = weights / (1 + pilot.sigmas[j] ** 2 * total[inner])
                else:
                    target = target - pilot.effects[j][inner]
            rows = pm.Data(f"level_{name}", codes)
            gap = pm.Data(f"weight_{name}", weights) * (
                pm.Data(f"target_{name}", target) - log_rate
            )
            information = pm.Data(f"information_{name}", indicators(codes, levels).T @ weights)
            score = pt.zeros_like(information)[rows].inc(gap)
            dims = _dim(f"{name}_level", labels[name])
            sigma = self.method.variable(f"sigma_{name}", "HalfNormal", positive=True, sigma=1)
            effect = _conditioned(f"z_{name}_effect", sigma, information, score, dims)
            log_rate = log_rate + pm.Deterministic(f"{name}_effect", effect, dims=dims)[rows]
        return log_rate
