"""Files that other programs write, read as those programs read them."""

from pathlib import Path

import numpy as np
import pytest

from tests.data.images.made import as_file, pages, read
from tests.data.images.test_dicom import COLOUR, dicom
from tests.support import photograph, run_tool, save_image
from vtlab.data.images.conversions import as_rgb

pytestmark = [pytest.mark.tools]

PICTURE = photograph(45, 66)


def largest_difference(image, theirs):
    """In 8-bit code values. `theirs` has 16 bits, in any shape."""
    return np.abs(image.pixels().ravel() / image.peak - np.ravel(theirs) / 65535).max() * 255


@pytest.mark.parametrize(
    "name",
    [
        "a.tif[compression=jpeg,tile,pyramid,tile-width=32,tile-height=32]",
        "a.tif[compression=jpeg,rgbjpeg]",
        "a.tif[compression=jp2k,tile]",
        "a.tif[compression=webp,lossless]",
        "a.tif[compression=lzw,tile,pyramid,subifd,bigtiff,tile-width=32,tile-height=32]",
        "a.png[palette,interlace]",
        "a.jpg[interlace]",
        "a.webp",
    ],
)
def test_libvips(name):
    run_tool("vips", "copy", save_image("in.png", PICTURE), name)
    run_tool("vips", "rawsave", written := name.split("[")[0], "theirs.raw")
    assert largest_difference(read(written), np.fromfile("theirs.raw", np.uint8) * 257.0) <= 1.01


def test_subsampled_jpeg_2000_of_odd_size_is_not_sheared():
    run_tool("vips", "copy", save_image("in.png", PICTURE), "a.jp2[subsample-mode=on,Q=90]")
    image = read("a.jp2")
    assert np.abs(image.pixels() - PICTURE.astype(int)).mean() < 4 and "not an exact copy" in " ".join(image.warnings)


@pytest.mark.parametrize(
    "words",
    [
        "-type bilevel -compress fax a.tif",
        "-type bilevel -compress group4 -define tiff:fill-order=lsb a.tif",
        "-colors 13 -type palette -compress rle a.tif",
        "-depth 12 -compress lzw a.tif",
        "-depth 16 -define tiff:endian=msb -interlace plane -compress zip a.tif",
        "-colorspace cmyk -compress jpeg a.tif",
        "-colorspace ycbcr a.tif",
        "-colorspace cmyk a.jpg",
        "-colorspace cmyk -depth 16 a.pam",
        "-compress none -depth 12 a.ppm",
        "-colors 50 -compress rle a.bmp",
        "-colors 13 bmp2:a.bmp",
        "-define bmp:subtype=RGB565 a.bmp",
        "-interlace line a.gif",
    ],
)
def test_imagemagick(words):
    run_tool("convert", save_image("in.png", PICTURE), *words.split())
    image = as_rgb(read(written := words.split()[-1].split(":")[-1]))
    space = ["-colorspace", "sRGB"] if "ycbcr" in words else []
    layout = {"grey": "gray"}.get(image.colour, image.colour)
    theirs = run_tool("convert", written, *space, "-depth", 16, "-endian", "MSB", f"{layout}:-")
    assert largest_difference(image, np.frombuffer(theirs, ">u2")) <= (1.5 if space else 1.01)


def test_an_optimised_gifs_frames_are_whole():
    marks = [word for x in (5, 30) for word in ("(", "+clone", "-fill", "red", "-draw", f"rectangle {x},5,40,9", ")")]
    run_tool("convert", save_image("in.png", PICTURE), "-colors", 40, *marks, "-layers", "optimize", "a.gif")
    theirs = run_tool("convert", "a.gif", "-coalesce", "-depth", 8, "rgb:-")
    assert b"".join(image.pixels()[:, :, :3].tobytes() for image in pages("a.gif")) == theirs


@pytest.mark.parametrize("options", ["-c g3:2d:fill", "-c g4 -t -w 16 -l 16", "-c packbits -f lsb2msb -r 7"])
def test_libtiff(options):
    run_tool(
        "convert", save_image("in.png", PICTURE), "-type", "bilevel", "-depth", 1, "-compress", "none", "plain.tif"
    )
    run_tool("tiffcp", *options.split(), "plain.tif", "a.tif")
    assert np.array_equal(read("a.tif").pixels(), read("plain.tif").pixels())


@pytest.mark.parametrize(
    "words",
    ["gdcmconv --rle", "gdcmconv --j2k", "gdcmconv --deflated", "dcmconv +tb", "dcmconv -F +ti", "dcmcrle +fs 1"],
)
def test_gdcm_and_dcmtk_keep_every_sample(words):
    for pixels, attributes in ((PICTURE, COLOUR), (PICTURE[:, :, :1] * np.int16(-8), {"PixelRepresentation": 1})):
        run_tool(*words.split(), as_file(dicom(pixels, **{**attributes, "Rows": 45, "Columns": 66})), "a.dcm")
        assert np.array_equal(read("a.dcm").pixels(), pixels)


@pytest.mark.parametrize("options", ["+eb", "+eb +cr", "+eb +s4 +fs 1"])
def test_dcmtks_jpeg(options):
    run_tool("dcmcjpeg", *options.split(), as_file(dicom(PICTURE, **{**COLOUR, "Rows": 45, "Columns": 66})), "a.dcm")
    run_tool("dcmj2pnm", "+op", "a.dcm", "theirs.ppm")
    assert (
        largest_difference(
            read("a.dcm"), np.frombuffer(Path("theirs.ppm").read_bytes()[-PICTURE.size :], np.uint8) * 257.0
        )
        <= 1.01
    )
