"""A file's table: its column names, and each column with the lines that it came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import pyarrow as pa

from bayespp._checks import warn
from bayespp.data._read._files._header import Row, TableShape, is_blank
from bayespp.data._read._values._cells import UNCALCULATED, tidy
from bayespp.data._read._values._numbers import NumberStyle

SAMPLE_ROWS = 400
RECALCULATE = "Open the workbook in a spreadsheet program and save it again."
Lines: TypeAlias = Sequence[int]


class Table(ABC):
    source: str
    names: list[str]  # empty text where a column has no name
    sample: list[Row]  # the first rows, as text
    place = "line"
    separator: str | None = None
    n_named: int | None = None  # the cells in the header, if the rows have more
    nested: frozenset[int] = frozenset()  # the columns that lie inside another field

    @abstractmethod
    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        """Arrow arrays of these columns, and each row's line number.

        `floats` names columns that may come as floats, not text, where that is quicker.
        """

    def sample_of(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row)]

    def number_style(self, decimal: str | None) -> NumberStyle:
        cells = [cell for row in self.sample for cell in row]
        return NumberStyle.learn(cells, decimal, self.separator, self.source)

    def check_calculated(self, columns: Iterable[int]) -> None:
        """A column of formulas with no values may be the one that is wanted."""
        for i in columns:
            if {cell for cell in self.sample_of(i) if cell} == {UNCALCULATED}:
                raise ValueError(
                    f"The column {self.title(i)} of {self.source} holds formulas with no stored "
                    f"value. {RECALCULATE}"
                )

    def own_name(self, column: int) -> str:
        """A column's name, less that of the field it lies in."""
        name = self.names[column]
        return name.rpartition(".")[2] if column in self.nested else name

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else str(column)

    def find(self, name: str | int) -> int:
        """A column by name, whatever its case and spacing, or by position from 0."""
        inner = [self.own_name(i) for i in range(len(self.names))]
        for names, same in ((self.names, str.strip), (self.names, tidy), (inner, tidy)):
            found = [i for i, own in enumerate(names) if same(own) == same(str(name))]
            if len(found) == 1:
                return found[0]
        if len(found) > 1:
            raise ValueError(
                f"{self.source} has several columns {name!r}. Give a position: {found}."
            )
        if str(name).isdigit() and int(name) < len(self.names):
            return int(name)
        known = ", ".join(map(self.title, range(len(self.names))))
        raise ValueError(f"{self.source} has no column {name!r}. Its columns are {known}.")


class RowTable(Table):
    """A table among rows of text that may also hold titles and notes."""

    loose = False  # whether a row may run on past the last column

    def locate(self, head: list[Row], wanted: Sequence[str]) -> None:
        self.shape = TableShape.learn(head)
        self.header, self.start = self.shape.find_header(head, wanted)
        self.names = [name.strip() for name in self.shape.align(self.header or [])]
        if self.header and not self.names[-1] and len(self.header) < self.shape.extent:
            self.n_named = len(self.header)
        self.sample = [row for row in head[self.start :] if not self.shape.is_note(row, False)]

    @abstractmethod
    def numbered_rows(self) -> Iterable[tuple[int, Row]]:
        """The rows after the header, each with its line number."""

    def drop_notes(self, last: Sequence[tuple[int, Row]]) -> int:
        """The number of these last rows that are notes."""
        notes, doubtful = self.shape.count_notes([row for _, row in last])
        for line, row in (last[i] for i in doubtful[-1:]):
            warn(f"{self.source} was read up to {self.place} {line}, {row[0]!r}, taken as a note.")
        return notes

    @cached_property
    def _body(self) -> list[tuple[int, Row]]:
        rows = list(self.numbered_rows())
        del rows[len(rows) - self.drop_notes(rows[-SAMPLE_ROWS:]) :]
        return [
            (line, row)
            for line, row in rows
            if not (is_blank(row) or self.shape.is_comment(row) or row == self.header)
        ]

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        width = len(self.names)

        def cell(row: Row, column: int) -> str:
            if len(row) > width and not self.loose and not is_blank(row[width:]):
                # A stray separator has shifted the cells, so none of them can be trusted.
                return f"{len(row)} cells for {width} columns: {(self.separator or ',').join(row)}"
            return row[column] if column < len(row) else ""

        arrays = [pa.array([cell(row, i) for _, row in self._body], pa.string()) for i in columns]
        return arrays, [line for line, _ in self._body]
