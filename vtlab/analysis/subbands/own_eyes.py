"""A three-minute session for a newcomer, and the page that tells them what they saw."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from vtlab.analysis.reports.document import REPORT_NAME, Report, cell_text, command_line
from vtlab.analysis.reports.sample_photograph import sample_photograph
from vtlab.analysis.subbands.tabulating import TABLE_NAME
from vtlab.analysis.subbands.thresholds import analyze
from vtlab.data.table_files import DEFAULT_TABLE, load_table, save_table
from vtlab.data.tables import Table
from vtlab.data.text import counted
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.texts import Texts
from vtlab.vt_encoder.arrays import decode, encode

SUBBANDS = {"Y:HL1": "fine grey detail", "Y:HL3": "coarse grey detail", "Cr:HL3": "coarse red and green detail"}
PROTOCOL = Protocol(
    max_trials=30,
    practice_trials=2,
    catch_every=12,
    texts=Texts(
        welcome="How little can you see?\nThis takes about three minutes, and fills the screen. Have any card the "
        "size of a bank card at hand, as a ruler.\n\nPress {continue_key} to go on."
    ),
)
_PUBLISHED = {f"published observer {number}": f"{DEFAULT_TABLE}-s{number}" for number in (1, 2, 3)}
_BANNER = (
    "Your screen was not calibrated, and the test was very short. Its brightness, your room and your distance all "
    "change these numbers. They are a demonstration, and not a test of your eyesight."
)


def _kinds_of_detail(subbands: list[str]) -> str:
    if len(subbands) == len(SUBBANDS):
        return "every kind of detail that was tested"
    return " and in ".join(SUBBANDS[subband] for subband in subbands)


def _finding(table: Table, measured: list[str], is_doubtful: bool) -> str:
    """A threshold differs from the published observers' only if its whole interval does."""
    kinds: dict[str, list[str]] = {}
    for subband in measured:
        published = [load_table(name)[subband].step for name in _PUBLISHED.values()]
        if (table[subband].ci_high or math.inf) < min(published):
            comparison = "more than"
        elif (table[subband].ci_low or 0) > max(published):
            comparison = "less than"
        else:
            comparison = "about as much as"
        kinds.setdefault(comparison, []).append(subband)
    who = "the simulated observer" if table.source == "simulated" else "you"
    sentences = [
        f"In {_kinds_of_detail(subbands)}, {who} saw {comparison} "
        + ("they did." if number else "the three people of a published study.")
        for number, (comparison, subbands) in enumerate(kinds.items())
    ]
    if is_doubtful:
        sentences.append("This result is uncertain, for the reasons below the table.")
    return " ".join(sentences)


def save_own_results(session: Path, folder: Path) -> Path:
    """Write the table and the page. Gives the page."""
    found = analyze(session, fill_from=DEFAULT_TABLE)
    table = found.table
    save_table(table, folder / TABLE_NAME)
    report = Report("What your eyes could see", _BANNER)
    measured = [subband for subband in SUBBANDS if subband in set(found.results.subband)]
    report.finding(_finding(table, measured, bool(found.warnings)))
    report.heading("Your thresholds")
    report.text(
        "JPEG 2000 saves space by rounding a picture's details to steps. Your threshold is the step at which you would "
        "pick out the rounded panel three times in four. A smaller number means that you saw more, and ∞ means that "
        "even the largest step was too hard to see. Beside yours are the thresholds of three people whom Liu et al. "
        "2020 measured on a calibrated monitor."
    )
    rows = [
        {
            "kind of detail": f"{meaning} ({subband})",
            "you": table[subband].step,
            "your likely range": " to ".join(cell_text(end) for end in (table[subband].ci_low, table[subband].ci_high)),
            **{who: load_table(name)[subband].step for who, name in _PUBLISHED.items()},
        }
        for subband, meaning in SUBBANDS.items()
        if subband in measured
    ]
    report.table(pd.DataFrame(rows))
    if found.warnings:
        report.text("These numbers are less certain than usual, for these reasons. That says nothing about your eyes.")
        report.items([warning.replace(f"you ({session})", "The observer") for warning in found.warnings], alarming=True)
    pixels, credit = sample_photograph()
    exact, small = len(encode(pixels, table)), encode(pixels, table, lossless=False)
    report.heading("A photograph at your thresholds")
    report.text(
        f"The second picture takes {len(small) / 1000:.0f} kB, where an exact copy takes {exact / 1000:.0f} kB. "
        f"Its steps are yours for {counted(len(measured), 'kind')} of detail, and the published ones for the other "
        f"{len(table.thresholds) - len(measured)}. Look from the same distance as in the test."
    )
    report.crops({"original": pixels, "at your thresholds": decode(small)}, f"The picture is {credit}.")
    report.heading("Next")
    report.text("To encode a picture of your own at these thresholds:")
    report.commands([command_line("vtlab", "encode", "photo.png", "-o", "photo.jp2", "--table", folder / TABLE_NAME)])
    report.save(folder)
    return folder / REPORT_NAME
