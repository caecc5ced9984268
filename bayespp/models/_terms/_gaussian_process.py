"""The log-Gaussian Cox process, in the Hilbert-space approximation."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from bayespp._checks import check_choice, check_integer, check_positive, check_size
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.models._additive._basis import ProductBasis, Scales, best_scales
from bayespp.models._additive._term import ShrunkTerm, Term
from bayespp.models._backend._graph import interpreted
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide

# Functions for each length scale in half of the box: Riutort-Mayol and others, "Practical Hilbert
# space approximate Bayesian Gaussian processes for probabilistic programming".
_FUNCTIONS_PER_SCALE = {1.5: 3.42, 2.5: 2.65}
# Length scales from the window to the box. Its wall then alters no covariance by over 7%.
_MARGIN = 1.25
_USUAL_SCALE, _SCALE_SPREAD = 0.15, 0.8  # the default prior, as a share of the window
_MOST_FUNCTIONS = 5120  # set for cost
# By dimension: the functions along the longest axis that may be chosen, and the fewest cells.
_SIZES = {1: (64, 128, 256, 512), 2: (16, 24, 32, 48, 64, 96), 3: (8, 12)}
_LEAST_CELLS = {1: 256, 2: 4096, 3: 4096}
_ANCHORS = np.array([0, 0.05, 0.15, 0.4, 1])  # length scales before the window's end
_WAVES = 32  # in each forecast path, whose covariance is right for any number


def matern(distance: Array, nu: float) -> Array:
    """The correlation at a distance in length scales."""
    r = np.sqrt(2 * nu) * np.abs(distance)
    return (1 + r + (r**2 / 3 if nu == 2.5 else 0)) * np.exp(-r)


@dataclass(frozen=True, eq=False)
class SineBasis(ProductBasis, tag="models.SineBasis"):
    """The Laplacian's eigenfunctions on a box that reaches `half` from the window's centre."""

    bounds: Array
    half: Array
    shape: tuple[int, ...]
    nu: float

    @property
    def forecasts(self) -> bool:
        return True

    @property
    def group(self) -> Array:
        """Which length scale each axis has. A third may be time, so it has its own."""
        return np.arange(len(self.shape)) // 2

    @property
    def extent(self) -> Array:
        """For each length scale, the window's longest side."""
        sides = np.diff(self.bounds).ravel()
        return np.array([sides[self.group == k].max() for k in np.unique(self.group)])

    def factor(self, axis: int, x: Array) -> Array:
        place = (x - self.bounds[axis].mean()) / self.half[axis]
        return np.sin(np.outer(place + 1, np.pi / 2 * np.arange(1, self.shape[axis] + 1)))

    def design(self, grid: CellGrid) -> Design:
        axes = grid.coarser([max(4 * m, 1024 if len(self.shape) == 1 else 64) for m in self.shape])
        factors = [self.factor(axis, midpoints(edges)) for axis, edges in enumerate(axes)]
        return Design(factors, grid.index_on(axes))

    @cached_property
    def _frequency(self) -> Array:
        return np.pi / 2 * (np.indices(self.shape).reshape(len(self.shape), -1).T + 1)

    def sd(self, amplitude: float, lengthscale: Array) -> Array:
        """The square root of the spectral density."""
        nu, half_dim = self.nu, len(self.shape) / 2
        scale = lengthscale[self.group] / self.half
        constant = (4 * np.pi) ** half_dim * special.poch(nu, half_dim) * (2 * nu) ** nu
        density = (2 * nu + self._frequency**2 @ scale**2) ** -(nu + half_dim)
        return amplitude * np.sqrt(constant * scale.prod() * density)

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        centre = np.array([0.7, *_USUAL_SCALE * self.extent])
        spread = np.full(centre.size, _SCALE_SPREAD)
        hyper = best_scales(evidence, lambda h: self.sd(h[0], h[1:]), centre, spread)
        return self.sd(hyper[0], hyper[1:]), {"lengthscale": hyper[1:]}

    def needs(self, shortest: Array, longest: Array) -> tuple[float, float]:
        """The `boundary` that the longest scales need, and then the `size` for the shortest."""
        boundary = 1 + 2 * _MARGIN * float(np.max(longest / self.extent))
        return boundary, _FUNCTIONS_PER_SCALE[self.nu] / 2 / float(np.min(shortest / self.extent))

    def at(self, points: Array, draws: Mapping[str, Array], index: Array) -> Array:
        values = super().at(points, draws, index)
        if points.ndim == 1 and (later := points > self.bounds[0, 1]).any():
            values[:, later] = self._forecast(points[later] - self.bounds[0, 1], draws, index)
        return values

    def _forecast(self, ahead: Array, draws: Mapping[str, Array], index: Array) -> Array:
        """Continue each draw as an exact Matérn process, since the box pins the sines to zero.

        The process is Markov, so a few values near the end hold all that bears on the future.
        By Matheron's rule, a fresh path plus the kriging of its misfit there is a conditional one.
        """
        ((start, end),) = self.bounds
        scale, amplitude = draws["lengthscale"][index, None], draws["amplitude"][index, None]
        anchors = -_ANCHORS * np.minimum(1, (end - start) / scale)
        sines = self.factor(0, (end + anchors * scale).ravel()).reshape(*anchors.shape, -1)
        known = np.einsum("dam,dm->da", sines, draws["coefficient"][index])
        places = np.hstack([anchors, ahead / scale])
        fresh = amplitude * _paths(places, self.nu, index, len(draws["amplitude"]))
        covariance = matern(anchors[:, :, None] - anchors[:, None], self.nu)
        misfit = (known - fresh[:, : _ANCHORS.size])[..., None]
        weights = np.linalg.solve(covariance + 1e-11 * np.eye(_ANCHORS.size), misfit)
        values = fresh[:, _ANCHORS.size :]
        for anchor, weight in zip(anchors.T, weights.transpose(1, 0, 2), strict=True):
            values += weight * matern(ahead / scale - anchor[:, None], self.nu)
        return values


