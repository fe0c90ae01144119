"""What users may rely on: the public names, signatures and flags, and the files that they have stored."""

import doctest
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer.main

import vtlab
from tests.support import ROOT, SAMPLES, pixels_of, read_csv, write
from vtlab.cli.app import make_app
from vtlab.data.displays import load_display
from vtlab.experiments.sessions.session_file import read_setup

V1, V2 = SAMPLES / "v1", SAMPLES / "v2"


def parameters(function):
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def python_api():
    for name in vtlab.__all__:
        value = getattr(vtlab, name)
        if isinstance(value, type) and issubclass(value, Exception):
            yield f"{name}({value.__base__.__name__})"
            continue
        yield name + ("" if value in (vtlab.Analysis, vtlab.Validation) else parameters(value))
        for member, found in vars(value).items() if isinstance(value, type) else ():
            if member[0] != "_" and member not in getattr(value, "__dataclass_fields__", ()):
                yield f"{name}.{member}{parameters(found) if inspect.isfunction(found) else ''}"


def command_line(command, path):
    for parameter in command.params:
        names = parameter.opts if parameter.opts[0].startswith("-") else [f"<{parameter.name}>"]
        default = "required" if parameter.required else parameter.default
        yield from (f"{path} {name}" + f" = {default}" * (default not in (None, False)) for name in names)
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_line(inner, f"{path} {name}")


def public_interface():
    return [*python_api(), *command_line(typer.main.get_command(make_app()), "vtlab")]


