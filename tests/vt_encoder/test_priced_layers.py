"""Tolerances, the modelled rule, and layers by rate or by count."""

import dataclasses
import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import SAMPLES, decode_with, photograph, pixels_of, save_image, shared
from vtlab.chain.distortion import psnr
from vtlab.data.images.image import CMYK, image_from_array
from vtlab.vt_encoder import rated_tiles
from vtlab.vt_encoder.codestream.comment import threshold_layer
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.planning.options import RULES, Options
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

TABLES = ["liu2020", "arizona97"]


def rates_of(content, pixels):
    return [8 * size / (pixels.shape[0] * pixels.shape[1]) for size in Jpeg2000.parse(content).layer_bytes()]


def threshold_pixels(content):
    return vtlab.decode(content, layers=threshold_layer(Jpeg2000.parse(content).records()))


def encoded(pixels, table="liu2020", **options):
    out = io.BytesIO()
    result = encode_image(image_from_array(pixels), Options(tables=(vtlab.load_table(table),), **options), out, True, 1)
    return result, out.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("table", TABLES)
def test_a_higher_tolerance_gives_more_error_in_fewer_bits(table, rule):
    pixels = photograph()
    found = [vtlab.measure(pixels, table, rule=rule, tolerance=tolerance) for tolerance in (0.5, 1, 2, 8)]
    assert np.all(np.diff([one.size_bytes for one in found]) < 0)
    assert np.all(np.diff([psnr(pixels, one.pixels) for one in found]) < 0)


@pytest.mark.parametrize("name", TABLES)
def test_under_the_papers_rule_a_tolerance_is_a_table_with_multiplied_thresholds(name):
    table, pixels = vtlab.load_table(name), photograph()[:, :, 1]
    doubled = {s: dataclasses.replace(t, step=2 * t.step, slope=2 * t.slope) for s, t in table.thresholds.items()}
    ours = vtlab.measure(pixels, table, rule="paper", tolerance=2)
    theirs = vtlab.measure(pixels, dataclasses.replace(table, thresholds=doubled), rule="paper")
    assert np.array_equal(ours.pixels, theirs.pixels)


def test_the_comment_records_a_tolerance_in_a_version_that_older_readers_refuse(vtlab_cli):
    save_image("a.png", photograph(64, 64))
    vtlab_cli("encode", "a.png", "-o", "a.jp2", "--tolerance", "1.5")
    assert vtlab_cli("info", "a.jp2", "--json").json()["layers"][0]["tolerance"] == "1.5"
    assert b"vtlab layers v2" in Path("a.jp2").read_bytes()
    assert b"vtlab layers v1" in vtlab.encode(photograph(64, 64), rule="modelled")


def test_a_version_2_comment(vtlab_cli):
    layers = vtlab_cli("info", SAMPLES / "v2/rates.jp2", "--json").json()["layers"]
    assert [(layer.get("rate"), layer.get("tolerance"), layer["lossless"]) for layer in layers] == [
        ("10", None, False),
        (None, "0.5", False),
        (None, None, True),
    ]
    vtlab_cli("verify", SAMPLES / "v2/rates.jp2", SAMPLES / "v1/original.png")


@pytest.mark.outside_data
def test_the_modelled_rule_saves_bits_and_keeps_coloured_text():
    text = pixels_of(shared("images/coloured-text.png"))
    assert psnr(text, vtlab.measure(text, rule="modelled").pixels) > 35
    kodak = pixels_of(shared("images/kodak/kodim04.png"))
    for table, share in (("liu2020", 0.88), ("arizona97", 1.05)):
        modelled, guarded = (len(vtlab.encode(kodak, table, rule=r, lossless=False)) for r in ("modelled", "guarded"))
        assert modelled < share * guarded


@pytest.mark.filterwarnings("ignore:the samples use")
def test_the_modelled_rule_treats_a_deep_image_like_its_8_bit_view():
    pixels = photograph()
    deep = vtlab.measure(pixels.astype(np.uint16) * 257, rule="modelled").pixels / 257
    assert psnr(pixels, deep) == pytest.approx(psnr(pixels, vtlab.measure(pixels, rule="modelled").pixels), abs=1)


