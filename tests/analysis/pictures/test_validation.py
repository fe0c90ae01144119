"""A validation is "below 75%" only where no image, observer or flag says otherwise."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import vtlab
from tests.support import (
    SAMPLES,
    SIMULATED,
    answered,
    change_log,
    page_text,
    photograph,
    pixels_of,
    read_csv,
    save_image,
    write,
)
from vtlab.analysis.pictures.comparison import highest
from vtlab.analysis.pictures.verdicts import rate_of


@pytest.fixture
def validate(vtlab_cli):
    """Four images, with a folder of near-perfect copies and one in which the last is black."""
    images = [save_image(f"{n}.png", np.roll(photograph(40, 40), 5 * n, 0)) for n in range(4)]
    for folder in ("perfect", "broken"):
        Path(folder).mkdir()
        for path in images:
            near_copy = pixels_of(path)
            near_copy[0, 0, 0] ^= 1
            save_image(Path(folder, path), near_copy * (folder == "perfect" or path != images[-1]))

    def run(folder, *words, protocol="", decoded="perfect", count=4):
        words = (
            "--protocol",
            write("p.toml", f"version = 1\n{protocol}"),
            *(("--decoded", decoded) if decoded else ()),
            *words,
        )
        return vtlab_cli("validate", folder, *images[:count], *SIMULATED, *words)

    return run


def verdicts():
    return {row["observer"]: row["verdict"] for row in read_csv("out/validation.csv")}


def test_exact_binomial_intervals():
    found = [rate_of(*counts) for counts in ((38, 100), (49, 100), (71, 100), (90, 100))]
    assert [row["verdict"] for row in found] == ["below 75%", "below 75%", "undecided", "above 75%"]
    assert [row["above_chance"] for row in found[:2]] == ["not shown", "yes"]
    assert rate_of(0, 10)["ci_high"] == pytest.approx(1 - 0.025**0.1)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [100, 40])
def test_one_black_image_is_not_averaged_away(vtlab_cli, validate, trials):
    validate("s", decoded="broken", protocol=f"trials_per_encoder = {trials}")
    change_log("s", lambda row: answered(row, True) if row["image"] == "3.png" else row)
    printed = vtlab_cli("analyze", "s", "-o", "out").out
    assert verdicts() == {"sim": "mixed"} and f"worst image is 3.png, picked {trials // 4} of {trials // 4}" in printed
    cells = {row["image"]: row for row in read_csv("out/images.csv")}
    assert list(cells["3.png"].values())[:5] == ["broken", "3.png", "sim", str(trials // 4), str(trials // 4)]
    assert cells["3.png"]["verdict"] == ("above 75%" if trials == 100 else "undecided") and len(cells) == 4
    text = page_text("out/report.html")
    assert "For 1 simulated observer, the compression by broken was visible in some cases" in text[:400]
    assert text.index("worst image is 3.png") < text.index("most damaged patch") < text.index("could be as high as")
    assert not pixels_of("s/patches/encoder-1-image-4-decoded.png")[250:260, 250:260].any()


@pytest.mark.slow
def test_a_keen_observer_contradicts_the_rest_and_a_flagged_one_vouches_for_nothing(vtlab_cli, validate):
    for seed, name in enumerate("abcd"):
        validate(name, "--observer", name, "--seed", seed)
    vtlab_cli("analyze", "a", "b", "c", "-o", "out")
    assert set(verdicts().values()) == {"below 75%"} and "could explain that" in page_text("out/report.html")
    change_log("c", lambda row: answered(row, row["kind"] != "main" or int(row["trial"]) % 5 > 0))
    assert "most sensitive observer is c" in vtlab_cli("analyze", "a", "b", "c", "-o", "out").out
    assert verdicts() == {"a": "below 75%", "b": "below 75%", "c": "undecided", "all observers": "mixed"}
    change_log("d", lambda row: answered(row, False) if row["kind"] == "catch" else row)
    vtlab_cli("analyze", "a", "d", "-o", "out")
    assert verdicts() == {"a": "below 75%", "d": "undecided", "all observers": "undecided"}
    assert {row["verdict"] for row in read_csv("out/images.csv") if row["observer"] == "d"} == {"undecided"}


@pytest.mark.slow
def test_sessions_that_differ_are_reported_apart(vtlab_cli, validate):
    short = "trials_per_encoder = 3\n"
    write("far.toml", "width_px = 3840\nheight_px = 2160\npitch_mm = 0.1845\ndistance_cm = 90\n")
    validate("a", "--observer", "a", protocol=short)
    validate("b", "--observer", "b", "--seed", 2, protocol=short, count=3)
    validate("c", "--observer", "c", "--seed", 3, protocol=short, decoded="broken")
    validate("d", "--observer", "d", "--seed", 4, "--display", "far.toml", protocol=short)
    validate("e", "--observer", "e", "--seed", 5, protocol=short + "view_seconds = 2")
    validate("f", "--observer", "f", "--seed", 6, protocol=short + "grey_blank = true")
    warned = vtlab_cli("analyze", *"abcdef", "-o", "out").err
    assert [(row["observer"], row["group"]) for row in read_csv("out/validation.csv")] == list(
        zip("abcdef", "123456", strict=True)
    )
    assert all(f"in: {what}" in warned for what in ("images", "encoders", "display or distance", "timing"))
    assert "images were never shown" in warned
    assert all(part in page_text("out/report.html") for part in ("at 90 cm", "for up to 2 s", "with no time limit"))


@pytest.mark.slow
def test_tables_of_one_name_are_told_apart_and_another_distance_is_pointed_out(vtlab_cli, validate):
    vtlab.save_table("liu2020", "anna/thresholds.csv")
    vtlab.save_table(vtlab.predict_table("liu2020", "asus-pa328q", 30), "ben/thresholds.csv")
    words = ("--table", "anna/thresholds.csv", "--table", "ben/thresholds.csv")
    at_start = validate("s", *words, decoded=None, protocol="trials_per_encoder = 4").err
    for warned in (at_start, vtlab_cli("analyze", "s", "-o", "out").err):
        assert "'ben/thresholds.csv guarded' is for 28.4 pixels per degree" in warned and "'anna/" not in warned
    assert [row["encoder"].split("/")[0] for row in read_csv("out/validation.csv")] == ["anna", "ben"]
    assert "Rename one" in vtlab_cli("validate", "t", "0.png", *SIMULATED, *words[:2] * 2, status=2).err


def test_the_methods_give_what_was_measured(vtlab_cli, validate):
    validate("s", "--mode", "flicker", "--display", SAMPLES / "v1/display.toml", protocol="trials_per_encoder = 4")
    stored = json.loads(Path("s/session.json").read_text()) | {"simulated_from": None}
    checks = {
        "read_back": "exact",
        "refresh_hz": 75,
        "vsync": True,
        "gamma_ramp": "unreadable",
        "pixel_pattern": "shown",
    }
    stored["sittings"][0]["checks"] = checks
    write("s/session.json", json.dumps(stored))
    change_log("s", lambda row: {**row, "frames": 300, "view_seconds": 4, "dropped_frames": 0})
    vtlab_cli("analyze", "s", "-o", "out")
    text = page_text("out/report.html")
    assert "real flicker rate was 4.69 Hz" in text  # 8 frames of each picture at 75 Hz
    grey = float(text.split("Grey 128 was ")[1].split()[0])
    assert grey == pytest.approx(120 * (128 / 255) ** 2.2, rel=0.02)
    assert "gamma ramp could not be read" in text and "nobody judged the one-pixel" in text and "keep time" not in text


def test_running_a_finished_session_again_adds_its_missing_patches(vtlab_cli, validate):
    validate("s", protocol="trials_per_encoder = 4")
    shutil.rmtree("s/patches")
    vtlab_cli("analyze", "s", "-o", "out")
    assert "No patch of" in page_text("out/report.html")
    validate("s", protocol="trials_per_encoder = 4")
    assert len(list(Path("s/patches").iterdir())) == 8


def test_of_images_picked_equally_the_most_damaged_leads(vtlab_cli, validate):
    validate("s", decoded="broken", protocol="trials_per_encoder = 8")
    change_log("s", lambda row: answered(row, True))
    assert "worst image is 3.png" in vtlab_cli("analyze", "s", "-o", "out").out


def test_someone_who_answers_only_the_catch_trials_vouches_for_nothing(vtlab_cli, validate):
    for path in Path().glob("?.png"):
        save_image(Path("broken", path), 255 - pixels_of(path))
    validate("s", decoded="broken")
    change_log("s", lambda row: answered(row, row["kind"] != "main" or int(row["seed"]) % 3 == 0))
    assert "implausible" in vtlab_cli("analyze", "s", "-o", "out").err and verdicts() == {"sim": "undecided"}


@pytest.mark.slow
@pytest.mark.parametrize(("white", "groups"), [(130, 1), (600, 2)])
def test_a_much_brighter_monitor_is_reported_apart(validate, white, groups):
    geometry = "width_px = 1920\nheight_px = 1080\npitch_mm = 0.2\ndistance_cm = 60\n"
    for seed, own in enumerate((120, white)):
        validate(
            str(seed),
            "--seed",
            seed,
            "--display",
            write("d.toml", f"{geometry}white_cd_m2 = {own}"),
            protocol="trials_per_encoder = 8",
        )
    assert vtlab.analyze_validation(["0", "1"]).rates.group.nunique() == groups


def test_an_image_that_is_not_shown_as_it_is_viewed_is_named_before_and_after(vtlab_cli):
    tifffile.imwrite("book.tif", np.stack([photograph(32, 32)] * 2))
    words = ("s", "book.tif", *SIMULATED, "--protocol", write("p.toml", "trials_per_encoder = 4"))
    for result in (vtlab_cli("validate", *words), vtlab_cli("analyze", "s", "-o", "out")):
        assert "book.tif: it has 2 pages, but only the first is shown" in result.err


@pytest.mark.slow
@pytest.mark.parametrize("name", [" lead.png", "caf\udce9.png"])
def test_a_name_that_the_log_cannot_hold_resumes_and_analyses(vtlab_cli, name):
    if "\udce9" in name and sys.platform != "linux":
        pytest.skip("only Linux allows a name that is not Unicode")
    words = (
        "s",
        save_image(name, photograph(32, 32)),
        *SIMULATED,
        "--protocol",
        write("p.toml", "trials_per_encoder = 4"),
    )
    vtlab_cli("validate", *words), vtlab_cli("validate", *words), vtlab_cli("analyze", "s", "-o", "out")
    change_log("s", lambda row: {**row, "image": "other.png"})
    assert "has no image 'other.png'" in vtlab_cli("analyze", "s", "-o", "out", status=2).err


def test_dropped_frames_are_flagged_but_are_no_fault_of_the_answers(vtlab_cli, validate):
    validate("s", "--mode", "flicker")
    change_log("s", lambda row: {**row, "frames": 100, "dropped_frames": 3})
    assert "the flicker was uneven" in vtlab_cli("analyze", "s", "-o", "out").err
    assert verdicts() == {"sim": "below 75%"}


@pytest.mark.slow
def test_a_lossless_layer_is_identical_and_layers_chooses_what_is_shown(vtlab_cli):
    save_image("a.png", photograph(96, 96) // 4 + 96)
    vtlab_cli("encode", "a.png", "-o", "enc", "--tolerance", 8)
    words = ("a.png", "--decoded", "enc", *SIMULATED)
    warned = vtlab_cli("validate", "v", *words).err
    assert warned.index("identical to the original in 100 of its 100") < warned.index("Trials")
    assert "was not tested" in vtlab_cli("analyze", "v", "-o", "out").out and verdicts() == {"sim": "identical"}
    Path("v/patches.csv").unlink()  # as an earlier release left it
    assert list(vtlab.analyze_validation("v").images.verdict) == ["identical"]
    assert "layers was none, not threshold" in vtlab_cli("validate", "v", *words, "--layers", "threshold", status=2).err

    assert "identical" not in vtlab_cli("validate", "t", *words, "--layers", "threshold").err
    vtlab_cli("validate", "t", *words), vtlab_cli("analyze", "t", "-o", "out")
    assert verdicts() == {"sim": "above 75%"} and "up to the threshold layer" in page_text("out/report.html")
    assert "has 2 layers" in vtlab_cli("validate", "u", *words, "--layers", 3, status=2).err
    assert "Add that" in vtlab_cli("validate", "u", "a.png", *SIMULATED, "--layers", 1, status=2).err


def test_crops_without_any_error_do_not_dilute_the_rate(vtlab_cli):
    wide = np.full((32, 1100), 128, np.uint8)
    save_image("a.png", wide), Path("d").mkdir()
    wide[:, :32] = 0
    save_image("d/a.png", wide)
    crops = write("c.csv", "image,left,top\na.png,0,0\na.png,100,0\na.png,300,0\na.png,500,0")
    assert "in 75 of its 100" in vtlab_cli("validate", "s", "a.png", "--decoded", "d", "--crops", crops, *SIMULATED).err
    (row,) = vtlab.analyze_validation("s").rates.itertuples()
    assert (row.verdict, row.n_total) == ("above 75%", 25) and "75 trials of identical" in row.reason


def test_two_decoded_files_of_one_name_are_refused(vtlab_cli, validate):
    save_image("perfect/0.jpg", photograph(40, 40))
    message = vtlab_cli("validate", "s", "0.png", "--decoded", "perfect", *SIMULATED, status=2).err
    assert "0.jpg and 0.png could each be" in message


@pytest.mark.parametrize(("mode", "panels"), [("flicker", 2), ("3afc", 3)])
def test_reversed_answers_are_flagged(validate, mode, panels):
    def reverse(row):
        response = panels + 1 - int(row["target"])
        return {**row, "response": response, "correct": int(response == int(row["target"]))}

    validate("s", "--mode", mode, protocol="catch_every = 0")
    change_log("s", reverse)
    result = vtlab.analyze_validation("s")
    assert "look reversed" in result.warnings[0] and list(result.rates.verdict) == ["undecided"]


def test_a_key_that_does_nothing_is_named(vtlab_cli, validate):
    keys = "max_trials = 20\nvariances = [10]\nflicker_hz = 2\ntrials_per_encoder = 4\nview_seconds = 2"
    named = re.findall(r"the protocol's '(\w+)' does nothing", validate("s", protocol=keys).err)
    assert named == ["max_trials", "variances", "flicker_hz"]
    assert "flicker_hz" not in validate("f", "--mode", "flicker", protocol=keys).err
    assert (
        "'trials_per_encoder' does nothing"
        in vtlab_cli(
            "run", "t", *SIMULATED, "--subbands", "Y:HL1", "--protocol", write("p.toml", "trials_per_encoder = 4")
        ).err
    )


@pytest.mark.parametrize("is_looking", [False, True])
def test_one_key_throughout_vouches_for_nothing_unless_easy_trials_were_seen(vtlab_cli, validate, is_looking):
    validate("s", protocol=f"catch_every = {10 * is_looking}")
    change_log(
        "s", lambda row: row if row["kind"] != "main" else {**row, "response": 1, "correct": int(row["target"] == "1")}
    )
    vtlab_cli("analyze", "s", "-o", "out")
    assert verdicts() == {"sim": "below 75%" if is_looking else "undecided"}


@pytest.mark.parametrize(("catch_every", "verdict"), [(25, "undecided"), (8, "below 75%")])
def test_one_missed_catch_trial_among_few_could_be_a_guessers(vtlab_cli, validate, catch_every, verdict):
    validate("s", protocol=f"catch_every = {catch_every}")
    first = next(row["trial"] for row in read_csv("s/trials.csv") if row["kind"] == "catch")
    change_log("s", lambda row: answered(row, row["trial"] != first) if row["kind"] == "catch" else row)
    said = vtlab_cli("analyze", "s", "-o", "out").err
    assert verdicts() == {"sim": verdict} and ("may be a slip" in said) == (verdict == "undecided")


def test_sessions_that_showed_an_image_differently_are_reported_apart(vtlab_cli):
    save_image("a.png", np.dstack([photograph(40, 40), photograph(40, 40)[..., 0]]))
    for folder, seed in (("new", 1), ("old", 2)):
        vtlab.run_validation(folder, "a.png", observer=folder, display="asus-pa328q", simulate="liu2020", seed=seed)
    stored = json.loads(Path("old/session.json").read_text())
    (stored.get("setup") or stored).update(as_viewed=False, adjustments=[])
    write("old/session.json", json.dumps(stored))
    assert "reported apart" in vtlab_cli("analyze", "new", "old", "-o", "out").err
    assert "shown as their stored values" in page_text("out/report.html")


def test_the_worst_image_is_one_that_someone_saw():
    rows = pd.DataFrame({"ci_low": [0.6, 0.5, 0.9], "verdict": ["below 75%", "mixed", "identical"]})
    assert list(highest(rows).index) == [1, 0, 2]
