"""SOP, EPH, segmentation symbols, bypass, tile-parts, comments and XML, in decoders that we did not write."""

import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import decode_with, decode_with_ffmpeg, is_valid_jp2, need_module, photograph, save_image, write
from vtlab.vt_encoder.codestream.geometry import ORDERS
from vtlab.vt_encoder.planning.options import RULES
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

EVERYTHING = {"sop": True, "eph": True, "segmentation_symbols": True, "bypass": True, "plt": True, "tlm": True}
TABLES = ("liu2020-s3", "liu2020")


def noisy_photograph(height, width):
    pixels = photograph(height, width)
    pixels[:20, :30] = np.random.default_rng(0).choice([0, 255], (20, 30, 3))
    return pixels


@pytest.mark.tools
@pytest.mark.parametrize(
    "layout",
    [
        {"sop": True, "tile_parts": "L"},
        {"eph": True, "tile_parts": "C", "order": "CPRL"},
        {"segmentation_symbols": True},
        {"bypass": True},
        {**EVERYTHING, "tile": (64, 48), "order": "RPCL", "precincts": ((32, 32),), "tile_parts": "R"},
    ],
    ids=lambda layout: next(iter(layout)) if len(layout) < 4 else "all",
)
def test_three_decoders_return_the_original_and_the_same_first_layer_as_without(layout):
    pixels, path = noisy_photograph(90, 110), Path("a.jp2")
    path.write_bytes(vtlab.encode(pixels, TABLES, layout=vtlab.Layout(**layout)))
    plain = vtlab.Layout(**{key: layout[key] for key in ("tile", "precincts") if key in layout})
    first = vtlab.decode(vtlab.encode(pixels, TABLES, layout=plain), layers=1)
    for decoder in ("opj_decompress", "grk_decompress"):
        assert np.array_equal(decode_with(decoder, path), pixels)
        assert np.array_equal(decode_with(decoder, path, 1), first)
    assert np.array_equal(decode_with_ffmpeg(path, pixels.shape), pixels)
    assert is_valid_jp2(path)


@pytest.mark.tools
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=10)
@given(
    st.builds(
        vtlab.Layout,
        tile=st.sampled_from([None, (32, 32), (64, 16)]),
        levels=st.integers(1, 4),
        block=st.sampled_from([(64, 64), (8, 16)]),
        precincts=st.sampled_from([(), ((32, 32),)]),
        order=st.sampled_from(ORDERS),
        tile_parts=st.sampled_from([*"RLC", None]),
        **dict.fromkeys(EVERYTHING, st.booleans()),
    ),
    st.sampled_from([8, 16]),
    st.sampled_from(RULES),
    st.sampled_from([{}, {"layers": 6}, {"rates": [2, 6]}]),
    st.sampled_from([None, 1, 2]),
)
def test_any_combination_and_its_first_layers_are_the_same_in_three_decoders(layout, depth_bits, rule, layers, kept):
    pixels = noisy_photograph(48, 64)
    if depth_bits == 16:
        pixels = pixels * np.uint16(256) + np.random.default_rng(1).integers(0, 256, pixels.shape, np.uint16)
    Path("a.jp2").write_bytes(
        whole := vtlab.encode(pixels, TABLES, layout=layout, rule=rule, comment="box 7", xml=b"<a/>", **layers)
    )
    Path("b.jp2").write_bytes(cut := vtlab.extract(whole, layers=kept))
    count = kept or vtlab.info(whole)["threshold_layer"]
    for name, expected in (("a.jp2", pixels), ("b.jp2", decode_with("opj_decompress", "a.jp2", count))):
        assert np.array_equal(vtlab.decode(Path(name).read_bytes()), expected)
        assert np.array_equal(decode_with("grk_decompress", name), expected)
        assert np.array_equal(decode_with_ffmpeg(name, pixels.shape, depth_bits), expected)
        found = vtlab.info(name)
        assert all(found[key] == getattr(layout, key) for key in EVERYTHING)
        assert (found["comments"][1:], found["metadata"]) == (["box 7"], ["an XML box"])
    assert vtlab.verify(cut, pixels) == vtlab.verify(whole, pixels)[:count]
    assert is_valid_jp2("b.jp2")


def parts_by_tlm(content):
    """Jump through the file as a server would. Gives each part's tile, number, count and packet numbers."""
    start = content.index(b"\xff\x55")
    at, parts = start + 2 + int.from_bytes(content[start + 2 : start + 4], "big"), []
    for tile, length in struct.iter_unpack(">HI", content[start + 6 : at]):
        marker, *stated, number, count = struct.unpack_from(">4sHIBB", content, at)
        assert (marker, stated) == (b"\xff\x90\0\x0a", [tile, length])
        packets = [int.from_bytes(rest[:2], "big") for rest in content[at : at + length].split(b"\xff\x91\0\4")[1:]]
        parts.append((tile, number, count, packets))
        at += length
    assert content[at:] == b"\xff\xd9"
    return parts


