"""JPEG's damage, segments and colour spaces."""

import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest

from tests.data.images.made import (
    SRGB_PROFILE,
    XMP,
    by_pillow,
    is_corrupt,
    is_unsupported,
    noise,
    pages,
    read,
    refusal,
    said,
    shown,
    tiff,
)
from tests.support import photograph, pixels_of, run_tool, save_image

PLAIN = by_pillow(photograph(48, 64), "JPEG")
FRAME, SCAN = PLAIN.index(b"\xff\xc0"), PLAIN.index(b"\xff\xda")
XMP_SEGMENT = b"http://ns.adobe.com/xap/1.0/\0" + XMP


def with_segments(*segments):
    packed = b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)
    return PLAIN[:20] + packed + PLAIN[20:]


def changed(at, new, content=PLAIN):
    return content[:at] + new + content[at + len(new) :]


@pytest.mark.tools
@pytest.mark.parametrize("options", ["-baseline", "-progressive", "-restart 1", "-grayscale", "-rgb", "-sample 3x1"])
def test_each_kind_reads_as_libjpeg_reads_it_and_is_refused_when_its_data_ends_early(options):
    content = run_tool("cjpeg", *options.split(), save_image("a.ppm", photograph(48, 64)))
    ours = read(content).pixels()
    run_tool("djpeg", "-outfile", "theirs.pnm", "input")
    assert np.array_equal(ours, np.atleast_3d(pixels_of("theirs.pnm")))
    assert is_corrupt(content[:-60] + b"\xff\xd9", "end")


