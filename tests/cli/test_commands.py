import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import (
    ROOT,
    SAMPLES,
    SIMULATED,
    VTLAB,
    decode_with,
    photograph,
    pixels_of,
    read_csv,
    save_image,
    write,
)
from vtlab.cli import expand_wildcards


@pytest.mark.tools
def test_the_demo_runs_twice_and_spares_other_files(vtlab_cli):
    printed = vtlab_cli("demo", "-o", "démo 1").out
    assert all(path.name in printed for path in Path("démo 1").iterdir())
    assert np.array_equal(decode_with("opj_decompress", "démo 1/photograph.jp2"), pixels_of("démo 1/photograph.png"))
    assert [row["source"] for row in read_csv("démo 1/thresholds.csv")] == ["simulated"] * 48
    assert vtlab_cli("demo", "-o", "démo 1").out == printed
    write("report.html", "mine")
    assert "would replace" in vtlab_cli("demo", "-o", ".", status=2).err


RUN = "run s --observer a --display asus-pa328q --simulate liu2020"
BAD_INPUT = {
    "encode absent.png -o o.jp2": "absent.png: no such file",
    "encode absent -o out": "absent: no such file",
    "encode empty.png -o o.jp2": "empty.png: the file is empty",
    "encode notes.txt -o o.jp2": "notes.txt: the file is corrupt, or not an image",
    "encode folder -o out": "holds no image files",
    "encode in.png -o o.png": "end the name in .jp2",
    "encode in.png in.png -o o.jp2": "need a folder",
    "encode in.jp2 -o in.jp2": "also an input",
    "encode in.png -o notes.txt/o.jp2": "cannot be made a folder",
    "encode in.png -o o.jp2 --table nobody": "no such table",
    "encode in.png -o o.jp2 --table liu2020 --table arizona97": "different chains",
    "encode in.png -o o.jp2 --table linear53.csv": "Part 2",
    "encode in.png -o out --table partial.csv": "lacks 47 subbands",
    "encode in.png -o o.jp2 --rule best": "guarded, paper, pooled",
    "encode in.png -o o.jp2 --tile 0x9": "'tile' is 0",
    "encode in.png -o o.jp2 --tile big": "not a size",
    "encode in.png -o o.jp2 --block 128x128": "4,096 samples",
    "encode in.png -o o.jp2 --precincts 100x100": "powers of two",
    "encode in.png -o o.jp2 --levels 40": "'levels' is 40",
    "encode in.png -o o.jp2 --threads 0": "'threads' is 0",
    "encode in.png -o o.jp2 --window 9:1": "window",
    "encode in.png -o o.jp2 --ciwam": "9/7",
    "encode in.png -o o.jp2 --distance nan": "'distance_cm' is nan",
    "decode in.png -o o.png": "not a JPEG 2000 file",
    "decode in.jp2 -o o.png --layers 3": "has 2 layers",
    "decode in.jp2 -o o.png --layers 0": "has 2 layers",
    "decode in.jp2 -o o.jpg": ".png, .tif",
    "extract in.jp2 -o in.jp2 --layers 1": "also an input",
    "verify in.jp2 absent.png": "absent.png: no such file",
    "stimulus --subband Y:LL1 --step 4 -o o.png": "not a subband",
    "stimulus --subband Y:HL1 --step 0 -o o.png": "the step is 0",
    "stimulus --subband Y:HL1 --step 2.5 -o o.png": "whole number",
    "stimulus --subband Y:HL1 --step nan --chain irreversible -o o.png": "the step is nan",
    "stimulus --subband Y:HL1 --step 4 --seed -1 -o o.png": "'seed' is -1",
    "stimulus --subband Y:HL1 --step 4 --xi 0.3 -o o.png": "linear chain",
    f"{RUN} --subbands Y:HL9": "not a subband",
    f"{RUN} --display small.toml": "too small for 3 panels",
    f"{RUN} --display absent": "no such display",
    f"{RUN} --chain irreversible": "Simulate arizona97",
    f"{RUN} --simulate linear53.csv": "lacks 47 subbands",
    f"{RUN} --seed {2**70}": "'seed'",
    f"{RUN} --procedure quest": "bisection, bayes",
    "validate s absent.png --observer a --display asus-pa328q --simulate liu2020": "absent.png: no such file",
    "analyze folder -o out": "no session is here",
    "fit notes.txt --alternatives 2": "no header",
    "fit counts.csv --alternatives 1": "'alternatives' is 1",
    "fit counts.csv --alternatives 2 --criterion 0.4": "between 0.5 and 1",
    "table predict linear53.csv --distance 30": "'ppd'",
    "table predict --display small.toml -o small.toml": "also an input",
    "table predict near.csv --distance 40": "Add --display",
    "encode in.png -o o.jp2 --table near.csv --distance 40": "Add --display",
    "table show -o old/trials.csv": "belongs to a session",
    "table show -o t.xlsx": "End the name in .csv",
    "analyze old -o out --pool median": "which gives no table",
    "table predict": "say what to predict",
    "table show linear53.csv -o linear53.csv": "also an input",
    "calibrate -o d.toml --readings counts.csv": "no header",
    "study ciwam in.png -o out": "at least 32 pixels",
}


