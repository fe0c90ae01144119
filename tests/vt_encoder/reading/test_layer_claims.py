"""A lossy layer passes only if it is the original's own, and meets the table that it names."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import photograph, save_image, shared, table_with
from tests.vt_encoder.test_decoders import images, layouts, typed
from vtlab.vt_encoder.codestream import markers
from vtlab.vt_encoder.planning import plan
from vtlab.vt_encoder.planning.options import RULES
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

pytestmark = pytest.mark.slow

PIXELS = photograph(130, 200)
PIXELS[:, 120:] = 140  # a sky, of which most subbands keep nothing
every_kind = pytest.mark.parametrize(
    "options",
    [{"table": table, "rule": rule, "lossless": False} for table in ("liu2020", "arizona97") for rule in RULES],
    ids=str,
)


def doubts(content, original, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        vtlab.verify(content, original, **options)
    return " ".join(str(warning.message) for warning in heard)


@settings(max_examples=120)
@given(
    images(),
    layouts,
    st.sampled_from(RULES),
    st.sampled_from([["liu2020"], ["arizona97"], ["liu2020-s3", "liu2020"], ["arizona97-jnd3", "arizona97"]]),
    st.sampled_from([{}, {"layers": 7}, {"rates": [0.3, 3, 40]}, {"tolerance": 0.37}, {"tolerance": 3.3333333}]),
    st.sampled_from([None, None, (0, 777), (100, 355), (-40, 3001.7)]),
)
def test_a_true_file_never_fails(image, layout, rule, tables, more, window):
    pixels, depth_bits = typed(image)
    content = vtlab.encode(
        pixels, tables, rule=rule, depth_bits=depth_bits, layout=layout, window=window, threads=1, **more
    )
    said = doubts(content, pixels)
    assert "not checked" not in said or (rule == "modelled" and window and "shown as black" in said)


@every_kind
def test_another_picture_or_a_retouched_one_fails(options):
    content = vtlab.encode(PIXELS, **options)
    assert not doubts(content, PIXELS)
    in_texture, in_sky = PIXELS.copy(), PIXELS.copy()
    in_texture[40:48, 30:38] = PIXELS[90:98, 80:88]
    in_sky[60, 170] = 255
    for other in (PIXELS[::-1], in_texture, in_sky):
        with pytest.raises(vtlab.JobError, match="layer 1"):
            vtlab.verify(content, other)


@every_kind
def test_damage_fails(options):
    content = bytearray(vtlab.encode(PIXELS, **options))
    content[-60:-52] = bytes(8)
    with pytest.raises((vtlab.JobError, vtlab.InputError)):
        vtlab.verify(bytes(content), PIXELS)


@every_kind
def test_a_layer_that_is_coarser_than_it_says_fails(options, monkeypatch):
    real = plan._record
    monkeypatch.setattr(plan, "_record", lambda *given: dataclasses.replace(real(*given), tolerance=None))
    with pytest.raises(vtlab.JobError, match="does not meet the thresholds that it claims"):
        vtlab.verify(vtlab.encode(PIXELS, tolerance=3, **options), PIXELS)


def test_encode_verify_keeps_no_such_layer(vtlab_cli, monkeypatch):
    real = plan._record
    monkeypatch.setattr(plan, "_record", lambda *given: dataclasses.replace(real(*given), tolerance=None))
    said = vtlab_cli("encode", save_image("a.png", PIXELS), "-o", "a.jp2", "--tolerance", 1.5, "--verify", status=1)
    assert "does not meet" in said.err and not Path("a.jp2").exists()


def test_a_table_of_ones_own_must_be_given(vtlab_cli):
    vtlab.save_table(table_with(**{"Y:HH1": 30}), "liu2020.csv")
    vtlab_cli("encode", save_image("a.png", PIXELS), "-o", "a.jp2", "--table", "liu2020.csv", "--no-lossless")
    assert "give its file with --table" in vtlab_cli("verify", "a.jp2", "a.png").err
    assert not vtlab_cli("verify", "a.jp2", "a.png", "--table", "liu2020.csv").err
    vtlab_cli("verify", "a.jp2", save_image("b.png", PIXELS[::-1]), status=1)


def test_a_table_for_another_distance_is_found_again():
    assert not doubts(vtlab.encode(PIXELS, vtlab.predict_table("liu2020", "asus-pa328q", 37)), PIXELS)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"rule=guarded", b"rule=unknown", "cannot be read"),
        (b"source=published", b"void=ciwam x=abc", "pre-quantizer"),
        (b"source=published", b"scale=nan x=abcd", "cannot be read"),
        (b"vtlab layers", b"other coders", "does not say how exact"),
    ],
)
def test_what_cannot_be_checked_is_said(old, new, said):
    assert said in doubts(vtlab.encode(PIXELS, lossless=False).replace(old, new), PIXELS)


@pytest.mark.parametrize("options", [["--layers", 3], ["--rates", 0.3]])
def test_no_layer_of_a_pre_quantized_image_is_taken_for_damage(vtlab_cli, options):
    vtlab_cli(
        "encode", save_image("a.png", PIXELS), "-o", "a.jp2", "--table", "arizona97", "--ciwam", "--verify", *options
    )
    vtlab_cli("extract", "a.jp2", "--layers", 1, "-o", "cut.jp2")
    assert "pre-quantizer" in vtlab_cli("verify", "cut.jp2", "a.png").err


def test_an_empty_layer_is_said_to_prove_nothing():
    empty = vtlab.extract(vtlab.encode(PIXELS, rates=[0.01]), layers=1)
    assert "any picture" in doubts(empty, PIXELS[::-1])


def test_steps_that_could_not_have_coded_the_original_fail():
    content = vtlab.encode(PIXELS, "arizona97")
    [steps] = [bytes(s.body) for s in Jpeg2000.parse(content).stream.segments if s.code == markers.QCD]
    with pytest.raises((vtlab.JobError, vtlab.InputError)):
        vtlab.verify(content.replace(steps, steps[:1] + b"\xd8\0" * (len(steps) // 2)), PIXELS.astype(np.uint16) * 200)


@pytest.mark.outside_data
@pytest.mark.parametrize(
    ("name", "original", "status"),
    [("access", "page", 0), ("access", "other_page", 1), ("access_zeroed", "page", 1)],
)
def test_files_of_the_release(vtlab_cli, name, original, status):
    vtlab_cli("verify", shared(f"faults/files/{name}.jp2"), shared(f"faults/files/{original}.tif"), status=status)
