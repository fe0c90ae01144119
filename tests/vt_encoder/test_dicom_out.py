"""DICOM in, DICOM out: the same header and pixels for pydicom and GDCM, and true claims of loss."""

import re
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

import vtlab
from tests.data.images.made import noise, pages, read
from tests.data.images.test_dicom import BIG, BYTES, COLOUR, JPEG, JPEG_2000, LITTLE, dicom, item, table
from tests.support import need_module, need_tool, photograph, pixels_of, read_csv, run_tool, save_image, shared
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.dicom_file import read_frames

NEAR_LOSSLESS, LOSSY, HIGH_THROUGHPUT = (f"1.2.840.10008.1.2.4.{number}" for number in (81, 91, 203))
IMPLICIT = "1.2.840.10008.1.2"
SIZE = {"Rows": 16, "Columns": 24}
PALETTE = {f"{name}PaletteColorLookupTableDescriptor": [256, 0, 16] for name in ("Red", "Green", "Blue")}
PALETTE |= {f"{name}PaletteColorLookupTableData": noise(256, top=2**16).tobytes() for name in ("Red", "Green", "Blue")}
PALETTE |= {**BYTES, "PhotometricInterpretation": "PALETTE COLOR"}
KINDS = {
    "negative": (noise(16, 24, top=4096), {"PhotometricInterpretation": "MONOCHROME1"}, "MONOCHROME1"),
    "signed": (noise(16, 24, top=4096).astype(int) - 2048, {"PixelRepresentation": 1}, "MONOCHROME2"),
    "high bits": (noise(16, 24, top=4096) << 4, {"HighBit": 15}, "MONOCHROME2"),
    "bytes in words": (noise(16, 24), {"BitsStored": 8, "HighBit": 7}, "MONOCHROME2"),
    "planes": (photograph(16, 24).transpose(2, 0, 1), {**COLOUR, "PlanarConfiguration": 1}, "YBR_RCT"),
    "ybr": (photograph(16, 24), {**COLOUR, "PhotometricInterpretation": "YBR_FULL"}, "YBR_FULL"),
    "palette": (noise(16, 24), {**PALETTE, "syntax": BIG}, "PALETTE COLOR"),
    "frames": (
        noise(3, 16, 24, top=4096),
        {"NumberOfFrames": 3, "SOPClassUID": "1.2.840.10008.5.1.4.1.1.7.3"},
        "MONOCHROME2",
    ),
}


def opened(name):
    return need_module("pydicom").dcmread(name)


def pixel_array(name, **options):
    return need_module("pydicom").pixels.pixel_array(name, **options)


def sample(name):
    return Path(need_module("pydicom").__file__).parent / "data/test_files" / name


def made(kind="frames", name="in.dcm", **more):
    words, attributes, _ = KINDS[kind]
    Path(name).write_bytes(dicom(words.ravel(), **attributes | SIZE | more))
    return name


def by_gdcm(name):
    run_tool("gdcmconv", "--raw", name, "gdcm.dcm")
    return opened("gdcm.dcm").pixel_array


def findings(name):
    said = subprocess.run([need_tool("dciodvfy"), name], capture_output=True).stderr.decode("latin-1")
    return set(re.findall(r"(?m)^.*(?:Error|Warning).*$", said))


def edited(name, **attributes):
    dataset = opened(name)
    for keyword, value in attributes.items():
        setattr(dataset.file_meta if keyword == "TransferSyntaxUID" else dataset, keyword, value)
    dataset.save_as("edited.dcm")
    return "edited.dcm"


