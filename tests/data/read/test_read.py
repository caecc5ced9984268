import gzip
import io

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

WINDOW = ("2024-01-01", "2024-12-31")
TIMES = pd.to_datetime(
    ["2024-01-05 00:30:00", "2024-02-13 12:05:09", "2024-03-02 17:45:30", "2024-11-28 23:59:59"]
)
FRAME = pd.DataFrame(
    {"id": [7, 8, 9, 10], "When": TIMES, "size": [1.5, 2.25, 3, 4], "place": "São, é"}
)


def read(text, *args, **options):
    return bp.read_events(
        io.BytesIO(text if isinstance(text, bytes) else text.encode()), *args, **options
    )


def same(events, times=TIMES):
    assert list(events.times) == list(times)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    text = FRAME.rename(columns={"When": "Début"}).to_csv(index=False, lineterminator=ending)
    same(read(text.encode(encoding), " DÉBUT", window=WINDOW))


@pytest.mark.parametrize("sep", [",", ";", "\t", "|"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "above", ["", "Pump log, 2024 edition\n\n", '# a "comment\n# another, here\n', "sep=;\n"]
)
@pytest.mark.parametrize("below", ["", "\n\nSource: the plant, 2024\nCall us for more\n", "# end"])
def test_titles_notes_and_separators(sep, header, above, below):
    body = FRAME.to_csv(index=False, sep=sep, header=header, decimal="," if sep == ";" else ".")
    same(read(above + body + below, window=WINDOW))


@pytest.mark.parametrize(
    "format",
    [
        "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S", "%m/%d/%y %H:%M:%S",
        "%d %B %Y %H:%M:%S", "%b %d, %Y %I:%M:%S%p", "%d-%b-%y %H:%M:%S", "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%A, %B %d, %Y at %H:%M:%S", "%a %b %d %H:%M:%S %Y",
    ],
)  # fmt: skip
def test_styles_of_date(format):
    same(read(FRAME.to_csv(index=False, date_format=format), window=WINDOW))
    same(read("\n".join(TIMES.strftime(format)), window=WINDOW))


def test_other_formats(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    FRAME.to_json(tmp_path / "a.jsonl", orient="records", lines=True, date_format="iso")
    FRAME.to_json(tmp_path / "a.json", orient="records", date_format="iso")
    FRAME.to_csv(tmp_path / "a.csv")
    for path in list(tmp_path.iterdir()):
        same(bp.read_events(path, window=WINDOW))
        same(read(gzip.compress(path.read_bytes()), window=WINDOW))


def test_date_and_time_in_two_columns(tmp_path):
    frame = pd.DataFrame({"date": TIMES.normalize(), "hour": TIMES.time})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for time in (None, ["date", "hour"]):
        same(read(frame.to_csv(index=False), time, window=WINDOW))
        same(bp.read_events(tmp_path / "a.xlsx", time, window=WINDOW))
    with pytest.raises(ValueError, match="line 3"):
        read("date,hour\n2024-01-05,10:00\n2024-01-06,\n", ["date", "hour"], window=WINDOW)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n1200.25\n3\n",
        "t\n1,5\n1200,25\n3\n",
        "1,5\n1200,25\n3\n",
        "time;v\n1,5;1\n1.200,25;2\n3;3\n",
        'time,v\n1.5,1\n"1,200.25",2\n\n,\n3,3\n',
        "# time  v\n  1.5   1\n1200.25   2\n  3   3\n",
        ",x\n0,1.5\n1,1.20025e3\n2,3\n",
        "time,v\n1.5,1\n# paused\n1200.25,2\ntime,v\n3,3\nTotal,6\n",
    ],
)
def test_columns_of_numbers(text):
    same(read(text, window=(0, 2000)), [1.5, 3, 1200.25])


