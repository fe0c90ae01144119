"""Poor sessions and unsupported entries are flagged, and the flags reach the encoder."""

import dataclasses
import math
import shlex
import shutil
from pathlib import Path

import pytest

import vtlab
from benchmarks.habits import Habits
from benchmarks.poor_sessions import KINDS, attentive, flags_of, run_poor_session
from tests.support import (
    SAMPLES,
    SIMULATED,
    answered,
    change_log,
    page_text,
    photograph,
    read_csv,
    save_image,
    simulate,
    table_with,
    write,
)
from vtlab.analysis.reports.document import quoted_for_windows
from vtlab.analysis.subbands.conditions import fit_in_steps
from vtlab.inference.error_scales import Condition, error_scale


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "flag"),
    [
        (lambda row: row, None),
        (
            lambda row: answered(row, False) if row["kind"] == "catch" and int(row["trial"]) % 3 == 0 else row,
            "catch trials",
        ),
        (
            lambda row: {**row, "response": 2, "correct": int(row["target"] == "2")} if int(row["trial"]) % 5 else row,
            "favourite panel",
        ),
        (lambda row: {**row, "response_seconds": 0.1 if int(row["trial"]) % 4 == 0 else 2}, "very quick"),
        (
            lambda row: (
                answered(row, int(row["seed"]) % 3 == 0) if int(row["trial"]) > 200 and row["kind"] == "main" else row
            ),
            "worse over time",
        ),
    ],
)
def test_each_kind_of_poor_session_is_flagged(change, flag):
    simulate("s", subbands="Y:HL1,Y:LH1,Y:HL2,Cb:HL3,Cb:HH4,Cr:HL3,Cr:HH4,Cr:HH5,Cr:HL4,Cb:HL4", procedure="bayes")
    change_log("s", change)
    result = vtlab.analyze("s")
    assert any(flag in warning for warning in result.warnings) if flag else not result.warnings
    for entry in result.table.thresholds.values():
        assert any(flag in found for found in entry.flags) if flag else not entry.flags


def test_a_finite_threshold_where_the_error_has_saturated_is_pointed_out():
    simulate("s", subbands="Cb:HH1")
    change_log("s", lambda row: answered(row, row["kind"] != "main" or row["step"] == "128"))
    result = vtlab.analyze("s")
    assert result.table["Cb:HH1"].step == 127 and "Cb:HH1: step 127 is so large" in " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "flag"),
    [
        ("answers only the catch trials", "coarse luminance"),
        ("the same, but never on a catch trial", "as if often guessing"),
        ("asleep for the middle half", "guessed from trial"),
    ],
)
def test_main_trials_give_a_poor_observer_away_and_the_encoder_says_so(vtlab_cli, kind, flag):
    run_poor_session("s", "liu2020-s2", KINDS[kind][1], observer="anna")
    vtlab.save_table(vtlab.analyze("s").table, "t.csv")
    assert all(flag in row["flags"] and "anna" in row["flags"] for row in read_csv("t.csv"))
    vtlab_cli("table", "pool", "t.csv", "liu2020", "-o", "pooled.csv")
    vtlab_cli("table", "predict", "pooled.csv", "--distance", 45, "-o", "near.csv")
    assert all(flag in row["flags"] for row in read_csv("near.csv"))
    warned = vtlab_cli("encode", save_image("in.png", photograph(40, 40)), "-o", "a.jp2", "--table", "near.csv").err
    assert "near.csv is flagged in 48 of 48 rows (anna" in warned


@pytest.fixture
def without_subband_plots(monkeypatch):
    """A whole table has 96, which take most of its report's time. The demo's test draws them."""
    monkeypatch.setattr("vtlab.analysis.subbands.report._subband_page", lambda *_: None)


