import dataclasses
import datetime
import itertools
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support import SAMPLES, read_csv, shared, write
from vtlab import InputError
from vtlab.data.displays import PAPER_DISPLAY, load_display
from vtlab.experiments.calibration import ramp
from vtlab.experiments.calibration.journal import Journal
from vtlab.experiments.calibration.readings import Reading, Readings, read_readings
from vtlab.experiments.calibration.response import calibrated

LEVELS = np.linspace(255, 0, 17).round()
GEOMETRY = ("--display", "asus-pa328q", "-o", "lab.toml")
SHAPES = {
    "sRGB": lambda x: np.where(x < 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4),
    "linear": lambda x: x,
    "exponential": lambda x: np.expm1(5 * x) / np.expm1(5),
    "S-shaped": lambda x: 1.45 * x**2.8 / (x**2.8 + 0.45),
    "video range": lambda x: np.clip((255 * x - 16) / 219, 0, 1) ** 2.2,
    "clipped": lambda x: np.minimum(x / 0.85, 1) ** 2.2,
}


def true(level):
    return round(0.2 + 182.3 * (level / 255) ** 2.2, 2)


def fitted(luminances):
    """The display, and the levels that were blamed."""
    display, warnings = calibrated(PAPER_DISPLAY, Readings([Reading("grey", *each) for each in luminances.items()]))
    return display, blamed(warnings)


def blamed(warnings):
    return [round(float(warning.split()[2])) for warning in warnings if "It is left out" in warning]


def test_a_lost_decimal_point_is_named_and_leaves_the_curve_alone(vtlab_cli):
    rows = "".join(f"{level},{1365 if level == 223 else true(level)}\n" for level in LEVELS)
    printed = vtlab_cli("calibrate", "--readings", write("r.csv", f"level,luminance\n{rows}"), *GEOMETRY)
    assert "grey level 223 reads 1365 cd/m², where the other levels give about 135.9" in printed.err
    assert "239" not in printed.err and "grey 2.20" in printed.out
    assert 223 not in load_display("lab.toml").response[0].levels


@pytest.mark.slow
@pytest.mark.parametrize("factor", [100, 10, 0.1, 0, 1.2, 0.8])
def test_no_one_slip_moves_the_curve_or_blames_another(factor):
    for slipped in LEVELS:
        display, named = fitted({level: true(level) * (factor if level == slipped else 1) for level in LEVELS})
        assert display.response[0].gamma == pytest.approx(2.2, abs=0.03), slipped
        assert named in ([], [slipped]) and (named or 0.1 < factor < 10 or slipped < 32), slipped
        assert display.white_cd_m2 == pytest.approx(182.5, rel=0.001) or (slipped == 255 and not named)


def test_several_slips_are_all_named():
    for slips in itertools.combinations([255, 239, 223, 128, 32], 3):
        display, named = fitted({level: true(level) * (10 if level in slips else 1) for level in LEVELS})
        assert named == sorted(slips) and display.response[0].gamma == pytest.approx(2.2, abs=0.01)


def test_a_stray_black_is_not_recorded_and_a_stray_white_is_said_to_be_fitted():
    values = [Reading("grey", level, {0: 35, 255: 18.25}.get(level, true(level))) for level in LEVELS]
    display, warnings = calibrated(PAPER_DISPLAY, Readings(values))
    assert (display.black_cd_m2, display.white_cd_m2) == (None, pytest.approx(182.5, abs=0.2))
    assert blamed(warnings) == [0, 255] and "no black level" in warnings[-2] and "fitted curve" in warnings[-1]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_display_that_is_no_power_law_is_not_blamed(shape):
    random = np.random.default_rng(5)
    for count in (4, 5, 9, 17, 33):
        levels = np.linspace(0, 255, count).round()
        noisy = (random.uniform(0, 1) + 150 * SHAPES[shape](levels / 255)) * random.normal(1, 0.01, count)
        assert fitted(dict(zip(levels, noisy, strict=True)))[1] == [], count


