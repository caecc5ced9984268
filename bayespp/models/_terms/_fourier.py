"""The log rate as a Fourier series, over the window or over a season."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from bayespp._checks import check_integer, check_positive
from bayespp._types import Array
from bayespp.basis._fourier import FourierBasis
from bayespp.data import Clock, TimeData
from bayespp.data._clock import seconds_in
from bayespp.data._grid import midpoints
from bayespp.models._additive._basis import ProductBasis, Scales, best_scales, last_needed
from bayespp.models._additive._term import ShrunkTerm, Term
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import MOST_CELLS, CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide

_MOST_PHASES = 1024
_CELLS_A_WAVE = 6


@dataclass(frozen=True, eq=False)
class HarmonicBasis(ProductBasis, tag="models.HarmonicBasis"):
    """Cosines over the window, or, with a `clock`, sines and cosines of the local time."""

    functions: FourierBasis
    clock: Clock | None = None

    @property
    def forecasts(self) -> bool:
        return self.clock is not None

    def position(self, axis: int, x: Array) -> Array:
        if self.clock is None:
            return x
        (period,) = self.functions.period
        return np.round(self.clock.wall_time(x) / period % 1, 9) % 1 * period

    def factor(self, axis: int, x: Array) -> Array:
        return self.functions.design(x)

    def design(self, grid: CellGrid) -> Design:
        most = max(_MOST_PHASES, 8 * int(self.functions.level.max()))
        if self.clock is None:
            axes = grid.coarser([most])
            return Design([self.factor(0, midpoints(axes[0]))], grid.index_on(axes))
        phases, index = np.unique(self.position(0, grid.centres), return_inverse=True)
        if phases.size > 2 * most:
            step = self.functions.period[0] / most
            phases, index = (np.arange(most) + 0.5) * step, (phases // step).astype(int)[index]
        return Design([self.factor(0, phases)], index)

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        def sd(hyper: Array) -> Array:
            return hyper[0] * self.functions.level ** -hyper[1]

        return sd(best_scales(evidence, sd, np.array([0.3, 1.5]), np.array([1, 0.5]))), {}


@dataclass(frozen=True, repr=False)
class Fourier(ShrunkTerm, tag="models.Fourier"):
    """The log rate as a Fourier series whose coefficients shrink by a learned power of frequency.

    Parameters
    ----------
    period : float or duration, optional
        Makes the term seasonal, so that it forecasts. For datetimes the season follows the local
        clock. Left out, the series is of cosines over the window, whose ends need not meet.
    harmonics : int, optional
        The highest harmonic. By default, well above the highest that shows in the data.
    priors : dict, optional
        Replaces ``"scale"``, ``"decay"`` or ``"intercept"``.
    name : str, optional
        Names the term and its variables. By default ``"fourier"``, with any period added.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    GaussianProcess : A smooth term that forecasts.
    bayespp.estimators.Projection : The frequentist twin.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.models.Fourier(period="1D") + bp.models.Fourier(period="7D")
    models.Fourier(period='1D') + models.Fourier(period='7D')
    """

    period: Any = None
    _: KW_ONLY
    harmonics: int | None = None

    takes: ClassVar[type] = TimeData

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is not None:
            seconds = seconds_in(self.period)
            if seconds is None and isinstance(self.period, str):
                raise ValueError(
                    f"period={self.period!r} is not a duration. Use one such as '7D' or '1 year'."
                )
            check_positive("period", self.period if seconds is None else seconds)
        if self.harmonics is not None:
            vars(self)["harmonics"] = check_integer("harmonics", self.harmonics, 1, 1024)

    @property
    def prior_names(self) -> Sequence[str]:
        return ("scale", "decay")

    @property
    def usual_name(self) -> str:
        if self.period is None:
            return "fourier"
        seconds = seconds_in(self.period)
        if isinstance(self.period, str):
            return "fourier_" + re.sub(r"\s", "", self.period)
        return f"fourier_{self.period:g}" if seconds is None else f"fourier_{seconds:g}s"

    def _cycle(self, data: TimeData) -> float:
        """The period of the first harmonic."""
        length = data.span[1] - data.span[0]
        return 2 * length if self.period is None else data.clock.duration(self.period, "period")

    def _choices(self, data: TimeData) -> list[int]:
        if self.period is None:
            return [32, 64, 128, 256]
        cycles = (data.span[1] - data.span[0]) / self._cycle(data)
        return [n for n in (8, 16, 32, 64, 128) if n <= 32 or _CELLS_A_WAVE * n * cycles <= 2**15]

    def first_try(self, data: TimeData) -> "Fourier":
        return self._replace(harmonics=self.harmonics or self._choices(data)[-1])

    def sized(self, data: TimeData, basis: HarmonicBasis, guide: Guide) -> "Fourier":
        choices, level = self._choices(data), basis.functions.level
        # Between gaps, harmonics stand in for each other, so that none shows by itself.
        visible = level[guide.sd**2 * data.n_events > 1].max(initial=0)
        needed = max(2 * last_needed(guide.evidence, level), visible)
        return self._replace(
            harmonics=self.harmonics or next((n for n in choices if n >= needed), choices[-1])
        )

    def cells_needed(self, data: TimeData) -> int:
        return max(self.fewest_cells(data), 256)

    def fewest_cells(self, data: TimeData) -> int:
        cycles = (data.span[1] - data.span[0]) / self._cycle(data)
        return int(min(np.ceil(cycles * _CELLS_A_WAVE * (self.harmonics or 1) - 1e-6), MOST_CELLS))

    def basis(self, grid: CellGrid, others: Sequence[Term]) -> HarmonicBasis:
        data: Any = grid.data
        cycle = self._cycle(data)
        top = min(self.harmonics or 1, int(cycle / grid.width / 2 + 1e-6))
        if self.period is None:
            functions = FourierBasis.on_box(data.bounds, False, max(top, 1) + 1)
            return HarmonicBasis(functions.take(functions.level > 0))
        if top < 1:
            raise ValueError(
                f"period={self.period!r} is shorter than two of the data's bins or rounding steps, "
                f"each {grid.width:g} long, so it cannot be seen. Use a longer period."
            )
        functions = FourierBasis.on_box([(0, cycle)], True, 2 * top + 1)
        keep = functions.level > 0
        for other in others:  # a shorter season keeps the harmonics that the two share
            if isinstance(other, Fourier) and other.period is not None:
                turns = functions.level * other._cycle(data) / cycle
                if abs(turns[-1] / top - 1) < 1e-9:
                    raise ValueError(f"Two terms have the period {self.period!r}. Leave one out.")
                if other._cycle(data) < cycle:
                    keep &= np.abs(turns - np.rint(turns)) > 1e-9
        return HarmonicBasis(functions.take(keep), data.clock)

    def prior_sd(self, name: str, basis: HarmonicBasis, guide: Guide) -> Any:
        import pymc as pm

        decay = self.scale(name, "decay", "LogNormal", mu=np.log(1.5), sigma=0.4)
        profile = -decay * pm.Data(f"{name}_log_harmonic", np.log(basis.functions.level))
        scale = self.overall(name, "scale", 0.7, profile, guide)
        return scale * pm.math.exp(profile)

    def describe(self, name: str, basis: HarmonicBasis) -> str:
        return f"{name}: harmonics up to {basis.functions.level.max()}."
