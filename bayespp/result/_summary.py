"""Rows of `Fit.summary`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespp.result._curve import tails

COLUMNS = ["estimate", "sd", "lower", "upper"]


def parameter_table(rows: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each name, from a value, ``(estimate, sd)`` or ``(estimate, sd, lower, upper)``.

    A pair gets the 95% normal interval.
    """
    table = np.full((len(rows), 4), np.nan)
    for row, given in zip(table, rows.values(), strict=True):
        row[: np.size(given)] = given
        if np.size(given) == 2:
            row[2:] = row[0] + row[1] * ndtri(tails(0.95))
    return pd.DataFrame(table, index=pd.Index(list(rows), name="parameter"), columns=COLUMNS)


def describe_draws(draws: np.ndarray) -> tuple[float, ...]:
    """The row of `parameter_table` for one parameter's draws."""
    return (draws.mean(), draws.std(ddof=1), *np.quantile(draws, tails(0.95)))
