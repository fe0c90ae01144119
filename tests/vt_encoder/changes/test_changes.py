"""--bits 8, --upright and --srgb, against other programs, and what the files then claim."""

import dataclasses
import json
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile

import vtlab
from tests.data.images.made import SRGB_PROFILE, by_pillow, noise, read, tiff
from tests.data.images.test_dicom import dicom, table
from tests.support import is_valid_jp2, photograph, pixels_of, read_csv, run_tool
from vtlab.data.images.carried import xmp
from vtlab.data.images.profiles import Colorimetry
from vtlab.vt_encoder.changes import turning
from vtlab.vt_encoder.changes.wanted import Changes

WIDE = Colorimetry(1.8, primaries=(0.68, 0.32, 0.265, 0.69, 0.15, 0.06)).profile("rgb")
XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="6" tiff:XResolution="300/1">'
    "<tiff:YResolution>150/1</tiff:YResolution></rdf:Description></rdf:RDF></x:xmpmeta>"
)


def table_profile(space, inputs):
    """A printer's profile that has only a lookup table, of two points a side, to Lab."""
    corners = np.indices([2] * inputs).reshape(inputs, -1).T
    lab = np.column_stack([240 - 200 * corners.mean(axis=1), 128 + 30 * (corners[:, :2] - corners[:, 2:3])])
    ramp, matrix = bytes(range(256)), (np.eye(3) * 65536).astype(">i4").tobytes()
    tag = (
        b"mft1" + bytes([0, 0, 0, 0, inputs, 3, 2, 0]) + matrix + ramp * inputs + lab.astype("u1").tobytes() + ramp * 3
    )
    header = struct.pack(">I4xI", 144 + len(tag), 0x02100000) + b"prtr" + space + b"Lab " + SRGB_PROFILE[24:128]
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(tag)) + tag


@pytest.fixture
def encode(vtlab_cli):
    """The pixels, the warnings and the layers. The file has passed both kinds of verification."""

    def run(source, *flags):
        result = vtlab_cli("encode", source, "-o", "out.jp2", "--verify", "--json", *flags)
        checked = vtlab_cli("verify", "out.jp2", source, "--json").json()["layers"]
        layers = vtlab_cli("info", "out.jp2", "--json").json()["layers"]
        assert checked[-1]["max_error"] == 0 and checked[-1]["claims_lossless"] == layers[-1]["lossless"]
        return vtlab.decode(Path("out.jp2").read_bytes()), result.err, layers

    return run


def saved(pixels, name="in.tif", **options):
    tifffile.imwrite(name, pixels, **options)
    return name


@pytest.mark.parametrize(
    ("bits", "stored", "shown"), [(1, b"\x40\x80", [0, 255, 255, 0]), (4, b"\x0f\x18", [0, 255, 17, 136])]
)
def test_shallow_samples_are_widened_and_lose_nothing(encode, bits, stored, shown):
    Path("in.tif").write_bytes(tiff({258: bits}, [stored]))
    assert "--bits 8" in encode("in.tif")[1]
    pixels, warnings, layers = encode("in.tif", "--bits", 8)
    assert pixels.ravel().tolist() == shown and not warnings and layers[-1]["lossless"]
    assert "scale" not in encode("in.tif", "--bits", 8, "--window", f"0:{2**bits - 1}")[2][0]


@pytest.mark.parametrize(
    ("stored", "options", "flags", "shown"),
    [
        (np.uint16([0, 257, 32896, 65535]), {}, (), [0, 1, 128, 255]),
        (np.uint16([0, 16, 2048, 4095]), {}, (), [0, 1, 128, 255]),
        (np.uint16([0, 257, 514, 2570]), {"iccprofile": Colorimetry(1.0).profile("grey")}, (), [0, 1, 2, 10]),
        (np.uint16([0, 1000, 1020, 9000]), {}, ("--window", "1000:1051"), [0, 0, 100, 255]),
        (
            np.uint16([0, 1000, 1020, 9000]),
            {"photometric": "miniswhite"},
            ("--window", "1000:1051"),
            [255, 255, 155, 0],
        ),
        (np.int16([-900, -100, 0, 900]), {}, ("--window", "-200:310"), [0, 50, 100, 255]),
        (np.int16([-1024, -1008, 1024, 3071]), {}, (), [0, 1, 128, 255]),
    ],
)
def test_deep_samples_are_narrowed_and_never_called_lossless(encode, stored, options, flags, shown):
    assert "--bits 8" in encode(saved(stored.reshape(2, 2), **options))[1]
    pixels, warnings, layers = encode("in.tif", "--bits", 8, *flags)
    assert pixels.dtype == np.uint8 and pixels.ravel().tolist() == shown and "no layer is lossless" in warnings
    assert not any(layer["lossless"] or "scale" in layer for layer in layers)
    assert b"lossless=yes" not in Path("out.jp2").read_bytes()


