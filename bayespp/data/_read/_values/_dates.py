"""Reading a column of dates under one convention."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._checks import check_choice, check_integer, warn
from bayespp.data._clock import localize, parse_text
from bayespp.data._read._values._cells import CLOCK, ELAPSED, MONTHS, WEEKDAY, ZONE
from bayespp.data._read._values._numbers import clean_text

_PARTS = rf"^(?P<day>.*?)(?:(?:^|t|_|,? +(?:at |- )?)(?P<clock>{CLOCK}) ?(?P<zone>{ZONE})?)?$"
_PLAIN_DAYS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%Y %m", "%b %Y", "%G w %V %u")
# Abbreviations such as CST, BST and IST each name several zones, so they need tz=.
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9,
    "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip

Where = Callable[[int], str]  # describes a row: its line and value


@dataclass(frozen=True)
class DateOptions:
    dayfirst: bool | None = None
    format: str | None = None
    tz: Any = None
    ambiguous: str = "raise"
    first_year: int | None = None
    year_start: int | None = None
    of_bins: bool = False  # whether the dates name bins, and so are evenly spaced
    in_months: bool = False  # whether their header says that those are months or quarters

    def __post_init__(self) -> None:
        check_choice("dayfirst", self.dayfirst, (None, True, False))
        check_choice("ambiguous", self.ambiguous, ("raise", "earlier", "later", "infer"))
        if self.year_start is not None:
            check_integer("year_start", self.year_start, 1, 12)
        try:
            pd.Timestamp(0, tz=self.tz)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(
                f"tz={self.tz!r} is unknown. Use a name such as 'Europe/Paris'."
            ) from None


def parse_dates(column: Any, options: DateOptions, where: Where) -> pd.DatetimeIndex:
    """Datetimes, with NaT where a cell cannot be read."""
    if pa.types.is_timestamp(column.type):
        return in_zone(pd.DatetimeIndex(column.to_pandas()), options, where)
    if options.format:
        text = column.cast(pa.string()).to_pandas().str.strip()
        zoned = "%z" in options.format.lower()
        times = parse_text(text, format=options.format, utc=zoned)
        return in_zone(pd.DatetimeIndex(times), options, where)
    if options.of_bins and options.tz is None:
        column = _without_changing_offsets(column, where)
    quick = _parse_iso(column)
    if quick is not None:
        return in_zone(quick, options, where)
    parts = pc.extract_regex(_rearrange(clean_text(column)), _PARTS)
    days, clocks, zones = (
        Distinct(pc.struct_field(parts, name)) for name in ("day", "clock", "zone")
    )
    local = days.spread(_parse_days(days, options, where)) + clocks.spread(
        parse_clocks(clocks.values)
    )
    has_zone = zones.spread(pd.Index(zones.values != "")).to_numpy()
    if not has_zone.any():
        return in_zone(local, options, where)
    offsets = pd.TimedeltaIndex([_offset(zone) for zone in zones.values]).as_unit("s")
    times = (local - zones.spread(offsets)).tz_localize("UTC")
    unknown = zones.spread(pd.Index(offsets.isna() & zones.values.str.isalpha())).to_numpy()
    if (unknown := unknown & local.notna()).any():
        times = times.where(~unknown, _in_named_zone(local, unknown, zones, options, where))
    bare = ~has_zone & local.notna()
    if bare.any():
        if options.tz is None:
            raise ValueError(
                f"{where(int(bare.argmax()))} has no UTC offset, but others do. Pass tz=."
            )
        times = times.where(~bare, in_zone(local.where(bare), options, where).tz_convert("UTC"))
    only = offsets.dropna().unique()
    return times.tz_convert(options.tz or (dt.timezone(only[0]) if len(only) == 1 else "UTC"))


def _without_changing_offsets(column: Any, where: Where) -> Any:
    """Local midnights whose UTC offset changes are days only in their own zone, or in none."""
    parts = pc.extract_regex(column, r"^(?P<day>.*)[T ]00:00(?::00)?(?P<offset>[+-][\d:]+)$")
    if parts.null_count or len(pc.unique(pc.struct_field(parts, "offset"))) < 2:
        return column
    warn(
        f"{where(0)} and the other midnights were read as plain dates, since their offsets name no "
        "zone. For days of 23 and 25 hours pass tz=."
    )
    return pc.struct_field(parts, "day")


def _in_named_zone(
    local: pd.DatetimeIndex, rows: Any, zones: "Distinct", options: DateOptions, where: Where
) -> pd.DatetimeIndex:
    """Times whose abbreviation, such as BST, only the user's zone can explain."""
    found = pd.DatetimeIndex([pd.NaT] * len(local), tz="UTC").as_unit(local.unit)
    for summer in (True, False) if options.tz else ():
        zoned = local.where(rows).tz_localize(options.tz, np.full(len(local), summer), "NaT")
        agrees = np.asarray(
            zoned.strftime("%Z").str.lower() == zones.spread(pd.Index(zones.values))
        )
        found = found.where(~agrees, zoned.tz_convert("UTC"))
    for row in np.flatnonzero(rows & found.isna())[:1]:
        raise ValueError(
            f"{where(row)} ends in letters that do not settle its time zone. Name the zone that "
            "uses them, as with tz='Europe/London' for BST."
        )
    return found


