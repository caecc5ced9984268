"""A rate over the rows of a table, with its band and its data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp.plots._style import DATA_COLOUR, legend_place, new_axes, plain

_MAX_SERIES = 6
_MAX_LEVELS = 40
_MAX_MARKS = 150  # more observed rates than this are pooled with their neighbours
_SMOOTH = 8  # a covariate with fewer distinct values is drawn as points


def plot_rows(
    rows: xr.Dataset,
    covariates: pd.DataFrame,
    x: str | None,
    ax: Any,
    *,
    label: str | None = None,
    color: Any = None,
    show_data: bool = True,
) -> Any:
    """Draw ``rate``, ``lower`` and ``upper`` against a covariate, a series a mix of the rest.

    Where the rest have too many mixes, the rows are put in order of their fitted rate.
    """
    placed = legend_place(ax)
    ax = new_axes(ax)
    frame = pd.DataFrame({name: rows[name].values for name in rows.data_vars})
    main = x or max(covariates, key=lambda name: covariates[name].nunique(), default=None)
    rest = covariates.drop(columns=[] if main is None else main)
    few = rest.empty or len(rest.drop_duplicates()) <= _MAX_SERIES
    if main is None or (x is None and not (few and _fits_an_axis(covariates[main]))):
        frame["x"], joined, few = frame["rate"].rank(method="first"), len(frame) > _MAX_MARKS, False
        ax.set_xlabel("rows, in order of the fitted rate")
    else:
        frame["x"], joined = _place(ax, covariates[main])
        joined &= few
        ax.set_xlabel(plain(main))
    series = [(label or "estimate", frame)]
    if few and not rest.empty:
        series = [
            (", ".join(f"{n} = {v}" for n, v in zip(rest, key, strict=True)), frame.loc[part.index])
            for key, part in rest.groupby(list(rest), observed=True)
        ]
    spacing = np.diff(np.unique(frame["x"])).min(initial=np.inf) if frame["x"].nunique() > 1 else 1
    for i, (name, part) in enumerate(series):
        shift = 0 if joined else 0.6 * spacing * (i - (len(series) - 1) / 2) / len(series)
        part = part.assign(x=part["x"] + shift).sort_values("x")
        shade = _draw_estimate(ax, part, joined, plain(name), color)
        if show_data:
            _draw_data(ax, part, shade if len(series) > 1 else DATA_COLOUR, i == len(series) - 1)
    if frame["rate"].min() >= 0:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    ax.set_ylabel(plain(rows.attrs["units"]))
    ax.legend(
        title=f"with {100 * rows.attrs['prob']:g}% {rows.attrs['kind']} bands",
        title_fontsize="small", fontsize="small", **placed, alignment="right",
    )  # fmt: skip
    return ax


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _fits_an_axis(column: pd.Series) -> bool:
    return _is_numeric(column) or column.nunique() <= _MAX_LEVELS


def _place(ax: Any, column: pd.Series) -> tuple[np.ndarray, bool]:
    """Each row's position, and whether to join them."""
    if _is_numeric(column):
        return column.to_numpy(float), column.nunique() >= _SMOOTH
    levels = column.astype("category").cat
    names = [plain(level) for level in levels.categories]
    step = -(-len(names) // _MAX_LEVELS)
    crowded = sum(map(len, names[::step])) > 80
    ax.set_xticks(range(0, len(names), step), names[::step], rotation=90 if crowded else 0)
    return levels.codes.to_numpy(float), False


def _draw_estimate(ax: Any, part: pd.DataFrame, joined: bool, label: str, color: Any) -> Any:
    part = part.drop_duplicates(["x", "rate"])
    style = {"lw": 1.4} if joined else {"ls": "", "marker": "o", "ms": 4}
    (line,) = ax.plot(part["x"], part["rate"], color=color, label=label, zorder=3, **style)
    draw, look = (ax.fill_between, {"lw": 0, "alpha": 0.25}) if joined else (ax.vlines, {"lw": 1.2})
    draw(part["x"], part["lower"], part["upper"], color=line.get_color(), zorder=2, **look)
    return line.get_color()


def _draw_data(ax: Any, part: pd.DataFrame, color: Any, named: bool) -> None:
    pooled = len(part) > _MAX_MARKS
    if pooled:
        many = part["x"].nunique() > _MAX_MARKS // 3
        keys = np.arange(len(part)) * (_MAX_MARKS // 3) // len(part) if many else part["x"]
        part = part.groupby(keys).agg({"x": "mean", "counts": "sum", "exposure": "sum"})
    ax.plot(
        part["x"], part["counts"] / part["exposure"], "x", color=color, ms=4, mew=0.8, alpha=0.7,
        zorder=1, label=("data, pooled" if pooled else "data") if named else None,
    )  # fmt: skip