def test_the_modelled_rule_allows_less_error_in_the_dark():
    noise = np.random.default_rng(1).normal(0, 6, (256, 256))
    dark, bright = (vtlab.measure((noise + grey).round().astype(np.uint8), rule="modelled") for grey in (35, 220))
    assert dark.size_bytes > 1.1 * bright.size_bytes


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["guarded", "modelled"])
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("more", [{"layers": 7}, {"rates": (0.25, 1, 5)}])
def test_added_layers_grow_in_quality_and_leave_the_threshold_layer_as_it_was(table, rule, more):
    pixels = photograph()
    content = vtlab.encode(pixels, table, rule=rule, **more)
    count = Jpeg2000.parse(content).layer_count
    assert count == more.get("layers", 4 + (table == "liu2020"))
    errors = [np.mean((vtlab.decode(content, layers=n + 1) - pixels.astype(float)) ** 2) for n in range(count)]
    assert np.all(np.diff(errors) < 0) and (errors[-1] == 0) == (table == "liu2020")
    alone = vtlab.decode(vtlab.encode(pixels, table, rule=rule, lossless=False))
    assert np.abs(threshold_pixels(content) - alone.astype(int)).max() <= (table == "arizona97")


layouts = st.builds(
    vtlab.Layout,
    tile=st.sampled_from([None, (128, 128), (101, 77)]),
    levels=st.sampled_from([2, 5, 6]),
    block=st.sampled_from([(64, 64), (32, 16)]),
    order=st.sampled_from(["LRCP", "RPCL"]),
    **dict.fromkeys(["plt", "tlm", "bypass", "sop", "eph"], st.booleans()),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.floats(0.8, 5), min_size=1, max_size=3),
    layouts,
    st.sampled_from(TABLES),
    st.sampled_from(RULES),
    st.booleans(),
)
def test_each_rate_is_met_from_below_in_any_layout(rates, layout, table, rule, lossless):
    pixels = photograph()
    result, content = encoded(pixels, table, rule=rule, rates=tuple(rates), layout=layout, lossless=lossless)
    real = [rate for rate, record in zip(rates_of(content, pixels), result.records, strict=True) if record.rate]
    for wanted, found in zip(sorted(set(rates)), real, strict=True):
        assert 0.97 * wanted <= found <= wanted or (found < wanted and "below their rates" in str(result.warnings))
    # The threshold layer comes next, and its own headers may take it past the rate.
    assert real[-1] >= 0.97 * max(rates) or threshold_layer(result.records) == len(real) + 1
    assert np.array_equal(vtlab.decode(content), pixels) == (lossless and table == "liu2020")


