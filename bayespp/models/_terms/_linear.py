"""Terms with one coefficient for each known function: a trend, and covariates."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._checks import warn
from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.data._grid import midpoints
from bayespp.data._space._covariates import read_covariates
from bayespp.data._space._raster import Raster
from bayespp.data._time._covariates import read_series
from bayespp.models._additive._basis import Basis, Scales
from bayespp.models._additive._term import CurveTerm, Term
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._covariates import cell_averages
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide

_TREND_CELLS = 256
_RESERVED = (
    "intercept",
    "counts",
    "rate",
    "exposure",
    "dispersion",
    "bin",
    "trial",
    "chain",
    "draw",
    "group",
)
_PRIOR_SD = 2.0  # of the change in the log rate over one standard deviation of a covariate


@dataclass(frozen=True, eq=False)
class KnownBasis(Basis):
    """Named functions, with the standard deviation of each over the observed window."""

    names: tuple[str, ...]
    spread: Array

    @abstractmethod
    def columns(self, points: Array) -> Array: ...

    def at(self, points: Array, draws: Mapping[str, Array], index: Array) -> Array:
        return draws["coefficient"][index] @ self.columns(points).T

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        return _PRIOR_SD / self.spread, {}


@dataclass(frozen=True, eq=False)
class LineBasis(KnownBasis, tag="models.LineBasis"):
    middle: float

    @property
    def forecasts(self) -> bool:
        return True

    def columns(self, points: Array) -> Array:
        return points[:, None] - self.middle

    def design(self, grid: CellGrid) -> Design:
        axes = grid.coarser([4 * _TREND_CELLS])
        return Design([self.columns(midpoints(axes[0]))], grid.index_on(axes))


@dataclass(frozen=True, eq=False)
class CovariateBasis(KnownBasis, tag="models.CovariateBasis"):
    """Each covariate less its `middle`, which keeps sums accurate if it is far from zero."""

    middle: Array
    rasters: tuple[Raster, ...]

    @property
    def forecasts(self) -> bool:
        return True

    @property
    def origin(self) -> Array:
        return -self.middle

    @property
    def breaks(self) -> Array:
        in_time = [raster.axes[0] for raster in self.rasters if len(raster.axes) == 1]
        return np.concatenate([np.empty(0), *in_time])

    def columns(self, points: Array) -> Array:
        if points.ndim > 1:
            return np.column_stack([raster.at(points) for raster in self.rasters]) - self.middle
        columns = []
        for name, raster in zip(self.names, self.rasters, strict=True):
            (edges,) = raster.axes
            columns.append(raster.values[np.searchsorted(edges[1:-1], points, side="right")])
            if points.max() > edges[-1] or np.isnan(columns[-1]).any():
                raise ValueError(
                    f"The covariate {name!r} is not known at every time asked for. Ask for others, "
                    "or fit again with its values then: a forecast needs its future."
                )
        return np.column_stack(columns) - self.middle

    def design(self, grid: CellGrid) -> Design:
        rows, index = np.unique(self.columns(grid.centres), axis=0, return_inverse=True)
        return Design([rows], index.ravel())


@dataclass(frozen=True, repr=False, kw_only=True)
class LinearTerm(CurveTerm):
    """A term whose coefficients are reported, and have priors, one by one."""

    def variable_name(self, name: str, key: str) -> str:
        return key if name == self.usual_name else f"{name}_{key}"

    def coefficients(self, name: str, basis: KnownBasis, guide: Guide, earlier: list[Any]) -> Any:
        import pymc as pm

        from bayespp.models._reparam._whitening import guided_scalar

        model, variables, evidence = pm.modelcontext(None), [], guide.evidence
        for i, key in enumerate(basis.names):
            own = self.variable_name(name, key)
            if own in model.named_vars or own in _RESERVED:
                raise ValueError(
                    f"The model already has a variable {own!r}. Rename that term or covariate."
                )
            estimate = pm.Data(f"{own}_estimate", evidence.estimate[i])
            prior = (self.priors or {}).get(key)
            variables.append(
                guided_scalar(own, prior, 0.0, guide.sd[i], estimate, evidence.information[i])
            )
        return pm.math.stack(variables)

    def effect_draws(self, name: str, basis: KnownBasis, posterior: Posterior) -> dict[str, Array]:
        return {
            "coefficient": np.stack(
                [posterior[self.variable_name(name, key)] for key in basis.names], axis=-1
            )
        }


@dataclass(frozen=True, repr=False)
class Trend(LinearTerm, tag="models.Trend"):
    """A straight line in the log rate, which forecasts. ``slope`` is per unit of time.

    Parameters
    ----------
    priors : dict, optional
        Replaces ``"slope"`` or ``"intercept"``.
    name : str, optional
        The key in ``fit.terms``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.LogLinear : The same line by maximum likelihood.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.models.Trend() + bp.models.Fourier(period=24)
    models.Trend() + models.Fourier(period=24)
    """

    takes: ClassVar[type] = TimeData

    @property
    def prior_names(self) -> Sequence[str]:
        return ("slope",)

    @property
    def usual_name(self) -> str:
        return "trend"

    def cells_needed(self, data: Any) -> int:
        return _TREND_CELLS

    def fewest_cells(self, data: Any) -> int:
        return _TREND_CELLS // 4

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> LineBasis:
        ((start, end),) = grid.data.bounds
        return LineBasis(("slope",), np.array([(end - start) / np.sqrt(12)]), (start + end) / 2)


@dataclass(frozen=True, repr=False, eq=False)
class Covariates(LinearTerm, tag="models.Covariates"):
    """Covariates that vary over time or space, each with a coefficient in the log rate.

    Parameters
    ----------
    values : pandas.DataFrame, pandas.Series, xarray.Dataset, xarray.DataArray or dict
        In time: columns indexed by time, each value holding until the next, or a dict of such
        series or of functions of time. A fit forecasts as far as the values go.
        In space: rasters whose coordinates are the pixels' centres.
    priors : dict, optional
        Replaces the prior of a covariate's coefficient, by its name, or of ``"intercept"``.
    name : str, optional
        The key in ``fit.terms``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    GLM : For counts in the rows of a table.

    Examples
    --------
    >>> import bayespp as bp, pandas as pd
    >>> odour = pd.Series([0, 1, 0], index=[0, 6.14, 6.64], name="odour")
    >>> bp.models.Covariates(odour) + bp.models.GaussianProcess()
    models.Covariates(odour) + models.GaussianProcess()
    """

    values: Any

    def __post_init__(self) -> None:
        values = self.values
        if isinstance(values, pd.Series | xr.DataArray):
            values = {"covariate" if values.name is None else values.name: values}
        if not isinstance(values, Mapping | pd.DataFrame) or not len(values.keys()):
            raise ValueError(
                f"This {type(values).__name__} names no covariates. Give a DataFrame indexed by "
                "time, an xarray Dataset, or a dict of named series, rasters or functions."
            )
        named = {str(k): v.copy() if hasattr(v, "copy") else v for k, v in values.items()}
        if len(named) < len(values.keys()):
            raise ValueError("Two covariates have the same name. Rename one.")
        vars(self)["values"] = named
        super().__post_init__()

    __eq__ = object.__eq__  # tables have no plain equality
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return re.sub(r"values=\{.*?\}", lambda _: ", ".join(self.values), super().__repr__())

    @property
    def prior_names(self) -> Sequence[str]:
        return tuple(self.values)

    @property
    def usual_name(self) -> str:
        return "covariates"

    def cells_needed(self, data: Any) -> int:
        return 1024 if any(map(callable, self.values.values())) else 1

    def breaks(self, data: Any) -> list[Axes]:
        if not isinstance(data, TimeData):
            return [raster.axes for raster in read_covariates(self.values, data).values()]
        tables = {name: given for name, given in self.values.items() if not callable(given)}
        return [read_series(name, given, data).axes for name, given in tables.items()]

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> CovariateBasis:
        if isinstance(grid.data, TimeData):
            rasters = tuple(cell_averages(k, v, grid) for k, v in self.values.items())
        else:
            rasters = tuple(read_covariates(self.values, grid.data).values())  # type: ignore[arg-type]
        nothing = np.zeros(len(rasters))
        basis = CovariateBasis(tuple(self.values), nothing, nothing, rasters)
        columns = basis.columns(grid.centres)
        middle = np.average(columns, axis=0, weights=grid.exposure)
        spread = np.sqrt(np.average((columns - middle) ** 2, axis=0, weights=grid.exposure))
        for name, flat in zip(basis.names, spread <= 1e-12 * np.abs(middle), strict=True):
            if flat:
                raise ValueError(
                    f"The covariate {name!r} is the same wherever the data were observed, so its "
                    "effect cannot be told from the intercept. Leave it out."
                )
        if np.linalg.matrix_rank((columns - middle) / spread, rtol=1e-8) < len(rasters):
            warn("Some covariates are combinations of others. Only the priors tell them apart.")
        return basis._replace(middle=middle, spread=spread)
