"""Where a validation cuts its patches, and at which tolerance it encodes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import SIMULATED, photograph, pixels_of, read_csv, save_image, shared, trials, write
from vtlab.experiments.designs import pictures
from vtlab.experiments.ladders.crops import Original, read_crops
from vtlab.experiments.sessions.picture_setups import Crop
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.simulated_observer import SimulatedObserver


@pytest.fixture
def validate(vtlab_cli):
    """A wide image, whose decoded copy has one blot near its right end."""
    wide = np.tile(photograph(64, 200)[:, :, 1], 8)
    save_image("wide.png", wide)
    wide[20:40, 1200:1220] //= 2
    Path("blotted").mkdir()
    save_image("blotted/wide.png", wide)
    words = ("wide.png", *SIMULATED, "--decoded", "blotted", "--protocol", write("p.toml", "trials_per_encoder = 12"))
    return lambda folder, *more, **options: vtlab_cli("validate", folder, *words, *more, **options)


def lefts(folder):
    return [int(row["left"]) for row in trials(folder) if row["kind"] == "main"]


def cut_short(folder):
    write(f"{folder}/trials.csv", "".join(Path(folder, "trials.csv").read_text().splitlines(True)[:4]))


@pytest.mark.slow
def test_the_worst_crop_holds_the_damage_and_stays_when_the_model_changes(validate, vtlab_cli, monkeypatch):
    validate("random"), validate("worst", "--crops", "worst", "--seed", 2)
    assert len(set(lefts("random"))) == 12 and all(abs(left + 256 - 1210) < 128 for left in lefts("worst"))
    assert "differs from group 1 in: crops" in vtlab_cli("analyze", "random", "worst", "-o", "out").err
    shutil.copytree("worst", "resumed"), cut_short("resumed")
    monkeypatch.setattr(pictures.Predictor, "worst_place", lambda *_: pictures.Place(0, 0))
    validate("resumed", "--seed", 2)
    assert trials("resumed") == trials("worst")
    assert "crops was worst, not random" in validate("worst", "--crops", "random", "--seed", 2, status=2).err


def test_a_labs_own_crops_come_round_evenly_and_are_kept(validate):
    write("crops.csv", "Top;Image;Left\n0;C:\\scans\\WIDE;1000\n0;wide.png;7\n0;wide.png;7\n0;other.png;5\n")
    assert "line 5: other.png is not among the images" in validate("s", "--crops", "crops.csv").err
    assert sorted(lefts("s")) == [7] * 6 + [1000] * 6
    assert np.array_equal(
        pixels_of("s/patches/encoder-1-image-1-decoded.png")[224:288, :, 0], pixels_of("blotted/wide.png")[:, 1000:1512]
    )
    cut_short("s"), write("crops.csv", "image,left,top\nwide.png,8,0\n")
    assert "the crops was" in validate("s", "--crops", "crops.csv", status=2).err
    validate("s")
    assert sorted(lefts("s")) == [7] * 6 + [1000] * 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image,left,top\nwide.png,1089,0", "line 2: 'left' is 1089, so a patch of 512 pixels leaves the 1600×64"),
        ("image,left,top\nwide.png,0,-1", "Write from 0 to 0"),
        ("image,left,top\nwide.png,0.5,0", "not a whole number"),
        ("image,left,top\n,0,0", "'image' is empty"),
        ("image,left,top\nother.png,0,0", "no crop of wide.png"),
        ("image,left,top,width\nwide.png,0,0,256", "every patch has 512"),
        ("image,x,y\nwide.png,0,0", "the columns image, left and top"),
        (None, "or use random or worst"),
    ],
)
def test_a_bad_crop_is_refused_before_anything_is_stored(validate, text, message):
    assert message in validate("s", "--crops", write("c.csv", text) if text else "wurst", status=2).err
    assert not Path("s").exists()


def test_a_typed_name_finds_a_file_whose_accents_macos_stored_apart():
    image = save_image("cafe\u0301.png", photograph(8, 8))
    assert read_crops(write("c.csv", "image,left,top\ncaf\u00e9,0,0"), [Original.read(image)]) == (
        Crop(image.name, 0, 0),
    )


def test_a_name_that_fits_two_images_is_refused():
    images = [save_image(name, photograph(8, 8)) for name in ("a.png", "a.tif")]
    both = write("c.csv", "image,left,top\na.tif,0,0\na.png,0,0")
    assert read_crops(both, list(map(Original.read, images))) == (Crop("a.png", 0, 0), Crop("a.tif", 0, 0))
    with pytest.raises(vtlab.InputError, match=r"could be a\.png or a\.tif"):
        read_crops(write("c.csv", "image,left,top\na,0,0"), list(map(Original.read, images)))


@pytest.mark.slow
def test_each_tolerance_is_an_encoder_of_its_own(vtlab_cli):
    save_image("a.png", original := photograph(64, 64))
    words = ("a.png", *SIMULATED, "--protocol", write("p.toml", "trials_per_encoder = 2"))
    vtlab_cli("validate", "s", *words, "--tolerance", 1, "--tolerance", 2.5)
    assert {row["encoder"] for row in read_csv("s/trials.csv")} == {
        "liu2020 guarded",
        "liu2020 guarded at tolerance 2.5",
    }
    shown = pixels_of("s/patches/encoder-2-image-1-decoded.png")[224:288, 224:288]
    assert np.array_equal(shown, vtlab.decode(vtlab.encode(original, tolerance=2.5), layers=1))
    assert "another session" in vtlab_cli("validate", "s", *words, "--tolerance", 1, "--tolerance", 3, status=2).err
    assert "from 0.0625 to 16" in vtlab_cli("validate", "t", *words, "--tolerance", 0, status=2).err


@pytest.mark.outside_data
def test_the_simulated_observer_is_about_half_right_under_the_papers_rule(monkeypatch):
    """People averaged 49% and 53% in the paper. The model was scaled to that, so this is no validation."""
    chances, chance_correct = [], SimulatedObserver.chance_correct

    def noted(observer, above):
        chances.append(chance_correct(observer, above))
        return chances[-1]

    monkeypatch.setattr(SimulatedObserver, "chance_correct", noted)
    images = sorted(shared("images/kodak").glob("*.png"))[::6]
    once_each = Protocol(trials_per_encoder=4, practice_trials=0)
    vtlab.run_validation(
        "s", images, observer="sim", display="asus-pa328q", rule="paper", simulate="liu2020", seed=1, protocol=once_each
    )
    assert len(chances) == 4 and 0.38 < np.mean(chances) < 0.65


def test_error_at_the_very_edge_of_a_patch_is_predicted():
    original = np.full((512, 512, 3), 255, np.uint8)
    shown = original.copy()
    shown[2:10, 2:10] = 200
    assert pictures.Predictor(vtlab.load_table()).visibility(original, shown) > 2


def test_one_crop_that_is_always_seen_is_not_averaged_away(validate):
    validate(
        "s",
        "--crops",
        write("c.csv", "image,left,top\n" + "".join(f"wide.png,{x},0\n" for x in (0, 200, 400, 900))),
        "--protocol",
        write("q.toml", "trials_per_encoder = 100"),
    )
    (row,) = vtlab.analyze_validation("s").rates.itertuples()
    assert row.verdict == "above 75%" and "75 trials of identical" in row.reason
    write("s/patches.csv", Path("s/patches.csv").read_text().replace(",0,0,1\n", ",0,0.1,1\n"))  # as if faint
    (row,) = vtlab.analyze_validation("s").rates.itertuples()
    assert (row.verdict, row.ci_high < 0.75) == ("mixed", True) and "wide.png at 900,0" in row.reason


def test_crops_that_get_no_trial_are_counted(validate):
    said = validate(
        "s", "--crops", write("c.csv", "image,left,top\n" + "".join(f"wide.png,{x},0\n" for x in range(20)))
    )
    assert "20 crops but as few as 12 trials" in said.err
    assert "8 of 20 crops were never shown" in str(vtlab.analyze_validation("s").warnings)