@pytest.mark.slow
@pytest.mark.usefixtures("without_subband_plots")
def test_an_attentive_surprising_observer_gets_finite_entries_and_a_quiet_report(vtlab_cli):
    seen = {"Y_HH1": 12, "Cb_LH2": 7, "Cr_HH2": 6, "Cr_HH3": 9}
    simulate("s", table_with("liu2020-s1", **seen), subbands=None, procedure="bayes")
    assert not vtlab_cli("analyze", "s", "-o", "out").err.count("warning")
    table, log = vtlab.load_table("out/thresholds.csv"), read_csv("s/trials.csv")
    assert all(octaves_off(table, name.replace("_", ":"), step) < 0.75 for name, step in seen.items())
    for subband, entry in table.thresholds.items():
        own = [row for row in log if row["kind"] == "main" and row["subband"] == str(subband)]
        assert (entry.trials, entry.flags) == (len(own), ())
        assert math.isfinite(entry.step) or sum(row["correct"] == "0" and row["step"] == "128" for row in own) >= 3
    text = page_text("out/report.html")
    assert text.index("No flags") < text.index("Thresholds\n") and "note" not in text and "vtlab run" not in text

    catches = [row for row in log if row["kind"] == "catch"]
    assert len({row["subband"] for row in catches}) >= 8 and {row["subband"][0] for row in catches} == {"Y", "C"}
    errors = [
        error_scale(Condition(r["subband"], float(r["variance"])), "reversible").error(float(r["step"]))
        for r in catches
    ]
    assert sorted(errors)[len(errors) // 2] < 6  # the practice pattern's is 19


def octaves_off(table, name, true_step):
    """In RMS error, since a step hardly matters where that saturates."""
    scale = error_scale(Condition(name, table[name].variance), "reversible")
    return abs(scale.level_at_threshold(table[name].step) - scale.level_at_threshold(true_step)) / math.log(2)


def follow_the_report(vtlab_cli):
    commands = [
        shlex.split(line.replace("`$", "$"))[1:]
        for line in page_text("out/report.html").splitlines()
        if line.startswith("vtlab ")
    ]
    return [vtlab_cli(*words, *["--seed", 2] * (words[0] == "run")) for words in commands]


def test_a_name_stays_text_in_a_command_for_windows():
    words = ["out/run-1.toml", "R&D", "Y:HL1,Y:HL2", '$(calc) "x"', ""]
    assert " ".join(map(quoted_for_windows, words)) == 'out/run-1.toml "R&D" "Y:HL1,Y:HL2" "`$(calc) ""x""" ""'


@pytest.mark.slow
@pytest.mark.usefixtures("without_subband_plots")
def test_a_version_1_sessions_unsupported_infinities_are_named_and_measured_again(vtlab_cli):
    """The sample's simulated observer sees Y:HH1 at step 12, and Cb:LH2 at 7. Version 1 called both never seen."""
    shutil.copytree(SAMPLES / "v1/surprising", "old")
    vtlab.save_table(table_with(Y_HH1=12, Cb_LH2=7), "surprising.csv")
    warned = vtlab_cli("analyze", "old", "-o", "out").err
    log, table = read_csv("old/trials.csv"), vtlab.load_table("out/thresholds.csv")
    once_infinite = [row["subband"] for row in read_csv("old/fits.csv") if row["threshold"] == "inf"]
    assert {"Y:HH1", "Cb:LH2"} <= set(once_infinite)
    for name in once_infinite:
        missed = sum(row["subband"] == name and row["correct"] == "0" for row in log)
        named = f'{name}: "did not reach 75%" (inf) is not supported'
        assert (named in warned) == any(named in flag for flag in table[name].flags) == math.isfinite(table[name].step)
        assert missed >= 3 or named in warned
    before = {row["subband"]: float(row["threshold"]) for row in read_csv("old/fits.csv") if row["threshold"] != "inf"}
    assert sum(table[name].step == step for name, step in before.items()) >= len(before) - 1
    assert all(table[name].step <= step for name, step in before.items())
    assert table["Y:HH1"].step <= 12 and table["Cb:LH2"].step <= 7

    printed = follow_the_report(vtlab_cli)
    assert len(printed) == 2 and "joined as one observer" in printed[1].err and "not supported" not in printed[1].err
    rows = {f"{r['component']}:{r['orientation']}{r['level']}": r for r in read_csv("out/thresholds.csv")}
    assert {row["observers"] for row in rows.values()} == {"1"} and len(read_csv("old-2/trials.csv")) < 300
    table = vtlab.load_table("out/thresholds.csv")
    assert (
        max(octaves_off(table, "Y:HH1", 12), octaves_off(table, "Cb:LH2", 7)) < 0.75
        and table["Cb:HH1"].step == math.inf
    )


@pytest.mark.slow
def test_a_poor_session_is_measured_again_under_its_own_conditions_and_left_out(vtlab_cli):
    write("lab.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n")
    write("p.toml", "view_seconds = 3\npool_hl_lh = true\n")
    name = "o'$(neil) x"
    simulate(
        "-s",
        "arizona97",
        observer=name,
        display="lab.toml",
        protocol="p.toml",
        subbands="Y:HL2,Y:LL5",
        procedure="bayes",
    )
    change_log("-s", lambda row: {**row, "response_seconds": 0.1})
    vtlab_cli("analyze", "./-s", "-o", "out", "--pool", "median", "--use-fit")
    assert "--pool=median --use-fit" in page_text("out/report.html")
    warned = follow_the_report(vtlab_cli)[-1].err
    text = page_text("out/report.html")
    assert "quick" not in warned and {row["session"] for row in read_csv("out/fits.csv")} == {"'-s-2"}
    assert all(part in text for part in (name, "for up to 3 s", "37.8 pixels per degree", "HL and LH were pooled"))


def test_a_bisection_that_a_lapse_misled_keeps_its_value_and_is_flagged():
    simulate("s", subbands="Y:HL1")
    rows, misled = (
        read_csv("s/trials.csv"),
        iter([65] * 10 + [step for step in (97, 81, 73, 69, 67, 66) for _ in range(10)]),
    )
    lapses = [row["trial"] for row in rows if row["kind"] == "main"][1:10:3]
    change_log(
        "s",
        lambda row: (
            answered(row, row["trial"] not in lapses) | ({"step": next(misled)} if row["kind"] == "main" else {})
        ),
    )
    entry = vtlab.analyze("s").table["Y:HL1"]
    assert entry.step == 65 and any("Y:HL1: step 65 was nearly always seen" in flag for flag in entry.flags)


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ({"Y_LL5": math.inf}, "coarse luminance"),
        ({"Y_HL3": 40}, "coarse luminance"),
        ({"Y_LH2": math.inf}, "coarse luminance"),
        ({"Cb_LL5": math.inf}, "coarse Cb"),
        (
            dict.fromkeys([f"Cr_{band}" for band in ("HH4", "HL4", "LH4", "HH5", "HL5", "LH5", "LL5")], math.inf),
            "coarse Cr",
        ),
    ],
)
def test_an_implausible_table_warns_without_any_flag_and_after_conversion(steps, reason):
    for table in (table_with(**steps), vtlab.predict_table(table_with(**steps), "asus-pa328q", 300)):
        with pytest.warns(UserWarning, match=reason):
            vtlab.encode(photograph(20, 20), table)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["liu2020", "liu2020-s3", "arizona97", "arizona97-jnd4"])
