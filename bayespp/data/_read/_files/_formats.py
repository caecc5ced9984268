"""Opening a file by what it holds, whatever its name."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayespp.data._read._files._binary import ParquetTable, Refusal, SheetTable, undamaged
from bayespp.data._read._files._delimited import DelimitedTable
from bayespp.data._read._files._json import open_json
from bayespp.data._read._files._logs import open_log
from bayespp.data._read._files._table import Table
from bayespp.data._read._values._cells import tidy

_PACKINGS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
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
    free_text: bool,
) -> Table:
    """`wanted` names columns, which helps to tell the header from titles.

    `free_text` says that only times are wanted, so what follows one on its line does not matter.
    """
    if isinstance(path, str | os.PathLike):
        source, content = str(path), Path(path).expanduser().read_bytes()
    elif hasattr(path, "read"):
        source, content = "the input", path.read()
        if isinstance(content, str):
            content, encoding = content.encode(), "utf-8"
    else:
        raise ValueError(f"Give a path or an open file, not a {type(path).__name__}.")
    with undamaged(source):
        content = _unpack(content, source)
        if content.startswith(b"PAR1"):
            return ParquetTable(content, source)
        if content.startswith(b"PK\x03\x04"):
            return SheetTable(content, source, wanted, sheet)
    content = _as_utf8(content, source, wanted, encoding)
    if not content or content.isspace():
        raise ValueError(f"{source} is empty. For no events, use bp.Events([], window).")
    if re.match(rb"(?i)\s*<(\?xml|!doctype|html|table)", content[:1000]):
        raise ValueError(f"{source} is XML or HTML, which is not read. Save its table as CSV.")
    table = open_json(content, source) or (None if sep else open_log(content, source, free_text))
    return table or DelimitedTable(content, source, wanted, sep, decimal)


def _unpack(content: bytes, source: str) -> bytes:
    for mark, decompress in _PACKINGS.items():
        if content.startswith(mark):
            content = decompress(content)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        if len(names) == 1:
            return archive.read(names[0])
    if "[Content_Types].xml" not in names:
        raise Refusal(
            f"{source} is an archive of {len(names)} files, and not xlsx. Unpack it, or save it "
            "as CSV or xlsx."
        )
    return content


def _as_utf8(content: bytes, source: str, wanted: Sequence[str], encoding: str | None) -> bytes:
    if encoding or not content.isascii() or b"\0" in content[:1000]:
        try:
            text = content.decode(encoding or _guess_encoding(content, wanted))
        except (UnicodeError, LookupError) as error:
            raise ValueError(f"{source} cannot be decoded ({error}). Pass encoding=.") from None
        content = text.replace("\ufeff", "").encode()
    if b"\0" in content:  # fixed-width exports pad their text with it
        content = re.sub(rb"(?<=[A-Za-z])\0{1,80}(?=[,;|\t\r\n\"])", b"", content)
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
