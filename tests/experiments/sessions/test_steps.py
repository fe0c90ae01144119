"""A session as any screen meets it: one step at a time, each taking one reply."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import SAMPLES, read_csv, simulate, trials, write
from vtlab.experiments.designs.subbands import ThresholdDesign
from vtlab.experiments.sessions import trial_log
from vtlab.experiments.sessions.records import Answer
from vtlab.experiments.sessions.session import PreparedSession, open_session
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.experiments.sessions.sittings import ScreenChecks
from vtlab.experiments.sessions.steps import Farewell, Instructions, Interruption, PixelPattern
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.simulated_observer import SimulatedObserver

SETUP = read_setup(SAMPLES / "v3/session")[0]


def opened(folder="s"):
    return open_session(PreparedSession(Path(folder), SETUP, lambda: ThresholdDesign(SETUP)))


def at_first_trial(session):
    session.begin_sitting()
    while not isinstance(session.step.page, Trial):
        session.reply(session.step.key, None)
    return session.step


def test_a_repeated_or_stale_reply_changes_nothing():
    with opened() as session:
        first = at_first_trial(session)
        session.reply(first.key, Answer(1))
        after = session.step
        for reply in (Answer(1), Answer(2), Interruption(), None):
            session.reply(first.key, reply)
        assert session.step is after
    with opened() as session:  # as after a restart, when an old page sends its answer again
        same_place = at_first_trial(session)
        session.reply(first.key, Answer(3))
        assert session.step is same_place
    assert [row["response"] for row in read_csv("s/trials.csv")] == ["1"]


@pytest.mark.parametrize("reply", [None, Answer(0), Answer(4), ScreenChecks()])
def test_a_reply_that_is_no_answer_leaves_the_trial_open(reply):
    with opened() as session:
        step = at_first_trial(session)
        with pytest.raises(vtlab.InputError):
            session.reply(step.key, reply)
        assert session.step is step and read_csv("s/trials.csv") == []


def test_an_answer_that_was_half_written_can_be_given_again(monkeypatch):
    def fill_the_disk(path, line):
        path.write_bytes(path.read_bytes() + line[:20])
        raise OSError(28, "No space left on device")

    with opened() as session:
        step = at_first_trial(session)
        with monkeypatch.context() as patch, pytest.raises(vtlab.JobError):
            patch.setattr(trial_log, "append_durably", fill_the_disk)
            session.reply(step.key, Answer(2))
        session.reply(step.key, Answer(2))
    assert [(row["trial"], row["response"]) for row in read_csv("s/trials.csv")] == [("1", "2")]


def test_an_uneven_pattern_ends_the_sitting_and_opens_the_next():
    with opened() as session:
        session.begin_sitting()
        assert session.step.page == Instructions()
        session.reply(session.step.key, ScreenChecks(pixel_pattern="judged uneven"))
        assert session.step is None
    with opened() as session:
        session.begin_sitting()
        assert session.step.page == PixelPattern()


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from(["reply", "reply", "reply", "repeat", "interrupt", "restart"]), min_size=10, max_size=60)
)
def test_no_mishap_changes_the_log(mishaps):
    shutil.rmtree("s", ignore_errors=True)
    observer, mishaps, sent, page = SimulatedObserver(vtlab.load_table()), iter(mishaps), [], None
    while page != Farewell():
        with opened() as session:
            session.begin_sitting()
            while (step := session.step) and (mishap := next(mishaps, "reply")) != "restart":
                page = step.page
                if mishap == "repeat":
                    for key in sent:
                        session.reply(key, Answer(1))
                answer = observer.answer(page, step.progress) if isinstance(page, Trial) else None
                session.reply(step.key, Interruption() if answer and mishap == "interrupt" else answer)
                sent.append(step.key)
    assert trials("s") == trials(SAMPLES / "v3/session")


def test_whatever_a_sitting_holds_is_written_back():
    simulate("s", subbands="Y:HL1")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(True)[:9]))
    stored = json.loads(Path("s/session.json").read_text())
    stored["sittings"][0] |= {"remark": "tired", "interrupted_trials": "two", "checks": {"vsync": 7, "lamp": "off"}}
    write("s/session.json", json.dumps(stored))
    simulate("s", subbands="Y:HL1")
    assert json.loads(Path("s/session.json").read_text())["sittings"][0] == stored["sittings"][0]
    assert vtlab.analyze("s").table["Y:HL1"].trials == 70


@pytest.mark.slow
def test_steps_texts_and_keys_need_neither_pillow_nor_psychopy():
    program = (
        "import sys; sys.modules.update(PIL=None, psychopy=None)\n"
        "from vtlab.experiments.sessions import keys, session, wording"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