@pytest.mark.tools
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_pixel_keeps_its_values_and_its_look(vtlab_cli, kind):
    assert "not kept" not in vtlab_cli("encode", made(kind), "-o", "out.dcm", "--verify").err
    out, expected = opened("out.dcm"), opened("in.dcm").pixel_array if kind != "high bits" else KINDS[kind][0] >> 4
    assert (out.file_meta.TransferSyntaxUID, out.PhotometricInterpretation) == (JPEG_2000, KINDS[kind][2])
    assert out.SOPInstanceUID == "1.2.3" and "LossyImageCompression" not in out
    assert (out.BitsAllocated, out.get("PlanarConfiguration", 0)) == (opened("in.dcm").BitsAllocated, 0)
    assert np.array_equal(out.pixel_array, expected) and np.array_equal(by_gdcm("out.dcm"), expected)
    shown = [page.pixels() for page in pages("in.dcm")]
    assert np.array_equal([page.pixels() for page in pages("out.dcm")], shown)
    assert np.array_equal(
        [decode_image(f, keep_ycc=True).pixels() for f in read_frames(Path("out.dcm"), None, None)], shown
    )
    assert np.array_equal(vtlab.decode(Path("out.dcm").read_bytes()), pixel_array("out.dcm", raw=True))
    assert vtlab_cli("verify", "out.dcm", "in.dcm", "--json").json()["layers"][-1]["max_error"] == 0


@pytest.mark.outside_data
@pytest.mark.tools
@pytest.mark.parametrize(
    "name", ["CT_small.dcm", "MR_small_implicit.dcm", "MR_small_bigendian.dcm", "SC_rgb_rle_2frame.dcm", "enhanced"]
)
def test_real_files_keep_their_header_and_gain_no_finding(vtlab_cli, name):
    source = shared("images/everyday/emri_small.dcm") if name == "enhanced" else sample(name)
    vtlab_cli("encode", source, "-o", "out.dcm"), vtlab_cli("extract", "out.dcm", "--layers", 1, "-o", "cut.dcm")
    before, out, cut = map(opened, (source, "out.dcm", "cut.dcm"))
    free = ("PixelData", "PhotometricInterpretation")
    assert [e for e in out if e.keyword not in free] == [e for e in before if e.keyword not in free and e.tag.element]
    assert np.array_equal(out.pixel_array, before.pixel_array) and np.array_equal(cut.pixel_array, by_gdcm("cut.dcm"))
    assert findings("out.dcm") | findings("cut.dcm") <= findings(source)


@pytest.mark.tools
@pytest.mark.parametrize(
    ("flags", "colour"), [(("--no-lossless",), "YBR_RCT"), (("--table", "arizona97"), "YBR_ICT"), ((), "YBR_RCT")]
)
def test_a_lossy_file_says_so(vtlab_cli, flags, colour):
    made(
        "planes",
        ImageType=["ORIGINAL", "PRIMARY"],
        LossyImageCompressionRatio=5,
        LossyImageCompressionMethod="ISO_14495_1",
    )
    said = vtlab_cli("encode", "in.dcm", "-o", "out.dcm" if flags else "whole.dcm", "--verify", *flags).err
    if not flags:
        said = vtlab_cli("extract", "whole.dcm", "--layers", 1, "-o", "out.dcm").err
    out = opened("out.dcm")
    assert "not a medical device" in said and (out.file_meta.TransferSyntaxUID, out.PhotometricInterpretation) == (
        LOSSY,
        colour,
    )
    assert out.SOPInstanceUID == out.file_meta.MediaStorageSOPInstanceUID != "1.2.3" and out.SOPInstanceUID.is_valid
    assert (out.LossyImageCompression, out.ImageType) == ("01", ["DERIVED", "PRIMARY"])
    assert out.LossyImageCompressionMethod == ["ISO_14495_1", "ISO_15444_1"]
    assert out.LossyImageCompressionRatio == pytest.approx([5, 16 * 24 * 3 / (len(out.PixelData) - 20)], rel=0.01)
    assert np.array_equal(out.pixel_array, by_gdcm("out.dcm"))
    [layer] = vtlab_cli("verify", "out.dcm", "in.dcm", "--json").json()["layers"]
    assert layer["max_error"] == np.abs(out.pixel_array.astype(int) - photograph(16, 24)).max() > 0


