"""Reading a column of numbers under one convention."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._types import Array

_DECIMAL_COMMA = re.compile(r"\s*-?(0,\d+|\d{4,},\d+|[\d.]+,(\d{1,2}|\d{4,}))\s*")
_DECIMAL_POINT = re.compile(r"\s*-?(0\.\d+|\d{4,}\.\d+|[\d,]+\.(\d{1,2}|\d{4,}))\s*")


def clean_text(column: Any) -> Any:
    """Lower-case text without outer spaces, a spreadsheet's text marks, or odd digits and signs."""
    text = pc.fill_null(column.cast(pa.string()), "")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "’", "'")
        text = pc.utf8_lower(pc.replace_substring_regex(text, "[−–‑‐]", "-"))
    return pc.ascii_lower(pc.ascii_trim(text, " \t\n'\"="))


@dataclass(frozen=True)
class NumberStyle:
    """What the user and the whole table say of its decimal mark."""

    decimal: str | None
    commas: bool  # some cell, such as 0,5, can only have a decimal comma
    points: bool
    separator: str | None
    source: str

    @classmethod
    def learn(
        cls, cells: Sequence[str], decimal: str | None, separator: str | None, source: str
    ) -> "NumberStyle":
        commas, points = (any(map(p.fullmatch, cells)) for p in (_DECIMAL_COMMA, _DECIMAL_POINT))
        return cls(decimal, commas, points, separator, source)

    @property
    def is_plain(self) -> bool:
        """Whether 1.200 is sure to be 1.2."""
        return not (self.decimal or self.commas) and (self.points or self.separator != ";")


def _pattern(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    return rf"^[+-]?({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?$"


def _under(text: Any, point: str) -> Array:
    group = "," if point == "." else "."
    valid = pc.if_else(pc.match_substring_regex(text, _pattern(point, group)), text, None)
    bare = pc.replace_substring(pc.replace_substring_regex(valid, f"[{group} '+]", ""), point, ".")
    return np.asarray(bare.cast(pa.float64()).to_numpy(zero_copy_only=False))


def parse_numbers(column: Any, style: NumberStyle, whole: bool = False) -> Array:
    """Floats, with NaN where a cell cannot be read. `whole` says that they should be counts."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    if style.is_plain and not whole:
        try:
            return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
    text = clean_text(column)
    if style.decimal:
        return _under(text, style.decimal)
    point, comma = _under(text, "."), _under(text, ",")
    unread = np.isnan(point).sum() - np.isnan(comma).sum()
    differ = np.abs(point - comma) > 0
    if unread or not differ.any():
        return comma if unread > 0 else point
    # What is left is cells such as 1,200 or 1.200, whose mark may part thousands or decimals.
    row = int(differ.argmax())
    example = text[row].as_py()
    grouped, fractional = (point, comma) if "," in example else (comma, point)
    verdict = _parts_thousands(example, point[~differ & ~np.isnan(point)], style, whole)
    if whole and verdict is None and "." in example and not np.nansum(fractional % 1):
        verdict = style.commas  # counts printed as 12.000
    if verdict is None:
        raise ValueError(
            f"{example!r} in {style.source} may be {point[row]:g} or {comma[row]:g}. "
            "Pass decimal='.' or decimal=','."
        )
    return grouped if verdict else fractional


def _parts_thousands(example: str, bare: Array, style: NumberStyle, whole: bool) -> bool | None:
    """None if nothing settles it. `bare` holds the column's numbers that have no such mark."""
    comma = "," in example
    as_decimal, other_as_decimal = (style.commas, style.points)[:: 1 if comma else -1]
    local = (
        style.separator == ";"
    ) == comma  # the mark is the decimal one where such files are made
    if whole:
        likely = other_as_decimal or not (local or as_decimal)
        return True if bare.size or likely else None
    if as_decimal:
        return False
    if other_as_decimal and (comma != (style.separator == ";")) and style.separator in (",", ";"):
        return True
    if local:
        return None if style.commas else False
    if (bare >= 100).any():  # 950 beside 1,200
        return True
    return None if comma else False
