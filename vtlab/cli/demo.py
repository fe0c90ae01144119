"""vtlab demo."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from vtlab.cli import output
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.errors import InputError
from vtlab.data.table_files import DEFAULT_TABLE


def demo(out: Annotated[Path, Option("-o", "--output", help="The folder to write to.")] = Path("vtlab-demo")) -> None:
    """Run the whole loop with a simulated observer. It needs no screen."""
    from vtlab.analysis.pictures.heat_map import verdict
    from vtlab.analysis.pictures.maps import map_visibility
    from vtlab.analysis.reports.sample_photograph import sample_photograph
    from vtlab.analysis.subbands.thresholds import RESULTS_NAME, TABLE_NAME, analyze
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
