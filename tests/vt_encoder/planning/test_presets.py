"""Libraries' profiles, as jpylyzer reads them and as the KB's own Schematron judges them."""

import importlib.util
import shutil
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageCms
import pytest

import vtlab
from tests.support import (
    SAMPLES,
    decode_with,
    decode_with_ffmpeg,
    need_module,
    need_package,
    photograph,
    save_image,
    write,
)
from vtlab.chain.wavelets import LINEAR_97
from vtlab.data.images.image import image_from_array
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.plan import make_plan
from vtlab.vt_encoder.reconstruction import believed_coefficients

KB_COMMENT = "KB_MASTER_LOSSLESS_01/01/2015"


def scan(name="scan.tif", **metadata):
    srgb = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
    given = {"dpi": (300, 300), "icc_profile": srgb} | metadata
    PIL.Image.fromarray(photograph(90, 130)).save(name, **{key: value for key, value in given.items() if value})
    return name


def report_on(path):
    return need_module("jpylyzer.jpylyzer").checkOneFile(str(path))


def kb_complaints(path):
    need_package("jprofile")
    etree, schematron = need_module("lxml.etree"), need_module("lxml.isoschematron")
    schema = Path(importlib.util.find_spec("jprofile").origin).with_name("schemas") / "kbMaster_2014.sch"
    report = report_on(path)
    report.set("xmlns", "http://openpreservation.org/ns/jpylyzer/v2/")
    judge = schematron.Schematron(etree.parse(str(schema)), store_report=True)
    judge.validate(etree.fromstring(ElementTree.tostring(report)))
    found = judge.validation_report.getroot()
    assert len(found.findall("{*}fired-rule")) > 5
    return ["".join(failed.itertext()).strip() for failed in found.iterfind("{*}failed-assert")]


def coding_style(path):
    report, style = report_on(path), {}
    assert report.findtext("isValid") == "True"
    for found in (*report.find(".//cod"), *report.find(".//siz")):
        style[found.tag] = f"{style.get(found.tag, '')} {found.text}".strip()
    return style


@pytest.mark.tools
def test_a_kb_master_passes_the_kbs_schematron(vtlab_cli):
    write("mods.xml", "<mods/>")
    result = vtlab_cli("encode", scan(), "-o", "a.jp2", "--preset", "kb", "--xml", "mods.xml", "--verify")
    assert "warning" not in result.err and kb_complaints("a.jp2") == []
    assert np.array_equal(decode_with("grk_decompress", "a.jp2"), photograph(90, 130))
    assert np.array_equal(decode_with_ffmpeg("a.jp2", (90, 130, 3)), photograph(90, 130))
    assert "add --xml" in vtlab_cli("encode", scan(), "-o", "a.jp2", "--preset", "KB", "--comment", "box 7").err
    assert kb_complaints("a.jp2") == []
    xmp = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">the scanner\'s</x:xmpmeta>'
    assert "XML" not in vtlab_cli("encode", scan(tiffinfo={700: xmp}), "-o", "a.jp2", "--preset", "kb").err
    assert report_on("a.jp2").findtext(".//xmlBox/{*}xmpmeta") == "the scanner's"


@pytest.mark.parametrize(
    ("metadata", "flags", "warning", "complaint"),
    [
        ({"dpi": None}, "", "needs a capture resolution", "no resolution box"),
        ({"icc_profile": None}, "", "needs an ICC profile", "METH not 'Restricted ICC'"),
        ({}, "--layers 3", "has layers 11, not 3", "wrong number of layers"),
        ({}, "--order LRCP", "has order RPCL, not LRCP", "wrong progression order"),
        ({}, "--no-lossless", "has lossless on, not off", "Expected codestream comment string missing"),
    ],
)
def test_what_the_kb_would_refuse_is_named(vtlab_cli, metadata, flags, warning, complaint):
    source = scan("scan.png", **metadata)
    assert warning in vtlab_cli("encode", source, "-o", "a.jp2", "--preset", "kb", *flags.split()).err
    assert kb_complaints("a.jp2") == [complaint]


@pytest.mark.filterwarnings("ignore:the kb profile", "ignore:the file does not meet")
def test_only_a_lossless_file_bears_the_masters_name(vtlab_cli):
    master = vtlab.encode(photograph(30, 30), preset="kb", comment="A lossless scan")
    assert vtlab.info(vtlab.extract(master, layers=11))["comments"][1:] == [KB_COMMENT, "A lossless scan"]
    with pytest.warns(UserWarning, match="'A lossless scan' is kept"):
        assert vtlab.info(vtlab.extract(master))["comments"][1:] == ["A lossless scan"]
    deep = save_image("in.png", photograph(30, 30)[:, :, 1] * np.uint16(257))
    assert "changed with loss" in vtlab_cli("encode", deep, "-o", "a.jp2", "--preset", "kb", "--bits", 8).err
    assert vtlab.info("a.jp2")["comments"][1:] == []