class Distinct:
    """A column as its distinct values, so that each is parsed once."""

    def __init__(self, column: Any) -> None:
        self.codes, values = pd.factorize(pc.fill_null(column, "").to_pandas())
        self.values = pd.Series(values, dtype="str")

    def spread(self, parsed: pd.Index) -> Any:
        return parsed.take(self.codes)

    def first_row(self, flags: Any) -> int:
        return int(np.asarray(flags)[self.codes].argmax())


def _parse_iso(column: Any) -> pd.DatetimeIndex | None:
    """Arrow's strict and quick reading of ISO 8601."""
    first = str(column[0].as_py()) if len(column) else ""
    offset = re.search(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$", first)
    try:
        unit = "ns" if re.search(r"\.\d{7}", first) else "us"
        times = column.cast(pa.timestamp(unit, "UTC" if offset else None))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    index = pd.DatetimeIndex(times.to_pandas())
    if offset and pc.all(pc.ends_with(column, offset[2])).as_py():
        return index.tz_convert(dt.timezone(_offset(offset[2].lower())))
    return index


def _rearrange(text: Any) -> Any:
    """Put the separators into compact ISO times, and the year of C's ``ctime`` by its day."""
    first = next((cell for cell in text[:100].to_pylist() if re.search(r"\d", cell)), "")
    if re.search(r"\d{4}:\d\d:", first):  # a web server's
        text = pc.replace_substring_regex(text, r"(\d{4}):", r"\1 ")
    if "年" in first:
        text = pc.replace_substring_regex(text, r"^(\d+)年 ?(\d+)月 ?(\d+)日", r"\1-\2-\3")
    if re.match(r"\d{4}-?w", first):
        text = pc.replace_substring_regex(text, r"^(\d{4})-?w(\d\d)-?(\d)", r"\1 w \2 \3")
    if re.match(r"\d{8}($|[t ]?\d{4})", first):
        text = pc.replace_substring_regex(text, r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        text = pc.replace_substring_regex(text, r"^(\d{8})[t ]?(\d\d)(\d\d)", r"\1 \2:\3")
    if re.search(r":\d\d(\.\d+)? .*\b\d{4}\b", first) and not re.search(
        r"\d{4}", first.partition(":")[0]
    ):
        ctime = rf"^(.*\d) +({CLOCK})( [a-z]{{3,4}})? (\d{{4}})( [+-]\d{{4}})?$"
        text = pc.replace_substring_regex(text, ctime, r"\1 \4 \2\3\5")
    return text


def _to_days(text: pd.Series, *formats: str) -> pd.DatetimeIndex:
    days = pd.Series(pd.NaT, index=text.index, dtype="M8[us]")
    for format in formats:
        days = days.fillna(pd.Series(parse_text(text, format=format), text.index))
    return pd.DatetimeIndex(days)


def _parse_days(days: Distinct, options: DateOptions, where: Where) -> pd.DatetimeIndex:
    text = days.values.str.replace(rf"^{WEEKDAY}|\b(?:of|de)\b", "", regex=True)
    text = text.str.replace(r"(\d)(?:st|nd|rd|th)\b", r"\1", regex=True)
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", regex=True)
    text = text.map(
        lambda day: " ".join(MONTHS.get(x, x) for x in re.findall(r"\d+|[^-/., \d]+", day))
    )
    text = text.astype("str")
    plain = _to_days(text, *_PLAIN_DAYS)
    rest = text.where(plain.isna(), "")
    short = rest.str.fullmatch(r"\w{1,3} \w{1,3} \d\d").to_numpy(dtype=bool)
    first_year = options.first_year or dt.date.today().year - 98

    def read(*orders: str) -> pd.DatetimeIndex:
        def full_year(match: re.Match[str]) -> str:
            return str(first_year + (int(match[0]) - first_year) % 100)

        year = r"^\d\d\b" if orders[0].startswith("%Y") else r"\d\d$"
        return _to_days(rest.where(~short, rest.str.replace(year, full_year, regex=True)), *orders)

    named = ("%d %b %Y", "%b %d %Y")
    dayfirst, monthfirst = read("%d %m %Y", *named), read("%m %d %Y", *named)
    if options.dayfirst is not None:
        chosen = dayfirst if options.dayfirst else monthfirst
    elif (
        options.of_bins and (monthly := _monthly_reading(options, dayfirst, monthfirst)) is not None
    ):
        chosen = monthly
    else:
        yearfirst = read("%Y %m %d").where(short)
        chosen = _settle_order(dayfirst, monthfirst, yearfirst, days, where)
    old = short & (chosen.year < first_year + 50)
    if old.any() and options.first_year is None:
        warn(
            f"Two-digit years were read as {first_year} to {first_year + 99}, so "
            f"{where(days.first_row(old))} is in {chosen[old][0].year}. If not, pass first_year=."
        )
    return plain.where(plain.notna(), chosen)


def _monthly_reading(options: DateOptions, *readings: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Bins that run over several years open on each first of the month, not on 1 to 12 January."""
    most = max(days.notna().sum() for days in readings)
    for days in readings:
        read = days.dropna()
        if (
            len(read) == most
            and (read.day == 1).all()
            and (options.in_months or read.year.nunique() > 1)
        ):
            return days
    return None


def _settle_order(
    dayfirst: pd.DatetimeIndex,
    monthfirst: pd.DatetimeIndex,
    yearfirst: pd.DatetimeIndex,
    days: Distinct,
    where: Where,
) -> pd.DatetimeIndex:
    only_day, only_month = (
        dayfirst.notna() & monthfirst.isna(),
        monthfirst.notna() & dayfirst.isna(),
    )
    remedy = "Pass dayfirst=True or dayfirst=False"
    chosen = monthfirst if only_month.any() else dayfirst
    read = dayfirst.notna() | monthfirst.notna()
    # 24/01/15 is seldom year-first, but the sign is plain: read otherwise, its days become years.
    if yearfirst.notna().any() and (yearfirst.notna() | ~read).all():
        beyond = (yearfirst.notna() & ~read).any()
        if beyond or yearfirst.max() - yearfirst.min() < (chosen.max() - chosen.min()) / 2:
            raise ValueError(
                f"{where(days.first_row(yearfirst.notna()))} may start with a year, a day or a "
                f"month. {remedy}, or a format such as format='%y-%m-%d'."
            )
    if only_day.any() and only_month.any():
        raise ValueError(
            f"{where(days.first_row(only_day))} is day-first but "
            f"{where(days.first_row(only_month))} is month-first. {remedy}, and correct the others."
        )
    differ = read & (dayfirst != monthfirst)
    if differ.any() and not (only_day | only_month).any():
        raise ValueError(
            f"Every date could be day-first or month-first, as {where(days.first_row(differ))}. "
            f"{remedy}."
        )
    return chosen


def parse_clocks(text: pd.Series) -> pd.TimedeltaIndex:
    """Times of day; an empty cell is midnight."""
    parts = text.str.extract(
        r"^(\d\d?)(?::([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?)? ?(?:([ap])[. m]+)?$"
    )
    hour, minute, second = (parts[i].astype(float).fillna(0) for i in range(3))
    twelve = parts[4].notna()
    seconds = 3600 * hour.where(~twelve, hour % 12 + 12 * (parts[4] == "p")) + 60 * minute + second
    valid = (text == "") | (parts[0].notna() & (seconds <= 86400) & ~(twelve & (hour > 12)))
    nanos = parts[3].fillna("").str.ljust(9, "0").str[:9].astype(np.int64)
    clocks = pd.TimedeltaIndex((seconds.astype(np.int64) * 10**9 + nanos).to_numpy().view("m8[ns]"))
    return (clocks if (nanos % 1000).any() else clocks.as_unit("us")).where(valid)


def parse_elapsed(text: pd.Series, where: Where) -> pd.TimedeltaIndex:
    """Times of day, or durations that may run past 24 hours."""
    clocks = parse_clocks(text).where(text.str.fullmatch(CLOCK))
    if not clocks.hasnans:
        return clocks
    parts = text.str.extract(f"^{ELAPSED}$")
    hours = (24 * parts["days"].astype(float).fillna(0) + parts["hours"].astype(float)).to_numpy()
    long = clocks.isna() & ~np.isnan(hours)
    if long.any() and np.nanmax(hours) < 60 and parts["rest"].str.len().max() == 3:
        warn(
            f"{where(int(long.argmax()))} was read as hours and minutes. If these are minutes and "
            "seconds, write 0: before each."
        )
    whole = (np.nan_to_num(hours).astype(np.int64) * 3600).astype("m8[s]")
    return clocks.where(~long, parse_clocks("0" + parts["rest"].fillna(":00")) + whole)


def _offset(zone: str) -> Any:
    if zone in _ZONE_HOURS:
        return dt.timedelta(hours=_ZONE_HOURS[zone])
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not match or int(match[2]) > 14:
        return pd.NaT
    return int(match[1] + "1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))


def in_zone(times: pd.DatetimeIndex, options: DateOptions, where: Where) -> pd.DatetimeIndex:
    """Place clock times in the user's zone. One that never occurred there becomes NaT."""
    if options.tz is None:
        return times
    if times.tz is not None:
        return times.tz_convert(options.tz)
    # A date opens its day, whatever the clocks did at midnight.
    dates, opening = times == times.normalize(), localize(times, options.tz)
    if (dates | times.isna()).all():
        return opening
    times = times.where(~dates, opening.tz_localize(None))
    summer, winter = (
        times.tz_localize(options.tz, ambiguous=np.full(len(times), flag), nonexistent="NaT")
        for flag in (True, False)
    )
    twice = summer.notna() & (summer != winter)
    if not twice.any() or options.ambiguous in ("earlier", "later"):
        return summer.where((summer <= winter) == (options.ambiguous != "later"), winter)
    remedy = "Pass ambiguous='earlier' or 'later'"
    if options.ambiguous == "infer":
        try:
            return times.tz_localize(options.tz, ambiguous="infer", nonexistent="NaT")
        except ValueError:
            remedy = "The order of the rows does not settle which. " + remedy
    else:
        remedy += ", or 'infer' if the rows are in order"
    raise ValueError(
        f"{where(int(twice.argmax()))} occurs twice in {options.tz}, as daylight saving ends. "
        f"{remedy}."
    )