def test_a_new_uid_follows_from_the_old_one_and_the_pixels():
    def uid(source, **options):
        vtlab.encode_files(source, "out.dcm", lossless=False, **options)
        return opened("out.dcm").SOPInstanceUID

    first = uid(made())
    assert first == uid("in.dcm") and len({first, uid("in.dcm", tolerance=4), uid(made(SOPInstanceUID="1.2.4"))}) == 3


@pytest.mark.tools
def test_a_palettes_indices_are_never_coded_with_loss(vtlab_cli):
    vtlab_cli("encode", made("palette"), "-o", "out.dcm", "--table", "arizona97", "--verify")
    assert opened("out.dcm").file_meta.TransferSyntaxUID == JPEG_2000
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm"), vtlab_cli("extract", "out.dcm", "--layers", 1, "-o", "cut.dcm")
    assert opened("cut.dcm").SOPInstanceUID == "1.2.3" and np.array_equal(opened("cut.dcm").pixel_array, noise(16, 24))
    run_tool("opj_compress", "-i", save_image("indices.pgm", noise(16, 24)), "-o", "a.j2k", "-n", 2, "-r", "2,1")
    Path("other.dcm").write_bytes(dicom(syntax=JPEG_2000, frames=[Path("a.j2k").read_bytes()], **PALETTE | SIZE))
    assert "palette" in vtlab_cli("extract", "other.dcm", "--layers", 1, "-o", "cut.dcm", status=2).err
    assert "palette" in vtlab_cli("verify", "other.dcm", "indices.pgm", status=2).err


def test_an_earlier_loss_is_not_forgotten_with_its_transfer_syntax(vtlab_cli):
    icon = item(Rows=1, Columns=1)
    icon.add(need_module("pydicom").DataElement("PixelData", "OB", b"\xfe\xff\0\xe0\0\0\0\0", is_undefined_length=True))
    attributes = COLOUR | SIZE | {"PhotometricInterpretation": "YBR_FULL_422", "IconImageSequence": [icon]}
    Path("in.dcm").write_bytes(dicom(syntax=JPEG, frames=[imagecodecs.jpeg8_encode(photograph(16, 24))], **attributes))
    assert "not kept: the icon" in vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify").err
    out = opened("out.dcm")
    assert (out.LossyImageCompression, out.LossyImageCompressionMethod) == ("01", "ISO_10918_1")
    assert np.array_equal(out.pixel_array, opened("in.dcm").pixel_array)
    forgetful = edited("out.dcm", LossyImageCompression="00")
    assert "was compressed with loss" in vtlab_cli("verify", forgetful, "in.dcm", status=1).err


