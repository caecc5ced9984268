"""The edge-corrected Gaussian kernel estimator, in one to three dimensions."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_choice, check_positive, warn
from bayespp._types import Array
from bayespp.data import Cells, Counts, Observations, TimeData
from bayespp.data._clock import seconds_in
from bayespp.estimators._kernel._bursts import BurstCurve, reference_bandwidths, split_bursts
from bayespp.estimators._kernel._curve import KernelCurve, held_out_score, is_even
from bayespp.holdout import measure_dispersion
from bayespp.result import BaseMethod, Fit, parameter_table

_CELLS = {1: (2**11, 2**17), 2: (2**14, 2**18), 3: (2**15, 2**18)}  # the least and the most
_UNEVEN_CELLS = 1024  # set for cost
_HELD_OUT_CELLS = 32  # with events, from which a burst is cross-validated too; a judgement
_NARROWER = 1.5  # the band's kernel, against the estimate's


@dataclass(frozen=True, repr=False)
class Kernel(BaseMethod, tag="estimators.Kernel"):
    """Gaussian smoothing of the events, divided by the same smoothing of the exposure.

    The division corrects for the window's edges, for gaps and for unequal exposure. Takes
    `Events`, `Counts` and `Points`.

    Parameters
    ----------
    bandwidth : float, duration or tuple, optional
        The kernel's standard deviation; for `Points`, one for all axes or one for each. By default
        it is cross-validated, and a sharp burst gets a narrow kernel of its own.
    criterion : {"likelihood", "squares"}
        What cross-validation optimises.

    See Also
    --------
    Projection, Wavelet

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(1000.0, (0, 10), seed=0)
    >>> 900 < float(bp.fit(events, bp.estimators.Kernel(1.0)).rate(0)) < 1100
    True
    """

    bandwidth: Any = None
    _: KW_ONLY
    criterion: str = "likelihood"

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("likelihood", "squares"))
        if np.ndim(self.bandwidth):
            vars(self)["bandwidth"] = tuple(self.bandwidth)
        for value in () if self.bandwidth is None else self._each(1):
            seconds = seconds_in(value)
            check_positive("bandwidth", value if seconds is None else seconds)

    def _each(self, ndim: int) -> tuple[Any, ...]:
        return self.bandwidth if isinstance(self.bandwidth, tuple) else (self.bandwidth,) * ndim

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        self.require(data, Observations)  # type: ignore[type-abstract]
        details, dispersion = xr.Dataset(), measure_dispersion(data)
        bursts: list[Cells] = []
        if self.bandwidth is None:
            cells, bursts = split_bursts(data, _cells(data, 16 * data.n_events), dispersion.cells)
            bandwidths, details = self._cross_validate(cells)
            notes = [f"The bandwidth was chosen by cross-validated {self.criterion}."]
        else:
            bandwidths = self._given(data)
            lengths = np.ptp(data.bounds, axis=1)
            cells = _cells(data, np.prod(32 // lengths.size**2 * lengths / bandwidths))
            notes = ["The band covers the rate smoothed by this kernel, not finer detail."]
            if any(np.diff(e).min() > 2 * h for e, h in zip(cells.axes, bandwidths, strict=True)):
                notes.append("The cells are wider than the kernel, so they set the resolution.")
                warn(f"{notes[-1]} Raise `bandwidth`, which is in the data's unit.")
        if dispersion.cells > 1:
            notes.append(f"The band allows for {dispersion.cells:.3g} times the Poisson variance.")
        gain = max(dispersion.trials - dispersion.cells, 0) / max(data.n_events, 1)
        narrower = _NARROWER if self.bandwidth is None else 1.0
        names = [""] if bandwidths.size == 1 else [f"[{n}]" for n in data.coordinates.names]
        rows = {f"bandwidth{name}": h for name, h in zip(names, bandwidths, strict=True)}
        curve = KernelCurve(cells, bandwidths, narrower, dispersion.cells, gain)
        sharp = [curve._replace(cells=own, bandwidths=self._for_burst(own)) for own in bursts]
        if self.bandwidth is None and details:
            curve = curve.allowing_for_features()
        for k, burst in enumerate(sharp, 1):
            pairs = zip(names, burst.bandwidths, strict=True)
            rows |= {f"burst {k} bandwidth{name}": h for name, h in pairs}
            notes.append(
                f"Burst {k}, of {burst.cells.counts.sum():,.0f} events "
                f"{_place(data, burst.cells)}, has its own kernel."
            )
        return Fit(
            data,
            BurstCurve(curve, tuple(sharp)) if sharp else curve,
            method=self,
            parameters=parameter_table(rows),
            details=details,
            notes=tuple(notes),
        )

    def _for_burst(self, cells: Cells) -> Array:
        if np.count_nonzero(cells.counts) < _HELD_OUT_CELLS:
            return reference_bandwidths(cells)
        return np.minimum(self._cross_validate(cells)[0], reference_bandwidths(cells))

    def _given(self, data: Any) -> Array:
        ndim = len(data.bounds)
        if len(self._each(ndim)) != ndim:
            raise ValueError(f"bandwidth={self.bandwidth!r} must be one value, or {ndim}.")
        clocks = (
            [data.clock]
            if isinstance(data, TimeData)
            else map(data.coordinates.clock_of, range(ndim))
        )
        pairs = zip(clocks, self._each(ndim), strict=True)
        return np.array([clock.duration(value, "bandwidth") for clock, value in pairs])

    def _cross_validate(self, cells: Cells) -> tuple[Array, xr.Dataset]:
        """Search a ladder of bandwidths: one for time or the plane, and one for a third axis."""
        widths = np.array([np.median(np.diff(edges)) for edges in cells.axes])
        lengths = np.array([np.ptp(edges) for edges in cells.axes])
        if np.count_nonzero(cells.counts) < 2:  # nothing is left to predict from
            return 2 * np.where(
                np.arange(widths.size) < 2, lengths[:2].max(), lengths
            ), xr.Dataset()
        best = lengths / 8
        groups = [slice(2)] if widths.size < 3 else [slice(2), slice(2, 3)] * 2
        for group in groups:
            scores: dict[float, float] = {}

            def score(value: float, group: slice = group, scores: dict = scores) -> None:
                best[group] = value
                scores[value] = held_out_score(cells, best, self.criterion)

            low, high = 0.5 * widths[group].max(), 2 * lengths[group].max()
            for value in np.geomspace(high, low, int(np.log2(high / low)) + 2):
                score(value)
            for step in 2 ** np.array([1 / 2, 1 / 4, 1 / 8]):
                centre = max(scores, key=scores.__getitem__)
                for value in np.clip([centre * step, centre / step], low, high):
                    score(value)
            best[group] = max(scores, key=scores.__getitem__)
        tried = sorted(scores)
        return best, xr.Dataset(
            {"score": ("bandwidth", [scores[value] for value in tried])}, {"bandwidth": tried}
        )


def _cells(data: Observations, wanted: float) -> Cells:
    least, most = _CELLS[len(data.bounds)]
    cells = data.cells(most if isinstance(data, Counts) else int(np.clip(wanted, least, most)))
    if isinstance(data, Counts) and not is_even(cells.edges):
        return data.cells(_UNEVEN_CELLS)  # smoothing unequal bins costs their number squared
    return cells


def _place(data: Any, cells: Cells) -> str:
    if isinstance(data, TimeData):
        return "from " + " to ".join(map(data.clock.describe, cells.edges[[0, -1]]))
    return f"in {data.coordinates.describe_box([edges[[0, -1]] for edges in cells.axes])}"
