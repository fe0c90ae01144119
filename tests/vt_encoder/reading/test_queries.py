"""`vtlab.info`, `vtlab.extract` and `vtlab.verify`, and the options that `vtlab.encode` shares with the command."""

from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import decode_with, photograph, save_image, write
from vtlab.vt_encoder.codestream.comment import LayerRecord
from vtlab.vt_encoder.reading.queries import FileInfo, LayerInfo

PIXELS = photograph(40, 50)


@pytest.fixture
def master():
    Path("masters").mkdir()
    Path("masters/a.jp2").write_bytes(content := vtlab.encode(PIXELS, preset="bodleian"))
    return content


def test_encode_gives_the_bytes_of_the_command(vtlab_cli):
    flags = ["--preset=bodleian", "--comment=box 7", "--xml", write("a.xml", "<a/>"), "--bypass", "--tlm"]
    vtlab_cli("encode", save_image("in.ppm", PIXELS), "-o", "a.jp2", *flags)
    asked = {"preset": "bodleian", "comment": "box 7", "layout": {"bypass": True, "tlm": True}}
    vtlab.encode_files("in.ppm", "b.jp2", xml=b"<a/>", **asked)
    assert vtlab.encode(PIXELS, xml="a.xml", **asked) == Path("a.jp2").read_bytes() == Path("b.jp2").read_bytes()
    with pytest.raises(vtlab.InputError, match="only grey"):
        vtlab.encode(PIXELS, preset="ndnp")
    for xml, cause in ((b"<a>", "well-formed"), ("<a/>", "as bytes")):
        with pytest.raises(vtlab.InputError, match=cause):
            vtlab.encode(PIXELS, xml=xml)


def test_info_is_what_the_command_prints_and_what_its_type_says(vtlab_cli, master):
    assert vtlab.info(master) == vtlab.info("masters/a.jp2") == vtlab_cli("info", "masters/a.jp2", "--json").json()
    assert vtlab.info(master).keys() == FileInfo.__required_keys__
    assert {*vtlab.info(master)["layers"][0], *LayerRecord.__annotations__} == LayerInfo.__optional_keys__
    with pytest.raises(vtlab.InputError, match="cut off"):
        vtlab.info(master[:-100])


@pytest.mark.tools
def test_extract_cuts_bytes_files_and_folders_alike(master):
    write("masters/notes.txt", "text")
    write("masters/damaged.jp2", "text")
    outcomes = vtlab.extract("masters", "access").outcomes
    assert [(one.status, one.outputs) for one in outcomes] == [
        ("done", (Path("access/a.jp2"),)),
        ("failed", ()),
        ("not an image", ()),
    ]
    assert vtlab.extract(master) == Path("access/a.jp2").read_bytes()
    expected = decode_with("grk_decompress", "masters/a.jp2", vtlab.info(master)["threshold_layer"])
    assert np.array_equal(decode_with("grk_decompress", "access/a.jp2"), expected)
    with pytest.warns(UserWarning, match="b.j2k: not kept: the JP2 boxes"):
        vtlab.extract("masters/a.jp2", "b.j2k", layers=2)
    assert len(vtlab.info("b.j2k")["layers"]) == 2


def test_extract_refuses_a_mistaken_call(master):
    for arguments in ((master, "b.jp2"), ("masters/a.jp2",)):
        with pytest.raises(vtlab.InputError, match="do not go together"):
            vtlab.extract(*arguments)
    with pytest.raises(vtlab.InputError, match="not a number of layers"):
        vtlab.extract(master, layers=1.5)


@pytest.mark.tools
def test_verify_raises_where_the_command_fails(master):
    layers = vtlab.verify("masters/a.jp2", save_image("in.png", PIXELS))
    assert layers == vtlab.verify(master, PIXELS)
    errors = [np.abs(decode_with("grk_decompress", "masters/a.jp2", n) - PIXELS.astype(int)).max() for n in (1, 6)]
    assert [layers[0].max_error, layers[5].max_error] == errors
    other = PIXELS.copy()
    other[-1, -1, -1] ^= 1
    with pytest.raises(vtlab.JobError, match="claims to be lossless, but is off by up to 1"):
        vtlab.verify(master, other)


@pytest.mark.filterwarnings("ignore:the samples use", "error:the file and the original")
def test_an_arrays_words_say_nothing_of_its_depth():
    deep = PIXELS.astype(np.uint16) * 16
    assert vtlab.verify(vtlab.encode(deep, depth_bits=12), deep)[-1].max_error == 0
    with pytest.warns(UserWarning, match="differ in the bit depth"):
        vtlab.verify(vtlab.encode(PIXELS), PIXELS.astype(np.uint16))