@pytest.mark.parametrize(
    ("syntax", "reversible", "stated", "method"),
    [
        (LOSSY, True, None, "ISO_15444_1"),
        (LOSSY, True, "00", None),
        (LOSSY, False, "00", "ISO_15444_1"),
        (JPEG_2000, False, None, "ISO_15444_1"),
        (JPEG_2000, True, None, None),
        (NEAR_LOSSLESS, None, None, "ISO_14495_1"),
        (HIGH_THROUGHPUT, False, None, "ISO_15444_15"),
    ],
)
def test_a_coding_that_may_have_lost_something_counts_as_lossy(vtlab_cli, syntax, reversible, stated, method):
    if syntax == NEAR_LOSSLESS:
        frame = imagecodecs.jpegls_encode(noise(16, 24), level=2)
    else:
        frame = imagecodecs.jpeg2k_encode(noise(16, 24), codecformat="j2k", reversible=reversible)
    Path("in.dcm").write_bytes(dicom(syntax=syntax, frames=[frame], LossyImageCompression=stated, **BYTES | SIZE))
    assert ("is set to 01" in vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify").err) == bool(method)
    out = opened("out.dcm")
    assert out.get("LossyImageCompression") == ("01" if method else stated)
    assert out.get("LossyImageCompressionMethod") == method


@pytest.mark.tools
def test_overlays_are_kept_and_a_compressed_icon_becomes_plain(vtlab_cli):
    run_tool("dcmcjpls", source := sample("examples_overlay.dcm"), "in.dcm")
    assert opened("in.dcm").IconImageSequence[0]["PixelData"].is_undefined_length
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm")
    before, out = opened(source), opened("out.dcm")
    assert out.IconImageSequence[0].PixelData == before.IconImageSequence[0].PixelData
    assert np.array_equal(out.overlay_array(0x6000), before.overlay_array(0x6000))


@pytest.mark.parametrize("syntax", [LITTLE, BIG, IMPLICIT])
def test_text_and_numbers_that_break_the_rules_keep_their_bytes(vtlab_cli, syntax):
    broken = {b"MXller": b"M\xfcller", b"1.75": b"1,75", b"DeXp": b"De\xe9p"}
    text = {"PatientName": "MXller", "SliceThickness": "1.75", "ProcedureCodeSequence": {"CodeMeaning": "DeXp"}}
    content = Path(made(syntax=syntax, SpecificCharacterSet="ISO_IR 192", **text)).read_bytes()
    for valid, stored in broken.items():
        content = content.replace(valid, stored)
    Path("in.dcm").write_bytes(content)
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify")
    vtlab_cli("extract", "out.dcm", "--layers", 1, "-o", "cut.dcm")
    assert all(stored in Path(name).read_bytes() for stored in broken.values() for name in ("out.dcm", "cut.dcm"))


def test_what_a_new_coding_makes_untrue_is_named(vtlab_cli):
    made(DigitalSignaturesSequence={"MACIDNumber": 1})
    dataset = opened("in.dcm")
    dataset.add_new("PixelPaddingValue", "US", 0), dataset.save_as("in.dcm")
    said = vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--no-lossless").err
    assert "signature" in said and "PixelPaddingValue" in said


def test_a_folder_is_cut_at_the_threshold_whatever_its_files_are_called(vtlab_cli):
    Path("in").mkdir(), made(name="in/plain.dcm"), shutil.copy(sample("rtplan.dcm"), "in"), Path("in/empty.dcm").touch()
    vtlab.encode_files(made(), "whole.dcm"), vtlab.encode_files("in.dcm", "lossy.dcm", lossless=False)
    shutil.copy("whole.dcm", "in/IM1")
    found = vtlab_cli("extract", "in", "-o", "out", "--layers", "threshold", "--json", status=1).json()
    assert (found["done"], found["failed"], [path.name for path in Path("out").iterdir()]) == (1, 1, ["IM1"])
    assert np.array_equal(opened("out/IM1").pixel_array, opened("lossy.dcm").pixel_array)
    assert opened("out/IM1").file_meta.TransferSyntaxUID == LOSSY


def test_words_change_their_byte_order_inside_sequences_too(vtlab_cli):
    made("negative", syntax=BIG, VOILUTSequence=table(np.uint16([1, 2, 515, 4000]).byteswap()))
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify")
    assert opened("out.dcm").VOILUTSequence[0].LUTData == np.array([1, 2, 515, 4000], "<u2").tobytes()


@pytest.mark.parametrize(
    ("flags", "changes", "cause"),
    [
        ((), {"PresentationLUTShape": "INVERSE"}, "differ in PresentationLUTShape"),
        ((), {"SharedFunctionalGroupsSequence": []}, "differ in SharedFunctionalGroupsSequence"),
        ((), {"RescaleSlope": 2}, "the headers differ in RescaleSlope"),
        ((), {"PhotometricInterpretation": "RGB"}, "not how its colours are coded"),
        ((), {"BitsStored": 7, "HighBit": 6}, "disagree on the bit depth"),
        (("--no-lossless",), {"TransferSyntaxUID": JPEG_2000}, "transfer syntax claims to be lossless"),
        (("--no-lossless",), {"LossyImageCompression": "00"}, "does not say so"),
        (("--no-lossless",), {"SOPInstanceUID": "1.2.3"}, "the original's instance UID"),
    ],
)
def test_verify_fails_an_untrue_header(vtlab_cli, flags, changes, cause):
    vtlab_cli("encode", made("planes"), "-o", "out.dcm", *flags)
    assert cause in vtlab_cli("verify", edited("out.dcm", **changes), "in.dcm", status=1).err


def test_verify_looks_at_every_frame(vtlab_cli):
    vtlab_cli("encode", made(), "-o", "out.dcm")
    anonymous = edited("out.dcm", PatientName="Other", BurnedInAnnotation="NO")
    assert "differ in PatientName" in vtlab_cli("verify", anonymous, "in.dcm").err
    negative = edited("out.dcm", PhotometricInterpretation="MONOCHROME1")
    assert "differ in PhotometricInterpretation" in vtlab_cli("verify", negative, "in.dcm", status=1).err
    frames = KINDS["frames"][0].copy()
    frames[2, 5, 5] ^= 1
    other = edited("in.dcm", PixelData=frames.tobytes())
    assert "off by up to 1 (frame 3)" in vtlab_cli("verify", "out.dcm", other, status=1).err
    vtlab_cli("verify", "out.dcm", other, "--page", 2)
    assert "3 frames, and the original 1" in vtlab_cli("verify", "out.dcm", made("negative"), status=1).err
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm"), vtlab_cli("decode", "out.dcm", "-o", "shown.pgm")
    vtlab_cli("verify", "out.dcm", "shown.pgm")


def test_a_header_that_was_written_wrongly_is_not_kept(vtlab_cli, monkeypatch):
    from vtlab.data.images.dicom import header

    monkeypatch.setattr(
        header, "_derive", lambda dataset, _: dataset.update({"LossyImageCompression": "01", "PatientID": "x"})
    )
    assert (
        "differ in PatientID" in vtlab_cli("encode", made(), "-o", "out.dcm", "--no-lossless", "--verify", status=1).err
    )
    assert not Path("out.dcm").exists()


def test_info_and_decode_take_all_frames(vtlab_cli):
    written = vtlab_cli("encode", made(), "-o", "out.dcm", "--json").json()
    found, size = vtlab_cli("info", "out.dcm", "--json").json(), Path("out.dcm").stat().st_size
    assert (found["format"], found["frames"], found["transfer_syntax"], found["lossless"]) == (
        "DICOM",
        3,
        JPEG_2000,
        True,
    )
    assert found["layers"] == written["layers"] and found["layers"][1]["bits_per_pixel"] == 8 * size / (3 * 16 * 24)
    assert "3 frames" in vtlab_cli("info", "out.dcm").out
    vtlab_cli("decode", "out.dcm", "-o", "all.tif"), vtlab_cli("decode", "out.dcm", "-o", "one.tif", "--page", 2)
    expected = KINDS["frames"][0]
    assert np.array_equal([pixels_of(f"all-000{n}.tif") for n in (1, 2, 3)], expected)
    assert np.array_equal(pixels_of("one.tif"), expected[1])
    vtlab_cli("extract", "out.dcm", "--layers", 2, "-o", "same.dcm")
    assert Path("same.dcm").read_bytes() == Path("out.dcm").read_bytes()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("encode in.png -o new.dcm", "only a DICOM input"),
        ("encode in.dcm -o new.dcm --bits 8", "--bits 8 would make a DICOM header untrue"),
        ("encode in.dcm -o new --format DCM --srgb", "--srgb would"),
        ("encode in.dcm -o new.dcm --page 1", "--page would"),
        ("encode overlay.dcm -o new.dcm", "overlay in the pixels' spare bits"),
        ("encode in.dcm -o new.dcm --xml a.xml", "no XML box"),
        ("encode nameless.dcm -o new.dcm", "does not state its SOPInstanceUID"),
        ("encode bits.dcm -o new.dcm", "single bits"),
        ("encode in.dcm -o new.dcm --preset ndnp", "in.dcm: the ndnp profile"),
        ("info in.dcm", "not JPEG 2000"),
        ("extract out.dcm --layers 1 -o new.jp2", "Write a .dcm"),
        ("extract out.jp2 --layers 1 -o new.dcm", "only a DICOM input"),
    ],
)
def test_what_dicom_cannot_say_is_refused(vtlab_cli, words, cause):
    vtlab.encode_files(made(), "out.dcm"), vtlab.encode_files(save_image("in.png", noise(4, 4)), "out.jp2")
    made(name="overlay.dcm", overlay=True), made(name="nameless.dcm", SOPInstanceUID=None, bare="explicit")
    Path("bits.dcm").write_bytes(dicom([5, 0], BitsAllocated=1, BitsStored=1, HighBit=0))
    Path("a.xml").write_text("<a/>")
    assert cause in vtlab_cli(*words.split(), status=2).err and not list(Path().glob("new*"))


