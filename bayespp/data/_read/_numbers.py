"""Reading a column of numbers under one convention."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._types import Array
from bayespp.data._read._cells import SPACES
from bayespp.data._read._table import Table


def clean_text(column: Any) -> Any:
    """Lower-case text without outer spaces, a spreadsheet's text marks, or odd spaces and signs."""
    text = pc.fill_null(column.cast(pa.string()), "")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(text, SPACES, " ")
        text = pc.utf8_lower(pc.replace_substring_regex(text, "[−–‑]", "-"))
    return pc.ascii_lower(pc.ascii_trim(text, " \t\n'\"="))


def _pattern(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)"
    return rf"^[+-]?({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?$"


def _under(text: Any, point: str) -> Array:
    group = "," if point == "." else "."
    valid = pc.if_else(pc.match_substring_regex(text, _pattern(point, group)), text, None)
    bare = pc.replace_substring(pc.replace_substring_regex(valid, f"[{group} '+]", ""), point, ".")
    return np.asarray(bare.cast(pa.float64()).to_numpy(zero_copy_only=False))


def uses_decimal_commas(table: Table) -> bool:
    telling = re.compile(r"\s*-?(0,\d+|\d{4,},\d+|[\d.]+,(\d{1,2}|\d{4,}))\s*")
    return any(telling.fullmatch(cell) for row in table.sample for cell in row)


def parse_numbers(column: Any, table: Table, decimal: str | None) -> Array:
    """Floats, with NaN where a cell cannot be read."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    commas = decimal == "," or (decimal is None and uses_decimal_commas(table))
    if not commas:
        try:
            return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
    text = clean_text(column)
    if decimal:
        return _under(text, decimal)
    point, comma = _under(text, "."), _under(text, ",")
    unread = np.isnan(point).sum() - np.isnan(comma).sum()
    differ = np.flatnonzero(np.abs(point - comma) > 0)
    if unread or not differ.size:
        return comma if unread > 0 else point
    example = text[differ[0]].as_py()
    if "," in example and (commas or table.separator == ";"):
        return comma
    if "," not in example and not commas:
        return point
    raise ValueError(
        f"{example!r} in {table.source} may be {point[differ[0]]:g} or {comma[differ[0]]:g}. "
        "Pass decimal='.' or decimal=','."
    )
