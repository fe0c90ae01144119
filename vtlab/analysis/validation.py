"""Tables 6 and 7 of Liu et al. 2020: how often observers picked out each encoder's images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from vtlab.analysis import plot_style
from vtlab.analysis.quality import quality_flags
from vtlab.analysis.reports import plots
from vtlab.analysis.reports.document import Report, source_banner
from vtlab.analysis.stored_sessions import StoredSession
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.tables import weakest_source
from vtlab.experiments.procedures.psychometric import CRITERION
from vtlab.experiments.sessions.session_file import FLICKER

RESULTS_NAME = "validation.csv"
RESULTS_VERSION = 1
EVERYONE = "all observers"


def rate_of(n_correct: int, n_total: int) -> dict[str, Any]:
    """With its exact (Clopper-Pearson) 95% interval, and which side of 75% that lies on."""
    low, high = stats.binomtest(n_correct, n_total).proportion_ci(method="exact")
    verdict = "below 75%" if high < CRITERION else "above 75%" if low > CRITERION else "undecided"
    return {
        "n_correct": n_correct,
        "n_total": n_total,
        "rate": n_correct / n_total,
        "ci_low": low,
        "ci_high": high,
        "verdict": verdict,
    }


def _check_comparable(sessions: Sequence[StoredSession]) -> None:
    checksums: dict[str, str] = {}
    for session in sessions:
        if session.setup.experiment != sessions[0].setup.experiment:
            raise InputError(
                f"{session.folder}: it is another kind of session than {sessions[0].folder}. Analyse it apart."
            )
        if not session.main_trials:
            raise InputError(f"{session.folder}: it has no trials yet. Resume it with 'vtlab validate'.")
        same_images = session.setup.images == sessions[0].setup.images
        for encoder in session.setup.encoders:
            if checksums.setdefault(encoder.name, encoder.checksum) != encoder.checksum and same_images:
                raise InputError(
                    f"{session.folder}: its '{encoder.name}' differs from another session's. Analyse it apart."
                )


def validation_results(sessions: Sequence[StoredSession]) -> pd.DataFrame:
    """A row for each kind of image, encoder and observer, and one for all observers where there are several."""
    _check_comparable(sessions)
    trials = pd.DataFrame(
        {**trial, "observer": s.setup.observer, "source": s.setup.source} for s in sessions for trial in s.main_trials
    )
    rows = []
    for (colour, encoder), found in trials.groupby(["colour", "encoder"]):
        groups = list(found.groupby("observer"))
        between = found.groupby("observer").correct.mean().std()
        for observer, own in groups + ([(EVERYONE, found)] if len(groups) > 1 else []):
            rows.append({
                "colour": colour,
                "encoder": encoder,
                "observer": observer,
                **rate_of(int(own.correct.sum()), len(own)),
                "sd_between_observers": between if own is found else None,
                "source": weakest_source(own.source),
                "version": RESULTS_VERSION,
            })  # fmt: skip
    return pd.DataFrame(rows)


def _warnings(session: StoredSession) -> list[str]:
    trials = pd.DataFrame(session.main_trials)
    expected = dict(zip(trials.trial, trials.groupby("encoder").correct.transform("mean"), strict=True))
    planned = session.setup.protocol.trials_per_encoder * len(session.setup.encoders)
    flags = quality_flags(session, expected) + (
        [f"is unfinished, at {len(trials)} of {planned} trials"] if len(trials) < planned else []
    )
    return [f"{session} {flag}" for flag in flags]


def save_validation(
    sessions: Sequence[StoredSession], folder: Path, figures: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Write `validation.csv` and `report.html`. Returns the results and warnings."""
    results, setup = validation_results(sessions), sessions[0].setup
    warnings = [warning for session in sessions for warning in _warnings(session)]
    write_csv(folder / RESULTS_NAME, results.to_dict("records"))
    report = Report("Validation against the originals", source_banner(weakest_source(results.source)))
    for conditions in dict.fromkeys(session.setup.display.describe() for session in sessions):
        report.quote(conditions)
    for colour, rows in results.groupby("colour", sort=False):
        report.heading(f"Rates of correct choice: {colour} images")
        report.table(rows.drop(columns=["colour", "version"]).dropna(axis=1, how="all"))
        figure = plot_style.figure(height_inches=1.2 + 0.28 * len(rows))
        plots.plot_rates(rows, 1 / setup.alternatives, figure.subplots())
        report.figure(f"rates-{colour}", figure, "Rates with exact 95% intervals, against chance and 75%.")
    report.heading("Session quality")
    report.items(warnings or ["No flags."])
    report.heading("Method")
    if setup.experiment == FLICKER:
        task = (
            f"two 512×512 patches at 1:1 for {setup.protocol.view_seconds:g} s: the original, and one that alternated "
            f"between original and decoded at {setup.protocol.flicker_hz:g} Hz, after ISO/IEC 29170-2"
        )
    else:
        task = "three 512×512 patches at 1:1: two of the original and one decoded, as in Liu et al. 2020, section 5.2"
    report.text(
        f"Each trial showed {task}. Encoders were interleaved. Intervals are exact binomial ones. Those for all "
        "observers treat every trial as independent, so they hold for these observers and not for a population."
    )
    report.save(folder, figures)
    return results, warnings
