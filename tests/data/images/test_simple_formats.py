"""PNM and PAM, BMP, GIF and WebP."""

import struct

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
    values,
)
from vtlab import InputError


def named(value):
    return value if isinstance(value, str) else ""


def pam(channels, tuple_type):
    stated = f"TUPLTYPE {tuple_type}\n" if tuple_type else ""
    return f"P7\nWIDTH 1\nHEIGHT 1\nDEPTH {channels}\nMAXVAL 255\n{stated}ENDHDR\n".encode() + bytes(channels)


@pytest.mark.parametrize(
    ("channels", "tuple_type", "colour", "extras"),
    [
        (4, "CMYK", "cmyk", ()),
        (5, "CMYK_ALPHA", "cmyk", ("alpha",)),
        (4, "RGB_ALPHA", "rgb", ("alpha",)),
        (4, "RGB", "rgb", ("extra",)),
        (3, "GRAYSCALE", "grey", ("extra", "extra")),
        (3, "", "rgb", ()),
    ],
)
def test_a_pams_tuple_type_says_what_its_channels_are(channels, tuple_type, colour, extras):
    image = read(pam(channels, tuple_type))
    assert (image.colour, image.extras, image.warnings) == (colour, extras, ())


def test_each_image_in_a_pnm_is_a_page():
    content = b"P5 1 1 255\na\nP6 1 1 255\nbcdP4 2 1\n\x80"
    assert [image.pixels().ravel().tolist() for image in pages(content)] == [[97], [98, 99, 100], [0, 1]]
    assert read(content, page=2).colour == "rgb"


def test_an_odd_white_level_is_named_and_scales_the_thresholds():
    image = read(b"P5 1 1 256\n\1\0")
    assert (image.pixels().item(), image.window_width) == (256, 256) and "white level of 256" in image.warnings[0]


def bmp(data, width=2, height=1, bits=24, compression=0, fields=b"", table=b"", size=40, after=b""):
    header = struct.pack("<IiiHHI4xiiI4x", size, width, height, 1, bits, compression, 3000, 6000, len(table) // 4)
    front = (header + fields).ljust(size, b"\0") + table
    return b"BM" + struct.pack("<I4xI", 0, 14 + len(front)) + front + data + after


def coloured_bmp(space, corners=(0,) * 9, gammas=(0, 0, 0), profile=b""):
    numbers = struct.pack("<9i3I", *(round(v * 2**30) for v in corners), *(round(g * 2**16) for g in gammas))
    fields = bytes(16) + space[::-1] + numbers + struct.pack("<III", 4, 132, len(profile))
    return bmp(bytes(8), fields=fields, size=124, after=profile)


GREYS = b"".join(bytes([level] * 3 + [0]) for level in range(16))
BLACK_AND_WHITE = b"\0\0\0\0\xff\xff\xff\0"
RLE8, RLE4 = ({"bits": bits, "compression": kind, "table": GREYS} for bits, kind in ((8, 1), (4, 2)))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (bmp(b"abc\0def\0", 1, 2), list(b"fedcba")),
        (bmp(b"abc\0def", 1, -2), list(b"cbafed")),
        (bmp(b"\1\0\0\0", bits=8, table=BLACK_AND_WHITE), [1, 0]),
        (bmp(b"\x5a\0\0\0", bits=4, table=GREYS), [5, 10]),
        (bmp(b"\x40\0\0\0", bits=2, table=b"abc\0def\0"), list(b"fedcba")),
        (bmp(b"\x1f\x7c\x10\0", bits=16), [255, 0, 255, 0, 0, 131]),
        (
            bmp(
                struct.pack("<I", 5 << 20 | 1023),
                1,
                bits=32,
                compression=3,
                fields=struct.pack("<3I", 1023 << 20, 1023 << 10, 1023),
            ),
            [5, 0, 1023],
        ),
        (
            bmp(
                b"abcd",
                1,
                bits=32,
                compression=3,
                fields=struct.pack("<4I", 255, 255 << 8, 255 << 16, 255 << 24),
                size=56,
            ),
            list(b"abcd"),
        ),
        (bmp(b"\1\7\0\2\1\1\1\x09\0\1", 3, -2, **RLE8), [7, 0, 0, 0, 0, 9]),
        (bmp(b"\0\3\x12\x30\3\x45\0\0", 6, **RLE4), [1, 2, 3, 4, 5, 4]),
        (bmp(b"\4\7\0\1", 3, **RLE8), [7, 7, 7]),
    ],
    ids=range(11),
)
def test_bmp_pixels(content, expected):
    assert values(content) == expected


