"""Our files, in decoders and a validator that we did not write."""

import dataclasses
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import decode_with, decode_with_ffmpeg, is_valid_jp2, photograph, pixels_of, read_csv, shared
from vtlab.chain.distortion import psnr
from vtlab.data.images.image import image_from_array
from vtlab.vt_encoder.codestream.geometry import ORDERS
from vtlab.vt_encoder.planning.options import RULES, Options
from vtlab.vt_encoder.planning.plan import make_plan
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000
from vtlab.vt_encoder.reconstruction import believed_pixels

pytestmark = pytest.mark.filterwarnings(
    "ignore:the samples use",
    "ignore:thresholds do not apply",
    "ignore:the order .* keeps switching",
    "ignore:levels past",
)
rng = np.random.default_rng(0)
IMAGES = {
    "1x1": np.full((1, 1, 3), 7),
    "grey 1x1": np.full((1, 1, 1), 255),
    "one row": rng.integers(0, 256, (1, 300, 1)),
    "one column": rng.integers(0, 256, (300, 1, 3)),
    "odd": rng.integers(0, 256, (67, 131, 3)),
    "flat": np.full((70, 70, 3), 128),
    "black": np.zeros((70, 70, 1)),
    "white": np.full((70, 70, 3), 255),
    "black and white noise": rng.choice([0, 255], (130, 130, 3)),
    "checks": (np.indices((64, 64, 3)).sum(axis=0) % 2) * 255,
    "alpha": rng.integers(0, 256, (40, 40, 4)),
}


def saved(content, name="a.jp2"):
    Path(name).write_bytes(content)
    return name


@pytest.mark.tools
@pytest.mark.parametrize("name", IMAGES)
def test_three_decoders_return_the_original_and_the_file_is_valid(name):
    pixels = IMAGES[name].astype(np.uint8)
    path = saved(vtlab.encode(pixels))
    assert np.array_equal(decode_with("opj_decompress", path), pixels)
    assert np.array_equal(decode_with("grk_decompress", path), pixels)
    assert np.array_equal(decode_with_ffmpeg(path, pixels.shape), pixels)
    assert is_valid_jp2(path)


@pytest.mark.tools
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("table", ["liu2020", "arizona97"])
def test_layer_1_decodes_to_what_the_encoder_believes(table, rule):
    pixels, tolerance = photograph(199, 261), int(table == "arizona97")
    path, believed = (
        saved(vtlab.encode(pixels, table, rule=rule)),
        vtlab.measure(pixels, table, rule=rule).pixels.astype(int),
    )
    assert not np.array_equal(believed, pixels)
    for decoder in ("opj_decompress", "grk_decompress"):
        assert np.abs(decode_with(decoder, path, 1) - believed).max() <= tolerance
    path = saved(vtlab.encode(pixels, table, rule=rule, lossless=False))
    assert np.abs(decode_with_ffmpeg(path, pixels.shape) - believed).max() <= tolerance
    assert is_valid_jp2(path)


@pytest.mark.tools
def test_alpha_is_exact_in_a_9_7_file_in_every_decoder():
    pixels = np.dstack([photograph(90, 90), rng.integers(0, 256, (90, 90), np.uint8)])
    path = saved(vtlab.encode(pixels, "arizona97"))
    for decoded in (
        decode_with("opj_decompress", path),
        decode_with("grk_decompress", path),
        decode_with_ffmpeg(path, pixels.shape),
    ):
        assert np.array_equal(decoded[:, :, 3], pixels[:, :, 3])
        assert 30 < psnr(pixels[:, :, :3], decoded[:, :, :3]) < 50


powers = st.sampled_from([2, 4, 8, 16, 32, 64])
layouts = st.builds(
    vtlab.Layout,
    tile=st.none() | st.tuples(st.integers(3, 70), st.integers(3, 70)),
    levels=st.integers(0, 7),
    block=st.sampled_from([(4, 4), (64, 64), (8, 32), (1024, 4), (4, 1024)]),
    precincts=st.lists(st.tuples(powers, powers), max_size=3).map(tuple),
    order=st.sampled_from(ORDERS),
    plt=st.booleans(),
    tlm=st.booleans(),
    sop=st.booleans(),
    eph=st.booleans(),
    segmentation_symbols=st.booleans(),
    bypass=st.booleans(),
    tile_parts=st.sampled_from([None, "R", "L", "C"]),
)


