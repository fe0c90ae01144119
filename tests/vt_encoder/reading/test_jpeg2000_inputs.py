"""Other encoders' boxes and codestreams as inputs: honoured, kept as a label, or refused."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

import vtlab
from tests.boxes import box, check_jpx, header_boxes
from tests.data.images.made import (
    SRGB_PROFILE,
    XMP,
    as_file,
    is_corrupt,
    is_unsupported,
    noise,
    read,
    refusal,
    said,
    values,
)
from tests.support import photograph, pixels_of, run_tool, save_image
from vtlab.vt_encoder.reading.photographs import read_photograph

XMP_BOX = box(b"uuid", bytes.fromhex("be7acfcb97a942e89c71999491e3afac") + XMP)


def named(value):
    return value if isinstance(value, str) else ""


def codestream(channels=3, depth_bits=8):
    """One pixel, whose channels hold 1, 2, 3 and so on."""
    pixels = (np.arange(1, channels + 1) % 2**depth_bits).astype(np.uint8).reshape(1, 1, -1)
    stream = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", mct=False, bitspersample=depth_bits, planar=False)
    at = stream.index(b"\xff\x64")
    return stream[:at] + stream[at + 2 + int.from_bytes(stream[at + 2 : at + 4], "big") :]  # less the comment


def space(code, parameters=b""):
    return box(b"colr", struct.pack(">BBBI", 1, 0, 0, code) + parameters)


def definitions(*entries):
    return box(
        b"cdef", struct.pack(">H", len(entries)) + b"".join(struct.pack(">3H", n, *e) for n, e in enumerate(entries))
    )


def jp2(*header, channels=3, stream=None, others=b"", width=1):
    stream = stream or codestream(channels)
    size = box(b"ihdr", struct.pack(">IIHBBBB", 1, width, channels, stream[42], 7, 0, 0))
    front = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ") + box(b"jp2h", size + b"".join(header))
    return front + box(b"jp2c", stream) + others


def changed(at, new, stream=None):
    stream = stream or codestream()
    return stream[:at] + new + stream[at + len(new) :]


def profile_box(colours):
    return box(b"colr", b"\3\0\1" + SRGB_PROFILE.replace(b"RGB XYZ ", colours + b"XYZ "))


@pytest.mark.parametrize(
    ("code", "parameters", "channels", "feature"),
    [
        (14, b"", 3, 56),
        (14, bytes(range(28)), 3, 57),
        (11, b"", 3, 54),
        (13, b"", 4, 53),
        (20, b"", 3, 60),
        (21, b"", 3, 61),
    ],
)
def test_another_colour_space_keeps_its_samples_and_its_label(vtlab_cli, code, parameters, channels, feature):
    source = as_file(jp2(space(code, parameters), channels=channels))
    assert "kept exact" in vtlab_cli("encode", source, "-o", "a.jp2", "--verify").err
    assert (
        check_jpx("a.jp2") == {5, feature} and header_boxes("a.jp2")[1][1][3:] == struct.pack(">I", code) + parameters
    )
    assert vtlab.decode(Path("a.jp2").read_bytes(), layers=1).ravel().tolist() == list(range(1, channels + 1))


def test_sycc_is_kept_by_encoding_and_shown_as_rgb(vtlab_cli):
    vtlab_cli("encode", as_file(jp2(space(18))), "-o", "a.jp2", "--verify")
    vtlab_cli("decode", "a.jp2", "-o", "a.png")
    assert (read("a.jp2").colour, values("a.jp2")) == ("sYCC", [1, 2, 3])
    for shown in (pixels_of("a.png"), read_photograph(Path("a.jp2"))):
        assert shown.ravel().tolist() == pytest.approx([0, 134, 0], abs=1)
    with pytest.raises(vtlab.InputError, match="take grey or RGB"):
        read_photograph(as_file(jp2(space(14))))


PALETTE = box(b"pclr", struct.pack(">HB3B", 2, 3, 11, 11, 11) + struct.pack(">6H", 0, 0, 0, 7, 8, 4000))
MAPPING = box(b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3)))


@pytest.mark.parametrize(
    ("content", "colour", "extras", "expected"),
    [
        (jp2(profile_box(b"CMYK"), channels=4), "cmyk", (), [1, 2, 3, 4]),
        (jp2(profile_box(b"GRAY")), "grey", ("extra", "extra"), [1, 2, 3]),
        (jp2(space(16), definitions((0, 3), (0, 2), (0, 1))), "rgb", (), [3, 2, 1]),
        (
            jp2(space(16), definitions((2, 0), (0, 1), (0, 2), (0, 3)), channels=4),
            "rgb",
            ("premultiplied alpha",),
            [2, 3, 4, 1],
        ),
        (jp2(space(17), definitions((0, 1), (1, 1)), channels=2), "grey", ("alpha",), [1, 2]),
        (jp2(space(16), PALETTE, MAPPING, channels=1), "rgb", (), [7, 8, 4000]),
        (jp2(space(16), channels=1), "grey", (), [1]),
        (
            jp2(box(b"colr", b"\4\0\0" + bytes(16)), space(16), others=box(b"jplh", box(b"cgrp", space(16)))),
            "rgb",
            (),
            [1, 2, 3],
        ),
    ],
    ids=range(8),
)
def test_the_boxes_say_what_each_channel_is(content, colour, extras, expected):
    image = read(content)
    assert (image.colour, image.extras, values(content), image.warnings) == (colour, extras, expected, ())


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (jp2(space(9)), "PhotoYCC"),
        (jp2(space(12)), "cmyk with 3 channels"),
        (jp2(profile_box(b"HSV ")), "HSV"),
        (jp2(box(b"colr", b"\4\0\0" + bytes(16))), "vendor"),
        (jp2(space(0), channels=4), "unnamed colour space"),
        (jp2(space(0), channels=1, stream=codestream(1, 1)), "bi-level"),
        (jp2(space(16), definitions((0, 1), (0, 2), (0, 3), (1, 2)), channels=4), "opacity for single colours"),
        (jp2(space(16), definitions((0, 2), (65535, 65535), (0, 3))), "several colours"),
        (jp2(space(16), box(b"opct", b"\2")), "opacity box"),
        (jp2(space(16), others=box(b"jp2c", codestream())), "several codestreams"),
        (jp2(space(16), others=box(b"jplh", box(b"cgrp", space(14)))), "header of its own"),
        (jp2()[:32] + box(b"moov"), "Motion JPEG 2000"),
        (changed(6, b"\x80\1"), "Part 2"),
        (changed(45, b"\3"), "differ in depth"),
        (changed(42, b"\x13", codestream(1)), "over 16 bits"),
        (changed(46, b"\4"), "subsampled in this way"),
    ],
    ids=named,
)
def test_what_is_not_understood_is_refused_by_name(content, name):
    assert is_unsupported(content, name)


STYLE, TILE = codestream().index(b"\xff\x52"), codestream().index(b"\xff\x90")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (jp2(space(16), width=2), "disagree on the image's size"),
        (jp2(space(16))[:-3], "box runs past its end"),
        (jp2()[:32], "no header or no codestream"),
        (jp2(space(16), PALETTE, channels=1), "palette"),
        (codestream()[:TILE], "header has no end"),
        (codestream()[: STYLE + 6], "marker runs past the end"),
        (changed(4, b"\0\x0a")[:14] + codestream()[STYLE:], "does not state the image's size"),
        (changed(24, bytes(4)), "size is out of range"),
        (changed(43, b"\0"), "component has no samples"),
        (changed(STYLE + 1, b"\x64"), "no coding style"),
        (changed(STYLE + 5, b"\x09"), "style is out of range"),
        (changed(STYLE + 9, b"\x40"), "style is out of range"),
        (changed(STYLE + 4, b"\1"), "style is too short"),
        (codestream()[:TILE] + b"\xff\x52\0\4ab" + codestream()[TILE:], "style is too short"),
        (changed(TILE + 5, b"\7"), "tile runs past the end"),
        (codestream()[:-2], "ends before its last tile"),
        (changed(STYLE + 4, b"\2"), "SOP"),
        (changed(codestream().index(b"\xff\x5c") + 1, b"\x64"), "OpenJPEG says"),
    ],
    ids=named,
)
def test_a_damaged_file_is_refused(content, cause):
    assert is_corrupt(content, cause)


@pytest.mark.tools
def test_damage_that_openjpeg_only_warns_of_is_refused():
    run_tool("opj_compress", "-i", save_image("in.ppm", photograph(64, 64)), "-o", "a.j2k", "-M", 20)
    run_tool("opj_compress", "-i", "in.ppm", "-o", "cut_short.j2k", "-M", 16, "-r", 9)
    content = Path("a.j2k").read_bytes()
    assert read(content).width == read("cut_short.j2k").width == 64
    assert is_corrupt(changed(len(content) - 200, bytes(30), content), "PTERM")


def resolution(kind, value):
    return box(kind, struct.pack(">4H2b", value, 1, value, 1, 0, 0))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (jp2(space(16), others=box(b"xml ", b"<a/>")), "the 'xml' box"),
        (jp2(space(16), others=box(b"asoc", box(b"lbl ", b"gml.data"))), "GMLJP2 georeferencing"),
        (jp2(space(16), box(b"lbl ", b"a name")), "the 'lbl' box"),
        (jp2(space(16), others=XMP_BOX * 2), "second XMP"),
        (jp2(space(16), box(b"res ", resolution(b"resc", 9) + resolution(b"resd", 7))), "display resolution"),
        (imagecodecs.jpeg2k_encode(noise(2, 2)), "the codestream's comment"),
        (changed(8, struct.pack(">8I", 65, 1, 64, 0, 1, 1, 64, 0)), "the image's offset"),
        (codestream(4), "read as RGB and alpha"),
        (jp2(space(0)), "read as RGB"),
    ],
    ids=named,
)
def test_what_is_left_behind_or_guessed_is_named(content, name):
    assert name in said(content)


def test_decoding_names_what_it_leaves_behind(vtlab_cli):
    message = vtlab_cli("decode", as_file(jp2(space(9), others=box(b"xml ", b"<a/>"))), "-o", "a.png").err
    assert "PhotoYCC" in message and "the 'xml' box" in message


def test_limits_come_before_decoding(monkeypatch):
    assert "10,000 boxes" in refusal(jp2(space(16), others=box(b"free") * 10_000))
    assert "no page 2" in refusal(codestream(), page=2)
    assert "65,535 tiles" in refusal(changed(8, struct.pack(">II8xII", *[600] * 4)), tile=(2, 2))
    monkeypatch.setattr("vtlab.data.limits.MAX_METADATA_BYTES", 20)
    assert "XMP is past the limit" in refusal(jp2(space(16), others=XMP_BOX))


@pytest.mark.parametrize("states_length", [True, False])
def test_what_follows_the_codestream_is_refused_or_named_and_can_still_be_decoded(vtlab_cli, states_length):
    stream = codestream()
    if not states_length:
        at = stream.index(b"\xff\x90") + 6
        stream = stream[:at] + bytes(4) + stream[at + 4 :]
    assert is_unsupported(stream * 2, "several codestreams")
    assert "after the image's end" in said(stream + b"a remark")
    assert "after the image's end" not in said(stream + bytes(9))
    for rest in (bytes(9), stream):
        vtlab_cli("info", as_file(stream + rest))
        vtlab_cli("decode", "input", "-o", f"{len(rest)}.png")
