"""What a fit shows of itself in a terminal or a notebook."""

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.result._curve import Curve

_MOST_ROWS = 20


@dataclass(frozen=True)
class Overview:
    title: str
    facts: list[tuple[str, str]]  # a label and what it says
    table: pd.DataFrame

    def _options(self) -> dict:
        return {
            "max_rows": _MOST_ROWS,
            "float_format": "{:.5g}".format,
            "na_rep": "",
            "index_names": False,
        }

    @property
    def _filled(self) -> pd.DataFrame:
        return self.table.dropna(axis="columns", how="all")

    def text(self) -> str:
        lines = "\n  ".join([self.title, *(f"{label}: {fact}" for label, fact in self.facts)])
        return lines + (f"\n{self._filled.to_string(**self._options())}" if len(self.table) else "")

    def html(self, picture: str) -> str:
        facts = "".join(
            f'<div><span style="opacity:.6">{label}:</span> {html.escape(fact)}</div>'
            for label, fact in self.facts
        )
        table = self._filled.to_html(**self._options()) if len(self.table) else ""
        return f"<div><b>{html.escape(self.title)}</b>{facts}{picture}{table}</div>"


def figure(value: float) -> str:
    """Three significant digits, with no exponent in everyday sizes."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.3g}"


def overall_rate(values: Array, units: str, curve: Curve) -> tuple[str, str]:
    estimate, lower, upper = map(figure, values)
    interval = f"95% {curve.band_kind} interval {lower} to {upper}"
    return "rate", f"{estimate} {units} overall ({interval})"


def periods_in(table: pd.DataFrame) -> list[float]:
    """The periods of a fit's cycles, which are the rows ``period`` and ``period[name]``."""
    rows = [row for row in table.index if str(row).partition("[")[0] == "period"]
    return sorted(table.loc[rows, "estimate"]) if rows else []


def seasons_in(table: pd.DataFrame, data: Any) -> str:
    if not isinstance(data, TimeData):
        return ""
    names = ("day", "week", "year") if data.clock.is_datetime else ()

    def name(period: float) -> str:
        known = (name for name in names if abs(period / data.clock.duration(name) - 1) < 1e-4)
        return next(known, f"period {period:.4g} {data.unit or ''}".strip())

    return ", ".join(map(name, periods_in(table)))
