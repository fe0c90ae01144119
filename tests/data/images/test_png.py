"""PNG's colour chunks, metadata, frames and damage."""

import logging
import struct
import zlib

import numpy as np
import pytest

from tests.data.images.made import (
    SRGB_PROFILE,
    XMP,
    as_file,
    chunk,
    is_corrupt,
    is_unsupported,
    noise,
    pages,
    png,
    read,
    refusal,
    said,
    shown,
    values,
)
from tests.support import is_valid_jp2, run_tool


def gamma(value):
    return chunk(b"gAMA", struct.pack(">I", round(value * 100_000)))


def chromaticities(*primaries):
    return chunk(b"cHRM", struct.pack(">8I", 31270, 32900, *(round(value * 100_000) for value in primaries)))


PROFILE = chunk(b"iCCP", b"name\0\0" + zlib.compress(SRGB_PROFILE))
GREY = {"rows": b"\0\x80", "colour_type": 0}


@pytest.mark.parametrize(
    ("content", "colour", "expected"),
    [
        (png(gamma(1)), (128, 128, 128), (188, 188, 188)),
        (png(gamma(1), **GREY), 128, (188, 188, 188)),
        (png(gamma(1 / 1.8)), (128, 128, 128), (146, 146, 146)),
        (png(chromaticities(0.3, 0.6, 0.64, 0.33, 0.15, 0.06)), (128, 0, 0), (0, 128, 0)),
        (png(chunk(b"cICP", b"\1\x08\0\1"), chunk(b"sRGB", b"\0")), (128, 128, 128), (188, 188, 188)),
        (png(chunk(b"cICP", b"\x0c\x0d\0\1")), (234, 51, 35), (255, 0, 0)),  # sRGB's red in Display P3
        (png(chunk(b"cICP", b"\1\1\0\1")), (128, 128, 128), (140, 140, 140)),
    ],
    ids=range(7),
)
def test_colour_chunks_become_an_equal_profile(content, colour, expected):
    assert shown(read(content).metadata.icc_profile, colour) == pytest.approx(expected, abs=3)


def test_a_made_profile_suits_jp2_and_carries_no_date_of_today(vtlab_cli):
    assert "far from sRGB's" in vtlab_cli("encode", as_file(png(gamma(1))), "-o", "a.jp2", "--verify").err
    assert is_valid_jp2("a.jp2") and read("a.jp2").metadata.icc_profile[24:26] == struct.pack(">H", 2000)
    assert not said(png(gamma(1 / 2.4)))


