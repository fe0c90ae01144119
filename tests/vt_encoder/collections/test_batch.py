import hashlib
import subprocess
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import VTLAB, photograph, read_csv, run_with_file_limit, save_image, wait_until, write
from tests.vt_encoder.collections.support import counts, image


def collection(count, size=60):
    Path("in/ét é").mkdir(parents=True)
    base = np.tile(photograph(300, 300), (4, 4, 1))[:size, :size]
    return [save_image(f"in/{'ét é/' * (n % 2)}{n}.ppm", np.roll(base, n, axis=0)) for n in range(count)]


def outputs(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.jp2")}


def test_a_batch_goes_on_past_a_bad_file_and_later_redoes_only_what_changed(vtlab_cli):
    sources = collection(5)
    write("in/=bad.png", "not an image")
    write("in/notes.txt", "passed over")
    first = vtlab_cli("encode", "in", "-o", "out", "--json", status=1)
    assert counts(first) == [5, 0, 1] and "=bad.png" in first.err
    for row in (row for row in read_csv("out/manifest.csv") if row["status"] == "done"):
        content = Path("out", row["output"]).read_bytes()
        assert (row["output_sha256"], int(row["bytes"])) == (hashlib.sha256(content).hexdigest(), len(content))
        assert row["input_sha256"] == hashlib.sha256(Path(row["input"]).read_bytes()).hexdigest()
    Path("in/=bad.png").unlink()
    assert counts(vtlab_cli("encode", "in", "-o", "out", "--json")) == [0, 5, 0]
    save_image(sources[0], photograph(20, 20))
    Path("out/2.jp2").write_bytes(b"damaged")
    Path("out/4.jp2").unlink()
    assert counts(vtlab_cli("encode", "in", "-o", "out", "--json")) == [3, 2, 0]
    assert counts(vtlab_cli("encode", "in", "-o", "out", "--json", "--rule", "paper")) == [5, 0, 0]
    assert counts(vtlab_cli("encode", "in", "-o", "out", "--json", "--rule", "paper", "--verify")) == [5, 0, 0]
    assert [row["status"] for row in read_csv("out/manifest.csv")].count("done") == 5


def test_colliding_names_are_caught_before_any_work(vtlab_cli):
    image("a.png", 1), image("A.tif", 2), image("b-0002.png", 3), image("b.tif", 4, 5)
    assert "both be written" in vtlab_cli("encode", "a.png", "A.tif", "-o", "out", status=2).err
    assert "both be written" in vtlab_cli("encode", "b.tif", "b-0002.png", "-o", "out", status=2).err
    assert not Path("out").exists()
    vtlab_cli("encode", "a.png", "b.tif", "-o", "out")
    assert counts(vtlab_cli("encode", "a.png", "b.tif", "-o", "out", "--json")) == [0, 2, 0]
    assert "also an input" in vtlab_cli("encode", "out/a.jp2", "-o", "out", status=2).err


@pytest.mark.slow
def test_a_kill_leaves_only_whole_files_and_the_next_run_finishes(vtlab_cli):
    collection(12, size=700)
    process = subprocess.Popen([*VTLAB, "encode", "in", "-o", "out"], stderr=subprocess.DEVNULL)
    wait_until(lambda: len(list(Path("out").rglob("*.jp2"))) >= 4)
    process.kill()
    process.wait()
    for content in outputs("out").values():
        assert vtlab.decode(content).shape == (700, 700, 3)
    done, skipped, failed = counts(vtlab_cli("encode", "in", "-o", "out", "--json"))
    assert done and skipped and not failed and done + skipped == 12
    assert not list(Path("out").rglob("*partial"))


@pytest.mark.slow
def test_a_full_disk_keeps_the_earlier_output_and_leaves_nothing_else(vtlab_cli):
    save_image("in.ppm", photograph())
    vtlab_cli("encode", "in.ppm", "-o", "out/a.jp2", "--no-lossless")
    before = Path("out/a.jp2").read_bytes()
    done = run_with_file_limit(30_000, "encode", "in.ppm", "-o", "out/a.jp2")
    assert done.returncode == 1 and "a.jp2: could not be written" in done.stderr
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == {"a.jp2": before}


def test_python_encodes_files_as_the_command_does(vtlab_cli):
    save_image("in.png", photograph())
    vtlab_cli("encode", "in.png", "-o", "a.jp2", "--preset", "iiif", "--tile", "64x64", "--distance", 40)
    one = vtlab.encode_files("in.png", "b.jp2", preset="iiif", layout={"tile": (64, 64)}, distance_cm=40)
    assert one.manifest is None and Path("a.jp2").read_bytes() == Path("b.jp2").read_bytes()
    found = vtlab_cli("info", "b.jp2", "--json").json()
    assert (found["tile"], found["order"], found["layers"][0]["source"]) == ([64, 64], "RPCL", "predicted")
    calls = []
    many = vtlab.encode_files(["in.png", write("bad.png", "words")], "out", on_progress=lambda *a: calls.append(a[:2]))
    assert (many.count("done"), many.count("failed"), many.manifest) == (1, 1, Path("out/manifest.csv"))
    assert calls == [(0, 2), (1, 2), (2, 2)]
    with pytest.raises(vtlab.InputError, match="part of a layout"):
        vtlab.encode_files("in.png", "c.jp2", layout={"tiles": (64, 64)})


def test_a_batch_refuses_a_second_one_in_its_folder():
    collection(1)

    def start_another(done, *_):
        if done:
            vtlab.encode_files("in", "out")

    with pytest.raises(vtlab.InputError, match="another process is running this batch"):
        vtlab.encode_files("in", "out", on_progress=start_another)


def test_the_result_describes_each_input():
    image("in/a.tif", 1, 2), write("in/b.png", "words"), write("in/c.txt", "words")
    first, again = (vtlab.encode_files("in", "out", verify=True).outcomes for _ in range(2))
    assert [outcome.status for outcome in first] == ["done", "failed", "not an image"]
    assert first[0].outputs == again[0].outputs == tuple(Path(f"out/a-000{n}.jp2").absolute() for n in (1, 2))
    page = first[0].written[1]
    assert (page.page, page.width, page.height, page.bytes) == (2, 8, 6, page.output.stat().st_size)
    assert [(layer.table, layer.lossless) for layer in page.layers] == [("liu2020", False), (None, True)]
    assert (page.verified, page.layers[1].max_error, again[0].written) == (True, 0, ())
    with pytest.raises(vtlab.InputError, match="no input was named"):
        vtlab.encode_files([], "out")


@pytest.mark.parametrize(
    ("words", "message"),
    [(("--format", "png"), "jp2, "), (("--threads", 0), "'threads' is 0"), (("--table", "t.csv"), "Part 2")],
)
def test_bad_options_are_refused_before_the_folder_is_made(vtlab_cli, words, message):
    write("t.csv", "subband,threshold,chain\nY:HL1,4,irreversible-53\n")
    assert message in vtlab_cli("encode", image("a.pgm", 1), "-o", "out", *words, status=2).err
    assert not Path("out").exists()


def test_a_wrong_ending_is_refused_before_the_input_is_read(vtlab_cli):
    assert "end the name in .jp2" in vtlab_cli("encode", "absent.png", "-o", "out/a.png", status=2).err


@pytest.mark.parametrize(("deep", "named"), [("abcd", "a"), ("abd", "abd"), ("bc", "bc")])
def test_a_warning_that_every_file_shares_is_given_once(vtlab_cli, deep, named):
    Path("in").mkdir()
    for name in "abcd":
        save_image(f"in/{name}.png", np.full((6, 8), 4000, np.uint16) if name in deep else photograph(6, 8))
    printed = vtlab_cli("encode", "in", "-o", "out", "--threads", 1).err
    here = f"warning: {Path.cwd()}"
    warned = [Path(line.split(": ")[1]).stem for line in printed.splitlines() if line.startswith(here)]
    assert "".join(warned) == named
    assert ("all 4 encoded files share each of the warnings for" in printed) == (deep == "abcd")
    assert [Path(row["input"]).stem for row in read_csv("out/manifest.csv") if row["message"]] == list(deep)


def test_replacing_masters_by_lossy_files_is_said(vtlab_cli):
    collection(2)
    vtlab_cli("encode", "in", "-o", "out", "--layers", 4)
    words = "encode", "in", "-o", "out"
    assert "replaces" not in vtlab_cli(*words).err
    assert "replaces a lossless master" in vtlab_cli(*words, "--no-lossless").err
    assert "replaces a larger" in vtlab_cli(*words, "--no-lossless", "--tolerance", 2).err
    assert "replaces" not in vtlab_cli(*words, "--no-lossless").err
