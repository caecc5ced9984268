"""Cutting a table into groups of data, and choosing where to report their rates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespp._checks import warn
from bayespp.data import Counts, Events, Observations, TimeData
from bayespp.data._clock import as_times
from bayespp.data._foreign import own_window, to_pandas
from bayespp.data._grid import midpoints
from bayespp.data._space._points import Points
from bayespp.data._wrap import as_data

_TIMES = 200
_PLACES = 1024
_EVENT_OPTIONS = {"window", "windows", "unit", "outside", "marks", "trial", "trials"}
_BIN_OPTIONS = {"counts", "width", "exposure", "unit"}


class Places(NamedTuple):
    """What each fit is asked for, and the labels of the answer."""

    at: Any
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, Any]


def read_groups(
    data: Any, by: Any, time: Any, options: dict[str, Any], for_formula: bool
) -> dict[Any, Any]:
    data = data if isinstance(data, Mapping) else to_pandas(data)
    if isinstance(data, pd.DataFrame):
        groups = _split(data, by, time is not None and "counts" not in options)
    elif isinstance(data, Mapping) and by is None:
        groups = {name: _as_group(group, for_formula, options) for name, group in data.items()}
    else:
        raise ValueError(
            "Give a table with by=, or without it a mapping such as {name: bp.Events(...)}."
        )
    if not groups:
        raise ValueError("There are no groups. Give at least one.")
    ready = Observations if time is not None else Observations | pd.DataFrame
    raw = {name: group for name, group in groups.items() if not isinstance(group, ready)}
    allowed = _BIN_OPTIONS if "counts" in options and time is not None else _EVENT_OPTIONS
    for name in options.keys() - (allowed if raw else set()):
        raise ValueError(
            f"{name}= does not apply to this data. Leave it out, or name the column of times "
            "with time=."
        )
    if not raw:
        return groups
    if allowed is _BIN_OPTIONS:
        return groups | _each(raw, lambda _, rows: _counts(rows, time, **options))
    return groups | _events(raw, time, **options)


def _as_group(group: Any, for_formula: bool, options: dict[str, Any]) -> Any:
    """Bare times are left as they are, to share one window with the other groups."""
    if isinstance(group, Observations):
        return group
    if own_window(group) is None and not isinstance(group, pd.DataFrame):
        plain = to_pandas(group)
        dated = getattr(getattr(plain, "index", None), "inferred_type", None)
        if options or dated not in ("datetime64", "period") or plain.dtype.kind not in "fiu":
            return plain
    return as_data(group, table=for_formula)


def _split(table: pd.DataFrame, by: Any, keep_empty: bool) -> dict[Any, pd.DataFrame]:
    columns = by if isinstance(by, list) else [by]
    for column in columns:
        if column not in table.columns:
            raise ValueError(f"by={column!r} must be one of the columns {list(table.columns)}.")
        for row in table.index[table[column].isna()][:1]:
            raise ValueError(f"Row {row!r} has no {column!r}. Fill it in, or remove the row.")
    key = columns[0] if len(columns) == 1 else columns
    return dict(iter(table.groupby(key, observed=not keep_empty)))


def _each(groups: dict[Any, Any], convert: Any) -> dict[Any, Any]:
    converted = {}
    for name, group in groups.items():
        try:
            converted[name] = convert(name, group)
        except ValueError as error:
            raise ValueError(f"In the group {name!r}: {error}") from None
    return converted


def _column(rows: pd.DataFrame, name: Any) -> pd.Series:
    if name not in rows.columns:
        raise ValueError(f"There is no column {name!r}. Choose from {list(rows.columns)}.")
    return rows[name]


def _counts(
    rows: pd.DataFrame, time: Any, counts: Any, exposure: Any = None, **options: Any
) -> Counts:
    scale = None if exposure is None else _column(rows, exposure)
    if options.get("width") is None:
        series = _column(rows, counts).set_axis(_column(rows, time))
        return Counts.from_series(
            series, exposure=scale if scale is None else scale.values, **options
        )
    return Counts(_column(rows, counts), starts=_column(rows, time), exposure=scale, **options)


def _events(
    groups: dict[Any, Any], time: Any, window: Any = None, windows: Any = None, **options: Any
) -> dict[Any, Events]:
    if time is None:
        groups = _each(groups, lambda _, times: pd.DataFrame({"time": as_times(times)}))
        time = "time"
    if windows is not None:
        if window is not None or not isinstance(windows, Mapping | pd.Series):
            raise ValueError("Give `window` for all groups, or `windows` as a mapping by group.")
        for name in groups.keys() - set(windows.keys()):
            raise ValueError(f"The group {name!r} has no window. Add it to `windows`.")
        no_rows = next(iter(groups.values())).iloc[:0]
        groups = groups | {name: no_rows for name, _ in windows.items() if name not in groups}
    elif window is None:
        columns = [_column(rows, time) for rows in groups.values() if len(rows)]
        if not columns:
            raise ValueError("No events set no window. Pass window=(start, end).")
        times = pd.concat(columns)
        window = times.min(), times.max()
        warn(
            f"No window was given, so all groups run from the first event, {window[0]}, to the "
            f"last, {window[1]}. Pass window=(start, end), or windows= by group."
        )
    trials = options.pop("trials", None)
    if options.get("trial") is not None and trials is None:
        ran = {frozenset(_column(rows, options["trial"])) for rows in groups.values()}
        if len(ran) > 1:
            raise ValueError(
                "The groups have rows in different trials, and a silent trial cannot be told from "
                "one that never ran. List them: trials= for all groups, or as a mapping by group."
            )

    def convert(name: Any, rows: pd.DataFrame) -> Events:
        return Events.from_frame(
            rows,
            time,
            window=window if windows is None else windows[name],
            trials=trials.get(name) if isinstance(trials, Mapping) else trials,
            **options,
        )

    return _each(groups, convert)


def _kind(data: Any) -> Any:
    if isinstance(data, TimeData):
        return data.unit, data.clock.is_datetime, data.clock.zone is None
    return (data.coordinates.names, data.unit) if isinstance(data, Points) else None


def shared_places(groups: list[Any], at: Any) -> Places | None:
    if len(set(map(_kind, groups))) > 1:
        raise ValueError("The groups differ in their kind of data or their unit. Fit them apart.")
    first = groups[0]
    if at is not None and np.size(at) == 0:
        raise ValueError("`at` is empty. Give at least one time or place, or leave it out.")
    if isinstance(first, pd.DataFrame):
        if at is None:
            return None
        at = pd.DataFrame(at)
        return Places(at, ("row",), (len(at),), {"row": at.index.to_flat_index().rename("row")})
    if isinstance(first, TimeData):
        if at is None:
            ends = [first.clock.to_float(group.clock.to_times(group.span)) for group in groups]
            t = midpoints(np.linspace(np.min(ends), np.max(ends), _TIMES + 1))
        else:
            t = first.clock.to_float(at)
        times = first.clock.to_times(t)
        return Places(times, ("time",), t.shape, {"time": times})
    return _places_in_space(groups, at)


def _places_in_space(groups: list[Any], at: Any) -> Places:
    coordinates = groups[0].coordinates
    names = coordinates.names
    if at is not None:
        columns = dict(zip(names, coordinates.to_user(coordinates.to_float(at)[0]), strict=True))
        rows = pd.DataFrame(columns)
        return Places(rows, ("point",), (len(rows),), {k: ("point", v) for k, v in columns.items()})
    corners = [group.coordinates.to_user(np.transpose(group.bounds)) for group in groups]
    side, axes = round(_PLACES ** (1 / len(names))), {}
    for axis, name in enumerate(names):
        ends = [coordinates.axis_to_float(axis, own[axis], "window end") for own in corners]
        centres = midpoints(np.linspace(np.min(ends), np.max(ends), side + 1))
        axes[name] = coordinates.clock_of(axis).to_times(centres)
    rows = pd.MultiIndex.from_product(list(axes.values()), names=names).to_frame(index=False)
    return Places(rows, tuple(names), (side,) * len(names), axes)
