"""The parsers that we wrote, each as a function of bytes with some valid inputs to start from.

A target may raise InputError and nothing else.
"""

import contextlib
import os
import tempfile
from pathlib import Path

import PIL.Image

from tests.data.images.made import by_pillow
from tests.support import SAMPLES
from vtlab.analysis.fits.data_files import Columns, read_observations
from vtlab.data.displays import PAPER_DISPLAY, load_display
from vtlab.data.errors import InputError
from vtlab.data.images import pnm
from vtlab.data.sheets import parse_sheet
from vtlab.data.table_files import header_with, table_from_sheet
from vtlab.experiments.calibration.readings import parse_readings
from vtlab.experiments.calibration.response import calibrated
from vtlab.experiments.designs.subbands import ThresholdDesign
from vtlab.experiments.sessions.protocol_file import load_protocol
from vtlab.experiments.sessions.session import replay
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.experiments.sessions.trial_log import parse_log
from vtlab.vt_encoder.codestream.box_writer import leading_boxes
from vtlab.vt_encoder.reading.container_check import structure_faults
from vtlab.vt_encoder.reading.info import describe
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

V1 = SAMPLES / "v1"


@contextlib.contextmanager
def as_file(content, name="input"):
    with tempfile.TemporaryDirectory(
        dir="/dev/shm" if os.name == "posix" and os.access("/dev/shm", os.W_OK) else None
    ) as folder:
        Path(folder, name).write_bytes(content)
        yield Path(folder, name)


def jpeg2000(content):
    """Boxes, markers and packet headers."""
    file = Jpeg2000.parse(content)
    describe(file)
    structure_faults(file)
    file.container.for_decoder(file.container.around(file.first_layers(1)))


def table(content):
    assert table_from_sheet(parse_sheet(content, "table", header_with("threshold"), ""), "table").checksum


def readings(content):
    calibrated(PAPER_DISPLAY, parse_readings(content, "readings"))


def trial_log(content):
    setup, _ = read_setup(V1 / "bisection")
    replay(parse_log(content, "log", setup.shown_type), ThresholdDesign(setup).tell, Path())


def session(content):
    with as_file(content, "session.json") as path:
        read_setup(path.parent)


def settings(content):
    with as_file(content) as path:
        with contextlib.suppress(InputError):
            load_protocol(path)
        load_display(path).describe()


def trial_data(content):
    with as_file(content) as path:
        read_observations(path, Columns())


def image(content):
    with as_file(content) as path:
        for page in open_pages(path, max_pixels=10_000):
            leading_boxes(page)
            page.pixels()


def small_images():
    picture = PIL.Image.radial_gradient("L").resize((9, 7))
    plain = [by_pillow(picture, kind) for kind in ("BMP", "JPEG", "PPM", "JPEG2000")]
    frames = {"save_all": True, "append_images": [picture.rotate(30)]}
    return plain + [by_pillow(picture, kind, **frames) for kind in ("GIF", "PNG", "TIFF", "WEBP")]


def pnm_header(content):
    pnm._header(content)


def seeds(*names):
    return [(V1 / name).read_bytes()[:3000] for name in names]


TARGETS = {
    "jpeg2000": (jpeg2000, seeds("layers.jp2", "tiles.j2k")),
    "table": (table, [*seeds("thresholds.csv"), b"subband;Y;Cb;Cr\n(HL/LH, 1);1,5;inf;3\n"]),
    "readings": (readings, seeds("readings.ti3", "readings.csv")),
    "trial_log": (trial_log, seeds("bisection/trials.csv")),
    "session": (session, seeds("bisection/session.json", "validation/session.json")),
    "settings": (settings, seeds("display.toml", "protocol.toml")),
    "trial_data": (trial_data, [b"level,n_correct,n_total\n1,5,10\n2,9,10\n", b"level\tcorrect\n1\tyes\n2\t0\n"]),
    "image": (image, small_images()),
    "pnm_header": (pnm_header, [b"P5 # a\n2 1 255\n..", b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 15\nENDHDR\n.."]),
}


def run(name, content):
    """Whether the input was accepted."""
    try:
        TARGETS[name][0](content)
    except InputError:
        return False
    return True
