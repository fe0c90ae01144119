"""The manifest holds any name exactly, opens as people save it, and is refused rather than misread."""

import csv
import hashlib
import io
import os
import re
import shutil
from pathlib import Path

import hypothesis
import pytest
from hypothesis import strategies as st

from tests.support import SAMPLES, make_fifo, read_csv, write
from tests.vt_encoder.collections.support import contents, counts, image, rows
from vtlab.data.csv_output import write_csv
from vtlab.vt_encoder.collections.manifest_file import Entry, manifest_lines, parse_manifest

MANIFEST = Path("out/manifest.csv")
NOT_UTF8 = ["caf\udce9", "caf\udce8"]  # as Python shows such bytes
ODD_NAMES = [" lead", "trail ", "=1+1", "'=x", 'a,"b"', "a,b,c,d\ne", "cr\rlf", "\u200bzero", "%E9", "%20", "[a]*?"]


def possible(names):
    """Windows forbids some characters and a last space, and its names are never raw bytes."""
    return [name for name in names if os.name == "posix" or not re.search('["*?\n\r\udc80-\udcff]| $', name)]


@pytest.fixture
def batch(vtlab_cli):
    return lambda *words, status=0: vtlab_cli("encode", "in", "-o", "out", "--json", *words, status=status)


def test_files_of_any_name_are_skipped_on_a_rerun(batch):
    names = possible([*ODD_NAMES, *NOT_UTF8])
    for value, name in enumerate(names):
        image(f"in/{name}", value)
    batch()
    before = contents()
    assert counts(batch()) == [0, len(names), 0] and contents() == before
    assert len(MANIFEST.read_text("utf-8").splitlines()) == len(names) + 1
    outputs = {row["output"] for row in rows()}
    assert {" lead.jp2", "'=1+1.jp2", "%25E9.jp2", "%20.jp2"} <= outputs and (
        "caf%E9.jp2" in outputs or os.name == "nt"
    )


@hypothesis.settings(max_examples=300)
@hypothesis.given(
    st.text(st.sampled_from("%25uD8E90A\n\r\"', =\x85\udce9\ud800") | st.characters(min_codepoint=1), min_size=1)
)
def test_any_text_comes_back_exactly(text):
    entry = Entry(input=text, output=text, message=text, status="failed")
    assert parse_manifest(manifest_lines([entry], header=True), MANIFEST) == ([entry], False)


def rewritten(change, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(change(list(csv.reader(MANIFEST.read_text("utf-8").splitlines()))))
    MANIFEST.write_bytes(text.getvalue().encode(encoding))
    return MANIFEST.read_bytes()


@pytest.mark.parametrize(
    "save",
    [
        lambda: rewritten(list, "cp1252"),
        lambda: rewritten(list, "utf-16", delimiter=";"),
        lambda: rewritten(lambda lines: [lines[0], *([f" {cell} " for cell in line] for line in lines[:0:-1])]),
        lambda: rewritten(
            lambda lines: [
                ["Box 1"],
                [],
                *([cell.upper() if len(cell) == 64 else cell for cell in line[::-1]] for line in lines),
            ]
        ),
        lambda: MANIFEST.write_bytes(MANIFEST.read_bytes().rstrip()),
        lambda: MANIFEST.write_bytes(MANIFEST.read_bytes() + "/é".encode()[:2]),
        lambda: MANIFEST.write_bytes(MANIFEST.read_bytes() + b'"/a,b' + bytes(500)),
    ],
)
def test_a_manifest_that_was_saved_again_or_torn_still_skips(batch, save):
    image("in/é.tif", 1, 2), image("in/b.pgm", 3)
    batch()
    before = contents()
    save()
    assert counts(batch()) == [0, 2, 0] and contents() == before


def test_someones_remarks_are_kept_in_a_copy(batch):
    image("in/a.pgm", 1)
    batch()
    for number, header in ((1, ["remark"]), (2, [])):
        saved = rewritten(lambda lines, header=header: [lines[0] + header, [*lines[1], "checked"]])
        assert counts(batch()) == [0, 1, 0]
        assert Path(f"out/manifest-as-found-{number}.csv").read_bytes() == saved
    batch()
    assert len(list(Path("out").glob("*as-found*"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 5}, "manifest format version 5, from a newer vtlab"),
        ({"version": ""}, "line 2: 'version' is empty"),
        ({"status": "checked"}, "line 2: 'checked' is not a known status"),
        ({"page": "first"}, "line 2: 'page' is 'first'"),
        ({"page": ""}, "line 2: the row lacks"),
        ({"input": ""}, "line 2: the row lacks"),
        ({"output": ""}, "line 2: the row lacks"),
        ({"output_sha256": "1.2E+63"}, "line 2: the row lacks"),
        ({"pages": 10**9}, "line 2: 'pages' is 1e+09"),
    ],
)
def test_a_damaged_manifest_is_refused_and_left_alone(vtlab_cli, batch, changes, message):
    image("in/a.pgm", 1)
    batch()
    write_csv(MANIFEST, [read_csv(MANIFEST)[0] | changes])
    before = contents()
    assert message in batch(status=2).err
    assert message in vtlab_cli("encode", image("b.pgm", 2), "-o", "out/a.jp2", status=2).err
    assert contents() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("\n", '\n"', 1).rstrip(), "runs on into later rows"),
        (lambda text: text.replace("\n", "\n1,", 1), "more values than the header"),
        (lambda text: text.replace(",pages,", ",leaves,"), "needs the column 'pages'"),
        (lambda text: text.replace("a-0002", "a-\0\0"), "line 3: the row is damaged"),
        (lambda _: "box,shelf\n1,2\n", "If it is not a vtlab manifest, move it away"),
    ],
)
def test_a_manifest_that_cannot_be_read_whole_is_not_rewritten(vtlab_cli, batch, damage, message):
    image("in/a.tif", 1, 2)
    batch()
    text = write(MANIFEST, damage(MANIFEST.read_text())).read_text()
    assert message in batch(status=2).err and MANIFEST.read_text() == text
    vtlab_cli("encode", image("b.pgm", 3), "-o", "out/a-0001.jp2", status=0 if text.startswith("box") else 2)


