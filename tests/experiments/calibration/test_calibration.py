import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import VTLAB, need_module, need_package, shared, write
from vtlab.data.displays import load_display
from vtlab.experiments.screen.checks import changed_levels

GEOMETRY = ("--display", "asus-pa328q", "-o", "lab.toml")


@pytest.mark.outside_data
@pytest.mark.parametrize(
    ("name", "white", "black", "gamma", "channels"),
    [
        ("dell_up2516d.ti3", 115.0, 0.183, 2.2, 4),
        ("projector_pr650_rgbw.csv", 503, 1.13, 2.25, 4),
        ("hrl_max7full.txt", 505, 0, 2.55, 1),
    ],
)
def test_real_readings(vtlab_cli, name, white, black, gamma, channels):
    vtlab_cli("calibrate", "--readings", shared(f"measurements/{name}"), *GEOMETRY, "--ambient-lux", 40)
    display = load_display("lab.toml")
    assert display.white_cd_m2 == pytest.approx(white, rel=0.02) and display.black_cd_m2 == pytest.approx(
        black, abs=0.03
    )
    assert display.response[0].gamma == pytest.approx(gamma, abs=0.1) and len(display.response) == channels
    assert display.calibration_age_days() >= 0 and display.ambient_lux == 40
    assert Path("lab.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.outside_data
def test_the_all_black_file_is_refused_with_the_reason(vtlab_cli):
    message = vtlab_cli("calibrate", "--readings", shared("measurements/Monitor_AllBlack.ti3"), *GEOMETRY, status=2).err
    assert "curves (CAL) in the file are flat" in message and not Path("lab.toml").exists()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0\n85,0\n170,0\n255,0", "hardly rise"),
        ("0,1\n255,100", "at least 4 levels"),
        ("0,1\n25,5\n50,20\n100,90", "--full-scale"),
        ("0,1\n85,-5\n170,40\n255,90", "line 3"),
    ],
)
def test_unusable_readings(vtlab_cli, rows, message):
    assert (
        message
        in vtlab_cli("calibrate", "--readings", write("r.csv", f"level,luminance\n{rows}"), *GEOMETRY, status=2).err
    )


@pytest.mark.lab
def test_a_psychopy_monitor_is_imported_and_a_mistyped_one_refused(tmp_path):
    need_package("psychopy")
    need_module("serial")
    env = {**os.environ, "HOME": str(tmp_path)}
    script = (
        "import numpy as np; from psychopy import monitors; m = monitors.Monitor('lab', width=53.184, distance=57); "
        "m.setSizePix([1920, 1080]); levels = np.linspace(0, 255, 8); m.setLevelsPre(levels); "
        "m.setLumsPre(np.array([[100], [20], [70], [10]]) * (levels / 255) ** 2 + 1); m.save()"
    )
    subprocess.run([sys.executable, "-c", script], env=env, check=True)
    subprocess.run([*VTLAB, "calibrate", "--monitor", "lab", "-o", "lab.toml"], env=env, check=True)
    display = load_display("lab.toml")
    assert (display.pitch_mm, display.distance_cm, display.white_cd_m2) == pytest.approx((0.277, 57, 101))
    done = subprocess.run(
        [*VTLAB, "calibrate", "--monitor", "lob", "-o", "b.toml"], env=env, capture_output=True, text=True
    )
    assert done.returncode == 2 and "It has: lab" in done.stderr


@pytest.mark.parametrize("size", [256, 1024, 4096])
def test_only_an_untouched_ramp_passes(size):
    identity = np.tile(np.linspace(0, 1, size), (3, 1))
    assert changed_levels(identity) == changed_levels(identity * 255 / 256) == 0
    assert (
        min(changed_levels(ramp) for ramp in (identity ** (1 / 2.2), identity * 0.8, identity * [[1], [1], [0.9]]))
        > 200
    )
