"""Checked values from a table's columns, and from expressions in them."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._foreign import to_pandas
from bayespp.data._formula._syntax import FUNCTIONS


@cache
def namespace() -> dict[str, Any]:
    """What a formula can name, besides columns: formulaic's transforms and R's spellings."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    try:
        from formulaic.transforms.cubic_spline import cubic_spline
    except ImportError:
        splines = dict.fromkeys(("ns", "cr", "cs", "cc"), _lacking_splines)
    else:
        splines = {"ns": stateful_transform(partial(cubic_spline, constraints="center"))}
    functions = {name: getattr(np, name) for name in FUNCTIONS}
    functions |= {kind.__name__: kind for kind in (bool, int, float, str)}  # for astype
    return TRANSFORMS | functions | splines | {"factor": TRANSFORMS["C"]}


def _lacking_splines(*_: Any, **__: Any) -> Any:
    raise ValueError("Natural and cyclic splines need formulaic 1.1. Upgrade it, or use bs().")


def as_table(rows: Any) -> pd.DataFrame:
    """Rows as a DataFrame; a mapping holds columns, and a Series is one row."""
    rows = to_pandas(rows)
    if isinstance(rows, pd.Series):
        rows = pd.DataFrame([rows]).infer_objects()
    elif isinstance(rows, Mapping):
        single = all(np.ndim(value) == 0 for value in rows.values())
        rows = pd.DataFrame(rows, index=[0] if single else None)
    if not isinstance(rows, pd.DataFrame):
        raise ValueError(
            f"A fit to a table takes rows, not {type(rows).__name__}. Give a DataFrame, or a dict "
            "of columns."
        )
    if not len(rows):
        raise ValueError("The table has no rows. Give at least one.")
    return rows


def refuse_rows(bad: Any, table: pd.DataFrame, fault: str, values: Any = None) -> None:
    """Name the first bad row; ``{}`` in `fault` is its value."""
    if np.any(bad):
        first = int(np.argmax(bad))
        value = "" if values is None else repr(np.asarray(values)[first : first + 1].tolist()[0])
        raise ValueError(
            f"Row {table.index[first]} ({plural(int(np.sum(bad)), 'such row')} in all): "
            + fault.replace("{}", value)
        )


def take_columns(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, complete, in the few dtypes that formulaic reads rightly."""
    columns = {}
    for name in dict.fromkeys(names):
        if name not in table.columns:
            known = [str(column) for column in table.columns]
            close = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(known[:20])}."
            raise ValueError(f"The table has no column {name!r}. {hint}")
        if isinstance(table[name], pd.DataFrame):
            raise ValueError(f"The table has several columns named {name!r}. Rename all but one.")
        refuse_rows(
            table[name].isna().to_numpy(),
            table,
            f"{name!r} is missing. Fill it in, or leave such rows out with table.dropna().",
        )
        columns[name] = _plain_column(table[name].reset_index(drop=True))
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _plain_column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        if not all(isinstance(level, str | int | float) for level in column.cat.categories):
            return column.cat.rename_categories(str)  # intervals and periods, as a file holds them
        return column
    if pd.api.types.infer_dtype(column) == "decimal":
        return column.astype(float)
    column = column.infer_objects()
    if column.dtype.kind in "biuf":  # narrow integers would overflow in a product
        return column.astype({"b": bool, "f": float}.get(column.dtype.kind, np.int64))
    return column if column.dtype.kind in "mM" else column.astype(str).astype(object)


def evaluate(expression: str, columns: pd.DataFrame, state: dict[str, Any]) -> Any:
    """Run one expression. The caller has made sure that it may be run."""
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    names = LayeredMapping(LayeredMapping(dict(columns), name="data"), namespace())
    try:
        with np.errstate(all="ignore"):
            values = stateful_eval(expression, names, None, state, None)
    except Exception as error:
        raise ValueError(f"{expression!r} in the formula cannot be evaluated: {error}") from error
    return getattr(values, "__wrapped__", values)


def as_numbers(values: Any, what: str, n: int) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (n,)):
        raise ValueError(f"{what} must be one column of numbers. Convert it with pd.to_numeric.")
    return np.broadcast_to(array, n).astype(float)


def plain_values(value: Any) -> Any:
    """A deep copy with NumPy's scalars as Python's, which a file can hold."""
    if isinstance(value, dict):
        return {key: plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
