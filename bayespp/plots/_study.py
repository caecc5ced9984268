"""Rankings of methods, and their risk and coverage by sample size."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from bayespp.plots._style import DATA_COLOUR, new_axes, plain

_MARKERS = "osD^vP*X"


def draw_ranking(scored: xr.Dataset, failed: list[str], ax: Any) -> Any:
    names = [*scored["method"].values, *failed]
    ax = new_axes(ax, (7, 1.1 + 0.4 * len(names)))
    y, difference, error = np.arange(scored.sizes["method"]), scored["elpd_diff"], scored["dse"]
    ax.axvline(0, color=DATA_COLOUR, lw=0.8, ls="--")
    for errors, thickness in ((2, 1), (1, 3)):
        ax.hlines(y, difference - errors * error, difference + errors * error, lw=thickness)
    ax.plot(difference, y, "o")
    words = [f"weight {weight:.2f}" for weight in scored["weight"].values]
    for row, text in enumerate(words + ["failed"] * len(failed)):
        ax.text(1.02, row, text, va="center", fontsize="small", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(names)), map(plain, names))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel(f"elpd less the best's (holdout: {scored.attrs.get('holdout', 'unknown')})")
    return ax


def draw_risk(summary: xr.Dataset, slopes: Mapping[str, float]) -> Any:
    figure, panels = _by_truth(summary, "ise", "mean integrated squared error")
    sizes = summary["size"].values
    for truth, ax in panels.items():
        ax.set_yscale("log")
        first = summary["ise"].sel(truth=truth).isel(size=0)
        if truth in slopes and sizes.size > 1 and first.notnull().any():
            guide = 0.7 * float(first.min()) * (sizes / sizes[0]) ** slopes[truth]
            ax.plot(sizes, guide, "--", color=DATA_COLOUR, lw=1, label="minimax slope")
            ax.text(0.04, 0.04, f"slope {slopes[truth]:.2f}", transform=ax.transAxes, c=DATA_COLOUR)
    return _with_legend(figure)


def draw_coverage(summary: xr.Dataset) -> Any:
    figure, panels = _by_truth(summary, "coverage", "coverage")
    nominal = summary.attrs["prob"]
    for ax in panels.values():
        ax.axhline(nominal, ls="--", color=DATA_COLOUR, lw=1, label=f"nominal {nominal:g}")
        ax.set_ylim(top=1.01)
    return _with_legend(figure)


def _by_truth(summary: xr.Dataset, name: str, label: str) -> tuple[Any, dict[str, Any]]:
    truths, sizes = summary["truth"].values.tolist(), summary["size"].values
    columns = min(len(truths), 2 if len(truths) == 4 else 3)
    rows = -(-len(truths) // columns)
    figure = plt.figure(figsize=(3.2 * columns + 2, 2.8 * rows), layout="constrained")
    panels = {}
    for place, truth in enumerate(truths):
        ax = panels[truth] = figure.add_subplot(rows, columns, place + 1)
        for i, method in enumerate(summary["method"].values):
            own = summary.sel({"truth": truth, "method": method})
            ax.errorbar(
                sizes, own[name].values, 2 * own[f"{name}_se"].values, label=plain(method),
                marker=_MARKERS[i % len(_MARKERS)], ms=3.5, lw=1.2, elinewidth=0.7,
            )  # fmt: skip
        ax.spines[["top", "right"]].set_visible(False)
        ax.set(xscale="log", title=plain(truth), xlabel="expected events")
        ax.set_xticks(sizes, [f"{size:,.10g}" for size in sizes])
        ax.set_xticks([], minor=True)
        ax.set_ylabel("" if place % columns else label)
    return figure, panels


def _with_legend(figure: Any) -> Any:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside right", frameon=False, fontsize="small")
    return figure
