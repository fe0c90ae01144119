import shutil
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import SIMULATED, photograph, read_csv, save_image, trials, write


@pytest.mark.slow
def test_several_variances_give_the_slope_and_hl_stands_for_lh(vtlab_cli):
    write("truth.csv", "subband,threshold,slope,chain\nY:HL/LH2,2,0.02,irreversible\n")
    write("p.toml", "variances = [10, 50, 100, 150]\npool_hl_lh = true\nmax_trials = 600\n")
    vtlab_cli(
        "run",
        "s",
        *SIMULATED,
        "--simulate",
        "truth.csv",
        "--subbands",
        "Y:LH2",
        "--protocol",
        "p.toml",
        "--procedure",
        "bayes",
    )
    assert {row["subband"] for row in trials("s") if row["kind"] == "main"} == {"Y:HL2", "Y:LH2"}
    table = vtlab.analyze("s").table
    assert table["Y:HL2"] == table["Y:LH2"]
    assert (table["Y:HL2"].step, table["Y:HL2"].slope) == pytest.approx((2, 0.02), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("procedure", ["bisection", "bayes"])
def test_two_jnd_is_measured_above_the_previous_table(vtlab_cli, procedure):
    write("p.toml", 'jnd = 2\nprevious_table = "arizona97"\n')
    words = (
        "--simulate",
        "arizona97-jnd2",
        "--subbands",
        "Y:HL1,Cr:HL3,Cb:HH1",
        "--protocol",
        "p.toml",
        "--procedure",
        procedure,
    )
    vtlab_cli("run", "s", *SIMULATED, *words)
    assert all(float(row["step"]) > float(row["reference_step"]) > 0 for row in trials("s") if row["kind"] == "main")
    vtlab_cli("run", "s", *SIMULATED, "--simulate", "arizona97-jnd2", "--protocol", "p.toml")
    assert "infinite here too: Cb:HH1" in vtlab_cli("analyze", "s", "-o", "out").err
    table = vtlab.load_table("out/thresholds.csv")
    assert [entry.step for entry in table.thresholds.values()] == pytest.approx([5.05, np.inf, 1.484], rel=0.12)


@pytest.mark.slow
def test_a_variable_dead_zone_is_measured_but_not_encoded(vtlab_cli):
    vtlab_cli(
        "run",
        "s",
        *SIMULATED,
        "--simulate",
        "arizona97",
        "--chain",
        "irreversible-53",
        "--subbands",
        "Y:HL1",
        "--xi",
        0.5,
    )
    vtlab_cli("analyze", "s", "-o", "out")
    assert vtlab.load_table("out/thresholds.csv")["Y:HL1"].step > 4.5  # the uniform quantizer errs less at a step
    assert not np.array_equal(
        *(vtlab.stimulus("Y:HL1", 8, chain="irreversible", dead_zone=(xi, 0.5)) for xi in (0, 0.5))
    )
    with pytest.raises(vtlab.InputError, match="variable dead zone"):
        vtlab.encode(photograph(), "out/thresholds.csv")


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["3afc", "flicker"])
def test_validation_interleaves_resumes_and_gives_verdicts(vtlab_cli, mode):
    images = [save_image("colour.png", photograph(90, 120)), save_image("grey.png", photograph(90, 120)[:, :, 1])]
    Path("ruined").mkdir()
    Path("perfect").mkdir()
    for path, pixels in zip(images, (photograph(90, 120), photograph(90, 120)[:, :, 1]), strict=True):
        save_image(f"ruined/{path}", pixels // 128 * 255)
        save_image(f"perfect/{path}", pixels)
    write("p.toml", "trials_per_encoder = 100\n")
    words = (
        *images,
        *SIMULATED,
        "--mode",
        mode,
        "--protocol",
        "p.toml",
        "--rule",
        "paper",
        "--decoded",
        "ruined",
        "--decoded",
        "perfect",
    )
    vtlab_cli("validate", "whole", *words)
    shutil.copytree("whole", "s")
    Path("s/trials.csv").write_bytes(Path("s/trials.csv").read_bytes()[:-3000])
    vtlab_cli("validate", "s", *words)
    assert trials("s") == trials("whole")
    assert len({row["encoder"] for row in trials("s")[6:18]}) == 3
    assert {row["target"] for row in trials("s")} == set("12" if mode == "flicker" else "123")
    vtlab_cli("analyze", "s", "-o", "out")
    results = {(row["colour"], row["encoder"]): row for row in read_csv("out/validation.csv")}
    assert len(results) == 6 and {row["n_total"] for row in results.values()} == {"50"}
    assert results["grey", "ruined"]["verdict"] == "above 75%" and results["grey", "perfect"]["verdict"] == "identical"
    assert "simulated" in Path("out/report.html").read_text()