def test_offsets_and_epochs():
    utc = pd.to_datetime(["2024-03-01 10:00", "2024-03-01 11:00"], utc=True)
    same(read("t\n2024-03-01T12:00:00+02:00\n2024-03-01T06:00:00-05:00\n", window=WINDOW), utc)
    same(read("t\n1 Mar 2024 15:30 +0530\n1 Mar 2024 11:00 GMT\n", window=WINDOW), utc)
    same(read("t\n1 Mar 2024 05:00 -0500\n1 Mar 2024 07:30 -0330\n", window=WINDOW), utc)
    same(read("t\n1709287200\n1709290800\n", epoch="s", window=WINDOW), utc)
    same(read("t\n1709287200000\n1709290800000\n", epoch="ms", window=WINDOW), utc)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d\n01/02/2024\n03/04/2024\n", "dayfirst=True"),
        ("d\n13/02/2024\n03/14/2024\n", "line 2.*day-first.*line 3.*month-first"),
        ("d\n24-01-05\n24-01-17\n24-02-28\n", "format="),
        ("1,5\n2,75\n", "decimal=','"),
        ('t\n"1,250"\n"2,500"\n', "decimal="),
        ("a,b\n2024-01-01,2024-01-02\n", "'a', 'b'"),
        ("a,b\n1.5,2\n2.5,3\n", "'a', 'b'"),
        ("t\n2024-01-01T10:00Z\n2024-01-01T11:00\n", "line 3.*tz="),
        ("t,v\n1,1\n\noops,2\n3,3\n", "'oops' on line 4"),
        ("t,v\n1,1\n2,2\n,3\n", "line 4"),
        ("t,v\noops,x\n2,y\n3,z\n", "'oops' on line 2"),
        ("t\n1\n2\nNaN\n", "'NaN' on line 4"),
        ("t\n1\n2\n3x\n", "'3x' on line 4"),
        ("1x\n2\n3\n", "'1x' on line 1"),
        ("t\n2024-01-01\n2024-02-30\n", "'2024-02-30' on line 3"),
        ("v,t\n1,1.5\n2,5,2.5\n3,3.5\n", "line 3"),
        ('t,v\n1,"a\n2,b\n3,c"\n4,d\n', "quote on line 2"),
        ('t\n1\n""\n3\n', "line 3"),
        ("", "empty"),
    ],
)
def test_what_the_file_cannot_settle_is_an_error(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, window=(0, 10))


def test_one_convention_holds_for_the_whole_column():
    text = "d\n" + "01/02/2024\n" * 1000 + "13/02/2024\n"
    assert read(text, window=WINDOW).times[0] == pd.Timestamp("2024-02-01")


def test_a_clock_time_that_occurs_twice():
    text, options = "t\n2024-10-27 02:30\n", {"tz": "Europe/Paris", "window": WINDOW}
    with pytest.raises(ValueError, match=r"line 2.*ambiguous="):
        read(text, **options)
    earlier, later = (read(text, ambiguous=a, **options).times[0] for a in ("earlier", "later"))
    assert later - earlier == pd.Timedelta("1h")


def test_rows_are_left_out_only_with_a_warning():
    with pytest.warns(bp.DataWarning, match="Left out 2 rows"):
        same(read("t,v\n1,1\n?,2\n3,3\nx,4\n", errors="drop", window=(0, 5)), [1, 3])
    with pytest.warns(bp.DataWarning, match="taken as a note"):
        same(read("t\n1\n3\nsensor was off\n", window=(0, 5)), [1, 3])


def test_trials_and_a_header_alone():
    events = read("run,t\n1,0.5\n2,0.25\n1,0.75\n", trial="run", trials=[1, 2, 3], window=(0, 1))
    assert (len(events), events.trials) == (3, (1, 2, 3))
    assert len(read("time,size\n", window=WINDOW)) == 0


def test_counts():
    monthly = bp.read_counts(io.StringIO("month,n\n2024-01,31\n2024-02,\n2024-03,62\n"))
    np.testing.assert_array_equal(monthly.values, [31, np.nan, 62])
    assert monthly.total_exposure == 62
    yearly = bp.read_counts(
        io.StringIO("year,deaths,people\n1990,3,10\n1991,4,30\n"), exposure="people"
    )
    assert (yearly.span, yearly.total_exposure) == ((1990, 1992), 40)
    assert bp.read_counts(io.StringIO("3\n0\n2\n")).values.tolist() == [3, 0, 2]
    with pytest.raises(ValueError, match="no count after line 2"):
        bp.read_counts(io.StringIO("3\n0\n\n2\n"))
    with pytest.raises(ValueError, match="'-1' on line 3"):
        bp.read_counts(io.StringIO("t,n\n0,3\n1,-1\n"))


@pytest.mark.filterwarnings("ignore:No window")
def test_files_in_their_publishers_formats(shared_path):
    mexico = bp.read_events(shared_path("messy_ssn_mexico.csv"), ["Fecha", "Hora"], tz="Etc/GMT+6")
    utc = bp.read_events(shared_path("messy_ssn_mexico.csv"), ["fecha utc", "hora utc"], tz="UTC")
    assert len(mexico) == 2411
    same(mexico, utc.times)
    columns = ["ocorrencia_dia", "ocorrencia_hora"]
    with pytest.raises(ValueError, match=r"(?i)null' on line"):
        bp.read_events(shared_path("messy_cenipa.csv"), columns)
    with pytest.warns(bp.DataWarning, match="Left out 1 row "):
        brazil = bp.read_events(shared_path("messy_cenipa.csv"), columns, errors="drop")
    assert (len(brazil), str(brazil.times[-1].date())) == (1799, "2022-10-09")
    with pytest.raises(ValueError, match="'Date', 'Updated On'"):
        bp.read_events(shared_path("messy_chicago.csv"))
    chicago = bp.read_events(shared_path("messy_chicago.csv"), "date")
    assert (len(chicago), chicago.times.nunique()) == (1000, 380)
    bank = bp.read_counts(shared_path("bank_calls_5min.csv"))
    assert (bank.n_events, len(bank.window)) == (5_323_661, 164)
