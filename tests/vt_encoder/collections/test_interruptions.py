"""Kills, Ctrl-C and full disks at each step of a batch."""

import errno
import itertools
import os
import shutil
import signal
import stat
import threading
from pathlib import Path

import pytest

import vtlab
from tests.support import need_posix, wait_until, write
from tests.vt_encoder.collections.support import (
    assert_manifest_is_true,
    before_step,
    contents,
    image,
    interrupted_run,
    killed_run,
    rows,
    shades,
)
from vtlab.vt_encoder.collections import jobs

OLD = {"a-0001.jp2": 1, "a-0002.jp2": 2}
NEW = {"a-0001.jp2": 3, "a-0002.jp2": 4, "a-0003.jp2": 5}


def each_step():
    """A finished batch whose input has since changed, made anew for each step."""
    for step in itertools.count(1):
        shutil.rmtree("out", ignore_errors=True)
        vtlab.encode_files([image("a.tif", 1, 2)], "out")
        image("a.tif", 3, 4, 5)
        yield step


@pytest.mark.slow
@pytest.mark.parametrize("torn_bytes", [0, 1, 30, 300])
def test_after_a_kill_at_any_step_the_next_run_has_one_whole_version(torn_bytes):
    seen = []
    for step in each_step():
        if not killed_run(step, "a.tif", torn_bytes=torn_bytes):
            break
        vtlab.encode_files([write("bad.png", "the next run need not have the same input")], "out")
        assert_manifest_is_true()
        seen.append(shades())
    assert seen == [OLD] * seen.count(OLD) + [NEW] * seen.count(NEW)
    assert seen.count(OLD) >= 3 and seen.count(NEW) >= 3  # the files change with the first rename, and not before


def test_after_ctrl_c_at_any_step_the_manifest_is_true():
    for step in each_step():
        if not interrupted_run(step, "a.tif"):
            break
        assert shades() in (OLD, NEW)
        assert_manifest_is_true()
    assert step > 5


def test_a_disk_that_fills_at_any_step_gives_a_message_and_loses_nothing(vtlab_cli):
    def fill(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    for step in itertools.islice(each_step(), 7):
        with before_step(step, fill):
            assert "Free some space" in vtlab_cli("encode", "a.tif", "-o", "out", status=1).err
        assert shades() in (OLD, NEW)
        vtlab_cli("encode", "a.tif", "-o", "out")
        assert_manifest_is_true()


def test_ctrl_c_between_a_rename_and_its_row_keeps_the_row(monkeypatch):
    real = Path.replace

    def replace(path, target):
        real(path, target)
        if target.name == "a.jp2":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        vtlab.encode_files([image("a.pgm", 1)], "out")
    assert len(rows()) == 1
    assert_manifest_is_true()


def test_staged_pages_make_room_for_the_manifest(monkeypatch):
    assert killed_run(2, image("a.tif", 1, 2)) and list(Path("out").glob(".*partial/*partial"))
    real = os.fsync

    def fsync(descriptor):
        if list(Path("out").glob(".*partial/*partial")):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    assert vtlab.encode_files([write("bad.png", "words")], "out").count("failed") == 1


def test_a_kill_does_not_turn_outputs_inside_the_input_folder_into_inputs():
    image("out/a.tif", 1, 2)
    assert killed_run(4, "out") and shades() == {"a-0001.jp2": 1}
    assert [outcome.status for outcome in vtlab.encode_files("out", "out").outcomes] == ["skipped"]


def test_the_row_after_a_torn_one_is_not_joined_to_it():
    vtlab.encode_files([image("a.pgm", 1), image("b.pgm", 2)], "out")
    assert killed_run(6, image("c.tif", 3, 4), torn_bytes=30) and killed_run(2, "a.pgm")
    assert vtlab.encode_files(["a.pgm", "b.pgm", "c.tif"], "out").count("skipped") == 3


def left_behind():
    """Windows cannot remove the hidden file that a worker holds open. The next run does, as after a kill."""
    return {name: content for name, content in contents().items() if os.name == "posix" or "-partial" not in name}


@pytest.mark.slow
@pytest.mark.parametrize("in_hand", [2, 3])
@pytest.mark.parametrize("words", [("in", "-o", "out", "--threads", 1), ("in/b.tif", "-o", "out/b.jp2")])
def test_ctrl_c_does_not_wait_for_the_page_in_hand(vtlab_cli, monkeypatch, words, in_hand):
    image("in/a.pgm", 1), image("in/b.tif", 2, 3, 4)
    real, answered, started, workers = jobs.encode_image, threading.Event(), [], []

    def encode_image(page, *arguments):
        started.append(page.page)
        if page.page == in_hand:
            workers.append(threading.current_thread())
            wait_until(lambda: words[0] != "in" or len(rows()) == 1)
            signal.raise_signal(signal.SIGINT)
            started.append(answered.wait(60))
        return real(page, *arguments)

    monkeypatch.setattr(jobs, "encode_image", encode_image)
    printed = vtlab_cli("encode", *words, status=130).err
    at_once = left_behind()
    answered.set(), workers[0].join()
    assert any(found is True for found in started) and left_behind() == at_once
    assert started[-1] is True or os.name == "nt"  # there the staging folder stays, so the next page is staged too
    assert set(at_once) == ({"a.jp2", "manifest.csv"} if words[0] == "in" else set())
    assert ("Stopped" in printed) == (words[0] == "in")


def test_one_file_clears_the_pages_that_a_killed_run_had_staged(vtlab_cli):
    def copy(_):
        shutil.copytree("out", "killed")

    with before_step(1, copy):
        vtlab_cli("encode", image("a.tif", 1, 2), "-o", "out/a.jp2")
    assert len(contents("killed")) == 2 and not shades("killed")
    vtlab_cli("encode", "a.tif", "-o", "killed/a.jp2")
    assert contents("killed") == contents("out")


@pytest.mark.parametrize("words", [("in", "-o", "out"), ("in/sub/a.pgm", "-o", "out/sub/a.jp2")])
def test_an_outputs_name_is_on_the_disk_before_it_is_called_done(vtlab_cli, monkeypatch, words):
    need_posix("way to sync a folder")
    image("in/sub/a.pgm", 1)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    vtlab_cli("encode", *words)
    assert Path("out/sub").stat().st_ino in [status.st_ino for status in synced if stat.S_ISDIR(status.st_mode)]
