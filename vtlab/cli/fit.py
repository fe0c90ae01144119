"""vtlab fit."""

from __future__ import annotations

import dataclasses
import itertools
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from vtlab.cli import options, output
from vtlab.data.errors import InputError
from vtlab.data.files import naming
from vtlab.data.protected import refuse_overwriting

if TYPE_CHECKING:
    from vtlab.analysis.fits.comparing import Counts, Difference
    from vtlab.analysis.fits.curve import Fit

    Key = tuple[str, ...]

_KEY_TO_COLUMNS = (
    "ci low and ci high are the threshold's 95% interval, which counts every trial as independent.",
    "slope is the curve's steepness, and lapse the share of easy trials that are missed.",
    "overdispersion, deviance and p value judge the fit. A p value under 0.05 means that the curve fits poorly.",
)


def _differences(fits: Mapping[Key, Fit], people: Mapping[Key, Mapping[str, Counts]] | None) -> list[Difference]:
    from vtlab.analysis.fits.comparing import MOST_GROUPS, Group, compare_groups

    if not 2 <= len(fits) <= MOST_GROUPS:
        raise InputError(f"--compare needs from 2 to {MOST_GROUPS} groups, and there are {len(fits)}. Check --group.")
    if people is None:
        output.warn(
            ["every trial counts as independent. If several people answered, name their column with --observer"]
        )
    return list(
        compare_groups([Group(", ".join(key), fit, people[key] if people else {}) for key, fit in fits.items()])
    )


