"""info, extract, verify and decode, on our files and on other encoders'."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import decode_with, is_valid_jp2, photograph, pixels_of, run_tool, save_image

JND_TABLES = [word for name in ("-jnd4", "-jnd3", "-jnd2", "") for word in ("--table", f"arizona97{name}")]


@pytest.fixture
def original():
    return save_image("in.ppm", photograph())


@pytest.mark.tools
@pytest.mark.parametrize("layout", [(), ("--preset", "iiif", "--tile", "100x90")])
def test_jnd_layers_improve_and_each_can_be_extracted(vtlab_cli, original, layout):
    encoded = vtlab_cli("encode", original, "-o", "a.jp2", *JND_TABLES, *layout, "--verify", "--json").json()
    layers = vtlab_cli("info", "a.jp2", "--json").json()["layers"]
    assert [layer["bytes"] for layer in layers] == [layer["bytes"] for layer in encoded["layers"]]
    assert layers[-1]["bytes"] == Path("a.jp2").stat().st_size
    assert np.all(np.diff([layer["psnr_db"] for layer in encoded["layers"]]) > 0)
    for count in (1, 2, 3, 4):
        vtlab_cli("extract", "a.jp2", "-o", "b.jp2", "--layers", count)
        assert np.array_equal(decode_with("opj_decompress", "b.jp2"), decode_with("opj_decompress", "a.jp2", count))
        assert (
            np.abs(decode_with("grk_decompress", "b.jp2").astype(int) - decode_with("opj_decompress", "b.jp2")).max()
            <= 1
        )
        assert is_valid_jp2("b.jp2")
        assert [layer["table"] for layer in vtlab_cli("info", "b.jp2", "--json").json()["layers"]] == JND_TABLES[1::2][
            :count
        ]


def test_the_comment_is_short_and_stays_true(vtlab_cli, original):
    table = dataclasses.replace(vtlab.load_table(), name="é =\n" * 80, source="simulated")
    Path("a.jp2").write_bytes(vtlab.encode(photograph(), table, rule="pooled", window=(0, 77.7)))
    found = vtlab_cli("info", "a.jp2", "--json").json()
    assert all(len(line) < 180 for line in found["comments"][0].splitlines())
    expected = {"checksum": table.checksum, "source": "simulated", "rule": "pooled", "ppd": "56.76", "lossless": False}
    assert found["lossless"] and expected.items() <= found["layers"][0].items()
    vtlab_cli("extract", "a.jp2", "-o", "b.j2k", "--layers", 1)
    assert vtlab_cli("info", "b.j2k", "--json").json()["lossless"] is False
    vtlab_cli("verify", "b.j2k", original)


def test_verify_fails_on_another_size_or_a_broken_promise(vtlab_cli, original):
    vtlab_cli("encode", original, "-o", "a.jp2")
    assert [layer["max_error"] > 0 for layer in vtlab_cli("verify", "a.jp2", original, "--json").json()["layers"]] == [
        True,
        False,
    ]
    changed = photograph()
    changed[5, 5, 0] ^= 1
    assert "claims to be lossless" in vtlab_cli("verify", "a.jp2", save_image("other.png", changed), status=1).err
    assert "sizes differ" in vtlab_cli("verify", "a.jp2", save_image("small.png", changed[1:]), status=1).err


def test_the_iiif_preset_and_the_ciwam_option(vtlab_cli):
    save_image("wide.png", np.tile(photograph(40, 260), (1, 5, 1)))
    vtlab_cli("encode", "wide.png", "-o", "a.j2k", "--preset", "iiif")
    found = vtlab_cli("info", "a.j2k", "--json").json()
    assert (found["order"], found["tile"][0], Path("a.j2k").read_bytes().count(b"\xff\x90\x00\x0a")) == (
        "RPCL",
        1024,
        2,
    )
    assert b"\xff\x58" in Path("a.j2k").read_bytes()
    assert "may be above" in vtlab_cli("encode", "wide.png", "-o", "b.jp2", "--table", "arizona97", "--ciwam").err
    assert "may be above the thresholds" in vtlab_cli("info", "b.jp2").out
    assert b"void=ciwam" in Path("b.jp2").read_bytes()
    vtlab_cli("encode", "wide.png", "-o", "c.jp2", "--table", "arizona97")
    assert Path("b.jp2").stat().st_size < Path("c.jp2").stat().st_size


@pytest.mark.tools
@pytest.mark.parametrize(
    "words",
    [
        "opj_compress",
        "opj_compress -I -p RPCL -c [64,64],[32,32] -b 16,16",
        "opj_compress -t 100,80 -p CPRL -SOP -EPH -TP R",
        "opj_compress -d 13,7 -T 5,3 -t 77,99 -p PCRL -c [32,32] -PLT -TLM",
        "opj_compress -M 1 -p RLCP",
        "opj_compress -M 33 -t 128,128 -TP L -TLM -SOP",
        "grk_compress -t 128,128 -p RPCL -u R -X",
        "opj_compress -M 63",
        "grk_compress -X -t 128,128",
    ],
)
def test_other_encoders_files(vtlab_cli, original, words):
    run_tool(*words.split(), "-i", original, "-o", "a.jp2", "-r", "40,10,1")
    sizes = [layer["bytes"] for layer in vtlab_cli("info", "a.jp2", "--json").json()["layers"]]
    errors = [layer["rms_error"] for layer in vtlab_cli("verify", "a.jp2", original, "--json").json()["layers"]]
    assert errors[0] > errors[1] > errors[2]
    for count in (1, 2):
        vtlab_cli("extract", "a.jp2", "-o", "b.jp2", "--layers", count)
        vtlab_cli("decode", "a.jp2", "-o", "b.png", "--layers", count)
        saved_in_headers = sizes[count - 1] - Path("b.jp2").stat().st_size
        assert saved_in_headers > 0 if "-PLT" in words or "-TP L" in words else saved_in_headers == 0
        expected = decode_with("opj_decompress", "a.jp2", count)
        assert np.array_equal(decode_with("opj_decompress", "b.jp2"), expected)
        assert np.array_equal(pixels_of("b.png"), expected)


@pytest.mark.tools
@pytest.mark.parametrize(
    ("words", "feature"),
    [("opj_compress -r 20,1 -POC T1=0,0,2,3,3,CPRL/T1=3,0,2,6,3,LRCP", "POC"), ("grk_compress -M 64", "Part 15")],
)
def test_a_feature_that_hides_the_packets_is_named(vtlab_cli, original, words, feature):
    run_tool(*words.split(), "-i", original, "-o", "a.j2k")
    assert feature in vtlab_cli("info", "a.j2k").out
    vtlab_cli("decode", "a.j2k", "-o", "a.png")
    assert np.array_equal(pixels_of("a.png"), photograph())
    if feature == "POC":
        assert feature in vtlab_cli("extract", "a.j2k", "-o", "b.j2k", "--layers", 1, status=2).err


@pytest.mark.tools
def test_subsampled_chroma_from_ffmpeg(vtlab_cli, original):
    run_tool("ffmpeg", "-i", original, "-c:v", "jpeg2000", "-pix_fmt", "yuv420p", "a.jp2")
    assert vtlab_cli("info", "a.jp2", "--json").json()["layers"][0]["bytes"] == Path("a.jp2").stat().st_size
    assert vtlab_cli("verify", "a.jp2", original, "--json").json()["layers"][0]["psnr_db"] > 22


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("decode named.png -o named.png", "input"),
        ("extract a.j2k -o a.j2k --layers 1", "input"),
        ("extract a.j2k -o b.jp2 --layers 1", "bare codestream"),
        ("extract a.j2k -o b.png --layers 1", "end the name in .jp2"),
        ("extract a.j2k -o b.j2k --layers 3", "Ask for 1 to 2"),
        ("extract newer.j2k -o b.j2k --layers 1", "newer"),
        ("info text.jp2", "not a JPEG 2000 file"),
    ],
)
def test_a_request_that_would_lose_or_mislabel_something_is_refused(vtlab_cli, words, cause):
    content = vtlab.encode(photograph(9, 9), jp2=False)
    files = {"a.j2k": content, "named.png": content, "newer.j2k": content.replace(b"layers v1", b"layers v9")}
    for name, stored in (files := {**files, "text.jp2": b"some text"}).items():
        Path(name).write_bytes(stored)
    assert cause in vtlab_cli(*words.split(), status=2).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == files
