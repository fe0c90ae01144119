"""A lab's own keys and texts, and whether they can be drawn."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from tests.support import SAMPLES, need_module, write
from vtlab import InputError
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.experiments.screen import lettering
from vtlab.experiments.screen.lettering import Lettering, choose_lettering
from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol, write_protocol
from vtlab.experiments.sessions.setup import FLICKER, THREE_PANELS
from vtlab.experiments.sessions.steps import Progress
from vtlab.experiments.sessions.texts import Texts
from vtlab.experiments.sessions.wording import Wording, left_to_right

NAMES = [field.name for field in dataclasses.fields(Texts)]
HALFWAY = Progress(5, 10, 120)


def test_the_version_2_sample_is_read_and_written_again():
    protocol = load_protocol(SAMPLES / "v2/protocol.toml")
    wording = Wording(protocol, PAPER_DISPLAY, THREE_PANELS, "panels")
    assert wording.progress(HALFWAY) == "Сделано 5 из 10, осталось около 2 мин"
    assert left_to_right("A, S, D") in wording.instructions(HALFWAY) and "Return starts" in wording["start"]
    assert (keys.answer_keys(protocol, 3), keys.answer_keys(protocol, 2)) == (
        {"a": 1, "s": 2, "d": 3},
        {"a": 1, "d": 2},
    )
    write_protocol(protocol, Path("again.toml"))
    assert load_protocol("again.toml") == protocol


@pytest.mark.parametrize("presentation", [THREE_PANELS, FLICKER])
def test_no_english_is_left_once_every_text_is_replaced(presentation):
    own = Wording(Protocol(), PAPER_DISPLAY, presentation, "pictures", in_browser=True)
    assert own["correct"] == "Correct" and all(own[name] for name in NAMES) and set(own.all_texts()) == set(NAMES)
    wording = Wording(Protocol(texts=dict.fromkeys(NAMES, "ж")), PAPER_DISPLAY, presentation, "pictures")
    assert set(wording.instructions(HALFWAY) + "".join(wording.notice(name, HALFWAY) for name in NAMES)) == set("ж\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('answer_keys = ["a", "A", "d"]', "a different key for each panel"),
        ('answer_keys = ["a"]', "a different key for each panel"),
        ('answer_keys = "asd"', r'like \["a", "s", "d"\]'),
        ('gap = 8\nfont = "C:\\Windows\\arial.ttf"\n', "in single quotes"),
        ('font = "C:\\fonts\\times.ttf"', "in single quotes"),
        ('gap = \n[texts]\nrest = "a\\nb"', "each line like"),
        ('continue_key = "Escape"', "which quits"),
        ('[texts]\ncorect = "x"', "Did you mean 'correct'"),
        ('[texts]\nrest = "{done}"', "{done}, which is not a known placeholder"),
        ('[texts]\nrest = "{keys.__class__}"', "not a known placeholder"),
        ('[texts]\nflicker_warning = " "', "must be warned"),
        (f'[texts]\nrest = "{"x" * 2000}"', "too long"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_protocol_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        load_protocol(write("p.toml", content))


def test_keys_that_could_not_answer_are_refused():
    with pytest.raises(InputError, match="2 keys, but there are 3 panels"):
        keys.answer_keys(Protocol(answer_keys=("a", "d")), 3)
    with pytest.raises(InputError, match="Did you mean 'num_1'"):
        keys.check_key_names(Protocol(answer_keys=("num1", "a", "b")), {"num_1", "a", "b", "space"})


def test_a_font_is_found_for_the_script_or_the_character_is_named():
    own, chinese = Lettering().font, {"task": "请选择不同的一个 A", "rest": "休息"}
    assert choose_lettering({"task": "Aa Жж Ωω שלום مرحبا"}, None).font == own
    with pytest.raises(InputError, match=r"cannot draw '一' \(U\+4E00.* in the text 'task'"):
        choose_lettering(chinese, str(own))
    with pytest.raises(InputError, match=r"no one font on this computer .*U\+0378.*'rest'"):
        choose_lettering({"task": "A", "rest": "\u0378"}, None)
    with pytest.raises(InputError, match="is not a font"):
        choose_lettering(chinese, str(write("font.ttf", "text")))
    found = choose_lettering(chinese, None)  # boxes would all look alike
    assert not np.array_equal(found.ink("请", 30, 99, 99), found.ink("休", 30, 99, 99))


@pytest.mark.lab
@pytest.mark.parametrize("text", ["שלום עולם.", "Space مرحبا بالعالم " + left_to_right("A, S, D") + "."])
def test_right_to_left_text_without_raqm_is_as_raqm_draws_it(monkeypatch, text):
    need_module("arabic_reshaper")
    if not lettering._has_raqm():
        pytest.skip("this Pillow has no Raqm to compare with")

    def profile(ink):
        columns = np.trim_zeros(ink.sum(axis=0).astype(float))
        return np.diff(np.interp(np.linspace(0, len(columns), 25), np.arange(len(columns)), columns.cumsum()))

    shaped = profile(Lettering().ink(text, 80, 1600, 200))
    monkeypatch.setattr(lettering, "_has_raqm", lambda: False)
    assert np.corrcoef(shaped, profile(Lettering().ink(text, 80, 1600, 200)))[0, 1] > 0.95
    with pytest.raises(InputError, match="cannot shape"):
        choose_lettering({"task": "नमस्ते"}, None)


@pytest.mark.lab
def test_without_raqm_pasted_marks_are_taken_and_unknown_characters_named(monkeypatch):
    need_module("arabic_reshaper")
    monkeypatch.setattr(lettering, "_has_raqm", lambda: False)
    marked, plain = (Lettering().ink(text, 30, 400, 99) for text in ("שלום \u2066A, B\u2069.", "שלום A, B."))
    assert np.array_equal(marked, plain)
    for text in ("\u0378", "שלום \u0378"):
        with pytest.raises(InputError, match=r"U\+0378"):
            choose_lettering({"rest": text}, None)


def test_a_sentence_runs_the_way_of_its_words_and_not_of_a_keys_name():
    sentences = ["Return للبدء.", "לחצו Space or Escape", "Press א to start.", "60", ""]
    assert list(map(lettering._is_right_to_left, sentences)) == [True, True, False, False, False]


@pytest.mark.parametrize("text", ["word " * 290, "ж" * 1400, "a\n" * 40])
def test_a_long_text_stays_on_the_screen(text):
    ink = Lettering().ink(text, 32, 900, 600)
    assert len(ink) <= 600 and ink.any() and not (ink[:, [0, -1]].any() or ink[[0, -1]].any())
