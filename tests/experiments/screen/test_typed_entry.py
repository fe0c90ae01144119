import types

import pytest

from vtlab.experiments.screen.typed_entry import ask_number, typed_number
from vtlab.experiments.screen.window import BACKSPACE, ENTER, ESCAPE, GO_BACK, Stopped


def ask(*keys):
    shown = []
    return ask_number(types.SimpleNamespace(next_typed=iter(keys).__next__), shown.append), shown


@pytest.mark.parametrize(
    "text", ["0.35", "0,35", ".35", " +35e-2 ", "\uff10\uff0e\uff13\uff15", "\u0660\u066b\u0663\u0665"]
)
def test_a_number_is_read_from_any_keyboard(text):
    assert typed_number(text) == 0.35


@pytest.mark.parametrize("text", ["", ".", "1.2.3", "1,234.5", "13 65", "1o5", "nan", "inf", "1_0", "1e999"])
def test_a_slip_is_never_another_number(text):
    assert typed_number(text) is None


def test_an_entry_can_be_mended_left_or_stopped():
    number, shown = ask(ENTER, *"-1o", ENTER, BACKSPACE, *"0.5", ENTER)
    assert number == -10.5 and shown[5].startswith("-1o") and "not a number" in shown[5]
    assert ask("1", GO_BACK)[0] is None
    with pytest.raises(Stopped):
        ask("1", ESCAPE)
