"""What an output says of itself stays true, and what it loses is said."""

import json
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

import vtlab
from tests.data.images.made import noise, read
from tests.data.images.test_dicom import dicom
from tests.support import photograph, read_csv, run_tool, save_image, shared, write
from tests.vt_encoder.test_dicom_out import SIZE, findings, opened, sample
from vtlab.data.images.carried import xmp
from vtlab.data.images.dicom import classes

pytestmark = pytest.mark.slow

STORAGE = "1.2.840.10008.5.1.4.1.1."


def fault(name):
    return shared(f"faults/files/{name}")


@pytest.mark.parametrize(
    "options", [[], ["--table", "arizona97"], ["--table", "arizona97", "--ciwam"], ["--rates", 0.1]]
)
@pytest.mark.parametrize("kind", ["66.4", "66.7", "481.2", "30"])
def test_labels_and_measurements_are_exact_from_layer_1(vtlab_cli, kind, options):
    values = noise(16, 24, top=5)
    Path("in.dcm").write_bytes(dicom(values.ravel(), SOPClassUID=STORAGE + kind, **SIZE))
    for name in ("out.dcm", "out.jp2"):
        assert "kept exact" in vtlab_cli("encode", "in.dcm", "-o", name, "--no-lossless", "--verify", *options).err
        assert np.array_equal(vtlab.decode(Path(name).read_bytes(), layers=1), values)
    assert opened("out.dcm").SOPInstanceUID == "1.2.3"


def test_a_segmentation_that_was_coded_as_a_picture_is_not_cut_and_does_not_verify(vtlab_cli, monkeypatch):
    Path("in.dcm").write_bytes(dicom(noise(16 * 24, top=200), SOPClassUID=STORAGE + "66.4", **SIZE))
    with monkeypatch.context() as patch:
        patch.setattr(classes, "measurement", lambda _: None)
        vtlab_cli("encode", "in.dcm", "-o", "old.dcm")
    assert "segmentation" in vtlab_cli("extract", "old.dcm", "--layers", 1, "-o", "cut.dcm", status=2).err
    assert "not exact in layer 1" in vtlab_cli("verify", "old.dcm", "in.dcm", status=1).err


@pytest.mark.outside_data
@pytest.mark.tools
@pytest.mark.parametrize("name", ["fundus", "prior_method_only", "ct_pad", "us_rle_ybr", "labelmap"])
def test_a_lossy_header_gains_no_error_that_is_not_named(vtlab_cli, name):
    said = vtlab_cli("encode", source := fault(f"{name}.dcm"), "-o", "out.dcm", "--no-lossless", "--verify").err
    errors = [line for line in findings("out.dcm") - findings(source) if "Error" in line]
    assert not errors or (name == "us_rle_ybr" and len(errors) == 1 and "mostly forbids" in said)
    out = opened("out.dcm")
    if out.get("LossyImageCompression") == "01":
        assert out["LossyImageCompressionRatio"].VM == out["LossyImageCompressionMethod"].VM
        assert out.SourceImageSequence[-1].ReferencedSOPInstanceUID == opened(source).SOPInstanceUID
        assert "PixelPaddingValue" not in out


def test_a_studys_files_without_pixels_are_not_images_but_a_cut_image_fails(vtlab_cli):
    Path("study").mkdir()
    for name in ("CT_small.dcm", "rtstruct.dcm", "rtplan.dcm", "test-SR.dcm", "dicomdirtests/DICOMDIR"):
        shutil.copy(sample(name), "study")
    counts = vtlab_cli("encode", "study", "-o", "out", "--format", "dcm", "--json").json()
    assert (counts["done"], counts["not_an_image"]) == (1, 4)
    for name in ("CT_small.dcm", "rtdose.dcm"):
        content = sample(name).read_bytes().replace(b"1.2.840.10008.5.1.4.1.1.2\0", b"1.3.46.670589.2.4.1.1.1.1\0")
        Path("study", f"cut-{name}").write_bytes(content[: content.index(b"\x28\0\x02\0")])
    assert vtlab_cli("encode", "study", "-o", "out", "--format", "dcm", "--json", status=1).json()["failed"] == 2


@pytest.mark.parametrize(
    ("name", "text", "is_named"),
    [
        ("map.pgw", "1\n0\n0\n-1\n5\n5\n", True),
        ("map.WLD", "1\n0\n0\n-1\n5\n5\n", True),
        ("map.png.aux.xml", "<PAMDataset><GeoTransform>5,1,0,5,0,-1</GeoTransform></PAMDataset>", True),
        ("map.png.aux.xml", "<PAMDataset><PAMRasterBand/></PAMDataset>", False),
        ("other.pgw", "1\n0\n0\n-1\n5\n5\n", False),
    ],
)
def test_georeferencing_beside_an_image_is_named(vtlab_cli, name, text, is_named):
    write(name, text)
    said = vtlab_cli("encode", save_image("map.png", photograph(20, 20)), "-o", "map.jp2").err
    assert ("georeferencing" in said) == is_named


