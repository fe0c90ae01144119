"""A panel shows what a viewer would: upright, in sRGB, through its window, and with its transparency."""

import json
import shlex
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile

import vtlab
from tests.support import SIMULATED, page_text, photograph, pixels_of, save_image, write
from vtlab.data.images.profiles import Colorimetry
from vtlab.experiments.ladders.viewing import Picture


def save_turned(name, pixels, orientation):
    exif = PIL.Image.Exif()
    exif[0x0112] = orientation
    PIL.Image.fromarray(pixels).save(name, exif=exif)
    return Path(name)


def as_pillow_shows(path):
    with PIL.Image.open(path) as image:
        return np.array(PIL.ImageOps.exif_transpose(image))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_and_its_decoded_copies_are_upright(orientation):
    stored = photograph(32, 32)
    picture = Picture(save_turned("a.png", stored, orientation), as_viewed=True)
    shown = as_pillow_shows("a.png")
    assert np.array_equal(picture.original, shown)
    for copy in (
        save_turned("kept.png", stored, orientation),
        save_image("dropped.png", stored),
        save_image("applied.png", shown),
    ):
        assert np.array_equal(picture.decoded_elsewhere(copy, None), shown)


def test_transparent_parts_show_the_panel():
    alpha = np.tile(np.array([0, 90, 255], np.uint8), (24, 8))
    with PIL.Image.open(save_image("a.png", np.dstack([photograph(24, 24), alpha]))) as image:
        expected = np.array(PIL.Image.alpha_composite(PIL.Image.new("RGBA", image.size, (128, 128, 128)), image))
    assert np.abs(Picture(Path("a.png"), True).original - expected[:, :, :3].astype(int)).max() <= 1


def test_a_window_and_a_profile_are_applied():
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16)
    tifffile.imwrite("twelve.tif", np.rint(grey * (4095 / 255)).astype(np.uint16))
    tifffile.imwrite("overshot.tif", np.rint(grey * (4095 / 255)).astype(np.uint16) + (grey == 255))
    picture = Picture(Path("twelve.tif"), True)
    assert np.array_equal(picture.original[:, :, 0], grey)
    assert np.array_equal(picture.decoded_elsewhere(Path("overshot.tif"), None), picture.original)
    tifffile.imwrite("linear.tif", grey, iccprofile=imagecodecs.cms_profile("gray", gamma=1.0))
    assert Picture(Path("linear.tif"), True).original.flat[128] == pytest.approx(188, abs=1)


@pytest.mark.slow
def test_a_search_turns_the_image_and_its_command_gives_what_was_shown(vtlab_cli):
    save_turned("a.png", photograph(40, 64), 6)
    vtlab_cli("validate", "s", "a.png", "--find-tolerance", *SIMULATED)
    conclusion, command = vtlab.analyze_validation("s").save("out")
    assert "is safe" in conclusion and "a.png was turned upright" in page_text("out/report.html")
    words = shlex.split(command)
    vtlab_cli(*words[1:])
    shown = pixels_of(f"s/patches/encoder-1-image-1-left-0-top-0-tolerance-{words[words.index('--tolerance') + 1]}.png")
    assert shown.shape == (64, 40, 3) and np.array_equal(vtlab.decode(Path("encoded/a.jp2").read_bytes()), shown)

    stored = json.loads(Path("s/session.json").read_text())
    write("s/session.json", json.dumps(stored | {"version": 3, "as_viewed": False, "adjustments": []}))
    conclusion, _ = vtlab.analyze_validation("s").save("out")
    assert "is safe" not in conclusion and "without applying the orientation" in conclusion


def test_an_older_session_goes_on_showing_the_stored_values():
    stored = photograph(24, 32)
    assert np.array_equal(Picture(save_turned("a.png", stored, 6), as_viewed=False).original, stored)


def test_a_decoded_files_own_wrong_labels_are_applied():
    stored = photograph(24, 32)
    picture = Picture(Path(save_image("a.png", stored)), as_viewed=True)
    PIL.Image.fromarray(stored).save("linear.png", icc_profile=Colorimetry(1.0).profile("rgb"))
    assert np.array_equal(picture.decoded_elsewhere(save_turned("b.png", stored, 3), None), stored[::-1, ::-1])
    assert picture.decoded_elsewhere(Path("linear.png"), None).mean() > stored.mean() + 20
