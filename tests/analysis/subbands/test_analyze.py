import html.parser
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import vtlab
from tests.support import SIMULATED, photograph, read_csv, run_tool, save_image, simulate, write

SUBBANDS = "Y:HL1,Y:HL4,Cb:HH1,Cb:HL3"
HOSTILE = "=<script>document.title='x'</script>$\\frac{$ &amp; 李"


@pytest.mark.slow
def test_observers_pool_by_minimum_and_a_partial_table_needs_filling(vtlab_cli):
    folders = [simulate(f"s{n}", f"liu2020-s{n}", seed=n) for n in (1, 2, 3)]
    vtlab_cli("analyze", *folders, "-o", "out")
    each = [vtlab.analyze(folder).table for folder in folders]
    rows = read_csv("out/thresholds.csv")
    assert [float(row["threshold"]) for row in rows] == [min(t[s].step for t in each) for s in SUBBANDS.split(",")]
    assert [float(row["threshold"]) for row in rows] == pytest.approx([16, 1, math.inf, 8], rel=0.35)
    assert {row["source"] for row in rows} == {"simulated"} and float(rows[0]["spread_octaves"]) > 0.5
    save_image("in.png", photograph())
    assert (
        "lacks 44 subbands: Y:HH1, Y:LH1"
        in vtlab_cli("encode", "in.png", "-o", "a.jp2", "--table", "out/thresholds.csv", status=2).err
    )
    vtlab_cli("analyze", *folders, "-o", "out", "--fill-from", "liu2020", "--pool", "median", "--figures", "pdf")
    assert sum(row["filled_from"] == "liu2020" for row in read_csv("out/thresholds.csv")) == 44
    assert Path("out/figures/thresholds.pdf").read_bytes().startswith(b"%PDF")
    assert (
        vtlab_cli("encode", "in.png", "-o", "a.jp2", "--table", "out/thresholds.csv", "--json").json()["layers"][0][
            "source"
        ]
        == "simulated"
    )


@pytest.mark.slow
def test_the_fit_stands_beside_bisections_threshold_until_it_is_asked_for():
    simulate("s", subbands="Y:HL1,Y:LH1,Cb:HH1,Y:HL4,Cr:HH4,Cb:HL3")
    plain, fitted, stricter = (
        vtlab.analyze("s", **options) for options in ({}, {"use_fit": True}, {"use_fit": True, "criterion": 0.55})
    )
    results = plain.results.set_index("subband")
    assert [entry.step for entry in plain.table.thresholds.values()] == list(results.threshold)
    assert [entry.step for entry in fitted.table.thresholds.values()] == list(
        results.fit_threshold.fillna(results.threshold)
    )
    assert stricter.table["Y:HL1"].step < fitted.table["Y:HL1"].step
    assert vtlab.analyze("s", criterion=0.95).table["Y:HL1"].ci_low is None  # it would be another threshold's
    assert results.fit_ci_low["Y:HL1"] <= 16 <= results.fit_ci_high["Y:HL1"]
    assert results.fit_ci_high["Cb:HH1"] == math.inf and "chance" in results.fit_warning["Cb:HH1"]
    axes = Figure().subplots(4)
    drawn = [
        plain.plot_table(axes[0]),
        plain.plot_thresholds("Y", axes[1]),
        plain.plot_curve("Y:HL1", axes[2]),
        plain.plot_track("Y:HL1", axes[3]),
    ]
    assert drawn == list(axes)
    assert list(axes[3].lines[0].get_ydata()) == list(plain.trials.query("subband == 'Y:HL1'").step)


def test_an_unfinished_session_gives_its_finished_subbands(vtlab_cli):
    simulate("s")
    lines = Path("s/trials.csv").read_text().splitlines(keepends=True)
    write("s/trials.csv", "".join(lines[:100]))
    result = vtlab.analyze("s")
    assert len(result.table.thresholds) == 1 and "unfinished" in result.warnings[0]
    write("s/trials.csv", "".join(lines[:20]))
    assert "no subband is finished" in vtlab_cli("analyze", "s", "-o", "out", status=2).err


@pytest.mark.slow
def test_sessions_that_do_not_belong_together(vtlab_cli):
    write("near.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n")
    simulate("a"), simulate("b", "arizona97"), simulate("c", display="near.toml")
    assert "different chains" in vtlab_cli("analyze", "a", "b", "-o", "out", status=2).err
    assert "different viewing conditions" in vtlab_cli("analyze", "a", "c", "-o", "out", status=2).err
    assert "different chains" in vtlab_cli("analyze", "a", "-o", "out", "--fill-from", "arizona97", status=2).err
    assert not Path("out").exists()


def test_sessions_with_and_without_the_onset_cue_are_pointed_out():
    write("p.toml", "grey_blank = true\n")
    simulate("a", subbands="Y:HL1"), simulate("b", subbands="Y:HL1", protocol="p.toml", seed=2)
    assert [warning.split("'")[2] for warning in vtlab.analyze(["a", "b"]).warnings if "differ" in warning] == [
        "grey_blank"
    ]


class Page(html.parser.HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(content)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.tools
def test_the_report_in_a_browser(vtlab_cli):
    write("p.toml", "view_seconds = 4\nsurround = 77\n")
    vtlab_cli("run", "s", *SIMULATED, "--observer", HOSTILE, "--subbands", SUBBANDS, "--protocol", "p.toml")
    vtlab_cli("analyze", "s", "-o", "out")
    assert read_csv("out/fits.csv")[0]["observer"] == read_csv("s/trials.csv")[0]["observer"] == "'" + HOSTILE

    def browser(*words):
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
        flags += " --disable-background-networking --disable-component-update"
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        return run_tool(
            "chromium",
            *flags.split(),
            *as_root,
            "--user-data-dir=profile",
            *words,
            Path("out/report.html").resolve().as_uri(),
        )

    page = Page(browser("--dump-dom").decode())
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe"}
    assert all(found["src"].startswith("data:") for tag, found in page.tags if tag == "img")
    for expected in (
        HOSTILE,
        "Source: simulated",
        "56.8 pixels per degree",
        "for up to 4 s",
        "code value 77",
        "liu2020",
    ):
        assert expected in page.text
    browser("--print-to-pdf=report.pdf", "--no-pdf-header-footer")
    printed = run_tool("pdftotext", "report.pdf", "-").decode()
    # These words exist only inside the figures, so the browser has drawn them.
    assert "cycles per degree" in printed and re.search(r"Cb:HL3: threshold \d", printed)
    assert printed.count("\f") <= 4 and np.isfinite(vtlab.load_table("out/thresholds.csv")["Y:HL1"].step)


def test_a_second_analysis_redraws_the_figures_that_the_first_saved(vtlab_cli):
    vtlab_cli("analyze", simulate("ann", subbands="Y:HL1"), "-o", "out", "--figures", "svg")
    before = Path("out/figures/thresholds.svg").read_text()
    vtlab_cli("analyze", simulate("bo", subbands="Y:HL3"), "-o", "out")
    assert Path("out/figures/thresholds.svg").read_text() != before
    assert {path.suffix for path in Path("out/figures").iterdir()} == {".svg"}
