import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vtlab
from benchmarks.human_stimuli import GREY_LIGHT, read_thresholds
from tests.support import photograph, save_image, shared, write
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.subbands import ALL_SUBBANDS, Subband
from vtlab.data.table_files import published_variances
from vtlab.visibility.eye import Viewing
from vtlab.visibility.predicted_tables import luminance_factor
from vtlab.visibility.viewing_conditions import basis_peak, convert, watson_amplitude
from vtlab.vt_encoder.reading.verify import verify_file

LIU, ARIZONA = vtlab.load_table("liu2020"), vtlab.load_table("arizona97")


@pytest.mark.parametrize("table", [LIU, ARIZONA], ids=["reversible", "9/7"])
def test_the_same_conditions_change_only_the_source(table):
    same = vtlab.predict_table(table, "asus-pa328q")
    assert (same.thresholds, same.source) == (table.thresholds, "predicted")


def test_double_the_pixels_per_degree_shifts_amplitudes_by_a_level():
    farther = vtlab.predict_table(ARIZONA, "asus-pa328q", distance_cm=120, cautious=True)
    for subband in ALL_SUBBANDS:
        source = (
            subband if subband.orientation == "LL" or subband.level == 1 else subband._replace(level=subband.level - 1)
        )
        amplitude, before = (
            t[s].step * basis_peak("irreversible", s) for t, s in ((farther, subband), (ARIZONA, source))
        )
        assert amplitude == pytest.approx(before, rel=1e-4) or (subband.orientation == "LL" and amplitude < before)


def test_watsons_curve_gives_his_published_steps_and_predicts_itself():
    def step(subband, ppd):
        return 2 * watson_amplitude(*subband, ppd) / basis_peak("irreversible", subband)

    # Table V of Watson et al. 1997, at 32 pixels per degree, where a step is 2^level of ours.
    assert [2 * step(Subband("Y", o, 1), 32) for o in ("LL", "HL", "HH")] == pytest.approx(
        [14.049, 23.028, 58.756], rel=0.01
    )
    model = vtlab.Table({s: vtlab.Threshold(step(s, 32)) for s in ALL_SUBBANDS}, chain="irreversible", ppd=32)
    for subband in (s for s in ALL_SUBBANDS if s.level in (2, 3, 4)):
        assert convert(model, 45)[subband].step == pytest.approx(step(subband, 45), rel=1e-4)


@given(st.floats(5, 600))
def test_predictions_are_whole_steps_and_infinite_only_between_infinite_levels(ppd):
    for subband, entry in convert(LIU, ppd).thresholds.items():
        level = min(5, max(1, math.ceil(subband.level - math.log2(ppd / LIU.ppd) - 0.01)))
        if math.isinf(entry.step):
            assert math.isinf(LIU[subband._replace(level=level)].step)
        else:
            assert entry.step == int(entry.step) >= 1


def test_encoding_for_a_monitor_at_a_distance_is_one_command(vtlab_cli):
    save_image("in.png", photograph())
    write("d.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n")
    layers = [
        vtlab_cli("encode", "in.png", "-o", "a.jp2", "--display", "d.toml", "--distance", cm, "--json").json()[
            "layers"
        ][0]
        for cm in (40, 60, 180)
    ]
    assert layers[0]["bytes"] > layers[1]["bytes"] > layers[2]["bytes"]
    assert (layers[0]["source"], layers[0]["ppd"]) == ("predicted", "25.2")


def test_fine_subbands_become_invisible_with_distance():
    tables = [vtlab.predict_table(LIU, "asus-pa328q", cm) for cm in (60, 75, 90, 120, 240)]
    for name in ("Y:HL1", "Y:LH1", "Y:HH2"):
        steps = [table[name].step for table in tables]
        assert steps == sorted(steps) and math.isinf(steps[-1])
    assert math.isfinite(tables[-1]["Y:LH3"].step)
    assert vtlab.predict_table(LIU, "asus-pa328q", 240, cautious=True)["Y:HL1"].step == 16


@pytest.mark.parametrize("table", [LIU, ARIZONA], ids=["reversible", "9/7"])
def test_thresholds_rise_on_a_dim_display_and_fall_on_a_bright_one(table):
    dim, bright = (vtlab.predict_table(table, dataclasses.replace(PAPER_DISPLAY, white_cd_m2=w)) for w in (40, 1500))
    assert all(bright[s].step <= table[s].step <= dim[s].step for s in ALL_SUBBANDS)
    assert bright["Y:LH1"].step < table["Y:LH1"].step < dim["Y:LH1"].step / 2
    assert dim["Y:HL5"].step < 1.2 * table["Y:HL5"].step and dim.white_cd_m2 == 40
    assert bright["Cb:HL1"].variance < published_variances(table.chain)[Subband("Cb", "HL", 1)]


@pytest.mark.outside_data
def test_the_change_with_luminance_is_like_peoples():
    rows = read_thresholds(shared("measurements/human_thresholds.csv"), dimmest_cd_m2=0).query("shape == 'gabor'")
    errors = []
    for (_, colour, cpd, *_), own in rows.query("colour != 'mixed'").groupby(["study", "colour", "cpd", "sigma_deg"]):
        *dimmer, brightest = own.sort_values("cd_m2").itertuples()
        subband = Subband("Y" if colour == "ach" else "Cb", "HL", 2)
        for row in dimmer:
            factor = luminance_factor(subband, Viewing(8 * cpd, row.cd_m2 / GREY_LIGHT), brightest.cd_m2 / GREY_LIGHT)
            errors.append(20 * math.log10(factor * brightest.threshold / row.threshold))
    assert len(errors) > 80 and np.sqrt(np.mean(np.square(errors))) < 3.5 and abs(np.mean(errors)) < 1.5


def test_a_table_with_faded_subbands_is_verified_without_its_file():
    pixels = photograph()
    content = vtlab.encode(pixels, vtlab.predict_table(LIU, "asus-pa328q", 120))
    assert not verify_file(content, pixels).warnings