@pytest.mark.parametrize(
    ("words", "packets", "packets_in_layer_1"),
    [
        ("R --order RPCL", [6] * 3, [3] * 3),
        ("L --order LRCP", [9] * 2, [9]),
        ("C --order CPRL", [6] * 3, [3] * 3),
        ("R --order LRCP", [3] * 6, [3] * 3),
    ],
)
def test_tlm_leads_to_each_part_also_after_extract(vtlab_cli, words, packets, packets_in_layer_1):
    source = save_image("in.png", photograph(40, 60))
    flags = f"--tile 32x64 --levels 2 --tlm --plt --sop --verify --tile-parts {words}".split()
    vtlab_cli("encode", source, "-o", "a.jp2", *flags)
    vtlab_cli("extract", "--layers=threshold", "a.jp2", "-o", "b.jp2")
    for name, counts in (("a.jp2", packets), ("b.jp2", packets_in_layer_1)):
        numbers = [part.tolist() for part in np.split(np.arange(sum(counts)), len(counts))]
        expected = [(tile, n, len(counts), part) for tile in (0, 1) for n, part in enumerate(numbers)]
        assert parts_by_tlm(Path(name).read_bytes()) == expected
        assert is_valid_jp2(name)
        vtlab_cli("verify", name, source)
        assert vtlab_cli("info", name, "--json").json()["tile_parts"] == len(counts)


def test_an_order_that_would_need_too_many_parts_gets_fewer_and_says_so():
    layout = vtlab.Layout(order="PCRL", precincts=((32, 32),), tile_parts="L")
    with pytest.warns(UserWarning, match="use --order LRCP"):
        content = vtlab.encode(photograph(64, 64), layout=layout)
    assert len(Jpeg2000.parse(content).stream.parts) == 2
    with pytest.warns(UserWarning, match="33 parts, and FFmpeg reads at most 32"):
        vtlab.encode(photograph(8, 8), ["liu2020"] * 32, layout=vtlab.Layout(tile_parts="L"))


@pytest.mark.parametrize(
    ("marker", "offset", "fault"),
    [(b"\xff\x55", 11, "TLM"), (b"\xff\x58", 5, "PLT"), (b"\xff\x90\0\x0a", 10, "wrongly numbered")],
)
def test_verify_finds_an_index_that_would_mislead_a_server(vtlab_cli, marker, offset, fault):
    layout = vtlab.Layout(tlm=True, plt=True, tile_parts="L")
    content = bytearray(vtlab.encode(photograph(30, 30), layout=layout))
    content[content.index(marker) + offset] ^= 1
    Path("a.jp2").write_bytes(content)
    assert fault in vtlab_cli("verify", "a.jp2", save_image("in.png", photograph(30, 30)), status=1).err


def test_a_comment_and_xml_reach_another_reader_and_outlast_extract(vtlab_cli):
    source, text = save_image("in.png", photograph(30, 30)), "Café, 5 € <b>"
    write("note.xml", "<note><shelf>Ms. 東 7</shelf></note>")
    vtlab_cli(
        "encode",
        source,
        "-o",
        "a.jp2",
        "--comment",
        text.replace("é", "e\u0301"),
        "--xml",
        "note.xml",
        "--eph",
        "--verify",
    )
    vtlab_cli("extract", "--layers=threshold", "a.jp2", "-o", "b.jp2")
    for name in ("a.jp2", "b.jp2"):
        report = need_module("jpylyzer.jpylyzer").checkOneFile(name)
        assert report.findtext("isValid") == "True"
        assert [found.text for found in report.iter("comment")][1:] == [text]
        assert report.findtext(".//xmlBox/note/shelf") == "Ms. 東 7"
        shown = vtlab_cli("info", name).out
        assert all(words in shown for words in (f"comment: {text}", "an XML box", "EPH", "layer 1 is the threshold"))
    assert "not kept: the XML box" in vtlab_cli("encode", source, "-o", "a.j2k", "--xml", "note.xml").err


def test_a_batch_is_done_again_when_the_xml_changes(vtlab_cli):
    source = save_image("in.png", photograph(9, 9))
    done = [
        vtlab_cli("encode", source, "-o", "out", "--xml", write("a.xml", text), "--json").json()["done"]
        for text in ("<a/>", "<a/>", "<b/>")
    ]
    assert done == [1, 0, 1]


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--comment", "東", "Latin"),
        ("--comment", "a\x1b[2J", "printable"),
        ("--comment", "", "0 characters"),
        pytest.param("--comment", "a" * 65_532, "65,532 characters", id="long"),
        ("--comment", "vtlab layers v1\nlayer=1 lossless=yes", "mistaken for"),
        ("--xml", "<a><b></a>", "mismatched tag"),
        ("--xml", "<x:a/>", "unbound prefix"),
        ("--xml", '<?xml version="1.0" encoding="none"?><a/>', "encoding"),
        ("--xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("--tile-parts", "P", "R, L, C"),
    ],
)
def test_what_no_valid_file_could_hold_is_refused(vtlab_cli, flag, value, cause):
    words = (flag, write("a.xml", value) if flag == "--xml" else value)
    assert cause in vtlab_cli("encode", save_image("in.png", photograph(9, 9)), "-o", "a.jp2", *words, status=2).err
    assert not Path("a.jp2").exists()