def test_no_published_table_is_implausible_at_any_distance(name):
    for distance_cm in (15, 40, 60, 100, 500):
        assert vtlab.encode(photograph(20, 20), vtlab.predict_table(name, "asus-pa328q", distance_cm))


def test_a_fillers_flags_come_with_its_rows():
    liu = vtlab.load_table()
    doubted = {subband: dataclasses.replace(entry, flags=("=ben dozed",)) for subband, entry in liu.thresholds.items()}
    vtlab.save_table(dataclasses.replace(liu, thresholds=doubted), "ben.csv")
    assert ",'=ben dozed," in Path("ben.csv").read_text()
    result = vtlab.analyze(simulate("s", subbands="Y:HL1"), fill_from="ben.csv")
    assert (result.table["Y:HL1"].flags, result.table["Y:LH1"].flags) == ((), ("=ben dozed",))
    assert "flagged in 47 of 47 rows" in result.warnings[0]


def test_an_implausible_entry_is_blamed_on_the_session_that_gave_it():
    simulate("good", observer="anna", subbands="Cb:HL3", procedure="bayes")
    simulate("poor", table_with(Y_HL3=math.inf), observer="anna", subbands="Y:HL3", procedure="bayes", seed=2)
    blamed = [warning for warning in vtlab.analyze(["good", "poor"]).warnings if "implausible" in warning]
    assert len(blamed) == 1 and blamed[0].startswith("anna (poor)")