def test_alpha_is_not_windowed_and_a_white_level_is(encode):
    saved(np.uint16([[[100, 32896], [50, 65535]]]), extrasamples=[2], planarconfig="contig", photometric="minisblack")
    assert encode("in.tif", "--bits", 8, "--window", "0:100")[0].ravel().tolist() == [255, 128, 128, 255]
    Path("in.pgm").write_text("P2 2 1 1000 1000 200\n")
    assert encode("in.pgm", "--bits", 8)[0].ravel().tolist() == [255, 51]


@pytest.mark.tools
@pytest.mark.parametrize(
    ("attributes", "flag"),
    [
        ({"WindowCenter": [40, 900], "WindowWidth": [400, 80], "RescaleIntercept": -1024, "RescaleSlope": 2}, "+Wi"),
        ({"WindowCenter": 600, "WindowWidth": 300, "PhotometricInterpretation": "MONOCHROME1"}, "+Wi"),
        ({"WindowCenter": 600, "WindowWidth": 300, "VOILUTFunction": "SIGMOID"}, "+Wi"),
        ({"VOILUTSequence": table(np.sqrt(np.arange(1024) / 1023) * 65535)}, "+Wl"),
    ],
)
def test_dicom_is_narrowed_as_dcmtk_shows_it(encode, attributes, flag):
    Path("in.dcm").write_bytes(dicom(np.arange(1024), Rows=32, Columns=32, **attributes))
    run_tool("dcm2pnm", flag, 1, "in.dcm", "shown.pgm")
    assert np.abs(encode("in.dcm", "--bits", 8)[0] - pixels_of("shown.pgm").astype(int)).max() <= 1


