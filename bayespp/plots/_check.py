"""The panels of a model check."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from bayespp.plots._style import DATA_COLOUR, LIGHT_COLOUR, label_time_axis, plain, positions

_FAILED, _PASSED = "#b2182b", "0.15"


def plot_check(figures: xr.Dataset, verdict: str) -> Any:
    """Draw each test that has figures, and the others in words."""
    drawn = {
        "rescaling": ("rescaled", _rescaling),
        "independence": ("interval", _independence),
        "dispersion": ("dispersion", _dispersion),
        "residuals": ("residual", _residual_map if "y" in figures else _residuals),
        "heaping": ("phase_share", _heaping),
    }
    panels = {name: draw for name, (needs, draw) in drawn.items() if needs in figures}
    table = figures[["failed", "message"]].to_dataframe()
    words = [text for name, failed, text in table.itertuples() if failed or name not in panels]
    count = len(panels) + bool(words)
    rows = 1 + (count > 3)
    columns = max(2, -(-count // rows))
    figure = plt.figure(figsize=(4 * columns, 3.2 * rows + 0.3), layout="constrained")
    figure.suptitle(verdict)
    for place, (name, draw) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        ax.spines[["top", "right"]].set_visible(False)
        draw(figures, ax)
        failed = bool(figures["failed"].loc[name])
        title = f"{name}: {'failed' if failed else 'ok'}"
        ax.set_title(title, color=_FAILED if failed else _PASSED, loc="left", fontsize="medium")
    if words:
        _words(words, figure.add_subplot(rows, columns, count))
    return figure


def _rescaling(figures: xr.Dataset, ax: Any) -> None:
    # Kolmogorov's 95% band for exponential intervals whose mean was estimated.
    level, reach = figures["level"].values, 1.09 / np.sqrt(int(figures["n_intervals"]))
    ax.fill_between(level, level - reach, level + reach, color=LIGHT_COLOUR, lw=0)
    ax.plot(level, figures["rescaled"])
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="Poisson quantile", ylabel="rescaled interval")


def _independence(figures: xr.Dataset, ax: Any) -> None:
    ax.plot(figures["interval"], figures["next_interval"], ".", ms=2.5, alpha=0.6)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="rescaled interval", ylabel="the next one")


def _dispersion(figures: xr.Dataset, ax: Any) -> None:
    scale = figures["scale"].values
    band = figures["dispersion_lower"], figures["dispersion_upper"]
    ax.vlines(scale, *band, color=LIGHT_COLOUR, lw=9, label="95% under the model")
    ax.axhline(1, color=DATA_COLOUR, lw=0.8)
    ax.plot(scale, figures["dispersion"], "o-")
    ax.set(xscale="log", xlabel="events in a group", ylabel="variance / Poisson variance")
    ax.set_xticks(scale, [f"{events:,.0f}" for events in scale])
    ax.minorticks_off()
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")


def _residuals(figures: xr.Dataset, ax: Any) -> None:
    ax.axhspan(-1.96, 1.96, color=LIGHT_COLOUR, lw=0)
    if "time" in figures:
        times = figures["time"].variable.to_index()
        ax.plot(positions(times), figures["residual"], ".")
        label_time_axis(ax, times, figures.attrs.get("time_unit"))
        ax.tick_params(axis="x", labelrotation=45 if times.dtype.kind == "M" else 0)
    else:
        ax.plot(figures["fitted_rate"], figures["residual"], ".")
        ax.set(xscale="log", xlabel="fitted rate")
        ax.tick_params(axis="x", which="both", labelrotation=45)
    ax.set_ylabel("Pearson residual")


def _residual_map(figures: xr.Dataset, ax: Any) -> None:
    reach = max(3.0, float(np.abs(figures["residual"]).max()))
    dots = ax.scatter(
        figures["x"], figures["y"], c=figures["residual"], cmap="RdBu_r", vmin=-reach, vmax=reach,
        s=25, edgecolors=LIGHT_COLOUR, linewidths=0.4,
    )  # fmt: skip
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="Pearson residual")


def _heaping(figures: xr.Dataset, ax: Any) -> None:
    phase = figures["phase"].values
    ax.bar(phase, figures["phase_share"], width=phase[1])
    ax.set_xlabel(plain(f"place within each {figures['heaping_step'].attrs['words']}"))
    ax.set_ylabel("share of events")


def _words(messages: list[str], ax: Any) -> None:
    ax.axis("off")
    text = "\n\n".join(textwrap.fill(message, 54) for message in messages)
    ax.text(0, 1, plain(text), va="top", fontsize=7.5, transform=ax.transAxes, in_layout=False)