@pytest.mark.outside_data
@pytest.mark.parametrize(
    ("name", "strays"),
    # The last has 17.1 cd/m² between 2.8 and 1.9, and 333 between 207 and 210.
    [("dell_up2516d.ti3", []), ("projector_pr650_rgbw.csv", []), ("hrl_max7full.txt", [34, 185])],
)
def test_real_ramps_lose_only_what_is_plainly_wrong(name, strays):
    assert blamed(calibrated(PAPER_DISPLAY, read_readings(shared(f"measurements/{name}")))[1]) == strays


def fill(entries, steps=5):
    """An operator who enters the true value, but for the prompts in `entries`, counted from 1. Gives the captions."""
    captions = []

    def read(patch, caption):
        captions.append(caption)
        return entries.get(len(captions), true(patch[1]))

    Journal(Path("lab.toml"), steps, PAPER_DISPLAY, 0).fill(read)
    return captions


def test_going_back_replaces_one_reading_and_keeps_the_old_one():
    captions = fill({1: None, 2: 180.0, 4: None, 5: None})
    assert [caption.split()[1] for caption in captions[:7]] == list("1123213")
    assert captions[5] == "Patch 1 of 17: grey 255, which was 180"
    assert read_readings(Path("lab.readings.csv")).values[:2] == [
        ("grey", 255, 182.5, (180,)),
        ("grey", 191, 96.73, ()),
    ]


@pytest.mark.parametrize(("answers", "asked"), [([], 1), ([967.0], 1), ([9.673], 2), ([9.673, 9673.0], 2)])
def test_a_stray_reading_is_asked_for_again_but_not_for_ever(answers, asked):
    captions = fill({2: 967.3, **dict(enumerate(answers, start=6))})
    assert captions[5] == "Patch 2 of 17: grey 191 again: 967.3 does not fit the other levels"
    assert len(captions) == 17 + asked and fill({}) == []


@pytest.mark.parametrize("sample", ["v1", "v2", "v3"])
def test_stored_readings_are_read_and_resumed_if_they_name_the_screen(sample):
    shutil.copy(SAMPLES / sample / "readings.csv", "lab.readings.csv")
    before = read_readings(Path("lab.readings.csv")).values
    assert before[1] == (("grey", 64, 5.92, ()) if sample == "v1" else ("grey", 191, 96.73, (967.3, 9.673)))
    assert fill({})[0].startswith("Going on from earlier" if sample == "v3" else "Patch 1 ")
    (kept,) = Path().glob("lab.readings.csv" if sample == "v3" else "lab.readings-*.csv")
    assert read_readings(kept).values[:4] == before[:4]


def test_readings_from_a_newer_vtlab_are_refused():
    with pytest.raises(InputError, match="readings format version 4"):
        read_readings(write("r.csv", (SAMPLES / "v2/readings.csv").read_text().replace(",2\n", ",4\n")))


@pytest.mark.slow
def test_raw_readings_outlast_a_refusal_and_a_later_calibration(vtlab_cli, monkeypatch):
    def operator(luminance_of):
        monkeypatch.setattr(ramp, "measure_ramp", lambda *a: a[3].fill(lambda patch, _: luminance_of(patch[1])))

    operator(lambda level: 0.0)
    refusal = vtlab_cli("calibrate", *GEOMETRY, status=2).err
    operator(true)
    kept = vtlab_cli("calibrate", *GEOMETRY).out.split()[-1]
    (first,) = {path.name for path in Path().glob("*.csv")} - {kept}
    assert f"{first}: the grey readings hardly rise" in refusal and len(read_csv(first)) == len(read_csv(kept)) == 44
    measured = load_display("lab.toml")
    vtlab_cli("calibrate", "--readings", kept, *GEOMETRY)
    assert load_display("lab.toml") == measured