def test_a_bmps_colour_space_and_resolution_are_kept():
    metadata = read(coloured_bmp(b"MBED", profile=SRGB_PROFILE)).metadata
    assert (metadata.icc_profile, metadata.pixels_per_metre) == (SRGB_PROFILE, (3000, 6000))
    swapped = (0.3, 0.6, 0.1, 0.64, 0.33, 0.03, 0.15, 0.06, 0.79)
    profile = read(coloured_bmp(bytes(4), swapped, (1, 1, 1))).metadata.icc_profile
    assert shown(profile, (128, 0, 0)) == pytest.approx((0, 188, 0), abs=3)
    for plain in (coloured_bmp(b"sRGB", swapped), coloured_bmp(bytes(4))):
        assert read(plain).metadata.icc_profile is None and not said(plain)


def gif(*blocks, index=1, screen=(1, 1), aspect=0, end=b";"):
    """One pixel, with a palette of two colours."""
    pixel = b",\0\0\0\0\1\0\1\0\0\2\2" + struct.pack("<H", 4 | index << 3 | 5 << 6) + b"\0"
    return b"GIF89a" + struct.pack("<HHBBB", *screen, 0x80, 0, aspect) + b"abcdef" + b"".join(blocks) + pixel + end


GIF_FRAME = gif(end=b"")[19:]


def test_a_gifs_profile_and_xmp_are_kept():
    parts = (SRGB_PROFILE[at : at + 255] for at in range(0, len(SRGB_PROFILE), 255))
    profile = b"!\xff\x0bICCRGBG1012" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0"
    image = read(gif(profile, b"!\xff\x0bXMP DataXMP" + XMP + b"\1" + bytes(range(255, -1, -1)) + b"\0", b"\0"))
    assert (image.metadata.icc_profile, image.metadata.xmp, image.warnings) == (SRGB_PROFILE, XMP, ())
    assert image.pixels().ravel().tolist() == list(b"def")


