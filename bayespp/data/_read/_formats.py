"""Opening a file by what it holds, whatever its name."""

import codecs
import datetime as dt
import gzip
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from bayespp.data._read._cells import is_value, tidy
from bayespp.data._read._delimited import DelimitedTable
from bayespp.data._read._header import Row
from bayespp.data._read._table import SAMPLE_ROWS, Lines, RowTable, Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_table(
    path: Any,
    wanted: Sequence[str],
    *,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
) -> Table:
    """`wanted` names columns, which helps to tell the header from titles."""
    if isinstance(path, str | os.PathLike):
        source, content = str(path), Path(path).expanduser().read_bytes()
    elif hasattr(path, "read"):
        source, content = "the input", path.read()
        if isinstance(content, str):
            content, encoding = content.encode(), "utf-8"
    else:
        raise ValueError(f"Give a path or an open file, not a {type(path).__name__}.")
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if content.startswith(b"PAR1"):
            return ParquetTable(content, source)
        if content.startswith(b"PK\x03\x04"):
            return SheetTable(content, source, wanted, sheet)
    except (OSError, EOFError, KeyError, zlib.error, zipfile.BadZipFile, pa.ArrowInvalid) as error:
        raise ValueError(
            f"{source} is truncated, or is not gzip, Parquet or xlsx as it seems ({error}). "
            "Unpack it or export it again."
        ) from None
    content = _as_utf8(content, source, wanted, encoding)
    if not content or content.isspace():
        raise ValueError(f"{source} is empty. For no events, use bp.Events([], window).")
    if re.match(rb'\s*(\[\s*)?\{\s*"', content[:1000]):
        return JsonTable(content, source)
    return DelimitedTable(content, source, wanted, sep, decimal)


def _as_utf8(content: bytes, source: str, wanted: Sequence[str], encoding: str | None) -> bytes:
    if encoding or not content.isascii() or b"\0" in content[:1000]:
        try:
            text = content.decode(encoding or _guess_encoding(content, wanted))
        except (UnicodeError, LookupError) as error:
            raise ValueError(f"{source} cannot be decoded ({error}). Pass encoding=.") from None
        content = text.replace("\ufeff", "").encode()
    if b"\0" in content:
        raise ValueError(f"{source} is not text, xlsx or Parquet. Save it as CSV or xlsx.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removesuffix(b"\x1a")
    return content if content.endswith(b"\n") else content + b"\n"


def _guess_encoding(content: bytes, wanted: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:100_000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode()
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # Digits are the same in every code page, so the one that spells the wanted names will do.
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(head)]
    for encoding in ["cp1252", *guesses, "cp1251", "cp1250", "cp850", "mac_roman", "cp932", "gbk"]:
        try:
            text = tidy(content.decode(encoding)[: len(head)])
        except UnicodeDecodeError:
            continue
        if all(tidy(name) in text for name in wanted if not name.isascii()):
            return encoding
    return "latin-1"


def _as_text(value: Any) -> str:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return "" if value is None else str(value)


class SheetTable(RowTable):
    place = "row"

    def __init__(
        self, content: bytes, source: str, wanted: Sequence[str], sheet: str | int | None
    ) -> None:
        import openpyxl

        self.source = source
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for position, own in enumerate(book.worksheets):
            if sheet in (None, position, own.title):
                own.reset_dimensions()  # some writers state them wrongly
                sheets[own.title] = [list(map(_as_text, row)) for row in own.values]
        filled = [
            name
            for name, rows in sheets.items()
            if any(is_value(cell) for row in rows[:SAMPLE_ROWS] for cell in row)
        ]
        if not sheets or len(filled) > 1:
            raise ValueError(f"{source} has the sheets {book.sheetnames}. Choose one with sheet=.")
        rows = sheets[(filled or list(sheets))[0]]
        used = sorted({i for row in rows for i, cell in enumerate(row) if cell})
        self.rows = [[row[i] if i < len(row) else "" for i in used] for row in rows]
        self.locate(self.rows[:SAMPLE_ROWS], wanted)

    def numbered_rows(self) -> Iterable[tuple[int, Row]]:
        return enumerate(self.rows[self.start :], self.start + 1)


class ParquetTable(Table):
    place = "row"

    def __init__(self, content: bytes, source: str) -> None:
        import pyarrow.parquet

        self.source = source
        self.file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        self.names = self.file.schema_arrow.names
        first = next(self.file.iter_batches(SAMPLE_ROWS), None)
        rows = [] if first is None else first.to_pylist()
        self.sample = [list(map(_as_text, row.values())) for row in rows]

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        table = self.file.read(list({self.names[i] for i in columns}))
        return [table[self.names[i]] for i in columns], range(1, len(table) + 1)


class JsonTable(Table):
    """JSON Lines, or one JSON list of records."""

    def __init__(self, content: bytes, source: str) -> None:
        self.source = source
        # Numbers stay text, so that they are read by the same rules as in any other file.
        decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
        text = content.decode()
        try:
            if text.lstrip().startswith("["):
                self.place, self.records = "record", list(enumerate(decode(text), 1))
        except json.JSONDecodeError as error:
            raise ValueError(f"{source} is not valid JSON ({error}). Mend it.") from None
        if self.place == "line":
            self.records = []
            for number, line in enumerate(text.split("\n"), 1):
                try:
                    self.records.append((number, decode(line)))
                except json.JSONDecodeError:
                    if line.strip():
                        self.records.append((number, line))
        first = [record for _, record in self.records[:SAMPLE_ROWS] if isinstance(record, dict)]
        self.names = list(dict.fromkeys(name for record in first for name in record))
        self.sample = [[_as_text(record.get(name)) for name in self.names] for record in first]

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        def cell(record: Any, name: str) -> str:
            return (
                _as_text(record.get(name))
                if isinstance(record, dict)
                else f"not a record: {record}"
            )

        arrays = [
            pa.array([cell(record, self.names[i]) for _, record in self.records], pa.string())
            for i in columns
        ]
        return arrays, [number for number, _ in self.records]
