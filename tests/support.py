"""What several tests share: outside data, outside tools, and a virtual screen."""

import contextlib
import csv
import ctypes
import dataclasses
import html
import importlib
import importlib.util
import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
import PIL.ImageGrab
import pytest

from vtlab import cli

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
SHARED = Path(os.environ.get("VTLAB_TEST_DATA", ROOT.parent / "shared"))
VTLAB = [sys.executable, "-m", "vtlab"]
SIMULATED = ("--observer", "sim", "--display", "asus-pa328q", "--simulate", "liu2020", "--seed", 1)


current_marks = set()  # of the test that is running
_PACKAGE_MARKS = {"psychopy": "lab", "serial": "lab", "arabic_reshaper": "lab", "distributed": "cluster"}


def _require_mark(mark):
    """So that the quick tests never come to need something. A test on a screen may use anything."""
    assert current_marks & {mark, "screen"}, f"add @pytest.mark.{mark} to this test"


class Result(NamedTuple):
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def shared(name):
    _require_mark("outside_data")
    if not (SHARED / name).exists():
        _missing(f"the outside test data has no {name}; set VTLAB_TEST_DATA")
    return SHARED / name


def shared_files(folder):
    """For parametrising. Without the data, there is one case, which skips or, in CI, fails."""
    names = sorted(path.name for path in (SHARED / folder).glob("*"))
    return [f"{folder}/{name}" for name in names] or [folder]


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need_tool(name):
    _require_mark("tools")
    if (name, sys.platform) == ("convert", "win32"):
        pytest.skip("on Windows, `convert` is not ImageMagick but a tool that converts disks")
    return shutil.which(name) or _missing(f"{name} is not installed")


def need_package(name):
    if name in _PACKAGE_MARKS:
        _require_mark(_PACKAGE_MARKS[name])
    if importlib.util.find_spec(name):
        return
    if name.startswith(("psychopy", "serial")) and sys.version_info >= (3, 13):  # pyserial comes with PsychoPy
        pytest.skip("PsychoPy needs Python 3.10 to 3.12")
    _missing(f"{name} is not installed")


def need_module(name):
    need_package(name.split(".")[0])
    return importlib.import_module(name)


def need_posix(what):
    if os.name != "posix":
        pytest.skip(f"Windows has no {what}")


def skip_under_wine(reason):
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip(f"Wine {reason}")


def make_fifo(path):
    need_posix("named pipes among its files")
    os.mkfifo(path)


def make_symlink(path, target):
    """Windows lets only administrators and Developer Mode make one, and Wine only pretends to."""
    with contextlib.suppress(*([] if os.name == "posix" else [OSError])):
        Path(path).symlink_to(target, target_is_directory=Path(path).parent.joinpath(target).is_dir())
    if not Path(path).is_symlink():
        pytest.skip("symbolic links cannot be made here")


def run_with_file_limit(limit_bytes, *words):
    """Run vtlab as on a disk that is full once a file has this size."""
    need_posix("limit on the size of a process's files")
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limit_bytes))

    return subprocess.run([*VTLAB, *map(str, words)], capture_output=True, text=True, preexec_fn=limit_files)


def start_command(*words):
    """Run vtlab in a process of its own. Where there is a fork, the slow imports are made only once for them all."""
    context = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
    context.set_forkserver_preload(["vtlab.cli.app", "vtlab.experiments.start_subbands"])
    process = context.Process(target=cli.run, args=([str(word) for word in words],), daemon=True)
    process.start()
    return process


def run_tool(name, *words, **options):
    done = subprocess.run([need_tool(name), *map(str, words)], capture_output=True, timeout=120, **options)
    assert done.returncode == 0, (done.stdout, done.stderr)
    return done.stdout


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def trials(folder):
    """The log, less what differs between sittings."""
    return [{k: v for k, v in row.items() if k not in ("time", "sitting")} for row in read_csv(f"{folder}/trials.csv")]


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def pixels_of(path):
    with PIL.Image.open(path) as image:
        return np.array(image)


def save_image(name, pixels):
    PIL.Image.fromarray(pixels).save(name)
    return Path(name)


def simulate(folder, table="liu2020", **options):
    import vtlab

    settings = {"observer": folder, "display": "asus-pa328q", "subbands": "Y:HL1,Y:HL4,Cb:HH1,Cb:HL3", "seed": 1}
    return vtlab.run_session(folder, simulate=table, **settings | options).folder


def answered(row, right):
    return {**row, "correct": int(right), "response": row["target"] if right else int(row["target"]) % 3 + 1}


def change_log(folder, change):
    from vtlab.data.csv_output import write_csv

    write_csv(Path(folder, "trials.csv"), [change(row) for row in read_csv(Path(folder, "trials.csv"))])


def table_with(name="liu2020", **steps):
    """A built-in table with some steps changed, like `Y_HH1=12`."""
    import vtlab

    table = vtlab.load_table(name)
    changed = {key.replace("_", ":"): vtlab.Threshold(step) for key, step in steps.items()}
    return dataclasses.replace(table, thresholds={**table.thresholds, **changed})


