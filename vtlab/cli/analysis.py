"""vtlab analyze."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.cli.tables import print_thresholds
from vtlab.data.errors import InputError
from vtlab.data.protected import refuse_overwriting

_TOLERANCE_COLUMNS: tuple[str, ...] = (
    "encoder",
    "image",
    "observer",
    "tolerance",
    "ci_low",
    "ci_high",
    "bits_per_pixel",
    "source",
)
_SETTING_COLUMNS = (
    "encoder",
    "image",
    "observer",
    "setting",
    "setting_low",
    "setting_high",
    "bits_per_pixel",
    "source",
)
_MOST_PRINTED_ROWS = 40
_VALIDATION_COLUMNS = (
    "colour",
    "encoder",
    "observer",
    "n_correct",
    "n_total",
    "rate",
    "ci_low",
    "ci_high",
    "verdict",
    "source",
)


def analyze(
    folders: Annotated[
        list[Path],
        Argument(
            metavar="FOLDER...",
            help="Session folders, or the folder of a study. Sessions of the same observer are joined.",
        ),
    ],
    out: options.OutputFolder,
    fill_from: Annotated[
        str | None,
        Option(metavar="TABLE", help="Copy the subbands that you did not measure from this table, such as liu2020."),
    ] = None,
    pool: options.Pool = "minimum",
    use_fit: Annotated[
        bool,
        Option(
            "--use-fit", help="Put the fitted curve's threshold in the table, in place of the session's own estimate."
        ),
    ] = False,
    sigmoid: options.Sigmoid = "weibull",
    criterion: options.ProportionAtThreshold = 0.75,
    figures: options.Figures = None,
    exclude_sitting: Annotated[
        list[str] | None,
        Option(
            metavar="N",
            help="Leave out sitting N. A new sitting begins each time a session is started or resumed. With several "
            "folders, write FOLDER=N. May be repeated.",
        ),
    ] = None,
    exclude_trials: Annotated[
        list[str] | None,
        Option(
            metavar="FIRST:LAST",
            help="Leave out these trials, as numbered in trials.csv. With several folders, write FOLDER=FIRST:LAST. "
            "May be repeated.",
        ),
    ] = None,
) -> None:
    """Turn sessions into results and a report.

    Sessions from 'vtlab run' give a table of thresholds, which 'vtlab encode' can use. Sessions from 'vtlab validate'
    show whether observers could see the compression. Open report.html in the output folder first.

    Example:
        vtlab analyze anna -o results
        vtlab analyze anna ben -o results --pool median --fill-from liu2020
    """
    from vtlab.analysis.sessions.stored import session_folders
    from vtlab.analysis.subbands import thresholds
    from vtlab.experiments.sessions.session_file import read_setup
    from vtlab.experiments.sessions.subband_setup import SubbandSetup

    figures, sittings, trials = options.figure_format(figures), exclude_sitting or (), exclude_trials or ()
    output.announce_compiling()
    if not isinstance(read_setup(session_folders(folders[0])[0])[0], SubbandSetup):
        from vtlab.analysis.pictures.population import POPULATION_NAME
        from vtlab.analysis.pictures.sizes import COMPARISONS_NAME
        from vtlab.analysis.pictures.validation import IMAGES_NAME, RESULTS_NAME, TOLERANCES_NAME, analyze_validation

        if fill_from or use_fit or (pool, sigmoid, criterion) != ("minimum", "weibull", 0.75):
            raise InputError(
                f"{folders[0]}: this session is a validation, which gives no table. Leave out --fill-from, --use-fit, "
                "--pool, --sigmoid and --criterion."
            )
        found = analyze_validation(folders, exclude_sittings=sittings, exclude_trials=trials)
        conclusions, warnings = found.save(out, figures), found.warnings
        if rows := [vars(cell) for cell in found.tolerances]:
            columns, written = _TOLERANCE_COLUMNS, str(out / TOLERANCES_NAME)
            if any(row["setting"] != row["tolerance"] for row in rows):
                columns = _SETTING_COLUMNS
            written += "".join(
                f", {out / name}" for name in (COMPARISONS_NAME, POPULATION_NAME) if (out / name).exists()
            )
        else:
            rows, columns = found.rates.to_dict("records"), _VALIDATION_COLUMNS
            written = f"{out / RESULTS_NAME}, {out / IMAGES_NAME}"
        if not (found.tolerances and len(rows) > _MOST_PRINTED_ROWS):
            output.print_table(rows, ("group",) * (rows[-1]["group"] > 1) + columns)
        print("\n".join(map(output.printable, conclusions)))
    else:
        refuse_overwriting(out / thresholds.TABLE_NAME, [Path(fill_from)] if fill_from else [])
        result = thresholds.analyze(
            folders,
            pool=pool,
            fill_from=fill_from,
            use_fit=use_fit,
            sigmoid=sigmoid,
            criterion=criterion,
            exclude_sittings=sittings,
            exclude_trials=trials,
        )
        result.save(out, figures)
        for table in result.tables.values():
            print_thresholds(table)
        warnings, written = result.warnings, str(out / thresholds.TABLE_NAME)
    output.warn(warnings)
    print(f"Wrote {written} and {out / 'report.html'}")
