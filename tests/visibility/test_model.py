import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import pixels_of, shared, table_with
from vtlab.experiments.designs.crops import random_place
from vtlab.experiments.designs.predictions import Predictor
from vtlab.inference.psychometric import proportion_correct
from vtlab.stimuli.panels import patch_panel
from vtlab.visibility import model

TABLE = vtlab.load_table("liu2020")
SIDE = 192
FLAT = np.full((SIDE, SIDE, 1), 128.0)


def noise(sigma, seed=0, side=SIDE):
    return np.pad(np.random.default_rng(seed).normal(0, sigma, (side, side, 1)), [((SIDE - side) // 2,)] * 2 + [(0,)])


def peak(original, shown, table=TABLE, **scaling):
    return model.predict_visibility(original, shown, table, **scaling).peak


@pytest.mark.parametrize("name", ["liu2020", "arizona97"])
@pytest.mark.parametrize("subband", ["Y:HL1", "Y:LH1", "Y:HH2", "Y:HL4", "Cb:HL3", "Cr:HH4"])
def test_a_tables_own_stimulus_is_near_the_threshold(name, subband):
    table = vtlab.load_table(name)
    step = table[subband].step + (1 if name == "liu2020" else 50 * table[subband].slope)
    panel = vtlab.stimulus(subband, step, chain=table.chain, seed=1)[128:-128, 128:-128]
    assert 0.45 < peak(np.full_like(panel, 128), panel, table) < 2


@pytest.mark.outside_data
@pytest.mark.parametrize(("mode", "people"), [("L", 0.49), ("RGB", 0.53)])
def test_the_paper_rule_is_seen_about_half_the_time(mode, people):
    """The figures are the means of Liu et al.'s Tables 6 and 7."""
    peaks, rng = [], np.random.default_rng(1)
    for number in range(1, 25):
        original = np.atleast_3d(PIL.Image.open(shared(f"images/kodak/kodim{number:02}.png")).convert(mode))
        decoded = np.atleast_3d(vtlab.decode(vtlab.encode(original, rule="paper", lossless=False)))
        place = random_place(original, rng.random(2))
        peaks.append(Predictor(TABLE).visibility(patch_panel(original, *place), patch_panel(decoded, *place)))
    assert proportion_correct(np.log(peaks), 3.2, 1 / 3, 0.02).mean() == pytest.approx(people, abs=0.06)


@pytest.mark.outside_data
def test_the_colour_that_the_paper_rule_drops_from_text_is_seen():
    text = pixels_of(shared("images/coloured-text.png"))[:, :, :3]
    dropped, kept = (peak(text, vtlab.decode(vtlab.encode(text, rule=r), layers=1)) for r in ("paper", "guarded"))
    assert dropped > 3 and kept < 1.2


def test_on_a_flat_field_twice_the_error_is_twice_as_visible():
    assert peak(FLAT, FLAT + noise(4)) == pytest.approx(2 * peak(FLAT, FLAT + noise(2)), rel=1e-3)


def test_a_keener_viewer_sees_more():
    stripes = FLAT + 4 * (-1) ** np.arange(SIDE)[None, :, None]
    assert peak(FLAT, stripes, table_with(Y_HL1=4, Y_LH1=2)) > 2 * peak(FLAT, stripes)


def test_a_texture_masks_more_than_an_edge_of_the_same_contrast():
    edge, error = FLAT + np.where(np.arange(SIDE) < 97, -30, 30)[None, :, None], noise(3, side=16)
    flat, at_edge, in_texture = (peak(ground, ground + error) for ground in (FLAT, edge, FLAT + noise(30, seed=1)))
    assert in_texture < 0.5 * at_edge and at_edge < flat


def test_a_texture_does_not_mask_its_own_loss():
    assert peak(FLAT + noise(10), FLAT) == pytest.approx(peak(FLAT, FLAT + noise(10)), rel=0.02)


def test_a_texture_does_not_hide_a_change_of_tone():
    textured = FLAT + noise(30, seed=1)
    assert peak(textured, textured + 8) > 2


def test_luminance_masks_colour():
    grey, tint = FLAT.repeat(3, axis=2), noise(12) * [1, -0.5, 0]
    textured = grey + noise(30, seed=1)
    assert peak(textured, textured + tint) < 0.7 * peak(grey, grey + tint)


def test_an_error_counts_more_in_the_dark_unless_black_is_unknown():
    dark, light = FLAT - 100, FLAT + 100
    assert peak(dark, dark + noise(3)) > 1.15 * peak(light, light + noise(3))
    assert peak(dark, dark + noise(3), black=None) == pytest.approx(peak(FLAT, FLAT + noise(3)), rel=1e-3)


def test_a_larger_patch_is_more_visible():
    small, medium, large = (peak(FLAT, FLAT + noise(3, side=side)) for side in (8, 32, 128))
    assert 1.2 * small < medium < large / 1.2


@pytest.mark.parametrize("side", [192, 150])
def test_the_peak_of_an_even_error_is_not_drawn_to_the_border(side):
    original = np.clip(FLAT + noise(8), 0, 255)[:side, :side].astype(np.uint8)
    found = vtlab.map_visibility(vtlab.decode(vtlab.encode(original, tolerance=2), layers=1), original)
    assert min(found.x, found.y) > 24 and max(found.x, found.y) < side - 24


def test_depth_offset_and_channel_count_do_not_change_the_answer():
    original = FLAT + noise(5, seed=1)
    shown = original + noise(3)
    expected = pytest.approx(peak(original, shown), rel=1e-3)
    assert peak(original * 257, shown * 257, scale=257) == expected
    assert peak(original * 4 - 1000, shown * 4 - 1000, scale=4, black=-1000) == expected
    assert peak(original.repeat(3, axis=2), shown.repeat(3, axis=2)) == expected


def test_a_large_picture_is_mapped_in_parts_without_seams(monkeypatch):
    rng = np.random.default_rng(0)
    original = rng.normal(128, 6, (300, 900, 1))
    shown = original + rng.normal(0, 3, original.shape)
    whole = model.predict_visibility(original, shown, TABLE).values
    monkeypatch.setattr(model, "_PART_PX", 256)
    assert model.predict_visibility(original, shown, TABLE).values == pytest.approx(whole, rel=1e-3)


@settings(max_examples=25)
@given(st.integers(1, 200), st.integers(1, 200), st.sampled_from([1, 3]), st.data())
def test_one_wrong_pixel_is_found_in_a_picture_of_any_size(height, width, channels, data):
    original = np.full((height, width, channels), 100, np.uint8)
    y, x = data.draw(st.integers(0, height - 1)), data.draw(st.integers(0, width - 1))
    shown = original.copy()
    shown[y, x] = 200
    found = model.predict_visibility(original, shown, TABLE)
    left, top = found.worst_crop(128, 128)
    assert found.peak > 0 and found.x < width and found.y < height
    assert left <= x < left + 128 and top <= y < top + 128
    assert model.predict_visibility(original, original, TABLE).peak == 0
