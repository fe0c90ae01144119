"""The visibility model and the modelled rule, against two metrics that we did not write.

    python benchmarks/visibility.py rules|rates|codecs|ranking|wavelets|calibration IMAGE...
    python benchmarks/visibility.py speed IMAGE

It needs the cvvdp extra, libjxl's butteraugli_main and opj_compress. Both metrics are predictions, not people.
"""

import argparse
import functools
import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import numpy as np
import pandas as pd
import PIL.Image
from scipy import stats

import vtlab
from vtlab.analysis.studies.metrics import ColorVideoVdp
from vtlab.chain.distortion import psnr
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.experiments.ladders.crops import random_place
from vtlab.experiments.ladders.library_codecs import KINDS
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.inference.psychometric import proportion_correct
from vtlab.stimuli.panels import patch_panel

RATES = (0.25, 0.5, 1)
NEARBY_SETTINGS = {"jxl": (1, 1.4, 2), "avif": (82, 73, 62)}


@functools.cache
def predictor():
    return ColorVideoVdp(PAPER_DISPLAY)


def metrics(original, decoded):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("original.ppm", "decoded.ppm")]
        for pixels, path in zip((original, decoded), paths, strict=True):
            PIL.Image.fromarray(pixels).save(path)
        printed = subprocess.run(["butteraugli_main", *paths], capture_output=True, text=True, check=True).stdout
    return {"jod": predictor().jod(original, decoded), "butteraugli": float(printed.split()[0])}


def scored(original, content, layers=None, **labels):
    decoded = vtlab.decode(content, layers=layers)
    peak = vtlab.map_visibility(decoded, original).peak
    return labels | metrics(original, decoded) | {"psnr": psnr(original, decoded), "peak": peak}


def at_threshold(original, table, rule, tolerance=1):
    content = vtlab.encode(original, table, rule=rule, tolerance=tolerance, lossless=False, jp2=False)
    return scored(original, content, method=f"{table} {rule}", bpp=8 * len(content) / original[:, :, 0].size)


def from_openjpeg(original, rate, *flags):
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "in.ppm"), Path(folder, "out.j2k")
        PIL.Image.fromarray(original).save(source)
        subprocess.run(
            ["opj_compress", "-i", source, "-o", out, "-r", str(24 / rate), *flags], capture_output=True, check=True
        )
        return out.read_bytes()


def at_rates(original):
    content, count = vtlab.encode(original, rates=RATES, lossless=False, jp2=False), original[:, :, 0].size
    layers = [layer for layer in vtlab.info(content)["layers"] if "rate" in layer]
    for rate, layer in zip(RATES, layers, strict=True):
        yield scored(original, content, layer["layer"], method=f"{rate} vtlab", bpp=8 * layer["bytes"] / count)
        theirs = from_openjpeg(original, 8 * layer["bytes"] / count)
        yield scored(original, theirs, method=f"{rate} OpenJPEG", bpp=8 * len(theirs) / count)


def summarise(rows):
    columns = {"bpp": "mean", "jod": ["mean", "min"], "butteraugli": "mean", "psnr": ["mean", "min"], "peak": "mean"}
    print(pd.DataFrame(rows).groupby("method").agg(columns).round(3).to_string())


def rules(images):
    methods = [(table, rule) for table in ("liu2020", "arizona97") for rule in ("guarded", "modelled")]
    summarise([at_threshold(original, *method) for original in images for method in methods])


def rates(images):
    summarise([row for original in images for row in at_rates(original)])


def _mean_size_and_jod(images, encode, decode):
    contents = [encode(original) for original in images]
    pairs = list(zip(images, contents, strict=True))
    bits = np.mean([8 * len(content) / original[:, :, 0].size for original, content in pairs])
    return bits, np.mean([predictor().jod(original, decode(content)) for original, content in pairs])


def codecs(images):
    """The mean size at which other codecs reach the mean ColorVideoVDP score of our first layers."""
    ours = {}
    for rule in ("guarded", "modelled"):
        encode = functools.partial(vtlab.encode, rule=rule, lossless=False, jp2=False)
        ours[rule] = _mean_size_and_jod(images, encode, vtlab.decode)
        print("{}: {:.3f} bits per pixel, JOD {:.3f}".format(rule, *ours[rule]), flush=True)
    for name, settings in NEARBY_SETTINGS.items():
        kind = KINDS[name]
        defaults = {option: allowed[0] for option, allowed in kind.options.items()}
        encoders = [functools.partial(kind.encode, **{kind.setting_name: one}, **defaults) for one in settings]
        decode = getattr(imagecodecs, f"{kind.prefix}_decode")
        bits, jods = np.transpose([_mean_size_and_jod(images, encode, decode) for encode in encoders])
        print(f"{name} at {settings}: {bits.round(3)} bits per pixel, JOD {jods.round(3)}")
        for rule, (_, jod) in ours.items():
            log_bits = np.interp(np.log(10 - jod), np.log(10 - jods), np.log(bits), left=np.nan, right=np.nan)
            print(f"  at the score of {rule}: {np.exp(log_bits):.2f}", flush=True)