@st.composite
def images(draw):
    """Saturated or plain noise, with its depth."""
    shape = (draw(st.integers(1, 70)), draw(st.integers(1, 70)), draw(st.integers(1, 4)))
    depth_bits, signed = draw(st.integers(1, 16)), draw(st.booleans())
    noise, peak = np.random.default_rng(draw(st.integers(0, 99))), 2**depth_bits - 1
    values = noise.choice([0, peak], shape) if draw(st.booleans()) else noise.integers(0, peak + 1, shape)
    return values - signed * 2 ** (depth_bits - 1), depth_bits, signed


def typed(image):
    values, depth_bits, signed = image
    return values.astype(np.int16 if signed else np.uint16), depth_bits


@pytest.mark.tools
@settings(max_examples=150)
@given(images(), layouts, st.sampled_from(RULES))
def test_any_size_depth_and_layout_is_lossless_and_its_layers_can_be_dropped(image, layout, rule):
    pixels, depth_bits = typed(image)
    tables = (vtlab.load_table("liu2020-s3"), vtlab.load_table("liu2020"))
    content = vtlab.encode(pixels, tables, rule=rule, depth_bits=depth_bits, layout=layout, jp2=False, threads=1)
    assert np.array_equal(vtlab.decode(content).reshape(pixels.shape), pixels)
    plan = make_plan(image_from_array(pixels, depth_bits), Options(tables=tables, rule=rule, layout=layout))
    error = vtlab.decode(content, layers=2).reshape(pixels.shape).astype(int) - believed_pixels(plan, 2)
    for tile in (tile for row in plan.tile_rows() for tile in row):
        # A lone high-pass sample is halved (F.3.7), and the standard does not say how to round a lossy one.
        lows = [tile.band("LL", level) for level in range(layout.levels)]
        halves = any((low.width, low.left % 2) == (1, 1) or (low.height, low.top % 2) == (1, 1) for low in lows)
        assert np.abs(error[tile.top : tile.bottom, tile.left : tile.right]).max() <= 2 * halves
    extracted = saved(Jpeg2000.parse(content).first_layers(1), "b.j2k")
    assert np.array_equal(
        decode_with("opj_decompress", extracted), decode_with("opj_decompress", saved(content, "a.j2k"), 1)
    )


@pytest.mark.slow
@given(images(), layouts)
def test_any_9_7_layout_decodes_to_what_the_encoder_believes(image, layout):
    pixels, depth_bits = typed(image)
    tables = (vtlab.load_table("arizona97-jnd3"), vtlab.load_table("arizona97"))
    content = vtlab.encode(pixels, tables, depth_bits=depth_bits, layout=layout, threads=1)
    plan = make_plan(image_from_array(pixels, depth_bits), Options(tables=tables, layout=layout))
    for layers in (1, 2):
        error = vtlab.decode(content, layers=layers).reshape(pixels.shape).astype(int) - believed_pixels(plan, layers)
        assert np.abs(error).max() <= 1 + 2**depth_bits / 8000  # decoders round the filters' constants


@pytest.mark.tools
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("shape", "tile"), [((65, 129, 3), (64, 64)), ((9, 7, 3), (1, 1)), ((40, 50, 3), (7, 13))])
def test_edge_tiles_of_one_pixel_and_tiles_smaller_than_the_levels(shape, tile, order):
    pixels = rng.choice([0, 65535], shape).astype(np.uint16)
    path = saved(
        vtlab.encode(pixels, layout=vtlab.Layout(tile=tile, order=order, precincts=((32, 32),), plt=True, tlm=True))
    )
    for decoder in ("opj_decompress", "grk_decompress"):
        assert np.array_equal(decode_with(decoder, path), pixels)
    assert is_valid_jp2(path)


def test_the_5_3_filters_worst_case_fits_the_guard_bits():
    from vtlab.chain.wavelets import LINEAR_53

    impulses = np.eye(192, dtype=np.float32)
    rows = [LINEAR_53.analyse(impulse[None], 5) for impulse in impulses]
    low, high = (np.sign([pyramid[name, 5][0, 3] for pyramid in rows]) for name in ("LL", "HL"))
    for down, across in ((low, low), (low, high), (high, high)):
        worst = np.outer(down, across) > 0
        pixels = (np.dstack([worst, ~worst, worst]) * 65535).astype(np.uint16)
        assert np.array_equal(vtlab.decode(vtlab.encode(pixels)), pixels)


