"""Files of counts, in the ways that agencies and spreadsheets name their periods."""

import io

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

pytestmark = pytest.mark.filterwarnings("error::bayespp.DataWarning")

MONTHS = pd.period_range("2019-03", periods=26, freq="M")
QUARTERS = pd.period_range("2019Q2", periods=11, freq="Q")
MONDAYS = pd.date_range("2020-11-02", periods=20, freq="7D")  # through ISO week 53
DAYS = pd.date_range("2023-03-01", periods=30)


def values(n):
    return (np.arange(n) * 37 % 101 + 13).tolist()


def read(header, *columns, sep=",", **options):
    """The columns, and then counts."""
    frame = pd.DataFrame(dict(enumerate(map(list, columns)))).assign(n=values(len(columns[0])))
    text = frame.to_csv(index=False, header=[*header.split(","), "cases"], sep=sep)
    return bp.read_counts(io.StringIO(text), **options)


def has_bins(counts, starts, freq):
    edges = pd.date_range(starts[0], periods=len(starts) + 1, freq=freq)
    assert list(counts.edges) == list(edges)
    assert counts.values.tolist() == values(len(starts))


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m", "%Y/%m", "%Y.%m", "%Y%m", "%YM%m", "%Y-M%m", "%Y %b", "%Y-%b", "%Y %B", "%Y年%m月",
        "%m/%Y", "%m-%Y", "%m.%Y", "%m/%y", "%b-%y", "%b %y", "%b '%y", "%y-%b", "%b%Y", "%B %Y",
        "%b., %Y", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%Y-%m-01", "01/%m/%Y", "%m/01/%y",
        "01.%m.%y", "%Y-%m (provisional)",
    ],
)  # fmt: skip
def test_months_in_one_column(style):
    has_bins(read("Period", MONTHS.strftime(style)), MONTHS.to_timestamp(), "MS")


@pytest.mark.parametrize("style", ["{0}-{1}", "{1}/{0}", "{0}m{1}", "{0}{1:02}"])
def test_months_under_a_header_that_says_nothing(style):
    names = [style.format(month.year, month.month) for month in MONTHS]
    has_bins(read("x", names), MONTHS.to_timestamp(), "MS")


@pytest.mark.parametrize("style", ["%m", "%b", "%B", "M%m"])
def test_a_year_beside_a_month(style):
    years, months, starts = MONTHS.year, MONTHS.strftime(style), MONTHS.to_timestamp()
    has_bins(read("Year,Month", years, months), starts, "MS")
    has_bins(read("Monat,Jahr", months, years, sep=";"), starts, "MS")
    has_bins(read("a,b", months, years, time=["a", "b"]), starts, "MS")
    has_bins(read("year,quarter,month", years, MONTHS.quarter, months), starts, "MS")


@pytest.mark.parametrize(
    "style", ["%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y", "Q%q-%y", "%qQ%y", "%y Q%q",
    "%YK%q", "T%q %Y", "%Y.%q", "%Y%q", "%Y-%m-%d", "Quarter %q %Y"]
)  # fmt: skip
def test_quarters_in_one_column(style):
    has_bins(read("quarter", QUARTERS.strftime(style)), QUARTERS.to_timestamp(), "QS")


def test_quarters_as_months_or_beside_a_year():
    starts = QUARTERS.to_timestamp()
    spans = starts.strftime("%b-") + QUARTERS.strftime("%b %Y")
    has_bins(read("when", spans), starts, "QS")
    has_bins(read("year,qtr", QUARTERS.year, QUARTERS.quarter), starts, "QS")
    has_bins(read("year,period", QUARTERS.year, QUARTERS.strftime("Q%q")), starts, "QS")
    has_bins(read("t", ["2019H2", "2020H1", "2020H2"]), ["2019-07-01"] * 3, "6MS")


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("x", "%G-W%V"), ("x", "%GW%V"), ("x", "W%V %G"), ("x", "Week %V, %G"), ("x", "%G-%V"),
        ("x", "%G%V"), ("x", "%G-W%V-1"), ("yearweek", "%G%V"), ("KW", "%V/%G"),
        ("week", "%Y-%m-%d"), ("weekend", "%Y-%m-%d"), ("week beginning", "%d/%m/%Y"),
    ],
)  # fmt: skip
def test_iso_weeks(header, style):
    has_bins(read(header, MONDAYS.strftime(style)), MONDAYS, "7D")


