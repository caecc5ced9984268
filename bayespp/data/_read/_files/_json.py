"""JSON Lines, and the table inside a JSON document."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import pyarrow as pa

from bayespp.data._read._files._table import SAMPLE_ROWS, Lines, Table
from bayespp.data._read._values._cells import is_value, kind_of

# Numbers stay text, so that they are read by the same rules as in any other file.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
_WRAPPING = re.compile(r"(?m)^[ \t]*(```|//).*$")  # a code fence or a comment
_OPENING = re.compile(rb'(?:\s*(?:```|//).*\n)*\s*(?:(?P<records>(?:\[\s*)?\{\s*")|\[)')
_DEEPEST = 8


def open_json(content: bytes, source: str) -> Table | None:
    """None if the text is not JSON."""
    opening = _OPENING.match(content[:1000])
    if not opening:
        return None
    text = content.decode()
    if "```" in text[:1000] or text.lstrip().startswith("//"):
        text = _WRAPPING.sub("", text)
    try:
        document = _decode(text)
    except RecursionError:
        raise ValueError(f"{source} is nested too deeply to hold a table. Flatten it.") from None
    except json.JSONDecodeError as error:
        if not opening["records"]:
            return None
        if re.match(r"\s*(\[|\{\s*\n)", text) or "\n" not in text.strip():
            raise ValueError(f"{source} is not valid JSON ({error}). Mend it.") from None
        return JsonTable(list(_lines(text)), source, "line")
    return JsonTable(list(enumerate(_records(document, source), 1)), source, "record")


def _lines(text: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.split("\n"), 1):
        try:
            yield number, _decode(line)
        except (json.JSONDecodeError, RecursionError):
            if line.strip():
                yield number, line


def _records(document: Any, source: str) -> list[Any]:
    tables = dict(_tables(document, ()))
    longest = sorted(tables, key=lambda path: -len(tables[path]))
    dated = [path for path in longest if _has_dates(tables[path][0])]
    if document == [] or _get(document, ("features",)) == []:
        return []
    # One record may hold a list of numbers, which is then no table.
    lists_only = all(list(tables[path][0]) == ["0"] for path in longest)
    if not tables or (lists_only and not dated and _has_dates(document)):
        return [document]
    first, *others = dated or longest
    if others and len(tables[others[0]]) > 1:
        listed = ", ".join(repr(".".join(path)) for path in (first, *others)[:5])
        raise ValueError(f"{source} holds several tables: {listed}. Save the one you want alone.")
    return tables[first]


def _has_dates(record: Any) -> bool:
    return any(kind_of(_text(_get(record, path))) == "date" for path in _paths(record))


def _tables(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """Each table that a document holds, as records: by row, by column, or keyed by date."""
    if isinstance(node, list) and node:
        rows = _from_list(node, None)
        if any(is_value(_text(_get(rows[0], inner))) for inner in _paths(rows[0])):
            yield path, rows
    if not isinstance(node, dict) or not node or len(path) > _DEEPEST:
        return
    columns = {name: own for name, own in node.items() if _is_column(own)}
    if all(kind_of(key) == "date" or re.fullmatch(r"\d{4,}", key) for key in node):
        yield path, [{"time": key, "value": value} for key, value in node.items()]
    elif isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = _from_list(node["data"], node["columns"]) if node["data"] else []
        index = node.get("index") or []
        if rows and len(index) == len(rows) and index[0] != "0":
            rows = [{"time": at, **row} for at, row in zip(index, rows, strict=True)]
        yield from [(path, rows)] if rows else []
    elif len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
        keyed = [own if isinstance(own, dict) else dict(enumerate(own)) for own in columns.values()]
        rows = [dict(zip(columns, (c.get(k) for c in keyed), strict=True)) for k in keyed[0]]
        if str(next(iter(keyed[0]))) != "0":
            rows = [{"time": key, **row} for key, row in zip(keyed[0], rows, strict=True)]
        yield path, rows
    else:
        for name, inner in node.items():
            if name not in ("bbox", "coordinates"):
                yield from _tables(inner, (*path, name))


def _is_column(node: Any) -> bool:
    if isinstance(node, dict):
        return len(node) > 1 and all(map(is_value, node)) and _is_column(list(node.values()))
    return isinstance(node, list) and bool(node) and not isinstance(node[0], dict | list)


def _from_list(items: list[Any], names: list[Any] | None) -> list[Any]:
    if isinstance(items[0], dict):
        return items
    rows = [item if isinstance(item, list) else [item] for item in items]
    if names is None and len(rows) > 1 and not any(is_value(_text(cell)) for cell in rows[0]):
        names, rows = (rows[0], rows[1:]) if isinstance(items[0], list) else (None, rows)
    titles = [str(name or i) for i, (name, _) in enumerate(zip_longest(names or [], rows[0]))]
    return [dict(zip(titles, row, strict=False)) for row in rows]


def _paths(record: Any, above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict) and len(above) < _DEEPEST:
            yield from _paths(value, (*above, name))
        else:
            yield (*above, name)


def _get(record: Any, path: tuple[str, ...]) -> Any:
    for name in path:
        record = record.get(name) if isinstance(record, dict) else None
    return record


def _text(value: Any) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode()


class JsonTable(Table):
    """Records, whose nested fields are named as ``meta.time``."""

    def __init__(self, records: list[tuple[int, Any]], source: str, place: str) -> None:
        self.records, self.source, self.place = records, source, place
        first = [record for _, record in records[:SAMPLE_ROWS] if isinstance(record, dict)]
        self.paths = list(dict.fromkeys(path for record in first for path in _paths(record))) or [
            ("time",)
        ]
        self.names = [".".join(path) for path in self.paths]
        self.nested = frozenset(i for i, path in enumerate(self.paths) if len(path) > 1)
        self.sample = [[_text(_get(record, path)) for path in self.paths] for record in first]

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        def cell(record: Any, path: tuple[str, ...]) -> str:
            return _text(_get(record, path) if isinstance(record, dict) else f"not JSON: {record}")

        arrays = [
            pa.array([cell(record, self.paths[i]) for _, record in self.records], pa.string())
            for i in columns
        ]
        return arrays, [number for number, _ in self.records]
