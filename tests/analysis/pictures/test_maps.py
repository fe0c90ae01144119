from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

import vtlab
from tests.support import photograph, pixels_of, save_image
from vtlab.data.errors import InputWarning


@pytest.fixture
def encoded():
    save_image("photo.png", photograph())
    vtlab.encode_files("photo.png", "photo.jp2", tolerance=4)
    return "photo.jp2", "photo.png"


def holds(sheet, crop):
    rows, columns = np.nonzero((sheet == crop[0, 0]).all(axis=2))
    height, width, _ = crop.shape
    return any(np.array_equal(sheet[y : y + height, x : x + width], crop) for y, x in zip(rows, columns, strict=True))


def test_the_sheet_has_the_worst_crop_of_both_pixel_for_pixel(vtlab_cli):
    original = np.tile(photograph(), (3, 4, 1))
    shown = original.copy()
    shown[500:516, 900:916] ^= 128
    found = vtlab_cli("map", save_image("b.png", shown), save_image("a.png", original), "-o", "map.png", "--json")
    told, sheet = found.json(), pixels_of("map.png")[:, :, :3]
    assert told["peak"] > 2 and abs(told["x"] - 908) <= 32 and abs(told["y"] - 508) <= 32 and told["prediction"]
    assert holds(sheet, original[-464:, -464:]) and holds(sheet, shown[-464:, -464:])


def test_a_file_and_its_decoded_layer_have_one_map(vtlab_cli, encoded):
    vtlab_cli("decode", "photo.jp2", "--layers", 1, "-o", "first.png")
    direct = vtlab_cli("map", *encoded, "--layers", 1, "--json").json()
    assert direct["peak"] > 0.5 and direct == vtlab_cli("map", "first.png", "photo.png", "--json").json()
    printed = vtlab_cli("map", "first.png", "photo.png", "--table", "liu2020-s1").out
    assert "Predicted peak" in printed and "liu2020-s1 (published)" in printed


def test_mapping_the_lossless_layer_names_the_threshold_layer(vtlab_cli, encoded):
    result = vtlab_cli("map", *encoded, "-o", "map.png")
    assert "No error was found" in result.out and "--layers 1 maps the threshold layer" in result.err


@pytest.mark.parametrize("shape", [(1, 1), (3, 2000), (2000, 3)])
def test_any_shape_is_drawn(shape):
    original = np.full(shape, 90, np.uint8)
    assert vtlab.map_visibility(original + 60, original, output="map.png").peak > 1
    assert pixels_of("map.png").shape[1] == 1000


def test_a_deep_image_is_judged_through_the_window_that_it_was_encoded_for(vtlab_cli):
    tifffile.imwrite("deep.tif", photograph()[:, :, 1].astype(np.uint16) * 4 + 30000)
    vtlab_cli("encode", "deep.tif", "-o", "deep.jp2", "--window", "30000:31020", "--no-lossless")
    recorded = vtlab_cli("map", "deep.jp2", "deep.tif", "--json")
    given = vtlab_cli("map", "deep.jp2", "deep.tif", "--json", "--window", "30000:31020").json()
    assert "a window 1020 values wide" in recorded.err
    assert given["peak"] > 0.2 and recorded.json()["peak"] == pytest.approx(given["peak"], rel=0.4)


def test_a_page_is_compared_with_its_own_original(vtlab_cli):
    tifffile.imwrite("book.tif", np.stack([photograph(), 255 - photograph()]), photometric="rgb")
    vtlab_cli("encode", "book.tif", "-o", "book.jp2")
    assert vtlab_cli("map", "book-0002.jp2", "book.tif", "--json").json()["peak"] == 0
    assert vtlab_cli("map", "book-0002.jp2", "book.tif", "--json", "--page", 1).json()["peak"] > 5


def test_what_is_left_out_or_assumed_is_said():
    colours = photograph()
    with pytest.warns(InputWarning, match="alpha"):
        vtlab.map_visibility(colours, np.dstack([colours, colours[:, :, 0]]))
    with pytest.warns(InputWarning) as said:
        assert vtlab.map_visibility(colours, colours.astype(np.uint16) * 257).peak < 0.01
    assert any("8 bits are taken to span the original's 16" in str(warning.message) for warning in said)


