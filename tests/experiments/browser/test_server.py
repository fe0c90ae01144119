"""What the server must guarantee, whatever is sent to it, and studies of many observers."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import vtlab
from benchmarks.browser_load import CHECKS, Observer, Room, Server, flood, request
from tests.support import SAMPLES, need_posix, page_text, photograph, read_csv, save_image, wait_until, write
from vtlab.analysis.sessions.quality import flags_so_far
from vtlab.data.displays import OWN_SCREENS
from vtlab.experiments.browser import messages
from vtlab.experiments.browser.links import SECRETS_NAME, Secrets
from vtlab.experiments.browser.seat import Seat
from vtlab.experiments.browser.server import make_app
from vtlab.experiments.browser.serving import Address
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.observers import study_observers
from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol
from vtlab.experiments.sessions.records import Answer
from vtlab.experiments.sessions.session import open_session
from vtlab.experiments.sessions.sittings import ScreenChecks
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.experiments.start_subbands import prepare_session

pytestmark = pytest.mark.slow

TOKEN, ORIGIN = "a" * 32, "http://localhost"
MARKUP = '=1+1<img src=x onerror="alert(1)">'


class Page:
    """A page's requests, straight to the application."""

    def __init__(self, display="asus-pa328q", **protocol):
        protocol = Protocol(**{"practice_trials": 0, "max_trials": 24} | protocol)
        options = {"subbands": "Y:HL2,Cr:HL2", "procedure": "bayes", "protocol": protocol}
        self.seat, self.errors = Seat(prepare_session(Path("s"), "ann", display, 1, **options).prepared, TOKEN), []
        self.client = make_app([self.seat], {ORIGIN}, {}, self.errors.append).test_client()

    def post(self, action, status=200, **message):
        response = self.client.post(f"/{TOKEN}/{action}", json=message, headers={"Origin": ORIGIN})
        assert response.status_code == status, response.text
        return response.json or response.data

    def begin(self, checks=(), **message):
        found = self.post("begin", checks=CHECKS | dict(checks), **message)
        self.tab, self.step = found["tab"], found["step"]
        return self

    def reply(self, status=200, **message):
        found = self.post("reply", status, tab=self.tab, key=self.step["key"], **message)
        self.step = found.get("step", self.step)

    def to_trial(self):
        while self.step["kind"] not in ("trial", "farewell"):
            self.reply()
        return self

    def finish(self):
        person = SimulatedObserver(vtlab.load_table("liu2020"))
        while self.to_trial().step["kind"] == "trial":
            step = self.seat._session.step
            self.reply(answer={"response": person.answer(step.page, step.progress).response})


@pytest.fixture
def open_page():
    pages = []
    yield lambda *words, **options: pages.append(Page(*words, **options)) or pages[-1]
    for page in pages:
        page.seat.close()


def sittings():
    return json.loads(Path("s/session.json").read_text())["sittings"]


def test_opening_a_link_stores_nothing_and_takes_nothing_over(open_page):
    page = open_page()
    assert page.client.get(f"/{TOKEN}/").headers["Cache-Control"] == "no-store"
    page.post("hello")
    assert not Path("s/session.json").exists()
    page.begin().to_trial().post("hello")
    page.reply(answer={"response": 1})
    assert len(read_csv("s/trials.csv")) == 1


def test_nothing_that_goes_out_tells_the_target_or_the_kind_of_trial(open_page):
    page = open_page(practice_trials=1, catch_every=2).begin()
    shapes = set()
    for _ in range(5):
        trial = page.to_trial().seat._session.step.page
        shapes.add(tuple(page.step))
        assert str(trial.seed) not in json.dumps(page.step) and trial.kind not in json.dumps(page.step)
        moved = [Trial(trial.kind, trial.seed, target, trial.content) for target in (1, 2, 3)]
        sizes = {len(messages.panel_bytes(one, page.seat.setup)) for one in moved}
        assert sizes == {len(page.post("panels", tab=page.tab, key=page.step["key"]))}
        page.reply(answer={"response": 1})
    assert len(shapes) == 1 and {row["kind"] for row in read_csv("s/trials.csv")} == {"practice", "main", "catch"}


def test_a_retry_counts_once_and_gets_the_same_reply(open_page):
    page = open_page().begin().to_trial()
    message = {"tab": page.tab, "key": page.step["key"], "answer": {"response": 2}}
    assert page.post("reply", **message) == page.post("reply", **message)
    page.begin(pending=message)
    assert len(read_csv("s/trials.csv")) == 1


