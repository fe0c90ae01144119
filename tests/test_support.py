"""The suite cannot pass in CI by leaving tests out."""

import pytest

from tests.support import need_module, need_tool, shared, shared_files

NEEDS = {
    "data": lambda: shared("absent"),
    "a folder of data": lambda: [shared(name) for name in shared_files("absent")],
    "a tool": lambda: need_tool("vtlab-absent-tool"),
    "a module": lambda: need_module("vtlab_absent.module"),
}


@pytest.mark.outside_data
@pytest.mark.tools
@pytest.mark.parametrize("need", NEEDS)
@pytest.mark.parametrize(("in_ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_what_is_missing_fails_in_ci_and_skips_elsewhere(monkeypatch, need, in_ci, outcome):
    monkeypatch.setenv("CI", in_ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="absent") as raised:
        NEEDS[need]()
    assert raised.type is outcome
