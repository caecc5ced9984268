"""From normal equations to a chosen dimension, a curve with an honest band, and a report."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.optimize import brentq

from bayespp._checks import check_choice, check_integer, check_positive, warn
from bayespp._types import Array, Axes
from bayespp.basis._fourier import FourierBasis
from bayespp.data._base import plural
from bayespp.data._grid import cell_centres
from bayespp.estimators._series._curve import SeriesCurve
from bayespp.estimators._series._equations import Equations, System, box_grid
from bayespp.estimators._series._hidden import with_hidden_features
from bayespp.estimators._series._tally import Bounds, Tally
from bayespp.result import Fit, parameter_table
from bayespp.theory._minimax import as_smoothness, oracle_balance

_MOST_TERMS = {"even": 2**14, "uneven": 2**11}
_HULL = 1.5  # the least risk on random rates of many smoothnesses; 1 to 2 do about as well
_GRID_SIDE = {1: 1024, 2: 128, 3: 32}

Widen = Callable[[SeriesCurve, System], SeriesCurve]  # adds other errors to a curve's band


def check_settings(method: Any) -> None:
    """Check the settings that every series estimator has."""
    given = [name for name in ("dimension", "smoothness") if getattr(method, name) is not None]
    given += ["penalty"] * (not isinstance(method.penalty, str) or method.penalty != "calibrated")
    if len(given) > 1:
        raise ValueError(f"`{given[0]}` and `{given[1]}` both set the dimension. Give one.")
    if method.dimension is not None:
        check_integer("dimension", method.dimension, 0, _MOST_TERMS["even"] - 1)
    if method.smoothness is not None:
        as_smoothness(method.smoothness)
    if isinstance(method.penalty, str):
        check_choice("penalty", method.penalty, ("calibrated", "theory"))
    else:
        check_positive("penalty", method.penalty)
    check_choice("nonnegative", method.nonnegative, (True, False))


def candidate_basis(
    tally: Tally, periodic: bool, dimension: int | None, box: Bounds | None = None
) -> FourierBasis:
    """The functions up to a fixed dimension, or all those worth a search."""
    most = _MOST_TERMS["even" if tally.exposure is None else "uneven"]
    if dimension is None:
        if tally.exposure is not None:  # the cost is cubic, so it follows the size of the data
            most = int(np.clip(16 * np.sqrt(tally.n_events), 128, most))
        most = int(np.clip(4 * tally.n_events, 32, most))
    basis = FourierBasis.on_box(box or tally.bounds, periodic, most, tally.cells)
    if dimension is None:
        return basis
    if dimension > basis.level[-1]:
        raise ValueError(
            f"dimension={dimension} is more than {basis.level[-1]}, the most that this data's "
            f"resolution and a limit of {most:,} terms allow. Lower it."
        )
    return basis.take(basis.level <= dimension)


@dataclass(frozen=True, eq=False)
class Choice:
    """A dimension, how it was reached, and the penalised contrast if there was one."""

    level: int
    how: str
    criterion: Array | None = None


def by_level(basis: FourierBasis, values: Array) -> Array:
    """Sums over all functions up to each level."""
    return np.cumsum(np.bincount(basis.level, values))


def cycles(basis: FourierBasis, periodic: bool) -> Array:
    """Each level's frequency, in the thesis's unit of cycles across the window."""
    return np.arange(basis.level[-1] + 1) / (1 if periodic else 2)


def norm_weights(basis: FourierBasis, derivative: int) -> Array:
    """The weights ω of the norm in which a derivative's error is measured."""
    return np.maximum(basis.level, 1.0) ** (2 * derivative)


def calibrated_penalty(basis: FourierBasis, noise: Array) -> Array:
    """Twice the variance, which makes the contrast unbiased for the risk, and a margin.

    The margin is the size that the noise in the contrast can reach along the way, as in Cavalier
    and Golubev's risk hull. It matters at low dimensions and where noise grows with frequency.
    """
    spread = by_level(basis, noise**2)
    first = max(spread[0], np.finfo(float).tiny)
    return 2 * by_level(basis, noise) + _HULL * np.sqrt(
        2 * spread * np.log(np.maximum(spread, first) / first)
    )


def minimise(basis: FourierBasis, gains: Array, penalty: Array, name: Any) -> Choice:
    criterion = penalty - by_level(basis, gains)
    kind = f"the {name} penalty" if isinstance(name, str) else f"a penalty of {name:g} a term"
    return Choice(int(criterion.argmin()), f"by penalised contrast, with {kind}", criterion)


def oracle(
    basis: FourierBasis, periodic: bool, variance: Array, smoothness: Any, derivative: int
) -> Choice:
    """The dimension that is minimax for a class, given the variance of each coefficient."""
    added = np.maximum(np.bincount(basis.level, variance), np.finfo(float).tiny)
    rate = as_smoothness(smoothness)
    level, _ = oracle_balance(cycles(basis, periodic), np.log(added), rate, derivative)
    return Choice(level, "as the oracle's for the stated smoothness")


def series_curve(
    equations: Equations,
    choice: Choice,
    rng: np.random.Generator,
    widen: Widen | None = None,
) -> SeriesCurve:
    """The estimate at a dimension. Unless that was fixed, its band allows for bias and selection.

    A chosen dimension leaves out terms about as large as their noise. So the band takes its
    variance from a longer series, and adds the square of that series' distance from the estimate.
    """
    system = wide = equations.system(choice.level)
    if choice.how != "fixed":
        wide = equations.system(_longer(equations, system.terms))
    coefficients = np.pad(system.coefficients, (0, wide.terms - system.terms))
    columns = [wide.root(rng), wide.coefficients - coefficients]
    basis, tally = equations.basis.take(slice(wide.terms)), equations.tally
    curve = SeriesCurve(
        _grid(tally, basis), basis, coefficients, np.column_stack(columns), None, tally.dispersion
    )
    return widen(curve, wide) if widen else curve