def test_an_answer_given_while_the_server_was_down_is_logged_once(open_page):
    page = open_page().begin().to_trial()
    pending = {**page.step, "answer": {"response": 2}}
    for _ in range(2):
        page.seat.close()
        page = open_page()
        assert page.post("reply", 409, tab="old", **pending)["must_begin"]
        assert page.begin(pending=pending, continuing=True).step["kind"] == "trial"
        assert [(row["sitting"], row["response"]) for row in read_csv("s/trials.csv")] == [("1", "2")]


def test_the_newest_tab_takes_over_and_a_trial_that_was_shown_counts_as_interrupted(open_page):
    page = open_page().begin().to_trial()
    old = {"tab": page.tab, "key": page.step["key"]}
    shown = page.post("panels", **old)
    page.begin().to_trial()
    assert "another tab" in page.post("reply", 409, **old, answer={"response": 1})["error"]
    assert page.post("panels", tab=page.tab, key=page.step["key"]) == shown
    assert [sitting["interrupted_trials"] for sitting in sittings()] == [[1]] and not read_csv("s/trials.csv")


def test_another_screen_begins_another_sitting(open_page):
    page = open_page().begin().to_trial().begin({"width": 2560}).to_trial()
    page.finish()
    assert [sitting["checks"]["resolution"][0] for sitting in sittings()] == [3840, 2560]
    assert "2560×2160 pixels, where the display file says 3840×2160" in " ".join(flags_so_far(Path("s")))