def test_a_narrowed_file_fails_against_another_original(vtlab_cli, encode):
    encode(saved(noise(8, 8, top=65536)), "--bits", 8)
    assert "so no layer is a lossless copy" in vtlab_cli("info", "out.jp2").out
    assert "so no layer is a lossless copy" in vtlab_cli("verify", "out.jp2", "in.tif").err
    other = saved(noise(8, 8, top=65536)[::-1], "other.tif")
    assert "claims to hold the changed image" in vtlab_cli("verify", "out.jp2", other, status=1).err
    Path("out.jp2").write_bytes(Path("out.jp2").read_bytes().replace(b"narrowed", b"whatever"))
    assert "how the image was changed" in vtlab_cli("verify", "out.jp2", "in.tif", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_orientation_is_turned_as_pillow_turns_it(encode, monkeypatch, orientation):
    tags = PIL.Image.Exif()
    tags[274] = orientation
    Path("in.png").write_bytes(by_pillow(noise(7, 11, 3), "PNG", exif=tags))
    expected = np.array(PIL.ImageOps.exif_transpose(PIL.Image.open("in.png")))
    assert ("--upright" in encode("in.png")[1]) == (orientation != 1)
    pixels, warnings, layers = encode("in.png", "--upright")
    assert np.array_equal(pixels, expected) and not warnings and layers[-1]["lossless"]

    class Streamed:
        shape = (7, 11, 3)

        def __getitem__(self, rows):
            assert rows.stop - rows.start <= 3
            return noise(7, 11, 3)[rows]

    monkeypatch.setattr(turning, "_SPOOLED_ROWS", 3)
    rows = turning.upright(dataclasses.replace(read("in.png"), rows=Streamed())).rows
    assert np.array_equal(np.concatenate([rows[top : top + 2] for top in range(0, len(expected), 2)]), expected)


@pytest.mark.tools
def test_the_metadata_is_true_of_the_turned_and_converted_image(encode):
    saved(noise(4, 6, 3), resolution=(300, 150), iccprofile=WIDE, extratags=[(700, "B", len(XMP), XMP.encode())])
    stated = ("-ExifImageWidth=6", "-ExifImageHeight=4", "-EXIF:ColorSpace#=65535", "-InteropIndex=R03")
    run_tool("exiftool", "-IFD0:Orientation#=6", *stated, "in.tif")
    encode("in.tif", "--upright", "--srgb")
    [found] = json.loads(run_tool("exiftool", "-j", "-n", "-G", "out.jp2"))
    expected = {
        f"{group}:{key}": n
        for group in ("EXIF", "XMP")
        for key, n in (("Orientation", 1), ("XResolution", 150), ("YResolution", 300))
    }
    expected |= {"EXIF:ExifImageWidth": 4, "EXIF:ExifImageHeight": 6, "EXIF:ColorSpace": 1, "EXIF:InteropIndex": "R98"}
    assert expected.items() <= found.items() and is_valid_jp2("out.jp2")
    assert np.multiply(read("out.jp2").metadata.pixels_per_metre, 0.0254) == pytest.approx((150, 300))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_xmp_alone_may_hold_the_orientation(encoding):
    packet = XMP.replace("tiff:", "t:").replace(":tiff", ":t").encode(encoding)
    turned = Changes(upright=True).applied(read(tiff({700: packet})))
    assert turned.pixels().ravel().tolist() == [2, 0, 3, 1] and xmp.orientation(turned.metadata.xmp) == 1
    assert ">300/1</t:YResolution>" in turned.metadata.xmp.decode(encoding)


@pytest.mark.tools
@pytest.mark.parametrize(
    ("mode", "profile"),
    [
        ("RGB", WIDE),
        ("RGB", table_profile(b"RGB ", 3)),
        ("CMYK", table_profile(b"CMYK", 4)),
        ("L", Colorimetry(1.4).profile("grey")),
    ],
    ids=["matrix", "table", "CMYK", "grey"],
)
def test_srgb_is_what_tificc_makes_of_the_profile(encode, mode, profile):
    if b"A2B0" in profile and mode == "RGB" and "2.16" in imagecodecs.cms_version():
        pytest.skip("the oldest imagecodecs converts this profile without black-point compensation")
    picture = PIL.Image.fromarray(photograph(16, 24)).convert(mode)
    picture.save("in.tif", icc_profile=profile)
    assert ("--srgb" in encode("in.tif")[1]) == (b"A2B0" in profile or mode == "L")  # whose curve is far from sRGB's
    assert is_valid_jp2("out.jp2") != (b"A2B0" in profile)
    pixels, _, layers = encode("in.tif", "--srgb")
    run_tool("tificc", "-c0", "in.tif", "expected.tif")
    expected = tifffile.imread("expected.tif").astype(int)
    assert np.abs(np.atleast_3d(pixels) - expected).max() <= 1 and is_valid_jp2("out.jp2")
    assert not read("out.jp2").metadata.icc_profile and not any(layer["lossless"] for layer in layers)


def test_colours_are_converted_before_narrowing_rounds_them(encode):
    light = np.uint16([20, 60, 200, 14146])
    pixels = np.stack([light, light, light, light[::-1]], axis=-1)[None]
    saved(pixels, photometric="rgb", extrasamples=[2], iccprofile=Colorimetry(1.0).profile("rgb"))
    assert encode("in.tif", "--srgb", "--bits", 8)[0][0].T.tolist() == [*[[1, 3, 10, 128]] * 3, [55, 1, 0, 0]]


@pytest.mark.parametrize("profile", [None, SRGB_PROFILE])
def test_an_image_that_needs_no_change_gives_the_same_file(encode, profile):
    encode(saved(noise(4, 6, 3), iccprofile=profile))
    plain = Path("out.jp2").read_bytes()
    encode("in.tif", "--srgb", "--upright", "--bits", 8)
    assert Path("out.jp2").read_bytes() == plain


@pytest.mark.parametrize(
    ("fields", "flags", "cause"),
    [
        ({}, ("--bits", 16), "Give --bits 8"),
        ({262: 5, 277: 4, 256: 1, 257: 1}, ("--srgb",), "in.tif: converting CMYK without an ICC profile"),
        ({34675: WIDE}, ("--srgb",), "not for grey samples"),
        ({34675: Colorimetry(1.0).profile("grey").replace(b"kTRC", b"none")}, ("--srgb",), "Little CMS cannot"),
        ({34675: Colorimetry(1.0).profile("grey"), 339: 2}, ("--srgb",), "signed"),
    ],
)
def test_what_cannot_be_changed_is_refused(vtlab_cli, fields, flags, cause):
    Path("in.tif").write_bytes(tiff(fields))
    assert cause in vtlab_cli("encode", "in.tif", "-o", "out.jp2", *flags, status=2).err
    assert not Path("out.jp2").exists()


def test_a_batch_tells_the_changes_apart():
    def status(**options):
        return vtlab.encode_files(["in.tif"], "out", **options).outcomes[0].status

    saved(noise(4, 6, top=65536))
    for options in ({}, {"upright": True}, {"srgb": True}, {"bits": 8}):
        assert (status(**options), status(**options)) == ("done", "skipped")
    assert "no layer is lossless" in read_csv("out/manifest.csv")[0]["message"]
