import argparse
import contextlib
import os
import tempfile
from pathlib import Path

from scripts.pictures import drawings, results, screens

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def main() -> None:
    parts = {part.__name__: part for part in (*drawings.PARTS, *results.PARTS, *screens.PARTS)}
    parser = argparse.ArgumentParser(description="Remake the pictures in docs/images.")
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as afterwards:
            afterwards.callback(os.chdir, Path.cwd())
            os.chdir(folder)
            parts[name](IMAGES)
        print(f"made {name}", flush=True)


main()
