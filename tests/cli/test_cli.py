import io
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.cli import main
from bayespp.cli._parser import METHODS

TIMES = np.sort(np.random.default_rng(0).uniform(0, 100, 300))
QUICK = "--window 0 100 --method projection"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"onset": TIMES}).to_csv("events.csv", index=False)

    def run(line, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_fit_reports_and_writes_what_the_library_gives(run):
    status, out, _ = run("fit events.csv --window 0 100 --out r.csv --plot r.png --save r.nc")
    assert status == 0
    for words in ("events: 300", "window: 0 to 100", "unit:", "expected count", "rescaling"):
        assert words in out
    table, fit = pd.read_csv("r.csv"), bp.fit(bp.Events(TIMES, (0, 100)), seed=0)
    assert list(table) == ["time", "rate", "lower", "upper"]
    np.testing.assert_allclose(table["rate"], fit.rate(), rtol=1e-6)
    np.testing.assert_allclose(table["upper"], bp.load("r.nc").band()["upper"])
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_dates_gaps_and_units(run):
    days = pd.date_range("2024-01-01 06:00", periods=120, freq="6h")
    days[(days.day < 10) | (days.day >= 20)].to_frame(name="at").to_csv("d.csv", index=False)
    windows = "--window 2024-01-01 2024-01-10 --window 2024-01-20 2024-02-01"
    status, out, _ = run(f"fit d.csv {windows} --unit hour --method log-linear --out r.csv")
    assert status == 0 and "with 1 gap\n" in out and "unit: hour" in out
    table = pd.read_csv("r.csv", parse_dates=["time"])
    assert table["time"].dt.month.eq(1).all()
    np.testing.assert_allclose(table["rate"], 1 / 6, rtol=0.15)


def test_counts_from_standard_input(run):
    rows = "".join(f"{year},{10 + year % 3}\n" for year in range(1980, 2020))
    status, out, _ = run("fit - --counts fires --method kernel", "year,fires\n" + rows)
    assert status == 0 and "events: 439" in out and "window: 1980 to 2020" in out


@pytest.fixture
def monthly(run):
    months = pd.period_range("2019-01", periods=36, freq="M")
    counts = pd.Series(np.random.default_rng(0).poisson(42 * months.days_in_month), months)
    counts.rename_axis("month").rename("cases").to_csv("monthly.csv")
    return counts


def test_a_table_of_counts_is_read_as_one_or_names_the_flag(run, monthly):
    status, out, _ = run("fit - --method log-linear --out r.csv", Path("monthly.csv").read_text())
    assert status == 0 and "counts: the column 'cases'" in out
    np.testing.assert_allclose(pd.read_csv("r.csv")["rate"], 42, rtol=0.05)
    assert "events: 36\n" in run("fit monthly.csv --method log-linear --events")[1]
    monthly.rename_axis("month").rename("widgets").to_csv("odd.csv")
    Path("years.csv").write_text("year,fires\n1990,4\n1991,9\n1992,3\n1993,5\n")
    for line in (
        "odd.csv",
        "monthly.csv --window 2019-01-01 2022-01-01",
        "years.csv",
        "years.csv --time year",
    ):
        status, _, err = run(f"fit {line}")
        assert status == 1 and "--counts '" in err and "read_counts" not in err


def test_counts_per_period(run, monthly):
    status, out, _ = run(
        "fit monthly.csv --counts cases --method log-linear --per year --out r.csv"
    )
    table = pd.read_csv("r.csv")
    assert status == 0 and "2020-01-01 2021-01-01" in out
    assert list(table) == ["start", "end", "estimate", "lower", "upper"]
    np.testing.assert_allclose(table["estimate"], 42 * 365.25, rtol=0.02)


def test_forecast(run, monthly):
    status, out, _ = run("forecast monthly.csv --horizon 3months --out f.csv --plot f.png")
    table = pd.read_csv("f.csv")
    assert status == 0 and "2022-03-01" in out
    assert list(table["time"]) == ["2022-01-01", "2022-02-01", "2022-03-01"]
    np.testing.assert_allclose(table["estimate"], 42 * np.array([31, 28, 31]), rtol=0.05)
    assert (table["lower"] < table["estimate"] - 50).all()  # the count's own noise is in it
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_marks_reach_the_fit(run):
    pd.DataFrame({"t": TIMES[::10], "size": TIMES[::10] / 50}).to_csv("marked.csv", index=False)
    assert run("fit marked.csv --window 0 100 --method etas --marks size --save r.nc")[0] == 0
    fit = bp.load("r.nc")
    np.testing.assert_allclose(fit.data.marks, TIMES[::10] / 50)
    assert fit.method.kernel == "omori"


def test_report(run):
    assert "wrote r.html" in run(f"fit events.csv {QUICK} --report r.html")[1]
    assert "300 events" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flag", ["--out r.csv", "--plot r.pdf", "--save r.nc"])
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(run, flag):
    resource = pytest.importorskip("resource")
    line, path = f"fit events.csv {QUICK} {flag}", Path(flag.split()[1])
    assert run(line)[0] == 0
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        status, _, err = run(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, err) == (1, f"bayespp: error: {path}: File too large\n")
    assert path.read_bytes() == before
    assert {file.name for file in Path().iterdir()} == {"events.csv", path.name}


def test_compare(run):
    status, out, _ = run(
        "compare events.csv --window 0 100 --methods kernel projection --out t.csv --plot t.png"
    )
    assert status == 0 and "elpd_diff" in out
    table = pd.read_csv("t.csv")
    assert set(table["method"]) == {"kernel", "projection"}
    assert table["weight"].sum() == pytest.approx(1)


def test_track_gives_the_gamma_posterior_and_resumes(run):
    lines = [f"{t}\n" for t in TIMES[:20]]
    _, whole, _ = run("track --start 0", "onset\n" + "".join(lines))
    last = pd.read_csv(io.StringIO(whole)).iloc[-1]
    law = stats.gamma(20.5, scale=1 / TIMES[19])
    np.testing.assert_allclose(last, [TIMES[19], law.mean(), *law.interval(0.95)], rtol=1e-5)
    run("track --start 0 --save s.nc", "".join(lines[:8]))
    _, rest, _ = run("track --resume s.nc", "".join(lines[8:]))
    assert rest.splitlines()[1:] == whole.splitlines()[9:]


def test_track_names_a_bad_line_or_skips_it(run):
    lines = "2024-05-01 10:00\n2024-05-01 10:10\n2024-05-01 09:00\nsoon\n2024-05-01 10:30\n"
    status, out, err = run("track --unit hour --half-life 1h", lines)
    assert status == 1 and "Line 3" in err and "--errors 'drop'" in err
    status, out, err = run("track --unit hour --errors drop", lines)
    assert status == 0 and "Line 3" in err and "Line 4" in err
    assert pd.read_csv(io.StringIO(out))["rate"].iloc[-1] == pytest.approx(2.5 / 0.5)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("fit absent.csv", "absent.csv"),
        ("fit .", "director"),
        ("fit events.csv --method magic", "is not one of"),
        ("fit events.csv --time when", "onset"),
        ("fit events.csv --window 50 0", "window"),
        ("fit events.csv --window 0 50", "--outside 'drop'"),
        ("fit events.csv --window yesterday today", "yesterday"),
        (f"fit events.csv {QUICK} --prob 95", "--prob 95"),
        (f"fit events.csv {QUICK} --seed -1", "--seed -1"),
        (f"fit events.csv {QUICK} --out events.csv", "overwrite"),
        (f"fit events.csv {QUICK} --out nowhere/r.csv", "nowhere"),
        (f"fit events.csv {QUICK} --plot r.doc", ".png"),
        (f"fit events.csv {QUICK} --encoding klingon", "klingon"),
        (f"fit events.csv {QUICK} --epoch s --tz Mars/Base", "Mars/Base"),
        (f"fit events.csv {QUICK} --per fortnite", "--per 'fortnite'"),
        (f"fit events.csv {QUICK} --label end", "--counts"),
        (f"forecast events.csv {QUICK}", "--horizon"),
        (f"forecast events.csv {QUICK} --horizon soon", "--horizon 'soon'"),
        (f"forecast events.csv {QUICK} --horizon 5", "does not forecast"),
        ("compare events.csv --window 0 100 --folds 1", "--folds 1"),
        ("track --resume events.csv", "not a file that bayespp saved"),
        ("track --half-life -3", "--half-life"),
    ],
)
def test_a_mistake_gives_one_line(run, line, words):
    before = Path("events.csv").read_bytes()
    status, _, err = run(line, "1\n2\n")
    assert status != 0 and err.startswith("bayespp: error:") and err.count("\n") == 1
    assert words in err
    assert Path("events.csv").read_bytes() == before


def test_text_stays_text(run):
    Path("odd.csv").write_text("=cmd|$\\bad{$\n1\n2\n5\n\x1b[2J\n")
    status, _, err = run(f"fit odd.csv {QUICK} --sep ,")
    assert status != 0 and "\x1b" not in err
    line = f"fit odd.csv {QUICK} --sep , --errors drop --unit $\\bad{{$ --out r.csv --plot r.png"
    assert run(line)[0] == 0
    assert "cmd" not in Path("r.csv").read_text()


@pytest.mark.parametrize("path", METHODS.values())
def test_every_listed_method_needs_no_setting(path):
    assert isinstance(attrgetter(path)(bp)(), bp.Method)


def test_help_has_examples_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayespp", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "bayespp fit quakes.csv" in done.stdout
    assert "numpy" not in done.stderr
