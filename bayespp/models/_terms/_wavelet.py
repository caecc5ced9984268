"""The log rate in a wavelet basis, under a shrinkage prior."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from bayespp._checks import check_choice, check_integer, check_size
from bayespp._types import Array, Axes
from bayespp.basis._interval import interval_wavelets
from bayespp.basis._wavelet import wavelet_name
from bayespp.data._grid import grid_shape, midpoints
from bayespp.models._additive._basis import ProductBasis, Scales, best_scales, last_needed
from bayespp.models._additive._term import ShrunkTerm, Term
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide

_MOST_FUNCTIONS = 2**12
_PRIORS = {
    "horseshoe": ("scale", "decay", "local", "slab"),
    "laplace": ("scale", "decay", "local"),
    "normal": ("scale", "decay", "local"),
}
# By dimension: the least and greatest resolution that is chosen, and the fewest cells.
_RESOLUTIONS = {1: (6, 10), 2: (4, 5), 3: (2, 3)}
_LEAST_CELLS = {1: 256, 2: 4096, 3: 4096}


@dataclass(frozen=True, eq=False)
class WaveletBasis(ProductBasis, tag="models.WaveletBasis"):
    """The coarsest wavelets on the cells of each axis, stored so that no later library alters them.

    The first function is the constant, which centring the term cancels.
    """

    axes: Axes
    functions: tuple[Array, ...]
    levels: tuple[Array, ...]
    heavy_tailed: bool

    @cached_property
    def depth(self) -> Array:
        """Each function covers about 2**-depth of the window."""
        return reduce(np.add.outer, self.levels).ravel()

    @cached_property
    def level(self) -> Array:
        """The level along a function's finest axis."""
        return np.rint(reduce(np.maximum.outer, self.levels).ravel()).astype(int)

    def factor(self, axis: int, x: Array) -> Array:
        return self.functions[axis][np.searchsorted(self.axes[axis][1:-1], x)]

    def position(self, axis: int, x: Array) -> Array:
        edges = self.axes[axis]
        return midpoints(edges)[np.searchsorted(edges[1:-1], x, side="right")]

    def design(self, grid: CellGrid) -> Design:
        return Design(list(self.functions), grid.index_on(self.axes))

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        def bulk(hyper: Array) -> Array:
            return hyper[0] * 2 ** (-(0.5 + hyper[1]) * self.depth)

        if evidence is None or not self.heavy_tailed:
            return bulk(best_scales(evidence, bulk, np.array([1, 0.5]), np.array([1, 0.7]))), {}
        # A horseshoe leaves clear coefficients nearly free, and shrinks the rest together.
        free = np.minimum(np.abs(evidence.estimate), 2 ** (1 - self.depth / 2))
        free *= evidence.squares > 9
        hyper = best_scales(
            evidence, lambda h: np.hypot(bulk(h), free), np.array([1, 0.5]), np.array([1, 0.7])
        )
        return np.hypot(bulk(hyper), free), {}


