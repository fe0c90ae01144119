"""Does this checkout give the same logs, results and encoded bytes as an earlier commit?

    python -m benchmarks.same_results COMMIT KODAK_FOLDER WORK_FOLDER

Run it after a change that should alter no behaviour. It runs seeded sessions of every kind, their analyses and the
encoder under both versions, and lists the files that differ. WORK_FOLDER keeps the commit's results for the next run.
"""

import argparse
import csv
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SIMULATED = "--display asus-pa328q --simulate liu2020"
LINEAR = "--display asus-pa328q --simulate arizona97"
PROTOCOLS = {
    "early.toml": "stop_rounds_early = true",
    "flat.toml": 'prior = "flat"\nstop_width_octaves = 1.0',
    "variances.toml": "variances = [10, 100]\npool_hl_lh = true",
    "jnd.toml": 'jnd = 2\nprevious_table = "arizona97"',
    "lapses.toml": "simulated_lapse = 0.2",
    "short.toml": "trials_per_encoder = 30",
}
SESSIONS = {
    "bisection": f"run {SIMULATED} --subbands Cb",
    "early": f"run {SIMULATED} --subbands Y --protocol early.toml",
    "bayes": f"run {SIMULATED} --procedure bayes",
    "careless": f"run {SIMULATED} --procedure bayes --subbands Y --protocol lapses.toml",
    "own-prior": f"run {SIMULATED} --procedure bayes --subbands Cr --prior liu2020-s1 --prior liu2020-s2",
    "flat": f"run {SIMULATED} --procedure bayes --subbands Y:HL1,Cb:HH1,Cr:HL3 --protocol flat.toml",
    "variances": f"run {LINEAR} --procedure bayes --subbands Y:HL1,Y:LH2 --protocol variances.toml",
    "jnd": f"run {LINEAR}-jnd2 --subbands Y:HL1,Cb:HH1,Cr:HL3 --protocol jnd.toml",
    "dead-zone": f"run {LINEAR} --chain irreversible-53 --xi 0.3 --subbands Y:HL2",
    "validation": f"validate a.png b.png {SIMULATED} --rule paper --rule guarded --protocol short.toml",
    "flicker": f"validate a.png b.png {SIMULATED} --mode flicker --crops worst --tolerance 3 --protocol short.toml",
    "own-crops": f"validate a.png {SIMULATED} --crops crops.csv --protocol short.toml",
    "search": f"validate a.png b.png {SIMULATED} --find-tolerance",
    "flicker-search": f"validate a.png {SIMULATED} --find-tolerance --mode flicker --rule modelled --crops crops.csv",
}
JOINED = [
    "bayes bisection own-prior -o results/pooled --pool median --use-fit",
    "bayes -o results/excluded --exclude-trials 100:300",
    "early -o results/filled --exclude-trials 50:60 --fill-from liu2020",
]
ENCODINGS = [
    "",
    "--rule paper",
    "--rule pooled",
    "--rule modelled",
    "--table arizona97",
    "--preset kb",
    "--rates 0.5,1",
]
# These hold the time, a random number, or a checksum of the options in place of a result.
UNREPEATABLE = ("time", "started", "id", "settings", "version")


def commands(kodak):
    for seed, (name, words) in enumerate(SESSIONS.items()):
        command, *options = words.split()
        yield [command, name, *options, "--observer", "anna" if seed % 2 == 0 else "ben", "--seed", str(seed)]
        yield ["analyze", name, "-o", f"results/{name}"]
    for words in JOINED:
        yield ["analyze", *words.split()]
    for number, options in enumerate(ENCODINGS):
        yield ["encode", str(kodak), "-o", f"encoded/{number}", *options.split()]


def produce(source, folder, kodak):
    import PIL.Image

    folder.mkdir(parents=True)
    for name, text in {**PROTOCOLS, "crops.csv": "image,left,top\na.png,0,0\na.png,40,0"}.items():
        (folder / name).write_text(text + "\n")
    for name, photograph in (("a.png", "kodim03.png"), ("b.png", "kodim13.png")):
        PIL.Image.open(kodak / photograph).crop((0, 100, 560, 260)).save(folder / name)
    program = "import json, sys; from vtlab import cli; sys.exit(max(map(cli.run, json.load(sys.stdin))))"
    with (folder / "printed.txt").open("w") as printed:
        subprocess.run(
            [sys.executable, "-c", program],
            input=json.dumps(list(commands(kodak))).encode(),
            stdout=printed,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )


def repeatable(values):
    return {key: value for key, value in values.items() if key not in UNREPEATABLE}


def content(path):
    if not path.exists():
        return None
    if path.name == "session.json":
        return json.loads(path.read_text("utf-8"), object_hook=repeatable)
    if path.name in ("trials.csv", "manifest.csv"):
        return [repeatable(row) for row in csv.DictReader(io.StringIO(path.read_text("utf-8")))]
    return path.read_bytes()


def source_at(commit, folder):
    """Put that commit's package in the folder."""
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit, "vtlab"], cwd=ROOT))
    ) as source:
        source.extractall(folder, filter="data")
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("kodak", type=Path)
    parser.add_argument("work", type=Path)
    arguments = parser.parse_args()
    work, kodak = arguments.work.resolve(), arguments.kodak.resolve()
    earlier, current = work / arguments.commit, work / "current"
    if not earlier.exists():
        produce(source_at(arguments.commit, work / f"source-{arguments.commit}"), earlier, kodak)
    shutil.rmtree(current, ignore_errors=True)
    produce(ROOT, current, kodak)
    names = {path.relative_to(folder) for folder in (earlier, current) for path in folder.rglob("*") if path.is_file()}
    differing = sorted(name for name in names if content(earlier / name) != content(current / name))
    print(*differing, f"{len(differing)} of {len(names)} files differ.", sep="\n")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