def test_weeks_in_two_columns_or_as_a_range():
    years, weeks, sundays = MONDAYS.strftime("%G"), MONDAYS.strftime("%V"), MONDAYS.shift(6, "D")
    has_bins(read("iso_year,iso_week", years, weeks), MONDAYS, "7D")
    has_bins(read("WeekNo,Year", weeks, years), MONDAYS, "7D")
    has_bins(read("week", MONDAYS.to_period("W")), MONDAYS, "7D")
    has_bins(
        read("week", MONDAYS.strftime("%d/%m/%Y - ") + sundays.strftime("%d/%m/%Y")), MONDAYS, "7D"
    )
    has_bins(read("Week End,Week Start", sundays.date, MONDAYS.date), MONDAYS, "7D")
    has_bins(read("week", ["2021-02", "2021-03", "2021-04"]), ["2021-01-11"] * 3, "7D")


@pytest.mark.parametrize("header", ["Week ending", "week_end_date", "WeekEnding", "W/E"])
def test_weeks_named_by_their_last_day(header):
    sundays = MONDAYS.shift(6, "D").date
    has_bins(read(header, sundays), MONDAYS, "7D")
    has_bins(read("date", sundays, label="end"), MONDAYS, "7D")
    has_bins(read(header, sundays, label="start"), sundays, "7D")


def test_the_weeks_of_epidemiologists_open_on_sunday():
    years, weeks = [2014, 2014, 2015], [52, 53, 1]
    has_bins(read("MMWR Year,MMWR Week", years, weeks), ["2014-12-21"] * 3, "7D")
    with pytest.warns(bp.DataWarning, match="Sunday"):  # ISO gives 2014 no week 53
        has_bins(read("year,week", years, weeks), ["2014-12-21"] * 3, "7D")


@pytest.mark.parametrize(
    "style", ["{0}/{1:02}", "{0}-{1:02}", "{0}–{1:02}", "{0}/{2}", "{0}-{2}", "FY{0}-{1:02}"]
)
@pytest.mark.parametrize("first", [1997, 2003])
def test_seasons_that_span_two_years(style, first):
    names = [style.format(y, (y + 1) % 100, y + 1) for y in range(first, first + 8)]
    with pytest.warns(bp.DataWarning, match="year_start="):
        has_bins(read("x", names), [f"{first}-07-01"] * 8, "12MS")
    has_bins(read("season", names, year_start=4), [f"{first}-04-01"] * 8, "12MS")


def test_periods_as_printed_tables_give_them():
    starts = MONTHS.to_timestamp()
    once = np.where(MONTHS.year != (MONTHS - 1).year, MONTHS.year.astype(str), "")
    has_bins(read("Year,Month", ["2019", *once[1:]], MONTHS.strftime("%b")), starts, "MS")
    has_bins(read("month", starts[:6].strftime("%d/%m/%Y")), starts[:6], "MS")
    has_bins(read("x", MONDAYS.strftime("w/c %d %b %Y")), MONDAYS, "7D")
    has_bins(read("x", MONDAYS.shift(6, "D").strftime("Week ending %d %B %Y")), MONDAYS, "7D")
    has_bins(read("x", ["2019 3rd quarter", "2019 4th quarter"]), ["2019-07-01"] * 2, "QS")
    has_bins(
        read("x", ["Winter 2003/04", "Winter 2004/05"], year_start=9), ["2003-09-01"] * 2, "12MS"
    )
    with pytest.warns(bp.DataWarning, match="tz="):
        has_bins(read("x", DAYS.tz_localize("Europe/Paris")), DAYS, "D")
    assert read("start,end", [0, 2, 4], [2, 4, 6]).span == (0, 6)
    text = 'n,month,population\n3,2024-01,"12,345"\n4,2024-02,"12,400"\n7,Total,\n'
    assert bp.read_counts(io.StringIO(text), exposure="population").exposure.tolist() == [
        12345,
        12400,
    ]


def test_fiscal_years_and_groups_of_years():
    has_bins(read("x", ["FY2019", "FY2020"], year_start=10), ["2018-10-01"] * 2, "12MS")
    has_bins(read("x", ["2019/20 Q4", "2020/21 Q1"], year_start=4), ["2020-01-01"] * 2, "QS")
    has_bins(read("years", ["1995-1999", "2000-2004", "2005-2009"]), ["1995-01-01"] * 3, "60MS")
    has_bins(read("years", ["1999-2000", "2001-2002", "2003-2004"]), ["1999-01-01"] * 3, "24MS")
    has_bins(read("x", ["1980s", "1990s", "2000s"]), ["1980-01-01"] * 3, "120MS")


def test_years_stay_numbers():
    counts = read("Year", range(1990, 2000), width="YS")
    assert (counts.span, counts.unit) == ((1990, 2000), "year")
    assert read("time", np.round(1949 + np.arange(30) / 12, 2)).span == pytest.approx(
        (1949, 1951.5)
    )


