"""The commands that measure an observer's doubtful subbands again, and the settings files that they name."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from vtlab.analysis.reports.document import command_line
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands.findings import Findings
from vtlab.analysis.subbands.observers import ObserverResults
from vtlab.data.displays import PAPER_DISPLAY, write_display
from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE, parse_subbands
from vtlab.data.tables import STANDARD_DEAD_ZONE
from vtlab.experiments.sessions.protocol_file import Protocol, write_protocol
from vtlab.experiments.sessions.sittings import BROWSER
from vtlab.inference.error_scales import Condition

_STOP_WIDTH_OCTAVES = 0.7  # so that a subband whose threshold really is infinite takes only a few trials


def _doubtful(observer: ObserverResults, session: SubbandSession, is_spoilt: bool) -> set[Condition]:
    """All of a poor session's conditions, or those that are in doubt or whose every trial was left out."""
    doubts = {result.condition: result.doubt for result in observer.conditions}
    return {c for c in session.setup.conditions if is_spoilt or doubts.get(c, bool(session.left_out))}


def _run_command(session: SubbandSession, conditions: set[Condition], again: Path, settings: Path, whole: bool) -> str:
    setup = session.setup
    subbands = parse_subbands(subband for condition in conditions for subband in condition.subbands)
    display = settings.with_suffix(".display.toml")
    protocol = settings.with_suffix(".protocol.toml")
    words: list[object] = ["vtlab", "run", again, "--observer", setup.observer, "--procedure", "bayes"]
    if any(sitting.checks and sitting.checks.shown_in == BROWSER for sitting in session.sittings[-1:]):
        words.append("--browser")
    if setup.display == PAPER_DISPLAY:
        words += ["--display", PAPER_DISPLAY.name]
    elif not (setup.display.is_self_measured and "--browser" in words):
        write_display(setup.display, display)
        words += ["--display", display]
    by_procedure = ("practice_trials", "catch_every", "stop_rounds_early", "prior", "max_trials", "steps", "repeats")
    changes = {key: getattr(Protocol, key) for key in by_procedure}
    width = None if whole else _STOP_WIDTH_OCTAVES
    write_protocol(dataclasses.replace(setup.protocol, **changes, stop_width_octaves=width), protocol)
    words += ["--protocol", protocol]
    if len(subbands) < len(ALL_SUBBANDS):
        words += ["--subbands", ",".join(map(str, subbands))]
    if setup.chain != REVERSIBLE:
        words += ["--chain", setup.chain]
    if setup.dead_zone != STANDARD_DEAD_ZONE:
        words += ["--xi", setup.xi, "--delta", setup.delta]
    if setup.simulated_from:
        words += ["--simulate", setup.simulated_from.name]
    return command_line(*words)


def _analysis_options(findings: Findings, kept: list[SubbandSession]) -> Iterator[object]:
    for session in kept:
        starts = sorted(trial for trial in session.left_out if trial - 1 not in session.left_out)
        ends = sorted(trial for trial in session.left_out if trial + 1 not in session.left_out)
        for first, last in zip(starts, ends, strict=True):
            yield from ("--exclude-trials", f"{session.folder}={first}:{last}")
    yield from findings.options


def measure_again(findings: Findings, folder: Path) -> list[str]:
    """A run for each session in doubt, then the analysis, which joins them and leaves poor sessions out."""
    commands: list[str] = []
    kept: list[SubbandSession] = []
    added: list[Path] = []
    for observer in findings.observers:
        spoilt = [session for session, review in observer.reviews.items() if review.doubts_answers]
        sound = [session for session in observer.sessions if session not in spoilt]
        covered: set[Condition] = set()
        kept += sound
        for session in (*spoilt, *sound):
            if not (conditions := _doubtful(observer, session, session in spoilt) - covered):
                continue
            covered |= conditions
            first = session.folder if session.folder.name not in ("", "..") else session.folder.resolve()
            names = (first.with_name(f"{first.name}-{count}") for count in range(2, 10_000))
            added.append(next(name for name in names if not name.exists() and name not in added))
            settings = folder / "again" / f"run-{len(added)}"
            commands.append(_run_command(session, conditions, added[-1], settings, whole=session in spoilt))
    if commands:
        folders = [*(session.folder for session in kept), *added]
        commands.append(command_line("vtlab", "analyze", *folders, "-o", folder, *_analysis_options(findings, kept)))
    return commands
