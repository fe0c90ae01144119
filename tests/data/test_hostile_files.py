"""Damaged and hostile files get a message, quickly and in little memory."""

import io
import random
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import tifffile

import vtlab
from tests import fuzz_targets
from tests.support import VTLAB
from vtlab.vt_encoder.codestream import markers
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000


def mutated(content, chance):
    damaged = bytearray(content)
    for _ in range(chance.choice([0, 1, 1, 2, 5])):
        at = chance.randrange(len(damaged))
        damaged[at : at + chance.choice([0, 1, 1, 1, 4, 40])] = chance.choice(
            [
                b"\0",
                b"\xff",
                b"\xff\xff",
                b",",
                b'"',
                b"\n",
                b"-",
                b"9" * 30,
                b"1e400",
                chance.randbytes(1),
                chance.randbytes(1),
            ]
        )
    return bytes(damaged)


@pytest.mark.slow
@pytest.mark.parametrize("name", fuzz_targets.TARGETS)
def test_a_quick_seeded_fuzz(name):
    chance = random.Random(0)
    accepted = [
        fuzz_targets.run(name, mutated(chance.choice(fuzz_targets.TARGETS[name][1]), chance)) for _ in range(500)
    ]
    assert any(accepted) and not all(accepted)


def codestream(side, tile=None, layers=2, block_bits=4, components=1):
    content = bytearray(vtlab.encode(np.zeros((8, 8), np.uint8), jp2=False))
    struct.pack_into(">II8xII8xH", content, 8, side, side, tile or side, tile or side, components)
    style = content.index(b"\xff\x52")
    struct.pack_into(">H", content, style + 6, layers)
    content[style + 10 : style + 12] = [block_bits] * 2
    return bytes(content)


def huge_png():
    header = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))


def huge_tiff():
    tifffile.imwrite("t.tif", np.zeros((8, 8), np.uint8))
    with tifffile.TiffFile("t.tif", mode="r+") as file:
        for name in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[name].overwrite(10**5)
    return Path("t.tif").read_bytes()


def many_frames():
    frame = b",\0\0\0\0\1\0\1\0\0\2\2D\1\0"
    return b"GIF89a" + struct.pack("<HHBBB", 12_000, 12_000, 0x80, 0, 0) + bytes(6) + frame * 10_000 + b";"


def workbook(rows):
    """With the given XML in place of its rows."""
    empty, content = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    with (
        zipfile.ZipFile(empty) as source,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            target.writestr(
                name, re.sub(rb"<sheetData ?(/>|></sheetData>)", b"<sheetData>%s</sheetData>" % rows, source.read(name))
            )
    return content.getvalue()


ENCODE, DECODE = ("encode", "-o", "a.jp2"), ("decode", "-o", "a.png")
PAST_LIMITS = {
    "png": (ENCODE, huge_png, "--no-pixel-limit"),
    "tiff": (ENCODE, huge_tiff, "--no-pixel-limit"),
    "ppm": (ENCODE, lambda: b"P6 100000 100000 255\n", "--no-pixel-limit"),
    "ppm, with the limit lifted": ((*ENCODE, "--no-pixel-limit"), lambda: b"P6 100000 100000 255\n", "cut off"),
    "bmp": (ENCODE, lambda: b"BM" + struct.pack("<I4xIIiiHH24x", 54, 54, 40, 10**5, 10**5, 1, 24), "--no-pixel-limit"),
    "gif frames": (ENCODE, many_frames, "9,999 pages"),
    "pixels": (DECODE, lambda: codestream(10**5), "--no-pixel-limit"),
    "components": (DECODE, lambda: codestream(8, components=999), "limit of 16"),
    "tiles": (DECODE, lambda: codestream(30_000, tile=2), "65,535 tiles"),
    "layers": (("info",), lambda: codestream(8, layers=65_535), "limit of 256"),
    "code-blocks": (DECODE, lambda: codestream(30_000, block_bits=0), "code-blocks"),
    "rows": (("table", "show"), lambda: b"subband,threshold\n" + b"Y:HL1,1\n" * 600_000, "500,000 rows"),
    "bytes": (("table", "show"), lambda: b"x" * 33 * 2**20, "limit of 32 MB"),
}
PEAK_MEMORY = """
import subprocess, sys
status = subprocess.run(sys.argv[1:], timeout=50).returncode
if sys.platform == "linux":  # macOS counts in other units, and Windows has no such count
    from resource import RUSAGE_CHILDREN, getrusage
print(status, getrusage(RUSAGE_CHILDREN).ru_maxrss if sys.platform == "linux" else 0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("case", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused_in_little_memory(case):
    words, make, message = PAST_LIMITS[case]
    Path("input").write_bytes(make())
    done = subprocess.run(
        [sys.executable, "-c", PEAK_MEMORY, *VTLAB, *words, "input"], capture_output=True, text=True, timeout=60
    )
    status, peak_kb = map(int, done.stdout.split())
    assert status == 2 and message in done.stderr and "input" in done.stderr and done.stderr.count("\n") == 1
    assert peak_kb < 300_000


@pytest.mark.parametrize("case", ["pixels", "components", "tiles", "layers", "code-blocks"])
def test_the_parser_itself_keeps_the_limits(case):
    _, make, message = PAST_LIMITS[case]
    with pytest.raises(vtlab.InputError, match=message):
        Jpeg2000.parse(make())


def test_a_workbook_may_not_skip_past_the_last_row_or_unpack_past_its_limit(vtlab_cli, monkeypatch):
    monkeypatch.setattr("vtlab.data.limits.MAX_ROWS", 50)
    Path("a.xlsx").write_bytes(workbook(b'<row r="99"><c/></row>'))
    assert "50 rows" in vtlab_cli("table", "show", "a.xlsx", status=2).err
    monkeypatch.setattr("vtlab.data.sheets._MAX_UNPACKED_XLSX_BYTES", 100)
    assert "once unpacked" in vtlab_cli("table", "show", "a.xlsx", status=2).err


def test_a_workbooks_rows_are_counted_before_they_are_parsed(vtlab_cli):
    Path("a.xlsx").write_bytes(workbook(b"<broken" + b"<row><c/></row>" * 500_001))
    assert "500,000 rows" in vtlab_cli("table", "show", "a.xlsx", status=2).err


def test_a_huge_grid_of_absent_blocks_is_skipped_whole():
    """Each packet says that it is not empty, and then that its 14 million blocks are absent."""
    content = codestream(15_000, block_bits=0)
    start = content.index(b"\xff\x90")
    content = content[:start] + markers.tile_header(0, b"", 12) + b"\x80" * 12 + markers.EOC
    assert Jpeg2000.parse(content).layer_bytes() == [len(content) - 6, len(content)]
