"""What a column's name says that it holds."""

import re

from bayespp.data._read._values._cells import tidy


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIMES = _set(
    "t time times date dates datetime timestamp timestamps when hour clock day days seconds fecha "
    "hora tiempo dia datum zeit uhrzeit heure temps ora tijd"
)
_INSTANTS = _set("ts epoch unix unixtime timestamp datetime created onset onsets occurred")
_SPANS = _set(
    "duration elapsed response wait waiting length lap run travel delay latency dauer durée "
    "duracion duración"
)
_IDS = _set("id uid uuid guid key code version ver build serial sku zip ip pid port status")
_TALLIES = _set("count counts n events freq frequency anzahl")
_COUNTED = _TALLIES | _set(
    "total totals cases deaths visits calls orders sales arrivals admissions births incidents "
    "accidents crashes failures claims requests views pageviews hits clicks visitors trips rides "
    "passengers tickets errors downloads sessions casos fälle cas nombre quantity qty units"
)
_PARTS = {
    "year": _set("year yr yyyy jahr año ano anno année annee jaar fy"),
    "quarter": _set("quarter qtr q quartal trimestre"),
    "month": _set("month mon mo mm monat mes mês mois mese maand"),
    "week": _set("week wk ww woche kw kalenderwoche semana semaine settimana"),
    "day": _set("day dy dd tag dia día jour giorno dag"),
    "hour": _set("hour hr hh stunde hora heure ora uur"),
    "minute": _set("minute min mn minuto"),
    "second": _set("second sec ss segundo"),
}
_QUALIFIER = re.compile(r"^(iso|mmwr|epi|cdc|fiscal|calendar|i)(?=year|week|month|day)|(num|no)$")


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_time(name: str) -> bool:
    """Whether a column's whole name, less any unit, is a word for time."""
    return re.sub(r" ?[(\[].*|[_ ](s|ms|sec|utc)$", "", tidy(name)).lstrip("@$") in _TIMES


def hints_at_time(name: str) -> bool:
    """Whether a name is such as "created_at", "ts" or "event_time"."""
    own = words(name)
    timed = bool({"event", "spike", "arrival"} & set(own) and _TIMES & set(own))
    return names_time(name) or timed or bool(_INSTANTS & set(own)) or own[1:] == ["at"]


def hints_at_calendar(name: str) -> bool:
    return bool(
        calendar_part(name) in ("year", "quarter", "month", "week", "day")
        or re.search(r"date|datum|fecha|period|season|month|week|yyyy|^ym$", tidy(name))
    )


def names_time_of_day(name: str) -> bool:
    """Whether a name is such as "Hora", "CRASH TIME" or "EVENTTM", and not that of a duration."""
    own = words(name)
    timely = any(word in _TIMES | {"hr", "tod"} or word.endswith(("time", "tm")) for word in own)
    return not own or (timely and not _SPANS & set(own))


def names_people(name: str) -> bool:
    return bool({"population", "pop", "people", "residents", "users"} & set(words(name)))


def names_id(name: str) -> bool:
    own = words(name)
    last = bool(own) and own[-1] in _IDS
    return (last or tidy(name) in ("#", "no", "no.", "nr", "row")) and not hints_at_calendar(name)


def names_tally(name: str) -> bool:
    """Whether a name can hardly mean anything but a number of events."""
    own = words(name)
    return tidy(name) in _TALLIES or bool({"count", "counts"} & set(own))


def names_counts(name: str) -> bool:
    own = words(name)
    numbered = len(own) > 1 and own[0] in ("n", "num", "number", "no", "nb")
    return names_tally(name) or numbered or bool(_COUNTED & set(own))


def calendar_part(name: str) -> str | None:
    """Which of year, quarter, month, week, day, hour, minute and second a column holds."""
    own = [_QUALIFIER.sub("", word) or word if word != "ano" else word for word in words(name)]
    if own in (["doy"], ["yday"], ["day", "of", "year"], ["dayofyear"]):
        return "day of year"
    if {"birth", "born", "built", "model", "per"} & set(own):
        return None
    if "of" in own:  # "week of year", but not "day of week"
        return None if own[-1] == "week" else calendar_part(own[0])
    found = [part for part, spellings in _PARTS.items() if spellings & set(own)]
    return found[0] if len(found) == 1 else None


def period_in(name: str) -> str | None:
    """Week, quarter or month, if a name speaks of one."""
    spellings = {
        "week": r"week|woche|semana|semaine|\bkw\b|\bwk\b|yyww",
        "quarter": r"quart|qtr|trimestre",
        "month": r"month|monat|\bmes\b|mois|yymm$|^ym$",
    }
    return next((unit for unit, form in spellings.items() if re.search(form, tidy(name))), None)
