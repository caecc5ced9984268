"""Finding the time among a file's columns, fields or free text."""

import bz2
import datetime as dt
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayespp as bp

pytestmark = pytest.mark.filterwarnings("error::bayespp.DataWarning", "ignore:No window")

TIMES = pd.DatetimeIndex(
    ["2023-12-05 00:30", "2023-12-13 12:05", "2023-12-31 17:45",
     "2024-01-02 09:07", "2024-01-28 23:59"]
).as_unit("s")  # fmt: skip
UTC, DAYS = TIMES.tz_localize("UTC"), pd.date_range("2023-03-01", periods=30)
ISO = list(TIMES.strftime("%Y-%m-%dT%H:%M:%S"))


def read(content, *args, **options):
    if isinstance(content, dict):
        content = pd.DataFrame(content).to_csv(index=False)
    file = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return bp.read_events(file, *args, **options)


def same(events, times=TIMES):
    assert list(events.times) == list(times)


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"date": DAYS.date, "count": 42}, None),
        ({"date": DAYS.date, "widgets": DAYS.day * 7 % 11}, None),
        ({"date": DAYS[DAYS.day_of_week < 5], "id": range(22), "visits": "1,200"}, None),
        ({"date": DAYS[[0, 3, 4, 9, 20]], "n": [1, 4, 2, 1, 1]}, None),
        ({"date": DAYS.repeat(2), "shop": ["a", "b"] * 30, "sold": np.arange(60) % 7}, None),
        ({"month": ["Jan-19", "Feb-19", "Mar-19", "Apr-19"], "cases": [3, 0, 9, 2]}, None),
        ({"year": range(1990, 2000), "fires": [3, 0, 9, 2, 4] * 2}, "year"),
        ({"t": np.arange(10) / 10, "spikes": [3, 0, 9, 2, 4] * 2}, None),
    ],
)
def test_a_table_of_counts_is_pointed_out(columns, time):
    with pytest.warns(bp.DataWarning, match=f"read_counts with counts='{list(columns)[-1]}'"):
        read(columns, time)


def test_events_that_have_a_number_are_not_taken_for_counts():
    same(read({"time": TIMES, "deaths": [1, 0, 3, 0, 2]}))
    assert len(read({"id": range(30), "date": DAYS, "depth": DAYS.day / 7})) == 30
    repeats = np.random.default_rng(0).poisson(3, 30)
    assert len(read({"date": DAYS.repeat(repeats), "deaths": 2})) == repeats.sum()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"id": [5, 6, 7], "name": list("abc")}, "no column of times"),
        ({"id": [5, 6, 7], "size": [0.5, 0.2, 0.9]}, "several columns"),
        ({"weekday": ["Mon", "Tue", "Wed"], "visits": [9, 4, 7]}, "counts='visits'"),
        ({"date": ["5 x 2024", "6 x 2024"], "size": [0.5, 0.2]}, "format="),
        ({"date": DAYS[:2], "response time": ["00:05", "01:10"]}, "'response time'"),
        ({"version": ["2.13.10", "2.14.10"], "name": ["a", "b"]}, "no column of times"),
    ],
)
def test_what_is_no_time_is_not_taken_for_one(columns, words):
    with pytest.raises(ValueError, match=words):
        read(columns)


def test_the_time_is_found_among_ids_versions_and_periods():
    versions = ["2.13.10", "2.14.10", "2.14.11", "3.10.12", "3.10.13"]
    same(read({"app": versions, "when": TIMES}))
    same(read({"order_id": 20240105 + np.arange(5), "season": "2023/24", "x": TIMES}))
    same(read({"app": versions, "id": range(5), "ts": TIMES.asi8}), TIMES.asi8)
    same(read({"app": versions, "bytes": 512, "x": TIMES.asi8}, epoch="s"), UTC)
    same(read({"built": "2020-01-01", "a": TIMES.asi8, "b": TIMES.asi8 * 1000}, epoch="ms"), UTC)


@pytest.mark.parametrize(
    "day", ["%m/%d/%Y 12:00:00 AM", "%m/%d/%Y 0:00", "%Y-%m-%dT00:00:00.000Z", "%Y%m%d"]
)
@pytest.mark.parametrize(
    ("name", "clock"), [("EVENTTM", "%H:%M"), ("CrashTime", "%I:%M %p"), ("TIME OCC", "%H%M")]
)
def test_a_time_of_day_is_joined_to_its_date(day, name, clock):
    columns = {name: TIMES.strftime(clock), "EVENTDT": TIMES.strftime(day)}
    same(read(columns))
    same(read(columns, list(columns)))


