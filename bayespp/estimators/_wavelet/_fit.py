"""The result of a wavelet fit, and its labelled coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayespp._checks import check_integer, check_probability, check_size
from bayespp._types import Array
from bayespp.basis._wavelet import orientations
from bayespp.basis._wavelet_pyramid import Pyramid
from bayespp.data._base import TimeData
from bayespp.estimators._wavelet._curve import WaveletCurve
from bayespp.estimators._wavelet._rules import orthonormal_scale
from bayespp.estimators._wavelet._sure import (
    MAX_ORDER,
    blocks,
    check_sure_options,
    coefficient_covariance,
    coefficient_kernels,
    coefficient_terms,
)
from bayespp.result._fit import Fit
from bayespp.stats._multiscale._lattice import DyadicGrid

_MAX_COVARIANCES = 2**26


def _scales(dyadic: DyadicGrid, coarse: int) -> Array:
    listed = blocks(dyadic, coarse)
    scales = [orthonormal_scale(dyadic, level.level) for level, _ in listed]
    return np.repeat(scales, [level.box.size for level, _ in listed])


def _labels(dyadic: DyadicGrid, coarse: int) -> dict[str, Any]:
    """Each coefficient's level, kind, translation and support."""
    data, lattice, listed = dyadic.data, dyadic.lattices[0], blocks(dyadic, coarse)
    sizes = [level.box.size for level, _ in listed]
    level = np.repeat([coverage.level for coverage, _ in listed], sizes)
    grids = [np.indices(lattice.shape(c.level)).reshape(dyadic.ndim, -1) for c, _ in listed]
    positions = np.concatenate(grids, axis=1) - (lattice.support - 1)
    labels = {"level": level, "detail": np.repeat([o > 0 for _, o in listed], sizes)}
    if isinstance(data, TimeData):
        axes = [("", data.clock)]
    else:
        places = data.coordinates  # type: ignore[attr-defined]
        axes = [(f"_{name}", places.clock_of(i)) for i, name in enumerate(places.names)]
        kinds = ["".join("ad"[mother] for mother in o) for o in orientations(dyadic.ndim)]
        labels["orientation"] = np.repeat([kinds[o] for _, o in listed], sizes)
    for (suffix, clock), (low, high), position in zip(axes, data.bounds, positions, strict=True):
        labels["position" + suffix] = position
        for name, cell in (("start", position), ("end", position + lattice.support)):
            share = (cell / (lattice.support << level)).clip(0, 1)
            labels[name + suffix] = clock.to_times(low + share * (high - low))
    return {name: ("basis", values) for name, values in labels.items()}


def describe(curve: WaveletCurve, pyramid: Pyramid) -> xr.Dataset:
    """The coefficients of the unshifted lattice, for orthonormal functions in the user's units."""
    dyadic, coarse = curve.dyadic, curve.recipe.coarse
    levels, first = pyramid.details[coarse:], dyadic.coverage[0][coarse]
    scaling = pyramid.rates[coarse].ravel()
    events = dyadic.events
    scaling_variance = sum(
        events.weights[0, part] @ first.influence(events.points[part], 0).power(2)
        for part in first.lattice.chunks(len(events.points))
    )

    def joined(head: Any, parts: list[Array]) -> Array:
        return np.concatenate([np.broadcast_to(head, scaling.shape), *(p.ravel() for p in parts)])

    scale = _scales(dyadic, coarse)
    observed = joined(first.box.ravel() > 0, [level.norm > 0 for level in levels])
    weight = joined(1.0, curve.weights[0]) * observed
    columns = {
        "coefficient": scale * joined(scaling, [level.coefficient for level in levels]),
        "variance": scale**2 * joined(scaling_variance, [level.variance for level in levels]),
        "pvalue": special.chdtrc(1, joined(np.nan, [level.statistic for level in levels])),
    }
    if curve.has_added:
        added = [(curve.added(k) * k).sum(axis=1) for k in coefficient_kernels(dyadic, coarse)]
        variance = (columns["variance"] + scale**2 * np.concatenate(added)).clip(min=1e-300)
        tested = special.chdtrc(1, columns["coefficient"] ** 2 / variance)
        columns |= {
            "variance": variance,
            "pvalue": np.where(np.isnan(columns["pvalue"]), np.nan, tested),
        }
    columns = {name: np.where(observed, values, np.nan) for name, values in columns.items()}
    columns |= {"weight": weight, "kept": weight > 0}
    return xr.Dataset(
        {name: ("basis", values) for name, values in columns.items()},
        coords=_labels(dyadic, coarse),
        attrs={"wavelet": dyadic.wavelet, "threshold": str(curve.recipe.threshold)},
    )


