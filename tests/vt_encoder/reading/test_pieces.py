"""Verifying a large file a few tiles at a time. Here every file counts as large."""

from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import photograph, run_tool, save_image
from vtlab.vt_encoder.reading import decode


def in_pieces(monkeypatch, samples):
    """Returns the samples that each call of the decoder gave."""
    monkeypatch.setattr("vtlab.vt_encoder.reading.pieces.WHOLE_SAMPLES", 0)
    monkeypatch.setattr("vtlab.vt_encoder.reading.pieces.PIECE_SAMPLES", samples)
    monkeypatch.setattr("vtlab.vt_encoder.reading.jpeg2000.MAPPED_BYTES", 0)
    sizes, whole = [], decode._through_openjpeg

    def counted(*arguments):
        sizes.append((found := whole(*arguments)).size)
        return found

    monkeypatch.setattr(decode, "_through_openjpeg", counted)
    return sizes


@pytest.mark.tools
@pytest.mark.parametrize("samples", [32 * 24 * 3, 2 * 32 * 24 * 3, 6 * 32 * 24 * 3])
@pytest.mark.parametrize("encoder", ["vtlab", "opj_compress"])
def test_pieces_give_the_errors_of_the_whole(vtlab_cli, monkeypatch, encoder, samples):
    source = save_image("in.ppm", photograph(70, 75))
    if encoder == "vtlab":
        vtlab_cli(
            "encode", source, "-o", "a.jp2", *["--tile", "32x24", "--tile-parts", "R", "--tlm", "--sop", "--bypass"]
        )
    else:
        run_tool(
            encoder,
            "-i",
            source,
            "-o",
            "a.jp2",
            *["-t", "32,24", "-d", "13,7", "-T", "5,3", "-n", "3", "-r", "9,4,1", "-TP", "L"],
        )
    whole = vtlab_cli("verify", "a.jp2", source, "--json").json()
    sizes = in_pieces(monkeypatch, samples)
    assert vtlab_cli("verify", "a.jp2", source, "--json").json() == whole
    assert whole["layers"][0]["max_error"] > 0 and max(sizes) <= samples
    assert sum(sizes) == 70 * 75 * 3 * len(whole["layers"])


@pytest.mark.parametrize("place", [(0, 0), (33, 40), (69, 74)])
def test_one_wrong_sample_in_any_piece_or_another_size_fails(vtlab_cli, monkeypatch, place):
    pixels = photograph(70, 75)
    Path("a.jp2").write_bytes(vtlab.encode(pixels, layout=vtlab.Layout(tile=(32, 32))))
    in_pieces(monkeypatch, 1)
    taller = save_image("taller.png", np.vstack([pixels, pixels[:1]]))
    assert "sizes differ" in vtlab_cli("verify", "a.jp2", taller, status=1).err
    pixels[place] ^= 1
    assert "off by up to 1" in vtlab_cli("verify", "a.jp2", save_image("in.png", pixels), status=1).err


def test_a_file_is_verified_in_pieces_as_it_is_written(vtlab_cli, monkeypatch):
    source, sizes = save_image("in.png", photograph(40, 40)), in_pieces(monkeypatch, 1)
    assert "verified" in vtlab_cli("encode", source, "-o", "a.jp2", "--tile", 32, "--verify").out
    assert len(sizes) == 4 * 2


@pytest.mark.tools
def test_a_subsampled_file_is_decoded_whole(vtlab_cli, monkeypatch):
    Path("in.raw").write_bytes(photograph(32, 64).tobytes())
    run_tool("opj_compress", "-i", "in.raw", "-o", "a.jp2", "-F", "64,64,3,8,u@1x1:2x2:2x2", "-t", "32,32", "-mct", "0")
    vtlab_cli("decode", "a.jp2", "-o", "decoded.png")
    monkeypatch.setattr("vtlab.vt_encoder.reading.verify.pieces", None)
    assert vtlab.verify("a.jp2", "decoded.png")[-1].max_error == 0
