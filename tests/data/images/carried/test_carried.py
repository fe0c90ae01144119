"""EXIF, GPS, IPTC and georeferencing, as ExifTool and GDAL find them in what we write."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.data.images.made import by_pillow, noise, read, said, tiff
from tests.support import is_valid_jp2, run_tool
from vtlab.data.images.carried import exif, geo
from vtlab.data.images.carried.directories import DOUBLE, Field, field_of, tiff_structure

CAPTURE = {
    "DateTimeOriginal": "1999:12:31 23:59:58",
    "ExposureTime": "1/250",
    "UserComment": "Grüße",
    "InteropIndex": "R98",
    "DocumentName": "Box 7",
    "GPSLatitude": "52.1",
    "GPSLatitudeRef": "N",
    "IPTC:By-line": "The archive",
    "IPTC:Keywords": "map",
}
UTM_33 = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633)
SCALED = {33550: (10, 20, 0), 33922: (2, 1, 0, 500_000, 4_000_000, 0), 34735: UTM_33}
PLACES = {
    "scaled": SCALED,
    "by centres": SCALED | {34735: (*UTM_33[:11], 2, *UTM_33[12:])},
    "sheared": {34264: (9, 2, 0, 500_000, 3, -8, 0, 4_000_000, *[0] * 7, 1), 34735: UTM_33},
    "control points": {33922: (0, 0, 0, 5, 9, 0, 6, 0, 0, 8, 9, 0, 1, 4, 0, 5, 2, 0), 34735: UTM_33},
}
PLACES |= {
    f"{name} by centres": PLACES[name] | {34735: PLACES["by centres"][34735]} for name in ("sheared", "control points")
}


def by_exiftool(*names):
    found = json.loads(run_tool("exiftool", "-j", "-G1", "-n", "-EXIF:all", "-IPTC:all", "-MakerNotes:all", *names))
    return [{key: value for key, value in tags.items() if key != "SourceFile"} for tags in found]


def geotiff(name, place, orientation=1, **options):
    tags = [(code, "H" if code == 34735 else "d", len(values), values) for code, values in place.items()]
    tifffile.imwrite(name, noise(4, 6), extratags=[*tags, (274, "H", 1, orientation)], **options)
    return name


def by_gdal(name):
    found = json.loads(run_tool("gdalinfo", "-json", name))
    system = found.get("gcps", found)["coordinateSystem"]["wkt"]
    assert system.endswith('ID["EPSG",32633]]')
    points = [[point[key] for key in ("pixel", "line", "x", "y")] for point in found.get("gcps", {}).get("gcpList", [])]
    return points or found["cornerCoordinates"]


@pytest.mark.tools
def test_exiftool_reads_the_same_from_the_result(vtlab_cli):
    names = [f"in/{name}" for name in ("little.tif", "motorola.tif", "camera.jpg")]
    Path("in").mkdir(), Path(names[2]).write_bytes(by_pillow(noise(4, 6), "JPEG"))
    tifffile.imwrite(names[0], noise(4, 6)), tifffile.imwrite(names[1], noise(4, 6), byteorder=">")
    run_tool("exiftool", "-overwrite_original", *(f"-{key}={value}" for key, value in CAPTURE.items()), *names)
    assert not vtlab_cli("encode", "in", "-o", "out", "--verify").err.count("not kept")
    outputs = [f"out/{Path(name).stem}.jp2" for name in names]
    for before, after in zip(by_exiftool(*names), by_exiftool(*outputs), strict=True):
        wanted = {key: value for key, value in before.items() if not key.startswith("IFD0") or "Document" in key}
        assert (
            len(wanted) >= len(CAPTURE) and wanted.items() <= after.items() and after["ExifIFD:UserComment"] == "Grüße"
        )
    assert all(map(is_valid_jp2, outputs))
    vtlab_cli("encode", outputs[0], "-o", "again.jp2"), vtlab_cli("decode", "again.jp2", "-o", "back.tif")
    assert read("again.jp2").metadata == read(names[0]).metadata
    assert read("back.tif").metadata.iptc == read(names[0]).metadata.iptc


def with_exif_directory(entries, values=b""):
    """The directory lies at byte 4000, and `values` follow at 4100."""
    directory = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *entry) for entry in entries)
    return tiff({34665: 4000, 271: "Canon"}).ljust(4000, b"\0") + directory.ljust(100, b"\0") + values


@pytest.mark.tools
def test_a_maker_notes_offsets_move_with_it(vtlab_cli):
    note = struct.pack("<HHHIII", 1, 9, 2, 12, 4118, 0) + b"The archive\0"
    Path("in.tif").write_bytes(with_exif_directory([(37500, 7, len(note), 4100)], note))
    assert "maker note" not in vtlab_cli("encode", "in.tif", "-o", "out.jp2").err
    assert by_exiftool("out.jp2")[0]["Canon:OwnerName"] == "The archive"
    assert "maker note is of an unknown kind" in said(with_exif_directory([(37500, 7, 30, 4100)], b"\xee" * 30))


def test_damaged_exif_is_named_and_the_rest_is_kept():
    content = with_exif_directory([(36867, 2, 20, 10**6), (34855, 3, 1, 400), (40965, 4, 1, 10**6)])
    assert "tag 36867, which is damaged" in said(content) and "tag 40965" in said(content)
    assert struct.pack("<HHII", 34855, 3, 1, 400) in read(content).metadata.exif
    assert "the GPS directory, which is damaged" in said(tiff({34853: 4000}).ljust(4100, b"\xff"))


def test_iptc_is_found_among_photoshops_resources():
    record = b"\x1c\2\x50\0\2me"
    resources = b"8BIM\4\x25\3abc\0\0\0\1x\0" + b"8BIM\4\4\0\0" + struct.pack(">I", len(record)) + record + b"\0"
    assert read(tiff({34377: resources})).metadata.iptc == record and not said(tiff({34377: resources}))
    assert "different IPTC" in said(tiff({34377: resources, 33723: b"\x1c\2\x50\0\3you"}))


@pytest.mark.tools
@pytest.mark.parametrize(
    ("place", "options"),
    [
        ("scaled", {}),
        ("by centres", {"byteorder": ">"}),
        ("sheared by centres", {"bigtiff": True}),
        ("control points by centres", {}),
    ],
)
def test_gdal_finds_the_same_place(vtlab_cli, place, options):
    assert not vtlab_cli("encode", geotiff("in.tif", PLACES[place], **options), "-o", "out.jp2", "--verify").err
    assert by_gdal("out.jp2") == by_gdal("in.tif") and is_valid_jp2("out.jp2")


@pytest.mark.tools
def test_the_place_outlasts_every_command(vtlab_cli):
    lossless = "-co", "REVERSIBLE=YES", "-co", "QUALITY=100"
    run_tool("gdal_translate", "-of", "JP2OpenJPEG", *lossless, geotiff("in.tif", SCALED), "gdal.jp2")
    vtlab_cli("encode", "gdal.jp2", "-o", "out.jp2"), vtlab_cli("extract", "out.jp2", "--layers", 1, "-o", "cut.jp2")
    vtlab_cli("decode", "cut.jp2", "-o", "back.tif")
    assert by_gdal("back.tif") == by_gdal("in.tif")
    assert "not kept: the georeferencing" in vtlab_cli("decode", "cut.jp2", "-o", "back.png").err
    assert "georeferencing" in vtlab_cli("encode", "in.tif", "-o", "bare.j2k").err
    assert "differ in the georeferencing" in vtlab_cli("verify", "cut.jp2", geotiff("b.tif", PLACES["sheared"])).err


@pytest.mark.tools
@pytest.mark.parametrize(
    ("place", "orientation", "corners"),
    [
        ("scaled", 6, ("lowerLeft", "upperLeft", "upperRight")),
        ("by centres", 7, ("lowerRight", "upperRight", "upperLeft")),
        ("sheared", 2, ("upperRight", "upperLeft", "lowerLeft")),
    ],
)
def test_a_turned_pixel_stays_where_it_is_on_the_ground(vtlab_cli, place, orientation, corners):
    vtlab_cli("encode", geotiff("in.tif", PLACES[place], orientation), "-o", "out.jp2", "--upright")
    before, after = by_gdal("in.tif"), by_gdal("out.jp2")
    assert [after[name] for name in ("upperLeft", "upperRight", "lowerRight")] == [before[name] for name in corners]


@pytest.mark.tools
def test_control_points_turn_with_the_image(vtlab_cli):
    vtlab_cli("encode", geotiff("in.tif", PLACES["control points"], 8), "-o", "out.jp2", "--upright")
    assert by_gdal("out.jp2") == [[0, 6, 5, 9], [0, 0, 8, 9], [4, 5, 5, 2]]


def test_what_cannot_be_turned_is_named():
    with_model = geo.packed({50844: field_of(DOUBLE, range(92)), 33922: field_of(DOUBLE, range(6))})
    turned, lost = geo.turned(with_model, np.eye(2, 3))
    assert list(geo.unpacked(turned)) == [33922] and "RPC" in lost[0]
    assert geo.turned(geo.packed({33922: field_of(DOUBLE, range(5))}), np.eye(2, 3))[0] is None


def test_no_damage_makes_the_editors_fail():
    inner = {40961: field_of(3, 65535), 40965: {1: Field(2, b"R03\0")}}
    whole = tiff_structure({274: field_of(3, 6), 282: field_of(5, [1, 1]), 283: field_of(5, [2, 1]), 34665: inner})
    place, random = read(geotiff("in.tif", SCALED)).metadata.geo, np.random.default_rng(1)
    for _ in range(400):
        broken, misplaced = (bytearray(part[: random.integers(1, 3 * len(part))]) for part in (whole, place))
        for content in (broken, misplaced):
            content[random.integers(len(content))] = random.integers(256)
        assert len(exif.labelled_srgb(bytes(broken))) == len(broken)
        assert exif.orientation(exif.upright(bytes(broken), True)[0]) in (1, None)
        turned, lost = geo.turned(bytes(misplaced), np.eye(2, 3))
        assert turned is None or (geo.unpacked(turned) and not lost)
