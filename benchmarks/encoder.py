"""The encoder's speed and memory, as ratios to Grok and OpenJPEG in the same run.

    python -m benchmarks.encoder KODAK_FOLDER [--repeats 5] [--jobs photo,master,...]

It needs grk_compress and opj_compress, a POSIX system, and 3 GB of scratch space. Encoders take turns,
each with two threads, and the figures are medians. On a busy machine, set BENCHMARK_CPU=1 to time commands by their
CPU seconds.
"""

import argparse
import compileall
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile

import vtlab
from benchmarks.same_results import ROOT, source_at
from vtlab.data.subbands import ALL_SUBBANDS, CHAIN_NAMES

RELEASE = "2ddf61b"
VTLAB = [sys.executable, "-m", "vtlab"]
ELEVEN_LAYERS = "2560,1280,640,320,160,80,40,20,10,5,1"
# A child inherits its parent's peak memory, so a small process stands between.
LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
seconds = usage.ru_utime + usage.ru_stime if os.environ.get("BENCHMARK_CPU") else time.perf_counter() - started
print(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status != 0)
"""


def command(*words):
    """A job that returns its seconds and peak megabytes."""
    return lambda: tuple(
        map(float, subprocess.check_output([sys.executable, "-S", "-c", LAUNCHER, *map(str, words)]).split())
    )


def call(function, *arguments, **options):
    def job():
        started = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - started, 0

    return job


def in_turns(repeats, *jobs):
    """The median seconds and megabytes of each job, after a round that warms the caches."""
    return np.median([[job() for job in jobs] for _ in range(repeats + 1)][1:], axis=0)


def row(name, ours, peer, unit, target=""):
    shown = " | ".join(f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f} {unit}" for value in (ours, peer))
    print(f"| {name} | {shown} | {ours / peer:.2f} | {target} |", flush=True)


def encode(*words):
    return command(*VTLAB, "encode", "--threads", 2, *words)


def grok(source, *words):
    return command("grk_compress", "-H", 2, "-i", source, "-o", "grok.jp2", *words)


def openjpeg(source):
    return command("opj_compress", "-threads", 2, "-r", "13,1", "-i", source, "-o", "opj.jp2")


class Benchmark:
    def __init__(self, kodak, repeats):
        images = [np.array(PIL.Image.open(path)) for path in sorted(kodak.glob("*.png"))]
        self.tiles, self.repeats = ([image if len(image) == 512 else np.rot90(image) for image in images], repeats)

    def mosaic(self, width, height):
        tiles = itertools.cycle(self.tiles)
        rows = [np.hstack([next(tiles) for _ in range(-(-width // 768))]) for _ in range(-(-height // 512))]
        return np.ascontiguousarray(np.vstack(rows)[:height, :width])

    def saved(self, name, side):
        PIL.Image.fromarray(self.mosaic(side, side)).save(name)
        return name

    def master(self):
        source = self.saved("master.ppm", 6144)
        found = in_turns(self.repeats, encode(source, "-o", "ours.jp2"), grok(source, "-r", "13,1"))
        row("master, whole command, against Grok", *found[:, 0], "s", "≤ 0.55")
        row("master, memory, against Grok", *found[:, 1], "MB", "≤ 1")

    def others(self):
        source = self.saved("master.ppm", 6144)
        found = in_turns(self.repeats, encode(source, "-o", "ours.jp2"), openjpeg(source))
        row("master, whole command, against OpenJPEG", *found[:, 0], "s")
        ours = encode(source, "-o", "ours.jp2", "--table", "arizona97")
        ours()
        ratio = Path(source).stat().st_size / Path("ours.jp2").stat().st_size
        found = in_turns(self.repeats, ours, grok(source, "-I", "-r", f"{ratio:.3f}"))
        row("master, 9/7, against Grok at the same size", *found[:, 0], "s", "≤ 0.7")

    def photo(self):
        source, api = self.saved("photo.ppm", 3072), call(vtlab.encode, self.mosaic(3072, 3072), threads=2)
        ours, peer = encode(source, "-o", "ours.jp2"), grok(source, "-r", "13,1")
        found = in_turns(self.repeats, ours, peer, openjpeg(source), api)
        row("photo, whole command, against Grok", found[0, 0], found[1, 0], "s", "≤ 0.8")
        row("photo, whole command, against OpenJPEG", found[0, 0], found[2, 0], "s")
        row("photo, Python API, against Grok's command", found[3, 0], found[1, 0], "s", "≤ 0.6")

    def folder(self):
        Path("in").mkdir()
        for number, tile in zip(range(240), itertools.cycle(self.tiles)):
            PIL.Image.fromarray(tile).save(f"in/{number:03d}.ppm")

        def ours():
            shutil.rmtree("out", ignore_errors=True)  # or the second run would skip every file
            return encode("in", "-o", "out")()

        loop = 'for f in in/*.ppm; do grk_compress -H 2 -r 13,1 -i "$f" -o grok.jp2 || exit 1; done'
        found = in_turns(min(3, self.repeats), ours, command("sh", "-c", loop))
        row("240 Kodak-sized files, against a loop over Grok", *found[:, 0], "s", "≤ 0.6")

    def scaling(self):
        photo, small, large = self.mosaic(3072, 3072), self.mosaic(3072, 1536), self.mosaic(7680, 6144)
        found = in_turns(2 * self.repeats, call(vtlab.encode, photo, threads=1), call(vtlab.encode, photo, threads=2))
        row("photo, one thread against two", *found[:, 0], "s", "≥ 1.8")
        found = in_turns(self.repeats, call(vtlab.encode, large, threads=2), call(vtlab.encode, small, threads=2))
        row("47 megapixels against 4.7", *found[:, 0], "s", "≤ 11")

    def deep(self):
        """Noise fills the low byte, as in a scanner's output."""
        pixels = self.mosaic(6144, 6144).astype(np.uint16) << 8
        pixels |= np.random.default_rng(0).integers(0, 256, pixels.shape, np.uint8)
        Path("deep.ppm").write_bytes(b"P6 6144 6144 65535\n" + pixels.astype(">u2").tobytes())
        ours = encode("deep.ppm", "-o", "ours.jp2", "--tile", 1024, "--bypass", "--layers", 11)
        found = in_turns(self.repeats, ours, grok("deep.ppm", "-t", "1024,1024", "-M", 1, "-r", ELEVEN_LAYERS))
        row("16-bit master in tiles, bypass, 11 layers, against Grok", *found[:, 0], "s", "≤ 0.65")

    def kb(self):
        source, precincts = self.saved("master.ppm", 6144), ",".join(["[256,256]"] * 2 + ["[128,128]"] * 4)
        peer = grok(source, "-t", "1024,1024", "-p", "RPCL", "-c", precincts, "-S", "-E", "-M", 32, "-r", ELEVEN_LAYERS)
        found = in_turns(self.repeats, encode(source, "-o", "ours.jp2", "--preset", "kb"), peer)
        row("master, `--preset kb`, against Grok", *found[:, 0], "s", "≤ 0.7")

    def huge(self):
        band = self.mosaic(20_000, 512)
        tiles = (band[:, left : left + 512] for _ in range(0, 20_000, 512) for left in range(0, 20_000, 512))
        tifffile.imwrite(
            "huge.tif",
            tiles,
            shape=(20_000, 20_000, 3),
            dtype="u1",
            tile=(512, 512),
            compression="zlib",
            compressionargs={"level": 1},
            bigtiff=True,
        )
        for flags in ("--tile 1024x1024", "--tile 1024x1024 --verify", "--preset kb"):
            seconds, megabytes = encode("huge.tif", "-o", "ours.jp2", *flags.split())()
            row(f"400-megapixel TIFF, `{flags}` ({seconds:.0f} s), memory against 1 GB", megabytes, 1000, "MB", "≤ 1")

    def stimulus(self):
        jobs = [call(vtlab.stimulus, subband, 8, chain=chain) for chain in CHAIN_NAMES for subband in ALL_SUBBANDS]
        row("the slowest stimulus against 50 ms", 1000 * in_turns(self.repeats, *jobs)[:, 0].max(), 50, "ms", "< 1")

    def start(self):
        release = source_at(RELEASE, Path("release").resolve())
        compileall.compile_dir(release, quiet=1)
        PIL.Image.fromarray(self.tiles[0]).save("kodak.png")

        def job(source, cold=False):
            def run():
                cache = tempfile.mkdtemp(dir=".") if cold else "warm"
                settings = f"PYTHONPATH={source}", f"NUMBA_CACHE_DIR={cache}"
                return command("env", *settings, *VTLAB, "encode", "--threads", 2, "kodak.png", "-o", "ours.jp2")()

            return run

        found = in_turns(3 * self.repeats, job(ROOT), job(release))
        row("one Kodak image, whole command, against the release", *found[:, 0], "s", "≤ 0.6")
        found = np.median([[job(source, cold=True)() for source in (ROOT, release)] for _ in range(3)], axis=0)
        row("the first run, which compiles, against the release", *found[:, 0], "s", "≤ 0.5")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kodak", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--jobs", default="master,kb,deep,others,photo,folder,scaling,huge,stimulus,start")
    arguments = parser.parse_args()
    benchmark = Benchmark(arguments.kodak, arguments.repeats)
    compileall.compile_dir(Path(vtlab.__file__).parent, quiet=1)  # as pip does on installing
    print("| Job | vtlab | Against | Ratio | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for job in arguments.jobs.split(","):
            getattr(benchmark, job)()
        os.chdir(Path.home())


if __name__ == "__main__":
    main()