@pytest.mark.parametrize(
    ("chunks", "profile", "named"),
    [
        ([chunk(b"sRGB", b"\0"), gamma(1)], None, ""),
        ([chunk(b"cICP", b"\1\x0d\0\1")], None, ""),
        ([chromaticities(0.64, 0.33, 0.3, 0.6, 0.15, 0.06), gamma(0.45455)], None, "gamma value of 2.2"),
        ([gamma(0)], None, "impossible"),
        ([PROFILE, gamma(1)], SRGB_PROFILE, ""),
        ([PROFILE, chunk(b"cICP", b"\x09\x10\0\1")], SRGB_PROFILE, "cICP"),
    ],
    ids=range(6),
)
def test_which_colour_chunk_counts(chunks, profile, named):
    content = png(*chunks)
    assert (
        read(content).metadata.icc_profile == profile and named in said(content) and bool(named) == bool(said(content))
    )


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        (chunk(b"cICP", b"\x09\x10\0\1"), "cICP 9/16"),
        (chunk(b"cICP", b"\1\1\0\0"), "cICP"),
        (chunk(b"CgBI", b"1234"), "CgBI"),
    ],
    ids=range(3),
)
def test_what_is_not_understood_is_refused_by_name(extra, name):
    assert is_unsupported(png(extra), name)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (png(chunk(b"tEXt", b"Title\0A")), "text comments"),
        (png(chunk(b"prVt", b"")), "the prVt chunk"),
        (png(chunk(b"pHYs", struct.pack(">IIB", 1, 2, 0))), "pixel aspect ratio"),
        (png(chunk(b"eXIf", b"II*\0a"), chunk(b"eXIf", b"II*\0b")), "the eXIf chunk"),
        (png(chunk(b"PLTE", bytes(3))), "suggested palette"),
        (png(chunk(b"tRNS", bytes(2)), rows=b"\0\1\2", colour_type=4), "tRNS"),
        (png() + b"a second file", "after the image's end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_left_behind_is_named(content, name):
    assert name in said(content)


def test_square_pixels_and_padding_need_no_word():
    assert not said(png(chunk(b"pHYs", struct.pack(">IIB", 1, 1, 0))) + b"\0\r\n")


def control(width, height, left=0, top=0, disposal=0, blends=0, number=0):
    return chunk(b"fcTL", struct.pack(">5I2H2B", number, width, height, left, top, 1, 10, disposal, blends))


def animation(count):
    return chunk(b"acTL", struct.pack(">II", count, 0))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (png().replace(b"\r\n", b"\n\n", 1), "signature"),
        (png()[:-5], "ends before its last chunk"),
        (png(chunk(b"tEXt", b"a\0b")).replace(b"a\0b", b"a\0c"), "checksum"),
        (png()[:8] + gamma(1) + png()[8:], "does not start with its header"),
        (png(rows=bytes(40)), "Too much image data"),
        (png(chunk(b"PLTE", bytes(6)), rows=b"\0\2", colour_type=3), "outside its palette"),
        (png(chunk(b"iCCP", b"name\0\0" + zlib.compress(SRGB_PROFILE)[:-9])), "ends early"),
        (png(rows=None), "no pixels"),
        (png(animation(2), control(1, 1)), "another number of frames"),
        (png(animation(1), control(1, 1, left=1)), "outside the image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_png_is_refused(content, cause):
    assert is_corrupt(content, cause)


def test_damage_is_heard_where_a_program_has_silenced_the_decoder(monkeypatch):
    monkeypatch.setattr(logging.getLogger("imagecodecs"), "disabled", True)
    assert is_corrupt(png(rows=bytes(40)), "Too much image data")


def test_limits_come_before_decoding(monkeypatch):
    assert "--no-pixel-limit" in refusal(png(size=(10**5, 10**5)))
    assert "no page 2" in refusal(png(), page=2)
    monkeypatch.setattr("vtlab.data.limits.MAX_METADATA_BYTES", 100)
    assert "the eXIf chunk is past the limit" in refusal(png(chunk(b"eXIf", bytes(101)), rows=b"junk"))
    packed = chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(XMP * 9))
    assert "a compressed chunk is past the limit" in refusal(png(packed))


def frame_data(pixels, number):
    rows = b"".join(b"\0" + row.astype(pixels.dtype.newbyteorder(">")).tobytes() for row in pixels)
    return rows if number is None else chunk(b"fdAT", struct.pack(">I", number) + zlib.compress(rows))


@pytest.mark.tools
def test_frames_are_composed_as_ffmpeg_composes_them():
    first, patch = noise(6, 8, 4), noise(3, 4, 4)[::-1]
    steps = [(1, 1, 0, 1), (4, 2, 2, 1), (0, 3, 1, 0), (2, 2, 0, 1)]
    later = b"".join(control(4, 3, *step, 2 * n + 1) + frame_data(patch, 2 * n + 2) for n, step in enumerate(steps))
    content = png(
        gamma(1), animation(5), control(8, 6), rows=frame_data(first, None), size=(8, 6), colour_type=6, later=later
    )
    ours = np.array([image.pixels() for image in pages(content)], int)
    raw = run_tool(
        "ffmpeg", "-v", "error", "-f", "apng", "-i", "input", "-vsync", "0", "-f", "rawvideo", "-pix_fmt", "rgba", "-"
    )
    assert np.abs(ours - np.frombuffer(raw, np.uint8).reshape(ours.shape)).max() <= 3  # FFmpeg truncates
    last = read(content, page=5)
    assert np.array_equal(last.pixels(), ours[4]) and last.metadata.icc_profile and "timing" in last.warnings[-1]


def test_deep_frames_and_the_still_before_them_keep_their_bits():
    still, frame = noise(1, 1, 3, top=65536), noise(1, 1, 3, top=60000)
    content = png(animation(1), rows=frame_data(still, None), depth=16, later=control(1, 1) + frame_data(frame, 1))
    assert np.array_equal([image.pixels() for image in pages(content)], [still, frame])


def test_a_transparent_colour_becomes_alpha():
    assert values(png(chunk(b"tRNS", b"\0\1"), rows=b"\0\x60", size=(2, 1), depth=2, colour_type=0)) == [1, 0, 2, 3]
    indexed = png(chunk(b"PLTE", b"abcdef"), chunk(b"tRNS", b"\7"), rows=b"\0\0\1", size=(2, 1), colour_type=3)
    assert values(indexed) == [97, 98, 99, 7, 100, 101, 102, 255]


def raw_profile(name, content, kind=b"zTXt"):
    text = f"\n{name}\n{len(content):8}\n{content.hex(chr(10), -36)}\n".encode()
    body = {b"tEXt": text, b"zTXt": b"\0" + zlib.compress(text), b"iTXt": bytes(4) + text}[kind]
    return chunk(kind, f"Raw profile type {name}\0".encode() + body)


@pytest.mark.parametrize("kind", [b"tEXt", b"zTXt", b"iTXt"])
def test_metadata_in_hexadecimal_text_is_kept(kind):
    exif = b"II*\0\x08\0\0\0" + bytes(6)
    held = {"icc": SRGB_PROFILE, "exif": b"Exif\0\0" + exif, "xmp": XMP}
    image = read(png(gamma(1), *(raw_profile(name, content, kind) for name, content in held.items())))
    assert (image.metadata.icc_profile, image.metadata.exif, image.metadata.xmp) == (SRGB_PROFILE, exif, XMP)
    assert not image.warnings


def test_hexadecimal_text_that_is_not_kept_is_named():
    assert "'iptc' profile" in said(png(raw_profile("iptc", b"caption")))
    assert "'icc' profile" in said(png(chunk(b"tEXt", b"Raw profile type icc\0\nicc\n9\n00")))
    overridden = png(raw_profile("icc", b"another"), PROFILE)
    assert read(overridden).metadata.icc_profile == SRGB_PROFILE and "ICC profile in a text chunk" in said(overridden)