def allowing_for_features(curve: SeriesCurve, equations: Equations, choice: Choice) -> SeriesCurve:
    """Unless the dimension was fixed, add to the band what may hide past its longer series."""
    if choice.how == "fixed":
        return curve
    terms_to = equations.basis.terms_to
    first = int(terms_to(_longer(equations, int(terms_to(choice.level)))))
    return with_hidden_features(curve, equations, first)


def _longer(equations: Equations, terms: int) -> int:
    """The level with half as much variance again, and that of a few terms more."""
    basis = equations.basis
    variance = np.cumsum(basis.mean_square / equations.recorded.mean_square)
    wanted = np.searchsorted(variance, 1.5 * variance[terms - 1] + 3)
    return int(basis.level[min(wanted, len(basis) - 1)])


def _grid(tally: Tally, basis: FourierBasis) -> Axes:
    ndim = len(tally.bounds)
    least = _GRID_SIDE[ndim] * np.array(tally.cells) / max(tally.cells)
    return box_grid(tally.bounds, np.maximum(least, 8 // ndim * (basis.index.max(axis=0) + 1)))


def curve_with_slope(
    equations: Equations,
    choose: Callable[[int], Choice],
    periodic: bool,
    rng: np.random.Generator,
    widen: Widen | None = None,
) -> tuple[Choice, SeriesCurve]:
    """The rate and, along one axis, its derivative. `choose` gives each its own dimension."""
    choice = choose(0)
    curve = source = series_curve(equations, choice, rng, widen)
    if len(equations.box) > 1:
        return choice, curve
    curve = allowing_for_features(curve, equations, choice)
    gentler = choose(1)
    if gentler.level != choice.level:
        source = series_curve(equations, gentler, rng, widen)
    return choice, curve._replace(slope=_slope(source, gentler.level, periodic))


def _slope(curve: SeriesCurve, level: int, periodic: bool) -> SeriesCurve:
    """Cosines are flat at the ends whatever the rate is, so the slope's band opens there."""
    slope = SeriesCurve(curve.axes, curve.basis.derivative(), curve.coefficients, curve.root)
    if periodic:
        return slope
    basis = curve.basis
    share = 1 / max(level + 1, 2)
    inside = basis.origin + np.array([share, 1 - share]) * basis.period / 2
    size = np.hypot(slope.mean(inside), slope.sd(inside))
    # The cosine series of exp(-distance / share) from each end.
    j = basis.index[:, 0]
    decay = basis.amplitude[:, 0].real / (1 + (np.pi * j * share) ** 2)
    ends = np.column_stack([decay, decay * (-1.0) ** j]) * size / (decay @ basis.amplitude.real)
    both = basis.take(np.tile(np.arange(len(basis)), 2))
    return SeriesCurve(
        curve.axes,
        both._replace(amplitude=np.concatenate([slope.basis.amplitude, basis.amplitude])),
        np.pad(curve.coefficients, (0, len(basis))),
        block_diag(curve.root, ends),
    )


def _cut(curve: SeriesCurve, tally: Tally) -> float | None:
    """What to take off a series so that its positive part has the same total; None if positive."""
    points = cell_centres(curve.axes)
    weights = np.ones(len(points))
    if tally.exposure is not None:
        points, weights = tally.positions, tally.exposure
    values = curve.series(points)
    total = values @ weights
    if values.min() >= -1e-9 * values.max() or total <= 0:
        return None
    scale = values.max()
    return scale * brentq(lambda c: (values - c * scale).clip(min=0) @ weights / total - 1, 0, 1)


def report(
    method: Any, data: Any, equations: Equations, choice: Choice, curve: SeriesCurve, *notes: str
) -> Fit:
    """Keep the estimate from going negative, and say what was done."""
    tally, basis = equations.tally, equations.basis
    terms = int(basis.terms_to(choice.level))
    count = plural(terms, "term")
    said = [f"Dimension {choice.level} ({count}) was chosen {choice.how}.", *notes]
    if choice.how == "fixed":
        said[0] = f"The band covers the rate's projection on its {count}, not the rest."
    elif terms > 0.9 * len(basis) and 64 <= len(basis) < 0.9 * np.prod(tally.cells):
        said.append(
            f"The search ended at dimension {basis.level[-1]}, so the rate may have finer detail "
            "than the estimate and its band show. Try bp.fit(data), or a shorter window."
        )
        warn(said[-1])
    if tally.dispersion > 1:
        said.append(f"Counts have {tally.dispersion:.3g} times the Poisson variance: allowed for.")
    if tally.gain_variance:
        said.append("Trials differ in level by more than chance, which the band allows for.")
    if method.nonnegative:
        cut = _cut(curve, tally)
        curve = curve._replace(cut=cut or 0.0)
        if cut is not None:
            said.append(
                f"The series goes negative. It is cut at 0 and lowered by {cut:.3g} to keep its "
                "total; nonnegative=False leaves it as it is."
            )
    details = xr.Dataset(
        {"coefficient": ("term", curve.coefficients[:terms])},
        coords={"level": ("term", basis.level[:terms])},
    )
    if choice.criterion is not None:
        details = details.assign_coords(dimension=np.arange(choice.criterion.size))
        details["criterion"] = ("dimension", choice.criterion)
    parameters = parameter_table({"dimension": choice.level})
    return Fit(
        data, curve, method=method, parameters=parameters, details=details, notes=tuple(said)
    )
