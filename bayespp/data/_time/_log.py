"""Binning an event log that does not fit in memory."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, check_size, warn
from bayespp._types import Array
from bayespp.data._clock import as_times
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

_BATCH_ROWS = 2**18
_FAN_IN = 8
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

Tally = dict[Any, Any]  # by group; the one key is None where there are no groups


def bin_log(
    log: Any,
    time: str,
    bins: Any,
    window: Any = None,
    *,
    by: str | None = None,
    unit: Any = None,
    outside: str = "raise",
) -> Any:
    """Count the rows of a large event log in bins of time, a piece of the log at a time.

    Memory grows with the number of bins, and not with the number of rows, which may be in any
    order. The result is that of ``Events(times, window).bin(bins)``.

    Parameters
    ----------
    log : path, list of paths or dask.dataframe.DataFrame
        Parquet files, a folder of them or a pattern such as ``"logs/*.parquet"``. A Dask frame
        is binned on the current Dask client if there is one.
    time : str
        The column of times.
    bins : int, duration or array_like
        As for `Events.bin`.
    window : (start, end) or list of (start, end), optional
        Left out, an extra pass finds the first and last time, with a warning.
    by : str, optional
        A column to count each value of separately.
    unit, outside
        As for `Events`.

    Returns
    -------
    Counts
        Or with `by` a dict of them, as `fit_many` takes.

    Examples
    --------
    >>> import bayespp as bp, pandas as pd, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "log.parquet"
    >>> pd.DataFrame({"t": [2.5, 0.5, 0.7]}).to_parquet(path)
    >>> bp.bin_log(path, "t", 3, (0, 3)).values
    array([2., 0., 1.])
    """
    check_choice("outside", outside, ("raise", "drop"))
    if by == time:
        raise ValueError(f"by={by!r} is the column of times. Name the one that holds the groups.")
    columns = [time] if by is None else [time, by]
    fold = partial(_fold_dask if hasattr(log, "to_delayed") else _fold_parquet, log, columns)
    if window is None:
        window = fold(partial(_ends, time), _widen).get(None)
        if window is not None:
            first, last, dated = window
            window = first, last + pd.DateOffset(days=1) if dated else last
        if window is None or window[0] == window[1]:
            raise ValueError("Fewer than two distinct times set no window. Pass (start, end).")
        warn(
            f"No window was given, so it runs from the first event, {window[0]}, to the last, "
            f"{window[1]}. That overstates the rate near the ends; pass window=(start, end)."
        )
    events = partial(Events, window=window, unit=unit, outside=outside)
    tally = fold(partial(_count, time, by, events, bins), _add)
    if by is None:
        return tally[None] if tally else events([]).bin(bins)
    return {name: tally[name] for name in pd.Index(list(tally)).sort_values()}


def _ends(time: str, piece: pd.DataFrame) -> Tally:
    """The first and last time, and whether all are dates, the last of which lasts its day."""
    times = piece[time].dropna()  # a missing time is refused when it is counted
    if not len(times):
        return {}
    if pd.api.types.infer_dtype(times) == "date":
        times = pd.Series(as_times(times))
    dated = times.dtype.kind == "M" and pd.DatetimeIndex(times).is_normalized
    return {None: (times.min(), times.max(), dated)}


def _widen(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return min(a[0], b[0]), max(a[1], b[1]), a[2] and b[2]


def _count(time: str, by: str | None, make: Any, bins: Any, piece: pd.DataFrame) -> Tally:
    if not len(piece):
        return {}
    events = make(piece[time])
    whole = events.bin(bins)
    if by is None:
        return {None: whole}
    group, names = pd.factorize(piece[by])
    if (group < 0).any():
        raise ValueError(f"Some rows have no {by!r}. Fill it in, or remove those rows.")
    (counts,) = whole.native.counts
    _check_tally(len(names), whole)
    # The events are sorted, so the counts say which bin each is in.
    cell = np.repeat(np.arange(counts.size), counts)
    flat = group[_rows_of(events, piece[time])] * counts.size + cell
    table = np.bincount(flat, minlength=len(names) * counts.size).reshape(len(names), 1, -1)
    return {name: _with_counts(whole, own) for name, own in zip(names, table, strict=True)}


def _rows_of(events: Events, times: pd.Series) -> Array:
    """The row that each event came from. Window ends are compared in the times' precision."""
    t, ends = events.clock.to_float(times), events.windows.rows
    if times.dtype in (np.float16, np.float32):
        ends = ends.astype(times.dtype).astype(float)
    order = np.argsort(t)
    t = t[order]
    return order[ends[:, 0].searchsorted(t, side="right") > ends[:, 1].searchsorted(t)]