@dataclass(frozen=True, repr=False)
class Wavelet(ShrunkTerm, tag="models.Wavelet"):
    """The log rate in a wavelet basis: for rates with bursts, peaks or jumps, in time or space.

    Each end of the window has its own wavelets, so nothing wraps around. The prior shrinks finer
    levels more, by a factor that is learned.

    Parameters
    ----------
    wavelet : str
        Any orthogonal wavelet of PyWavelets, such as ``"haar"``, ``"db2"`` or ``"sym4"``, or
        Daubechies' own name for one, such as ``"D4"``.
    prior : {"horseshoe", "laplace", "normal"}
        The regularised horseshoe, a Laplace law, or a normal law with a scale for each level.
    resolution : int, optional
        Use about ``2**resolution`` functions along each axis. By default, one level more than
        the finest in which the data show any detail.
    priors : dict, optional
        Replaces ``"scale"``, ``"decay"``, ``"local"``, the horseshoe's ``"slab"``, or
        ``"intercept"``.
    name : str, optional
        Names the term and its variables. By default ``"wavelet"``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    Examples
    --------
    >>> import bayespp as bp
    >>> model = bp.models.Wavelet("haar", resolution=3)
    >>> pymc_model = model.build(bp.Counts([3, 4, 2, 5, 21, 18, 25, 19]))
    >>> "wavelet_coefficient" in pymc_model.named_vars
    True
    """

    wavelet: str = "sym4"
    _: KW_ONLY
    prior: str = "horseshoe"
    resolution: int | None = None

    usual_accept: ClassVar[float] = 0.8  # after the change of variables, longer steps are safe

    def __post_init__(self) -> None:
        check_choice("prior", self.prior, _PRIORS)
        super().__post_init__()
        if self.wavelet != "dmey":  # Meyer's, cut off: it has a filter, which is all that is used
            vars(self)["wavelet"] = wavelet_name(self.wavelet)
        if self.resolution is not None:
            vars(self)["resolution"] = check_integer("resolution", self.resolution, 1, 12)

    @property
    def prior_names(self) -> Sequence[str]:
        return _PRIORS[self.prior]

    @property
    def usual_name(self) -> str:
        return "wavelet"

    def first_try(self, data: Any) -> "Wavelet":
        ndim = len(data.bounds)
        affordable = np.ceil(np.log2(data.n_events + 1) / ndim)
        usual = int(np.clip(affordable, *_RESOLUTIONS[ndim]))
        return self._replace(resolution=self.resolution or usual)

    def sized(self, data: Any, basis: WaveletBasis, guide: Guide) -> "Wavelet":
        # Bennett's bound discounts the z score of a wavelet that rests on a few events.
        evidence = guide.evidence
        u = np.maximum(np.abs(evidence.estimate) * 2 ** (basis.depth / 2), 1e-3)
        discount = 2 * ((1 + u) * np.log1p(u) - u) / u**2
        finest = int(
            last_needed(Evidence(evidence.estimate, evidence.information * discount), basis.level)
        )
        least, most = _RESOLUTIONS[len(data.bounds)][0], self.first_try(data).resolution
        return self._replace(resolution=self.resolution or int(np.clip(finest + 2, least, most)))

    def _size(self, data: Any) -> int:
        size = 2 ** ((self.resolution or 1) * len(data.bounds))
        check_size(size, "wavelets", "Use a lower `resolution`.", _MOST_FUNCTIONS)
        return size

    def cells_needed(self, data: Any) -> int:
        return max(self._size(data), _LEAST_CELLS[len(data.bounds)])

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> WaveletBasis:
        data = grid.data
        wanted = grid.shape_of(self._size(data))
        axes = grid.coarser(grid.shape_of(self.cells_needed(data)))
        functions, levels = [], []
        for n, count in zip(grid_shape(axes), wanted, strict=True):
            every, level = interval_wavelets(self.wavelet, n)
            ends = np.append(np.flatnonzero(np.diff(level)) + 1, n)
            kept = ends[np.abs(np.log(ends / count)).argmin()]
            functions.append(every[:, :kept].toarray())
            levels.append(level[:kept])
        return WaveletBasis(axes, tuple(functions), tuple(levels), self.prior == "horseshoe")

    def prior_sd(self, name: str, basis: WaveletBasis, guide: Guide) -> Any:
        import pymc as pm

        dim = f"{name}_function"
        decay = self.scale(name, "decay", "LogNormal", mu=np.log(0.7), sigma=0.4)
        profile = -np.log(2) * decay * pm.Data(f"{name}_depth", basis.depth)
        height = self.overall(name, "scale", 0.5, profile, guide) * pm.math.exp(profile)
        if self.prior == "horseshoe":
            height *= self.scale(name, "local", "HalfCauchy", beta=1, dims=dim)
            slab = self.scale(name, "slab", "LogNormal", mu=np.log(0.5), sigma=0.4)
            height /= pm.math.sqrt(1 + (height / slab) ** 2)
        elif self.prior == "laplace":  # a normal whose variance is exponential
            height *= self.scale(name, "local", "Weibull", alpha=2, beta=1, dims=dim)
        else:
            labels, member = np.unique(basis.level, return_inverse=True)
            pm.modelcontext(None).add_coord(f"{name}_level", labels)
            local = self.scale(name, "local", "LogNormal", mu=0, sigma=0.7, dims=f"{name}_level")
            height *= local[pm.Data(f"{name}_member", member)]
        # A function of mean square 1 is 2**(depth / 2) high.
        return height * pm.Data(f"{name}_norm", 2 ** (-basis.depth / 2))

    def describe(self, name: str, basis: WaveletBasis) -> str:
        cells = " x ".join(map(str, grid_shape(basis.axes)))
        return (
            f"{name}: resolution {self.resolution}, {basis.depth.size} functions on {cells} cells."
        )