@pytest.mark.slow
@pytest.mark.parametrize("command", BAD_INPUT)
def test_bad_input_gets_one_message_and_changes_nothing(vtlab_cli, command):
    Path("folder").mkdir()
    Path("in.jp2").write_bytes(vtlab.encode(pixels_of(save_image("in.png", photograph(20, 20)))))
    write("empty.png", ""), write("notes.txt", "words"), write("counts.csv", "level,n_correct,n_total\n1,5,10\n")
    write("linear53.csv", "subband,threshold,chain\nY:HL1,4,irreversible-53\n")
    write("partial.csv", "subband,threshold\nY:HL1,4\n")
    write("near.csv", "subband,threshold,ppd\nY:HL1,4,30\n")
    shutil.copytree(SAMPLES / "v1/validation", "old")
    write("small.toml", "width_px = 1366\nheight_px = 768\npitch_mm = 0.25\ndistance_cm = 60\n")
    before = {path: path.is_dir() or path.read_bytes() for path in Path().rglob("*")}
    assert BAD_INPUT[command] in vtlab_cli(*command.split(), status=2).err
    assert {path: path.is_dir() or path.read_bytes() for path in Path().rglob("*")} == before


def run_without(modules, *words, **env):
    script = f"import sys; sys.modules.update(dict.fromkeys({modules!r})); from vtlab.cli import main; main()"
    settings = {key: value for key, value in os.environ.items() if key != "DISPLAY"} | env
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, words)], capture_output=True, text=True, env=settings
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("psychopy", ("run", "s", *SIMULATED[:4]), "lab"),
        ("pydicom", ("encode", "a.dcm", "-o", "a.jp2"), "dicom"),
        ("distributed", ("encode", "a.png", "-o", "out", "--scheduler", "tcp://127.0.0.1:1"), "cluster"),
        ("pycvvdp", ("study", "penalty", "a.png", "-o", "out", "--jod"), "cvvdp"),
    ],
)
def test_a_missing_extra_gives_its_install_line(module, words, extra):
    save_image("a.png", photograph(40, 40))
    Path("a.dcm").write_bytes(bytes(128) + b"DICM")
    done = run_without([module], *words)
    assert done.returncode == 2 and f'pip install ".[{extra}]"' in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_no_display_is_one_message():
    done = run_without([], "run", "s", *SIMULATED[:4])
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and not Path("s/session.json").exists()


@pytest.mark.slow
def test_help_and_encode_leave_heavy_libraries_alone():
    assert "encode" in run_without(["numba", "pandas", "scipy", "matplotlib", "numpy"], "--help").stdout
    save_image("a.png", photograph(40, 40))
    done = run_without(["pandas", "scipy", "matplotlib"], "encode", "a.png", "-o", "a.jp2", "--distance", 40, "--json")
    assert json.loads(done.stdout)["bytes"] == Path("a.jp2").stat().st_size


@pytest.mark.slow
def test_version_completion_and_a_console_without_unicode():
    assert run_without([], "--version").stdout == f"vtlab {vtlab.__version__}\n"
    assert run_without([], _VTLAB_COMPLETE="complete_bash", COMP_WORDS="vtlab enc", COMP_CWORD="1").stdout.split() == [
        "encode"
    ]
    done = run_without([], "info", SAMPLES / "v1/layers.jp2", PYTHONIOENCODING="ascii")
    assert done.returncode == 0 and "28?24" in done.stdout


@pytest.mark.slow
@pytest.mark.skipif(bool(sys.flags.isolated), reason="this Python ignores PYTHONPATH, as an embedded one does")
def test_the_first_run_says_that_it_compiles_and_caches_outside_a_read_only_package():
    shutil.copytree(ROOT / "vtlab", "site/vtlab", ignore=shutil.ignore_patterns("__pycache__"))
    for package in Path("site").rglob("__init__.py"):  # a file in the cache folder's place stops even root
        write(package.with_name("__pycache__"), "")
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": "site", "HOME": str(Path.cwd()), "XDG_CACHE_HOME": str(Path("cache").resolve())}
    words = [*VTLAB, "stimulus", "--subband", "Y:HL1", "--step", "9", "-o", "a.png"]
    first, second = (subprocess.run(words, env=env, capture_output=True, text=True, check=True) for _ in range(2))
    assert "Compiling" in first.stderr and not second.stderr


def test_wildcards_are_expanded_where_no_shell_does_it():
    Path("box [1]").mkdir()
    names = [str(save_image(f"box [1]/{name}.png", photograph(20, 20))) for name in "ab"]
    assert expand_wildcards(["encode", "box [1]/*.png", "why?"]) == ["encode", *names, "why?"]
    if sys.platform == "win32":
        assert json.loads(run_without([], "encode", "box [1]/*.png", "-o", "out", "--json").stdout)["done"] == 2


def test_the_encoders_help_groups_its_options(vtlab_cli):
    sections = {section.split(":")[0]: section for section in vtlab_cli("encode", "--help").out.split("\n\n")}
    assert "--rule" in sections["Quality"] and "--tile" in sections["Layout"] and "--tile" not in sections["Options"]