def page_text(path):
    return html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", "", Path(path).read_text("utf-8")))


def photograph(height=200, width=260):
    from vtlab.analysis.reports.sample_photograph import sample_photograph

    return np.ascontiguousarray(sample_photograph()[0][60 : 60 + height, 100 : 100 + width])


def _read_pgx(path):
    header, _, body = path.read_bytes().partition(b"\n")
    depth, width, height = map(int, header.replace(b"+", b" ").replace(b"-", b" ").split()[2:])
    return np.frombuffer(body, f">{'i' if b'-' in header else 'u'}{1 if depth <= 8 else 2}").reshape(height, width)


def decode_with(decoder, path, layers=None):
    """(height, width, channels) from opj_decompress or grk_decompress, as raw components."""
    for old in Path().glob("decoded*.pgx"):
        old.unlink()
    run_tool(decoder, "-i", path, "-o", "decoded.pgx", *(["-l", layers] if layers else []))
    return np.stack([_read_pgx(part) for part in sorted(Path().glob("decoded*.pgx"))], axis=-1)


def decode_with_ffmpeg(path, shape, depth_bits=8):
    layout = {1: "gray", 3: "rgb24", 4: "rgba"}[shape[2]] if depth_bits == 8 else "rgb48le"
    raw = run_tool("ffmpeg", "-v", "error", "-c:v", "jpeg2000", "-i", path, "-f", "rawvideo", "-pix_fmt", layout, "-")
    return np.frombuffer(raw, f"<u{depth_bits // 8}").reshape(shape)


def is_valid_jp2(path):
    jpylyzer = need_module("jpylyzer.jpylyzer")
    return jpylyzer.checkOneFile(str(path)).findtext("isValid") == "True"


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while (found := condition()) is None or found is False:
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.03)
    return found


class VirtualScreen:
    """Xvfb, a vtlab process on it, real input through xdotool, and screenshots taken from outside."""

    def __init__(self, width, height, folder):
        self.width, self.height, self.folder, self.process = width, height, folder, None
        _require_mark("screen")
        need_posix("X server to serve as a virtual screen")
        need_package("psychopy")

    def _start_server(self, announce_fd):
        size = f"{self.width}x{self.height}x24"
        words = [
            need_tool("Xvfb"),
            "-displayfd",
            str(announce_fd),
            "-screen",
            "0",
            size,
            "-nolisten",
            "tcp",
            "-noreset",
        ]
        return subprocess.Popen(words, pass_fds=[announce_fd], stderr=subprocess.DEVNULL)

    def __enter__(self):
        reader, writer = os.pipe()
        self.server = self._start_server(writer)
        os.close(writer)
        with os.fdopen(reader) as announced:
            self.env = {**os.environ, "DISPLAY": f":{announced.readline().strip()}", "HOME": str(self.folder)}
        self.env["XDG_CACHE_HOME"] = str(self.folder.parent / "cache")  # one list of fonts and set of shaders for all
        geometry = f"width_px = {self.width}\nheight_px = {self.height}\npitch_mm = 0.277\ndistance_cm = 60\n"
        self.display_file = write(self.folder / "screen.toml", geometry)
        return self

    def __exit__(self, *_):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.server.terminate()
        self.server.wait()

    def start(self, *words):
        with (self.folder / "output.txt").open("w") as output:
            self.process = subprocess.Popen(
                [*VTLAB, *map(str, words)], env=self.env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )

    def finish(self):
        """The exit status and all that was printed."""
        return self.process.wait(90), (self.folder / "output.txt").read_text()

    def do(self, *words):
        run_tool("xdotool", *words, env=self.env)

    def screenshot(self):
        return np.asarray(PIL.ImageGrab.grab(xdisplay=self.env["DISPLAY"]))

    def panels(self, frame, count=3, gap=32):
        left, top = (self.width - count * 512 - (count - 1) * gap) // 2, (self.height - 512) // 2
        return [frame[top : top + 512, left + i * (512 + gap) :][:, :512] for i in range(count)]

    def wait_for(self, test):
        """The first screenshot that passes and then stays, so that it is whole and vtlab has noted its onset."""

        def look():
            assert self.process.poll() is None, self.finish()
            frame = self.screenshot()
            time.sleep(0.1)  # which also leaves the processor to vtlab
            return frame if test(frame) and np.array_equal(frame, self.screenshot()) else None

        return wait_until(look)

    def wait_for_panels(self, count=3):
        return self.wait_for(lambda frame: all(panel[::8].mean() > 30 for panel in self.panels(frame, count)))

    def wait_for_text(self, unlike=None):
        def is_text(frame):
            middle = frame[self.height // 3 : 2 * self.height // 3]
            return middle.any() and middle.mean() < 25 and not np.array_equal(frame, unlike)

        return self.wait_for(is_text)