def test_hours_beside_a_date():
    hours = pd.date_range("2023-03-01", periods=60, freq="h")
    has_bins(read("date,hour", hours.date, hours.hour), hours, "h")
    has_bins(read("date,hour", hours.date, hours.hour + 1), hours, "h")  # 1 to 24 name the end
    has_bins(read("day,month,year,hr", hours.day, hours.month, hours.year, hours.hour), hours, "h")
    has_bins(read("date,time", DAYS.date, 800 + DAYS.day, counts="cases"), DAYS, "D")
    has_bins(read("year,doy", DAYS.year, DAYS.day_of_year), DAYS, "D")


def test_a_missing_month_is_unobserved_and_zones_are_kept():
    counts = read("month", ["2023-01", "2023-03", "2023-05"], tz="Europe/Paris")
    assert np.isnan(counts.values).tolist() == [False, True, False, True, False]
    assert counts.total_exposure == pytest.approx(93 - 1 / 24)
    skipped = read("date", pd.date_range("2023-08-28", periods=12).date, tz="America/Santiago")
    assert skipped.values.tolist() == values(12)


def test_periods_in_parquet_and_before_1677(tmp_path):
    pd.DataFrame({"month": MONTHS, "n": values(26)}).to_parquet(tmp_path / "a.parquet")
    has_bins(bp.read_counts(tmp_path / "a.parquet"), MONTHS.to_timestamp(), "MS")
    for names in (
        ["1665-07", "1665-08"],
        ["31/07/1665", "31/08/1665"],
        ["1665-07-01", "1665-08-01"],
    ):
        counts = read("when", names)
        assert (str(counts.edges[0]), counts.total_exposure) == ("1665-07-01 00:00:00", 62)


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("date", [DAYS.strftime("%b-%d")], "no year"),
        ("x", [["FY2019", "FY2020"]], "year_start="),
        ("year,week", [[2022, 2022, 2022], [52, 53, 1]], "no week 53"),
        ("x", [["2019 Jan", "2019 Feb", "2019 Mar", "2019 Q1"]], "one length"),
        ("date", [["01/01/2019", "01/02/2019", "01/03/2019"]], "dayfirst="),
        ("month", [["Jan", "Feb", "Mar"]], "'Jan'"),
    ],
)
def test_periods_that_cannot_be_placed_are_refused(header, columns, words):
    with pytest.raises(ValueError, match=words) as refusal:
        read(header, *columns)
    assert "drop" not in str(refusal.value)


def counts_of(cells, sep=",", **options):
    rows = [f'{day.date()}{sep}"{cell}"\n' for day, cell in zip(DAYS, cells, strict=False)]
    return bp.read_counts(io.StringIO(f"date{sep}visits\n" + "".join(rows)), **options).values


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize("mark", [",", ".", " ", "\u00a0", "\u202f", "'", "’"])
def test_thousands_separators(sep, mark):
    assert counts_of([f"1{mark}200", "950", f"2{mark}000"], sep).tolist() == [1200, 950, 2000]
    assert counts_of([f"1{mark}200", f"3{mark}400{mark}000"], sep).tolist() == [1200, 3400000]


def test_marks_that_could_be_decimal():
    assert counts_of(["1,200", "1,350"]).tolist() == [1200, 1350]
    assert counts_of(["1.200", "1.350"], ";").tolist() == [1200, 1350]
    assert counts_of(["12.000", "7.000"]).tolist() == [12, 7]
    assert counts_of(["1,23,456", "１２"]).tolist() == [123456, 12]
    with pytest.raises(ValueError, match="decimal="):
        counts_of(["1.234", "2.345"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,n\n2024-01-01,7\n2024-01-02,<5\n", "withheld"),
        ("date,n\n2024-01-01,7\n2024-01-02,2.5\n", "not a whole number"),
        ("date,n\n2024-01-01,1,200\n2024-01-02,950\n2024-01-03,1,300\n", "thousands"),
        ("date,n\n2024-01-01,1,200\n2024-01-02,950\n2024-01-03,900\n", "stray separator"),
        ("year\n1990\n1991\n", "no column of counts"),
        ("date,n\n", "no rows"),
    ],
)
def test_valid_rows_are_never_advised_away(text, words):
    with pytest.raises(ValueError, match=words) as refusal:
        bp.read_counts(io.StringIO(text))
    assert "drop" not in str(refusal.value)


def test_a_running_total_is_pointed_out():
    text = "date,total_cases\n" + "".join(f"{day.date()},{day.day**2}\n" for day in DAYS)
    with pytest.warns(bp.DataWarning, match="running total"):
        bp.read_counts(io.StringIO(text))