@dataclass(frozen=True, eq=False, repr=False)
class WaveletFit(Fit, tag="estimators.WaveletFit"):
    """A `Fit` that also gives the second moments of de Miranda and Morettin's theory.

    They assume that counts in disjoint sets are uncorrelated, as a Poisson process's are, unless
    the method has a `pair_density`.

    Examples
    --------
    >>> import bayespp as bp
    >>> fit = bp.fit(bp.Counts([30, 34, 90, 86]), bp.estimators.Wavelet("haar", 0, 1, "hard"))
    >>> fit.details["kept"].values
    array([ True,  True, False, False])
    """

    curve: WaveletCurve

    def covariance(self) -> xr.DataArray:
        """Unbiased estimates of the covariances of the coefficients in `details`.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([3, 1]), bp.estimators.Wavelet("haar", 0, 0, None))
        >>> fit.covariance().values.round(6)
        array([[2., 1.],
               [1., 2.]])
        """
        dyadic, coarse = self.curve.dyadic, self.curve.recipe.coarse
        scale = np.where(self.details["variance"].isnull(), np.nan, _scales(dyadic, coarse))
        check_size(scale.size**2, "covariances", "Use a lower `fine`.", _MAX_COVARIANCES)
        self.curve.warn_if_clustered()
        values = coefficient_covariance(dyadic, coarse, scale.size)
        if self.curve.has_added:
            check_size(
                scale.size * len(dyadic.centres), "values", "Use a lower `fine`.", _MAX_COVARIANCES
            )
            kernels = np.concatenate(list(coefficient_kernels(dyadic, coarse)))
            values += self.curve.added(kernels) @ kernels.T
        values *= np.outer(scale, scale)
        return xr.DataArray(values, self.details.coords, ("basis", "other"), "covariance")

    def sure_coefficients(
        self, prob: float = 0.95, *, order: int = 1, bound: float | None = None
    ) -> xr.Dataset:
        """Each coefficient's inferential ``sequence`` and its sure ``lower`` and ``upper`` ends.

        Parameters
        ----------
        prob : float
            The least probability with which each interval holds its coefficient's mean.
        order, bound
            As for a sure band; see `estimators.Wavelet`.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([900, 100]), bp.estimators.Wavelet("haar", 0, 0, None))
        >>> bool(fit.sure_coefficients(0.95, order=2)["lower"][1] > 0)
        True
        """
        curve, coarse = self.curve, self.curve.recipe.coarse
        order, bound = check_sure_options(order, bound, curve.noise)
        miss = 1 - check_probability("prob", prob)
        curve.warn_if_clustered(sure=True)
        terms, scale = coefficient_terms(curve.dyadic, coarse, order), _scales(curve.dyadic, coarse)
        width = scale * curve.sure_width(
            terms, coefficient_kernels(curve.dyadic, coarse), miss, bound
        )
        centre = self.details["coefficient"]
        sequence = replace(terms, reach=terms.reach * scale).values
        return xr.Dataset(
            {
                "sequence": (("order", "basis"), sequence),
                "lower": centre - width,
                "upper": centre + width,
            },
            coords={"order": np.arange(1, order + 1)},
            attrs={"kind": "sure", "prob": prob, "covers": "each coefficient's mean by itself"},
        )

    def inferential_sequence(
        self, at: Any = None, *, order: int = 2, thresholded: bool = False
    ) -> xr.DataArray:
        """Unbiased estimates of the estimate's variance, of that estimate's variance, and so on.

        Parameters
        ----------
        at : optional
            As for `rate`.
        order : int
            The number of terms.
        thresholded : bool
            For the thresholded estimate, not the linear one. This treats the kept coefficients
            as fixed in advance, so it understates the variance; its attrs say so.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([8, 4], [0, 2, 4]), bp.estimators.Wavelet("haar", 0, 0, None))
        >>> fit.inferential_sequence(1.0, order=2).values
        array([2. , 0.5])
        """
        curve, points = self.curve, self.domain.locate(at)
        order = check_integer("order", order, 1, MAX_ORDER)
        curve.warn_if_clustered()
        if thresholded and curve.recipe.threshold is not None:
            if curve.has_added:
                raise ValueError(
                    "thresholded=True is for uncorrelated counts and a known noise. Take the "
                    "variance of fit.draws(), which allows for everything."
                )
            terms = curve.thresholded_terms(points, order)
            attrs = {"estimator": "thresholded", "note": "ignores the selection of coefficients"}
        else:
            terms = curve.linear_terms(points, order)
            attrs = {"estimator": "linear"}
        labelled = self.domain.label(terms, at, points, ("order",)).assign_attrs(attrs)
        return labelled.assign_coords(order=np.arange(1, order + 1)).rename("sequence")

    def variance(self, at: Any = None, *, thresholded: bool = False) -> xr.DataArray:
        """The variance function of the estimate: the first term of `inferential_sequence`.

        Examples
        --------
        >>> import bayespp as bp
        >>> fit = bp.fit(bp.Counts([30, 34]), bp.estimators.Wavelet("haar", 0, 0, "hard"))
        >>> fit.variance().values, fit.variance(thresholded=True).values.round(6)
        (array([30., 34.]), array([16., 16.]))
        """
        terms = self.inferential_sequence(at, order=1, thresholded=thresholded)
        return terms.isel(order=0, drop=True).rename("variance")