def test_each_frame_is_cut_at_its_own_threshold(vtlab_cli):
    frames = KINDS["frames"][0] * np.reshape([0, 1, 1], (3, 1, 1))
    vtlab.encode_files(edited(made(), PixelData=frames.astype("<u2").tobytes()), "out.dcm", rates=[7, 8])
    vtlab_cli("extract", "out.dcm", "--layers", "threshold", "-o", "cut.dcm")
    assert [frame.layer_count for frame in read_frames(Path("cut.dcm"), None, None)] == [2, 3, 3]
    assert vtlab.info("out.dcm")["threshold_layer"] == len(vtlab.verify("cut.dcm", "edited.dcm")) == 3
    assert np.array_equal(vtlab.decode(Path("cut.dcm").read_bytes(), layers=3), opened("cut.dcm").pixel_array)
    assert "cut.dcm: the file has 3" in vtlab_cli("decode", "cut.dcm", "--layers", 4, "-o", "a.tif", status=2).err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["negative", "signed"])
def test_a_map_is_of_the_frame_as_it_is_shown(kind):
    vtlab.encode_files(made(kind), "out.dcm", window=(0, 3000))
    stored, after = opened("in.dcm").pixel_array, vtlab.decode(Path("out.dcm").read_bytes(), layers=1)
    shown = (4095 - after, 4095 - stored, (1095, 4095)) if kind == "negative" else (after, stored, (0, 3000))
    expected = vtlab.map_visibility(*shown[:2], window=shown[2]).peak
    for original in ("in.dcm", stored):
        assert vtlab.map_visibility("out.dcm", original, layers=1, window=(0, 3000)).peak == expected > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("kind", "black"), [("frames", 2500), ("negative", 4095 - 3500)])
