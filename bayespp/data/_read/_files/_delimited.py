"""Tables of text with separators."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayespp.data._read._files._header import COMMENT_MARKS, Row, is_marked
from bayespp.data._read._files._table import SAMPLE_ROWS, Lines, RowTable
from bayespp.data._read._values._cells import is_value

_NO_SEPARATOR = "\x1f"
_SAMPLE_BYTES = 2**15
_TWO_CELLS = re.compile(r"\t|,$|^[\d.]+( [\d.]+)+$")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|(\S+)')


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        return [quoted or word for quoted, word in _QUOTED_OR_WORD.findall(line)]
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _choose_separator(lines: list[str], decimal: str | None, source: str) -> str:
    """The separator that gives the most lines of values the same number of cells."""
    lines = [line.strip(" ") for line in lines if line.strip()]
    lines = [line for line in lines if not is_marked([line])] or lines
    if not re.search(r"\d", "".join(lines)):  # a header alone
        return next((mark for mark in "\t;|," if lines and mark in lines[-1]), _NO_SEPARATOR)
    whole = [line for line in lines if is_value(line.strip('"')) and not _TWO_CELLS.search(line)]
    best, most = _NO_SEPARATOR, 0
    for separator in "\t;|, ":
        rows = (_split(line, separator) for line in lines)
        widths = Counter(len(row) for row in rows if len(row) > 1 and any(map(is_value, row)))
        count = max(widths.values(), default=0)
        if count > 1.5 * most:
            best, most = separator, count
    if whole and len(whole) >= 0.7 * most:
        return _one_column_or_two(lines, whole, decimal, source)
    return best


def _one_column_or_two(
    lines: list[str], values: list[str], decimal: str | None, source: str
) -> str:
    """Lines such as ``3,25`` or ``07:00:00,111`` hold one value with a decimal comma, or two."""
    split = [line for line in values if re.search(r"\d,\d[\d.]*$", line)]
    above = lines[: lines.index(values[0])]
    if above and "," in above[-1] and re.search(r"[A-Za-z],\d+$", values[0]):
        return ","  # 19-Mar,13 is a month and its count
    if not split or decimal == ",":
        return _NO_SEPARATOR
    if above:  # the header has a name for each column
        return "," if "," in above[-1] else _NO_SEPARATOR
    uneven_fractions = ":" in split[0] and len({len(x.rpartition(",")[2]) for x in split}) > 1
    if decimal == "." or uneven_fractions or any("." in line for line in split):
        return ","
    if len(split) < len(values) or any(re.search(r",0\d", line) for line in split):
        return _NO_SEPARATOR
    raise ValueError(
        f"A line of {source} such as {split[0]!r} may be one number or two columns. "
        "Pass decimal=',' for one, or sep=',' for two."
    )


class DelimitedTable(RowTable):
    """`content` is UTF-8 whose lines end in a line feed."""

    separator: str

    def __init__(
        self,
        content: bytes,
        source: str,
        wanted: Sequence[str],
        sep: str | None,
        decimal: str | None,
    ) -> None:
        size = _SAMPLE_BYTES
        # In a single column this is how a missing value differs from a blank row.
        if content.find(b'"', content.find(b"\n")) >= 0:
            content = re.sub(rb'\n""(?=\n)', b"\nNA", content)
        self.content, self.source = content, source
        while True:  # comments may run on for longer than any sample
            lines = content[:size].decode(errors="ignore").split("\n")[:-1]
            plain = [i for i, line in enumerate(lines) if line.strip() and not is_marked([line])]
            if len(plain) > SAMPLE_ROWS or size >= len(content):
                break
            size *= 4
        lines = lines[: (plain[0] if plain else 0) + SAMPLE_ROWS]
        self.separator = sep or _choose_separator(lines, decimal, source)
        self.loose = self.separator == " "
        self.locate([_split(line, self.separator) for line in lines], wanted)
        self.offset = sum(len(line.encode()) + 1 for line in lines[: self.start])

    def numbered_rows(self) -> Iterator[tuple[int, Row]]:
        lines = io.StringIO(self.content[self.offset :].decode(), newline="\n")
        if self.separator == " ":
            yield from enumerate((_split(line, " ") for line in lines), self.start + 1)
            return
        # A quote in a comment must not open a cell.
        keep = self.shape.marked_rows_are_data
        reader = csv.reader(
            (x.replace('"', "") if is_marked([x]) and not keep else x for x in lines),
            delimiter=self.separator,
            skipinitialspace=True,
        )
        line = self.start + 1
        try:
            for row in reader:
                if self.start + reader.line_num > line and self._swallows_rows(row):
                    raise csv.Error
                yield line, row
                line = self.start + reader.line_num + 1
        except csv.Error:
            raise ValueError(
                f"A quote on line {line} of {self.source} is never closed, so it runs over other "
                "rows. Close or remove it."
            ) from None

    def _swallows_rows(self, row: Row) -> bool:
        inner = [line for cell in row for line in cell.split("\n")[1:]]
        return any(self.shape.fits(_split(line, self.separator)) for line in inner)

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        typed = self._read_regular(columns, floats) if floats else None
        return typed or self._read_regular(columns, ()) or super().read(columns)

    def _read_regular(
        self, columns: Sequence[int], floats: Sequence[int]
    ) -> tuple[list[Any], Lines] | None:
        """Read quickly if each line, up to any notes, is one full row."""
        begin = max(self.offset, self.content.rfind(b"\n", 0, -_SAMPLE_BYTES // 2) + 1)
        tail = self.content[begin:].decode().split("\n")[:-1]
        notes, doubtful = self.shape.count_notes([_split(line, self.separator) for line in tail])
        if doubtful or notes == len(tail):
            return None
        end = begin + sum(len(line.encode()) + 1 for line in tail[: len(tail) - notes])
        types = {str(i): pa.float64() if i in floats else pa.string() for i in (0, *columns)}
        quoted = self.content.find(b'"', self.offset, end) >= 0
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.content)[self.offset : end]),
                pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(self.names))))),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=quoted, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=list(types), column_types=types, null_values=[]
                ),
            )
        except pa.ArrowInvalid:
            return None
        odd = [pc.invert(pc.is_finite(table[str(i)])) for i in floats]
        if 0 not in floats:  # a comment, a blank row or the header again
            first = pc.ascii_ltrim_whitespace(table["0"])
            odd += [pc.starts_with(first, mark) for mark in COMMENT_MARKS]
            odd += [pc.equal(first, text) for text in {"", self.names[0]}]
        if any(pc.any(flags).as_py() for flags in odd):
            return None
        if quoted and len(table) != self.content.count(b"\n", self.offset, end):
            return None
        return [table[str(i)] for i in columns], range(self.start + 1, self.start + 1 + len(table))
