"""Sessions with simulated observers: nothing is lost, and nothing is mixed."""

import csv
import io
import json
import random
import shutil
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest

import vtlab
from tests.support import SIMULATED, VTLAB, run_with_file_limit, start_command, trials, wait_until, write
from vtlab.data.locks import exclusive_use
from vtlab.data.subbands import ALL_SUBBANDS

TWO = ("--subbands", "Y:HL1,Cb:HL3")


def test_the_log_of_a_bisection_session(vtlab_cli):
    vtlab_cli("run", "s", *SIMULATED, *TWO)
    rows = trials("s")
    kinds = Counter(row["kind"] for row in rows)
    assert kinds["main"] == 140 and kinds["practice"] and kinds["catch"] and len(rows) <= 154
    assert len({row["seed"] for row in rows}) == len(rows) and max(len(row["seed"]) for row in rows) <= 9
    assert min(Counter(row["target"] for row in rows).values()) > 30
    assert json.loads(Path("s/session.json").read_text())["source"] == "simulated"
    before = Path("s/trials.csv").read_bytes()
    assert "complete" in vtlab_cli("run", "s", *SIMULATED[:6]).out
    assert Path("s/trials.csv").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("procedure", ["bisection", "bayes"])
def test_real_kills_at_random_moments_change_nothing(vtlab_cli, procedure):
    subbands = ",".join(map(str, ALL_SUBBANDS[::3]))
    words = [*SIMULATED, "--procedure", procedure, "--subbands", subbands]
    vtlab_cli("run", "whole", *words)
    chance, log, size = random.Random(0), Path("killed/trials.csv"), Path("whole/trials.csv").stat().st_size
    kills = 0
    for share in sorted(chance.uniform(0, 0.9) for _ in range(6)):
        process = start_command("run", "killed", *words)
        wait_until(lambda share=share: log.exists() and log.stat().st_size > share * size)
        time.sleep(chance.uniform(0, 0.003))
        process.kill()
        process.join()
        kills += process.exitcode != 0
        if log.read_bytes().count(b"\n") > 1 and chance.random() < 0.5:  # a kill alone seldom tears a line
            log.write_bytes(log.read_bytes()[: -chance.randint(1, 60)])
    vtlab_cli("run", "killed", *words)
    assert kills >= 4 and trials("killed") == trials("whole")
    assert vtlab.analyze("killed").table.checksum == vtlab.analyze("whole").table.checksum


@pytest.mark.slow
def test_a_line_torn_at_any_byte_is_asked_again(vtlab_cli):
    words = ("--observer", 'Zoë, "Z"', *SIMULATED[2:], "--subbands", "Y:HL1")
    vtlab_cli("run", "s", *words)
    whole, expected = Path("s/trials.csv").read_bytes(), trials("s")
    for cut in range(len(whole.splitlines()[-1]) + 3):
        Path("s/trials.csv").write_bytes(whole[: len(whole) - cut] + b"\0" * 9 * (cut % 5 == 4))
        vtlab_cli("run", "s", *words)
        assert trials("s") == expected
    assert not list(Path("s").glob("*as-found*"))


@pytest.mark.parametrize("procedure", ["bisection", "bayes"])
def test_a_log_that_a_spreadsheet_saved_resumes_and_analyses(vtlab_cli, procedure):
    words = (
        "--observer",
        "=anna",
        "--display",
        "asus-pa328q",
        "--simulate",
        "arizona97",
        "--seed",
        2,
        *TWO,
        "--procedure",
        procedure,
    )
    vtlab_cli("run", "whole", *words)
    shutil.copytree("whole", "s")
    header, *rows = list(csv.reader(Path("s/trials.csv").read_text().splitlines()))[:41]
    rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for row in rows:
        row[header.index("correct")] = "TRUE" if row[header.index("correct")] == "1" else "FALSE"
    out = io.StringIO()
    csv.writer(out, delimiter=";").writerows(
        [["Remark", *header[::-1]], *(["tired", *row[::-1]] for row in rows[::-1])]
    )
    saved = out.getvalue().rstrip().encode("utf-16")
    Path("s/trials.csv").write_bytes(saved)
    vtlab_cli("run", "s", *words)
    assert trials("s") == trials("whole")
    assert Path("s/trials-as-found-1.csv").read_bytes() == saved


