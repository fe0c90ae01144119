"""No good output is lost: to another collection, to a failure, or to an input that changes."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import vtlab
from tests.support import make_symlink, write
from tests.vt_encoder.collections.support import assert_manifest_is_true, contents, counts, image, rows, shades
from vtlab.vt_encoder.collections import jobs
from vtlab.vt_encoder.reading.verify import Verification


@pytest.fixture
def batch(vtlab_cli):
    def run(*words, status=0):
        return vtlab_cli("encode", *words, "-o", "out", "--json", status=status)

    return run


def around_encoding(monkeypatch, action, after=None):
    real = jobs.encode_image

    def encode_image(page, *arguments):
        action(page.page)
        encoded = real(page, *arguments)
        if after:
            after()
        return encoded

    monkeypatch.setattr(jobs, "encode_image", encode_image)


def inputs_of(found):
    return [Path(row["input"]).relative_to(Path.cwd()).as_posix() for row in found]


@pytest.mark.slow
@pytest.mark.parametrize("first_is_deleted", [False, True])
@pytest.mark.parametrize(
    ("first", "second", "pages"),
    [
        ("0001.pgm", "0001.pgm", [2]),
        ("a.pgm", "a.png", [2]),
        ("a.pgm", "A.pgm", [2]),
        ("a-0002.pgm", "a.tif", [2, 3]),
    ],
)
def test_another_collections_output_is_not_replaced(batch, first, second, pages, first_is_deleted):
    image(f"box1/{first}", 1), image(f"box2/{second}", *pages), image("box2/other.pgm", 9)
    batch("box1")
    before, earlier_rows = shades(), rows()
    if first_is_deleted:
        shutil.rmtree("box1")
    result = batch("box2", status=1)
    assert counts(result) == [1, 0, 1] and str(Path("box1", first)) in result.err and "--overwrite" in result.err
    assert shades() == {**before, "other.jp2": 9} and earlier_rows[0] in rows()
    assert counts(batch("box2", "--overwrite")) == [1, 1, 0]
    assert set(pages) <= set(shades().values()) and not rows(status="failed")
    assert_manifest_is_true()


def test_a_refused_input_is_not_encoded_first(batch, monkeypatch):
    image("box1/a.pgm", 1), image("box2/a.pgm", 2)
    batch("box1")
    around_encoding(monkeypatch, lambda _: 1 / 0)
    assert "already holds another image" in batch("box2", status=1).err


def test_a_link_that_now_leads_to_another_collection_is_another_input(batch):
    image("box1/a.pgm", 1), image("box2/a.pgm", 2)
    for box, status in (("box1", 0), ("box2", 1)):
        make_symlink("current", box)
        result = batch("current", status=status).json()
        assert (result["files"] + result["errors"])[0]["input"] == str(Path("current/a.pgm").absolute())
        Path("current").unlink()
    assert shades() == {"a.jp2": 1}


def test_an_output_that_was_deleted_makes_way(batch):
    image("box1/a.pgm", 1), image("box2/a.pgm", 2)
    batch("box1")
    Path("out/a.jp2").unlink()
    batch("box2")
    assert inputs_of(rows()) == ["box2/a.pgm"]


def test_a_moved_collection_is_skipped_and_its_rows_follow_it(batch):
    image("old/a.pgm", 1), image("old/sub/b.tif", 2, 3), write("old/bad.png", "words")
    batch("old", status=1)
    Path("old").rename("new")
    assert counts(batch("new", status=1)) == [0, 2, 1]
    assert inputs_of(rows() + rows(status="failed")) == ["new/a.pgm", *["new/sub/b.tif"] * 2, "new/bad.png"]
    image("new/a.pgm", 4), Path("new/bad.png").unlink()
    assert counts(batch("new")) == [1, 1, 0] and not rows(status="failed")
    Path("new").rename("newer")
    assert counts(batch("newer", "--rule", "paper")) == [2, 0, 0]


def test_a_copy_is_skipped_but_does_not_take_the_originals_outputs(batch):
    image("box1/a.pgm", 1), image("box2/a.pgm", 1)
    batch("box1")
    assert counts(batch("box2")) == [0, 1, 0] and inputs_of(rows()) == ["box1/a.pgm"]
    image("box2/a.pgm", 2)
    batch("box2", status=1)
    assert shades() == {"a.jp2": 1}


def test_another_collections_failures_stay_in_the_manifest(batch):
    image("box1/a.pgm", 1), write("box1/bad.png", "words"), image("box2/b.pgm", 2), write("box2/bad.png", "words")
    batch("box1", status=1), batch("box2", status=1)
    shutil.rmtree("box1"), Path("box2/bad.png").unlink()
    batch("box2")
    assert inputs_of(rows(status="failed")) == ["box1/bad.png"]


def test_a_mended_file_loses_its_failure(batch):
    batch(write("a.pgm", "words"), status=1)
    batch(image("a.pgm", 1))
    assert not rows(status="failed")


@pytest.mark.parametrize(
    "make", [lambda path: write(path, "mine"), Path.touch, lambda path: make_symlink(path, "gone")]
)
def test_a_file_that_no_row_explains_is_not_replaced(batch, make):
    image("in/a.tif", 1, 2), Path("out").mkdir(), make(Path("out/a-0002.jp2"))
    before = os.lstat("out/a-0002.jp2")
    assert "does not say what it is" in batch("in", status=1).err
    assert os.lstat("out/a-0002.jp2").st_ino == before.st_ino and not Path("out/a-0001.jp2").exists()
    batch("in", "--overwrite")
    assert_manifest_is_true()


def test_a_row_in_another_letter_case_does_not_explain_a_file(batch):
    batch(image("a.pgm", 1))
    if Path("out/A.jp2").exists():
        pytest.skip("this disk ignores letter case")
    write("out/A.jp2", "mine"), Path("a.pgm").rename("A.pgm")
    assert "does not say what it is" in batch("A.pgm", status=1).err


def test_a_new_spelling_on_a_disk_that_ignores_case_leaves_one_row(batch, monkeypatch):
    batch(image("a.pgm", 1))
    Path("a.pgm").rename("A.pgm"), write("out/A.jp2", "as if it were a.jp2")
    monkeypatch.setattr(Path, "samefile", lambda first, second: str(first).lower() == str(second).lower())
    batch("A.pgm")
    assert [row["output"] for row in rows()] == ["A.jp2"]


def test_outputs_whose_manifest_was_lost_are_taken_in_again(batch):
    batch(image("a.tif", 1, 2))
    before = contents()
    Path("out/manifest.csv").unlink()
    batch("a.tif")
    assert contents() == before


def test_a_change_that_keeps_the_size_and_the_time_is_noticed(batch):
    before = image("a.pgm", 1).stat()
    batch("a.pgm")
    os.utime(image("a.pgm", 2), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert counts(batch("a.pgm")) == [1, 0, 0] and shades() == {"a.jp2": 2}


def test_a_failed_rerun_keeps_the_good_output_and_its_row(batch):
    good = image("a.tif", 1, 2).read_bytes()
    batch("a.tif")
    earlier_rows = rows()
    Path("a.tif").write_bytes(good[:100])
    batch("a.tif", status=1)
    assert rows() == earlier_rows and inputs_of(rows(status="failed")) == ["a.tif"]
    assert_manifest_is_true()
    Path("a.tif").write_bytes(good)
    assert counts(batch("a.tif")) == [0, 1, 0] and not rows(status="failed")


def fail_in_encoding(monkeypatch):
    def fail(page):
        if page == 3:
            raise vtlab.JobError("page 3")

    around_encoding(monkeypatch, fail)


def fail_in_verifying(monkeypatch):
    real = jobs.verify_image
    monkeypatch.setattr(
        jobs,
        "verify_image",
        lambda file, page, tables: Verification([], "page 3") if page.page == 3 else real(file, page),
    )


def fail_in_renaming(monkeypatch):
    real = Path.replace

    def replace(path, target):
        if target.name == "a-0003.jp2":
            raise OSError(errno.EIO, "page 3")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)


def fail_in_renaming_without_links(monkeypatch):
    def link(*_, **__):
        raise OSError(errno.ENOTSUP, "no links")

    fail_in_renaming(monkeypatch)
    monkeypatch.setattr(os, "link", link)


@pytest.mark.parametrize("output", ["out", "out/a.jp2"])
@pytest.mark.parametrize(
    "fail", [fail_in_encoding, fail_in_verifying, fail_in_renaming, fail_in_renaming_without_links]
)
def test_a_file_that_fails_leaves_none_of_its_pages(vtlab_cli, monkeypatch, fail, output):
    vtlab_cli("encode", image("a.tif", 1, 2), "-o", output)
    Path("out/a-0002.jp2").unlink()
    before = contents()
    fail(monkeypatch)
    assert "page 3" in vtlab_cli("encode", image("a.tif", 4, 5, 6), "-o", output, "--verify", status=1).err
    assert contents().keys() == before.keys() and shades() == {"a-0001.jp2": 1}
    assert output != "out" or len(rows()) == 2


@pytest.mark.parametrize("kept", [0, 1])
def test_a_reader_that_stops_early_fails_the_file(vtlab_cli, monkeypatch, kept):
    real = jobs.open_pages
    monkeypatch.setattr(jobs, "open_pages", lambda *arguments: list(real(*arguments))[:kept])
    assert f"only {kept} of its pages" in vtlab_cli("encode", image("a.tif", 1, 2), "-o", "out/a.jp2", status=2).err
    assert not contents()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "not enough memory"),
        (KeyError("oops"), "KeyError('oops')"),
        (OSError(errno.EIO, "I/O"), "(I/O)"),
    ],
)
def test_any_error_fails_only_its_own_file(batch, monkeypatch, error, message):
    real = jobs.open_pages

    def open_pages(path, *arguments):
        if path.name == "a.pgm":
            raise error
        return real(path, *arguments)

    monkeypatch.setattr(jobs, "open_pages", open_pages)
    result = batch(image("a.pgm", 1), image("b.pgm", 2), status=1)
    assert counts(result) == [1, 0, 1] and "a.pgm: " in result.err and message in result.err


def swap(path):
    image("other.pgm", 2).replace(path)


def swap_and_put_back(path):
    path.rename("aside.pgm"), image(path, 2)
    return lambda: Path("aside.pgm").replace(path) and os.utime(path, ns=(0, 0))


@pytest.mark.parametrize(("output", "status"), [("out", 1), ("out/a.jp2", 2)])
@pytest.mark.parametrize(
    "change", [swap, swap_and_put_back, lambda path: image(path, 2), Path.unlink, lambda path: os.truncate(path, 20)]
)
def test_an_input_that_changes_while_it_is_read_fails(vtlab_cli, monkeypatch, change, output, status):
    undo = []
    around_encoding(monkeypatch, lambda _: undo.append(change(Path("a.pgm"))), lambda: callable(undo[0]) and undo[0]())
    assert "changed while it was being read" in vtlab_cli("encode", image("a.pgm", 1), "-o", output, status=status).err
    assert not shades()


def test_a_change_is_the_cause_given_for_the_damage_that_it_does(batch, monkeypatch):
    real = jobs.open_pages
    monkeypatch.setattr(jobs, "open_pages", lambda path, *rest: real(write(path, "half a copy"), *rest))
    assert "changed while it was being read" in batch(image("a.pgm", 1), status=1).err


def test_a_change_is_noticed_on_a_disk_whose_times_do_not_show_it(batch, monkeypatch):
    monkeypatch.setattr(jobs, "_stamps", lambda _: (59,))
    around_encoding(monkeypatch, lambda _: image("a.pgm", 2))
    assert "changed while it was being read" in batch(image("a.pgm", 1), status=1).err


def test_an_input_that_changes_while_it_is_checked_is_not_skipped(batch, monkeypatch):
    batch(image("a.pgm", 1))
    real = jobs.sha256_of
    monkeypatch.setattr(jobs, "sha256_of", lambda path: (real(path), swap(path))[0])
    assert "changed while it was being read" in batch("a.pgm", status=1).err


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out", "out/a.jp2"])
@pytest.mark.parametrize(
    ("earlier", "later", "left"),
    [
        ([1, 2, 3, 4], [5, 6], ["a-0003.jp2", "a-0004.jp2"]),
        ([1, 2], [5], ["a-0001.jp2", "a-0002.jp2"]),
        ([1], [5, 6], ["a.jp2"]),
    ],
)
def test_pages_left_from_an_earlier_version_are_named_until_they_go(vtlab_cli, earlier, later, left, output):
    assert "left" not in vtlab_cli("encode", image("a.tif", *earlier), "-o", output).err
    for _ in range(2):
        result = vtlab_cli("encode", image("a.tif", *later), "-o", output, "--json")
        assert [Path(path).name for path in result.json()["leftovers"]] == left
        assert "left from an earlier version" in result.err and all(name in result.err for name in left)
    if output == "out":
        assert [row["output"] for row in rows(status="leftover")] == left
    for name in left:
        Path("out", name).unlink()
    assert "left" not in vtlab_cli("encode", "a.tif", "-o", output).err
    assert output != "out" or not rows(status="leftover")


def test_leftovers_follow_a_move_and_an_overwrite(batch):
    batch(image("box1/a.tif", 1, 2, 3).parent)
    assert "a-0003.jp2" in batch(image("box2/a.tif", 4, 5).parent, "--overwrite").err
    batch(image("box2/a.tif", 6).parent)
    Path("box2").rename("moved")
    assert "a-0002.jp2" in batch("moved").err
    assert inputs_of(rows(status="leftover")) == ["moved/a.tif", "moved/a.tif", "box1/a.tif"]


def test_an_earlier_version_that_comes_back_is_done_again(batch):
    for pages in ([1, 2], [3], [1, 2]):
        assert counts(batch(image("a.tif", *pages))) == [1, 0, 0]
    assert [row["output"] for row in rows(status="leftover")] == ["a.jp2"]


def test_refused_pages_do_not_fill_the_disk_while_the_batch_goes_on():
    Path("out").mkdir(), write("out/a-0001.jp2", "mine")
    staged = []

    def look(*_):
        staged.extend(Path("out").glob(".*partial/*partial"))

    assert vtlab.encode_files([image("a.tif", 1, 2)], "out", on_progress=look).count("failed") == 1 and not staged


def test_one_page_takes_the_plain_name(vtlab_cli, batch):
    image("in/a.tif", 1, 2, 3), image("in/a-0002.tif", 4, 5)
    vtlab_cli("encode", "in/a.tif", "-o", "one/a.jp2")
    assert "left" not in vtlab_cli("encode", "in/a.tif", "-o", "one/a.jp2", "--page", 3, "--verify").err
    assert shades("one")["a.jp2"] == 3
    assert "no page 4" in vtlab_cli("encode", "in/a.tif", "-o", "b.jp2", "--page", 4, status=2).err
    assert "'page' is 0" in vtlab_cli("encode", "in", "-o", "out", "--page", 0, status=2).err
    for page, expected in ((1, [2, 0, 0]), (2, [2, 0, 0]), (2, [0, 2, 0])):
        assert counts(batch("in", "--page", page, "--overwrite")) == expected
    assert shades() == {"a.jp2": 2, "a-0002.jp2": 5}
    assert counts(batch("in", "--page", 3, "--overwrite", status=1)) == [1, 0, 1]


def test_one_page_does_not_pass_for_the_whole_file(batch):
    image("a.tif", 1, 2)
    batch("a.tif", "--page", 1)
    whole = batch("a.tif")
    assert counts(whole) == [1, 0, 0] and not whole.json()["leftovers"]
    assert counts(batch("a.tif", "--page", 1)) == [0, 1, 0]


def test_another_format_leaves_the_first_ones_rows(batch):
    batch(image("a.pgm", 1)), batch("a.pgm", "--format", "J2K")
    assert counts(batch("a.pgm")) == [0, 1, 0]
    assert_manifest_is_true()


def test_one_file_respects_a_batchs_manifest_and_keeps_it_true(vtlab_cli):
    image("in/sub/a.pgm", 1), image("other.pgm", 2)
    vtlab_cli("encode", "in", "-o", "out")
    before = contents()
    assert str(Path("in/sub/a.pgm")) in vtlab_cli("encode", "other.pgm", "-o", "out/sub/a.jp2", status=2).err
    assert contents() == before
    for words in (("in/sub/a.pgm", "--rule", "paper"), ("other.pgm", "--overwrite")):
        vtlab_cli("encode", *words, "-o", "out/sub/a.jp2")
        assert_manifest_is_true()
    assert "other.pgm" in vtlab_cli("encode", "in", "-o", "out", status=1).err
    for source in ("in/sub/a.pgm", "other.pgm"):  # a name that the manifest does not have is the user's own
        vtlab_cli("encode", source, "-o", "out/mine.jp2")


def test_one_file_ignores_someone_elses_manifest(vtlab_cli):
    write("manifest.csv", "box,shelf\n1,2\n")
    for value in (1, 2):
        vtlab_cli("encode", image("a.pgm", value), "-o", "out/a.jp2")
    assert shades() == {"a.jp2": 2}


def test_one_files_input_is_not_its_leftover(vtlab_cli):
    assert "left" not in vtlab_cli("encode", image("a-0001.jp2", 1), "-o", "a.jp2").err


def test_an_output_folder_may_lead_to_another_disk(batch, monkeypatch):
    real = Path.replace

    def replace(path, target):
        if path.parent != target.parent:
            raise OSError(errno.EXDEV, "another disk")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    batch(image("in/sub/a.tif", 1, 2).parents[1])
    assert_manifest_is_true()