@pytest.mark.slow
@pytest.mark.parametrize("table", ["liu2020", "arizona97"])
@pytest.mark.parametrize("tile", [None, (200, 300)])
def test_threads_and_strips_do_not_change_the_bytes(table, tile, monkeypatch):
    pixels, layout = np.tile(photograph(330, 300), (2, 3, 1)), vtlab.Layout(tile=tile)
    whole = vtlab.encode(pixels, table, layout=layout, threads=1)
    monkeypatch.setattr("vtlab.vt_encoder.tiles._STRIP_SAMPLES", 1)
    assert {vtlab.encode(pixels, table, layout=layout, threads=threads) for threads in (1, 2, 5)} == {whole}


@pytest.mark.outside_data
@pytest.mark.parametrize(
    ("method", "table", "rule", "size_tolerance", "db_tolerance"),
    [
        ("paper", "liu2020", "paper", 0.015, 0.05),
        ("guarded", "liu2020", "guarded", 0.015, 0.05),
        ("pooled", "liu2020", "pooled", 0.03, 0.2),
        ("vt-openjpeg", "arizona97", "paper", 0.02, 0.2),
    ],
)
def test_each_kodak_image_matches_an_independent_encoder(method, table, rule, size_tolerance, db_tolerance):
    for row in (row for row in read_csv(shared("measurements/kodak-reference.csv")) if row["method"] == method):
        pixels = pixels_of(shared(f"images/kodak/{row['image']}.png"))
        content = vtlab.encode(pixels, table, rule=rule, lossless=False)
        assert 8 * len(content) / (768 * 512) == pytest.approx(float(row["bpp"]), rel=size_tolerance), row
        assert psnr(pixels, vtlab.decode(content)) == pytest.approx(float(row["psnr"]), abs=db_tolerance), row


@pytest.mark.outside_data
def test_two_layers_cost_no_more_than_openjpegs_one():
    for path in sorted(shared("images/kodak").glob("*.png"))[::4]:
        pixels = pixels_of(path)
        theirs = imagecodecs.jpeg2k_encode(pixels, reversible=True, codecformat="jp2")
        assert len(vtlab.encode(pixels)) == pytest.approx(len(theirs), rel=0.005)


@pytest.mark.outside_data
def test_the_default_rule_keeps_coloured_text_and_the_papers_does_not():
    pixels = pixels_of(shared("images/coloured-text.png"))
    assert psnr(pixels, vtlab.decode(vtlab.encode(pixels), layers=1)) >= 35
    assert psnr(pixels, vtlab.measure(pixels, rule="paper").pixels) < 20


def test_linear_5_3_is_measured_but_never_written():
    pixels, table = photograph(), dataclasses.replace(vtlab.load_table("arizona97"), chain="irreversible-53")
    own, other = vtlab.measure(pixels, table), vtlab.measure(pixels, "arizona97")
    assert own.size_bytes != other.size_bytes and own.size_bytes == pytest.approx(other.size_bytes, rel=0.3)
    assert psnr(pixels, own.pixels) == pytest.approx(psnr(pixels, other.pixels), abs=2)
    with pytest.raises(vtlab.InputError, match="Part 2"):
        vtlab.encode(pixels, table)


@pytest.mark.parametrize("table", ["liu2020", "arizona97"])
def test_thresholds_follow_the_bits_in_use_or_the_window(table):
    grey = photograph()[:, :, 1]

    def error(pixels, per_code_value, **options):
        return (
            vtlab.decode(vtlab.encode(pixels, table, **options), layers=1) - pixels.astype(float)
        ).std() / per_code_value

    expected = error(grey, 1)
    assert error(grey.astype(np.uint16) * 257, 257) == pytest.approx(expected, rel=0.15)
    with pytest.warns(UserWarning, match="12 of 16 bits"):
        assert error(grey.astype(np.uint16) * 16, 16) == pytest.approx(expected, rel=0.15)
    assert error(grey.astype(np.uint16) + 30000, 1, window=(30000, 30255)) == pytest.approx(expected, rel=0.05)


def test_a_window_wider_than_the_depth_and_arrays_of_other_kinds():
    pixels = photograph(40, 40)
    with pytest.warns(UserWarning, match="wider than 8 bits"):
        assert vtlab.encode(pixels, window=(0, 4095)) == vtlab.encode(pixels)
    assert vtlab.encode(pixels.astype(int), depth_bits=8) == vtlab.encode(pixels)
    with pytest.raises(vtlab.InputError, match="convert"):
        vtlab.encode(PIL.Image.fromarray(pixels).convert("P"))
