"""Compiled code is that of the installed source, and no state of its cache stops a program."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vtlab
from vtlab.chain import machine_code

pytestmark = pytest.mark.slow

PACKAGE = Path(vtlab.__file__).parent
HELPER = "from vtlab.chain.compiled import helper\n\n@helper\ndef scaled(value):\n    return {} * value\n"
KERNEL = """
from vtlab.chain.compiled import kernel
from vtlab.toy_helper import scaled

@kernel
def total(values):
    if values.size == 0:
        raise ValueError("no values")
    found = 0
    for value in values:
        found += scaled(value)
    return found, found / 4, found > 0
"""
PROGRAM = """
import sys, numpy
from vtlab.chain import compiled
from vtlab.toy import total
compiled.on_compiling.append(lambda: print("compiled"))
print(total(numpy.arange(int(sys.argv[2]), dtype=sys.argv[1])[::-1]))
"""


class Installed:
    """A copy of the package with one more kernel, which compiles in a moment."""

    def __init__(self, folder, plain):
        self.package, self.cache = folder / "vtlab", folder / "cache"
        shutil.copytree(PACKAGE, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        (self.package / "toy.py").write_text(KERNEL)
        self.upgrade(2)
        self.environment = os.environ | {
            "NUMBA_CACHE_DIR": str(self.cache),
            "VTLAB_PLAIN_NUMBA": plain,
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def upgrade(self, factor):
        (self.package / "toy_helper.py").write_text(HELPER.format(factor))

    def start(self, kind="u1", size=5, program=PROGRAM):
        first = f"import sys; sys.path.insert(0, {str(self.package.parent)!r})\n"
        words = [sys.executable, "-c", first + program, kind, str(size)]
        return subprocess.Popen(
            words, env=self.environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def run(self, *arguments, **options):
        return self.start(*arguments, **options).communicate()[0].splitlines()


@pytest.fixture(params=["", "1"], ids=["machine code", "plain numba"])
def installed(request, tmp_path):
    return Installed(tmp_path, request.param)


def test_an_upgrade_of_a_helpers_file_takes_effect(installed):
    assert installed.run() == ["compiled", "(20, 5.0, True)"]
    assert installed.run() == ["(20, 5.0, True)"]
    assert installed.run(size=0)[-1] == "ValueError: no values"
    installed.upgrade(3)
    assert installed.run() == ["compiled", "(30, 7.5, True)"]


def test_a_damaged_cache_is_compiled_again(installed):
    installed.run()
    [path] = installed.cache.rglob("*.nbc")
    stored = path.read_bytes()
    for damaged in (b"", stored[:-300] + bytes(300)):
        path.write_bytes(damaged)
        assert installed.run() == ["compiled", "(20, 5.0, True)"]
    assert installed.run() == ["(20, 5.0, True)"]


def test_a_cache_that_cannot_be_written_is_done_without(installed):
    installed.cache.write_text("a file where the folder should be")
    assert installed.run() == ["compiled", "(20, 5.0, True)"]


def test_cold_processes_with_different_types_leave_a_good_cache(installed):
    for process in [installed.start(kind, 100) for kind in ("u1", "u2", "u2")]:
        assert process.communicate()[0].splitlines()[-1] == "(9900, 2475.0, True)"
    assert [installed.run(kind, 100) for kind in ("u1", "u2")] == [["(9900, 2475.0, True)"]] * 2


def test_the_block_coders_key_covers_each_of_its_helpers_and_the_settings(tmp_path):
    installed = Installed(tmp_path, "")
    program = "from vtlab.chain.kernel_cache import *\nprint(CacheEntry('vtlab.vt_encoder.blocks.band', 'f', '')._name)"
    helpers = [
        path for path in (installed.package / "vt_encoder/blocks").glob("*.py") if "compiled" in path.read_text("utf-8")
    ]
    names = installed.run(program=program)
    for path in [*helpers, installed.package / "chain/machine_code.py"]:
        path.write_bytes(path.read_bytes() + b"\n")
        names += installed.run(program=program)
    installed.environment["NUMBA_CPU_NAME"] = "generic"
    names += installed.run(program=program)
    assert len(helpers) > 4
    assert len(set(names)) == len(helpers) + 3


ENCODINGS = """
import hashlib, sys, numpy, vtlab
pixels = numpy.load("pixels.npy")
deep = pixels[..., 0].astype("u2") * 257
for image, options in [(pixels, {}), (pixels, {"table": "arizona97", "rates": [0.5]}), (deep, {"rule": "paper"})]:
    print(hashlib.sha256(vtlab.encode(image, **options)).hexdigest())
print("numba" in sys.modules)
"""


def test_both_ways_of_compiling_give_the_same_bytes():
    np.save("pixels.npy", np.random.default_rng(0).normal(0, 3, (150, 130, 3)).cumsum(1).astype(int).astype(np.uint8))

    def run(plain):
        environment = os.environ | {"VTLAB_PLAIN_NUMBA": plain}
        return subprocess.check_output([sys.executable, "-c", ENCODINGS], env=environment, text=True).split()

    cold, warm, plain = run(""), run(""), run("1")
    assert cold[:3] == warm[:3] == plain[:3]
    assert (warm[3], plain[3]) == (str(not machine_code.is_tested_here()), "True")


@pytest.mark.parametrize("version", ["0.6.0", "0.600.0", "0.69.0", "1.0.0"])
def test_an_untested_numba_is_used_in_the_usual_way(monkeypatch, version):
    monkeypatch.setattr(machine_code, "numba_version", lambda: version)
    assert not machine_code.is_tested_here()