def fit(
    context: Context,
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="A CSV, .xlsx or JSON file. It has a row for each level (columns level, n_correct, n_total) or for "
            "each trial (columns level, correct).",
        ),
    ],
    alternatives: Annotated[
        int | None, Option(metavar="N", help="How many choices the observer had in each trial.")
    ] = None,
    yes_no: Annotated[
        bool,
        Option(
            "--yes-no",
            help="The answers are yes or no, rather than right or wrong. Both ends of the curve are then fitted.",
        ),
    ] = False,
    criterion: Annotated[
        float | None,
        Option(
            metavar="P",
            help="The proportion of right answers that defines the threshold. With --yes-no, the default is the "
            "curve's midpoint.",
        ),
    ] = 0.75,
    sigmoid: options.Sigmoid = "weibull",
    linear: Annotated[
        bool, Option("--linear", help="Fit against the level itself, rather than its logarithm.")
    ] = False,
    level: Annotated[str, Option(metavar="COLUMN", help="The column that holds the stimulus levels.")] = "level",
    correct: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of right (or yes) answers, as counts or as 1 and 0.")
    ] = None,
    total: Annotated[str | None, Option(metavar="COLUMN", help="The column with the number of trials.")] = None,
    incorrect: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of wrong (or no) answers, in place of --total.")
    ] = None,
    response: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="The column with the answer that was given. With --target, it replaces --correct."
        ),
    ] = None,
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="The column with the answer that would have been right.")
    ] = None,
    lapse: Annotated[
        float | None,
        Option(
            metavar="P",
            help="Fix the lapse rate (how often even an easy trial is missed) at this proportion, like 0.02.",
        ),
    ] = None,
    slope: Annotated[
        float | None, Option(metavar="X", help="Fix the slope at this value. Give a negative one for a falling curve.")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Fit a separate curve for each value in this column. May be repeated."),
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save the curves as .svg, .pdf or .png.")] = None,
    as_json: options.AsJson = False,
    compare: Annotated[bool, Option("--compare", help="Say whether the thresholds of the groups differ.")] = False,
    observer: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that says who gave each answer. --compare then allows for differences between people.",
        ),
    ] = None,
) -> None:
    """Fit a psychometric curve to data from any experiment.

    A psychometric curve shows how the proportion of right (or yes) answers changes with the level of a stimulus. This
    prints its threshold with a 95% interval, its slope, and how well it fits. Give either --alternatives or --yes-no.

    Example:
        vtlab fit counts.csv --alternatives 2 --plot curve.svg
        vtlab fit trials.csv --alternatives 3 --group condition --compare
    """
    from vtlab.analysis.fits import fitting
    from vtlab.analysis.fits.data_files import Columns, read_observations

    if getattr(context.get_parameter_source("criterion"), "name", None) == "DEFAULT":
        criterion = None
    # A wrong option is not the file's fault.
    _, checked_criterion = fitting.guess_and_criterion(alternatives, yes_no, criterion)
    fitting.check_fixed(lapse, slope, checked_criterion)
    if yes_no and target:
        raise InputError("yes/no answers have no target. Name their column with --correct.")
    names = [name for given in group or [] for name in given.split(",")]
    if compare and not names:
        raise InputError("--compare compares groups. Name their column with --group.")
    if observer and not compare:
        raise InputError(
            "--observer tells --compare who gave each answer. Add --compare, or use --group to fit each person."
        )
    named_columns = Columns(level, correct, total, incorrect, [*names, *filter(None, [observer])], response, target)
    fits = {}
    with naming(file):
        data = read_observations(file, named_columns, not linear, yes_no)
        output.warn(data.warnings, file)
        groups = data.by_last_column() if observer else {key: {"": rows} for key, rows in data.groups.items()}
        for key, by_observer in groups.items():
            levels, right, trials = zip(*itertools.chain(*by_observer.values()), strict=True)
            fits[key] = fitting.fit(
                levels,
                right,
                trials,
                alternatives=alternatives,
                criterion=criterion,
                sigmoid=sigmoid,
                log_levels=not linear,
                yes_no=yes_no,
                lapse=lapse,
                slope=slope,
            )
            output.warn(fits[key].warnings, ", ".join(key) or file)
    differences = _differences(fits, groups if observer else None) if compare else []
    if plot:
        from vtlab.analysis.reports.document import save_figure
        from vtlab.analysis.reports.plots import fits_figure

        if len(fits) > 100:
            raise InputError(f"{len(fits)} groups are too many for one plot. Group by fewer columns.")
        refuse_overwriting(plot, [file])
        save_figure(fits_figure({", ".join(key): result for key, result in fits.items()}, level), plot)
    found = [(dict(zip(names, key, strict=True)), dataclasses.asdict(result)) for key, result in fits.items()]
    if as_json:
        skipped = {"skipped_rows": sum(map(len, data.skipped.values())), "skipped_lines": data.skipped}
        for _, values in found:
            values.update(skipped, warnings=[*values["warnings"], *data.warnings])
        listed = [{"group": key, **values} for key, values in found] if names else found[0][1]
        output.print_json(
            {"fits": listed, "comparisons": [one._asdict() for one in differences]} if compare else listed
        )
    else:
        columns = (
            *(f"{name}:" for name in names),
            "threshold",
            "ci_low",
            "ci_high",
            "slope",
            *(["guess"] if yes_no else []),
            "lapse",
            "overdispersion",
            "deviance",
            "p_value",
            *(["blank_correct", "blank_total"] if any(result.blank_total for result in fits.values()) else []),
        )
        output.print_table([values | {f"{n}:": v for n, v in key.items()} for key, values in found], columns)
        sys.stdout.flush()
        for line in _KEY_TO_COLUMNS:
            output.say(line)
        if differences:
            value = "difference" if linear else "ratio"
            print(f"\nThe {value} of each pair's thresholds. Here a p value under 0.05 means that they differ.")
            people = " They allow for differences between people." if observer else ""
            print(f"The 95% intervals are widened so that they hold for all pairs at once.{people}")
            rows = [one._asdict() | {value: one.value} for one in differences]
            output.print_table(rows, ("first", "second", value, "ci_low", "ci_high", "p_value", "verdict"))
        if plot:
            print(output.printable(f"Wrote {plot}"))
