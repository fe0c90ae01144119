"""Threshold tables: the published ones, and files as people save them."""

import csv
import io
import math
import re
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vtlab
from tests.support import read_csv, shared, write
from vtlab.data.csv_output import write_csv
from vtlab.data.sheets import read_sheet
from vtlab.data.subbands import ALL_SUBBANDS, COMPONENTS
from vtlab.data.table_files import published_variances

HEADER = "component,orientation,level,threshold\n"
ROWS = [
    ["component", "orientation", "level", "threshold", "note"],
    ["Y", "HL", 1, 16, "café"],
    ["Cb", "HH", 1, "inf", ""],
    ["Cr", "LL", 5, 1.125, ""],
    ["Y", "LH", 2, 2.5, ""],
]
EXPECTED = {"Y:HL1": 16, "Cb:HH1": math.inf, "Cr:LL5": 1.125, "Y:LH2": 2.5}


def steps(table):
    return {str(subband): entry.step for subband, entry in vtlab.load_table(table).thresholds.items()}


def text(rows=ROWS, delimiter=","):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return out.getvalue()


def workbook():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet()
    for row in [["A title"], [], *ROWS]:
        sheet.append(row)
    sheet["H5"] = 2026
    book.save(out)
    return out.getvalue()


SAVED = {
    "plain": text().encode(),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "old mac": text().replace("\n", "\r").encode(),
    "decimal commas": text(delimiter=";").replace(".", ",").encode(),
    "quoted decimal commas": text([[str(cell).replace(".", ",") for cell in row] for row in ROWS]).encode(),
    "shouting, with spaces": text().upper().replace(",", " ,\u00a0").encode(),
    "columns reversed": text([row[::-1] for row in ROWS]).encode(),
    "title and empty rows": ("Thresholds, spring\n\n" + text().replace("\n", "\n,,,,\n\n")).encode(),
    "moved to the right": text([["", "", *row] for row in ROWS]).encode(),
    "a remark beside a row": text().replace("café", "café,measured twice").encode(),
    "two files joined": (text(ROWS[:3]) + text([ROWS[0], *ROWS[3:]])).encode(),
    "infinity": text().replace("inf", "Infinity").encode(),
    "lemniscate": text().replace("inf", "∞").encode(),
    "subband names": b"Subband,Threshold\nY:HL1,16\ncb:hh1,Inf\nCr:LL5,1.125\nY:LH2,2.5",
    "xlsx": workbook(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_the_same(form):
    Path("é t.csv").write_bytes(SAVED[form])
    assert steps("é t.csv") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "Y,HL,1,16\n\ny,hl,1,8\n", "line 4: Y:HL1 is already on line 2"),
        (HEADER + "Y,HL,1,\n", "line 2: 'threshold' is empty"),
        (HEADER + "Y,HL,1,16\nY,LL,3,8\n", "line 3: 'Y:LL3' is not a subband"),
        (HEADER + "Y,HL,1,0\n", "line 2: the threshold is 0"),
        (HEADER + "Y,HL,1,-inf\n", "line 2: 'threshold' is '-inf', not a number"),
        (HEADER + "Y,HL,1,nan\n", "line 2: 'threshold' is 'nan', not a number"),
        (HEADER + "Y,HL,1,1e999\n", "line 2: 'threshold' is '1e999', which is too large"),
        (HEADER + 'Y,HL,1,"1,234"\n', "line 2: 'threshold' is '1,234', which could be a fraction or thousands"),
        (HEADER.replace(",", ";") + "Y;HL;2;2,5\nY;HL;1;1.234\n", "line 3: 'threshold' is '1.234', which could be"),
        (HEADER + "Y,HL,1,1,5\n", "line 2: the row has more values"),
        (HEADER.strip() + ",threshold\nY,HL,1,1,5\n", "two columns are named 'threshold'"),
        (
            HEADER.strip() + ",chain\nY,HL,1,1,reversible\nY,HL,2,1,irreversible\n",
            "line 3: 'chain' is irreversible here",
        ),
        (HEADER.strip() + ",version\nY,HL,1,1,4\n", "table format version 4, from a newer vtlab"),
        (HEADER.strip() + ',note\nY,HL,1,1,"open\nY,HL,2,1,\nY,HL,3,1,\n', "line 2 opens a quotation"),
        (HEADER, "no rows"),
        ("a,b\n1,2\n", "no header"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(vtlab_cli, content, message):
    assert message in vtlab_cli("table", "show", write("t.csv", content), status=2).err


@pytest.mark.parametrize("written", ["331,872,391", "331.872.391", "331\xa0872\xa0391", "331872391.0"])
def test_a_seed_that_a_spreadsheet_formatted(written):
    sheet = read_sheet(write("t.csv", f"seed;n\n{written};1"), lambda keys: "seed" in keys, "")
    assert sheet.rows[0].integer("seed") == 331872391


def test_an_error_is_one_line_and_cannot_steer_the_terminal(vtlab_cli):
    message = vtlab_cli("table", "show", write("t.csv", HEADER + '"\x1b[2JY\nZ",HL,1,4'), status=2).err
    assert "'?[2JY?Z:HL1' is not a subband" in message


def paper_table(number):
    """Rows of cells from the paper's own text."""
    body = (
        shared("papers/liu2020-reversible-thresholds.txt")
        .read_text("utf-8")
        .split(f"\nTable {number}:")[1]
        .split("Author")[0]
    )
    lines = re.findall(r"(?m)^\([HL]{2}.*", body.replace("\\infty", "∞").replace("$", ""))
    return [line.split("\t") for line in lines]


@pytest.mark.outside_data
def test_the_built_in_tables_are_the_papers_pasted_in_its_wide_layout():
    header = ["Subband", *COMPONENTS]
    assert steps(write("t.txt", text([header, *paper_table(3)], "\t"))) == steps("liu2020")
    for n in range(3):
        rows = [[row[0], *(cell.split("/")[n] for cell in row[1:])] for row in paper_table(2)]
        assert steps(write("t.csv", text([header, *rows]))) == steps(f"liu2020-s{n + 1}")
    assert sum(published_variances("reversible").values()) == pytest.approx(
        sum(float(cell) * (1 + ("/" in row[0])) for row in paper_table(1) for cell in row[1:])
    )


@pytest.mark.outside_data
def test_the_arizona_tables_are_the_published_ones():
    for row in read_csv(shared("measurements/thresholds-97.csv")):
        table = vtlab.load_table("arizona97" + f"-jnd{row['jnd']}" * (row["jnd"] != "1"))
        entry = table[f"{row['component']}:{row['orientation']}{row['level']}"]
        assert (entry.step, entry.slope) == (float(row["threshold"]), float(row["slope"]))


entries = st.builds(
    vtlab.Threshold, st.floats(0.01, 9999) | st.just(math.inf), st.floats(0, 1), st.none() | st.floats(0.1, 3000)
)


@given(st.dictionaries(st.sampled_from(ALL_SUBBANDS), entries, min_size=1), st.sampled_from(["simulated", "unstated"]))
def test_a_saved_table_reads_back(thresholds, source):
    table = vtlab.Table(thresholds, chain="irreversible", source=source, ppd=40.125, dead_zone=(0.25, 0.4))
    vtlab.save_table(table, "t.csv")
    back = vtlab.load_table("t.csv")
    assert steps(back) == pytest.approx(steps(table), rel=1e-9)
    assert (back.chain, back.source, back.ppd, back.dead_zone) == (table.chain, source, 40.125, (0.25, 0.4))


@pytest.mark.parametrize("name", ["=1+1", "+cmd|' /C calc'!A0", "-x", "@SUM(A1)", "'=quoted", 'O\'Neil, "Jo"'])
def test_text_stays_text_in_a_spreadsheet_and_reads_back(name):
    write_csv(Path("t.csv"), [{"name": name, "value": -1.5}])
    assert read_csv("t.csv")[0]["name"][0] not in "=+-@"
    row = read_sheet(Path("t.csv"), lambda keys: "name" in keys, "").rows[0]
    assert (row.text("name"), row.number("value")) == (name, -1.5)


def test_a_row_without_a_source_does_not_pass_for_measured():
    write("t.csv", "subband,threshold,source\nY:HL1,4,measured\nY:HL2,4,\n")
    assert vtlab.load_table("t.csv").source == "unstated"
