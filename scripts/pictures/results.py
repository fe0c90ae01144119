"""Reports and figures, as vtlab itself makes them from simulated observers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import skimage.data
from matplotlib.axes import Axes

import vtlab
from scripts.pictures.drawings import show
from scripts.pictures.saving import save, save_figure, save_page
from vtlab.analysis import plot_style
from vtlab.analysis.subbands.own_eyes import PROTOCOL, SUBBANDS, save_own_results

REHEARSAL = "--display", "asus-pa328q", "--simulate", "liu2020", "--seed", "1"


def run(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "vtlab", *words], check=True, stdout=subprocess.DEVNULL)


def analyse(*sessions: str) -> Path:
    """Gives the folder of the report's figures."""
    run("analyze", *sessions, "-o", "results", "--figures", "png")
    return Path("results/figures")


def _plot_curve(ax: Axes) -> None:
    Path("steps.toml").write_text("steps = [4, 8, 12, 16, 24, 32]\nrepeats = 30\n")
    options = "--subbands", "Y:HL1", "--procedure", "constant", "--protocol", "steps.toml"
    run("run", "s", "--observer", "sim", *options, *REHEARSAL)
    vtlab.analyze("s").plot_curve("Y:HL1", ax)


def _overview(demo: Path, path: Path) -> None:
    figure = plot_style.figure(3.0)
    trial, curve, picture = figure.subplots(1, 3, width_ratios=(1.25, 1, 0.8))
    screen = np.zeros((1150, 1760, 3), np.uint8)
    for place, left in enumerate((80, 624, 1168)):
        screen[260:772, left : left + 512] = vtlab.stimulus("Y:HL4", 32, seed=1) if place == 1 else 128
    show(trial, screen, "1. Ask observers")
    trial.text(880, 960, "Which panel is different?", color="0.85", ha="center")
    _plot_curve(curve)
    curve.set_title("2. Find their thresholds")
    first, last = (layer["bytes"] / 1000 for layer in vtlab.info(demo / "photograph.jp2")["layers"])
    pixels = np.asarray(PIL.Image.open(demo / "photograph-layer-1.png"))
    show(picture, pixels, "3. Encode at that limit", f"first layer: {first:.0f} kB\nwith the original: {last:.0f} kB")
    save_figure(figure, path)


def demo(images: Path) -> None:
    run("demo")
    folder = Path("vtlab-demo")
    save_page(folder / "report.html", images / "report.png", 585)
    figures = analyse(str(folder / "session"))
    for name in ("table.png", "thresholds.png"):
        save(PIL.Image.open(figures / name), images / name)
    save(PIL.Image.open(folder / "map.png"), images / "map.jpg")
    _overview(folder, images / "overview.jpg")


def curve(images: Path) -> None:
    figure = plot_style.figure(3.4)
    _plot_curve(figure.subplots())
    save_figure(figure, images / "curve.png")


def own_eyes(images: Path) -> None:
    options = {"subbands": list(SUBBANDS), "procedure": "bayes", "protocol": PROTOCOL, "seed": 1}
    vtlab.run_session("session", observer="you", display="asus-pa328q", simulate="liu2020-s1", **options)
    folder = Path("vtlab-demo/your-eyes")
    folder.mkdir(parents=True)
    save_page(save_own_results(Path("session"), folder), images / "own-eyes.png", 660)


def masking(images: Path) -> None:
    PIL.Image.fromarray(skimage.data.grass() // 8 + 113).save("grass.png")
    Path("grass.toml").write_text('background = "grass.png"\n')
    options = "--observer", "sim", "--subbands", "Y:LH1,Y:HL2,Y:LH2,Y:HH2,Y:HH3", "--procedure", "bayes", *REHEARSAL
    run("run", "grey", *options)
    run("run", "grass", "--protocol", "grass.toml", *options)
    save(PIL.Image.open(analyse("grey", "grass") / "masking.png"), images / "masking.png")


def codecs(images: Path) -> None:
    names = []
    for name in ("astronaut", "chelsea", "coffee", "rocket"):
        names.append(f"{name}.png")
        PIL.Image.fromarray(getattr(skimage.data, name)()).save(names[-1])
    chosen = "--codec", "jpeg", "--codec", "jxl", "--codec", "avif", "--rule", "modelled"
    run("validate", "study", *names, *chosen, "--observers", "12", *REHEARSAL)
    figures = analyse("study")
    save_page(Path("results/report.html"), images / "codecs.png", 722)
    save(PIL.Image.open(figures / "image-1.png"), images / "satisfied.png")


PARTS = (demo, curve, own_eyes, masking, codecs)
