"""A small picture of a rate as SVG, which needs no Matplotlib."""

import html

import numpy as np

from bayespp._types import Array

_WIDTH, _HEIGHT = 480, 110
_LEFT, _TOP, _BOTTOM = 52, 16, 16
_COLOUR = "#1f77b4"


def thumbnail(
    t: Array, values: Array, *, root: bool, x_labels: list[str], y_labels: list[str], caption: str
) -> str:
    """`values` has rows of the rate and its band's ends, from 0 to 1; NaN breaks the curve."""
    x = _LEFT + (_WIDTH - _LEFT - 1) * (t - t[0]) / (t[-1] - t[0])
    base = _HEIGHT - _BOTTOM
    rate, lower, upper = base - (base - _TOP) * (np.sqrt(values) if root else values)

    def path(across: Array, up: Array) -> str:
        return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across, up, strict=True))

    ends = np.flatnonzero(np.diff(np.r_[False, np.isfinite(values).all(axis=0), False]))
    runs = [slice(*pair) for pair in ends.reshape(-1, 2)]
    band = "".join(path(np.r_[x[r], x[r][::-1]], np.r_[lower[r], upper[r][::-1]]) for r in runs)
    line = "".join(path(x[r], rate[r]) for r in runs)
    texts = [
        (_LEFT, _HEIGHT - 3, "start", x_labels[0]),
        (_WIDTH, _HEIGHT - 3, "end", x_labels[1]),
        (_LEFT - 4, base, "end", y_labels[0]),
        (_LEFT - 4, _TOP + 7, "end", y_labels[1]),
        (_LEFT, 10, "start", caption),
    ]
    labels = "".join(
        f'<text x="{a}" y="{b}" text-anchor="{anchor}">{html.escape(text)}</text>'
        for a, b, anchor, text in texts
    )
    return (
        f'<svg role="img" aria-label="The rate over time" viewBox="0 0 {_WIDTH} {_HEIGHT}" '
        f'width="{_WIDTH}" style="display:block;max-width:100%;margin:.5em 0" font-size="10" '
        f'font-family="sans-serif" fill="currentColor">{labels}'
        f'<path d="M{_LEFT},{_TOP}V{base}H{_WIDTH}" fill="none" stroke="#999" stroke-width=".6"/>'
        f'<path d="{band}" fill="{_COLOUR}" opacity=".25"/>'
        f'<path d="{line}" fill="none" stroke="{_COLOUR}" stroke-width="1.3"/></svg>'
    )
