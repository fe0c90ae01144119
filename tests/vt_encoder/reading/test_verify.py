"""Verification fails whenever the encoder or the boxes go wrong, and then nothing is kept."""

import dataclasses
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.boxes import box, split
from tests.data.images.made import SRGB_PROFILE, XMP, noise
from tests.support import run_tool, save_image
from vtlab.data.images.image import Metadata
from vtlab.vt_encoder import encoder
from vtlab.vt_encoder.codestream import box_writer

PIXELS = noise(9, 11, 4)


@pytest.fixture
def original():
    tags = [(700, "B", len(XMP), XMP), (274, "H", 1, 6)]
    tifffile.imwrite("in.tif", PIXELS, extrasamples=[2], iccprofile=SRGB_PROFILE, resolution=(300, 300), extratags=tags)
    return "in.tif"


def fails(vtlab_cli, source, *options):
    message = vtlab_cli("encode", source, "-o", "a.jp2", "--verify", *options, status=1).err
    assert "not written" in message and not Path("a.jp2").exists()
    return message


@pytest.mark.parametrize(
    ("channel", "options", "cause"),
    [(0, [], "layer 2 claims to be lossless"), (3, ["--no-lossless"], "not exact in layer 1")],
)
def test_one_wrong_sample_fails(vtlab_cli, monkeypatch, original, channel, options, cause):
    wrong = PIXELS.copy()
    wrong[8, 10, channel] ^= 1
    monkeypatch.setattr(encoder, "_prequantized", lambda image, _: dataclasses.replace(image, rows=wrong))
    assert cause in fails(vtlab_cli, original, *options)


def without(name):
    return lambda image: dataclasses.replace(image, metadata=dataclasses.replace(image.metadata, **{name: None}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (without("icc_profile"), "the ICC profile"),
        (without("xmp"), "XMP"),
        (without("exif"), "EXIF"),
        (
            lambda i: dataclasses.replace(i, metadata=dataclasses.replace(i.metadata, pixels_per_metre=(11811, 11800))),
            "resolution",
        ),
        (lambda image: dataclasses.replace(image, extras=("premultiplied alpha",)), "labels of the extra channels"),
        (lambda image: dataclasses.replace(image, colour="CIELab", metadata=Metadata()), "colour spaces differ"),
        (lambda image: dataclasses.replace(image, depth_bits=9), "disagrees with the codestream"),
        (lambda image: dataclasses.replace(image, rows=PIXELS[1:]), "disagrees with the codestream"),
    ],
)
def test_boxes_that_describe_another_image_fail(vtlab_cli, monkeypatch, original, change, cause):
    leading_boxes = box_writer.leading_boxes
    monkeypatch.setattr(box_writer, "leading_boxes", lambda image: leading_boxes(change(image)))
    assert cause in fails(vtlab_cli, original)


def edited(content, kind, change):
    """`change` gives a box's new body, or None to drop it."""
    parts = [(own, edited(body, kind, change) if own == "jp2h" else body) for own, body in split(content)]
    parts = [(own, change(body) if own == kind else body) for own, body in parts]
    return b"".join(box(own.encode(), body) for own, body in parts if body is not None)


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("ftyp", lambda _: None, "file type box"),
        ("ftyp", lambda body: body[:8] + b"none", "file type box"),
        ("ftyp", lambda _: b"jpx \0\0\0\0jpx ", "reader requirements"),
        ("ihdr", lambda _: None, "image header box"),
        ("colr", lambda _: None, "no colour box"),
        ("colr", lambda body: body.replace(b"mntr", b"prtr"), "does not allow its colour box"),
        ("colr", lambda _: b"\1\0\0\0\0\0\x0e", "does not allow its colour box"),
        ("cdef", lambda _: None, "channel definition box"),
        ("cdef", lambda body: body[:-6], "channel definition box"),
        ("cdef", lambda body: body + struct.pack(">3H", 3, 2, 0), "repeated or signed"),
    ],
)
def test_boxes_that_break_the_standard_fail(vtlab_cli, original, kind, change, cause):
    vtlab_cli("encode", original, "-o", "good.jp2")
    Path("bad.jp2").write_bytes(edited(Path("good.jp2").read_bytes(), kind, change))
    assert cause in vtlab_cli("verify", "bad.jp2", original, status=1).err


def test_a_header_after_the_codestream_and_signed_opacity_fail(vtlab_cli, monkeypatch, original):
    vtlab_cli("encode", original, "-o", "good.jp2")
    parts = sorted(split(Path("good.jp2").read_bytes()), key=lambda part: part[0] == "jp2h")
    Path("bad.jp2").write_bytes(b"".join(box(kind.encode(), body) for kind, body in parts))
    assert "not before the codestream" in vtlab_cli("verify", "bad.jp2", original, status=1).err
    tifffile.imwrite("signed.tif", PIXELS.view(np.int8), photometric="rgb", extrasamples=[2])
    monkeypatch.setattr(box_writer, "as_labelled", lambda image: (image, ()))
    assert "repeated or signed" in fails(vtlab_cli, "signed.tif")


def test_against_a_copy_other_metadata_and_depth_are_only_warnings(vtlab_cli, original):
    vtlab_cli("encode", original, "-o", "a.jp2")
    assert not vtlab_cli("verify", "a.jp2", original).err
    tifffile.imwrite("copy.tif", PIXELS.astype(np.uint16), extrasamples=[2])
    result = vtlab_cli("verify", "a.jp2", "copy.tif", "--json").json()
    assert result["ok"] and all(name in " ".join(result["warnings"]) for name in ("bit depth", "ICC profile"))
    assert "differ in XMP" in vtlab_cli("verify", "a.jp2", "copy.tif").err


@pytest.mark.tools
def test_another_encoders_faulty_boxes_are_a_warning(vtlab_cli):
    run_tool("opj_compress", "-i", save_image("in.ppm", noise(40, 40, 3)), "-o", "a.jp2")
    Path("a.jp2").write_bytes(edited(Path("a.jp2").read_bytes(), "colr", lambda _: None))
    assert "no colour box" in vtlab_cli("verify", "a.jp2", "in.ppm").err


def test_the_page_comes_from_the_name_unless_it_is_given(vtlab_cli):
    tifffile.imwrite("in.tif", noise(2, 9, 9), photometric="minisblack")
    vtlab_cli("encode", "in.tif", "-o", "a.jp2")
    vtlab_cli("verify", "a-0002.jp2", "in.tif")
    vtlab_cli("verify", "a-0002.jp2", "in.tif", "--page", 1, status=1)
    assert "no page 3" in vtlab_cli("verify", "a-0002.jp2", "in.tif", "--page", 3, status=2).err
