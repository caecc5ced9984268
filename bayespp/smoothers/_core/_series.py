"""What a smoother sees: Poisson counts on cells of time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells, Events, TimeData

T = TypeVar("T")

# The expected total is Gamma(events + 2/3). After no events its 95% interval then ends at 2.9,
# beside the 3.0 of the exact one-sided limit.
PRIOR_EVENTS = 2 / 3


def merge(cells: Cells, edges: Array) -> Cells:
    """Add up cells between `edges`, which are some of their own."""
    if edges.size == cells.edges.size:
        return cells
    first = np.searchsorted(cells.edges, edges[:-1])
    return Cells((edges,), *(np.add.reduceat(a, first) for a in (cells.counts, cells.exposure)))


@dataclass(eq=False)
class Series:
    """Counts and exposures, both divided by the dispersion so that they weigh as Poisson data.

    `edges` are at the resolution that the data supports. `fine` keeps finer cells, in which a
    cycle can still be seen that no single stretch of the data would show.
    """

    source: TimeData
    fine: Cells
    edges: Array
    dispersion: float = 1.0
    scheme: str = "events"
    parent: "Series | None" = None  # the series of the data itself, if this was made from it
    guide: "Series | None" = None  # for a fold, all of the data: searches start from its fits
    by_bin: bool = False  # each fine cell has a dispersion of its own, and `dispersion` is typical
    _memo: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, cells: Cells) -> "Series":
        """Bare Poisson counts on their own cells, from which a curve finds its posterior again."""
        return cls(cast(TimeData, None), cells, cells.edges)

    @cached_property
    def cells(self) -> Cells:
        return merge(self.fine, self.edges)

    @property
    def counts(self) -> Array:
        return self.cells.counts

    @property
    def exposure(self) -> Array:
        return self.cells.exposure

    @cached_property
    def total(self) -> float:
        return float(self.counts.sum()) + PRIOR_EVENTS

    @cached_property
    def mean_rate(self) -> float:
        return self.total / float(self.exposure.sum())

    @cached_property
    def expected(self) -> Array:
        """The counts that a constant rate would give."""
        return self.exposure * self.mean_rate

    @cached_property
    def has_gaps(self) -> bool:
        return not self.exposure.all()

    @cached_property
    def padded_counts(self) -> Array:
        """The counts with the prior's events spread over them, which keeps log rates finite."""
        return self.counts + PRIOR_EVENTS / self.total * self.expected

    @cached_property
    def ones(self) -> Array:
        return self.guide.ones if self.guide else np.ones(self.edges.size - 1)

    @cached_property
    def position(self) -> Array:
        """The cells' centres, with the window running from 0 to 1."""
        if self.whole is not self and self.whole.edges is self.edges:
            return self.whole.position
        return (self.cells.centres - self.edges[0]) / (self.edges[-1] - self.edges[0])

    @cached_property
    def steps(self) -> Array:
        """From each cell to the next, adding up to about 1.

        Time is slowed down where cells were split for being crowded: that is where the rate moves.
        """
        if self.whole is not self and self.whole.edges is self.edges:
            return self.whole.steps
        widths = np.diff(self.edges)
        crowded = widths < 0.6 * self.usual_width
        if isinstance(self.source, Events) and crowded[1:-1].any():
            widths = np.where(crowded, np.median(widths[~crowded]), widths)
        return np.append(widths[:-1] + widths[1:], 0.0) / (2 * widths.sum())

    @cached_property
    def usual_step(self) -> float:
        return float(np.median(self.steps))

    @cached_property
    def usual_width(self) -> float:
        """Of the finest cells."""
        if self.parent:
            return self.parent.usual_width
        return float(np.median(np.diff(self.fine.edges)))

    @property
    def is_fold(self) -> bool:
        """Whether this is a part of the data, of whose posterior only the mean will be used."""
        return self.guide is not None

    @property
    def whole(self) -> "Series":
        """The series that this was made from, or itself."""
        return self.parent or self

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Share a result between the smoothers that need it."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def with_cells(self, fine: Cells, guide: "Series | None" = None) -> "Series":
        return replace(self, fine=fine, parent=self.whole, guide=guide, _memo={})

    def on_edges(self, edges: Array) -> "Series":
        """The same data at another resolution, which has the same periods."""
        series = replace(self, edges=edges, _memo={})
        series.share_periods(self)
        return series

    def share_periods(self, other: "Series") -> None:
        self._memo |= {key: value for key, value in other._memo.items() if key == "periods"}

    def dispersion_on(self, edges: Array) -> float | Array:
        """By how much the counts between these edges, which are some of `fine`'s, were divided."""
        if not self.by_bin:
            return self.dispersion
        own = merge(self.fine, edges).exposure
        return np.where(own > 0, self.source.cells(edges).exposure / own.clip(min=1e-300), 1.0)

    def law(self, level: Array, relative_variance: Array) -> tuple[Array, Array, Array, Array]:
        """The fields of a `CellCurve`, with the level scaled to the expected total."""
        level = level * (self.total / (level @ self.exposure))
        variance = np.zeros(1) if self.is_fold else level**2 * relative_variance
        return self.edges, self.exposure, level, variance


def discounted(cells: Cells, dispersion: float | Array) -> Cells:
    return Cells(cells.axes, cells.counts / dispersion, cells.exposure / dispersion)
