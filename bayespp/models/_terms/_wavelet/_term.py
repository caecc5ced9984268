"""The log rate at many scales, under a shrinkage prior."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayespp._checks import check_choice, check_integer, check_size
from bayespp._types import Array
from bayespp.basis._interval import interval_wavelets
from bayespp.basis._wavelet import wavelet_name
from bayespp.data import TimeData
from bayespp.data._base import plural
from bayespp.data._grid import grid_shape
from bayespp.models._additive._basis import last_needed
from bayespp.models._additive._term import ShrunkTerm, Term
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide
from bayespp.models._terms._wavelet import _tree
from bayespp.models._terms._wavelet._orthonormal import WaveletBasis, bennett_discount
from bayespp.models._terms._wavelet._splines import SplineBasis

_MOST_FUNCTIONS = 2**12
_PRIORS = {
    "horseshoe": ("scale", "decay", "local", "slab"),
    "laplace": ("scale", "decay", "local"),
    "normal": ("scale", "decay", "local"),
}
# By dimension: the least and greatest resolution that is chosen, and the fewest cells.
_RESOLUTIONS = {1: (6, 10), 2: (4, 5), 3: (2, 3)}
_LEAST_CELLS = {1: 256, 2: 4096, 3: 4096}


@dataclass(frozen=True, repr=False)
class Wavelet(ShrunkTerm, tag="models.Wavelet"):
    """The log rate at many scales: for rates with bursts, peaks or jumps, in time or space.

    In time, the default adds up cubic splines of every dyadic width, each of which inherits its
    prior size from the wider ones above it. A pilot fit keeps narrow ones only where the data ask
    for them, and adds a step at each clear jump. Giving `wavelet`, `prior` or `resolution`, or a
    prior for ``"local"``, selects an orthonormal wavelet basis instead, as `Points` do.

    Parameters
    ----------
    wavelet : str, optional
        Any orthogonal wavelet of PyWavelets, such as ``"haar"`` or ``"db2"``, or Daubechies' own
        name for one, such as ``"D4"``. An orthonormal basis has ``"sym4"`` by default.
    prior : {"horseshoe", "laplace", "normal"}, optional
        The regularised horseshoe, which is an orthonormal basis's default; a Laplace law; or a
        normal law with a scale for each level.
    resolution : int, optional
        Use about ``2**resolution`` wavelets along each axis. By default, one level more than
        the finest in which the data show any detail.
    priors : dict, optional
        Replaces ``"scale"``, ``"decay"``, ``"local"``, ``"slab"`` or ``"intercept"``.
    name : str, optional
        Names the term and its variables. By default ``"wavelet"``.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    Fourier, GaussianProcess : For a rate that is equally smooth everywhere.
    bayespp.smoothers.HaarTree : A multiscale posterior that needs no sampler.

    References
    ----------
    Crouse, Nowak and Baraniuk, "Wavelet-based statistical signal processing using hidden Markov
    models". Piironen and Vehtari, "Sparsity information and regularization in the horseshoe and
    other shrinkage priors".

    Examples
    --------
    >>> import bayespp as bp
    >>> model = bp.models.Wavelet("haar", resolution=3)
    >>> pymc_model = model.build(bp.Counts([3, 4, 2, 5, 21, 18, 25, 19]))
    >>> "wavelet_coefficient" in pymc_model.named_vars
    True
    """

    wavelet: str | None = None
    _: KW_ONLY
    prior: str | None = None
    resolution: int | None = None

    @property
    def usual_accept(self) -> float:  # type: ignore[override]
        """Longer steps are safe in an orthonormal basis, after the change of variables."""
        return 0.9 if (self.wavelet, self.prior, self.resolution) == (None, None, None) else 0.8

    def __post_init__(self) -> None:
        if self.prior is not None:
            check_choice("prior", self.prior, _PRIORS)
        super().__post_init__()
        if self.wavelet not in (None, "dmey"):  # Meyer's, cut off, has all that is used: a filter
            vars(self)["wavelet"] = wavelet_name(self.wavelet)
        if self.resolution is not None:
            vars(self)["resolution"] = check_integer("resolution", self.resolution, 1, 12)

    @property
    def prior_names(self) -> Sequence[str]:
        return _PRIORS[self.prior or "horseshoe"]

    @property
    def usual_name(self) -> str:
        return "wavelet"

    def uses_splines(self, data: Any) -> bool:
        left_open = self.wavelet is None and self.prior is None and self.resolution is None
        return left_open and isinstance(data, TimeData) and "local" not in (self.priors or {})

    def first_try(self, data: Any) -> "Wavelet":
        if self.uses_splines(data):
            return self
        ndim = len(data.bounds)
        affordable = np.ceil(np.log2(data.n_events + 1) / ndim)
        usual = int(np.clip(affordable, *_RESOLUTIONS[ndim]))
        return self._replace(resolution=self.resolution or usual)

    def sized(self, data: Any, basis: Any, guide: Guide) -> "Wavelet":
        if self.uses_splines(data):
            return self
        estimate, information = guide.evidence.estimate, guide.evidence.information
        discount = bennett_discount(estimate * 2 ** (basis.depth / 2))
        finest = int(last_needed(Evidence(estimate, information * discount), basis.level))
        least, most = _RESOLUTIONS[len(data.bounds)][0], self.first_try(data).resolution
        return self._replace(resolution=self.resolution or int(np.clip(finest + 2, least, most)))

    def _size(self, data: Any) -> int:
        size = 2 ** ((self.resolution or 1) * len(data.bounds))
        check_size(size, "wavelets", "Use a lower `resolution`.", _MOST_FUNCTIONS)
        return size

    def cells_needed(self, data: Any) -> int:
        if self.uses_splines(data):  # about a cell an event, and past 1,024 one for 16
            wanted = np.clip(max(min(data.n_events, 1024), data.n_events / 16), 256, 4096)
            return int(2 ** np.ceil(np.log2(wanted)))
        return max(self._size(data), _LEAST_CELLS[len(data.bounds)])

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> WaveletBasis | SplineBasis:
        data = grid.data
        axes = grid.coarser(grid.shape_of(self.cells_needed(data)))
        if self.uses_splines(data):
            return SplineBasis.coarse(axes)
        wanted = grid.shape_of(self._size(data))
        functions, levels = [], []
        for n, count in zip(grid_shape(axes), wanted, strict=True):
            every, level = interval_wavelets(self.wavelet or "sym4", n)
            ends = np.append(np.flatnonzero(np.diff(level)) + 1, n)
            kept = ends[np.abs(np.log(ends / count)).argmin()]
            functions.append(every[:, :kept].toarray())
            levels.append(level[:kept])
        heavy_tailed = self.prior in (None, "horseshoe")
        return WaveletBasis(axes, tuple(functions), tuple(levels), heavy_tailed)

    def coefficients(self, name: str, basis: Any, guide: Guide, earlier: list[Any]) -> Any:
        import pymc as pm

        from bayespp.models._reparam._levels import level_coefficients
        from bayespp.models._reparam._whitening import normal_coefficients

        if not isinstance(basis, SplineBasis):
            return super().coefficients(name, basis, guide, earlier)
        model, jumps = pm.modelcontext(None), []
        if basis.fixed_sd.size:
            of_jumps, guide = guide.split(basis.fixed_sd.size)
            dim, sd = f"{name}_step", pm.Data(f"{name}_jump_sd", basis.fixed_sd)
            model.add_coord(dim, range(basis.fixed_sd.size))
            jumps = [normal_coefficients(f"{name}_jump", sd, of_jumps, earlier, dim)]
            earlier = [*earlier, jumps[0] - of_jumps.mode]
        dim, depth = f"{name}_function", basis.tree.depth
        model.add_coord(dim, range(depth.size))
        sd = self.prior_sd(name, basis, guide)
        splines = level_coefficients(f"{name}_coefficient", sd, guide, earlier, dim, depth)
        return pm.math.concatenate([*jumps, splines])

    def effect_draws(self, name: str, basis: Any, posterior: Posterior) -> dict[str, Array]:
        fixed = isinstance(basis, SplineBasis) and basis.fixed_sd.size
        keys = ("jump", "coefficient") if fixed else ("coefficient",)
        return {"coefficient": np.concatenate([posterior[f"{name}_{k}"] for k in keys], axis=-1)}

    def prior_sd(self, name: str, basis: Any, guide: Guide) -> Any:
        if isinstance(basis, SplineBasis):
            return self._spline_sd(name, basis.tree, guide)
        return self._wavelet_sd(name, basis, guide)

    def _log_normal(self, name: str, key: str, median: float, sigma: float) -> Any:
        return self.scale(name, key, "LogNormal", mu=np.log(median), sigma=sigma)

    def _spline_sd(self, name: str, tree: _tree.Tree, guide: Guide) -> Any:
        import pymc as pm

        pm.modelcontext(None).add_coord(f"{name}_tree", range(tree.size))
        nodes = pm.Normal(f"{name}_branch", dims=f"{name}_tree")
        order = np.argsort(tree.centres)  # in which each node's functions are one short run
        in_order = pm.Data(f"{name}_loadings", tree.loadings[order].toarray()) @ nodes
        log_local = in_order[pm.Data(f"{name}_rank", np.argsort(order))]
        pm.Deterministic(f"{name}_local", pm.math.exp(log_local), dims=f"{name}_function")
        decay = self._log_normal(name, "decay", *_tree.DECAY)
        profile = log_local - np.log(2) * decay * pm.Data(f"{name}_depth", tree.depth)
        median, sigma = _tree.SCALE
        size = self.overall(name, "scale", sigma, profile, guide, median) * pm.math.exp(profile)
        return _capped(size, self._log_normal(name, "slab", *_tree.SLAB))

    def _wavelet_sd(self, name: str, basis: WaveletBasis, guide: Guide) -> Any:
        import pymc as pm

        dim = f"{name}_function"
        decay = self._log_normal(name, "decay", 0.7, 0.4)
        profile = -np.log(2) * decay * pm.Data(f"{name}_depth", basis.depth)
        size = self.overall(name, "scale", 0.5, profile, guide) * pm.math.exp(profile)
        if basis.heavy_tailed:
            size *= self.scale(name, "local", "HalfCauchy", beta=1, dims=dim)
            size = _capped(size, self._log_normal(name, "slab", 0.5, 0.4))
        elif self.prior == "laplace":  # a normal whose variance is exponential
            size *= self.scale(name, "local", "Weibull", alpha=2, beta=1, dims=dim)
        else:
            labels, member = np.unique(basis.level, return_inverse=True)
            pm.modelcontext(None).add_coord(f"{name}_level", labels)
            local = self.scale(name, "local", "LogNormal", mu=0, sigma=0.7, dims=f"{name}_level")
            size *= local[pm.Data(f"{name}_member", member)]
        # A function of mean square 1 is 2**(depth / 2) high.
        return size * pm.Data(f"{name}_norm", 2 ** (-basis.depth / 2))

    def describe(self, name: str, basis: Any) -> str:
        cells = " x ".join(map(str, grid_shape(basis.axes)))
        if isinstance(basis, SplineBasis):
            jumps = f" and {plural(basis.n_jumps, 'jump')}" if basis.n_jumps else ""
            jumps += f" and {plural(len(basis.waves), 'wave')}" if basis.waves else ""
            return f"{name}: {basis.kept.size} splines{jumps} on {cells} cells."
        return (
            f"{name}: resolution {self.resolution}, {basis.depth.size} functions on {cells} cells."
        )


def _capped(size: Any, slab: Any) -> Any:
    """`size` where it is small, and never more than `slab`."""
    return size / (1 + (size / slab) ** 2) ** 0.5
