"""No tolerance is called safe unless every image's and observer's own answers vouch for it."""

import json
import math
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import (
    SAMPLES,
    answered,
    change_log,
    page_text,
    photograph,
    pixels_of,
    read_csv,
    save_image,
    table_with,
    write,
)
from vtlab.data.csv_output import write_csv
from vtlab.experiments.ladders.ladder_file import read_ladders
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.inference.psychometric import proportion_correct

SAMPLE = SAMPLES / "v3/tolerances"
USUAL, NEVER, ALWAYS = 0.35, 1e6, 1e-6  # the first is a predicted visibility near the middle of the ladders


def session(name, thresholds=(1, 1, 1), guessing=0.0, seed=1, **changes):
    """The sample's pictures, searched anew, and stored as a person's. `thresholds` are in multiples of USUAL."""
    shutil.copytree(SAMPLE, name)
    stored = json.loads(Path(name, "session.json").read_text()) | {"observer": name, "simulated_from": None} | changes
    stored["sittings"][0]["id"] = name
    write(f"{name}/session.json", json.dumps(stored))
    ladders, rng = read_ladders(SAMPLE, read_setup(SAMPLE)[0]), np.random.default_rng(seed)
    search = ToleranceSearch([ladder.scale for ladder in ladders], 1 / 3, stored["protocol"]["max_trials"])

    def answer(row):
        if row["kind"] != "main":
            return answered(row, True)
        picture, step = search.ask()
        ladder, rung = ladders[picture], ladders[picture].rungs[step]
        chance = proportion_correct(math.log(rung.predicted / thresholds[picture] / USUAL), 3.2, 1 / 3, 0.02)
        search.tell(picture, step, right := bool(rng.random() < (1 / 3 if rng.random() < guessing else chance)))
        return answered({**row, "image": ladder.image, "tolerance": rung.tolerance}, right)

    change_log(name, answer)
    return name


def report(*folders, **options):
    result = vtlab.analyze_validation(folders, **options)
    return result, result.save("out")


def predicted_at(tolerance):
    rows = read_csv(SAMPLE / "ladders.csv")
    return max(float(row["predicted"]) for row in rows if float(row["tolerance"]) == tolerance) / USUAL


def test_the_report_ends_with_a_command_that_runs_and_holds_for_the_keenest(vtlab_cli):
    printed = vtlab_cli("analyze", session("anna", [1.5] * 3), session("ben", [0.6] * 3, seed=2), "-o", "out").out
    rows, (safe,) = read_csv("out/tolerances.csv"), vtlab.analyze_validation(["anna", "ben"]).safe
    assert list(rows[0])[:7] == ["encoder", "image", "observer", "tolerance", "ci_low", "ci_high", "bits_per_pixel"]
    assert len(rows) == 6 and safe.tolerance <= min(float(row["ci_low"]) for row in rows) < 1.5 * safe.tolerance
    assert safe.critical.observer == "ben" and 0.2 < predicted_at(safe.tolerance) < 0.6
    *_, conclusion, command, _ = filter(None, page_text("out/report.html").splitlines())
    assert command in printed and "is safe for these images and the observers who saw them" in conclusion
    assert "--table liu2020 " in command and "simulated" not in page_text("out/report.html")
    vtlab_cli(*shlex.split(command.replace("`$", "$"))[1:], "--format", "j2k")
    originals = [pixels_of(path) for path in sorted(Path("anna/images").iterdir())]
    size = sum(path.stat().st_size for path in Path("encoded").glob("*.j2k"))
    assert 8 * size / sum(p.shape[0] * p.shape[1] for p in originals) == pytest.approx(safe.bits_per_pixel, rel=1e-3)
    cost = size / sum(vtlab.measure(pixels).size_bytes for pixels in originals) - 1
    assert f"{'costs' if cost > 0 else 'saves'} {abs(cost):.0%}" in conclusion


@pytest.mark.slow
def test_a_rehearsal_never_passes_for_a_person(vtlab_cli):
    _, (conclusion, command) = report(SAMPLE)
    assert "shows nothing about people" in conclusion
    assert {row["source"] for row in read_csv("out/tolerances.csv")} == {"simulated"}
    vtlab_cli(*shlex.split(command.replace("`$", "$"))[1:])
    assert vtlab_cli("info", next(Path("encoded").glob("*.jp2")), "--json").json()["layers"][0]["source"] == "simulated"
    alone, (both, lines) = vtlab.analyze_validation(session("anna", [4] * 3)), report("anna", SAMPLE)
    assert both.safe[0].tolerance == alone.safe[0].tolerance
    assert "no part in the safe" in both.warnings[-1] and "rehearsal" not in lines[0]


