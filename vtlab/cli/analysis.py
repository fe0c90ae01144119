"""vtlab analyze."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.cli.tables import print_thresholds
from vtlab.data.errors import InputError
from vtlab.data.protected import refuse_overwriting


def analyze(
    folders: Annotated[list[Path], Argument(metavar="DIR", help="Session folders, one for each observer.")],
    out: options.OutputFolder,
    fill_from: Annotated[
        str | None, Option(metavar="TABLE", help="Take the subbands that were not measured from it.")
    ] = None,
    pool: options.Pool = "minimum",
    use_fit: Annotated[bool, Option("--use-fit", help="Make the fitted threshold the table's value.")] = False,
    sigmoid: options.Sigmoid = "weibull",
    criterion: options.Criterion = 0.75,
    figures: options.Figures = None,
) -> None:
    """Turn sessions into a table and a report."""
    from vtlab.analysis import thresholds
    from vtlab.experiments.sessions.session_file import THRESHOLDS, read_setup

    figures = options.figure_format(figures)
    output.announce_compiling()
    if read_setup(folders[0])[0].experiment != THRESHOLDS:
        from vtlab.analysis.validation import RESULTS_NAME, save_validation

        if fill_from or use_fit or (pool, sigmoid, criterion) != ("minimum", "weibull", 0.75):
            raise InputError(f"{folders[0]}: a validation has no table to fit, pool or fill. Leave those options out.")
        results, warnings = save_validation(thresholds.read_sessions(folders), out, figures)
        output.print_table(results.drop(columns=["version", "sd_between_observers"]).to_dict("records"))
        written = RESULTS_NAME
    else:
        refuse_overwriting(out / thresholds.TABLE_NAME, [Path(fill_from)] if fill_from else [])
        result = thresholds.analyze(
            folders, pool=pool, fill_from=fill_from, use_fit=use_fit, sigmoid=sigmoid, criterion=criterion
        )
        result.save(out, figures)
        print_thresholds(result.table)
        warnings, written = result.warnings, thresholds.TABLE_NAME
    output.warn(warnings)
    print(f"Wrote {out / written} and {out / 'report.html'}")
