"""What the curve of a fit with groups offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

_MOST_PANELS = 24  # past which each is too small to read on one screen


class GroupedCurve(ABC):
    """A curve that holds a rate for each of its `labels`."""

    labels: tuple[Any, ...]

    @abstractmethod
    def for_group(self, fit: Any, label: Any) -> Any:
        """The `Fit` of one group of this fit, or of a new one if the label is None."""

    def row_of(self, label: Any) -> int:
        try:
            return {own: row for row, own in enumerate(self.labels)}[label]
        except (KeyError, TypeError):
            known = ", ".join(map(repr, self.labels[:8])) + (", ..." * (len(self.labels) > 8))
            raise ValueError(
                f"There is no group {label!r}. Give one of {known}, or None for a new group."
            ) from None

    def plot_groups(self, fit: Any, prob: float, groups: Any = None, **options: Any) -> Any:
        """A panel for each of the chosen groups, with the mean of all behind it."""
        from bayespp.plots._groups import plot_panels

        if groups is None or groups is True:
            step = -(-len(self.labels) // _MOST_PANELS)
            chosen, remark = list(self.labels[::step]), f"one group in {step}" if step > 1 else ""
        else:
            chosen, remark = [groups] if np.ndim(groups) == 0 else list(groups), ""
        if not chosen:
            raise ValueError("`groups` is empty. List the labels of the groups to draw.")
        fits = {label: self.for_group(fit, label) for label in chosen}
        return plot_panels(fit, fits, prob, remark, {"scale": "linear"} | options)