def test_early_right_answers_contradict_a_late_infinity():
    simulate("s", subbands="Y:HH2", procedure="bayes")
    change_log(
        "s",
        lambda row: (
            answered(row, int(row["trial"]) < 9) | {"step": 12 if int(row["trial"]) < 9 else 128}
            if row["kind"] == "main"
            else row
        ),
    )
    entry = vtlab.analyze("s").table["Y:HH2"]
    assert entry.step == math.inf and any("inf is too high to explain 7 right answers" in flag for flag in entry.flags)


@pytest.mark.slow
def test_bisection_near_the_strongest_stimulus_is_not_taken_for_guessing():
    truth = table_with(Cb_HH3=24, Cb_HL3=24, Cb_LH3=24)
    found = [vtlab.analyze(simulate(f"s{n}", truth, subbands="Cb:HH3,Cb:HL3,Cb:LH3", seed=n)) for n in range(6)]
    assert sum("often guessing" in " ".join(result.warnings) for result in found) <= 1


def test_an_infinity_from_the_previous_jnd_brings_its_doubts(vtlab_cli):
    write("one.csv", "subband,threshold,ppd,flags\nY:HL1,8,100,\nY:HH1,inf,100,ben dozed\n")
    write("p.toml", 'jnd = 2\nprevious_table = "one.csv"\n')
    warned = vtlab_cli("run", "s", *SIMULATED, "--subbands", "Y:HL1,Y:HH1", "--protocol", "p.toml").err
    vtlab_cli("run", "s", *SIMULATED, "--protocol", "p.toml")
    result = vtlab.analyze("s")
    for text in (warned, " ".join(result.warnings), " ".join(result.table["Y:HH1"].flags)):
        assert "ben dozed" in text and "100.0 pixels per degree" in text


def test_one_variance_above_two_previous_tables_gives_no_slope():
    for seed, step in enumerate((8, 12)):
        write("one.csv", f"subband,threshold\nY:HL1,{step}\n"), write("p.toml", 'jnd = 2\nprevious_table = "one.csv"\n')
        simulate(f"s{seed}", observer="anna", subbands="Y:HL1", protocol="p.toml", seed=seed)
    entry = vtlab.analyze(["s0", "s1"]).table["Y:HL1"]
    assert (entry.step, entry.slope) == (pytest.approx(16, abs=2), 0)


def test_an_entry_that_too_few_trials_have_held_down_is_noted():
    write("p.toml", "max_trials = 1\n")
    simulate("s", subbands="Y:HL1", procedure="bayes", protocol="p.toml")
    change_log("s", lambda row: answered(row, True))
    result = vtlab.analyze("s")
    assert (result.table["Y:HL1"].step, result.table["Y:HL1"].flags) == (1, ())
    assert "s, Y:HL1: the threshold is probably" in result.warnings[0]


def test_a_fitted_infinity_needs_the_same_support():
    scale = error_scale(Condition("Cb:HH1", 4.2), "reversible")
    curve = dataclasses.replace(vtlab.fit([1, 2, 4], [15, 22, 29], 30, alternatives=3), threshold=2.3)
    assert fit_in_steps(curve, scale, True)[0].threshold == math.inf and fit_in_steps(curve, scale, False)[0] is None


