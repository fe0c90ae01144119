"""Which directories of a TIFF are pages."""

import struct
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from tests.data.images.made import (
    SRGB_PROFILE,
    XMP,
    is_corrupt,
    is_unsupported,
    noise,
    pages,
    read,
    refusal,
    said,
    tiff,
)
from tests.support import photograph, pixels_of, run_tool
from vtlab import InputError
from vtlab.vt_encoder.reading.inputs import open_pages

TILED = {"tile": (16, 16)}
APERIO = "Aperio Image Library v12\n128x96 (16x16) |AppMag = 20"


def write(*directories):
    """Each directory is a height, a width and tifffile's options."""
    with tifffile.TiffWriter("in.tif") as file:
        for height, width, options in directories:
            pixels = np.ones((height, width), bool) if options.get("subfiletype") == 4 else noise(height, width, 3)
            file.write(pixels, **{"metadata": None, "contiguous": False, **options})
    return "in.tif"


def widths(source):
    return [image.width for image in pages(source)]


def lens(power):
    return {"extratags": [(65420, "I", 1, 1), (271, "s", 0, "Hamamatsu"), (65421, "f", 1, power)]}


@pytest.mark.parametrize(
    ("directories", "expected", "named"),
    [
        ([(16, 24, {}), (16, 24, {"subfiletype": 4, "photometric": "mask"})], [24], "transparency mask"),
        ([(64, 64, {}), (32, 32, {"subfiletype": 1}), (48, 48, {})], [64, 48], "reduced-size previews"),
        ([(8, 9, {"subfiletype": 1}), (64, 64, {})], [64], "reduced-size previews"),
        ([(64, 64, {"subfiletype": 1}), (32, 32, {"subfiletype": 1})], [64], "reduced-size previews"),
        ([(64, 64, {"subifds": 1}), (32, 32, {"subfiletype": 1})], [64], "reduced-size previews"),
        ([(64, 64, {"subifds": 1}), (32, 32, {})], [64], "reduced-size previews"),
        ([(64, 64, {**TILED, "software": "MedScan v3"}), (32, 32, TILED)], [64], "pyramid levels"),
        (
            [
                (64, 64, {**TILED, "software": "Philips DP v1.0", "description": "<DataObject></DataObject>"}),
                (9, 20, {"description": "Macro"}),
            ],
            [64],
            "label or overview (20×9)",
        ),
        (
            [
                (20, 9, {"software": "Ventana", "description": "Label_Image", "extratags": [(700, "B", 4, b"<a/>")]}),
                (64, 64, TILED),
                (32, 48, TILED),
            ],
            [64],
            "label or overview (9×20)",
        ),
        ([(8, 8, {"subifds": 1, "subfiletype": 1}), (64, 64, {})], [64], "reduced-size previews"),
        ([(96, 128, {**TILED, "description": APERIO}), (30, 40, {}), (24, 32, TILED)], [128], "pyramid levels"),
        ([(96, 128, {**TILED, "description": APERIO}), (20, 50, {})], [128], "label or overview (50×20)"),
        (
            [
                (32, 32, {**TILED, "description": APERIO}),
                (32, 32, TILED),
                (32, 32, {"description": "Aperio\nlabel 32x32"}),
            ],
            [32, 32],
            "label or overview (32×32)",
        ),
        ([(64, 64, lens(20)), (16, 16, lens(5)), (64, 64, lens(-1))], [64], "label or overview (64×64)"),
        ([(64, 64, {**TILED, "software": "PerkinElmer-QPI"}), (32, 32, TILED)], [64], "pyramid levels"),
        (
            [(64, 64, {**TILED, "description": "<scn></scn>"}), (16, 16, TILED), (48, 48, TILED)],
            [64, 48],
            "pyramid levels",
        ),
    ],
)
def test_masks_levels_and_labels_are_named_and_are_no_pages(directories, expected, named):
    assert widths(write(*directories)) == expected and named in said("in.tif")


def test_a_doubtful_directory_stays_a_page():
    assert widths(write((32, 32, {}), (32, 32, {"subfiletype": 1}))) == [32, 32]
    assert widths(write((64, 64, {"subfiletype": 1}), (60, 30, {"subfiletype": 1}))) == [64, 30]
    assert widths(write((64, 64, {}), (62, 62, {}), (64, 20, {}))) == [64, 62, 20] and not said("in.tif")


@pytest.mark.parametrize("small", [(32, 48), (10, 10)])
def test_a_page_like_a_thumbnail_gets_a_hint_and_the_main_one_can_be_taken_alone(vtlab_cli, small):
    write((64, 96, {"subfiletype": 2}), (*small, {"subfiletype": 2}))
    message = vtlab_cli("encode", "in.tif", "-o", "all.jp2").err
    assert "page 2" in message and "thumbnail" in message and "--page 1" in message
    assert not vtlab_cli("encode", "in.tif", "-o", "one.jp2", "--page", 1, "--verify").err
    assert sorted(path.name for path in Path().glob("*.jp2")) == ["all-0001.jp2", "all-0002.jp2", "one.jp2"]


def test_a_bad_page_is_found_before_any_is_decoded_and_the_others_can_still_be_taken():
    write((8, 8, {}), (8, 8, {"photometric": "cielab"}))

    with pytest.raises(InputError, match="CIELAB"):
        next(open_pages(Path("in.tif")))
    assert read("in.tif", page=1).page_count == 2


