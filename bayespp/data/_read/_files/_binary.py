"""Workbooks and Parquet."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa

from bayespp.data._read._files._header import Row
from bayespp.data._read._files._table import SAMPLE_ROWS, Lines, RowTable, Table
from bayespp.data._read._values._cells import UNCALCULATED, is_value

_DAY_ZERO = dt.datetime(1899, 12, 31)
_EMPTY_FORMULA = re.compile(rb"(</(\w+:)?f>|<(\w+:)?f\b[^>]*/>)\s*(?!\s*<(\w+:)?v>[^<])")


class Refusal(ValueError):
    """An error that is already in the user's terms."""


@contextmanager
def undamaged(source: str) -> Iterator[None]:
    """Say that a file is damaged, whichever of its many errors a decoder raises."""
    try:
        yield
    except (Refusal, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"{source} is truncated or damaged, or is not the archive, Parquet or xlsx that it "
            "seems. Unpack it or export it again."
        ) from error


def _as_text(value: Any) -> str:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        minutes, seconds = divmod(value // dt.timedelta(seconds=1), 60)
        fraction = f".{value.microseconds:06}" if value.microseconds else ""
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{fraction}"
    return "" if value is None else str(value)


class SheetTable(RowTable):
    place = "row"

    def __init__(
        self, content: bytes, source: str, wanted: Sequence[str], sheet: str | int | None
    ) -> None:
        self.source = source
        titles, sheets = _read_sheets(content, sheet)
        filled = [
            name
            for name, rows in sheets.items()
            if any(is_value(cell) for row in rows[:SAMPLE_ROWS] for cell in row)
        ]
        if not sheets or len(filled) > 1:
            raise Refusal(f"{source} has the sheets {titles}. Choose one with sheet=.")
        rows = sheets[(filled or list(sheets))[0]]
        used = sorted({i for row in rows for i, cell in enumerate(row) if cell})
        self.rows = [[row[i] if i < len(row) else "" for i in used] for row in rows]
        self.locate(self.rows[:SAMPLE_ROWS], wanted)

    def numbered_rows(self) -> Iterable[tuple[int, Row]]:
        return enumerate(self.rows[self.start :], self.start + 1)


def _read_sheets(content: bytes, sheet: str | int | None) -> tuple[list[str], dict[str, list[Row]]]:
    """The titles of all sheets, and the rows of those that are wanted."""
    import openpyxl

    def load(data_only: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for own in book.worksheets:
            own.reset_dimensions()  # some writers state them wrongly
        return book

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        formulas = load(False) if any(map(_EMPTY_FORMULA.search, parts)) else None
    book, sheets = load(True), {}
    for position, own in enumerate(book.worksheets):
        if sheet in (None, position, own.title):
            rows = own.values if formulas is None else _marked(own, formulas[own.title])
            sheets[own.title] = _with_durations(list(rows))
    return book.sheetnames, sheets


def _marked(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """The rows, with a mark for each formula that has no value. Empty text is a value."""
    for stored, written in zip(values.rows, formulas.rows, strict=True):
        yield [
            UNCALCULATED if (a.value, a.data_type, b.data_type) == (None, "n", "f") else a.value
            for a, b in zip(stored, written, strict=True)
        ]


def _with_durations(rows: list[Any]) -> list[Row]:
    """The rows as text. Shown as a time of day, a duration past 24 hours comes as a day of 1900."""
    timed = {i for row in rows for i, value in enumerate(row) if isinstance(value, dt.time)}

    def restored(i: int, value: Any) -> Any:
        if i not in timed or not isinstance(value, dt.datetime) or value.year > 1909:
            return value
        return value - _DAY_ZERO + dt.timedelta(value >= dt.datetime(1900, 3, 1))  # 29 February

    return [[_as_text(restored(i, value)) for i, value in enumerate(row)] for row in rows]


class ParquetTable(Table):
    place = "row"

    def __init__(self, content: bytes, source: str) -> None:
        import pyarrow.parquet

        self.source = source
        self.file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        schema = self.file.schema_arrow
        first = next(self.file.iter_batches(SAMPLE_ROWS), None)
        head = _flat(schema.empty_table() if first is None else pa.Table.from_batches([first]))
        self.names = head.column_names
        self.nested = frozenset(i for i, name in enumerate(self.names) if name not in schema.names)
        columns = [_sample(_plain(head, i)) for i in range(len(self.names))]
        self.sample = list(map(list, zip(*columns, strict=True)))

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        names = [self.names[i] for i in columns]
        with undamaged(self.source):
            table = _flat(self.file.read(list(set(names))))
            table.validate(full=True)
        arrays = []
        for name in names:
            if table.column_names.count(name) > 1:
                raise ValueError(f"{self.source} has several columns {name!r}. Rename them.")
            arrays.append(_plain(table, table.column_names.index(name)))
            if pa.types.is_nested(arrays[-1].type):
                raise ValueError(
                    f"The column {name!r} of {self.source} holds lists. Give each value a row, "
                    "as DataFrame.explode does."
                )
        return arrays, range(1, len(table) + 1)


def _flat(table: Any) -> Any:
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _plain(table: Any, index: int) -> Any:
    """A column with its categories spelt out, and the periods of pandas, stored as numbers, too."""
    column, field = table.column(index), table.field(index)
    if pa.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    if pa.types.is_boolean(column.type):  # which would pass for 0 and 1
        return column.cast(pa.string())
    about = str((field.metadata or {}).get(b"ARROW:extension:metadata", b""))
    freq = re.search(r'"freq": ?"([^"]+)"', about)
    if not freq and getattr(column.type, "extension_name", "") != "pandas.period":
        return column
    ordinals = column if freq else column.combine_chunks().storage
    missing = pd.NaT.value
    periods = pd.PeriodIndex.from_ordinals(
        ordinals.fill_null(missing).to_numpy(), freq=freq[1] if freq else column.type.freq
    )
    return pa.array(periods.to_timestamp(how="start"))


def _sample(column: Any) -> list[str]:
    try:
        return list(map(_as_text, column.to_pylist()))
    except (ValueError, OverflowError, KeyError):  # beyond Python's dates, or its zones
        return ["unreadable"] * len(column)