def test_an_empty_manifest_is_a_new_one_and_a_pipe_is_refused(batch):
    image("in/a.pgm", 1), Path("out").mkdir(), make_fifo(MANIFEST)
    assert "a folder or a device" in batch(status=2).err
    MANIFEST.unlink(), MANIFEST.touch()
    assert counts(batch()) == [1, 0, 0]


def as_version_1(change=list):
    """As the first release wrote it: names as they are, and ? for what is not UTF-8."""
    entries, _ = parse_manifest(MANIFEST.read_bytes(), MANIFEST)
    columns = list(read_csv(SAMPLES / "v1/batch/manifest.csv")[0])
    write_csv(MANIFEST, change([{name: getattr(entry, name, 1) for name in columns} for entry in entries]), columns)


def test_a_version_1_manifest_skips_all_its_finished_work(batch):
    names = possible([" lead", "%E9", "a\nb", "c\rd", "what?", "x-0001", *NOT_UTF8])
    for value, name in enumerate(names):
        image(f"in/{name}.pgm", value)
    image("in/pages.tif", 1, 2, 3), write("in/bad.png", "words")
    batch(status=1)
    before = contents()
    as_version_1()
    MANIFEST.write_bytes(re.sub(rb'"([^",]*\r[^"]*)"', rb"\1", MANIFEST.read_bytes()))
    assert counts(batch(status=1)) == [0, len(names) + 1, 1] and contents() == before


def failed(row, page):
    return {"input": row["input"], "page": page, "status": "failed", "version": 1}


@pytest.mark.parametrize(
    ("change", "skipped"),
    [
        (lambda found: [*found[:2], failed(found[0], 3)], 0),
        (lambda found: [failed(found[0], 1)], 0),
        (lambda found: found[:0:-1], 0),
        (lambda found: found[:1], 0),
        (lambda found: [failed(found[0], 1), *found[::-1]], 1),
    ],
)
def test_a_version_1_input_is_skipped_only_if_all_its_pages_were_done(batch, change, skipped):
    image("in/a.tif", 1, 2, 3)
    batch()
    before = contents()
    as_version_1(change)
    assert counts(batch()) == [1 - skipped, skipped, 0] and contents() == before


def test_a_version_1_input_that_failed_gets_no_count_of_pages(vtlab_cli, batch):
    image("in/a.tif", 1, 2, 3)
    batch()
    as_version_1(lambda found: [found[0], failed(found[0], 2)])
    vtlab_cli("encode", image("b.pgm", 4), "-o", "out")
    assert [(row["output"], row["pages"]) for row in rows()] == [("a-0001.jp2", ""), ("b.jp2", "1")]


