"""Sessions on a grey level or a picture, and the method of constant stimuli."""

import collections
import math
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import SAMPLES, page_text, read_csv, save_image, simulate, table_with, trials, write
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.session import open_session
from vtlab.experiments.start_subbands import prepare_session

pytestmark = pytest.mark.slow

TEXTURE = np.random.default_rng(0).normal(128, 12, (520, 600)).clip(0, 255).astype(np.uint8)


def on(folder, background, subbands="Y:HL2,Y:HH2", observer="ann", **options):
    protocol = Protocol(background=background)
    return simulate(folder, observer=observer, subbands=subbands, procedure="bayes", protocol=protocol, **options)


@pytest.mark.parametrize("background", [40, "texture.png"])
def test_all_panels_show_the_background_and_one_adds_the_usual_error(background):
    save_image("texture.png", TEXTURE)
    protocol = write("p.toml", f"background = {background!r}\npractice_trials = 0\n")
    launch = prepare_session(Path("s"), "ann", "asus-pa328q", 1, subbands="Cr:HL2", protocol=protocol)
    with open_session(launch.prepared) as session:
        trial = session.schedule.next_trial()
        odd, reference = trial.content.render()
    ground = np.full((512, 512), 40) if background == 40 else TEXTURE[4:516, 44:556]
    error = vtlab.stimulus("Cr:HL2", trial.content.logged.step, seed=trial.seed).astype(int) - 128
    assert (reference == ground[:, :, None]).all() and np.array_equal(odd, (reference + error).clip(0, 255))


def test_backgrounds_are_kept_apart_and_compared_with_grey(vtlab_cli):
    folders = on("b", save_image("texture.png", TEXTURE)), on("a", None), on("c", 128, seed=2), on("d", 64)
    Path("texture.png").unlink()
    analysis = vtlab.analyze(folders)
    assert list(analysis.tables) == ["grey 128", "texture.png", "grey 64"] and analysis.table.background is None
    assert analysis.tables["texture.png"]["Y:HL2"].step > 2 * analysis.table["Y:HL2"].step
    rows = analysis.masking
    assert ((rows.ci_low < rows.predicted_db) & (rows.predicted_db < rows.ci_high)).all()
    assert (rows.query("background == 'texture.png'").ci_low > 3).all() and rows.same_observers.all()
    analysis.save("r")
    assert "Masking" in page_text("r/report.html") and len(read_csv("r/masking.csv")) == 4
    assert vtlab.load_table("r/on-grey-64/thresholds.csv").background == 64
    assert (
        "different backgrounds"
        in vtlab_cli("table", "pool", "r/thresholds.csv", "r/on-grey-64/thresholds.csv", status=2).err
    )


def test_other_people_on_the_background_widen_the_interval():
    grey, own, other = on("a", None), on("b", 64), on("c", 64, observer="ben")
    paired, unpaired = (vtlab.analyze([grey, folder]).masking.iloc[0] for folder in (own, other))
    assert unpaired.ci_high - unpaired.ci_low > 1.5 * (paired.ci_high - paired.ci_low)


@pytest.mark.parametrize(("background", "is_warned"), [("texture.png", True), (64, False)])
def test_the_encoder_warns_of_a_table_that_was_measured_on_a_picture(vtlab_cli, background, is_warned):
    save_image("texture.png", TEXTURE)
    vtlab.save_table(vtlab.analyze(on("s", background), fill_from="liu2020").table, "t.csv")
    vtlab_cli("table", "predict", "t.csv", "--distance", 50, "-o", "near.csv")
    assert ("smooth areas" in vtlab_cli("encode", "texture.png", "-o", "a.jp2", "--table", "near.csv").err) == is_warned


def test_clipping_is_counted_and_flagged():
    with pytest.warns(UserWarning, match="clipped"):
        analysis = vtlab.analyze(on("s", 255, "Y:HL2"))
    shown = analysis.trials.query("kind == 'main'")
    above = sum((vtlab.stimulus("Y:HL2", row.step, seed=row.seed) > 128).sum() for row in shown.itertuples())
    assert analysis.results.clipped_samples[0] == above and "clipped" in analysis.table["Y:HL2"].flags[0]
    assert not any("clipped" in line for line in vtlab.analyze(on("t", 100, "Y:HL4")).warnings)


def test_a_session_resumes_only_on_its_own_background():
    on("s", save_image("texture.png", TEXTURE), "Y:HL2")
    for other in (None, 64, save_image("texture.png", TEXTURE[::-1])):
        with pytest.raises(vtlab.InputError, match="another session: background"):
            on("s", other, "Y:HL2")
    Path("texture.png").unlink()
    assert vtlab.run_session("s", observer="ann", display="asus-pa328q", simulate="liu2020").finished
    save_image("s/background.png", TEXTURE)
    with pytest.raises(vtlab.InputError, match="has been changed"):
        vtlab.analyze("s")


def test_the_sample_of_a_table_with_a_background_opens():
    assert vtlab.load_table(SAMPLES / "v4" / "table-on-picture.csv").background == "grass.png"


def constant(folder, steps, table="liu2020", subbands="Y:HL1", repeats=20, **options):
    protocol = Protocol(steps=steps, repeats=repeats)
    return simulate(folder, table, subbands=subbands, procedure="constant", protocol=protocol, **options)


def test_constant_stimuli_are_interleaved_equally_often_and_fitted():
    analysis = vtlab.analyze(constant("s", (3, 6, 10, 16, 30), subbands="Y:HL1,Y:LH1", repeats=40))
    shown = [(row["subband"], row["step"]) for row in trials("s") if row["kind"] == "main"]
    assert (
        set(collections.Counter(shown).values()) == {40} and len(set(shown[:10])) == 10 and shown[:10] != shown[10:20]
    )
    assert list(analysis.results.threshold) == list(analysis.results.fit_threshold) == pytest.approx([16, 7], rel=0.25)
    assert not analysis.warnings


@pytest.mark.parametrize(
    ("steps", "truth", "highest", "advice"),
    [
        ((2, 3, 4), 16, 4, "Add larger"),
        ((2, 3, 4), math.inf, 4, "Add larger"),
        ((30, 60), 3, 3, "Add smaller"),
        ((2, 64), 3, 3, "Add steps there"),
    ],
)
def test_steps_that_miss_the_threshold_give_a_safe_entry_and_advice(steps, truth, highest, advice):
    analysis = vtlab.analyze(constant("s", steps, table_with(Y_HL1=truth)))
    assert analysis.table["Y:HL1"].step <= highest and advice in " ".join(analysis.warnings)


def test_infinity_needs_the_strongest_stimulus():
    assert math.isinf(vtlab.analyze(constant("s", (16, 128), subbands="Y:HH1")).table["Y:HH1"].step)


@pytest.mark.parametrize(
    ("lines", "procedure", "message"),
    [
        ("repeats = 5", "constant", "two or more steps"),
        ("steps = [1, 2]", "constant", "whole numbers from 2"),
        ("steps = [2, 2.5]", "constant", "whole numbers from 2"),
        ("steps = [2, 200]", "constant", "from 0.125 to 128"),
        ("steps = [2, 4]\nrepeats = 0", "constant", "'repeats' is 0"),
        ("steps = [2, 4]", "bayes", "need --procedure constant"),
        ("background = 256", "bayes", "from 0 to 255"),
        ("background = 1.5", "bayes", "'background' is"),
        ("background = 'none.png'", "bayes", "is not a file"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_stored(lines, procedure, message):
    with pytest.raises(vtlab.InputError, match=message):
        simulate("s", procedure=procedure, protocol=write("p.toml", lines))
    assert not Path("s").exists()
