"""The directions of a stationary Poisson process of lines in the plane (Krickeberg, chapter 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_integer, check_positive
from bayespp._types import Array
from bayespp.stats._constant import rate_interval

_MAX_SECTORS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class LineDirections:
    """The estimated directional measure: a mass of ``1 / (2 * radius)`` at each of the `angles`.

    Its value on a set of directions is the number of such lines per unit of signed distance, which
    is also their length per unit of area.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.line_directions([0.5, -1.0, 1.5], [0.1, 0.2, 4.0], radius=2)
    LineDirections(3 lines within 2, total 0.75)
    """

    angles: Array
    radius: float

    @property
    def total(self) -> float:
        """The mass of all directions."""
        return self.angles.size / (2 * self.radius)

    def sectors(self, bins: Any = 12, prob: float = 0.95) -> pd.DataFrame:
        """The mass of each sector, with its exact interval.

        Parameters
        ----------
        bins : int or array_like
            A number of equal sectors from angle 0, or their edges, at most one turn apart.
        prob : float

        Examples
        --------
        >>> import bayespp as bp
        >>> lines = bp.stats.line_directions([0.5, -1.0, 1.5], [0.1, 0.2, 4.0], radius=2)
        >>> lines.sectors(2)["estimate"].tolist()
        [0.5, 0.25]
        """
        if np.ndim(bins) == 0:
            bins = np.linspace(0, 2 * np.pi, check_integer("bins", bins, 1, _MAX_SECTORS) + 1)
        edges = np.asarray(bins, dtype=float)
        increasing = edges.ndim == 1 and edges.size > 1 and (np.diff(edges) > 0).all()
        if not (increasing and np.ptp(edges) <= 2 * np.pi + 1e-9):
            raise ValueError(
                "The edges of sectors must increase, in radians, over at most one turn."
            )
        counts = np.histogram((self.angles - edges[0]) % (2 * np.pi), edges - edges[0])[0]
        table = pd.DataFrame([rate_interval((count, 2 * self.radius), prob) for count in counts])
        return table.assign(start=edges[:-1], end=edges[1:], count=counts)[
            ["start", "end", "count", "estimate", "lower", "upper"]
        ]

    def integral(self, function: Callable[[Array], Any]) -> tuple[float, float]:
        """The estimated integral of a function of the angle, and its standard error.

        Examples
        --------
        >>> import bayespp as bp, numpy as np
        >>> bp.stats.line_directions([0.5], [0.0], radius=2).integral(np.cos)
        (0.25, 0.25)
        """
        values = np.broadcast_to(function(self.angles), self.angles.shape) / (2 * self.radius)
        return float(values.sum()), float(np.linalg.norm(values))

    def __repr__(self) -> str:
        lines = f"{self.angles.size:,} lines within {self.radius:.6g}"
        return f"LineDirections({lines}, total {self.total:.6g})"


def line_directions(
    distances: Any, angles: Any, *, radius: float | None = None, n: int | None = None
) -> LineDirections:
    """Estimate how many lines of a stationary Poisson line process run in each direction.

    Parameters
    ----------
    distances, angles : array_like
        Each line's signed distance from the origin, and its direction in radians.
    radius : float, optional
        Use the lines that hit the disc of this radius, all of which must be given.
    n : int, optional
        Instead, use the `n` lines nearest the origin. Standard errors and the intervals of
        sectors are then approximate, and the mass is too high by ``n / (n - 1)`` on average.

    Returns
    -------
    LineDirections
        With ``total``, ``sectors(bins)`` and ``integral(function)``.

    See Also
    --------
    rate_interval, stopped_rate

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.line_directions([0.5, -1.0, 1.5], [0.1, 0.2, 4.0], n=2).total
    1.0
    """
    away, angles = np.abs(np.asarray(distances, dtype=float)), np.asarray(angles, dtype=float)
    if away.ndim != 1 or away.shape != angles.shape or not np.isfinite([away, angles]).all():
        raise ValueError("Give one finite distance and one finite angle for each line.")
    if (radius is None) == (n is None):
        raise ValueError("Give `radius`, the disc that was watched, or `n`, a number of lines.")
    for stray in angles[np.abs(angles) > 2 * np.pi + 1e-9][:1]:
        raise ValueError(f"The angle {stray:g} is over one turn. Give radians, as np.radians does.")
    if n is None:
        radius = check_positive("radius", radius)
        return LineDirections(angles[away <= radius] % (2 * np.pi), radius)
    nearest = np.argsort(away, kind="stable")[: check_integer("n", n, 1, away.size)]
    if away[nearest[-1]] == 0:
        raise ValueError(f"The nearest {n} lines all pass through the origin. Use a larger `n`.")
    return LineDirections(angles[nearest] % (2 * np.pi), float(away[nearest[-1]]))