def test_odd_times_of_day_are_joined_or_pointed_out():
    for clock in ("%H%M%S", "%Hh%M", "1899-12-30 %H:%M:%S"):
        same(read({"date": TIMES.date, "time": TIMES.strftime(clock)}))
    same(read({"date": TIMES.strftime("%Y-%m-%d 12:00"), "time": TIMES.strftime("%H:%M")}))
    with pytest.warns(bp.DataWarning, match="Only the dates"):
        read({"date": TIMES.date, "time": TIMES.strftime("%H.%M")})
    skipped = read("t\n2023-09-02 10:00\n2023-09-03\n", tz="America/Santiago")
    assert skipped.times[1].hour == 1


def test_json_of_one_record_or_none():
    assert len(read('{"time": "2024-01-01T10:00", "n": [1, 2]}', window=("2024", "2025"))) == 1
    assert len(read('{"type": "FeatureCollection", "features": []}', window=(0, 1))) == 0


def test_a_time_in_parts():
    date = {"Day": TIMES.day, "Month": TIMES.strftime("%b"), "Year": TIMES.year}
    same(read(date | {"mag": 2.5}), TIMES.normalize())
    same(read(date | {"hour": TIMES.hour, "minute": TIMES.minute}))
    same(read(date | {"time": 100 * TIMES.hour + TIMES.minute}))
    same(read({"date": TIMES.date, "hour": TIMES.hour}), TIMES.floor("h"))


