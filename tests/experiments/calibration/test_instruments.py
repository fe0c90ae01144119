"""PsychoPy's real drivers, talking to mock instruments."""

import contextlib
import os
import threading
import time
from pathlib import Path

import pytest

from tests.support import need_module, need_posix, read_csv
from vtlab import InputError, JobError
from vtlab.data.displays import load_display
from vtlab.experiments.calibration import instruments
from vtlab.experiments.calibration.instruments import open_photometer


@contextlib.contextmanager
def serial_instrument(reply_to, framing="{}\r\n"):
    """A mock on a pseudo-terminal. It stays silent where `reply_to` gives None."""
    need_posix("pseudo-terminals")
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def serve():
        with contextlib.suppress(OSError), os.fdopen(os.dup(ours), "rb", buffering=0) as commands:
            for command in commands:
                if (reply := reply_to(command.strip().decode())) is not None:
                    os.write(commands.fileno(), framing.format(reply).encode())

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield os.ttyname(theirs)
    finally:
        os.close(theirs)
        os.close(ours)


def colorcal(measure, build=877, **replies):
    """Its matrix makes Y the raw Y less a tenth of the raw X."""
    matrix = {"r01": "OK00,10000,00000,00000", "r02": "OK00,51000,10000,00000", "r03": "OK00,00000,00000,10000"}
    fixed = {"IDR": f"OK00,1,1.0,100,12345,{build}", **matrix, **replies}
    return serial_instrument(lambda command: fixed.get(command) or measure(command), framing="\n\r{}\n\r>")


class Pr655:
    """It starts in foot-lamberts, and keeps its last measurement when a new one fails."""

    def __init__(self, *measurements, quantity=0, set_units="00000"):
        self.measurements, self.quantity, self.set_units = iter(measurements), quantity, set_units
        self.cd_m2_per_unit, self.last = 3.426, 0

    def __call__(self, command):
        if command == "SU1":
            self.cd_m2_per_unit = 1
            return self.set_units
        if command == "M0":
            status, self.last = (next(self.measurements), self.last)
            if isinstance(status, float):
                status, self.last = "00000", status
            return status
        fetched = f"00000,{self.quantity},{self.last / self.cd_m2_per_unit:.3e},0.2231,0.5227"
        return {"PHOTO": " REMOTE MODE", "D111": "00000,PR-655", "D3": fetched}.get(command)


@pytest.fixture
def plain_serial_port(monkeypatch):
    """A pseudo-terminal refuses the Minoltas' seven bits with parity."""
    serial = need_module("serial")
    monkeypatch.setattr(serial.Serial, "_reconfigure_port", lambda self, force_update=False: None)
    monkeypatch.setenv("HOME", str(Path.cwd()))


@pytest.mark.lab
@pytest.mark.parametrize(("model", "reply"), [("ls100", "OK00,CcPM 118.4"), ("cs100a", "OK00,118.4,.3127,.3290")])
def test_the_minolta_drivers(plain_serial_port, model, reply):
    replies = iter([reply, "ER10"])
    with serial_instrument(lambda command: next(replies) if command == "MES" else "OK00") as port:
        read = open_photometer(model, port)
        assert read() == 118.4
        with pytest.raises(JobError, match=port):
            read()


@pytest.mark.lab
@pytest.mark.parametrize("model", ["ls100", "cs100a", "pr655", "colorcal"])
def test_each_driver_imports_and_a_missing_port_is_named(plain_serial_port, model):
    with pytest.raises(InputError, match=r"no-such-port: no \w+ answers"):
        open_photometer(model, "no-such-port")


@pytest.mark.lab
def test_a_colorcal_answers_at_once_and_its_black_may_be_below_zero(plain_serial_port):
    replies = iter(["OK00,100.00,128.40, 90.00", "OK00,  0.00, -0.01,  0.00"])
    with colorcal(lambda _: next(replies)) as port:
        read, began = open_photometer("colorcal", port), time.monotonic()
        assert [read(), read()] == pytest.approx([118.4, -0.01]) and not read.needs_zero
        assert time.monotonic() - began < 5  # no timeout was sat out: the driver's shortest is this long


@pytest.mark.lab
@pytest.mark.parametrize(
    ("reply", "message"),
    [("ER10,1.00,1.00,1.00", "status ER10"), ("OK00,0,-3.5,0", "its zero"), ("OK00,1", "failed"), (None, "not answer")],
)
def test_a_colorcals_bad_reply_is_no_reading(plain_serial_port, monkeypatch, reply, message):
    with colorcal(lambda _: reply) as port:
        read = open_photometer("colorcal", port)
        monkeypatch.setattr(instruments._ColorCal, "REPLY_SECONDS", 5 if reply else 0.1)
        with pytest.raises(JobError, match=f"^{port}: the ColorCAL .*{message}"):
            read()