@pytest.mark.parametrize(
    ("name", "options", "is_lossy"),
    [
        ("a.png", {}, False),
        ("a.jpg", {}, True),
        ("a.webp", {}, True),
        ("a.webp", {"lossless": True}, False),
        ("a.tif", {"compression": "jpeg"}, True),
        ("a.tif", {"compression": "tiff_lzw"}, False),
        ("a.jp2", {"irreversible": True}, True),
        ("a.jp2", {}, False),
        ("ours.jp2", {"lossless": False}, True),
        ("ours.jp2", {}, False),
    ],
)
def test_lossy_input_to_a_lossless_profile_is_warned_of(vtlab_cli, name, options, is_lossy):
    if name == "ours.jp2":
        Path(name).write_bytes(vtlab.encode(photograph(64, 64), **options))
    else:
        PIL.Image.fromarray(photograph(64, 64)).save(name, **options)
    assert (
        "already compressed with loss" in vtlab_cli("encode", name, "-o", "o.jp2", "--preset", "kb").err
    ) == is_lossy


@pytest.mark.outside_data
def test_a_master_that_a_larger_lossy_file_replaces_is_named(vtlab_cli):
    vtlab_cli("encode", shutil.copy(fault("page.tif"), "."), "-o", "out/")
    assert "replaces a lossless master" in vtlab_cli("encode", "page.tif", "-o", "out/", "--srgb").err
    assert "lossless master" not in vtlab_cli("encode", "page.tif", "-o", "out/", "--srgb", "--tile", 64).err


@pytest.mark.outside_data
def test_xmps_orientation_counts_where_a_tiff_has_none(vtlab_cli):
    vtlab_cli("encode", source := fault("xmp_turned_software.tif"), "-o", "out.jp2", "--upright")
    assert np.array_equal(vtlab.decode(Path("out.jp2").read_bytes()), np.rot90(read(source).pixels(), -1))


@pytest.mark.outside_data
@pytest.mark.tools
def test_control_points_keep_their_place(vtlab_cli):
    vtlab_cli("decode", source := fault("gdal_gcp_point.jp2"), "-o", "out.tif")
    before, after = (json.loads(run_tool("gdalinfo", "-json", name))["gcps"]["gcpList"] for name in (source, "out.tif"))
    assert before and after == before


@pytest.mark.outside_data
@pytest.mark.tools
def test_srgb_leaves_no_word_of_the_old_colours(vtlab_cli):
    vtlab_cli("encode", source := fault("adobe_dcf.jpg"), "-o", "out.jp2", "--srgb", "--verify")
    before, after = (json.loads(run_tool("exiftool", "-j", "-EXIF:all", name))[0] for name in (source, "out.jp2"))
    assert before.keys() - after.keys() == {"WhitePoint", "PrimaryChromaticities", "Gamma"}
    assert after["ColorSpace"] == "sRGB"


def test_xmp_loses_the_old_colours_too():
    start = b'<rdf:Description xmlns:t="http://ns.adobe.com/tiff/1.0/" xmlns:e="http://ns.adobe.com/exif/1.0/"'
    old = b' e:Gamma="22/10"><t:WhitePoint><rdf:Seq><rdf:li>1/3</rdf:li></rdf:Seq></t:WhitePoint>'
    assert xmp.labelled_srgb(start + old + b"<t:Make>A</t:Make>") == start + b"><t:Make>A</t:Make>"


def test_a_batch_of_the_last_release_is_checked_once_and_mended(vtlab_cli, monkeypatch):
    Path("in").mkdir()
    Path("in/labels.dcm").write_bytes(dicom(noise(16 * 24, top=200), SOPClassUID=STORAGE + "66.4", **SIZE))
    save_image("in/map.png", photograph(20, 20)), save_image("in/plain.png", photograph(20, 30))
    with monkeypatch.context() as patch:
        patch.setattr(classes, "measurement", lambda _: None)
        patch.setattr("vtlab.vt_encoder.collections.manifest_file.MANIFEST_VERSION", 3)
        vtlab.encode_files("in", "out")
    write("in/map.pgw", "1\n0\n0\n-1\n5\n5\n")
    statuses = {outcome.source.name: outcome.status for outcome in vtlab.encode_files("in", "out").outcomes}
    assert statuses == {"labels.dcm": "done", "map.pgw": "not an image", "map.png": "done", "plain.png": "skipped"}
    assert not any("checked again" in row["message"] for row in read_csv("out/manifest.csv"))
    monkeypatch.setattr("vtlab.vt_encoder.collections.tasks.stage_pages", None)
    assert vtlab.encode_files("in", "out").count("skipped") == 3