@pytest.mark.tools
def test_quality_is_even_across_tiles_and_does_not_depend_on_what_memory_holds(monkeypatch):
    """An equal share for each tile would spend half the bits on the flat half."""
    busy = photograph(128, 256)
    pixels = np.vstack([busy // 16 + 120, busy])
    options = {"rates": (0.5,), "layout": vtlab.Layout(tile=(128, 128))}
    content = vtlab.encode(pixels, **options)
    untiled = vtlab.decode(vtlab.encode(pixels, rates=(0.5,)), layers=1)
    assert psnr(busy, vtlab.decode(content, layers=1)[128:]) > psnr(busy, untiled[128:]) - 1
    monkeypatch.setattr(rated_tiles, "_HELD_BYTES", 0)
    assert vtlab.encode(pixels, threads=2, **options) == content
    Path("a.jp2").write_bytes(content)
    assert np.array_equal(decode_with("grk_decompress", Path("a.jp2"), 1), vtlab.decode(content, layers=1))


def test_with_fixed_rates_a_layer_names_the_table_only_if_it_holds_all_of_its_passes():
    pixels = photograph()[:, :, 1]
    needed = vtlab.measure(pixels, "arizona97").bits_per_pixel
    result, _ = encoded(pixels, "arizona97", rates=(0.5 * needed, 0.98 * needed), rates_only=True)
    assert threshold_layer(result.records) is None and "thresholds are not reached" in str(result.warnings)
    result, _ = encoded(pixels, "arizona97", rates=(0.9 * needed, 1.1 * needed, 2 * needed), rates_only=True)
    assert (len(result.records), threshold_layer(result.records), result.warnings) == (3, 2, ())


def test_a_rate_that_cannot_be_met_is_named():
    pixels = photograph(64, 64)
    assert "at 0.01 bits/pixel are over their rates" in str(encoded(pixels, rates=(0.01, 3))[0].warnings)
    assert "at 40 bits/pixel are over 3% below" in str(encoded(pixels, rates=(3, 40))[0].warnings)


def test_alpha_stays_exact_in_a_layer_that_has_no_room_for_it():
    alpha = np.random.default_rng(1).integers(0, 256, (64, 64), np.uint8)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for more in ({"rates": (2,)}, {"layers": 4}):
            content = vtlab.encode(np.dstack([photograph(64, 64), alpha]), **more)
            assert np.array_equal(vtlab.decode(content, layers=1)[:, :, 3], alpha)
    assert any("over their rates" in str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--tolerance", "0"], "'tolerance' is 0"),
        (["--tolerance", "nan"], "'tolerance' is nan"),
        (["--rates", "0.5;1"], "not a list of rates"),
        (["--rates", "0"], "'rates' is 0"),
        (["--rates", "1", "--layers", "4"], "Give one of them"),
        (["--layers", "1"], "Give at least 2"),
        (["--layers", "300"], "at most 256"),
    ],
)
def test_bad_options_are_refused(vtlab_cli, words, message):
    save_image("a.png", photograph(16, 16))
    assert message in vtlab_cli("encode", "a.png", "-o", "a.jp2", *words, status=2).err
    assert not Path("a.jp2").exists()


def test_a_batch_encodes_again_when_the_tolerance_or_layers_change():
    save_image("a.png", photograph(32, 32))
    changes = [{}, {}, {"tolerance": 2}, {"tolerance": 2, "layers": 3}, {"rates": [8]}, {"rates": [8.0]}]
    found = [vtlab.encode_files(["a.png"], "out", **change).outcomes[0].status for change in changes]
    assert found == ["done", "skipped", "done", "done", "done", "skipped"]


def test_far_above_threshold_fine_luminance_is_kept_longer_than_a_tolerance_would_keep_it():
    pixels = photograph()[:, :, 1]
    layered = vtlab.decode(vtlab.encode(pixels, rule="modelled", layers=4, lossless=False), layers=2)  # 2 octaves up
    tolerant = vtlab.decode(vtlab.encode(pixels, rule="modelled", tolerance=4, lossless=False))
    assert psnr(pixels, layered) > psnr(pixels, tolerant) + 0.5


@pytest.mark.parametrize("rule", RULES)
def test_contrast_outside_the_window_does_not_loosen_a_9_7_table(rule):
    tissue = photograph(128, 128)[:, :, 1] // 2 + np.uint16(1000)
    with_bone = np.where(np.arange(128) % 64 < 8, np.uint16(3000), tissue)
    inside, options = np.arange(128) % 64 >= 8, {"rule": rule, "window": (1000, 1127)}
    alone, beside = (vtlab.decode(vtlab.encode(scan, "arizona97", **options)) for scan in (tissue, with_bone))
    assert np.std((beside - tissue.astype(float))[:, inside]) < 1.5 * np.std(alone - tissue.astype(float))


def test_a_cut_names_a_raised_tolerance_and_may_end_at_a_lossless_layer():
    with pytest.warns(UserWarning, match="tolerance of 4"):
        vtlab.extract(vtlab.encode(photograph(64, 64), tolerance=4))
    _, content = encoded(photograph(), rates=(0.2,), rates_only=True)
    assert np.array_equal(vtlab.decode(vtlab.extract(content)), photograph())


def test_every_layer_of_an_image_that_is_kept_exact_says_so():
    inks = dataclasses.replace(image_from_array(photograph(32, 32).repeat(2, axis=2)[:, :, :4]), colour=CMYK, extras=())
    result = encode_image(inks, Options(tables=(vtlab.load_table(),), rates=(40, 50)), io.BytesIO(), True, 1)
    assert [record.lossless for record in result.records] == [True] * 4