WEBP = by_pillow(noise(4, 4, 3), "WEBP", lossless=True, xmp=XMP)
FRAMES = [PIL.Image.fromarray(noise(4, 4, 3) // divisor) for divisor in (1, 2, 3)]
ANIMATED_WEBP = by_pillow(FRAMES[0], "WEBP", lossless=True, save_all=True, append_images=FRAMES[1:])


def webp_with(chunk):
    return b"RIFF" + struct.pack("<I", len(WEBP) - 8 + len(chunk)) + WEBP[8:] + chunk


@pytest.mark.parametrize("kind", ["GIF", "WEBP"])
def test_one_frame_is_taken_by_its_number(kind):
    content = by_pillow(FRAMES[0], kind, lossless=True, save_all=True, append_images=FRAMES[1:])
    assert np.array_equal(read(content, page=3).pixels()[:, :, :3], FRAMES[2])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pam(3, "YCbCr"), "YCbCr"),
        (pam(2, "RGB"), "2 channels"),
        (pam(5, ""), "5 channels"),
        (bmp(b"", bits=0, compression=4), "JPEG"),
        (bmp(bytes(16), bits=64), "64-bit"),
        (bmp(bytes(8), compression=3, size=64), "OS/2"),
        (bmp(bytes(4), bits=16, compression=3, fields=struct.pack("<3I", 5, 2, 8)), "scattered"),
        (coloured_bmp(b"LINK"), "another file"),
        (gif(b"!\1\1a\0"), "plain text"),
    ],
    ids=named,
)
def test_what_is_not_understood_is_refused_by_name(content, name):
    assert is_unsupported(content, name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5 1 1 x", "header"),
        (b"P5 4 2 255\n" + b"abcdefgh" * 3, "twice the pixels"),
        (b"P5 1 1 70000\nabcd", "outside 1 to 65535"),
        (b"P5 1 1 200\n\xff", "above its largest value"),
        (b"P2 1 1 255\n300", "above its largest value"),
        (b"P2 2 1 255\n3", "missing"),
        (b"P2 1 1 255\n-3", "whole numbers"),
        (b"P5\r\n1 1\r\n255\r\na", "CR LF"),
        (bmp(b"abc"), "ends before its last pixel"),
        (bmp(b"\2\0\0\0", bits=8, table=BLACK_AND_WHITE), "outside its palette"),
        (bmp(b"\x09\7\0\1", **RLE8), "passes the image's edge"),
        (bmp(b"\2\7\0\0", 2, 2, **RLE8), "runs end before"),
        (b"BM" + bytes(12) + bmp(bytes(8))[14:], "inside its header"),
        (coloured_bmp(b"MBED", profile=SRGB_PROFILE)[:-1], "ICC profile"),
        (gif(end=b""), "no trailer"),
        (gif()[:-3], "runs past its end"),
        (gif(index=3), "outside its palette"),
        (ANIMATED_WEBP[:-20], "shorter than its header says"),
    ],
    ids=named,
)
def test_a_damaged_file_is_refused(content, cause):
    assert is_corrupt(content, cause)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"P5 # by a scanner\n1 1 255\na", "the comment"),
        (b"P2 1 1 255\n# a remark\n3", "the comment"),
        (b"P5 1 1 255\nabcdef", "after the image's end"),
        (b"P2 1 1 255\n3 4", "after the image's end"),
        (pam(4, ""), "read as RGB_ALPHA"),
        (bmp(b"abc\0abc\xff", bits=32), "may be alpha"),
        (bmp(bytes(8), after=b"more"), "after the image's end"),
        (coloured_bmp(b"what"), "no known kind"),
        (gif(GIF_FRAME, b"!\xfe\1a\0"), "the comment"),
        (gif(b"!\xff\x0bSomeProgram\0"), "application's own data"),
        (gif(b"!\xf9\4\0\5\0\0\0"), "timing"),
        (gif(aspect=113), "pixel aspect ratio"),
        (gif() + b"more", "after the image's end"),
        (webp_with(b"NOTE\2\0\0\0ab"), "the NOTE chunk"),
        (WEBP + b"more", "after the image's end"),
        (ANIMATED_WEBP, "timing"),
    ],
    ids=named,
)
def test_what_is_left_behind_is_named(content, name):
    assert name in said(content)


def test_limits_come_before_decoding(monkeypatch):
    huge_frame = b",\0\0\0\0\xff\xff\xff\xff" + GIF_FRAME[9:]
    huge_canvas = WEBP[:24] + b"\xff\xff\0" * 2 + WEBP[30:]
    for content in (gif(GIF_FRAME, huge_frame), huge_canvas, bmp(b"", 10**5, 10**5), b"P5 100000 100000 255\n"):
        assert "--no-pixel-limit" in refusal(content)
    assert "limit of 9 pixels" in refusal(by_pillow(noise(4, 4, 3), "WEBP"), max_pixels=9)
    assert "no page 2" in refusal(bmp(bytes(8)), page=2)
    monkeypatch.setattr("vtlab.data.limits.MAX_PAGES", 2)
    for content in (gif(GIF_FRAME * 2, end=b""), ANIMATED_WEBP, b"P5 1 1 255\na" * 3 + b"P5 "):
        assert "limit of 2 pages" in refusal(content)
    monkeypatch.setattr("vtlab.data.limits.MAX_METADATA_BYTES", 20)
    assert "XMP is past the limit" in refusal(WEBP)


def test_pillows_own_limit_gives_way_to_ours(monkeypatch):
    content = by_pillow(FRAMES[0], "GIF", save_all=True, append_images=FRAMES[1:], disposal=2)
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 1)
    assert len(pages(content)) == 3 and PIL.Image.MAX_IMAGE_PIXELS == 1


def test_a_file_that_shrinks_while_it_is_read_is_refused():

    image = read(b"P5 2 2 255\nabcd")
    assert "cut off" in refusal(b"P5 2 2 255\nab")
    with pytest.raises(InputError, match="changed while it was being read"):
        image.pixels()
