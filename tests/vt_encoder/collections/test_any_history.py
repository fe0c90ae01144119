"""A collection's files are added, changed, renamed, damaged and removed, and its runs are killed, in any order."""

import hashlib
import os
import shutil
from pathlib import Path

import hypothesis
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import vtlab
from tests.support import write
from tests.vt_encoder.collections.support import (
    assert_manifest_is_true,
    image,
    interrupted_run,
    killed_run,
    rows,
    shades,
)

# Few names, so that boxes often want the same output. Within a box, none collide.
BOXES = st.sampled_from(["box1", "box2"])
NAMES = st.sampled_from(["a.tif", " b.tif", "sub/1.2.3"])
PAGE_COUNTS = st.integers(1, 3)
SETTINGS = st.fixed_dictionaries(
    {"rule": st.sampled_from(["guarded", "guarded", "paper"]), "overwrite": st.sampled_from([False] * 4 + [True])}
)
has_files = precondition(lambda machine: machine.files)


def outputs_of(source, pages):
    stem = source.split("/", 1)[1].removesuffix(".tif")
    return {f"{stem}{f'-{number:04d}' * (len(pages) > 1)}.jp2": page for number, page in enumerate(pages, start=1)}


class Collection(RuleBasedStateMachine):
    """Each page ever made has a shade of its own, so an output shows where it came from. The model is kept apart
    from the manifest: `files` has each input's pages, and `held_by` every input that has had each shade."""

    def __init__(self):
        super().__init__()
        for folder in ("box1", "box2", "out"):
            shutil.rmtree(folder, ignore_errors=True)
        self.files, self.held_by = {}, {}
        self.asked = set()  # (output, input, shade, overwrite) of the runs since the last one that ended
        self.shown = {}

    def _put(self, source, pages):
        self.files[source] = pages
        for page in pages or ():
            self.held_by.setdefault(page, set()).add(source)

    def _some_file(self, index):
        return sorted(self.files)[index % len(self.files)]

    @initialize(count=PAGE_COUNTS)
    def start(self, count):
        self.add_or_change("box1", "a.tif", count)

    @rule(box=BOXES, name=NAMES, count=PAGE_COUNTS)
    def add_or_change(self, box, name, count):
        pages = tuple(range(len(self.held_by), len(self.held_by) + count))
        os.utime(image(f"{box}/{name}", *pages), ns=(0, 0))
        self._put(f"{box}/{name}", pages)

    @has_files
    @rule(index=st.integers(0, 5), box=BOXES, name=NAMES, keep=st.booleans())
    def rename_or_copy(self, index, box, name, keep):
        source, target = self._some_file(index), f"{box}/{name}"
        if source != target and self.files[source]:
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copy if keep else shutil.move)(source, target)
            self._put(target, self.files[source] if keep else self.files.pop(source))

    @has_files
    @rule(index=st.integers(0, 5), remove=st.booleans())
    def damage_or_remove(self, index, remove):
        source = self._some_file(index)
        if remove:
            Path(source).unlink()
            del self.files[source]
        else:
            write(source, "II*\0damaged")
            self._put(source, None)

    def _ask(self, index, settings):
        box = self._some_file(index).split("/")[0]
        inputs = {source: pages for source, pages in self.files.items() if source.startswith(box)}
        for source, pages in inputs.items():
            wanted = outputs_of(source, pages or ())
            self.asked |= {(name, source, page, settings["overwrite"]) for name, page in wanted.items()}
        return box, inputs

    def _check_that_nothing_is_lost(self):
        """An output changes only for an input that its image came from, or when that was asked for."""
        now = shades()
        assert now.keys() >= self.shown.keys()
        for name, page in now.items():
            old = self.shown.get(name)
            assert page == old or any(
                asked[:1] + asked[2:3] == (name, page) and (old is None or asked[3] or asked[1] in self.held_by[old])
                for asked in self.asked
            )
        self.shown = now

    @has_files
    @rule(
        index=st.integers(0, 5), settings=SETTINGS, step=st.integers(1, 12), torn_bytes=st.sampled_from([0, 0, 1, 40])
    )
    def kill(self, index, settings, step, torn_bytes):
        box, _ = self._ask(index, settings)
        killed_run(step, box, torn_bytes=torn_bytes, **settings)
        self._check_that_nothing_is_lost()

    @has_files
    @rule(index=st.integers(0, 5), settings=SETTINGS, step=st.integers(1, 12))
    def interrupt(self, index, settings, step):
        box, _ = self._ask(index, settings)
        interrupted_run(step, box, **settings)
        self._check_that_nothing_is_lost()

    @has_files
    @rule(index=st.integers(0, 5), settings=SETTINGS)
    def run(self, index, settings):
        box, inputs = self._ask(index, settings)
        result = vtlab.encode_files(box, "out", **settings)
        self._check_that_nothing_is_lost()
        self.asked.clear()
        assert_manifest_is_true()
        outcomes = {outcome.source.relative_to(Path.cwd()).as_posix(): outcome for outcome in result.outcomes}
        assert outcomes.keys() == inputs.keys()
        for source, outcome in outcomes.items():
            self._check_outcome(source, outcome, settings)
        failures = {
            row["input"] for row in rows(status="failed") if Path(row["input"]).is_relative_to(Path(box).absolute())
        }
        assert failures == {str(outcome.source) for outcome in result.outcomes if outcome.status == "failed"}
        again = vtlab.encode_files(box, "out", **settings)
        assert (again.count("done"), again.count("failed")) == (0, result.count("failed"))

    def _check_outcome(self, source, outcome, settings):
        if self.files[source] is None:
            assert outcome.status == "failed"
            return
        wanted = outputs_of(source, self.files[source])
        if outcome.status == "failed":  # only for a name that holds an image which another input has had
            assert not settings["overwrite"] and "already holds another image" in outcome.message
            assert any(self.held_by[self.shown[name]] - {source} for name in wanted if name in self.shown)
            return
        assert wanted.items() <= self.shown.items()
        assert outcome.outputs == tuple(Path("out", name).absolute() for name in wanted)
        checksum = hashlib.sha256(Path(source).read_bytes()).hexdigest()
        assert {row["input_sha256"] for row in rows() if row["output"] in wanted} == {checksum}


@pytest.mark.slow
def test_the_manifest_and_the_outputs_agree_and_no_good_output_is_lost(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # these kills lose no cache
    run_state_machine_as_test(Collection, settings=hypothesis.settings(max_examples=25, stateful_step_count=25))