@pytest.mark.parametrize("options", [{"imagej": True}, {"photometric": "minisblack", "byteorder": ">"}])
def test_a_stack_behind_one_directory_gives_every_slice(options):
    stack = noise(5, 6, 7, top=4000)
    tifffile.imwrite("in.tif", stack, truncate=True, **options)
    assert np.array_equal([image.pixels()[:, :, 0] for image in pages("in.tif")], stack)
    assert np.array_equal(read("in.tif", page=4).pixels()[:, :, 0], stack[3])
    assert is_corrupt(Path("in.tif").read_bytes()[:-50], "fewer than the 5 slices")


def test_a_metamorph_stack_gives_every_slice():
    fields = {33628: (70_000, 0), 33629: (1.0, 1.0)}
    assert [image.pixels().max() for image in pages(tiff(fields, after=b"\4\5\6\7"))] == [3, 7]
    assert is_unsupported(tiff({**fields, 259: 5}), "compressed stack")


def test_imagej_descriptions_that_mean_no_hidden_slices():
    tifffile.imwrite("in.tif", noise(3, 6, 7), imagej=True)
    assert widths("in.tif") == [7] * 3 and "slices" not in said("in.tif")
    assert "speaks of 5, and the file holds 1" in said(tiff({270: "ImageJ=1.5\nimages=5\n"}))
    assert not said(tiff({256: 1, 257: 1, 258: (8, 8, 8), 262: 2, 277: 3, 270: "ImageJ=\nimages=3\n"}, after=bytes(4)))


def test_a_child_directory_that_is_gone_matters_only_behind_a_preview():
    assert "SubIFDs" in said(tiff({330: 60_000}))
    assert is_corrupt(tiff({330: 60_000, 254: 1}), "tag list")


def test_directories_in_a_circle_are_refused():
    content = bytearray(tiff())
    struct.pack_into("<I", content, 10 + 12 * content[8], 8)
    assert is_corrupt(bytes(content), "loops back on itself")


def test_the_limit_on_pages_counts_slices_and_not_levels(monkeypatch):
    monkeypatch.setattr("vtlab.data.limits.MAX_PAGES", 2)
    assert len(pages(write(*[(8, 8, {}), (4, 4, {"subfiletype": 1})] * 2))) == 2
    assert "limit of 2 pages" in refusal(Path(write(*[(8, 8, {})] * 4)).read_bytes()[:-200])
    assert "limit of 2 pages" in refusal(write((8, 8, {}), *[(4, 4, {"subfiletype": 1})] * 30))
    monkeypatch.setattr("vtlab.data.images.tiff.directories.Page", None)  # so that listing the slices would fail
    assert "limit of 2 pages" in refusal(tiff({270: "ImageJ=1.5\nimages=3\n"}, after=bytes(8)))


@pytest.mark.tools
@pytest.mark.parametrize("compression", [7, 33003, 33005])
def test_a_slide_reads_as_openslide_reads_it(compression):
    picture = PIL.Image.fromarray(photograph(96, 128))
    with tifffile.TiffWriter("in.svs") as file:
        for level in (picture, picture.reduce(2), picture.reduce(4)):
            pixels = np.array(level.convert("YCbCr") if compression == 33003 else level)
            coding = {"compressionargs": {"codecformat": "j2k", "mct": False}} if compression != 7 else {}
            options = {} if level.width == 64 else {"tile": (32, 32), "compression": compression, **coding}
            file.write(pixels, photometric="rgb", description=APERIO, metadata=None, **options)
    run_tool("openslide-write-png", "in.svs", 0, 0, 0, 128, 96, "theirs.png")
    assert np.abs(read("in.svs").pixels() - pixels_of("theirs.png")[:, :, :3].astype(int)).max() <= 1


@pytest.mark.parametrize("axes", ["ZYXS", "TYXS", "CYXS"])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_an_rgb_stack_behind_one_directory_gives_every_slice(count, axes):
    stack = noise(count, 6, 7, 3)
    tifffile.imwrite("in.tif", stack, imagej=True, truncate=True, photometric="rgb", metadata={"axes": axes})
    assert np.array_equal([image.pixels() for image in pages("in.tif")], stack)
    assert axes == "CYXS" or is_corrupt(Path("in.tif").read_bytes()[:-50], f"fewer than the {count} slices")


def test_a_child_directory_of_another_shape_is_a_page():
    assert widths(write((48, 64, {"subifds": 1}), (40, 30, {}))) == [64, 30] and "previews" not in said("in.tif")


DESCRIBED = {
    "subfiletype": 1,
    "iccprofile": SRGB_PROFILE,
    "extratags": [
        (700, "B", len(XMP), XMP),
        (274, "H", 1, 6),
        (33432, "s", 0, "The archive"),
        (33723, "B", 8, b"IPTC tag"),
    ],
}


def test_an_image_below_its_thumbnail_takes_the_metadata_from_there():
    metadata = read(write((8, 8, {**DESCRIBED, "subifds": 1}), (64, 64, {}))).metadata
    exif = PIL.Image.Exif()
    exif.load(metadata.exif)
    assert (metadata.icc_profile, metadata.xmp, exif[274], exif[33432]) == (SRGB_PROFILE, XMP, 6, "The archive")
    assert metadata.iptc == b"IPTC tag" and "IPTC" not in said("in.tif") and "XMP" not in said("in.tif")


def test_metadata_that_only_a_preview_has_is_named():
    warning = said(write((64, 64, {"extratags": [(700, "B", 4, b"<a/>")]}), (8, 8, DESCRIBED)))
    assert all(name in warning for name in ("InterColorProfile", "XMP", "Orientation", "Copyright"))
    assert "Software" not in warning