def test_serial_dates_are_pointed_out_and_read_on_request():
    serial = {"date": (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")}
    with pytest.warns(bp.DataWarning, match="epoch='excel'"):
        read(serial)
    same(read(serial, epoch="excel"))


@pytest.mark.parametrize(
    "document",
    [
        [{"id": 500 + k, "meta": {"time": t}} for k, t in enumerate(ISO)],
        [{"_id": {"$oid": "a1"}, "at": {"$date": t}, "tags": ["a"]} for t in ISO],
        [{"time": t, "user": {"joined": "2020-01-01"}} for t in ISO],
        {"count": 5, "result": {"items": [{"when": t} for t in ISO]}, "pages": [1, 2]},
        {"time": ISO, "size": [1.5] * 5},
        {"time": dict(enumerate(ISO)), "size": dict.fromkeys(range(5), 1.5)},
        {"columns": ["time", "size"], "index": list(range(5)), "data": [[t, 1.5] for t in ISO]},
        [["time", "size"], *([t, 1.5] for t in ISO)],
        ISO,
        {
            "type": "FeatureCollection",
            "bbox": [0, 0, 3, 3],
            "features": [
                {
                    "type": "Feature",
                    "id": 7,
                    "properties": {"time": t},
                    "geometry": {"coordinates": [1, 2]},
                }
                for t in ISO
            ],
        },
    ],
)
def test_json_of_every_shape(document):
    same(read(json.dumps(document)))
    same(read(f"```json\n{json.dumps(document, indent=1)}\n```"))
    if isinstance(document, list) and isinstance(document[0], dict):
        same(read("\n".join(map(json.dumps, document))))


def test_nested_fields_by_name_and_counts_keyed_by_date(tmp_path):
    records = [{"meta": {"time": t, "seen": ISO[0]}, "size": k} for k, t in enumerate(ISO)]
    pq.write_table(pa.Table.from_pylist(records), tmp_path / "a.parquet")
    for content in (json.dumps(records), (tmp_path / "a.parquet").read_bytes()):
        same(read(content, "meta.time"))
        assert read(content, "time", marks="size").marks.tolist() == [0, 1, 2, 3, 4]
    keyed = io.StringIO('{"2024-01-01": 4, "2024-01-02": 7}')
    assert bp.read_counts(keyed).values.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("line", "times"),
    [
        ('192.0.2.7 - bo [%d/%b/%Y:%H:%M:%S +0000] "GET /a,b HTTP/1.1" 200 512 "-" "x; y"', UTC),
        ("<34>1 %Y-%m-%dT%H:%M:%S.000Z host app 77 - - started 3 jobs", UTC),
        ("%Y-%m-%dT%H:%M:%S.000000+00:00 host sshd[77]: closed, 3 left", UTC),
        ("%Y-%m-%d %H:%M:%S,000 - app - INFO - took 3, then 4", TIMES),
        ("%Y/%m/%d %H:%M:%S [error] 77#0: no file", TIMES),
        ("[%Y-%m-%d %H:%M:%S] local.ERROR: 3", TIMES),
        ("[%a %b %d %H:%M:%S.000000 %Y] [core:error] [pid 77] no file", TIMES),
        ('level=info time="%Y-%m-%dT%H:%M:%SZ" took=3', UTC),
    ],
)
def test_lines_of_logs(line, times):
    same(read("\n".join(TIMES.strftime(line))), times)


def test_syslog_has_no_year():
    log = "".join(f"{t:%b} {t.day:2} {t:%H:%M:%S} host sshd[77]: closed, 3 left\n" for t in TIMES)
    same(read(log, first_year=2023))
    same(read(log, window=("2023-12-01", "2024-02-01")))
    with pytest.warns(bp.DataWarning, match="first_year="):
        times = read(log).times
    assert times[-1] <= pd.Timestamp.now() + pd.Timedelta("1D")
    assert list(np.diff(times)) == list(np.diff(TIMES))


def test_a_traceback_goes_with_its_event_but_a_broken_line_is_reported():
    lines = list(TIMES.strftime("%Y-%m-%d %H:%M:%S ERROR failed"))
    with pytest.warns(bp.DataWarning, match="2 lines"):
        same(read("\n".join([lines[0], "Traceback:", "  File 3", *lines[1:]])))
    with pytest.raises(ValueError, match="line 6"):
        read("\n".join([*lines, "2024-02-3"]))
    fields = "#Software: x\n#Fields: date time c-ip sc-status\n"
    same(read(fields + "\n".join(TIMES.strftime("%Y-%m-%d %H:%M:%S 192.0.2.7 200"))))


def test_durations_past_a_day():
    hours = [1.5, 23.75, 26.25, 130.5]
    lengths = [dt.timedelta(hours=h) for h in hours]
    as_times = [
        dt.time(1, 30),
        dt.time(23, 45),
        *(dt.datetime(1899, 12, 31) + d for d in lengths[2:]),
    ]
    for content in (
        "elapsed\n1:30:00\n23:45:00\n26:15:00\n130:30:00\n",
        "elapsed\n1:30\n23:45\n26:15\n130:30\n",
        {"elapsed": pd.to_timedelta(lengths)},
        workbook(["elapsed"], *zip(lengths)),
        workbook(["elapsed"], *zip(as_times)),
    ):
        np.testing.assert_allclose(read(content, unit="h").times, hours)


@pytest.mark.parametrize(
    "rows",
    [
        [["t"], [1.5], [2.5], ["=A3+1"]],
        [["t"], ["=1+1"], [2.5], [3.5]],
        [["t", "size"], ["=1+1", 2.5], ["=A2+1", 3.5]],
    ],
)
def test_a_formula_with_no_stored_value_is_reported(rows):
    with pytest.raises(ValueError, match="no stored value"):
        read(workbook(*rows))
    with pytest.raises(ValueError, match="no stored value"):
        bp.read_counts(io.BytesIO(workbook(["t", "n"], [0, 3], [1, "=B2"], [2, 5])))


def test_zones_by_abbreviation_and_times_that_never_were():
    text = "t\n2024-03-01 10:00 GMT\n2024-07-01 10:00 BST\n"
    same(read(text, tz="Europe/London"), pd.to_datetime(["2024-03-01 10:00Z", "2024-07-01 09:00Z"]))
    for content, options, words in [
        (text, {}, "tz="),
        ("t\n2024-03-31 01:30\n2024-03-31 02:30\n", {"tz": "Europe/Paris"}, "never occurred"),
        ("date,time\n2024-03-01,10:00\n2024-03-02,\n", {}, "no time of day"),
    ]:
        with pytest.raises(ValueError, match=words) as refusal:
            read(content, **options)
        assert "drop" not in str(refusal.value)


def test_a_row_of_units_archives_and_marks():
    text = "t,size,run\n(s),kg,\n2.5,20,a\n1.5,10,a\n0.5,,b\n3.75,30,b\n".replace("kg", "[kg]")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.csv", text)
    for content in (text, packed.getvalue(), bz2.compress(text.encode())):
        same(read(content), [0.5, 1.5, 2.5, 3.75])
    with pytest.raises(ValueError, match="mark '' on line 5"):
        read(text, marks="size")
    for trial in (None, "run"):
        with pytest.warns(bp.DataWarning, match="Left out 1 row"):
            events = read(text, marks="size", trial=trial, errors="drop")
        assert (events.t.tolist(), events.marks.tolist()) == ([1.5, 2.5, 3.75], [10, 20, 30])


def test_no_decoder_speaks_for_itself():
    sheet, parquet = io.BytesIO(), io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(["t"], [1]))) as whole,
        zipfile.ZipFile(sheet, "w") as cut,
    ):
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: -30 if "sheet1" in name else None])
    pq.write_table(
        pa.table({"t": [[1.5], [2.5]], "b": [b"\xff", b"\xfe"], "d": [True, False]}), parquet
    )
    good = parquet.getvalue()
    for content, time in [
        (sheet.getvalue(), None), (good[:-20], None), (good[:10] + bytes(60) + good[70:], "t"),
        (good, "t"), (good, "b"), (good, "d"), (b"<?xml version='1.0'?>\n<a>1</a>", None),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match="the input") as refusal:
            read(content, time)
        assert type(refusal.value) is ValueError
