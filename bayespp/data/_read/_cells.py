"""Telling what kind of value a cell of text holds."""

import re
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "-", "--", "?", ".", "\\n"]
)
TIME_WORDS = frozenset([
    "t", "time", "times", "date", "dates", "datetime", "timestamp", "timestamps", "when", "hour",
    "clock", "day", "days", "seconds", "fecha", "hora", "tiempo", "dia", "datum", "zeit", "uhrzeit",
    "heure", "temps", "ora", "tijd",
])  # fmt: skip
MONTHS = {
    spelling: names.split()[0]
    for names in (
        "jan january januar janvier janv enero ene janeiro",
        "feb february februar février févr febrero fevereiro fev",
        "mar march märz mär mrz mars marzo março",
        "apr april avril avr abril abr",
        "may mai mayo maio",
        "jun june juni juin junio junho",
        "jul july juli juillet juil julio julho",
        "aug august août agosto ago",
        "sep sept september septembre septiembre setembro set",
        "oct october oktober okt octobre octubre outubro out",
        "nov november novembre noviembre novembro",
        "dec december dezember dez décembre déc diciembre dic dezembro",
    )
    for spelling in names.split()
}
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|\d{1,2} ?[ap]\.?m\.?"
ZONE = r"z|(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{3,4}"

_MONTH = rf"(?:{'|'.join(MONTHS)})\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATES = (
    r"\d{1,4}(?P<mark>[-/.]) ?\d{1,2}(?P=mark) ?\d{1,4}",
    r"\d{4}[-/]\d\d",
    r"\d{8}t\d{4,6}(?:\.\d+)?z?",
    rf"(?:{_DAY}[- /]?(?:of |de )?)?{_MONTH}[-, /]*(?:de )?\d{{2,4}}",
    rf"{_MONTH}[- /]{_DAY}[-, /]+(?:(?:{CLOCK}) (?:(?:{ZONE}) )?)?\d{{2,4}}",
    rf"\d{{4}}[- /]{_MONTH}[- /]{_DAY}",
)
_DATE = re.compile(
    rf"(?:{WEEKDAY})?(?:{'|'.join(_DATES)})(?:(?:t|_|,? +(?:at |- )?)(?:{CLOCK}) ?(?:{ZONE})?)?"
)
_CLOCK = re.compile(rf"(?:{CLOCK}) ?(?:{ZONE})?")
_NUMBER = re.compile(r"[+−-]?(?:(?:\d+(?:[., ']\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|inf)")
SPACES = r"[\x{00a0}\x{202f}\x{2009}]"


def tidy(cell: str) -> str:
    """Lower case, with every run of spaces made one."""
    return " ".join(cell.replace("\ufeff", "").lower().split())


def kind_of(cell: str) -> str:
    """One of missing, date, number, clock and text."""
    text = tidy(cell)
    if text in MISSING:
        return "missing"
    for kind, pattern in (("date", _DATE), ("number", _NUMBER), ("clock", _CLOCK)):
        if pattern.fullmatch(text.removeprefix("'")):
            return kind
    return "text"


def usual_kind(cells: Iterable[str]) -> str:
    """The commonest kind that is not missing; a value wins a tie with text."""
    kinds = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="missing")


def is_value(cell: str) -> bool:
    return kind_of(cell) not in ("missing", "text")


def names_time(name: str) -> bool:
    """Whether a column's whole name, less any unit, is a word for time."""
    return re.sub(r" ?[(\[].*|[_ ](s|ms|sec|utc)$", "", tidy(name)) in TIME_WORDS
