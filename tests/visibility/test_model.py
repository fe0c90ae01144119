import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from benchmarks import human_stimuli, human_thresholds
from tests.support import pixels_of, shared, table_with
from vtlab.experiments.ladders.crops import random_place
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.inference.psychometric import proportion_correct
from vtlab.stimuli.panels import patch_panel
from vtlab.visibility import model
from vtlab.visibility.eye import Viewing

TABLE = vtlab.load_table("liu2020")
SIDE = 192
FLAT = np.full((SIDE, SIDE, 1), 128.0)


def noise(sigma, seed=0, side=SIDE):
    return np.pad(np.random.default_rng(seed).normal(0, sigma, (side, side, 1)), [((SIDE - side) // 2,)] * 2 + [(0,)])


def peak(original, shown, table=TABLE, **scaling):
    return model.predict_visibility(original, shown, table, **scaling).peak


def own_reading(table, subband, seed):
    entry = table[subband]
    steps = [entry.step, entry.step + 1] if table.chain == "reversible" else [entry.step + 50 * entry.slope]
    panels = [vtlab.stimulus(subband, step, chain=table.chain, seed=seed) for step in steps]
    return np.mean([peak(np.full_like(panel, 128), panel, table) for panel in panels])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["liu2020", "arizona97"])
def test_a_tables_own_stimuli_are_near_the_threshold(name):
    table = vtlab.load_table(name)
    readings = np.array([own_reading(table, s, 1) for s, entry in table.thresholds.items() if entry.step < 128])
    assert 0.9 < np.median(readings) < 1.25 and readings.min() > 0.55
    assert np.mean((readings > 0.75) & (readings < 1.35)) > 0.7


@pytest.mark.slow
def test_the_map_follows_a_table_whose_thresholds_are_all_higher():
    arizona = vtlab.load_table("arizona97")
    entries = {s: vtlab.Threshold(3 * t.step, 3 * t.slope) for s, t in arizona.thresholds.items() if s.component == "Y"}
    shown = FLAT + noise(3)
    assert 1.8 < peak(FLAT, shown, arizona) / peak(FLAT, shown, vtlab.Table(entries, chain="irreversible")) < 4


@pytest.mark.outside_data
@pytest.mark.slow
def test_the_model_agrees_with_peoples_published_thresholds():
    rows = human_stimuli.read_thresholds(shared("measurements/human_thresholds.csv"))
    errors = human_thresholds.error_array(rows)
    flat, masked = errors[~rows.is_masked], errors[rows.is_masked]
    assert np.sqrt(np.mean(flat**2)) < 4.9 and np.mean(flat > 6) <= 0.04 and np.sqrt(np.mean(masked**2)) < 4.5


def test_a_thin_line_reads_the_same_wherever_it_lies():
    dipole = np.zeros_like(FLAT)
    dipole[40:150, 90:92, 0] = 12, -12
    peaks = [peak(FLAT, FLAT + np.roll(dipole, shift, axis=1)) for shift in range(9)]
    assert max(peaks) < 1.15 * min(peaks)


def test_fine_error_fades_with_distance_and_in_dim_light():
    shown = FLAT + 8 * np.cos(np.pi / 2 * np.arange(SIDE))[:, None, None] * (noise(1, side=128) != 0)
    near, usual, far, dim = (
        peak(FLAT, shown, viewing=viewing) for viewing in (Viewing(28.4), None, Viewing(170), Viewing(56.76, 20))
    )
    assert near > 2 * usual > 20 * far and usual > 2 * dim


def test_a_pattern_of_one_size_in_degrees_reads_alike_at_any_distance():
    def reading(ppd):
        y, x = (np.mgrid[:384, :384] - 192) / ppd
        gabor = np.sin(2 * np.pi * 2 * y) * np.exp(-(x**2 + y**2) / (2 * 0.5**2))
        return peak(np.full((384, 384, 1), 128.0), 128 + gabor[:, :, None], viewing=Viewing(ppd))

    assert [reading(28.38), reading(113.5)] == pytest.approx([reading(56.76)] * 2, rel=0.1)


@pytest.mark.outside_data
@pytest.mark.parametrize(("mode", "people"), [("L", 0.49), ("RGB", 0.53)])
def test_the_paper_rule_is_seen_about_half_the_time(mode, people):
    """The figures are the means of Liu et al.'s Tables 6 and 7."""
    peaks, rng = [], np.random.default_rng(1)
    for number in range(1, 25):
        original = np.atleast_3d(PIL.Image.open(shared(f"images/kodak/kodim{number:02}.png")).convert(mode))
        decoded = np.atleast_3d(vtlab.decode(vtlab.encode(original, rule="paper", lossless=False)))
        place = random_place(original.shape, rng.random(2))
        peaks.append(Predictor(TABLE).visibility(patch_panel(original, *place), patch_panel(decoded, *place)))
    assert proportion_correct(np.log(peaks), 3.2, 1 / 3, 0.02).mean() == pytest.approx(people, abs=0.06)


@pytest.mark.outside_data
def test_the_colour_that_the_paper_rule_drops_from_text_is_seen():
    text = pixels_of(shared("images/coloured-text.png"))[:, :, :3]
    dropped, kept = (peak(text, vtlab.decode(vtlab.encode(text, rule=r), layers=1)) for r in ("paper", "guarded"))
    assert dropped > 3 and kept < 1.2


def test_on_a_flat_field_twice_the_error_is_twice_as_visible():
    assert peak(FLAT, FLAT + noise(4)) == pytest.approx(2 * peak(FLAT, FLAT + noise(2)), rel=0.03)


def test_a_keener_viewer_sees_more():
    stripes = FLAT + 4 * np.cos(np.pi / 2 * np.arange(SIDE))[:, None, None]
    assert peak(FLAT, stripes, table_with(Y_HL1=4, Y_LH1=2)) > 1.5 * peak(FLAT, stripes)


def test_a_texture_masks_more_than_an_edge_of_the_same_contrast():
    edge, error = FLAT + np.where(np.arange(SIDE) < 97, -30, 30)[None, :, None], noise(3, side=16)
    flat, at_edge, in_texture = (peak(ground, ground + error) for ground in (FLAT, edge, FLAT + noise(30, seed=1)))
    assert in_texture < 0.8 * at_edge and at_edge < flat
    beside = np.roll(error, 40, axis=1)
    assert peak(edge, edge + beside) > 0.5 * flat


def test_a_texture_does_not_mask_its_own_loss():
    assert peak(FLAT + noise(2), FLAT) == pytest.approx(peak(FLAT, FLAT + noise(2)), rel=0.05)
    assert peak(FLAT + noise(10), FLAT) > 0.7 * peak(FLAT, FLAT + noise(10))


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
    assert peak(dark, dark + noise(3), black=None) == pytest.approx(peak(FLAT, FLAT + noise(3)), rel=0.01)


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
    assert model.predict_visibility(original, shown, TABLE).values == pytest.approx(whole, rel=0.01)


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