def test_a_page_that_a_version_1_run_left_before_it_failed_is_named(batch):
    image("in/a.pgm", 1)
    batch()
    Path("out/a.jp2").rename("out/a-0001.jp2")
    as_version_1(lambda found: [found[0] | {"output": "a-0001.jp2"}, failed(found[0], 2)])
    assert [Path(path).name for path in batch().json()["leftovers"]] == ["a-0001.jp2"]


def test_a_version_1_input_is_known_by_any_spelling(batch):
    image("in/a.pgm", 1)
    batch()
    as_version_1(lambda found: [found[0] | {"input": Path("out/../in/a.pgm").absolute()}])
    image("in/a.pgm", 2)
    assert counts(batch()) == [1, 0, 0]


@pytest.mark.parametrize(
    ("version", "inputs", "expected"), [("v1", "original.png", [0, 1, 0]), ("v2", "scans", [0, 2, 1])]
)
def test_the_stored_samples_skip_their_work_though_they_have_moved(vtlab_cli, version, inputs, expected):
    shutil.copytree(SAMPLES / version / "batch", "out")
    result = vtlab_cli("encode", SAMPLES / version / inputs, "-o", "out", "--json", status=expected[2])
    assert counts(result) == expected
    assert [Path(path).name for path in result.json()["leftovers"]] == ["letter-0003.jp2"] * (version == "v2")
    assert all(Path(row["input"]).is_relative_to(SAMPLES.resolve()) for row in read_csv(MANIFEST))


@pytest.mark.parametrize("fault", ["other pixels", "fewer pages"])
def test_what_the_first_release_misread_is_not_skipped(vtlab_cli, batch, fault):
    image("in/a.tif", 1)
    batch()
    image("in/a.tif", *((2,) if fault == "other pixels" else (1, 2)))
    checksum = hashlib.sha256(Path("in/a.tif").read_bytes()).hexdigest()
    as_version_1(lambda found: [found[0] | {"input_sha256": checksum}])
    vtlab_cli("encode", image("b.pgm", 4), "-o", "out")  # which writes version 2
    assert "not yet checked" in rows()[0]["message"]
    assert counts(batch()) == [1, 0, 0] and counts(batch()) == [0, 1, 0]


def test_a_version_1_row_is_checked_once(batch):
    image("in/a.tif", 1, 2)
    batch()
    before = rows()
    as_version_1()
    assert counts(batch()) == [0, 1, 0] and rows() == before


def test_another_page_or_an_extract_does_not_replace_an_output(vtlab_cli):
    words = ("encode", image("a.tif", 1, 2), "-o", "out", "--page")
    vtlab_cli(*words, 1)
    before = Path("out/a.jp2").read_bytes()
    assert "already holds its page 1" in vtlab_cli(*words, 2, status=1).err
    vtlab_cli("encode", "a.tif", "-o", "b.jp2", "--page", 2)
    assert "lists this file" in vtlab_cli("extract", "b.jp2", "--layers", 1, "-o", "out/a.jp2", status=2).err
    assert Path("out/a.jp2").read_bytes() == before
    vtlab_cli(*words, 2, "--overwrite")
    assert Path("out/a.jp2").read_bytes() == Path("b.jp2").read_bytes()


@pytest.mark.parametrize(("version", "expected"), [("v2", [1, 1, 0]), ("v3", [0, 2, 0]), ("v4", [0, 2, 0])])
def test_an_output_that_lacks_what_is_now_carried_is_written_again(vtlab_cli, version, expected):
    """One map lost its place under version 2. Both have a tag that is lost for good, and are checked only once."""

    def batch():
        return counts(vtlab_cli("encode", SAMPLES / "v2/maps", "-o", "out", "--json"))

    shutil.copytree(SAMPLES / version / "maps-batch", "out")
    vtlab_cli("encode", image("b.pgm", 4), "-o", "out")  # rewriting the manifest must not lose the doubt
    assert sum("not yet checked" in row["message"] for row in rows()) == 2 * (version != "v4")
    assert batch() == expected and "the georeferencing" in vtlab_cli("info", "out/placed.jp2").out
    assert [(row["version"], "checked" in row["message"]) for row in rows()[1:]] == [("4", False)] * 2
    assert batch() == [0, 2, 0]
