"""The counts of each group of trials, on the likelihood's cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.models._cells._grid import CellGrid

_MOST_GROUP_CELLS = 2**21


def as_coordinate(labels: Any) -> pd.Index:
    """Labels that netCDF can hold."""
    index = pd.Index(list(labels), tupleize_cols=False)
    return index.map(str) if index.dtype == object else index


@dataclass(frozen=True, eq=False)
class GroupTable:
    """`counts` and `exposure` have a row for each group, in the order of their first trials."""

    grid: CellGrid
    group_of: Mapping[Any, Any]  # each trial's label

    @cached_property
    def _own(self) -> list[Any]:
        return [self.group_of[trial] for trial in self.grid.data.trials]  # type: ignore[attr-defined]

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(self._own))

    @cached_property
    def member(self) -> Array:
        """The row of each trial."""
        row = {label: i for i, label in enumerate(self.labels)}
        return np.array([row[label] for label in self._own])

    @cached_property
    def _table(self) -> Array:
        shape = len(self.labels), self.grid.observed.size
        check_size(int(np.prod(shape)), "counts by group", "Use fewer `bins`.", _MOST_GROUP_CELLS)
        table = np.zeros((2, *shape))
        for sums, by_trial in zip(table, self.grid.by_trial(), strict=True):
            np.add.at(sums, self.member, by_trial)
        return table

    @property
    def counts(self) -> Array:
        return self._table[0]

    @property
    def exposure(self) -> Array:
        return self._table[1]