def test_the_public_interface_is_as_listed():
    """A line may be added to the list, or gain an optional parameter. Any other change breaks users."""
    assert sorted(public_interface()) == sorted((ROOT / "tests/public_interface.txt").read_text().splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("name", vtlab.__all__)
def test_each_public_name_has_an_example_that_runs(name):
    value = getattr(vtlab, name)
    examples = [found for found in doctest.DocTestFinder().find(value, name) if found.examples]
    assert examples and not any(doctest.DocTestRunner().run(found).failed for found in examples)


def test_a_version_1_table_display_and_manifest(vtlab_cli):
    table = vtlab.load_table(V1 / "thresholds.csv")
    assert (table["Y:HL1"], table.source, table.checksum) == (
        vtlab.Threshold(15, 0, 165.4, 12, 20),
        "simulated",
        "8aa8d101dd7c",
    )
    display = load_display(V1 / "display.toml")
    assert (display.white_cd_m2, display.calibrated_on, display.response[0].gamma) == (
        120,
        "2026-12-21",
        pytest.approx(2.2, abs=0.01),
    )
    shutil.copytree(V1 / "batch", "out")
    write(
        "out/manifest.csv", Path("out/manifest.csv").read_text().replace("\noriginal.png", f"\n{V1 / 'original.png'}")
    )
    assert vtlab_cli("encode", V1 / "original.png", "-o", "out", "--json").json()["skipped"] == 1


@pytest.mark.parametrize(("name", "threshold", "trials"), [("bisection", 17, 74), ("bayes", 15, 68)])
def test_a_version_1_session_analyses_and_resumes(vtlab_cli, name, threshold, trials):
    assert vtlab.analyze(V1 / name).table["Y:HL1"].step == threshold
    shutil.copytree(V1 / name, "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(keepends=True)[:30]))
    vtlab_cli(
        "run",
        "s",
        "--observer",
        "sample",
        "--display",
        V1 / "display.toml",
        "--simulate",
        "liu2020",
        "--protocol",
        V1 / "protocol.toml",
    )
    assert len(read_csv("s/trials.csv")) == trials
    assert read_csv("s/trials.csv")[:29] == read_csv(V1 / name / "trials.csv")[:29]


def test_a_version_1_validation_session(vtlab_cli):
    vtlab_cli("analyze", V1 / "validation", "-o", "out")
    assert [(row["encoder"], row["n_total"]) for row in read_csv("out/validation.csv")] == [("liu2020 guarded", "6")]


@pytest.mark.slow
def test_a_version_2_table_and_sessions(vtlab_cli):
    entry = vtlab.load_table(V2 / "thresholds.csv")["Y:HL1"]
    assert entry.trials and entry.flags == ("sample is unfinished, with 2 of 2 conditions estimated",)
    shutil.copytree(V2 / "bayes", "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(keepends=True)[:30]))
    vtlab_cli("run", "s", "--observer", "sample", "--display", "asus-pa328q", "--simulate", "liu2020")
    assert read_csv("s/trials.csv")[:29] == read_csv(V2 / "bayes/trials.csv")[:29]
    for folder in ("s", V2 / "bayes"):
        assert [entry.step for entry in vtlab.analyze(folder).table.thresholds.values()] == pytest.approx(
            [16, np.inf], rel=0.3
        )
    vtlab_cli("analyze", V2 / "validation", "-o", "out")
    for name in ("validation.csv", "images.csv"):
        assert read_csv(f"out/{name}") == read_csv(V2 / name)


def test_a_version_3_search_for_tolerances(vtlab_cli):
    vtlab_cli("analyze", SAMPLES / "v3/tolerances", "-o", "out")
    for found, stored in zip(read_csv("out/tolerances.csv"), read_csv(SAMPLES / "v3/tolerances.csv"), strict=True):
        assert list(found)[: len(stored)] == list(stored) and found["n_total"] == stored["n_total"]
        assert float(found["tolerance"]) == pytest.approx(float(stored["tolerance"]), rel=0.1)


@pytest.mark.parametrize("version", [V1, V2])
def test_a_stored_validation_resumes_with_the_same_pictures(vtlab_cli, version):
    shutil.copytree(version / "validation", "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(keepends=True)[:3]))
    shutil.rmtree("s/patches", ignore_errors=True)
    display = V1 / "display.toml" if version == V1 else "asus-pa328q"
    vtlab_cli(
        "validate", "s", V1 / "original.png", "--observer", "sample", "--display", display, "--simulate", "liu2020"
    )
    shown = ("kind", "encoder", "image", "left", "top", "seed", "target")
    now, then = (
        [[row[key] for key in shown] for row in read_csv(f"{f}/trials.csv")] for f in ("s", version / "validation")
    )
    assert now == then
    for stored in (V2 / "validation/patches").iterdir():
        assert np.array_equal(pixels_of(f"s/patches/{stored.name}"), pixels_of(stored))


def test_a_version_1_seed_remakes_its_stimulus():
    assert np.array_equal(vtlab.stimulus("Cr:HH1", 5, seed=123456789)[192:320, 192:320], pixels_of(V1 / "stimulus.png"))


@pytest.mark.parametrize(
    ("name", "tables", "psnrs_db"),
    [
        ("layers.jp2", ["liu2020-s3", "liu2020", None], [23.79, 30.57, None]),
        ("tiles.j2k", ["arizona97-jnd4", "arizona97"], [26.38, 27.0]),
    ],
)
def test_version_1_images(vtlab_cli, name, tables, psnrs_db):
    """The figures are of opj_decompress's pixels. JSON writes the lossless layer's infinity as null."""
    assert [layer.get("table") for layer in vtlab_cli("info", V1 / name, "--json").json()["layers"]] == tables
    layers = vtlab_cli("verify", V1 / name, V1 / "original.png", "--json").json()["layers"]
    assert [layer["psnr_db"] for layer in layers] == pytest.approx(psnrs_db, abs=0.02)
    exact = np.array_equal(vtlab.decode((V1 / name).read_bytes()), pixels_of(V1 / "original.png"))
    assert exact == (psnrs_db[-1] is None)


def test_newer_formats_are_refused_by_name(vtlab_cli):
    Path("new.jp2").write_bytes((V1 / "layers.jp2").read_bytes().replace(b"layers v1", b"layers v3"))
    assert "layer comment format version 3" in vtlab_cli("info", "new.jp2", status=2).err
    shutil.copytree(V1 / "bayes", "s")
    write("s/session.json", json.dumps({"version": 99, "anything": "else"}))
    assert "session format version 99" in vtlab_cli("analyze", "s", "-o", "out", status=2).err
    shutil.copytree(V1 / "batch", "batch")
    write("batch/manifest.csv", Path("batch/manifest.csv").read_text().replace(",1\n", ",4\n"))
    assert "manifest format version 4" in vtlab_cli("encode", V1 / "original.png", "-o", "batch", status=2).err


def test_a_version_2_comment_says_how_the_image_was_changed(vtlab_cli):
    last = vtlab_cli("verify", V2 / "changed.jp2", V2 / "deep.tif", "--json").json()["layers"][-1]
    assert (last["max_error"], last["claims_lossless"]) == (0, False)


def test_a_version_4_validation(vtlab_cli):
    (row,) = vtlab.analyze_validation(SAMPLES / "v4/validation").rates.itertuples()
    assert (row.verdict, row.n_total) == ("identical", 4)
    assert read_setup(SAMPLES / "v4/validation")[0].layers == "2"
