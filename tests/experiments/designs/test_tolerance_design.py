"""A search shows what `vtlab encode` would give, and prepares it all before the first trial."""

import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

import vtlab
from tests.support import SAMPLES, SIMULATED, photograph, read_csv, save_image, trials, write
from vtlab.data.csv_output import write_csv
from vtlab.experiments.ladders import codecs
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.simulated_observer import SimulatedObserver

SAMPLE = SAMPLES / "v3/tolerances"


@pytest.fixture(autouse=True)
def short_ladder(monkeypatch):
    monkeypatch.setattr(codecs, "TOLERANCES", (0.25, 1, 2.5, 6.3, 16))


@pytest.fixture
def shown(monkeypatch):
    """What each main trial logged and showed. The encoder is gone once the trials begin."""
    seen, answer = [], SimulatedObserver.answer

    def watch(observer, trial, progress):
        monkeypatch.setattr("vtlab.experiments.ladders.viewing.encode_image", None)
        seen.extend([(trial.content.logged, *trial.content.render())] * (trial.kind == "main"))
        return answer(observer, trial, progress)

    monkeypatch.setattr(SimulatedObserver, "answer", watch)
    return seen


def search(image, **options):
    rehearsal = {"observer": "sim", "display": "asus-pa328q", "simulate": "liu2020", "seed": 1}
    vtlab.run_validation("s", image, find_tolerance=True, protocol=Protocol(max_trials=6), **rehearsal | options)
    return read_csv("s/ladders.csv")


def test_each_rung_shows_its_own_worst_crop(shown):
    wide = np.full((64, 1200), 128, np.uint8)
    wide[:, 1000:1064] = photograph(64, 64)[:, :, 1]
    sizes = {float(row["tolerance"]): float(row["bits_per_pixel"]) for row in search(save_image("wide.png", wide))}
    assert len(shown) == 6 and len(sizes) == len(codecs.TOLERANCES)
    for logged, odd, reference in shown:
        found, crop = vtlab.measure(wide, tolerance=logged.tolerance), slice(logged.left, logged.left + 512)
        assert logged.left > 512 and sizes[logged.tolerance] == pytest.approx(found.bits_per_pixel, rel=1e-4)
        assert np.array_equal(odd[224:288, :, 0], found.pixels[:, crop])
        assert np.array_equal(reference[224:288, :, 0], wide[:, crop])


@pytest.mark.filterwarnings("ignore:the samples use 16")
def test_a_deep_image_is_encoded_at_its_own_depth(shown):
    tifffile.imwrite("deep.tif", deep := photograph(48, 48)[:, :, 1].astype(np.uint16) * 257)
    search("deep.tif", table="arizona97", rule="pooled", mode="flicker")
    for logged, odd, _ in shown:
        decoded = vtlab.decode(vtlab.encode(deep, "arizona97", rule="pooled", tolerance=logged.tolerance))
        assert np.array_equal(odd[232:280, 232:280, 0], np.rint(decoded / 257))


def test_an_image_with_two_crops_has_the_tolerance_of_the_one_seen_first():
    wide = np.full((32, 1100), 128, np.uint8)
    wide[:, :64] = photograph(32, 64)[:, :, 1]
    search(save_image("wide.png", wide), crops=write("c.csv", "image,left,top\nwide.png,0,0\nwide.png,588,0"))
    assert {row["left"] for row in read_csv("s/ladders.csv")} == {"0", "588"}
    result = vtlab.analyze_validation("s")
    assert [(cell.n_total, cell.ci_low < 4) for cell in result.tolerances] == [(6, True)]
    assert not result.safe[0].worst_crops