@pytest.mark.slow
def test_the_command_finds_oddly_named_images_from_any_folder_or_says_that_they_changed(vtlab_cli, monkeypatch):
    monkeypatch.setattr("vtlab.experiments.ladders.codecs.TOLERANCES", (0.25, 1, 4, 16))
    Path("-my scans").mkdir(), Path("desk").mkdir()
    image = save_image("-my scans/it's $HOME &\u202f\u3000é.png", photograph(24, 24))
    rehearsal = {"observer": "sim", "display": "asus-pa328q", "simulate": "liu2020", "seed": 1}
    vtlab.run_validation("s", image, find_tolerance=True, protocol=Protocol(max_trials=30), **rehearsal)
    for place, folder in (("desk", "../s"), ("..", "s")):
        monkeypatch.chdir(place)
        *_, conclusion, command, _ = vtlab_cli("analyze", folder, "-o", "o t").out.splitlines()
        vtlab_cli(*shlex.split(command.replace("`$", "$"))[1:])
        assert len(list(Path("encoded").glob("it's*.jp2"))) == 1 and "changed" not in conclusion
    save_image(image, photograph(24, 25))
    assert "Moved or changed since the session: it's" in report("s")[1][0]


def test_one_image_never_seen_does_not_raise_the_rest():
    result, _ = report(session("anna", [1, NEVER, 1]))
    never = result.tolerances[1]
    assert (never.tolerance, never.ci_high) == (math.inf, math.inf) and never.ci_low <= 16 and not result.warnings
    assert "did not reach 75%" in never.note and predicted_at(result.safe[0].tolerance) < 1


def test_an_image_that_is_seen_at_every_tolerance_allows_no_command():
    result, lines = report(session("anna", [1, 1, ALWAYS]))
    assert result.tolerances[2].tolerance == 0 and result.tolerances[2].bits_per_pixel is None
    assert result.safe[0].tolerance is None and "seen even at a tolerance of 0.0625" in lines[-1]
    assert "vtlab encode" not in page_text("out/report.html")


@pytest.mark.slow
@pytest.mark.parametrize(("guessing", "flag"), [(1, "implausible"), (0.4, "often guessing")])
def test_a_guesser_who_passes_every_catch_trial_vouches_for_nothing(guessing, flag):
    result, lines = report(session("anna"), session("ben", guessing=guessing))
    assert flag in " ".join(result.warnings) and result.safe[0].tolerance is None and "ben are flagged" in lines[-1]
    found = {(row["observer"], row["tolerance"] == "", row["ci_low"] == "0") for row in read_csv("out/tolerances.csv")}
    assert found == {("anna", False, False), ("ben", True, True)}


def test_missed_catch_trials_withhold_the_command():
    change_log(session("anna"), lambda row: answered(row, False) if row["kind"] == "catch" else row)
    result = vtlab.analyze_validation("anna")
    assert result.safe[0].tolerance is None and "catch trials" in " ".join(result.warnings)


def test_one_persons_sessions_are_joined_unless_they_disagree():
    first, second = session("a", observer="x"), session("b", observer="X", seed=2)
    joined = vtlab.analyze_validation([first, second])
    assert sum(cell.n_total for cell in joined.tolerances) == 160
    assert len(joined.tolerances) == 3 and joined.safe[0].tolerance
    mixed = vtlab.analyze_validation([session("c", [0.5] * 3, observer="x"), session("d", [2] * 3, observer="x")])
    assert "did worse here" in " ".join(mixed.warnings) and mixed.safe[0].tolerance is None


def test_an_image_that_was_not_shown_allows_no_command():
    session("anna")
    write("anna/trials.csv", "".join(Path("anna/trials.csv").read_text().splitlines(True)[:7]))
    result, lines = report("anna")
    assert [cell.tolerance for cell in result.tolerances if not cell.n_total] == [None]
    assert "unfinished" in result.warnings[0] and "needs more trials" in lines[-1]


def test_the_stricter_group_sets_the_command_and_other_crops_are_not_called_safe():
    alone, (conclusion, _) = report(session("anna", [2] * 3, crops="random"))
    assert "only in the crops that were shown" in conclusion and "safe" not in conclusion
    both = vtlab.analyze_validation(["anna", session("ben", [0.5] * 3)])
    assert both.safe[0].tolerance < alone.safe[0].tolerance and both.safe[0].worst_crops and len(both.safe) == 1


def test_a_lower_tolerance_is_taken_where_it_is_no_larger():
    highest = vtlab.analyze_validation(session("anna", [2] * 3)).safe[0].tolerance
    rows = read_csv("anna/ladders.csv")
    write_csv(Path("anna/ladders.csv"), [r | {"bits_per_pixel": 0.1} if r["tolerance"] == "0.5" else r for r in rows])
    (safe,) = vtlab.analyze_validation("anna").safe
    assert highest > safe.tolerance == 0.5 and safe.bits_per_pixel == pytest.approx(0.1)


