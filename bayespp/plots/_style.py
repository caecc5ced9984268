"""What all plots share."""

from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DATA_COLOUR = "0.35"
LIGHT_COLOUR = "0.82"


def new_axes(ax: Any, size: tuple[float, float] = (9, 3.8)) -> Any:
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_place(ax: Any) -> dict[str, Any]:
    """Above axes that we make; inside the user's, which may be narrow or have a title."""
    if ax is None:
        return {"ncols": 4, "loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
    return {"loc": "best", "edgecolor": "none"}


def plain(text: Any) -> str:
    """Keep the user's text from being read as mathematics."""
    return str(text).replace("$", r"\$")


def positions(times: Any) -> np.ndarray:
    """Times as Matplotlib's numbers."""
    if isinstance(times, pd.DatetimeIndex):
        return mdates.date2num((times.tz_convert(None) if times.tz else times).to_numpy())
    return np.asarray(times, dtype=float)


def label_time_axis(ax: Any, times: Any, unit: str | None = None) -> None:
    """Label the x axis with dates in the times' own zone, or with the unit."""
    if isinstance(times, pd.DatetimeIndex):
        ax.xaxis_date(times.tz)
        locator = mdates.AutoDateLocator(tz=times.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=times.tz))
        unit = str(times.tz) if times.tz else None
    ax.set_xlabel(plain(f"time ({unit})" if unit else "time"))
