"""A batch is skipped for the same options, however they are spelled and whichever release ran it, and for no others."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import read_csv, save_image, table_with
from vtlab.data.csv_output import write_csv
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.vt_encoder.changes.wanted import Changes
from vtlab.vt_encoder.planning.checksum import options_checksum
from vtlab.vt_encoder.planning.layout import Layout
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.request import build_options

# As commit 2ddf61b wrote them.
RELEASED = [
    ({}, "672e07279f8e"),
    ({"rule": "paper", "tolerance": 2, "lossless": False}, "6d7343bdceee"),
    ({"preset": "kb"}, "142b0fdc6569"),
    ({"preset": "ndnp", "comment": "it's"}, "1144869623c7"),
    ({"preset": "iiif", "layout": {"bypass": True, "tile_parts": "R"}, "layers": 4}, "aa65b5dc81a0"),
    ({"window": (0, 255), "bits": 8, "upright": True}, "67eedd233945"),
    ({"table": "arizona97", "ciwam": True, "distance_cm": 40, "rates": [1, 0.5], "xml": b"<a/>"}, "1c8d63ac9fcf"),
]


@pytest.mark.parametrize(("options", "checksum"), RELEASED)
def test_a_released_batch_is_skipped(options, checksum):
    def status(**changed):
        return vtlab.encode_files(["a.png"], "out", **options | changed).outcomes[0].status

    save_image("a.png", np.full((20, 20), 9, np.uint8))
    assert status() == "done"
    rows = [row | {"settings": f"{checksum}.jp2", "version": 2} for row in read_csv("out/manifest.csv")]
    write_csv(Path("out/manifest.csv"), rows)
    assert (status(), status(tolerance=3)) == ("skipped", "done")


def test_the_checksum_is_of_names_and_values_alone(monkeypatch):
    plain = build_options(window=(0.0, 255.0), layout={"tile": (64, 64), "plt": True})
    before = options_checksum(plain)
    monkeypatch.setattr(Layout, "__repr__", lambda _: "another")
    monkeypatch.setattr(Options, "__dataclass_fields__", dict(reversed(Options.__dataclass_fields__.items())))
    spelled = build_options(window=[0, np.float32(255)], layout={"plt": 1, "tile": [64, 64]})
    assert options_checksum(spelled) == before


def test_every_option_changes_the_checksum():
    base = build_options("arizona97", rates=[1])
    changes = {
        "tables": (table_with("arizona97", Y_HL1=9),),
        "rule": "paper",
        "lossless": False,
        "layout": Layout(sop=True),
        "window": (0, 9),
        "ciwam": PAPER_DISPLAY,
        "tolerance": 2,
        "changes": Changes(srgb=True),
        "rates": (2,),
        "rates_only": True,
        "comments": ("a",),
        "xml": b"<a/>",
        "profile": build_options(preset="kb").profile,
    }
    assert {*changes, "layers"} == {field.name for field in dataclasses.fields(Options)}
    variants = [dataclasses.replace(base, **{name: value}) for name, value in changes.items()]
    variants += [base, *(dataclasses.replace(base, rates=(), layers=count) for count in (2, 3))]
    assert len(set(map(options_checksum, variants))) == len(variants)