def test_a_map_is_drawn_through_the_files_own_window(monkeypatch, kind, black):
    drawn = []
    monkeypatch.setattr("vtlab.analysis.pictures.heat_map.draw_map", lambda _, pictures, *__: drawn.append(pictures))
    vtlab.map_visibility(made(kind, WindowCenter=3000, WindowWidth=1000), "in.dcm", output="map.png")
    assert (drawn[0].black, 255 * drawn[0].scale) == pytest.approx((black, 1000), abs=3)


@pytest.mark.parametrize(("widths", "is_clipped"), [([100, 400], True), ([400, 100], False)])
def test_a_map_is_not_clipped_to_one_window_where_another_is_narrower(vtlab_cli, widths, is_clipped):
    source = made("frames", WindowCenter=[3000, 500], WindowWidth=widths)
    assert ("are clipped" in vtlab_cli("map", source, source).err) == is_clipped


def test_a_map_finds_the_worst_frame(vtlab_cli):
    vtlab_cli("encode", made(), "-o", "out.dcm")
    frames = KINDS["frames"][0].copy()
    frames[1, 5:9, 5:9] = 0
    other = edited("in.dcm", PixelData=frames.astype("<u2").tobytes())
    worst = vtlab_cli("map", "out.dcm", other, "--json")
    peaks = [vtlab_cli("map", "out.dcm", other, "--json", "--page", n).json()["peak"] for n in (1, 2)]
    assert "frame 2, the worst of 3" in worst.err and peaks == [0, worst.json()["peak"]] != [0, 0]
    assert "3 frames, and the original 1" in vtlab_cli("map", "out.dcm", made("negative"), status=2).err