def test_kb_refuses_alpha_as_its_schematron_would(vtlab_cli):
    source = save_image("in.png", np.zeros((9, 9, 4), np.uint8))
    assert "Remove its alpha" in vtlab_cli("encode", source, "-o", "a.jp2", "--preset", "kb", status=2).err


@pytest.mark.parametrize(
    ("preset", "flags", "line"),
    [
        ("layers = 2", "--tolerance 2", "layer 1 is the threshold layer, at a tolerance of 2"),
        ("rates = [0.01]\nrates_only = true", "", "only the last layer reaches"),
    ],
)
def test_info_qualifies_what_it_says_of_the_threshold(vtlab_cli, preset, flags, line):
    vtlab_cli("encode", scan(), "-o", "a.jp2", "--preset", write("own.toml", preset), *flags.split())
    assert line in vtlab_cli("info", "a.jp2").out


def test_a_profile_that_needs_jp2_says_so_of_a_bare_codestream_and_of_jpx(vtlab_cli):
    assert "needs a JP2 file" in vtlab_cli("encode", scan(), "-o", "a.j2k", "--preset", "bodleian").err
    PIL.Image.new("CMYK", (9, 9)).save("inks.tif")
    assert "needs plain JP2" in vtlab_cli("encode", "inks.tif", "-o", "a.jp2", "--preset", "bodleian").err


@pytest.mark.tools
def test_bodleian_has_its_parameters_and_its_sixth_level_is_exact_at_the_threshold(vtlab_cli):
    pixels = np.tile(photograph(200, 260), (1, 2, 1))
    said = vtlab_cli("encode", save_image("in.ppm", pixels), "-o", "a.jp2", "--preset=bodleian", "--verify", "--json")
    expected = {
        "layers": "6",
        "levels": "6",
        "order": "RPCL",
        "xTsiz": "512",
        "yTsiz": "512",
        "sop": "yes",
        "eph": "yes",
    }
    expected |= {"precinctSizeX": "128 128 128 128 128 256 256", "transformation": "5-3 reversible"}
    assert expected.items() <= coding_style("a.jp2").items()
    found = vtlab_cli("info", "a.jp2", "--json").json()
    assert (found["tile_parts"], found["plt"], found["lossless"]) == (7, True, True)
    assert said.json()["threshold_layer"] == found["threshold_layer"]
    assert np.array_equal(decode_with_ffmpeg("a.jp2", pixels.shape), pixels)

    # With level 6 whole, LL5 is exact, and the finer subbands are cut just as in a file of five levels.
    five = make_plan(
        image_from_array(pixels), Options(tables=(vtlab.load_table(),), layout=vtlab.Layout(tile=(512, 512)))
    )
    tile, planes = Rect(0, 0, 512, 200), []
    for component in range(3):
        original, believed = believed_coefficients(five, tile, component, 1)
        planes.append(five.components[0].wavelet.synthesise(believed | {("LL", 5): original["LL", 5]}, (0, 0)))
    sound = np.clip(vtlab.chain.colour.inverse(*planes, True) + 128, 0, 255)
    assert np.array_equal(decode_with("opj_decompress", "a.jp2", found["threshold_layer"])[:, :512], sound)
    assert not np.array_equal(sound, pixels[:, :512])


