"""From validation sessions to verdicts or tolerances, and the files that hold them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vtlab.analysis.pictures.comparison import compare
from vtlab.analysis.pictures.conclusions import answer, closing_lines, codec_advice, size_notes
from vtlab.analysis.pictures.groups import alike, differing_conditions, group_labels
from vtlab.analysis.pictures.population import POPULATION_NAME, POPULATION_VERSION
from vtlab.analysis.pictures.safe_tolerance import SafeTolerance, advise
from vtlab.analysis.pictures.sizes import COMPARISONS_NAME, COMPARISONS_VERSION, Study
from vtlab.analysis.pictures.tolerances import ImageTolerance, analyse_search
from vtlab.analysis.sessions.stored import AnySession, Folders, SittingNumbers, TrialRanges, read_sessions
from vtlab.data.csv_output import write_csv
from vtlab.data.files import discard
from vtlab.data.tables import weakest_source
from vtlab.experiments.sessions.picture_setups import SearchSetup

RESULTS_NAME, RESULTS_VERSION = "validation.csv", 2
IMAGES_NAME, IMAGES_VERSION = "images.csv", 1
TOLERANCES_NAME, TOLERANCES_VERSION = "tolerances.csv", 2


def _kept_apart(groups: Sequence[Sequence[AnySession]]) -> Iterator[str]:
    for number, sessions in enumerate(groups[1:], start=2):
        differing = ", ".join(differing_conditions(groups[0][0].setup, sessions[0].setup))
        folders = ", ".join(str(session.folder) for session in sessions)
        yield f"group {number} ({folders}) is reported apart, since it differs from group 1 in: {differing}"


def _tolerance_row(cell: ImageTolerance) -> dict[str, object]:
    """The columns of version 1 keep their places, for scripts that count them."""
    row = dataclasses.asdict(cell) | {"flags": "; ".join(cell.flags)}
    columns = list(row.items())
    columns.insert(list(row).index("setting"), ("version", TOLERANCES_VERSION))
    return dict(columns)


class Validation:
    """The result of `analyze_validation`: `rates` and `images`, or after a search `tolerances`, `safe`,
    `comparisons` and `population`.

    >>> import numpy as np, PIL.Image, vtlab
    >>> PIL.Image.fromarray(np.random.default_rng(1).integers(100, 140, (64, 64), np.uint8)).save("noise.png")
    >>> rehearsal = dict(observer="sim", display="asus-pa328q", simulate="liu2020", seed=1)
    >>> _ = vtlab.run_validation("search", "noise.png", find_tolerance=True, **rehearsal)
    >>> result = vtlab.analyze_validation("search")
    >>> result.source, result.safe[0].tolerance <= result.tolerances[0].ci_low
    ('simulated', True)
    """

    def __init__(self, sessions: Sequence[AnySession], notes: Sequence[str]) -> None:
        groups = alike(sessions)
        self._source = weakest_source(session.setup.source for session in sessions)
        self._notes = [*notes, *_kept_apart(groups)]
        searched = groups if isinstance(sessions[0].setup, SearchSetup) else []
        self._comparisons = [] if searched else [compare(group, len(groups), len(sessions)) for group in groups]
        self._searches = [
            analyse_search(group, number, len(sessions)) for number, group in enumerate(searched, start=1)
        ]
        self._notes += dict.fromkeys(note for group in searched for note in group[0].setup.viewing_warnings())
        self._notes += [note for search in self._searches for note in search.notes]
        self._studies = list(map(Study.of, self._searches))
        self._notes += [note for study in self._studies for note in size_notes(study.search, study.sizes)]
        self._advice = advise(self._searches)
        if self._advice and self._advice[0].safe.source != self._source:
            self._notes.append("the simulated sessions have no part in the safe tolerance")

    def _rows(self, frame: str, version: int) -> list[dict[str, Any]]:
        return [
            {**row, "group": number, "source": comparison.setup.source, "version": version}
            for number, comparison in enumerate(self._comparisons, start=1)
            for row in getattr(comparison, frame).to_dict("records")
        ]

    @property
    def source(self) -> str:
        """The weakest of its sessions' sources: "simulated", "self-measured" or "measured"."""
        return self._source

    @property
    def warnings(self) -> list[str]:
        """Quality flags, and whatever else a reader should know."""
        flags = [flag for search in self._searches for flag in search.flags]
        return [*flags, *(warning for one in self._comparisons for warning in (*one.flags, *one.notes)), *self._notes]

    @property
    def rates(self) -> pd.DataFrame:
        """A verdict against 75% for each colour, encoder and observer, as in `validation.csv`."""
        return pd.DataFrame(self._rows("rates", RESULTS_VERSION))

    @property
    def images(self) -> pd.DataFrame:
        """A verdict for each encoder, image and observer, as in `images.csv`."""
        return pd.DataFrame(self._rows("cells", IMAGES_VERSION))

    @property
    def tolerances(self) -> list[ImageTolerance]:
        """For each encoder, image and observer, as in `tolerances.csv`."""
        return [cell for search in self._searches for cell in search.tolerances]

    @property
    def safe(self) -> list[SafeTolerance]:
        """For each of vtlab's own tables and rules."""
        return [advice.safe for advice in self._advice]

    def _study_rows(self, rows_of: Callable[[Study], Iterable[Any]], version: int) -> list[dict[str, Any]]:
        return [
            {**row._asdict(), "group": number, "source": study.search.sessions[0].setup.source, "version": version}
            for number, study in enumerate(self._studies, start=1)
            for row in rows_of(study)
        ]

    def _comparison_rows(self) -> list[dict[str, Any]]:
        return self._study_rows(lambda study: study.sizes.ratios(), COMPARISONS_VERSION)

    def _population_rows(self) -> list[dict[str, Any]]:
        return self._study_rows(lambda study: (r for one in study.populations for r in one.rows()), POPULATION_VERSION)

    @property
    def comparisons(self) -> pd.DataFrame:
        """Each pair of encoders' ratio of bits at threshold, as in `comparisons.csv`."""
        return pd.DataFrame(self._comparison_rows())

    @property
    def population(self) -> pd.DataFrame:
        """The setting and size at which 50%, 75% and 90% of viewers stay under threshold, as in `population.csv`."""
        return pd.DataFrame(self._population_rows())

    def _save_search(self, folder: Path, figures: str | None) -> list[str]:
        from vtlab.analysis.pictures.tolerance_report import tolerance_report

        write_csv(folder / TOLERANCES_NAME, list(map(_tolerance_row, self.tolerances)))
        for name, rows in ((COMPARISONS_NAME, self._comparison_rows()), (POPULATION_NAME, self._population_rows())):
            if rows:
                write_csv(folder / name, rows)
            else:  # an earlier analysis must not pass for this one
                discard([folder / name])
        labels = [prefix for prefix, _ in group_labels(len(self._studies))]
        encoders = len(self._searches[0].sessions[0].setup.encoders)
        closing = [
            [label + line]
            for label, search in zip(labels, self._searches, strict=True)
            for line in codec_advice(search)
        ]
        closing += [closing_lines(advice, folder, encoders) for advice in self._advice]
        tolerance_report(self._studies, self._advice, self._notes, closing).save(folder, figures)
        answers = [
            label + answer(study.search, study.sizes) for label, study in zip(labels, self._studies, strict=True)
        ]
        has_choice = encoders > 1 or not self._advice
        return [*(answers if has_choice else ()), *(line for lines in closing for line in lines)]

    def save(self, folder: str | Path, figures: str | None = None) -> list[str]:
        """Write the CSV files and `report.html`; and each figure, if `figures` is svg or pdf. Gives the conclusions."""
        from vtlab.analysis.pictures.validation_report import headlines, validation_report

        folder = Path(folder)
        if self._searches:
            return self._save_search(folder, figures)
        write_csv(folder / RESULTS_NAME, self._rows("rates", RESULTS_VERSION))
        write_csv(folder / IMAGES_NAME, self._rows("cells", IMAGES_VERSION))
        validation_report(self._comparisons, self._notes).save(folder, figures)
        return [
            f"Group {number}: {line}" if len(self._comparisons) > 1 else line
            for number, comparison in enumerate(self._comparisons, start=1)
            for line in headlines(comparison)
        ]


def analyze_validation(
    folders: Folders, *, exclude_sittings: SittingNumbers = (), exclude_trials: TrialRanges = ()
) -> Validation:
    """Analyse the sessions of `run_validation`. The exclusions are as for `analyze`.

    >>> import numpy as np, PIL.Image, vtlab
    >>> PIL.Image.fromarray(np.random.default_rng(1).integers(0, 256, (64, 64), np.uint8)).save("noise.png")
    >>> rehearsal = dict(observer="sim", display="asus-pa328q", simulate="liu2020", seed=1)
    >>> _ = vtlab.run_validation("check", "noise.png", **rehearsal)
    >>> list(analyze_validation("check").rates.verdict)
    ['below 75%']
    """
    return Validation(*read_sessions(folders, exclude_sittings, exclude_trials))