def test_the_command_names_the_very_table_that_was_shown():
    own = table_with(Y_HL1=9)
    session("anna")
    vtlab.save_table(own, "anna/tables/encoder-1.csv")
    with pytest.raises(vtlab.InputError, match="missing or changed"):
        vtlab.analyze_validation("anna")
    write("anna/session.json", Path("anna/session.json").read_text().replace(vtlab.load_table().checksum, own.checksum))
    words = shlex.split(report("anna")[1][-1])
    assert vtlab.load_table(words[words.index("--table") + 1]).checksum == own.checksum


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:-1], "missing or repeated"),
        (lambda rows: rows[:21], "missing or repeated"),
        (lambda rows: rows + rows[:1], "missing or repeated"),
        (lambda rows: [row | {"left": 3} for row in rows], "trial 5: the picture or tolerance is not one in"),
        (lambda rows: [row | {"predicted": -1} for row in rows], "line 2: 'predicted' is -1"),
        (lambda rows: [row | {"version": 3} for row in rows], "ladder format version 3"),
    ],
)
def test_a_damaged_ladder_is_refused(vtlab_cli, change, message):
    shutil.copytree(SAMPLE, "s")
    write_csv(Path("s/ladders.csv"), change(read_csv("s/ladders.csv")))
    assert message in vtlab_cli("analyze", "s", "-o", "out", status=2).err


def test_a_search_is_not_mixed_with_other_kinds_of_session(vtlab_cli):
    for other in ("v2/validation", "v2/bayes"):
        assert "another kind" in vtlab_cli("analyze", SAMPLE, SAMPLES / other, "-o", "out", status=2).err
    with pytest.raises(vtlab.InputError, match="Use analyze_validation"):
        vtlab.analyze(SAMPLE)


def change_ladders(folder, change):
    write_csv(Path(folder, "ladders.csv"), list(map(change, read_csv(Path(folder, "ladders.csv")))))


def test_a_prediction_of_zero_does_not_mean_that_there_is_no_error():
    change_ladders(
        session("anna", [ALWAYS] * 3),
        lambda row: {**row, "predicted": float(row["predicted"]) * (float(row["tolerance"]) > 2)},
    )
    assert all(ladder.scale.exact_up_to < 1 for ladder in read_ladders(Path("anna"), read_setup(Path("anna"))[0]))


def test_a_worst_crop_that_moves_where_error_is_first_seen_is_named():
    before, lines = report(session("anna"))
    critical = before.safe[0].critical

    def moved(row):
        is_above = row["tolerance"] and float(row["tolerance"]) > critical.ci_low
        return {**row, "left": 900} if is_above and row["image"] == critical.image else row

    change_ladders("anna", moved), change_log("anna", moved)
    after, moved_lines = report("anna")
    assert "moves just where" not in lines[0] and f"crop of {critical.image} moves just where" in moved_lines[0]
    assert "is safe" in lines[0] and "is safe" not in moved_lines[0]
    assert "first seen in the crop at 900,0" in after.safe[0].critical.note


def test_one_table_under_two_names_gets_the_stricter_command():
    session("anna", [1.5] * 3)
    encoders = json.loads(Path(session("ben", [0.6] * 3, seed=2), "session.json").read_text())["encoders"]
    for name in ("session.json", "trials.csv", "ladders.csv"):
        write(f"ben/{name}", Path("ben", name).read_text().replace(encoders[0]["name"], "copy.csv guarded"))
    assert [safe.critical.observer for safe in report("anna", "ben")[0].safe] == ["ben"]


@pytest.mark.slow
def test_an_unfinished_search_is_never_safe():
    session("anna")
    write("anna/trials.csv", "".join(Path("anna/trials.csv").read_text().splitlines(True)[:70]))
    result, lines = report("anna")
    assert all(cell.ci_low for cell in result.tolerances) and result.safe[0].tolerance is None
    assert "search of anna is unfinished" in lines[-1] and "is safe" not in page_text("out/report.html")
    assert vtlab.analyze_validation(["anna", session("again", observer="anna", seed=2)]).safe[0].tolerance


def without_error_up_to(tolerance, images):
    def change(row):
        is_exact = row["image"] in images and float(row["tolerance"]) <= tolerance
        return {**row, "rms_error": 0, "predicted": 0} if is_exact else row

    return change


@pytest.mark.slow
def test_rungs_without_error_are_no_evidence_but_do_not_block_other_images(monkeypatch):
    sample = SAMPLE
    for name, images, thresholds in (
        ("all", ("clouds.png", "rings.png", "stain.png"), [ALWAYS] * 3),
        ("one", ("stain.png",), [1, 1, ALWAYS]),
    ):
        monkeypatch.setitem(globals(), "SAMPLE", shutil.copytree(sample, Path(f"sample-{name}")))
        change_ladders(SAMPLE, without_error_up_to(4, images))
        result, lines = report(session(name, thresholds))
        assert result.tolerances[2].ci_low == result.tolerances[2].tolerance == 0
        assert bool(result.safe[0].tolerance) == (name == "one") == ("stain.png have no error" in lines[0])
