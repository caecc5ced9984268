"""The pieces of a page. Every function here escapes the text that it is given."""

import base64
import io
import numbers
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayespp.result._overview import figure

_MOST_ROWS = 500
_DPI = 140
_PHONE_INCHES = 4.4
# The browser itself is told to fetch and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 56rem;
  margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .4rem }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .5rem; padding-top: .8rem; border-top: 1px solid #ddd }
h3 { font-size: 1rem; margin: 1.2rem 0 0 }
nav a { margin-right: .8rem; color: #1a5f99; display: inline-block }
img { display: block; max-width: 100%; margin: .6rem 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1rem }
dt, footer { color: #666 }
dd { margin: 0 }
footer { margin-top: 2.5rem; font-size: .85rem }
.note { border-left: 3px solid #d9a400; padding-left: .7rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
th { border-bottom: 1px solid #999 }
tbody tr:nth-child(even) { background: #f5f5f5 }
@media (max-width: 600px) { th, td { padding: .2rem .35rem } table { font-size: .8rem } }
@media print { nav { display: none } picture, tr { break-inside: avoid } }
"""


def page(title: str, sections: Mapping[str, list[str]], footer: str) -> str:
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = " ".join(f'<a href="#{anchor}">{escape(name)}</a>' for name, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[name]}">\n<h2>{escape(name)}</h2>\n'
        + "\n".join(parts)
        + "\n</section>"
        for name, parts in sections.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>\n{body}\n"
        f"<footer>{escape(footer)}</footer>\n</body>\n</html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = "".join(f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in pairs)
    return f"<dl>{items}</dl>"


def table(frame: pd.DataFrame) -> str:
    shown = frame.dropna(axis="columns", how="all").head(_MOST_ROWS)
    columns = [_texts(shown.iloc[:, k]) for k in range(shown.shape[1])]
    head = "".join(f"<th>{escape(str(name))}</th>" for name in shown)
    rows = "\n".join(
        "<tr>" + "".join(f"<td>{escape(text)}</td>" for text in row) + "</tr>"
        for row in zip(*columns, strict=True)
    )
    cut = f"These are the first {_MOST_ROWS} rows of {len(frame):,}."
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>\n<tbody>{rows}</tbody></table>'
        f"</div>{note(cut) if len(frame) > _MOST_ROWS else ''}"
    )


def _texts(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return dates(pd.DatetimeIndex(column))
    return ["" if pd.isna(value) is True else _text(value) for value in column]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        return str(value)
    return f"{value:,}" if isinstance(value, numbers.Integral) else figure(float(value))


def dates(times: pd.DatetimeIndex) -> list[str]:
    """On the local clock, to no more digits than they have or than tell them apart."""
    local = times.tz_localize(None)
    unit = next((u for u in ("D", "min") if (local.round("s") == local.round(u)).all()), "s")
    if local.round(unit).nunique() < local.nunique():
        return [str(time) for time in local]
    texts = [str(time)[: {"D": 10, "min": 16, "s": 19}[unit]] for time in local.round(unit)]
    short = [text.removesuffix(" 00:00") for text in texts]
    return short if sum(len(text) > 10 for text in short) <= 2 < len(short) else texts


def picture(draw: Callable[[], Any], description: str, *, height: float | None = None) -> str:
    """What `draw` plots, and the same laid out again for a phone, where its text would be tiny."""
    import matplotlib.pyplot as plt

    before = set(plt.get_fignums())
    try:
        with plt.ioff(), plt.style.context("default"):
            drawn = np.ravel(draw())[0].figure  # small multiples give an array of axes
            drawn.set_figheight(height or drawn.get_figheight())
            wide = _encoded(drawn)
            _narrow(drawn)
            narrow = _encoded(drawn)
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return (
        f'<picture><source media="(max-width: 600px)" srcset="{narrow}">'
        f'<img alt="{escape(description)}" src="{wide}"></picture>'
    )


def _narrow(drawn: Any) -> None:
    from matplotlib import dates as mdates

    drawn.set_size_inches(_PHONE_INCHES, 0.85 * drawn.get_figheight())
    for ax in drawn.axes:
        locator = ax.xaxis.get_major_locator()
        if isinstance(locator, mdates.AutoDateLocator):
            locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, 5)
        if legend := ax.get_legend():
            labels = [text.get_text() for text in legend.get_texts()]
            ax.legend(
                legend.legend_handles, labels, ncols=2, loc="lower right", bbox_to_anchor=(1, 1),
                frameon=False, fontsize="small",
            )  # fmt: skip


def _encoded(drawn: Any) -> str:
    image = io.BytesIO()
    drawn.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
