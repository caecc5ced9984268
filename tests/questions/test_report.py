import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.questions._report import _html, _write

HOSTILE = '<script>alert("x")</script><img src=x onerror=alert(1)> & $a$'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(text)
        self.sections = re.findall("<h2>(.*?)</h2>", text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def written(tmp_path_factory, daily):
    factor = np.where(np.arange(140) < 90, 1.0, 2.0)
    factor[30] = 4
    fit = bp.fit(daily(np.random.default_rng(0), factor, sd=0.03), seed=0)
    path = tmp_path_factory.mktemp("report") / "calls.html"
    bp.report(fit._replace(notes=(HOSTILE,)), path, title=HOSTILE)
    assert not plt.get_fignums()
    return path


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(_html, "_encoded", lambda drawn: "data:,")


def test_the_page_has_every_section_and_its_answers(written):
    text = written.read_text(encoding="utf-8")
    assert Page(text).sections == list(_write._SECTIONS)
    parts = dict(re.findall(r'<section id="(.*?)">(.*?)</section>', text, re.DOTALL))
    assert "<td>2022-04-03</td>" in parts["changes"]
    assert "<td>2022-02-02</td>" in parts["unusual-bins"]
    assert "<h3>week" in parts["its-parts"]
    ahead = re.search(r"From 2022-05-23 to 2022-06-09, expect about ([\d,]+)", parts["forecast"])
    assert int(ahead[1].replace(",", "")) == pytest.approx(200 * 16.4, rel=0.1)


def test_it_fetches_nothing_and_text_stays_text(written):
    page = Page(written.read_text(encoding="utf-8"))
    assert not {"script", "link", "iframe", "object"} & set(page.tags)
    assert page.addresses and all(a.startswith(("data:image/png", "#")) for a in page.addresses)
    assert page.text.count(HOSTILE) == 3


@pytest.mark.usefixtures("no_pictures")
def test_a_section_that_does_not_apply_is_left_out(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "page.html"
    flat = bp.estimators.Projection(0)
    table = pd.DataFrame({"y": rng.poisson(5, 12), "g": [HOSTILE, "b"] * 6})
    trials = bp.fit(bp.simulate.poisson(40.0, trials=3, seed=0), flat)
    points = bp.Points(rng.random((50, 2)), [(0, 1), (0, 1)])
    cases = [
        (bp.fit(bp.Events([], (0, 1), unit=HOSTILE), flat), ["The rate", "Checks", "Table"]),
        (trials, ["The rate", "Changes", "Checks", "Table"]),
        (bp.contrast(trials, trials), ["The contrast", "Table"]),
        (bp.fit(table, bp.estimators.GLM("y ~ g")), ["The rate", "Checks", "Table"]),
        (bp.Fit.from_draws(points, rng.gamma(50, 1, (99, 1, 1))), ["The rate", "Checks"]),
    ]
    for fit, sections in cases:
        bp.report(fit, path)
        page = Page(path.read_text(encoding="utf-8"))
        assert page.sections == ["What was read", *sections]
        assert "script" not in page.tags and "could not be worked out" not in page.text


@pytest.mark.usefixtures("no_pictures")
def test_a_failure_leaves_the_old_page_whole(tmp_path, monkeypatch):
    fit, path = bp.fit(bp.Counts([3, 4]), bp.estimators.Projection(0)), tmp_path / "page.html"
    path.write_text("old")

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        bp.report(fit, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    for target, message in (("no/page.html", "does not exist"), ("data.csv", r"End it in \.html")):
        with pytest.raises(ValueError, match=message):
            bp.report(fit, tmp_path / target)


def test_a_browser_shows_every_picture_within_a_phones_width(written, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None) or pytest.skip("needs Chromium")
    shutil.copy(written, tmp_path / "report.html")
    # A frame sets the width, and the page around it reports what the browser made of the report.
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" style="width:375px;border:0" onload="
        const page = this.contentDocument, root = page.documentElement;
        const widths = [...page.images].map(image => image.naturalWidth);
        document.title = [root.scrollWidth - root.clientWidth, page.scripts.length, ...widths];
        "></iframe>"""
    )
    flags = ["headless", "no-first-run", "allow-file-access-from-files", "dump-dom"]
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"disable-{name}" for name in unwanted]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=300
    ).stdout
    overflow, scripts, *widths = map(int, re.search("<title>(.*?)</title>", shown)[1].split(","))
    assert (overflow, scripts) == (0, 0)
    assert len(widths) >= 6 and all(0 < width < 700 for width in widths)


def test_small_multiples_are_one_picture():
    assert _html.picture(lambda: plt.subplots(1, 2)[1], "groups").count("<img") == 1
