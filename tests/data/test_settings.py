from pathlib import Path

import pytest

from tests.support import write
from vtlab import InputError
from vtlab.data.displays import load_display
from vtlab.data.files import append_durably, atomic_output
from vtlab.experiments.sessions.protocol_file import load_protocol

SMALLEST = "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_smallest_display_file(encoding):
    Path("d.toml").write_bytes(SMALLEST.replace("\n", "\r\n").encode(encoding))
    display = load_display("d.toml")
    assert round(display.ppd, 1) == 37.8 and display.describe().endswith("uncalibrated")


@pytest.mark.parametrize(
    ("load", "content", "message"),
    [
        (load_display, SMALLEST.replace("pitch_mm", "pich_mm"), "Did you mean 'pitch_mm'"),
        (load_display, SMALLEST.replace("distance_cm = 60\n", ""), "'distance_cm' is missing"),
        (load_display, SMALLEST.replace("60", "-60"), "'distance_cm' is -60"),
        (load_display, SMALLEST.replace("60", "nan"), "must be a number"),
        (load_display, SMALLEST.replace("1920", "true"), "must be a whole number"),
        (load_display, SMALLEST.replace("0.277", "0,277"), "not valid TOML"),
        (load_display, SMALLEST + "version = 2\n", "display format version 2, from a newer vtlab"),
        (load_protocol, "veiw_seconds = 3", "Did you mean 'view_seconds'"),
        (load_protocol, "surround = 300", "from 0 to 255"),
        (load_protocol, 'variances = [10, "fifty"]', "must be a number"),
        (load_protocol, "jnd = 2", "previous_table"),
        (load_protocol, "version = 4", "protocol format version 4"),
    ],
)
def test_bad_settings_name_the_file_and_the_key(load, content, message):
    with pytest.raises(InputError, match=f"^s.toml: .*{message}"):
        load(write("s.toml", content))


@pytest.mark.parametrize("nameless_files", [True, False])
def test_an_interrupted_write_changes_nothing(monkeypatch, nameless_files):
    if not nameless_files:  # as on Windows and macOS
        monkeypatch.delattr("os.O_TMPFILE", raising=False)
    path = write("a.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_output(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [found.read_text() for found in Path().iterdir()] == ["old"]
    with atomic_output(path) as file:
        file.write(b"new")
    assert [found.read_text() for found in Path().iterdir()] == ["new"]


def test_an_answer_is_saved_though_another_program_holds_the_log_for_a_moment(monkeypatch):
    refusals, real_open = [PermissionError()] * 3, Path.open

    def held_open(path, *arguments, **options):
        if refusals:
            raise refusals.pop()
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", held_open)
    append_durably(Path("log"), b"answer")
    assert Path("log").read_bytes() == b"answer"