@pytest.mark.lab
@pytest.mark.parametrize("command", ["IDR", "r02"])
def test_a_colorcal_without_its_identity_or_matrix_is_refused(plain_serial_port, command):
    with (
        colorcal(None, **{command: "ER00"}) as port,
        pytest.raises(InputError, match=f"{command} with the status ER00"),
    ):
        open_photometer("colorcal", port)


@pytest.mark.lab
@pytest.mark.parametrize(("zeroed", "light", "message"), [("ER11", 0, "status ER11"), ("OK00", 40, "still sees light")])
def test_an_uncovered_colorcal_is_not_zeroed(plain_serial_port, zeroed, light, message):
    with colorcal(lambda _: f"OK00,0,{light},0", build=876, UZC=zeroed) as port:
        meter = open_photometer("colorcal", port)
        with pytest.raises(JobError, match=f"{message}.* Cover its sensor"):
            meter.zero()
        assert meter.needs_zero


@pytest.mark.lab
@pytest.mark.parametrize(
    ("status", "message"), [("-0008", "error -0008"), ("00018", "error 00018"), (None, "not answer")]
)
def test_a_pr655_reads_candelas_and_never_its_last_value_again(plain_serial_port, monkeypatch, status, message):
    with serial_instrument(Pr655(118.4, status)) as port:
        read = open_photometer("pr655", port)
        assert read() == 118.4
        monkeypatch.setattr(instruments._Pr655, "REPLY_SECONDS", 5 if status else 0.1)
        with pytest.raises(JobError, match=f"^{port}: the PR655 .*{message}"):
            read()


@pytest.mark.lab
def test_a_pr655_in_other_units_is_refused(plain_serial_port):
    with serial_instrument(Pr655(set_units="-1009")) as port, pytest.raises(InputError, match="SU1 with the error"):
        open_photometer("pr655", port)
    with serial_instrument(Pr655(118.4, quantity=1)) as port, pytest.raises(JobError, match="not measure luminance"):
        open_photometer("pr655", port)()


@pytest.mark.screen
def test_a_photometer_is_zeroed_and_reads_the_ramp_off_the_real_screen(screen):
    """The mock answers from a screenshot, as a monitor of gamma 2.4 would look. Its second patch gets a flash."""
    commands = []

    def reply_to(command):
        commands.append(command)
        luminance = (screen.screenshot()[540, 960] / 255) ** 2.4 @ [21, 72, 7] - 0.01
        return f"OK00,0,{luminance + 500 * (len(commands) == 4):.3f},0" if command == "MES" else "OK00"

    with colorcal(reply_to, build=800) as port:
        geometry = ("--display", screen.display_file, "--steps", 4, "-o", "lab.toml")
        screen.start("calibrate", "--photometer", "colorcal", "--port", port, *geometry)
        screen.wait_for(lambda frame: frame[1000:].any())
        assert not commands
        screen.do("key", "space")
        screen.wait_for(lambda frame: frame[540, 960].all())
        assert commands == ["UZC", "MES"]
        screen.do("key", "space")
        status, printed = screen.finish()
    assert status == 0 and "left out" not in printed
    responses = load_display("lab.toml").response
    assert [r.luminance_cd_m2[::3] for r in responses] == [(0, 99.99), (0, 20.99), (0, 71.99), (0, 6.99)]
    assert [r.gamma for r in responses] == pytest.approx([2.4] * 4, abs=0.02)
    raw = read_csv(*Path().glob("lab.readings-*.csv"))
    assert (raw[1]["luminance_cd_m2"], raw[1]["earlier_cd_m2"], raw[3]["luminance_cd_m2"]) == (
        "37.78",
        "537.78",
        "-0.01",
    )


@pytest.mark.lab
@pytest.mark.parametrize(
    ("model", "reply", "message"),
    [
        ("cs100a", "OK12,999.9,.3127,.3290", "over its range"),
        ("cs100a", "OK13,0.01,.3127,.3290", "under its range"),
        ("cs100a", "OK21,10.0,.3127,.3290", "gave no reading"),
        ("ls100", "OK00,CfPM 34.56", "foot-lamberts"),
        ("ls100", "ER77", "gave no reading"),
    ],
)
def test_a_minoltas_status_and_unit_are_checked(plain_serial_port, model, reply, message):
    with (
        serial_instrument(lambda command: reply if command == "MES" else "OK00") as port,
        pytest.raises(JobError, match=message),
    ):
        open_photometer(model, port)()