@pytest.mark.tools
def test_arithmetic_coding_is_read_past_pillows_buffer():
    content = run_tool(
        "cjpeg", "-arithmetic", "-quality", 100, "-sample", "3x1", save_image("a.ppm", noise(240, 240, 3))
    )
    assert len(content) > 2**16 and np.array_equal(read(content).pixels(), imagecodecs.jpeg8_decode(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN[:-2], "no end marker"),
        (PLAIN[:-2] + b"stray bytes, and many of them" + PLAIN[-2:], "extraneous"),
        (PLAIN[:-300] + bytes(2000) + PLAIN[-2:], "extraneous"),
        (PLAIN[:FRAME] + b"stray" + PLAIN[FRAME:], "stray bytes"),
        (b"\xff\xd8\xff\xd9", "does not state its size"),
        (with_segments((0xE2, b"ICC_PROFILE\0\1\2" + SRGB_PROFILE[:200])), "part of its ICC profile"),
        (changed(11, b"\x09", PLAIN[:-200] + PLAIN[-2:]), "premature end"),  # after a harmless warning on the version
        (with_segments((0xDB, b"\0")), "header cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_jpeg_is_refused(content, cause):
    assert is_corrupt(content, cause)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN[:-2] + bytes(40) + PLAIN[-2:],
        PLAIN[:FRAME] + b"\0\0\xff" + PLAIN[FRAME:],
        changed(SCAN + 11, bytes(3)),
        changed(11, b"\x09"),
        PLAIN + bytes(9),
        changed(13, b"\1", with_segments((0xE1, b"Exif\0\0not a TIFF structure"))),
    ],
    ids=["padded data", "padded header", "zeros in the scan's header", "odd version", "padded end", "damaged EXIF"],
)
def test_harmless_oddities_are_read(content):
    assert np.array_equal(read(content).pixels(), read(PLAIN).pixels()) and not said(content)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (changed(FRAME + 4, b"\x0c"), "12-bit"),
        (imagecodecs.jpegls_encode(noise(8, 8)), "JPEG-LS"),
        (changed(FRAME + 1, b"\xc5"), "hierarchical"),
        (changed(FRAME + 5, b"\0\0"), "DNL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_understood_is_refused_by_name(content, name):
    assert is_unsupported(content, name)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (with_segments((0xFE, b"a remark")), "the comment"),
        (with_segments((0xED, b"Photoshop 3.0\08BIM\4\x0c\0\0\0\0\0\2ab")), "resources other than IPTC"),
        (with_segments((0xEB, b"JP credentials")), "APP11"),
        (with_segments((0xE1, b"http://ns.adobe.com/xmp/extension/\0")), "extended XMP"),
        (with_segments((0xE1, XMP_SEGMENT), (0xE1, XMP_SEGMENT)), "earlier XMP"),
        (changed(14, b"\0\2"), "pixel aspect ratio"),
        (changed(18, b"\1\1"), "thumbnail"),
        (PLAIN + b"a film", "after the image's end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_left_behind_is_named(content, name):
    assert name in said(content)


@pytest.mark.parametrize("index", ["R03", "R98"])
def test_a_cameras_adobe_rgb_gets_a_profile(index):
    def directory(*entries):
        return struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHI4s", *e) for e in entries) + bytes(4)

    exif = b"Exif\0\0II*\0\x08\0\0\0" + directory((0x8769, 4, 1, b"\x1a"))
    exif += directory((0xA001, 3, 1, b"\xff\xff"), (0xA005, 4, 1, b"\x38")) + directory((1, 2, 4, index.encode()))
    profile = read(with_segments((0xE1, exif))).metadata.icc_profile
    assert shown(profile, (144, 255, 60)) == pytest.approx((0, 255, 0), abs=6) if index == "R03" else profile is None


def test_the_views_of_a_stereo_pair_are_pages_and_previews_are_named():
    left, right = (PIL.Image.new("RGB", (16, 16), grey) for grey in ("#202020", "#c0c0c0"))
    content = by_pillow(left, "MPO", save_all=True, append_images=[right])
    second_entry = content.index(b"MPF\0") + 70
    preview = changed(second_entry, struct.pack("<I", 0x010001), content)
    assert len(pages(preview)) == 1 and "secondary images" in said(preview)
    stereo = changed(second_entry, struct.pack("<I", 0x020002), content)
    assert [image.pixels().max() for image in pages(stereo)] == [0x20, 0xC0] and not said(stereo)


def test_the_size_is_checked_before_decoding():
    assert "--no-pixel-limit" in refusal(changed(FRAME + 5, b"\xff\0\xff\0"))


def test_a_secondary_image_of_no_stated_kind_is_a_page_unless_it_serves_the_first():
    def pair(mode, size):
        return by_pillow(
            PIL.Image.new("RGB", (32, 32)), "MPO", save_all=True, append_images=[PIL.Image.new(mode, size)]
        )

    full = pair("RGB", (32, 32))
    assert len(pages(full)) == len(pages(pair("RGB", (30, 10)))) == 2 and not said(full)
    second = full.rindex(b"\xff\xd8")
    gain_map = full[: second + 2] + b"\xff\xe1\0\x0fhdrgm:Version" + full[second + 2 :]
    for content in (pair("RGB", (8, 8)), pair("L", (32, 32)), gain_map, full[:second]):
        assert len(pages(content)) == 1 and "secondary images" in said(content)


@pytest.mark.tools
@pytest.mark.parametrize("options", ["-progressive", "-progressive -arithmetic", "-scans scans.txt"])
def test_a_jpeg_that_ends_after_any_scan_but_the_last_is_refused(options):
    Path("scans.txt").write_text("0; 1; 2;")
    content = run_tool("cjpeg", *options.split(), save_image("a.ppm", photograph(48, 64)))
    assert not said(content)
    for scan in list(re.finditer(b"\xff\xda", content))[1:]:
        assert is_corrupt(content[: scan.start()] + b"\xff\xd9", "before its last scan")


def lossless(pixels, front=b"", names=b"\1\2\3", sampling=0x11):
    """The samples as they are, with only `front` and the channels' names and sampling to say what they mean."""
    content = imagecodecs.jpeg8_encode(pixels, lossless=True)
    content = bytearray(b"\xff\xd8" + front + content[content.index(b"\xff\xc3") :])
    frame, scan = content.index(b"\xff\xc3") + 10, content.index(b"\xff\xda") + 5
    content[frame : frame + 9 : 3] = content[scan : scan + 6 : 2] = names
    content[frame + 1 : frame + 9 : 3] = [sampling] * 3
    return bytes(content)


@pytest.mark.parametrize(
    ("options", "colour", "warning"),
    [
        ({"front": PLAIN[2:20]}, "sYCC", ""),
        ({"front": b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\1"}, "sYCC", ""),
        ({"front": b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\0"}, "rgb", ""),
        ({"names": b"RGB"}, "rgb", ""),
        ({}, "rgb", "the lossless JPEG does not state its colour space, so it is read as RGB"),
    ],
)
def test_a_lossless_jpeg_keeps_its_samples_and_their_colour_space(options, colour, warning):
    content = lossless(noise(8, 8, 3), **options)
    image = read(content)
    assert np.array_equal(image.pixels(), noise(8, 8, 3)) and (image.colour, said(content)) == (colour, warning)


def test_ffmpegs_lossless_ycc_is_known_by_its_sampling():
    flat = np.full((16, 16, 3), 128, np.uint8)  # every difference is 0, so the order of the samples is no matter
    assert read(lossless(flat, sampling=0x12)).colour == "sYCC"
    assert is_unsupported(lossless(flat, b"\xff\xfe\0\x0cCS=ITU601\0", sampling=0x12), "video-range")


def test_lossless_ycc_in_a_tiff_is_not_taken_for_rgb():
    fields = {256: 8, 257: 8, 258: (8, 8, 8), 259: 7, 262: 6, 277: 3}
    assert is_unsupported(tiff(fields, [lossless(noise(8, 8, 3), PLAIN[2:20])]), "YCbCr in a TIFF's lossless")
    assert np.array_equal(read(tiff(fields, [lossless(noise(8, 8, 3), names=b"RGB")])).pixels(), noise(8, 8, 3))


@pytest.mark.parametrize(
    ("fields", "jfif", "dpi"),
    [
        ({282: 300, 283: 300}, {}, (300, 300)),
        ({282: 300, 283: 150, 296: 2}, {}, (300, 150)),
        ({282: 100, 296: 3}, {}, (254, 254)),
        ({282: 1, 283: 1, 296: 1}, {}, None),
        ({282: 0, 283: 0, 296: 2}, {}, None),
        ({282: 72, 283: 72}, {"dpi": (400, 200)}, (400, 200)),
    ],
)
def test_the_resolution_is_jfifs_or_else_exifs(fields, jfif, dpi):
    exif = PIL.Image.Exif()
    exif.update(fields)
    found = read(by_pillow(noise(8, 8), "JPEG", exif=exif, **jfif)).metadata.pixels_per_metre
    assert found == (dpi and pytest.approx((dpi[0] / 0.0254, dpi[1] / 0.0254)))
