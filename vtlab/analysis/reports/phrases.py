"""Words that several reports share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from vtlab.analysis.sessions.stored import AnySession
from vtlab.data.text import counted

INTERVAL_HEADINGS = {"ci_low": "95% interval from", "ci_high": "to"}


def observers_of(sessions: Iterable[AnySession]) -> str:
    """Such as "2 observers and 1 simulated observer"."""
    sources = [source for _, source in {session.person for session in sessions}]
    simulated = sources.count("simulated")
    counts = {"observer": len(sources) - simulated, "simulated observer": simulated}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def flag_warning(flags: Sequence[str]) -> str:
    """A sentence to follow a finding, or nothing."""
    if not flags:
        return ""
    return f" This result is in doubt: read the {'flag' if len(flags) == 1 else 'flags'} below before you rely on it."


def bits_against(percent_more: float) -> str:
    """Such as "3.1% fewer bits than"."""
    if round(percent_more, 1) == 0:
        return "as many bits as"
    return f"{abs(percent_more):.1f}% {'more' if percent_more > 0 else 'fewer'} bits than"


def psnr_against(decibels_higher: float) -> str:
    """Such as "a PSNR 1.2 dB lower than"."""
    if round(decibels_higher, 1) == 0:
        return "the same PSNR as"
    return f"a PSNR {abs(decibels_higher):.1f} dB {'higher' if decibels_higher > 0 else 'lower'} than"
