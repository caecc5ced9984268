"""One file being read: its columns as values, and what to say of the cells that are not."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._checks import check_choice, warn
from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._read._choose import EPOCHS, Columns
from bayespp.data._read._files._formats import open_table
from bayespp.data._read._files._table import RECALCULATE
from bayespp.data._read._times import join_columns, parse_times
from bayespp.data._read._values._cells import MISSING, UNCALCULATED, is_period, tidy
from bayespp.data._read._values._dates import DateOptions, Where
from bayespp.data._read._values._names import names_people
from bayespp.data._read._values._numbers import clean_text, parse_numbers

Column = str | int


class Reading:
    """A file's table, the options that it is read with, and the rows that are still good."""

    def __init__(
        self,
        path: Any,
        named: Sequence[Any],
        errors: str,
        of_bins: bool,
        /,
        *,
        dayfirst: bool | None = None,
        format: str | None = None,
        tz: Any = None,
        ambiguous: str = "raise",
        first_year: int | None = None,
        year_start: int | None = None,
        epoch: str | None = None,
        decimal: str | None = None,
        sep: str | None = None,
        encoding: str | None = None,
        sheet: str | int | None = None,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            raise ValueError(
                f"{name}= is not an option. See help(bp.read_events) for those that are."
            )
        check_choice("errors", errors, ("raise", "drop"))
        check_choice("epoch", epoch, (None, *EPOCHS))
        check_choice("decimal", decimal, (None, ".", ","))
        if sep is not None and len(sep) != 1:
            raise ValueError(
                f"sep={sep!r} must be one character; ' ' stands for any run of spaces."
            )
        self.errors, self.epoch = errors, epoch
        self.dates = DateOptions(dayfirst, format, tz, ambiguous, first_year, year_start, of_bins)
        wanted = [name for name in named if isinstance(name, str) and not name.isdigit()]
        self.table = open_table(
            path,
            wanted,
            sep=sep,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            free_text=not of_bins and all(name in (None, "time") for name in named),
        )
        self.columns = Columns(self.table, of_bins)
        self.style = self.table.number_style(decimal)

    def load(self, time: list[int], others: list[int]) -> None:
        plain = self.style.is_plain and not self.dates.format and self.epoch != "ns"
        plain &= [self.columns.kind(i) for i in time] == ["number"]
        arrays, self.lines = self.table.read(time + others, time if plain else ())
        self.arrays = dict(zip(time + others, arrays, strict=True))
        self.good = np.ones(len(self.lines), dtype=bool)

    def _where(self, column: Any) -> Where:
        table = self.table
        return lambda row: (
            f"{_text(column, row)[:80]!r} on {table.place} {self.lines[row]} of {table.source}"
        )

    def reject(self, bad: Array, column: Any, what: str) -> None:
        if not bad.any():
            return
        row, count = int(bad.argmax()), plural(int(bad.sum()), "row")
        first, cell = self._where(column)(row), _text(column, row)
        if UNCALCULATED in cell and (self.errors == "raise" or bad.all()):
            raise ValueError(
                f"The {what} on row {self.lines[row]} of {self.table.source} is a formula with no "
                f"stored value ({count} in all). {RECALCULATE}"
            )
        if self.errors == "drop" and not bad.all():
            cause = "formula that has no stored value as its" if UNCALCULATED in cell else ""
            warn(
                f"Left out {count} with a {cause or 'missing or unreadable'} {what}, the first "
                f"{first}."
            )
            self.good &= ~bad
        elif fault := self._fault(cell, what, bool(bad.all())):
            raise ValueError(f"The {what} {first} {fault.format(f'({count} in all)')}")
        elif bad.all():
            raise ValueError(
                f"No {what} could be read, starting with {first}. Choose another column, or say "
                "how it is written with format=, epoch= or decimal=."
            )
        else:
            raise ValueError(
                f"The {what} {first} is missing or unreadable ({count} in all). Correct it, or "
                "pass errors='drop' to leave such rows out."
            )

    def _fault(self, cell: str, what: str, all_bad: bool) -> str | None:
        """What is wrong with a cell that means something, so that its row should not be dropped."""
        if re.match(r"\d+ cells for \d+ columns", cell):
            return "has a stray separator {}. Put quotes around each cell that holds one."
        if cell.startswith("not JSON"):
            return "cannot be read {}. Mend the line."
        text = tidy(cell)
        if what == "count":
            if re.fullmatch(r"[<>≤≥]=? ?\d+|\d+ ?- ?\d+|suppressed|\*+", text):
                return "is withheld or a range {}. Write a whole number, or NA if it is unknown."
            if re.fullmatch(r"-\d+(\.0*)?", text):
                return "is negative {}. Take a correction from the bins that it corrects."
            if re.fullmatch(r"-?\d*[.,]\d+", text):
                return "is not a whole number {}. Give counts, and not rates or averages."
        if what != "time" or all_bad:
            return None
        if text.endswith(" ?") and _is_date(text[:-2]):
            return "has no time of day {}. Fill it in, or read the dates alone with time=."
        if not (_is_date(text) or is_period(text)):
            return None
        if self.dates.tz and _was_skipped(text, self.dates):
            return "never occurred {}, as the clocks went forward. Check the zone in tz=."
        return "does not fit the other rows {}. Write all in one style."

    def times(self, chosen: list[int]) -> tuple[Any, str | None]:
        """The times, and their width if they name periods."""
        column, kind = join_columns(self.columns, chosen, [self.arrays[i] for i in chosen])
        if not len(column):
            return np.empty(0), None
        name, where = " ".join(self.columns.names[i] for i in chosen), self._where(column)
        try:
            times, width = parse_times(
                column, kind, name, self.dates, self.style, self.epoch, where
            )
        except (pa.ArrowException, OverflowError) as error:
            raise ValueError(
                f"{where(0)} is of the type {column.type}, which cannot be read as times in this "
                "way. Choose another column, or leave out format= and epoch=."
            ) from error
        if self.dates.tz is not None and not isinstance(times, pd.DatetimeIndex):
            raise ValueError(
                f"tz= needs dates, not {where(0)}. For epoch times pass epoch='s' or 'ms'."
            )
        self.reject(np.asarray(pd.isna(times)), column, "time")
        return times, width

    def amounts(self, index: int, what: str) -> Array:
        """Numbers that are not negative, with NaN for an empty cell. Counts are whole."""
        column, whole = self._text_or_numbers(index), what == "count"
        self._check_unquoted(index)
        values = parse_numbers(
            column, self.style, whole or names_people(self.columns.names[index])
        ).astype(float)
        bad = ~(np.isfinite(values) & (values >= 0) & ((values == np.floor(values)) | (not whole)))
        if bad.any():
            bad &= ~_is_missing(column)
        self.reject(bad, column, what)
        return values

    def marks(self, index: int) -> Array:
        column = self._text_or_numbers(index)
        values = parse_numbers(column, self.style).astype(float)
        self.reject(~np.isfinite(values), column, "mark")
        return values

    def labels(self, index: int) -> pd.Series:
        column = self._text_or_numbers(index)
        self.reject(_is_missing(column, UNCALCULATED), column, "trial")
        labels = pc.utf8_trim_whitespace(column.cast(pa.string())).to_pandas()[self.good]
        return labels.astype(int) if labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else labels

    def _text_or_numbers(self, index: int) -> Any:
        column = self.arrays[index]
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return column
        try:
            return column.cast(pa.string())
        except pa.ArrowException as error:
            raise ValueError(
                f"The column {self.table.title(index)} of {self.table.source} is of the type "
                f"{column.type}, and not text or numbers. Choose another."
            ) from error

    def _check_unquoted(self, index: int) -> None:
        """In 2024-01-01,1,200 the count is not 1."""
        table = self.table
        if table.n_named is None or table.separator != ",":
            return
        for row in table.sample:
            if len(row) > max(table.n_named, index + 1) and re.fullmatch(r"\d{3}", row[index + 1]):
                raise ValueError(
                    f"The row {','.join(row)!r} of {table.source} has more cells than the header, "
                    "as if a comma parted thousands. Remove it, or put quotes around the number."
                )


def _text(column: Any, row: int) -> str:
    try:
        value = column[row].as_py()
    except (ValueError, OverflowError, KeyError):
        value = column[row].value
    return "" if value is None else str(value)


def _is_missing(column: Any, *more: str) -> Array:
    flags = pc.is_in(clean_text(column), pa.array([*MISSING, *more]))
    return np.asarray(flags.to_numpy(zero_copy_only=False))


def _lenient(text: str, dayfirst: bool = False) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(text, errors="coerce", dayfirst=dayfirst)


def _is_date(text: str) -> bool:
    return len(re.findall(r"\d+|[a-z]{3,}", text)) >= 3 and not pd.isna(_lenient(text))


def _was_skipped(text: str, options: DateOptions) -> bool:
    readings = [_lenient(text, dayfirst) for dayfirst in (False, True)]
    naive = [time for time in readings if not pd.isna(time) and time.tzinfo is None]
    return any(pd.isna(time.tz_localize(options.tz, True, "NaT")) for time in naive)
