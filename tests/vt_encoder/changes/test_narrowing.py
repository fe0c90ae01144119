"""`--bits 8` against GDAL and DCMTK. `--verify` cannot judge it, since that compares with the changed image."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import vtlab
from tests.data.images.test_dicom import LITTLE, dicom, item
from tests.support import need_module, photograph, pixels_of, run_tool

PICTURE = photograph(48, 64).astype(np.int32) * 16
IMPLICIT = "1.2.840.10008.1.2"


@pytest.fixture
def narrow(vtlab_cli):
    def run(source, *options):
        said = vtlab_cli("encode", source, "-o", "out.jp2", "--bits", 8, "--verify", *options).err
        return vtlab.decode(Path("out.jp2").read_bytes()).astype(int), said

    return run


def no_data_tag(value):
    return [(42113, "s", 0, str(value))]


@pytest.mark.tools
@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize(("kind", "black"), [("u2", 0), ("i2", -1500)])
@pytest.mark.parametrize(("photometric", "colours"), [("rgb", 3), ("minisblack", 1)])
def test_extra_bands_are_narrowed_as_gdal_does_and_alpha_keeps_its_range(
    narrow, photometric, colours, kind, black, is_given
):
    picture = np.dstack([PICTURE[..., :colours], PICTURE[..., 1]]) + black
    picture[0, 0] = black
    alpha = PICTURE[..., 2] * 16 + np.iinfo(kind).min
    tifffile.imwrite("in.tif", np.dstack([picture, alpha]).astype(kind), photometric=photometric, extrasamples=[0, 2])
    ranges = [(black, black + 4095)] * (colours + 1) + [(np.iinfo(kind).min, np.iinfo(kind).max)]
    scales = [word for band, ends in enumerate(ranges, 1) for word in (f"-scale_{band}", *ends, 0, 255)]
    run_tool("gdal_translate", "-ot", "Byte", *scales, "in.tif", "gdal.tif")
    ours, said = narrow("in.tif", *[f"--window={black}:{black + 4095}"] * is_given)
    assert np.abs(ours - tifffile.imread("gdal.tif")).max() <= 1 and "flat" not in said


def test_a_band_with_larger_values_neither_clips_nor_darkens_the_colours(narrow):
    tifffile.imwrite(
        "in.tif", np.dstack([PICTURE, PICTURE[..., 0] * 16]).astype("u2"), photometric="rgb", extrasamples=[0]
    )
    ours, _ = narrow("in.tif")
    assert np.abs(ours - PICTURE[..., [0, 1, 2, 0]] / 16).max() <= 1.5


@pytest.mark.parametrize(("kind", "empty"), [("u2", 65535), ("i2", -32768), ("i2", -9999)])
def test_a_no_data_value_sets_neither_the_window_nor_the_thresholds(narrow, vtlab_cli, kind, empty):
    samples = PICTURE[..., 0].copy()
    samples[:9] = empty
    tifffile.imwrite("in.tif", samples.astype(kind), extratags=no_data_tag(empty))
    ours, said = narrow("in.tif")
    assert np.abs(ours - samples / 4095 * 255)[9:].max() <= 0.5 and "flat" not in said
    assert "use 12 of 16 bits" in vtlab_cli("encode", "in.tif", "-o", "deep.jp2").err


def test_dicom_padding_does_not_set_the_window(narrow):
    samples = PICTURE[..., 0].copy()
    samples[:9] = 65535
    attributes = {"Rows": 48, "Columns": 64, "BitsStored": 16, "HighBit": 15, "PixelPaddingValue": 65535}
    Path("in.dcm").write_bytes(dicom(samples.ravel(), **attributes))
    assert np.abs(narrow("in.dcm")[0] - samples / 4095 * 255)[9:].max() <= 0.5


@pytest.mark.tools
@pytest.mark.parametrize("syntax", [LITTLE, IMPLICIT])
@pytest.mark.parametrize(
    ("is_signed", "intercept", "first"),
    [(0, -1024, -300), (1, 0, -300), (1, -1024, -1500), (0, 0, 500), (0, 39000, 40000)],
)
def test_a_lookup_table_is_applied_as_dcmtk_does(narrow, vtlab_cli, syntax, is_signed, intercept, first):
    lookup = item()
    lookup.add_new("LUTDescriptor", "SS" if first < 0 else "US", [1024, first, 12])
    lookup.add_new("LUTData", "OW", (4 * np.arange(1024, dtype="<u2")).tobytes())
    attributes = {"PixelRepresentation": is_signed, "RescaleIntercept": intercept, "RescaleSlope": 1}
    samples = (PICTURE[..., 0] - 2048 * is_signed).ravel()
    Path("in.dcm").write_bytes(dicom(samples, syntax, Rows=48, Columns=64, VOILUTSequence=[lookup], **attributes))
    run_tool("dcm2pnm", "+Wl", 1, "in.dcm", "dcmtk.pgm")
    expected = pixels_of("dcmtk.pgm")
    assert np.ptp(expected) > 100 and np.abs(narrow("in.dcm")[0] - expected).max() <= 1
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify")
    assert need_module("pydicom").dcmread("out.dcm").VOILUTSequence[0].LUTDescriptor[1] == first


@pytest.mark.parametrize(
    ("samples", "options", "name"),
    [
        (PICTURE, ["--window", "0:65535"], "the picture"),
        (PICTURE + 5000, ["--window", "0:4095"], "the picture"),
        (np.where(np.arange(48 * 64).reshape(48, 64) == 5, 65535, PICTURE[..., 0]), [], "the picture"),  # a hot pixel
        (np.dstack([PICTURE * 16, PICTURE[..., 0]]), [], "the alpha channel"),
        (np.dstack([PICTURE * 16, PICTURE[..., 0] * 0 + 255]), [], "the alpha channel"),
        (PICTURE * 16, [], None),
        (60000 + PICTURE // 8, [], None),  # a blank page
        (PICTURE * 0 + 300, ["--window", "0:65535"], None),
    ],
)
def test_a_picture_that_becomes_flat_is_warned_of(narrow, samples, options, name):
    tifffile.imwrite("in.tif", samples.astype("u2"))
    said = narrow("in.tif", *options)[1]
    assert f"{name} becomes nearly flat" in said if name else "flat" not in said


def test_a_collections_window_leaves_a_bitonal_page_to_be_widened(narrow):
    tifffile.imwrite("in.tif", PICTURE[..., 0] > 2000, photometric="minisblack")
    assert np.array_equal(narrow("in.tif", "--window", "0:65535")[0], 255 * (PICTURE[..., 0] > 2000))