@pytest.mark.filterwarnings("ignore:the layers at", "ignore:the file does not meet")
@pytest.mark.parametrize("asked", [{"preset": "bodleian"}, {"layout": {"levels": 6}}, {"layout": {"levels": 7}}])
def test_a_sixth_level_of_the_9_7_keeps_ll5_under_its_threshold(asked):
    table, pixels = vtlab.load_table("arizona97"), np.tile(photograph(256, 256)[:, :, 1] // 2 + 64, (2, 2))

    def largest_error(content):
        error = vtlab.decode(vtlab.extract(content)) - pixels.astype(np.float32)
        return np.abs(LINEAR_97.analyse(error, 5)["LL", 5]).max()

    assert largest_error(vtlab.encode(pixels, table, **asked)) < table["Y:LL5"].step


@pytest.mark.tools
@pytest.mark.parametrize("is_reached", [False, True])
def test_ndnp_has_its_parameters_and_says_whether_the_threshold_was_reached(vtlab_cli, is_reached):
    pixels = np.random.default_rng(0).integers(0, 256, (256, 512), np.uint8)
    pixels[:, 16 : 512 * is_reached] = 200
    result = vtlab_cli("encode", save_image("in.png", pixels), "-o", "a.jp2", "--preset", "ndnp", "--verify")
    expected = {"layers": "25", "levels": "6", "order": "RLCP", "xTsiz": "1024", "codingBypass": "yes"}
    assert (expected | {"transformation": "9-7 irreversible"}).items() <= coding_style("a.jp2").items()
    found = vtlab_cli("info", "a.jp2", "--json").json()
    assert (found["threshold_layer"] is not None, found["precincts"]) == (is_reached, [])
    assert (f"layer {found['threshold_layer']} is the threshold layer" in result.out) == is_reached
    assert ("thresholds are not reached" in result.err) != is_reached and "needs an XML box" in result.err
    assert ("no layer reaches" in vtlab_cli("info", "a.jp2").out) != is_reached
    assert (
        np.abs(decode_with_ffmpeg("a.jp2", (256, 512, 1)) - decode_with("grk_decompress", "a.jp2").astype(int)).max()
        <= 1
    )
    vtlab_cli("extract", "--layers=threshold", "a.jp2", "-o", "b.jp2", status=0 if is_reached else 2)
    if not is_reached:
        assert 0.95 < found["layers"][-1]["bits_per_pixel"] <= 1


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.zeros((9, 9, 3), np.uint8), "only grey images, and this one is RGB colour"),
        (np.zeros((9, 9, 2), np.uint8), "grey with alpha. Remove its alpha"),
        (np.zeros((9, 9), np.uint16), "--bits 8"),
    ],
)
def test_ndnp_refuses_other_samples(vtlab_cli, pixels, cause):
    message = vtlab_cli("encode", save_image("in.png", pixels), "-o", "a.jp2", "--preset", "ndnp", status=2).err
    assert cause in message and "in.png" in message and not Path("a.jp2").exists()


def test_a_table_that_is_named_overrides_the_presets_even_if_it_is_the_default(vtlab_cli):
    source = save_image("in.png", photograph(30, 30)[:, :, 1])
    result = vtlab_cli("encode", source, "-o", "a.jp2", "--preset", "ndnp", "--table", "liu2020")
    assert "has chain irreversible, not reversible" in result.err
    vtlab.encode_files(source, "b.jp2", preset="ndnp")
    assert vtlab_cli("info", "b.jp2", "--json").json()["chain"] == "irreversible"


def test_iiif_is_only_its_layout(vtlab_cli):
    source = save_image("in.png", photograph(30, 30))
    vtlab_cli("encode", source, "-o", "out", "--preset", "iiif")
    flags = ["--tile=1024", "--order=RPCL", "--precincts=256", "--plt", "--tlm"]
    assert vtlab_cli("encode", source, "-o", "out", *flags, "--json").json()["skipped"] == 1


def test_a_version_1_preset_finds_its_files_beside_it(vtlab_cli):
    shutil.copytree(SAMPLES / "v1/preset", "house")
    vtlab.save_table(vtlab.load_table("liu2020-s2"), "house/thresholds.csv")
    vtlab_cli("encode", scan(), "-o", "a.jp2", "--preset", "house/house.toml", "--verify")
    found = vtlab_cli("info", "a.jp2", "--json").json()
    expected = {"tile": [256, 128], "block": [32, 32], "order": "CPRL", "bypass": True, "tile_parts": 3, "tlm": True}
    assert expected.items() <= found.items() and found["comments"][1:] == ["House master"]
    assert (len(found["layers"]), found["layers"][found["threshold_layer"] - 1]["table"]) == (4, "thresholds.csv")
    assert report_on("a.jp2").findtext(".//xmlBox/owner") == "The house"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "newer vtlab"),
        ("# nothing", "sets nothing"),
        ("tiles = 512", "Did you mean 'tile'"),
        ("tile = [512]", "width and height"),
        ('sop = "yes"', "true or false"),
        ("precincts = [100]", "powers of two"),
        ("layers = 1", "at least 2"),
        ('table = "gone.csv"', "no such table"),
        ('table = "arizona97"\nlossless = true', "settings disagree"),
        ("rates_only = true", "no rate"),
        ('comment = "東"', "Latin"),
        ('[requires]\ncolours = ["gray"]', "grey"),
        ("strict = false\n[requires]\nxml = true", "strict = false"),
    ],
)
def test_a_faulty_preset_is_named(vtlab_cli, text, cause):
    message = vtlab_cli("encode", "in.png", "-o", "a.jp2", "--preset", write("own.toml", text), status=2).err
    assert cause in message and "own.toml" in message
