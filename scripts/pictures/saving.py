"""Saving pictures small enough to keep in the repository."""

import io
import subprocess
from pathlib import Path

import PIL.Image
import PIL.ImageOps
from matplotlib.figure import Figure

_WIDEST_PX = 1200


def save(picture: PIL.Image.Image, path: Path) -> None:
    """A photograph goes into a JPEG, and a drawing into a PNG with a palette."""
    picture = picture.convert("RGB")
    picture.thumbnail((_WIDEST_PX, 4 * _WIDEST_PX), PIL.Image.Resampling.LANCZOS)
    if path.suffix == ".jpg":
        picture.save(path, quality=90, subsampling=0, optimize=True)
    else:
        picture.quantize(256, dither=PIL.Image.Dither.NONE).save(path, optimize=True)


def save_figure(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=_WIDEST_PX / figure.get_figwidth(), format="png")
    save(PIL.Image.open(drawn), path)


def save_page(page: Path, path: Path, height_px: int) -> None:
    """The top of an HTML page, as a browser draws it."""
    shot = Path("page.png").resolve()
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size=1000,{height_px + 200}"]
    words = ["chromium", *flags, f"--screenshot={shot}", page.resolve().as_uri()]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, timeout=120)
    top = PIL.Image.open(shot).crop((0, 0, 1000, height_px))
    save(PIL.ImageOps.expand(top, 3, "grey"), path)  # a frame tells it from the page around it
