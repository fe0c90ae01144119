"""vtlab demo."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from vtlab.cli import output
from vtlab.cli.audience import Audience
from vtlab.cli.sessions import NoOpen
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.errors import InputError
from vtlab.data.table_files import DEFAULT_TABLE


def _measure_own_eyes(out: Path, no_open: bool) -> None:
    from vtlab.analysis.subbands import own_eyes
    from vtlab.data.displays import OWN_SCREENS
    from vtlab.experiments.conducting import serve_session
    from vtlab.experiments.start_subbands import prepare_session

    folder = out / "your-eyes"
    how = Audience("you", None, None, is_simulated=False, in_browser=True, no_open=no_open).serving("The test is here.")
    output.announce_compiling()
    options: dict[str, Any] = {"subbands": own_eyes.SUBBANDS, "procedure": "bayes", "protocol": own_eyes.PROTOCOL}
    session = prepare_session(folder / "session", "you", OWN_SCREENS, None, **options).prepared
    results = functools.cache(functools.partial(own_eyes.save_own_results, session.folder, folder))
    if serve_session(session, how, results=results).finished:
        print(f"Your results are in {results()}. To take the test again, give another folder with -o.")
    else:
        print("The test is paused. Run the same command to go on.")


def demo(
    out: Annotated[Path, Option("-o", "--output", metavar="FOLDER", help="The folder to write to.")] = Path(
        "vtlab-demo"
    ),
    browser: Annotated[
        bool, Option("--browser", help="Measure your own eyes in a web browser. It takes three minutes.")
    ] = False,
    no_open: NoOpen = False,
) -> None:
    """Try vtlab from start to finish with a simulated observer.

    The demo measures the simulated observer's thresholds, writes a report, and encodes a photograph with those
    thresholds. It opens no window. With --browser, you take a short test yourself instead.

    Example:
        vtlab demo
        vtlab demo --browser -o my-eyes
    """
    if browser:
        _measure_own_eyes(out, no_open)
    else:
        _simulate(out)


def _simulate(out: Path) -> None:
    from vtlab.analysis.pictures.heat_map import verdict
    from vtlab.analysis.pictures.maps import map_visibility
    from vtlab.analysis.reports.sample_photograph import sample_photograph
    from vtlab.analysis.subbands.tabulating import TABLE_NAME
    from vtlab.analysis.subbands.thresholds import RESULTS_NAME, analyze
    from vtlab.cli.encode_report import print_layers
    from vtlab.data.images.write import write_pixels
    from vtlab.experiments.start_subbands import run_session
    from vtlab.vt_encoder.arrays import decode
    from vtlab.vt_encoder.collections.files import encode_files

    files = {
        "session": "the simulated observer's trials",
        TABLE_NAME: "its table",
        RESULTS_NAME: "the fit of each subband",
        "report.html": "the report; open it in a browser",
        "photograph.png": "the original",
        "photograph.jp2": "layer 1 at the thresholds, layer 2 lossless",
        "photograph-layer-1.png": "layer 1, decoded",
        "map.png": "where the error of layer 1 is predicted to show",
    }
    session, table, _, _, original, encoded, first_layer, drawn = (out / name for name in files)
    if not session.exists() and (taken := next((name for name in files if (out / name).exists()), None)):
        raise InputError(f"{out / taken}: the demo would replace this file. Give another folder with -o.")
    print("1/4 A simulated observer measures all 48 subbands.", flush=True)
    with output.progress("Trials") as advance:
        run_session(
            session,
            observer="simulated",
            display=PAPER_DISPLAY,
            procedure="bayes",
            simulate=DEFAULT_TABLE,
            seed=1,
            on_progress=advance,
        )
    print("2/4 The analysis fits each subband and writes its report.", flush=True)
    output.announce_compiling()
    analyze(session).save(out)
    pixels, credit = sample_photograph()
    print(f"3/4 The table encodes {credit}, and OpenJPEG checks the file.", flush=True)
    write_pixels(pixels, original)
    print_layers(encode_files(original, encoded, table, verify=True).outcomes[0].written[0])
    write_pixels(decode(encoded.read_bytes(), layers=1), first_layer)
    print("4/4 The model maps the first layer's error for that observer.", flush=True)
    print(verdict(map_visibility(first_layer, original, table, output=drawn)))
    print("\nEverything is here:")
    for name, meaning in files.items():
        print(f"  {out / name!s:{len(str(out)) + 25}} {meaning}")