def test_the_modelled_rule_does_not_take_a_negatives_white_for_black():
    def coded(colour, **attributes):
        words = 3600 + noise(64, 64, top=400)
        Path("in.dcm").write_bytes(
            dicom(words.ravel(), Rows=64, Columns=64, PhotometricInterpretation=colour, **attributes)
        )
        vtlab.encode_files("in.dcm", "out.dcm", rule="modelled", lossless=False)
        return opened("out.dcm").PixelData

    as_mid_grey = coded("MONOCHROME2", WindowCenter=2048, WindowWidth=4096)
    assert coded("MONOCHROME1") == as_mid_grey != coded("MONOCHROME2")


def test_a_header_in_an_implicit_syntax_gets_its_types(vtlab_cli):
    dataset = opened(made("signed", syntax=IMPLICIT))
    dataset.add_new("PixelPaddingValue", "SS", -5), dataset.add_new("DiffusionBValue", "UN", None)
    dataset.file_meta.SourceApplicationEntityTitle, dataset.ExtendedOffsetTable = "SCANNER", bytes(8)
    dataset.ExtendedOffsetTableLengths = bytes(8)
    dataset["DiffusionBValue"].VR, dataset["DiffusionBValue"].value = "OB", b"abcd"  # half of a number
    dataset.save_as("in.dcm")
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm", "--verify")
    out = opened("out.dcm")
    assert (out.get_item("DiffusionBValue").VR, out.get_item("DiffusionBValue").value) == ("UN", b"abcd")
    assert (out.PixelPaddingValue, out.file_meta.SourceApplicationEntityTitle) == (-5, "SCANNER")
    assert "ExtendedOffsetTable" not in out and opened("out.dcm").get_item("PixelPaddingValue").VR == "SS"


def test_wide_words_halved_colours_and_spare_bits(vtlab_cli):
    def encoded(source):
        return vtlab_cli("encode", source, "-o", "out.dcm", "--verify").err, opened("out.dcm")

    said, out = encoded(
        edited(made("negative"), BitsAllocated=32, PixelData=(noise(16, 24).astype("<u4") + 2**20).tobytes())
    )
    assert "not kept: the bits outside" in said and out.BitsAllocated == 16
    assert np.array_equal(out.pixel_array, noise(16, 24))
    _, out = encoded(source := sample("SC_ybr_full_422_uncompressed.dcm"))
    assert out.PhotometricInterpretation == "YBR_FULL" and np.array_equal(out.pixel_array, opened(source).pixel_array)


def test_a_frame_that_is_not_what_the_header_says_is_refused(vtlab_cli):
    vtlab_cli("encode", made("negative"), "-o", "out.dcm")
    assert "another size" in vtlab_cli("info", edited("out.dcm", Rows=15), status=2).err
    twice = 2 * imagecodecs.jpeg2k_encode(noise(16, 24), codecformat="j2k")
    Path("in.dcm").write_bytes(dicom(syntax=JPEG_2000, frames=[twice], **BYTES | SIZE))
    assert "more frames" in vtlab_cli("verify", "in.dcm", "in.dcm", status=2).err


def test_a_change_inside_a_sequence_is_found(vtlab_cli):
    def groups(width):
        return {"SharedFunctionalGroupsSequence": {"FrameVOILUTSequence": {"WindowWidth": width}}}

    vtlab_cli("encode", made(**groups(400)), "-o", "out.dcm")
    assert "differ in WindowWidth" in vtlab_cli("verify", "out.dcm", made(**groups(40)), status=1).err


def test_a_colour_icon_becomes_rgb(vtlab_cli):
    frame = imagecodecs.jpeg8_encode(np.full((16, 24, 3), (200, 40, 90), np.uint8), level=100)
    attributes = COLOUR | SIZE | {"PhotometricInterpretation": "YBR_FULL_422"}
    Path("icon.dcm").write_bytes(dicom(syntax=JPEG, frames=[frame], **attributes))
    Path("in.dcm").write_bytes(dicom(syntax=JPEG, frames=[frame], IconImageSequence=[opened("icon.dcm")], **attributes))
    vtlab_cli("encode", "in.dcm", "-o", "out.dcm")
    [icon] = opened("out.dcm").IconImageSequence
    assert icon.PhotometricInterpretation == "RGB" and list(icon.PixelData[:3]) == pytest.approx([200, 40, 90], abs=2)


