"""Telling what kind of value a cell of text holds."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "-", "--", "?", ".", "\\n"]
)
UNCALCULATED = "#formula!"  # stands for a formula whose value the workbook does not hold
MONTHS = {
    spelling: names.split()[0]
    for names in (
        "jan january januar janvier janv enero ene janeiro gennaio gen januari",
        "feb february februar février févr febrero fevereiro fev febbraio februari",
        "mar march märz mär mrz mars marzo março maart mrt",
        "apr april avril avr abril abr aprile",
        "may mai mayo maio maggio mag mei",
        "jun june juni juin junio junho giugno giu",
        "jul july juli juillet juil julio julho luglio lug",
        "aug august août agosto ago augustus",
        "sep sept september septembre septiembre setembro set settembre",
        "oct october oktober okt octobre octubre outubro out ottobre ott",
        "nov november novembre noviembre novembro",
        "dec december dezember dez décembre déc diciembre dic dezembro dicembre",
    )
    for spelling in names.split()
}
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|\d{1,2} ?[ap]\.?m\.?"
ZONE = r"z|(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{3,4}"

# Time that has elapsed, as spreadsheets and pandas write it: 26:15:00, or 1 days 02:15:00.
ELAPSED = r"(?:(?P<days>\d+) days?,? )?(?P<hours>\d{1,6})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)"
YEAR = r"(?:1[5-9]|2[01])\d\d"
PERIOD_TAGS = {
    tag: unit
    for unit, tags in {
        "week": "w wk week kw cw semana semaine woche",
        "month": "m month",
        "quarter": "q qtr quarter quartal k kv t trim trimestre",
        "half": "h s half",
    }.items()
    for tag in tags.split()
}

_MONTH = rf"(?:{'|'.join(MONTHS)})\.?"
_GAP = r"[-/._ ,:']{0,3}"
_ANY_YEAR = rf"(?P<fiscal>fy ?)?(?P<year>{YEAR}|\d\d)(?:[-/](?P<next>{YEAR}|\d\d))?"
_TAG = rf"(?P<tag>{'|'.join(PERIOD_TAGS)})"
_NTH = r"(?P<number>\d\d?)"
_MONTHS = rf"(?P<month>{_MONTH})(?: ?(?:-|to) ?(?P<last>{_MONTH}))?"
FOOTNOTE = r"(?: ?(?:\*+|[(\[][a-z ]+[)\]]))?"  # such as "(provisional)"
YEARS = (
    rf"(?:season |saison |winter )?(?P<fiscal>fy ?)?(?P<year>{YEAR}|\d\d) ?(?:[-/]|to) ?"
    rf"(?P<next>{YEAR}|\d\d)(?: season)?"
)
PERIODS = tuple(
    re.compile(form + FOOTNOTE)
    for form in (
        rf"{_ANY_YEAR}{_GAP}{_TAG}{_GAP}{_NTH}",
        rf"{_TAG}{_GAP}{_NTH}(?:[-/._ ,']+(?:of )?|(?=fy)){_ANY_YEAR}",
        rf"{_NTH}(?:st|nd|rd|th|er|e|\.)? ?(?=[qhkt]){_TAG}{_GAP}{_ANY_YEAR}",
        rf"{_MONTHS}{_GAP}(?:de )?(?P<fiscal>fy ?)?(?P<year>{YEAR}|\d\d)",
        rf"(?!\d\d[-/]\d){_ANY_YEAR}{_GAP}{_MONTHS}",
        rf"(?P<year>{YEAR})(?:[-/._ ]?|年){_NTH}月?",
        rf"{_NTH}[-/._ ](?P<year>{YEAR}|\d\d)",
        YEARS,
        rf"(?P<fiscal>fy ?)(?P<year>{YEAR}|\d\d)",
        rf"(?P<year>{YEAR})(?P<decade>'?s)",
        rf"{_ANY_YEAR}[-, ]+{_NTH}(?:st|nd|rd|th|\.)? ?(?=[qhkt]){_TAG}",
    )
)
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATES = (
    r"\d{1,4}(?P<mark>[-/.]) ?\d{1,2}(?P=mark) ?\d{1,4}",
    r"\d{4}[-/]\d\d",
    r"\d{4}-?w\d\d-?[1-7]",
    r"\d{4}年 ?\d\d?月 ?\d\d?日",
    r"\d{8}t\d{4,6}(?:\.\d+)?z?",
    rf"(?:{_DAY}[- /]?(?:of |de )?)?{_MONTH}[-, /]*(?:de )?\d{{2,4}}",
    rf"{_MONTH}[- /]{_DAY}[-, /]+(?:(?:{CLOCK}) (?:(?:{ZONE}) )?)?\d{{2,4}}",
    rf"\d{{4}}[- /]{_MONTH}[- /]{_DAY}",
)
_DATE = re.compile(
    rf"(?:{WEEKDAY})?(?:{'|'.join(_DATES)})(?:(?:t|_|:|,? +(?:at |- )?)(?:{CLOCK}) ?(?:{ZONE})?)?"
)
_CLOCK = re.compile(rf"(?:{CLOCK}) ?(?:{ZONE})?|{ELAPSED}|\d\d?h\d\d")
_FULL_DAY = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|[a-z\d]+ [a-z\d]+,? \d{4})"
DATED_WEEK = (
    rf"(?:(?P<end>week end(?:ing|ed)|w/e)|week (?:of|[a-z]+ing)|w/[bc]) (?P<day>{_FULL_DAY})"
)
DATE_RANGE = rf"({_FULL_DAY})(?:/| ?- ?| to )({_FULL_DAY})"
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:(?:,\d\d)+,\d{3}|(?:[., ']\d{3})*)(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|inf)"
)
_PLAIN_SIGNS = str.maketrans("−–‑‐’", "----'", "\ufeff")


def tidy(cell: str) -> str:
    """Lower case, with plain digits and signs, and every run of spaces made one."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS)
    return " ".join(cell.lower().split())


def is_period(cell: str) -> bool:
    """Whether a cell surely names a week, month, quarter or span of years."""
    text = tidy(cell)
    telling = re.search(rf"(?<!\d){YEAR}(?!\d)|fy|q|{_MONTH}", text)
    if not telling or _NUMBER.fullmatch(text):
        return False
    forms = (*PERIODS, re.compile(DATE_RANGE), re.compile(DATED_WEEK))
    return any(form.fullmatch(text) for form in forms)


def kind_of(cell: str) -> str:
    """One of missing, date, number, clock and text."""
    text = tidy(cell)
    if text in MISSING or text == UNCALCULATED:
        return "missing"
    for kind, pattern in (("date", _DATE), ("number", _NUMBER), ("clock", _CLOCK)):
        if pattern.fullmatch(text.removeprefix("'")):
            return kind
    return "date" if len(text) < 50 and re.search(r"\d", text) and is_period(text) else "text"


def usual_kind(cells: Iterable[str]) -> str:
    """The commonest kind that is not missing; a value wins a tie with text."""
    kinds = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="missing")


def is_value(cell: str) -> bool:
    return kind_of(cell) not in ("missing", "text")