def _check_tally(groups: int, each: Counts) -> None:
    check_size(groups * each.native.counts.size, "counts", "Use wider bins or fewer groups.")


def _with_counts(like: Counts, counts: Array) -> Counts:
    return like._replace(native=like.native._replace(counts=counts))


def _add(a: Counts, b: Counts) -> Counts:
    if a.clock != b.clock or not np.array_equal(a.native.edges, b.native.edges):
        raise ValueError("Parts of the log differ in their kind or zone of time. Make them agree.")
    return _with_counts(a, a.native.counts + b.native.counts)


def _merge(join: Callable[[Any, Any], Any], tallies: Iterable[Tally]) -> Tally:
    def absorb(total: Tally, more: Tally) -> Tally:
        return total | {k: join(total[k], v) if k in total else v for k, v in more.items()}

    return reduce(absorb, tallies, {})


def _require_columns(wanted: Sequence[str], found: Sequence[Any], where: Any) -> None:
    for name in wanted:
        if name not in found:
            raise ValueError(f"There is no column {name!r} in {where}. Choose from {list(found)}.")


def _fold_dask(frame: Any, columns: list[str], tally: Any, join: Any) -> Tally:
    import dask

    if frame.index.name in columns and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    _require_columns(columns, frame.columns, "the frame")
    parts = [dask.delayed(tally)(piece) for piece in frame[columns].to_delayed()]
    merge = dask.delayed(partial(_merge, join))
    while len(parts) > 1:
        parts = [merge(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return dict(parts[0].compute())


def _fold_parquet(log: Any, columns: list[str], tally: Any, join: Any) -> Tally:
    return _merge(join, map(tally, _pieces(log, columns)))


def _pieces(log: Any, columns: list[str]) -> Iterator[pd.DataFrame]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    files = _parquet_files(log)
    partition = _partition(files, columns[-1]) if len(columns) > 1 else {}
    for path in files:
        try:
            # Without a buffer, a whole row group is read at once, however large it is.
            file = pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
        except pa.ArrowInvalid:
            raise ValueError(
                f"{path} is not a Parquet file. Open other formats as a Dask frame."
            ) from None
        stored = file.schema_arrow.names
        named = {
            by: partition[path] for by in columns[1:] if path in partition and by not in stored
        }
        _require_columns(columns, [*stored, *named], path)
        with file:
            own = [name for name in columns if name in stored]
            for batch in file.iter_batches(_BATCH_ROWS, columns=own, use_threads=False):
                yield batch.to_pandas(ignore_metadata=True).assign(**named)


def _partition(files: list[Path], column: str) -> dict[Path, Any]:
    """A partitioned data set keeps a column's value in a folder's name: shop=3/part.parquet."""
    texts = {
        path: unquote(folder.removeprefix(f"{column}="))
        for path in files
        for folder in path.parent.parts
        if folder.startswith(f"{column}=")
    }
    if all(re.fullmatch(r"0|-?[1-9]\d*", text) for text in texts.values()):
        return {path: int(text) for path, text in texts.items()}
    return {path: None if text == _NO_VALUE else text for path, text in texts.items()}


def _parquet_files(log: Any) -> list[Path]:
    sources = log if isinstance(log, list | tuple) else [log]
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise ValueError(
            f"A {type(log).__name__} is not a log. Give Parquet files or a Dask frame; for a "
            "table in memory use Events.from_frame(...).bin(...)."
        )
    files = []
    for source in (Path(source).expanduser() for source in sources):
        matches = [source] if source.exists() else map(Path, sorted(glob.glob(str(source))))
        found = [file for match in matches for file in _files_under(match)]
        if not found:
            raise ValueError(f"There is no file at {source}. Correct the path.")
        files += found
    return files


def _files_under(path: Path) -> list[Path]:
    """Writers keep their own records under names that start with a dot or an underscore."""
    if not path.is_dir():
        return [path]
    return [file for child in sorted(path.glob("[!._]*")) for file in _files_under(child)]
