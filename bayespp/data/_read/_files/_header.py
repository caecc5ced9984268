"""Finding the table among a file's titles, comments and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from bayespp.data._read._values._cells import is_value, kind_of, tidy, usual_kind
from bayespp.data._read._values._names import names_time

Row: TypeAlias = list[str]
COMMENT_MARKS = ("#", "%", "//")
_MISTYPED = re.compile(r"[+-]?\d\S*( \d\S*)?")
_NOTE = re.compile(
    r"(grand )?(totals?|sum|mean|sources?|notes?|end|eof|generated|exported|copyright)\b"
    r"|average\b|[*©`]|-{3}|={3}|\(?\d+ (rows?|records?|events?)\b"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|#|[mnuμ]?s|secs?|seconds|min|minutes|h|hours|days|counts?|number|utc|local"
    r"|[ydmhs]{2,4}([-/.: ][ydmhs]{2,4})+"
)


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def _extent(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def is_marked(row: Row) -> bool:
    """Whether a row opens as a comment does, and not as a spreadsheet's error value."""
    first = row[0].lstrip() if row else ""
    return first.startswith(COMMENT_MARKS) and not re.fullmatch(r"(?i)#[A-Z/0]+[!?]|#N/A", first)


@dataclass(frozen=True)
class TableShape:
    """What the rows of a table look like, learned from the first rows of a file."""

    kinds: list[str]
    extent: int  # columns up to the last that holds anything
    marked_rows_are_data: bool  # as when the first column holds "#1", "#2"

    @classmethod
    def learn(cls, rows: Sequence[Row]) -> "TableShape":
        valued = [row for row in rows if any(map(is_value, row))]
        plain = [row for row in valued if not is_marked(row)]
        marked = not plain and any(len(row) > 1 for row in valued)
        valued = valued if marked else plain
        if not valued:
            width = max((_extent(row) for row in rows if not is_marked(row)), default=1)
            return cls(["missing"] * width, width, False)
        widths = Counter(map(len, valued))
        width = max(widths, key=lambda n: (widths[n], n))
        body = [row for row in valued if len(row) == width]
        kinds = [usual_kind(column) for column in zip(*body, strict=True)]
        return cls(kinds, max(map(_extent, body)), marked)

    def is_comment(self, row: Row) -> bool:
        return is_marked(row) and not (self.marked_rows_are_data and self.fits(row))

    def fits(self, row: Row) -> bool:
        """Whether each column of values holds its kind of value here, or nothing."""
        pairs = zip(self.kinds, row, strict=False)
        found = [(kind, kind_of(cell)) for kind, cell in pairs if kind not in ("text", "missing")]
        return (
            len(row) >= self.extent
            and any(own == kind for kind, own in found)
            and all(own in (kind, "missing") for kind, own in found)
        )

    def is_note(self, row: Row, set_apart: bool) -> bool:
        """Whether a row above or below the table is surely no row of it."""
        if is_blank(row) or self.is_comment(row):
            return True
        if not self.fits(row) and {"total", "grand total"} & set(map(tidy, row)):
            return True
        if self.fits(row) or kind_of(row[0]) != "text" or _MISTYPED.fullmatch(row[0].strip()):
            return False
        if _NOTE.match(tidy(row[0])) or re.search(r"[^\W\d]:( |$)", row[0]):
            return True
        shaped = len(row) == len(self.kinds) and (_extent(row) > 1 or self.extent == 1)
        if any(map(is_value, row)):
            return self.kinds[0] != "text" and not shaped
        return set_apart or (not shaped and self.is_prose(row))

    @staticmethod
    def is_prose(row: Row) -> bool:
        return not any(map(is_value, row)) and bool(re.search(r"[^\W\d]\S* +\S", " ".join(row)))

    def find_header(self, rows: Sequence[Row], wanted: Sequence[str]) -> tuple[Row | None, int]:
        """The header, if there is one, and the index of the row after it or of the first row."""
        first = next(
            (i for i, row in enumerate(rows) if self.fits(row) and not self.is_comment(row)),
            len(rows),
        )
        needed = self.extent - (self.extent > 2)  # R leaves the column of row names unnamed
        candidates = [
            i
            for i, row in enumerate(rows[: first + 30])
            if _extent(row) >= max(1, needed) and not is_marked(row) and self._could_name(row)
        ]
        above = [i for i in candidates if i < first]
        keys = set(map(tidy, wanted))
        named = [i for i in candidates if keys and keys <= set(map(tidy, rows[i]))]
        timely = [i for i in candidates if any(map(names_time, rows[i]))]
        # A line such as "exported,2024-03-01" can look like data, but data opens with a name.
        below = self.kinds[0] == "text"
        for i in [i for i in named + timely if i < first or below][:1] or above[-1:]:
            return rows[i], i + 1 + (i + 1 < len(rows) and self._gives_units(rows[i + 1]))
        start = 0
        while start < first and self.is_note(rows[start], set_apart=True):
            start += 1
        if start and is_marked(rows[start - 1]):  # as numpy.savetxt writes a header
            opening, *rest = rows[start - 1]
            opening = opening.lstrip(" #%/").removeprefix("Fields:")
            names = [opening, *rest] if opening else rest
            if len(names) == len(self.kinds) and self._could_name(names):
                return names, start
        return None, start

    def _could_name(self, row: Row) -> bool:
        kinds = [kind_of(cell) for cell in row]
        pairs = list(zip(self.kinds, kinds, strict=False))
        if "date" in kinds or "text" not in kinds:
            return False
        if self.extent == 1:
            return not _MISTYPED.fullmatch(row[0].strip())
        return all(own in ("text", "missing") or own != kind for kind, own in pairs)

    def _gives_units(self, row: Row) -> bool:
        cells = list(map(tidy, row))
        valued = [c for c, kind in zip(cells, self.kinds, strict=False) if kind != "text" and c]
        several = self.extent > 1 or valued != ["-"]  # alone, a dash is a missing value
        return bool(valued) and several and all(map(_UNIT.fullmatch, valued))

    def align(self, header: Row) -> Row:
        """A name for each column. R writes none over its row names."""
        short = 0 < len(header) == len(self.kinds) - 1 and self.extent == len(self.kinds)
        if short and not (self.kinds[0] == "date" != self.kinds[1] and names_time(header[0])):
            header = ["", *header]
        return [*header, *[""] * (len(self.kinds) - len(header))]

    def count_notes(self, last_rows: Sequence[Row]) -> tuple[int, list[int]]:
        """How many of the last rows are notes, and which of those could have been data."""
        end = len(last_rows)
        doubtful = []
        while end:
            row = last_rows[end - 1]
            if not self.is_note(row, self._follows_break(last_rows, end - 1)):
                if self.extent > 1 or not self.is_prose(row):
                    break
                doubtful.append(end - 1)
            end -= 1
        return len(last_rows) - end, doubtful

    def _follows_break(self, rows: Sequence[Row], index: int) -> bool:
        for row in reversed(rows[:index]):
            if is_blank(row):
                return True
            if self.fits(row):
                return False
        return False
