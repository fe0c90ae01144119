"""The commands that measure an observer's doubtful subbands again, and the settings files that they name."""

from __future__ import annotations

import dataclasses
import os
import shlex
import subprocess
from collections.abc import Iterator
from pathlib import Path

from vtlab.analysis.findings import Findings
from vtlab.analysis.observers import ObserverResults
from vtlab.analysis.quality import doubts_attention
from vtlab.analysis.stored_sessions import StoredSession
from vtlab.data.displays import PAPER_DISPLAY, write_display
from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE, Subband, parse_subbands
from vtlab.data.tables import STANDARD_DEAD_ZONE
from vtlab.experiments.sessions.protocol_file import Protocol, write_protocol

_STOP_WIDTH_OCTAVES = 1.0  # so that a subband which really is never seen takes only a few trials


def _command(*words: object) -> str:
    texts = [f"./{word}" if isinstance(word, Path) and str(word).startswith("-") else str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def _doubtful(observer: ObserverResults, spoilt: list[StoredSession]) -> list[Subband]:
    """Those in doubt themselves, those of a poor session, and those whose every trial was left out."""
    found = {subband for result in observer.conditions if result.doubt for subband in result.condition.subbands}
    for session in observer.sessions:
        asked = {subband for condition in session.setup.conditions for subband in condition.subbands}
        found |= asked if session in spoilt else asked - observer.table.thresholds.keys() if session.left_out else set()
    return list(parse_subbands(found)) if found else []


def _run_command(observer: ObserverResults, subbands: list[Subband], again: Path, settings: Path, whole: bool) -> str:
    setup = observer.sessions[0].setup
    display, protocol = settings.with_suffix(".display.toml"), settings.with_suffix(".protocol.toml")
    words: list[object] = ["vtlab", "run", again, "--observer", observer.name, "--procedure", "bayes", "--display"]
    words.append(PAPER_DISPLAY.name if setup.display == PAPER_DISPLAY else display)
    if setup.display != PAPER_DISPLAY:
        write_display(setup.display, display)
    by_procedure = ("practice_trials", "catch_every", "stop_rounds_early", "prior", "max_trials")
    changes = {key: getattr(Protocol, key) for key in by_procedure}
    width = None if whole else _STOP_WIDTH_OCTAVES
    write_protocol(dataclasses.replace(setup.protocol, **changes, stop_width_octaves=width), protocol)
    words += ["--protocol", protocol]
    words += ["--subbands", ",".join(map(str, subbands))] * (len(subbands) < len(ALL_SUBBANDS))
    words += ["--chain", setup.chain] * (setup.chain != REVERSIBLE)
    words += ["--xi", setup.xi, "--delta", setup.delta] * (setup.dead_zone != STANDARD_DEAD_ZONE)
    return _command(*words, *(["--simulate", setup.simulated_from.name] if setup.simulated_from else []))


def _analysis_options(findings: Findings, kept: list[StoredSession]) -> Iterator[object]:
    for session in kept:
        starts = sorted(trial for trial in session.left_out if trial - 1 not in session.left_out)
        ends = sorted(trial for trial in session.left_out if trial + 1 not in session.left_out)
        for first, last in zip(starts, ends, strict=True):
            yield from ("--exclude-trials", f"{session.folder}={first}:{last}")
    yield from findings.options


def measure_again(findings: Findings, folder: Path) -> list[str]:
    """A run for each observer in doubt, then the analysis, which joins them and leaves poor sessions out."""
    commands, kept, added = [], [], list[Path]()
    for number, observer in enumerate(findings.observers, start=1):
        spoilt = [session for session, flags in observer.flags.items() if doubts_attention(flags)]
        kept += [session for session in observer.sessions if session not in spoilt]
        if subbands := _doubtful(observer, spoilt):
            first = observer.sessions[0].folder
            first = first if first.name not in ("", "..") else first.resolve()
            names = (first.with_name(f"{first.name}-{count}") for count in range(2, 10_000))
            added.append(next(name for name in names if not name.exists() and name not in added))
            settings = folder / "again" / f"observer-{number}"
            commands.append(_run_command(observer, subbands, added[-1], settings, whole=bool(spoilt)))
    if commands:
        folders = [*(session.folder for session in kept), *added]
        commands.append(_command("vtlab", "analyze", *folders, "-o", folder, *_analysis_options(findings, kept)))
    return commands
