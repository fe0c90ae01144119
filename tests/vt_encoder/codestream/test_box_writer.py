"""The boxes that are written, against Annex I and jpylyzer."""

import struct
from pathlib import Path

import pytest

from tests.boxes import check_jpx, header_boxes, split
from tests.data.images.made import SRGB_PROFILE, XMP, as_file, chunk, png, tiff
from tests.support import is_valid_jp2
from vtlab.data.images.profiles import Colorimetry

RGB = {256: 1, 257: 1, 258: 8, 262: 2, 277: 3}
GREY_PROFILE = Colorimetry(1.8).profile("grey")
UNSPECIFIED = (65535, 65535)


@pytest.fixture
def encoded(vtlab_cli):
    def run(fields, name="a.jp2"):
        return vtlab_cli("encode", as_file(tiff(fields, [bytes(8)])), "-o", name, "--verify").err

    return run


@pytest.mark.parametrize(
    ("fields", "extras", "warning"),
    [
        ({277: 4, 338: 2}, [(1, 0)], None),
        ({277: 4, 338: 1}, [(2, 0)], None),
        ({277: 5, 338: (0, 2)}, [UNSPECIFIED, (1, 0)], None),
        ({277: 5, 338: (2, 2)}, [(1, 0), UNSPECIFIED], "channel 5, because JP2 allows no second opacity"),
        ({277: 5, 338: (1, 2)}, [(2, 0), UNSPECIFIED], "no second opacity"),
        ({277: 4, 338: 2, 339: 2}, [UNSPECIFIED], "no signed opacity"),
    ],
)
def test_each_extra_channel_is_defined(encoded, fields, extras, warning):
    message = encoded({**RGB, **fields})
    definitions = [(0, 1), (0, 2), (0, 3), *extras]
    entries = b"".join(struct.pack(">3H", index, *entry) for index, entry in enumerate(definitions))
    assert dict(header_boxes("a.jp2"))["cdef"] == struct.pack(">H", len(definitions)) + entries
    assert is_valid_jp2("a.jp2") and (warning in message if warning else "not kept" not in message)


@pytest.mark.parametrize(
    ("fields", "profile"), [(RGB, SRGB_PROFILE), (RGB, SRGB_PROFILE + bytes(3)), ({}, GREY_PROFILE)], ids=range(3)
)
def test_a_profile_of_curves_and_a_matrix_stays_in_jp2(encoded, fields, profile):
    assert not encoded({**fields, 34675: profile})
    assert dict(header_boxes("a.jp2"))["colr"] == b"\2\0\0" + profile[: int.from_bytes(profile[:4], "big")]
    assert is_valid_jp2("a.jp2")


@pytest.mark.parametrize(
    ("fields", "profile"),
    [
        ({}, GREY_PROFILE.replace(b"GRAYXYZ ", b"GRAYLab ")),
        (RGB, SRGB_PROFILE.replace(b"mntr", b"prtr")),
        (RGB, SRGB_PROFILE.replace(b"chad", b"A2B1")),
        (RGB, SRGB_PROFILE.replace(b"gTRC", b"none")),
    ],
    ids=["Lab connection", "printer", "lookup table", "missing curve"],
)
def test_any_other_profile_makes_the_file_jpx(encoded, fields, profile):
    assert "so the file is JPX" in encoded({**fields, 34675: profile})
    assert check_jpx("a.jp2") == {5, 44} and header_boxes("a.jp2")[2] == ("colr", b"\3\1\1" + profile)


def test_cmyk_makes_the_file_jpx_and_sycc_does_not(encoded):
    assert "JP2 cannot label CMYK" in encoded({**RGB, 262: 5, 277: 4}) and check_jpx("a.jp2") == {5, 55}
    assert "thresholds do not apply to sYCC" in encoded({**RGB, 262: 6, 530: (1, 1)})
    assert is_valid_jp2("a.jp2") and dict(header_boxes("a.jp2"))["colr"] == b"\1\0\0\0\0\0\x12"
    assert "the sYCC label, for which a bare codestream" in encoded({**RGB, 262: 6, 530: (1, 1)}, "a.j2k")


PACKET = b"<?xpacket begin='' id='W5M0'?>" + XMP + b"<?xpacket end='w'?>"
WIDE = XMP.decode().encode("utf-16")


@pytest.mark.parametrize(
    ("stored", "kept"),
    [
        (XMP + b"\n ", XMP + b"\n "),
        (XMP + b" \0\0", XMP + b" "),
        (b"\0" + XMP + b"\0 \0", XMP),
        (PACKET + b"\0\xffold", PACKET),
        (WIDE + bytes(4), WIDE),
    ],
    ids=range(5),
)
def test_xmp_loses_only_its_padding(encoded, stored, kept):
    assert not encoded({700: stored})
    assert dict(split(Path("a.jp2").read_bytes()))["uuid"][16:] == kept and is_valid_jp2("a.jp2")


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({700: XMP[:-2]}, "XMP, which is not well-formed"),
        ({34675: SRGB_PROFILE}, "ICC profile, which is not for grey"),
        ({34675: GREY_PROFILE[:-9]}, "ICC profile, which is damaged"),
    ],
    ids=range(3),
)
def test_metadata_that_would_make_the_file_invalid_is_named(encoded, fields, warning):
    assert warning in encoded(fields) and is_valid_jp2("a.jp2")


def test_a_resolution_that_the_box_cannot_hold_is_named(vtlab_cli):

    content = png(chunk(b"pHYs", struct.pack(">IIB", 0, 5, 1)))
    assert (
        "the resolution, which is out of range" in vtlab_cli("encode", as_file(content), "-o", "a.jp2", "--verify").err
    )