def test_an_answer_that_cannot_be_saved_is_not_acknowledged(open_page, monkeypatch):
    page = open_page().begin().to_trial()

    def fail(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("vtlab.experiments.sessions.trial_log.append_durably", fail)
        page.reply(503, answer={"response": 1})
    page.reply(answer={"response": 1})
    assert len(read_csv("s/trials.csv")) == 1 and "No space" in page.errors[0]


@pytest.mark.parametrize(
    "answer",
    [{"response": 0}, {"response": 4}, {"response": 1.5}, {"response": True}, {"response": "1"}, {"x": 1}, [1], "1"]
    + [{"response": 1, "response_seconds": value} for value in (-1, float("nan"), 1e99, "=1")],
    ids=str,
)
def test_a_senseless_answer_is_refused(open_page, answer):
    open_page().begin().to_trial().reply(400, answer=answer)
    assert not read_csv("s/trials.csv")


def test_a_small_screen_is_refused(open_page):
    assert "too small" in open_page().post("begin", 422, checks=CHECKS | {"width": 1599})["error"]


def test_consent_comes_first_and_the_completion_link_last(open_page):
    done = "https://example.org/done?code=ABC"
    page = open_page(consent=str(write("form.txt", MARKUP)), completion_url=done)
    hello = page.post("hello")
    page.post("begin", 422, checks=CHECKS)
    page.begin(consent=hello["consent_checksum"], recruitment={"PROLIFIC_PID": MARKUP, "ip": "x"}).to_trial()
    assert hello["consent"] == MARKUP and "ABC" not in json.dumps([hello, page.step, page.post("hello")])
    assert page.post("hello")["consent"] is None
    page.finish()
    assert page.step["next_url"] == page.post("hello")["step"]["next_url"] == done
    [sitting] = sittings()
    assert (sitting["consent"]["text"], sitting["recruitment"]) == (MARKUP, {"PROLIFIC_PID": MARKUP})
    assert "127.0.0.1" not in Path("s/session.json").read_text()


def test_only_a_web_address_can_be_the_completion_link():
    with pytest.raises(vtlab.InputError, match="completion_url"):
        Protocol(completion_url="javascript:alert(1)")


def test_the_pages_set_no_markup_and_load_nothing_from_elsewhere():
    for path in (Path(messages.__file__).parent / "page").iterdir():
        assert not any(word in path.read_text() for word in ("innerHTML", "insertAdjacentHTML", "http:", "https:"))


def test_results_say_what_the_browser_and_the_observer_measured(open_page, vtlab_cli):
    checks = {"colour_profile": "wide gamut", "pitch_mm": 0.277, "blind_spot_cm": 50, "browser": MARKUP}
    page = open_page(OWN_SCREENS).begin(checks)
    assert "90 cm" in page.step["text"]
    page.finish()
    assert "was asked to sit at 90 cm" in vtlab_cli("analyze", "s", "-o", "out").err
    rows = {row["component"]: row for row in read_csv("out/thresholds.csv")}
    assert "wide-gamut" in rows["Cr"]["flags"] and "wide-gamut" not in rows["Y"]["flags"]
    assert {row["source"] for name in ("thresholds", "fits") for row in read_csv(f"out/{name}.csv")} == {
        "self-measured"
    }
    assert "bank card" in page_text("out/report.html") and "<img src=x" not in Path("out/report.html").read_text()


def test_a_session_goes_on_from_another_screen_with_the_same_trials(open_page):
    page = open_page()
    with open_session(page.seat._prepared) as session:
        session.begin_sitting()
        session.reply(session.step.key, ScreenChecks(shown_in="window"))
        session.reply(session.step.key, Answer(1))
        due = session.step.page.seed
    page.begin().to_trial().reply(answer={"response": 2})
    assert [(row["sitting"], row["seed"]) for row in read_csv("s/trials.csv")][1] == ("2", str(due))
    assert [sitting["checks"]["shown_in"] for sitting in sittings()] == ["window", "browser"]


@pytest.fixture
def study():
    need_posix("signal that kills at once")
    protocol = write("p.toml", "version = 3\npractice_trials = 1\n")
    names = write("names.txt", f"S01\n{MARKUP}\nFirst Observer\n")
    server = Server("run", "study", "--observers", names, "--protocol", protocol, "--subbands", "Y")
    yield server
    server.kill()


def test_kills_lose_no_answer_and_double_none(study):
    links = Path("study/links.csv").read_text()
    with Room("study", 0.02) as room:
        for _ in range(3):
            counts = [len(observer.given) for observer in room.observers.values()]
            wait_until(lambda: all(len(o.given) > n + 2 for o, n in zip(room.observers.values(), counts, strict=True)))  # noqa: B023
            study.kill()
            study.start()
    assert not room.wrong_logs() and Path("study/links.csv").read_text() == links
    rows = json.loads(request(study.url + "overview")[1])["observers"]
    assert [row["done"] for row in rows] == [len(observer.given) for observer in room.observers.values()]
    study.process.send_signal(signal.SIGINT)
    assert "paused" in study.process.communicate()[0] and study.process.returncode == 0


def test_strangers_and_floods_are_refused_while_the_others_go_on(study):
    rows = read_csv("study/links.csv")
    first, second = rows[0]["url"], rows[1]["url"]
    assert [row["observer"] for row in rows] == ["S01", "p01", "p02"] and not rows[1]["name"].startswith("=")
    assert not any("First" in path.read_text() for path in Path("study").glob("*/*.json"))
    for status, url, body, headers in [
        (404, first[:-2] + "/", None, {}),
        (404, first + "overview", None, {}),
        (404, first + "..%2fseat.py", None, {}),
        (404, study.url + "hello", {}, {}),
        (400, first, None, {"Host": "example.org"}),
        (403, first + "hello", {}, {"Origin": "http://example.org"}),
        (413, first + "hello", b" " * 10_000, {}),
        (400, first + "hello", b"[" * 5000, {}),
    ]:
        assert request(url, body, **headers)[0] == status
    observer = Observer(second)
    observer.begin()
    assert 429 in flood(first, 1.5)
    for _ in range(5):
        observer.take_step()
    assert observer.given


def test_the_demo_ends_on_its_results(tmp_path):
    server = Server("demo", "-o", tmp_path / "demo")
    try:
        Observer(server.url).sit()
        page = request(server.url + "results")[1].decode()
        assert "not calibrated" in page and "published observer 3" in page and "at your thresholds" in page
        assert server.process.wait(20) == 0
    finally:
        server.kill()


@pytest.mark.parametrize(
    "words", [["run", "study", "--subbands", "Y:HL2", "--procedure", "bayes"], ["validate", "study", "a.png"]]
)
def test_a_study_is_rehearsed_and_analysed_whole(vtlab_cli, words):
    save_image("a.png", photograph(40, 40))
    for count in (2, 3):
        said = vtlab_cli(*words, "--observers", count, "--simulate", "liu2020", "--seed", 1).out
        assert f"{count} of {count} simulated" in said
    assert len({read_csv(path)[0]["seed"] for path in Path("study").glob("*/trials.csv")}) == 3
    Path("study/p03/trials.csv").write_text(Path("study/p03/trials.csv").read_text().splitlines()[0] + "\n")
    assert "left out: p03" in vtlab_cli("analyze", "study", "-o", "out").err
    assert "p02" in page_text("out/report.html") and "0.45 octave" in page_text("out/report.html")


def test_simulated_people_differ_as_stated():
    table = SimulatedObserver(vtlab.load_table("liu2020"))
    octaves = np.array([[table.as_someone(seed).octaves_above_table(n) for n in "ab"] for seed in range(2000)])
    shared, own = np.cov(octaves.T)[0, 1] ** 0.5, np.std(octaves[:, 0] - octaves[:, 1]) / 2**0.5
    assert (shared, own) == pytest.approx((0.45, 0.4), abs=0.03)


@pytest.mark.parametrize(("names", "is_open"), [("ann\nS02", True), ("First Observer\nS02", False)])
def test_a_name_that_gets_no_pseudonym_is_pointed_out_once(vtlab_cli, names, is_open):
    words = ["run", "study", "--subbands", "Y:HL2", "--simulate", "liu2020", "--observers", write("names.txt", names)]
    assert ("used openly" in vtlab_cli(*words).err) == is_open
    assert "used openly" not in vtlab_cli(*words).err


def test_a_person_keeps_their_pseudonym_when_the_names_change(vtlab_cli):
    Path("study/p02").mkdir(parents=True)
    write("study/links.csv", "observer,url,name\np01,,First Observer\n")
    names = write("names.csv", "Our class;\nname;room\nSecond Observer;1\nFirst Observer;2\ncon;3\n")
    assert study_observers(str(names), Path("study")) == {
        "p03": "Second Observer",
        "p01": "First Observer",
        "p04": "con",
    }
    assert study_observers("1", Path("study")) == {"p01": "First Observer"}
    assert study_observers(str(write("one.txt", "S9")), Path("study")) == {"p01": "First Observer", "S9": "S9"}
    with pytest.raises(vtlab.InputError, match="none is headed"):
        study_observers(str(write("names.txt", "First name,Email\nann,a@example.org\n")), Path("study"))
    with pytest.raises(vtlab.InputError, match="twice"):
        study_observers(str(write("names.txt", "ann\nAnn\n")), Path("study"))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--display", "asus-pa328q"], "who is observing"),
        (["--observer", "a"], "no display"),
        (["--observers", "3"], "add --browser or --simulate"),
        (["--observers", "0", "--browser"], "observers"),
        (["--observer", "a", "--browser", "--simulate", "liu2020"], "needs no browser"),
        (["--observer", "a", "--display", "asus-pa328q", "--port", 80], "Add --browser"),
        (["--observer", "a", "--browser", "--public-url", "lab.example.org"], "not a plain address"),
    ],
)
def test_flags_that_do_not_go_together(vtlab_cli, words, said):
    assert said in vtlab_cli("run", "s", *words, status=2).err and not Path("s/session.json").exists()


