"""What surrounds the trials of a sitting: practice, the warm-up and interruptions."""

import itertools
import json
import shutil
from pathlib import Path

import pytest

import vtlab
from tests.support import SAMPLES, trials, write
from vtlab.experiments.designs import subbands
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.experiments.sessions.steps import Interruption, Notice
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.simulated_observer import SimulatedObserver

STOP = object()


class Witness(SimulatedObserver):
    """Keeps what it is shown. `mishaps` take the place of the answers with those numbers."""

    def __init__(self, mishaps=(), table="liu2020"):
        super().__init__(vtlab.load_table(table))
        self.mishaps, self.events, self.shown = dict(mishaps), [], []

    def sit(self, session):
        session.begin_sitting()
        while step := session.step:
            reply = None
            if isinstance(step.page, Notice):
                self.events.append(step.page.name)
            elif isinstance(step.page, Trial):
                self.shown.append(step.page)
                self.events.append(step.page.kind)
                reply = self.mishaps.get(len(self.shown)) or self.answer(step.page, step.progress)
            if reply is STOP:
                return
            session.reply(step.key, reply)


@pytest.fixture
def sit(monkeypatch):
    def run(folder, witness, **options):
        monkeypatch.setattr("vtlab.experiments.start_subbands._simulated_observer", lambda *_: witness)
        usual = {"observer": "o", "display": "asus-pa328q", "subbands": "Y:HL1,Cb:HL3", "seed": 1}
        vtlab.run_session(folder, simulate=witness.table, **usual | options)
        return witness

    return run


def sittings(folder):
    return json.loads(Path(folder, "session.json").read_text())["sittings"]


@pytest.mark.parametrize(("chain", "table"), [("reversible", "liu2020"), ("irreversible", "arizona97")])
def test_practice_is_announced_and_grows_faint_but_never_invisible(sit, chain, table):
    witness = sit("s", Witness({7: STOP}, table), chain=chain)
    assert witness.events == ["practice", *["practice"] * 6, "practice_end", "main"]
    patterns = [trial.content.pattern for trial in witness.shown[:6]]
    above = list(map(witness.above_threshold, patterns))
    assert all(earlier > later for earlier, later in itertools.pairwise(above)) and 0.6 < above[-1] < 1.1
    assert len({pattern.subband for pattern in patterns}) == 6


def test_a_warm_up_and_an_interruption_change_no_trial(sit):
    sit("whole", Witness())
    first = sit("s", Witness({9: Interruption(), 10: Interruption(), 20: STOP}))
    assert first.events[10:15] == ["main", "interrupted", "main", "interrupted", "main"]
    assert first.shown[8] is first.shown[10]
    second = sit("s", Witness({2: Interruption()}))
    lead_in = ["warm_up", "practice", "practice", "interrupted", "practice", "practice", "warm_up_end", "main"]
    assert second.events[:8] == lead_in
    assert trials("s") == trials("whole")
    one, two = sittings("s")
    assert one["interrupted_trials"] == [9] and "warm_up" not in one and "interrupted_trials" not in two
    assert [row["seed"] for row in two["warm_up"]] == [second.shown[index].seed for index in (0, 1, 3)]


def test_every_kind_of_frame_is_made_before_the_window_opens(monkeypatch):
    made, real = [], subbands.block_error
    monkeypatch.setattr(subbands, "block_error", lambda *a, **k: made.append(str(a[0])) or real(*a, **k))

    def no_window():
        raise vtlab.InputError(" ".join(made))

    monkeypatch.setattr("vtlab.experiments.screen.person.key_names", no_window)
    with pytest.raises(vtlab.InputError, match=r"Cb:HH2 .*Y:HL3"):
        vtlab.run_session("s", observer="o", display="asus-pa328q", subbands="Cb:HH2")


@pytest.mark.parametrize(
    ("sample", "display", "compared"),
    [("v1/bisection", SAMPLES / "v1/display.toml", 74), ("v2/bayes", "asus-pa328q", 3)],  # Bayes has changed since
)
def test_an_older_session_that_stopped_in_its_practice_goes_on_as_it_began(sample, display, compared):
    shutil.copytree(SAMPLES / sample, "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(keepends=True)[:2]))
    vtlab.run_session("s", observer="sample", display=display, simulate="liu2020")
    now, then = ([row for row in trials(f)[:compared] if row["kind"] != "catch"] for f in ("s", SAMPLES / sample))
    assert now == then


@pytest.mark.slow
def test_a_version_3_session_resumes_and_its_report_tells_what_happened(vtlab_cli):
    shutil.copytree(SAMPLES / "v3/session", "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(keepends=True)[:12]))
    words = ("run", "s", "--observer", "sample", "--display", "asus-pa328q", "--simulate", "liu2020", "--protocol")
    write("p.toml", (SAMPLES / "v2/protocol.toml").read_text("utf-8").replace('"Верно"', '"Да"'))
    vtlab_cli(*words, "p.toml")
    assert sittings("s")[-1]["changed_texts"] == {"correct": {"was": "Верно", "now": "Да"}}
    assert read_setup(Path("s"))[0].protocol.texts.correct == "Да"
    assert trials("s") == trials(SAMPLES / "v3/session")
    vtlab_cli("analyze", "s", "-o", "out")
    report = Path("out/report.html").read_text("utf-8")
    assert (
        "these texts was changed" in report
        and "interrupted 1 of the trials" in report
        and "the panels stayed grey" in report
    )