def ranking(images):
    at_rules = [at_threshold(o, "liu2020", rule) for o in images for rule in ("paper", "guarded", "pooled", "modelled")]
    rated = [row for original in images for row in at_rates(original)]
    for name, rows in (("rules and rates", at_rules + rated), ("rates", rated), ("rules alone", at_rules)):
        found = pd.DataFrame(rows)
        agreement = {other: abs(stats.spearmanr(found.peak, found[other])[0]) for other in ("jod", "butteraugli")}
        print(
            f"{name}, {len(rows)} pictures: Spearman", {key: round(float(value), 3) for key, value in agreement.items()}
        )


def wavelets(images):
    """The peak of a 9/7 file over that of a 5/3 one, where ColorVideoVDP rates the two alike. Both are OpenJPEG's."""
    ratios = []
    for original in images:
        rows = {}
        for flags in ((), ("-I",)):
            scores = pd.DataFrame(scored(original, from_openjpeg(original, rate, *flags)) for rate in (1, 1.6, 2.5, 4))
            rows[flags] = np.log(10 - scores.jod[::-1]), np.log(scores.peak[::-1])
        losses = np.linspace(
            max(loss.min() for loss, _ in rows.values()), min(loss.max() for loss, _ in rows.values()), 5
        )
        ratios.append(np.mean(np.interp(losses, *rows["-I",]) - np.interp(losses, *rows[()])))
    print(
        "9/7 over 5/3: geometric mean {:.2f}, from {:.2f} to {:.2f}".format(
            *np.exp([np.mean(ratios), min(ratios), max(ratios)])
        )
    )


def calibration(images):
    rng = np.random.default_rng(0)
    for table, mode in itertools.product(("liu2020", "arizona97"), ("L", "RGB")):
        peaks = []
        for original in (np.array(PIL.Image.fromarray(image).convert(mode)) for image in images):
            decoded = vtlab.decode(vtlab.encode(original, table, rule="paper", lossless=False))
            for _ in range(2):
                place = random_place(original.shape, rng.random(2))
                panels = (patch_panel(np.atleast_3d(pixels), *place) for pixels in (original, decoded))
                peaks.append(Predictor(vtlab.load_table(table)).visibility(*panels))
        correct = proportion_correct(np.log(peaks), Protocol.simulated_slope, 1 / 3, 0.02).mean()
        print(f"{table}, {mode}: {correct:.1%} correct with the paper rule; median peak {np.median(peaks):.2f}")
    grey = np.full((512, 512, 3), 128, np.uint8)
    for table in map(vtlab.load_table, ("liu2020", "arizona97")):
        peaks = {}
        for subband, entry in table.thresholds.items():
            steps = [entry.step, entry.step + 1] if table.name == "liu2020" else [entry.step + 50 * entry.slope]
            if np.isfinite(entry.step):
                panels = [vtlab.stimulus(subband, step, chain=table.chain) for step in steps]
                peaks[str(subband)] = np.mean([vtlab.map_visibility(panel, grey, table).peak for panel in panels])
        found = pd.Series(peaks)
        print(f"{table.name}'s own stimuli at threshold: median {found.median():.2f},", end=" ")
        print(f"{found.between(0.75, 1.35).sum()} of {len(found)} from 0.75 to 1.35;", end=" ")
        print("the others:", found[~found.between(0.75, 1.35)].round(2).to_dict())


def cpu_seconds(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def speed(images):
    """On a mosaic of 38 megapixels."""
    original = np.pad(images[0], [(0, 5000 - images[0].shape[0]), (0, 7600 - images[0].shape[1]), (0, 0)], "symmetric")
    for table, lossless in (("liu2020", True), ("liu2020", False), ("arizona97", False)):
        jobs = [
            functools.partial(vtlab.encode, original[:2000], table, rule=rule, lossless=lossless, threads=1)
            for rule in ("guarded", "modelled")
        ]
        guarded, modelled = np.min([[cpu_seconds(job) for job in jobs] for _ in range(4)], axis=0)
        print(f"{table}, lossless layer {lossless}: modelled takes {modelled / guarded:.2f} times guarded's time")
    with tempfile.TemporaryDirectory() as folder:
        source, encoded, drawn = (Path(folder, name) for name in ("scan.ppm", "scan.jp2", "map.png"))
        PIL.Image.fromarray(original).save(source)
        encoded.write_bytes(vtlab.encode(original))
        command = [sys.executable, "-m", "vtlab", "map", encoded, source, "-o", drawn, "--layers", "1"]
        subprocess.run(["/usr/bin/time", "-f", "vtlab map: %e s, %M KB", *command], check=True)


def main():
    parts = {part.__name__: part for part in (rules, rates, codecs, ranking, wavelets, calibration, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("images", type=Path, nargs="+")
    given = parser.parse_args()
    parts[given.part]([np.array(PIL.Image.open(p).convert("RGB")) for p in given.images])


if __name__ == "__main__":
    main()