def test_a_proxys_address_is_let_in():
    address = Address(public_url="https://Lab.example.org:443/study/")
    assert "https://lab.example.org" in address.origins(8000) and address.is_encrypted
    assert not Address(host="0.0.0.0").is_encrypted


def test_the_stored_links_open_and_damage_is_named():
    assert Secrets.read(SAMPLES / "v4/study", []).observers == {"p01": "1" * 32}
    assert study_observers(str(write("n.txt", "First Observer")), SAMPLES / "v4/study") == {"p01": "First Observer"}
    assert load_protocol(SAMPLES / "v4/study/protocol.toml").consent_text() == "I agree to take part."
    write(SECRETS_NAME, '{"version": 1, "observers": {"a": ""}}')
    with pytest.raises(vtlab.InputError, match="damaged"):
        Secrets.read(Path(), [])


def test_a_study_encodes_each_image_once_for_all_its_observers(monkeypatch, vtlab_cli):
    encodes, encoded = [], Picture.codestream
    monkeypatch.setattr(Picture, "codestream", lambda *given: encodes.append(1) or encoded(*given))
    reads, read = [], Picture.__init__
    monkeypatch.setattr(Picture, "__init__", lambda *given: reads.append(1) or read(*given))
    image = save_image("a.png", photograph(64, 64))
    words = "validate", "s", image, "--observers", "3", "--simulate", "liu2020", "--display", "asus-pa328q"
    vtlab_cli(*words, "--crops", "worst")
    assert len(encodes) == 1
    assert len(reads) == 1