@pytest.mark.parametrize(
    ("days", "width_px", "screen", "notice"),
    [(0.5, 3840, 0, "Going on"), (200, 3840, 0, "day old"), (0, 1920, 0, "another screen"), (0, 3840, 1, "another")],
)
def test_only_recent_readings_of_the_same_screen_are_resumed(days, width_px, screen, notice):
    left, then = Path(shutil.copy(SAMPLES / "v3/readings.csv", "lab.readings.csv")), time.time() - days * 86400
    os.utime(left, (then, then))
    journal = Journal(Path("lab.toml"), 5, dataclasses.replace(PAPER_DISPLAY, width_px=width_px), screen)
    assert notice in journal.notice and (journal.next_patch() == ("grey", 255)) == (notice != "Going on")
    kept = left if notice == "Going on" else Path(f"lab.readings-{datetime.date.fromtimestamp(then)}.csv")
    assert kept.name in journal.notice and kept.read_bytes() == (SAMPLES / "v3/readings.csv").read_bytes()


def srgb_monitor(levels=LEVELS, white=136.5, primaries=(0.21, 0.72, 0.07)):
    return [
        Reading(channel, level, round(0.15 + (peak - 0.15) * float(SHAPES["sRGB"](level / 255)), 2))
        for channel, peak in zip(
            ("grey", "red", "green", "blue"), (white, *(136.5 * s for s in primaries)), strict=False
        )
        for level in levels
    ]


def test_primaries_that_do_not_add_up_or_are_too_short_are_pointed_out():
    def warned(values):
        return " ".join(calibrated(PAPER_DISPLAY, Readings(values))[1])

    assert warned(srgb_monitor(LEVELS[::2])) == ""
    assert "add up to 136.2 cd/m², but white is 300" in warned(srgb_monitor(LEVELS[::2], white=300))
    assert "red has under 4 levels" in warned([*srgb_monitor(primaries=()), Reading("red", 255, 28.7)])


def test_repeats_that_disagree_are_refused_unless_most_agree():
    rows = "".join(f"{r.channel},{r.level},{r.luminance_cd_m2}\n" for r in srgb_monitor())
    with pytest.raises(InputError, match=r"grey level 255 disagree.*name it channel"):
        calibrated(PAPER_DISPLAY, read_readings(write("r.csv", f"Kanal,Level,Luminance\n{rows}")))
    slipped = [*(grey := srgb_monitor(primaries=())), Reading("grey", 255, 1365)]
    with pytest.raises(InputError, match="mistyped"):
        calibrated(PAPER_DISPLAY, Readings(slipped))
    assert calibrated(PAPER_DISPLAY, Readings(slipped + grey))[0].white_cd_m2 == 136.5


@pytest.mark.parametrize("values", [srgb_monitor(primaries=()), srgb_monitor(LEVELS[::2])], ids=["next", "primaries"])
def test_a_tenfold_black_is_named_on_an_srgb_curve(values):
    slipped = [r._replace(luminance_cd_m2=1.5) if r[:2] == ("grey", 0) else r for r in values]
    display, warnings = calibrated(PAPER_DISPLAY, Readings(slipped))
    assert blamed(warnings) == [0] and display.black_cd_m2 is None


@pytest.mark.parametrize(
    ("name", "date"),
    [("old.readings-2026-03-31-2.csv", "2026-03-31"), ("r.csv", "2020-02-02"), ("r.ti3", "2026-12-21")],
)
def test_readings_keep_their_own_date(name, date):
    shutil.copy(SAMPLES / f"v1/readings{Path(name).suffix}", name)
    os.utime(name, (datetime.datetime(2020, 2, 2, 12).timestamp(),) * 2)
    assert calibrated(PAPER_DISPLAY, read_readings(Path(name)))[0].calibrated_on == date


def test_only_cd_per_square_metre_is_taken_as_such():
    for unit in ("(cd/m²)", "[cd m-2]", "cd/m^2", "(nits)"):
        assert read_readings(write("r.csv", f"level,lum (fL),lum {unit}\n255,1,9\n")).values == [("grey", 255, 9, ())]
    for unit in ("(cd/ft2)", "cd/cm2", "(cd/mm2)", "(fL)", "[mcd/m2]"):
        with pytest.raises(InputError, match="is not in cd/m²"):
            read_readings(write("r.csv", f"level,luminance {unit}\n255,9\n"))