@pytest.mark.slow
def test_the_stored_search_resumes_with_its_own_predictions(vtlab_cli, monkeypatch):
    shutil.copytree(SAMPLE, "s")
    Path("s/trials.csv").write_bytes(b"".join(Path("s/trials.csv").read_bytes().splitlines(True)[:61])[:-30])
    monkeypatch.setattr("vtlab.experiments.ladders.shelf.Climber", None)
    vtlab_cli("validate", "s", *sorted(Path("s/images").iterdir()), *SIMULATED)
    resumed, whole = trials("s"), trials(SAMPLE)
    assert resumed[:59] == whole[:59] and len(resumed) == len(whole)
    for new, old in zip(read_csv("s/ladders.csv"), read_csv(SAMPLE / "ladders.csv"), strict=True):
        assert new.items() > (old | {"version": "2"}).items()


def test_a_search_resumes_as_if_unbroken_from_its_patches_and_only_with_the_same_ones(vtlab_cli, monkeypatch):
    image = save_image("a.png", photograph(32, 32))
    words = (*SIMULATED, "--rule", "modelled", "--protocol", write("p.toml", "max_trials = 20"))
    vtlab_cli("validate", "whole", image, *words, "--find-tolerance")
    shutil.copytree("whole", "s")
    Path("s/trials.csv").write_bytes(Path("s/trials.csv").read_bytes()[:-1000])
    rows, patch = read_csv("s/ladders.csv"), Path("s/patches/encoder-1-image-1-left-0-top-0-tolerance-16.png")
    write_csv(Path("s/ladders.csv"), [*rows[:-1], {**rows[-1], "rms_error": 2 * float(rows[-1]["rms_error"])}])
    assert "not the patch that ladders.csv lists" in vtlab_cli("validate", "s", image, *words, status=2).err
    patch.rename("aside.png")
    assert "does not decode as ladders.csv says" in vtlab_cli("validate", "s", image, *words, status=2).err
    Path("aside.png").rename(patch), write_csv(Path("s/ladders.csv"), rows[::-1])
    monkeypatch.setattr("vtlab.experiments.ladders.viewing.encode_image", None)
    Path("moved").mkdir()
    vtlab_cli("validate", "s", Path(image).rename("moved/a.png"), *words)
    assert trials("s") == trials("whole") and {row["path"] for row in read_csv("s/ladders.csv")} == {"../moved/a.png"}


@pytest.mark.parametrize(
    ("words", "protocol", "message"),
    [
        ("a.png --tolerance 2", "", "Leave out --tolerance"),
        ("a.png --decoded .", "", "Leave out --tolerance and --decoded"),
        ("a.png", "trials_per_encoder = 5", "Give 'max_trials'"),
        ("a.png flat.png", "max_trials = 1", "at least 2"),
        ("pages.tif", "", "it has 2 pages"),
        ("a.png a.tif", "", "would both be written to a.jp2"),
        ("flat.png", "", "no setting leaves any error"),
        ("twelve-bits.tif", "", "viewed through a window"),
        ("linear.tif", "", "far from sRGB's"),
        ("a.png --table linear.csv", "", "Part 2"),
    ],
)
def test_a_search_that_could_say_nothing_is_refused(vtlab_cli, words, protocol, message):
    save_image("a.png", photograph(32, 32)), save_image("flat.png", np.full((32, 32), 128, np.uint8))
    tifffile.imwrite("twelve-bits.tif", photograph(32, 32).astype(np.uint16) * 16)
    tifffile.imwrite("pages.tif", np.stack([photograph(32, 32)] * 2)), tifffile.imwrite("a.tif", photograph(32, 32))
    tifffile.imwrite("linear.tif", photograph(32, 32)[:, :, 1], iccprofile=imagecodecs.cms_profile("gray", gamma=1.0))
    vtlab.save_table("arizona97", "linear.csv")
    write("linear.csv", Path("linear.csv").read_text().replace("irreversible", "irreversible-53"))
    words = (*words.split(), *SIMULATED, "--find-tolerance", "--protocol", write("p.toml", f"version = 1\n{protocol}"))
    assert message in vtlab_cli("validate", "s", *words, status=2).err
    assert not Path("s/session.json").exists()