@pytest.mark.slow
def test_a_full_disk_stops_the_session_and_it_resumes(vtlab_cli):
    vtlab_cli("run", "whole", *SIMULATED, *TWO)
    done = run_with_file_limit(6000, "run", "s", *SIMULATED, *TWO)
    assert done.returncode == 1 and "could not be saved" in done.stderr and "Traceback" not in done.stderr
    vtlab_cli("run", "s", *SIMULATED, *TWO)
    assert trials("s") == trials("whole")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("--observer", "other"), "observer was sim, not other"),
        (("--display", "d.toml"), "display distance_cm was 60.0, not 50.0"),
        (("--chain", "irreversible"), "chain was reversible, not irreversible"),
        (("--protocol", "p.toml"), "protocol view_seconds was 10.0, not 3.0"),
        (("--procedure", "bayes"), "procedure was bisection, not bayes"),
        (("--subbands", "Y:HL1"), "subbands were Y:HL1, Cb:HL3, not Y:HL1"),
        (("--simulate", "liu2020-s3"), "the simulated table was liu2020"),
        (("--seed", 2), "seed was 1, not 2"),
    ],
)
def test_resuming_as_something_else_is_refused_by_name(vtlab_cli, words, named):
    write("d.toml", "width_px = 3840\nheight_px = 2160\npitch_mm = 0.1845\ndistance_cm = 50\n")
    write("p.toml", "view_seconds = 3\n")
    vtlab_cli("run", "s", *SIMULATED, *TWO)
    before = {path: path.read_bytes() for path in Path("s").iterdir()}
    assert named in vtlab_cli("run", "s", *SIMULATED, *words, status=2).err
    assert "the simulated table was" in vtlab_cli("run", "s", *SIMULATED[:4], status=2).err
    assert {path: path.read_bytes() for path in Path("s").iterdir()} == before


@pytest.mark.slow
def test_a_second_process_is_refused():
    Path("s").mkdir()
    with exclusive_use(Path("s"), "session"):
        done = subprocess.run([*VTLAB, "run", "s", *map(str, SIMULATED)], capture_output=True, text=True)
    assert done.returncode == 2 and "another process" in done.stderr and str(Path("s/.vtlab-lock")) in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: lines[:9] + lines[10:], "trial 9 is missing"),
        (lambda lines: [*lines, lines[-1]], "used twice"),
        (lambda lines: [line.replace(",65,", ",64,") for line in lines], "different trial here"),
        (lambda lines: [*lines[:-1], lines[-1][:-1] + "2"], "trial log format version 2"),
    ],
)
def test_a_damaged_log_is_refused_and_left_alone(vtlab_cli, damage, message):
    vtlab_cli("run", "s", *SIMULATED, *TWO)
    content = "\n".join(damage(Path("s/trials.csv").read_text().splitlines())) + "\n"
    write("s/trials.csv", content)
    assert message in vtlab_cli("run", "s", *SIMULATED, status=2).err
    assert message in vtlab_cli("analyze", "s", "-o", "out", status=2).err
    assert Path("s/trials.csv").read_text() == content


@pytest.mark.parametrize(
    ("missing", "message"), [("session.json", "no session.json"), ("trials.csv", "log is missing")]
)
def test_half_a_session_is_not_overwritten(vtlab_cli, missing, message):
    vtlab_cli("run", "s", *SIMULATED, *TWO)
    Path("s", missing).unlink()
    assert message in vtlab_cli("run", "s", *SIMULATED, *TWO, status=2).err