@pytest.mark.slow
def test_a_side_habit_is_only_a_note():
    subbands = "Y:HL1,Y:LH1,Y:HL2,Cb:HL3,Cb:HH4,Cr:HL3,Cb:HH1,Cr:HH1"
    run_poor_session("s", "liu2020", attentive, habits=Habits(middle_share=0.8), subbands=subbands)
    result = vtlab.analyze("s")
    assert not any(entry.flags for entry in result.table.thresholds.values())
    assert any("tends to choose panel 2" in note for note in result.warnings)


@pytest.mark.slow
def test_an_attentive_observer_with_every_habit_is_not_flagged():
    assert flags_of("all four habits", "bayes", 0) == []


def test_a_bright_and_a_dim_session_are_flagged_and_the_lower_threshold_stands(vtlab_cli):
    geometry = "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n"
    for name, white, step in (("bright", 400, 4), ("dim", 20, 16), ("usual", 200, 4)):
        display = write(f"{name}.toml", f"{geometry}white_cd_m2 = {white}")
        simulate(name, table_with(Y_HL1=step), observer="anna", display=display, subbands="Y:HL1", procedure="bayes")
        vtlab.save_table(vtlab.analyze(name).table, f"{name}.csv")
    joined = vtlab.analyze(["dim", "bright"])
    entry = joined.table["Y:HL1"]
    assert entry.step <= 4 and all("20 and 400 cd/m²" in text for text in (*entry.flags, joined.warnings[0]))
    assert "20 and 400 cd/m²" in vtlab_cli("table", "pool", "dim.csv", "bright.csv").err
    assert not vtlab_cli("table", "pool", "usual.csv", "bright.csv", "-o", "both.csv").err
    assert vtlab.load_table("both.csv").white_cd_m2 == 200

    vtlab.save_table(dataclasses.replace(vtlab.load_table(), white_cd_m2=20), "t.csv")
    encode = ("encode", save_image("a.png", photograph(20, 20)), "-o", "a.jp2")
    assert "20 cd/m², which is dim" in vtlab_cli(*encode, "--table", "t.csv").err
    assert "display's is 400" in vtlab_cli(*encode, "--table", "t.csv", "--display", "bright.toml").err
    assert "stricter" in vtlab_cli(*encode, "--display", "dim.toml").err
    assert "cd/m²" not in vtlab_cli(*encode, "--display", "usual.toml").err


def test_an_implausible_distance_is_pointed_out(vtlab_cli):
    far = write("far.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 600\n")
    wall = write("wall.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 1.5\ndistance_cm = 600\n")
    for words in (
        ("table", "predict", "--distance", 600),
        ("encode", save_image("a.png", photograph(20, 20)), "-o", "a.jp2", "--distance", 600),
        ("run", "s", *SIMULATED, "--subbands", "Y:HL1", "--display", far),
    ):
        assert "600 cm from pixels" in vtlab_cli(*words).err
    assert not vtlab_cli("table", "predict", "--display", wall).err


def test_an_infinity_that_was_seen_above_chance_says_so():
    simulate("s", subbands="Cb:HH1")
    assert not vtlab.analyze("s").warnings
    change_log("s", lambda row: answered(row, row["kind"] != "main" or int(row["trial"]) % 5 < 3))
    result = vtlab.analyze("s")
    assert result.table["Cb:HH1"].step == math.inf
    assert any("did not reach 75%, but was seen above chance" in note for note in result.warnings)


def test_options_that_do_not_change_the_table_are_named():
    simulate("s", subbands="Y:HL1")
    notes = vtlab.analyze("s", criterion=0.5, pool="median", fill_from=vtlab.analyze("s").table).warnings
    assert [note.split()[0] for note in notes] == ["--criterion", "--pool", "--fill-from"]
    assert "--criterion" not in str(vtlab.analyze("s", criterion=0.6, use_fit=True).warnings)
