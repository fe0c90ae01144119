import numpy as np
import pytest

import vtlab
from tests.support import write
from vtlab.analysis.fits.data_files import Columns, read_observations

HEADER = "who,level,n_correct,n_total,note"
A = ["A,1,20,40", "A,2,24,40", "A,4,33,40", "A,8,39,40"]
B = ["B,1,21,40", "B,2,28,40", "B,4,37,40", "B,8,40,40"]
SUMS = ["1,41,80", "2,52,80", "4,70,80", "8,79,80"]
TRIALS = ["A,1,0", "A,2,1", "A,4,1", "A,2,0", "A,4,1"]


def skipped(rows, header=HEADER):
    found = read_observations(write("d.csv", "\n".join([header, *rows])), Columns(), log_levels=False)
    assert len(found.groups[()]) + len(found.skipped.get("summary", [])) == len(rows)
    return [rows[line - 2] for line in found.skipped.get("summary", [])]


def named(name, rows):
    return [name + row[1:] for row in rows]


def test_a_total_changes_no_threshold(vtlab_cli):
    write("d.csv", "\n".join([HEADER, *A, "Total,15,116,160"]))
    result = vtlab_cli("fit", "d.csv", "--alternatives", 2, "--json")
    assert result.json()["threshold"] == vtlab.fit([1, 2, 4, 8], [20, 24, 33, 39], 40, alternatives=2).threshold
    assert "1 row of totals or means (line 6)" in result.err


@pytest.mark.parametrize(
    "label",
    [
        "TOTAL:",
        "Grand Total",
        "Sub-total",
        "A Total",
        "Total (A)",
        "Summe",
        "Total général",
        "Итого",
        "合計",
        "∑",
        "All",
    ],
)
def test_spellings_of_a_total_that_is_out_of_date(label):
    assert skipped([*A, f"{label},15,115,160"]) == [f"{label},15,115,160"]


@pytest.mark.parametrize(
    "row",
    [
        "A,Total,116,160",
        "A,15,115,160,total",
        "Total,,116,160",
        "Total,8,115,160",
        "Mean,3.75,29,40",
        "Média,4,29,40",
        "A Average,3.75,29,40",
        "Average,,0.725,",
        "SD,3.1,8.6,0",
        ",,116,160",
        "A,,116,160",
        ",8,116,160",
        "A,15,116,160",
        "A,3.75,116,160",
        "Kokku,15,116,160",
        "A,8,116,160,all of them",
        "A,15,115,160,Total of all rows",
    ],
)
def test_a_summary_is_skipped_below_above_and_between(row):
    assert skipped([*A, row]) == skipped([row, *A]) == skipped([*A, row, *B]) == [row]


@pytest.mark.parametrize(
    "summaries",
    [
        ("Subtotal,15,116,160", "Subtotal,15,126,160", "Total,30,242,320"),
        ("Total,15,116,160", "Total,15,126,160", "Total,60,484,640"),  # the last counts the others too
        ("A,15,116,160", "B,15,126,160", ",30,242,320"),
        ("A,Sum,116,160", "B,Sum,126,160", "Mean,3.75,30.25,40"),
    ],
)
def test_subtotals_and_their_total(summaries):
    assert skipped([*A, summaries[0], *B, *summaries[1:]]) == list(summaries)


@pytest.mark.parametrize(
    "rows",
    [
        [f"Total,{row}" for row in SUMS],
        [f"all,{row}" for row in SUMS],
        [f",{row}" for row in SUMS],
        ["Mean,1,20.5,40", "Mean,2,26,40", "Mean,4,35,40", "Mean,8,40,40"],
        [*(f"Total,{row}" for row in SUMS), "Total,,242,320"],
    ],
)
def test_totals_at_each_level(rows):
    assert skipped([*A, *B, *rows]) == rows


@pytest.mark.parametrize("name", ["all", "total", "Total", "mean", "total darkness", "sum"])
def test_a_condition_with_such_a_name_is_data(name):
    own = named(name, B)
    woven = [row for pair in zip(A, own, strict=True) for row in pair]
    other_levels = [f"{name},3,50,80", f"{name},5,70,80"]
    assert skipped(own) == skipped([*A, *own]) == skipped(woven) == skipped([*A, *other_levels]) == []
    assert skipped([*A, *own, "Total,30,242,320"]) == ["Total,30,242,320"]
    assert skipped([*TRIALS, *named(name, TRIALS)], "who,level,correct") == []


@pytest.mark.parametrize(
    "rows",
    [
        [*A, "A,16,80,80,mean luminance drifted"],
        [*A, "all,16,40,40"],
        ["A,1,1,2", "A,2,2,3", "A,4,3,5", "A,8,4,4"],
        ["A,0,0,1", "A,1,1,2", "A,2,2,3", "A,3,3,6", "A,4,4,4"],
        ["A,0.5,0,1", "A,1,1,2", "A,2,2,3", "A,3,3,5", "A,2.5,4,4"],
    ],
)
def test_remarks_and_chance_sums_are_data(rows):
    assert skipped(rows) == []


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*A, "A,16,116,160"], "line 6: the counts are the sum of the 4 rows above"),
        ([*A, "A,16,116,160", *A], "line 6: the counts are the sum of the 4 rows above"),
        ([*A, "B,1,5,10", "B,2,7,10", "B,9,12,20"], "line 8: the counts are the sum of the 2 rows above"),
        ([*A, "total,16,40,40"], "line 6: the row is labelled 'total'"),
        ([*A, *B, *(f"Total,{row}" for row in SUMS[:3]), "Total,8,77,80"], "line 13: the row is labelled 'Total'"),
        ([*A, *B, "Total,1,1,80", "Total,2,2,80", "Total,4,3,80"], "line 10: the row is labelled 'Total'"),
        ([*A, "A,16,,40,mean luminance drifted"], "line 6: 'n_correct' is empty"),
        ([*A, "all,2,,40"], "line 6: 'n_correct' is empty"),
        ([*A, *named("total", B), "total,16,,40"], "line 10: 'n_correct' is empty"),
    ],
)
def test_a_doubtful_row_is_refused_by_its_line(rows, message):
    with pytest.raises(vtlab.InputError, match=message):
        skipped(rows)


@pytest.mark.parametrize("row", ["Total,13,3", "Mean,2.6,0.6", "Median,2,1", "A,Total,3", ",,3", "A,13,3"])
def test_summaries_under_single_trials(row):
    assert skipped([*TRIALS, row], "who,level,correct") == [row]


def test_a_copy_is_a_total_only_if_it_is_whole():
    assert skipped([*A, *named("Total", A)]) == named("Total", A)
    assert skipped([*A, *named("Total", [B[0], *A[1:]])]) == []


def test_one_trial_of_a_word_is_data():
    assert skipped([*TRIALS, "sum,2,1", *TRIALS], "word,level,correct") == []


def test_simulated_counts_are_never_taken_for_totals():
    rng = np.random.default_rng(0)
    for _ in range(100):
        rows = [
            f"{name},{level},{rng.binomial(trials, rate)},{trials}"
            for name, trials in (("left", 20), ("right", 20), ("total", 30))
            for level, rate in enumerate((0.5, 0.6, 0.7, 0.85, 0.95, 0.98), start=1)
        ]
        assert skipped(rows) == []