def _paths(places: Array, nu: float, index: Array, total: int) -> Array:
    """Paths with Matérn covariance, as sums of random waves. A draw has the same at every call."""
    rng = np.random.default_rng(0)
    uniform, phase = rng.random((2, total, _WAVES))[:, index]
    # Strata of the spectrum that narrow towards its tail, which near forecasts depend on.
    root = (np.arange(_WAVES) + 1 - uniform) / _WAVES
    frequency = stats.t.isf(root**3 / 2, 2 * nu)
    weight = rng.rayleigh(size=(total, _WAVES))[index] * np.sqrt(3 * root**2 / _WAVES)
    paths = np.zeros(places.shape)
    for k in range(_WAVES):
        paths += weight[:, [k]] * np.cos(frequency[:, [k]] * places + 2 * np.pi * phase[:, [k]])
    return paths


def _box(bounds: Array, size: int, boundary: float) -> tuple[Array, Array]:
    """Half of each side, and its functions. A plane has one margin and one highest frequency."""
    sides = np.diff(bounds).ravel()
    longest = np.append(np.full(min(2, sides.size), sides[:2].max()), sides[2:])
    half = (sides + (boundary - 1) * longest) / 2
    return half, np.ceil(size * 2 * half / (boundary * longest) - 1e-9)