def test_python_takes_dicom_by_name_or_as_bytes():
    vtlab.encode_files(made(), "out.dcm")
    content, frames = Path("out.dcm").read_bytes(), opened("in.dcm").pixel_array
    assert vtlab.info(content) == vtlab.info("out.dcm") and vtlab.info(content)["frames"] == 3
    assert vtlab.verify(content, frames) == vtlab.verify("out.dcm", "in.dcm")
    with pytest.warns(UserWarning, match="new instance UID"):
        cut, _ = vtlab.extract(content), vtlab.extract("out.dcm", "cut.dcm")
    assert cut == Path("cut.dcm").read_bytes() and vtlab.info(cut)["lossy_compression"]
    assert np.array_equal(vtlab.decode(content, layers=1), opened("cut.dcm").pixel_array)
    frames[2, 5, 5] ^= 1
    for other, cause in ((frames, "frame 3"), (frames[0], "3 frames, and the original 1")):
        with pytest.raises(vtlab.JobError, match=cause):
            vtlab.verify(content, other)


def test_a_batch_writes_one_file_for_each_and_resumes(vtlab_cli):
    def batch():
        found = vtlab_cli(
            "encode", "in", "-o", "out", "--format", "dcm", "--no-lossless", "--verify", "--json", status=1
        ).json()
        return found["done"], found["skipped"], found["failed"]

    Path("in").mkdir(), made(name="in/a.dcm"), made("signed", "in/a-0002"), save_image("in/c.png", noise(4, 4))
    assert batch() == (2, 0, 1) and batch() == (0, 2, 1)
    rows = read_csv("out/manifest.csv")[:2]
    assert [(row["output"], row["pages"]) for row in rows] == [("a-0002.dcm", "1"), ("a.dcm", "1")]
    assert int(rows[1]["bytes"]) == Path("out/a.dcm").stat().st_size


@pytest.mark.tools
@pytest.mark.parametrize(
    ("name", "tool"),
    [
        ("CT_small.dcm", ("dcmcjpeg", "+e1")),
        ("CT_small.dcm", ("dcmcjpeg", "+el")),
        ("CT_small.dcm", ("dcmcjpls",)),
        ("SC_rgb_small_odd.dcm", ("dcmcjpeg", "+e1")),
        ("SC_rgb_small_odd.dcm", ("dcmcjpls", "+in")),
        ("SC_rgb_small_odd.dcm", ("dcmcjpls", "+il")),
    ],
)
def test_lossless_syntaxes_are_read_without_a_plug_in(name, tool):
    dataset = opened(sample(name))
    if dataset.PixelRepresentation:
        dataset.PixelData = (dataset.pixel_array - 1000).tobytes()
    dataset.save_as("plain.dcm"), run_tool(*tool, "plain.dcm", "in.dcm")
    assert np.array_equal(read("in.dcm").pixels(), np.atleast_3d(opened("plain.dcm").pixel_array))


@pytest.mark.tools
def test_deep_jpeg_and_deep_colour_are_read_without_a_plug_in():
    shutil.copy(sample("JPGExtended.dcm"), "in.dcm"), run_tool("dcmdjpeg", "in.dcm", "plain.dcm")
    assert np.abs(read("in.dcm").pixels()[:, :, 0] - opened("plain.dcm").pixel_array.astype(int)).max() <= 1
    deep = noise(16, 24, 3, top=2**16)
    Path("in.dcm").write_bytes(
        dicom(deep.ravel(), **COLOUR | SIZE | {"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15})
    )
    vtlab.encode_files("in.dcm", "out.dcm")
    assert np.array_equal(read("out.dcm").pixels(), deep) and np.array_equal(by_gdcm("out.dcm"), deep)
