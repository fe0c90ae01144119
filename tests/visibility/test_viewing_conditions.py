import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vtlab
from tests.support import photograph, save_image, write
from vtlab.data.subbands import ALL_SUBBANDS, Subband
from vtlab.visibility.viewing_conditions import basis_peak, convert, watson_amplitude

LIU, ARIZONA = vtlab.load_table("liu2020"), vtlab.load_table("arizona97")


@pytest.mark.parametrize("table", [LIU, ARIZONA], ids=["reversible", "9/7"])
def test_the_same_conditions_change_only_the_source(table):
    same = vtlab.predict_table(table, "asus-pa328q")
    assert (same.thresholds, same.source) == (table.thresholds, "predicted")


def test_double_the_pixels_per_degree_shifts_amplitudes_by_a_level():
    farther = vtlab.predict_table(ARIZONA, "asus-pa328q", distance_cm=120)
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