def test_lost_colour_is_an_error():
    assert vtlab.map_visibility(photograph()[:, :, 1], photograph()).peak > 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("small.png", "photo.png"), "Give the image's own original"),
        (("photo.png", "photo.png", "--layers", 1), "only a JPEG 2000 file has layers"),
        (("photo.jp2", "photo.png", "--layers", 3), "layer"),
        (("photo.jp2", "photo.png", "-o", "map.jpg"), "End the name in .png"),
        (("photo.jp2", "photo.png", "-o", "photo.png"), "photo.png"),
        (("photo.jp2", "photo.png", "--window", "9:3"), "Give the value of black"),
        (("photo.jp2", "absent.png"), "absent.png"),
        (("cmyk.tif", "photo.png"), "thresholds are for grey or RGB"),
        (("signed.tif", "photo.png"), "signed samples"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(vtlab_cli, encoded, words, cause):
    save_image("small.png", photograph(50, 50))
    tifffile.imwrite("cmyk.tif", np.zeros((200, 260, 4), np.uint8), photometric="separated")
    tifffile.imwrite("signed.tif", np.zeros((200, 260), np.int16))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in vtlab_cli("map", *words, status=2).err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_an_access_copy_is_compared_with_the_original_changed_alike(vtlab_cli):
    tifffile.imwrite("turned.tif", photograph(), extratags=[(274, "H", 1, 3)])
    vtlab_cli("encode", "turned.tif", "-o", "upright.jp2", "--upright")
    assert vtlab_cli("map", "upright.jp2", "turned.tif", "--json").json()["peak"] == 0


def test_only_what_the_window_shows_counts():
    scan = np.full((128, 128), 1050, np.uint16)
    scan[:, :40] = 0  # air
    in_air, in_tissue, window = scan.copy(), scan.copy(), (1000, 1100)
    in_air[20:60, 5:30] += 200
    in_tissue[60:72, 44:56] += 10
    with pytest.warns(InputWarning, match="clipped"):
        assert vtlab.map_visibility(in_air, scan, window=window).peak == 0
        found = vtlab.map_visibility(in_tissue, scan, window=window).peak
    shown = [np.clip((pixels - 1000.0) * 2.55, 0, 255).round().astype(np.uint8) for pixels in (in_tissue, scan)]
    assert found == pytest.approx(vtlab.map_visibility(*shown).peak, rel=0.05)


def test_a_narrowed_copy_and_a_lost_profile_are_named(vtlab_cli):
    tifffile.imwrite("deep.tif", photograph() * np.uint16(257), iccprofile=imagecodecs.cms_profile("adobergb"))
    assert "colour profiles" in vtlab_cli("map", save_image("bare.png", photograph()), "deep.tif").err
    tifffile.imwrite("srgb.tif", photograph(), iccprofile=imagecodecs.cms_profile("srgb"))
    assert "colour profiles" not in vtlab_cli("map", "bare.png", "srgb.tif").err
    vtlab_cli("encode", "deep.tif", "-o", "copy.jp2", "--bits", 8, "--window", "0:2000")
    said = vtlab_cli("map", "copy.jp2", "deep.tif").err
    assert "narrowed to 8 bits" in said and "colour profiles" not in said


def test_twelve_bits_that_were_decoded_into_sixteen_are_not_rescaled(vtlab_cli):
    Path("a.jp2").write_bytes(vtlab.encode(photograph() * np.uint16(16), depth_bits=12, window=(0, 4095)))
    vtlab_cli("decode", "a.jp2", "-o", "a.png")
    assert vtlab_cli("map", "a.png", "a.jp2", "--json").json()["peak"] == 0


def test_the_threshold_layer_can_be_asked_for_by_name(vtlab_cli):
    Path("a.jp2").write_bytes(content := vtlab.encode(photograph(), rates=0.5))
    vtlab_cli("decode", "a.jp2", "--layers", "threshold", "-o", "a.png")
    assert np.array_equal(pixels_of("a.png"), vtlab.decode(content, layers=2))
    assert vtlab.extract(content, layers="threshold") == vtlab.extract(content, layers=2)
    found = vtlab_cli("map", "a.jp2", save_image("b.png", photograph()), "--layers", "threshold", "--json").json()
    assert found["peak"] == vtlab.map_visibility(content, photograph(), layers=2).peak
    with pytest.raises(vtlab.InputError, match="not a number of layers"):
        vtlab.decode(content, layers="first")


@pytest.mark.parametrize(("gamma", "is_far"), [(1.0, True), (1.8, False)])
def test_a_curve_far_from_srgbs_is_named(vtlab_cli, gamma, is_far):
    tifffile.imwrite("a.tif", photograph(32, 32)[:, :, 1], iccprofile=imagecodecs.cms_profile("gray", gamma=gamma))
    assert ("far from sRGB's" in vtlab_cli("encode", "a.tif", "-o", "a.jp2").err) == is_far
    assert ("far from sRGB's" in vtlab_cli("map", "a.jp2", "a.tif").err) == is_far