@dataclass(frozen=True, repr=False)
class GaussianProcess(ShrunkTerm, tag="models.GaussianProcess"):
    """A Matérn Gaussian process for the log rate: the log-Gaussian Cox process, in time or space.

    It is built with PyMC's `HSGP`. After sampling, the basis is checked against the fitted length
    scale: if it falls short it is enlarged and the model is fitted again, or there is a warning.

    Parameters
    ----------
    nu : {1.5, 2.5}
        The smoothness.
    size : int, optional
        The number of basis functions along the longest axis. By default from a pilot fit.
    boundary : float, optional
        How many times as long as the window the basis's box is. By default from a pilot fit.
    priors : dict, optional
        Replaces ``"amplitude"``, ``"lengthscale"`` (in the data's unit), ``"lengthscale_z"`` (of
        a third axis) or ``"intercept"``.
    name : str, optional
        Names the term and its variables. By default ``"gp"``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    Wavelet : For rates with bursts or jumps.
    bayespp.filters.LogGaussian : The same process in time, with no sampler and no basis.

    References
    ----------
    Riutort-Mayol and others, "Practical Hilbert space approximate Bayesian Gaussian processes for
    probabilistic programming".

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.models.GaussianProcess(nu=2.5, priors={"lengthscale": 10})
    models.GaussianProcess(priors={'lengthscale': 10.0}, nu=2.5)
    """

    nu: float = 1.5
    _: KW_ONLY
    size: int | None = None
    boundary: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("nu", self.nu, _FUNCTIONS_PER_SCALE)
        if self.size is not None:
            vars(self)["size"] = check_integer("size", self.size, 2, _MOST_FUNCTIONS)
        if self.boundary is not None and check_positive("boundary", self.boundary) <= 1:
            raise ValueError(f"boundary={self.boundary!r} must be above 1, such as 2.")

    @property
    def prior_names(self) -> Sequence[str]:
        return ("amplitude", "lengthscale", "lengthscale_z")

    @property
    def usual_name(self) -> str:
        return "gp"

    def first_try(self, data: Any) -> "GaussianProcess":
        ndim = len(data.bounds)
        size, boundary = {1: (256, 2.0), 2: (48, 1.4), 3: (12, 1.5)}[ndim]
        return self._replace(size=self.size or size, boundary=self.boundary or boundary)

    def _enough(
        self, basis: SineBasis, shortest: Array, longest: Array, boundary: float | None = None
    ) -> dict[str, Any]:
        needed, density = basis.needs(shortest, longest)
        boundary = boundary or round(needed, 2)
        sizes = [
            n
            for n in _SIZES[len(basis.shape)]
            if _box(basis.bounds, n, boundary)[1].prod() <= _MOST_FUNCTIONS
        ]
        size = next((n for n in sizes if n >= density * boundary), sizes[-1])
        return {"size": size, "boundary": boundary}

    def sized(self, data: Any, basis: SineBasis, guide: Guide) -> "GaussianProcess":
        scale = guide.hyper["lengthscale"]
        given = (self.priors or {}).get("lengthscale")
        if isinstance(given, float):
            scale = np.r_[given, scale[1:]]
        # The more length scales fit in the window, the better the data determine one.
        uncertainty = 1 + 3 * (scale / basis.extent) ** (len(basis.shape) / 3)
        chosen = self._enough(basis, scale / uncertainty, scale * uncertainty, self.boundary)
        if chosen["size"] > max(basis.shape):  # so the pilot was too smooth, and its scale too long
            chosen = self._enough(basis, scale / uncertainty / 1.3, scale, self.boundary)
        return self._replace(size=self.size or chosen["size"], boundary=chosen["boundary"])

    def cells_needed(self, data: Any) -> int:
        ndim = len(data.bounds)
        bounds = np.array(data.bounds)
        half, functions = _box(bounds, self.size or 1, self.boundary or 1)
        cells = np.prod(functions * np.diff(bounds).ravel() / half)  # two for each function
        return max(_LEAST_CELLS[ndim], 2 ** int(np.ceil(np.log2(cells) - 1e-9)))

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> SineBasis:
        bounds = np.array(grid.data.bounds)
        half, counts = _box(bounds, self.size or 1, self.boundary or 2)
        check_size(counts.prod(), "basis functions", "Use a smaller `size`.", _MOST_FUNCTIONS)
        return SineBasis(bounds, half, tuple(map(int, counts)), self.nu)

    def prior_sd(self, name: str, basis: SineBasis, guide: Guide) -> Any:
        import pymc as pm
        from pymc.gp.hsgp_approx import calc_eigenvalues

        scales = []
        for key, extent in zip(self.prior_names[1:], basis.extent, strict=False):
            centre = pm.Data(f"{name}_{key}_centre", np.log(_USUAL_SCALE * extent))
            scales.append(self.scale(name, key, "LogNormal", mu=centre, sigma=_SCALE_SPREAD))
        # In units of the box, so that no unit of time is too large or small.
        scale = pm.math.stack([scales[k] for k in basis.group]) / pm.Data(f"{name}_box", basis.half)
        ndim = len(basis.shape)
        kernel = {1.5: pm.gp.cov.Matern32, 2.5: pm.gp.cov.Matern52}[self.nu](ndim, ls=scale)
        with interpreted():
            process = pm.gp.HSGP(m=list(basis.shape), L=[1.0] * ndim, cov_func=kernel)
            _, sd = process.prior_linearized(np.zeros((1, ndim)))
        order = np.lexsort(calc_eigenvalues(np.ones(ndim), basis.shape).T[::-1])
        sd = sd[order]
        return sd * self.overall(name, "amplitude", 1.0, pm.math.log(sd), guide)

    def effect_draws(self, name: str, basis: SineBasis, posterior: Posterior) -> dict[str, Array]:
        keys = ("coefficient", "amplitude", "lengthscale")
        return {key: posterior[f"{name}_{key}"] for key in keys}

    def _quartiles(self, name: str, basis: SineBasis, posterior: Posterior) -> Array:
        keys = self.prior_names[1 : 1 + basis.extent.size]
        return np.transpose([np.quantile(posterior[f"{name}_{key}"], [0.25, 0.75]) for key in keys])

    def shortfall(self, name: str, basis: SineBasis, posterior: Posterior) -> str | None:
        shortest, longest = self._quartiles(name, basis, posterior)
        boundary, density = basis.needs(shortest, longest)
        if boundary <= (self.boundary or 0) and density * (self.boundary or 0) <= (self.size or 0):
            return None
        size = int(np.ceil(1.3 * density * boundary))
        remedy = f"Try size={size}, boundary={1.1 * boundary:.2f}."
        if _box(basis.bounds, size, 1.1 * boundary)[1].prod() > _MOST_FUNCTIONS:
            remedy = "No allowed `size` would do: fit a smaller window, or take it as a smooth fit."
        return (
            f"The basis of {name!r} (size={self.size}, boundary={self.boundary:g}) is too small "
            f"for its length scale, which lies near {shortest[0]:.3g} to {longest[0]:.3g}, so the "
            f"process is only roughly Matérn and may be too smooth. {remedy}"
        )

    def enlarged(self, name: str, tried: Any, basis: SineBasis, posterior: Posterior) -> Any:
        if not tried.shortfall(name, basis, posterior):
            return tried
        shortest, longest = self._quartiles(name, basis, posterior)
        chosen = self._enough(basis, shortest / 1.3, longest * 1.3, self.boundary)
        larger = tried._replace(size=self.size or chosen["size"], boundary=chosen["boundary"])
        helps = larger.size > tried.size or not larger.shortfall(name, basis, posterior)
        return larger if helps else tried

    def describe(self, name: str, basis: SineBasis) -> str:
        functions = " x ".join(map(str, basis.shape))
        return f"{name}: {functions} functions on a box {self.boundary:g} times the window."
