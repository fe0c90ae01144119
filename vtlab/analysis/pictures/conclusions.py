"""What a search found, in plain sentences: which encoder is smallest, and which setting to use."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from vtlab.analysis.pictures.best_estimate import SharedSetting
from vtlab.analysis.pictures.population import FEWEST_PEOPLE, SHARES, people_needed
from vtlab.analysis.pictures.safe_tolerance import Advice
from vtlab.analysis.pictures.sizes import Ratio, Size, Sizes
from vtlab.analysis.pictures.tolerances import Search
from vtlab.analysis.reports.document import command_line
from vtlab.data.text import counted

_LEAST_ADVISED_GROWTH, _LARGEST_ADVISED_GROWTH = 2, 20  # times the size of the study
_REHEARSAL = "this is a rehearsal, which shows nothing about people. "
_ERRORS_TO_FIND = 3  # a difference of so many standard errors is found four times in five


def _saving(ratio: Ratio) -> str:
    """Of a first encoder that came out smaller."""
    if ratio.ci_low == 0:
        return f"at least {1 - ratio.ci_high:.0%} fewer than {ratio.second}"
    interval = f"95% interval {1 - ratio.ci_high:.0%} to {1 - ratio.ci_low:.0%}"
    return f"{1 - ratio.ratio:.0%} fewer than {ratio.second} ({interval})"


def _possible_ratios(ratio: Ratio) -> str:
    if math.isinf(ratio.ci_high):
        return "larger than"
    return f"from {ratio.ci_low:.2f} to {ratio.ci_high:.2f} times as large as"


def _to_tell_apart(ratio: Ratio) -> str:
    if math.isinf(ratio.ci_high):
        return "Some thresholds could not be found among the settings that were tried, as the notes below explain."
    if min(ratio.observers, ratio.images) < FEWEST_PEOPLE:
        return "Test more observers and more images to tell them apart."
    growth = max(_LEAST_ADVISED_GROWTH, (_ERRORS_TO_FIND * ratio.log_error / max(1e-9, -math.log(ratio.ratio))) ** 2)
    if growth > _LARGEST_ADVISED_GROWTH:
        return "If the real difference is this small, it would take a far larger study to show it."
    return (
        f"If that difference is real, roughly {math.ceil(growth * ratio.observers)} observers and "
        f"{math.ceil(growth * ratio.images)} images would show it. More {ratio.limited_by} would help most."
    )


def _bits(size: Size) -> str:
    """Where its interval has one end, that end is all that is known."""
    if math.isinf(size.ci_high):
        return f"at least {size.ci_low:.3g} bits per pixel" if size.ci_low else "an unknown number of bits"
    return f"{size.bits_per_pixel:.3g} bits per pixel" if size.ci_low else f"at most {size.ci_high:.3g} bits per pixel"


def _compares_sizes(search: Search) -> bool:
    """A search of one of vtlab's own rules is for its tolerance, so a gap in its sizes is no cause for a warning."""
    setup = search.sessions[0].setup
    return len(setup.encoders) > 1 or setup.has_other_codecs


def _gaps(search: Search, sizes: Sizes) -> Iterator[str]:
    """What the mean sizes leave out, or know on one side only."""
    setup = search.sessions[0].setup
    adjustable = {encoder.name for encoder in setup.encoders if encoder.setting_name}
    for size in sizes.sizes():
        for limit, count in size.limits.items():
            if math.isinf(size.ci_high) if limit.may_be_larger else size.ci_low == 0:
                side = "a lower" if limit.may_be_larger else "an upper"
                yield (
                    f"the size of {size.encoder} at threshold is only {side} limit, because in {count} of "
                    f"{size.thresholds} cases {limit.reason}"
                    + (f". {limit.remedy}" if size.encoder in adjustable else "")
                )
    if left_out := sorted({cell.observer for cell in search.tolerances} - set(sizes.observers)):
        yield f"the sizes leave out these observers, who are flagged or have not finished: {', '.join(left_out)}"
    if sizes.observers and (images := [image.name for image in setup.images if image.name not in sizes.images]):
        yield f"the sizes leave out these images, which lack a threshold for some encoder: {', '.join(images)}"


def answer(search: Search, sizes: Sizes) -> str:
    """The finding with which a report opens."""
    if not (ranked := sizes.sizes()):
        return "No size at threshold can be given, because no observer has a finished search without flags."
    smallest, kind = ranked[0], "simulated observer" if search.sessions[0].setup.simulated_from else "observer"
    whom = f"For {counted(len(sizes.observers), kind)} and {counted(len(sizes.images), 'image')}"
    bits = _bits(smallest)
    if len(ranked) == 1:
        gaps = [] if _compares_sizes(search) else [f" Note that {gap}." for gap in _gaps(search, sizes)]
        needs = f"{whom}, {smallest.encoder} needs {bits} on average at threshold, where its error is just seen."
        return needs + "".join(gaps)
    ratios = [sizes.ratio(smallest.encoder, other.encoder) for other in ranked[1:]]
    if not (unclear := [ratio for ratio in ratios if not ratio.is_clear]):
        return (
            f"{whom}, {smallest.encoder} makes the smallest files at threshold, where the error is just seen. "
            f"It needs {bits}, which is {_saving(ratios[0])}."
        )
    nearest = unclear[0]
    return (
        f"{whom}, no encoder is clearly the smallest at threshold, where the error is just seen. "
        f"{smallest.encoder} came out lowest, with {bits}, but its files may be {_possible_ratios(nearest)} those of "
        f"{nearest.second}. {_to_tell_apart(nearest)}"
    )


def size_notes(search: Search, sizes: Sizes) -> Iterator[str]:
    """What limits a comparison of encoders."""
    setup = search.sessions[0].setup
    if not _compares_sizes(search):
        return
    yield from _gaps(search, sizes)
    for count, thing in ((len(sizes.observers), "observer"), (len(sizes.images), "image")):
        if count == 1 and len(setup.encoders) > 1:
            yield f"there is only one {thing}, so the comparison says nothing of other {thing}s"
    if too_few := _too_few_people(len(sizes.observers)):
        yield too_few


def _too_few_people(count: int) -> str | None:
    shares = [f"{share:.0%}" for share in SHARES if count < people_needed(share)]
    if not shares:
        return None
    return (
        f"there are too few people ({count}) to say which setting satisfies {' or '.join(shares)} of viewers. "
        f"Test at least {people_needed(SHARES[-1])}"
    )


def best_estimate_sentences(shared: SharedSetting, setting_name: str, encoders: int) -> str:
    """A further session shares its trials among all of the `encoders`."""
    if (best := shared.best()) is None:
        return ""
    if shared.lies_beyond_settings():
        return f" Even {setting_name} {best.setting:.3g} seems to go unseen, so a coarser setting may do too."
    if best == shared.cautious():
        return ""
    text = (
        f" The best estimate is {setting_name} {best.setting:.3g}, with {best.bits_per_pixel:.3g} bits per pixel. "
        "But there is an even chance that somebody would pick out its error in over 75% of trials."
    )
    if trials := shared.more_trials():
        text += (
            f" About {trials * encoders:,} more trials from each observer would bring the cautious setting most "
            "of the way to the best estimate. More people would not, since this setting must hold for each of them."
        )
    return text


def codec_advice(search: Search) -> Iterator[str]:
    """For each codec that is not vtlab's own."""
    setup = search.sessions[0].setup
    for encoder in (encoder for encoder in setup.encoders if encoder.setting_name):
        grounds = {cell: own for cell, own in search.grounds.items() if cell.encoder == encoder.name}
        shared, name = SharedSetting(grounds), encoder.setting_name or ""
        if cautious := shared.cautious():
            text = (
                f"The cautious choice is {name} {cautious.setting:g}, with {cautious.bits_per_pixel:.3g} "
                "bits per pixel. At that setting every observer was under threshold, in every crop that was shown."
            )
        elif cell := next((cell for cell, own in grounds.items() if not own.limit or not own.reading), None):
            reason = cell.note or "the search is unfinished"
            text = (
                f"We cannot recommend one {name} for everyone, because of {cell.image} and {cell.observer}: {reason}."
            )
        else:
            text = f"We cannot recommend one {name} for everyone, because the images were tried at different ones."
        text += best_estimate_sentences(shared, name, len(setup.encoders))
        yield f"{encoder.name}: {_REHEARSAL if setup.simulated_from else ''}{text}"


def _why_none(advice: Advice) -> str:
    critical = advice.safe.critical
    if advice.unfinished:
        return (
            f"the search of {', '.join(advice.unfinished)} is unfinished. It needs more trials: run its command again "
            "to finish it, or leave its folder out."
        )
    if critical.tolerance is None and critical.n_total:
        return (
            f"the answers of {critical.observer} are flagged. Test that observer again, or leave the trials or the "
            "folder out."
        )
    if advice.is_seen_throughout:
        remedy = "Try a stricter rule or table, or keep it lossless."
    else:
        remedy = "It needs more trials: run another session with this image, and analyse both."
    return f"for {critical.observer}, {critical.image}: {critical.note}. {remedy}"


def conclusion(advice: Advice) -> str:
    safe = advice.safe
    critical = safe.critical
    opening = f"{critical.encoder}: "
    whom = "the observers who saw them"
    if safe.source == "simulated":
        opening += _REHEARSAL
        whom = "the simulated observers who saw them"
    if safe.saving is None:
        return f"{opening}We cannot recommend a tolerance: {_why_none(advice)}"
    if safe.worst_crops:
        claim = f"A tolerance of {safe.tolerance:g} is safe for these images and {whom}, at each one's worst crop"
    else:
        claim = f"A tolerance of {safe.tolerance:g} holds only in the crops that were shown, for {whom}"
    change = f"{'saves' if safe.saving >= 0 else 'costs'} {abs(safe.saving):.0%}"
    return (
        f"{opening}{claim}. The most critical is {critical.image} for {critical.observer}, whose interval starts at "
        f"{critical.ci_low:.3g}. It takes {safe.bits_per_pixel:.3g} bits per pixel, against "
        f"{safe.bits_per_pixel_at_1:.3g} at a tolerance of 1, so it {change}."
    )


def closing_lines(advice: Advice, folder: Path, encoders: int) -> list[str]:
    """The conclusion, and the command if there is one."""
    text = conclusion(advice) + best_estimate_sentences(advice.shared, "a tolerance of", encoders)
    if not advice.safe.tolerance:
        return [text]
    if advice.without_error:
        text += (
            f" The crops of {', '.join(advice.without_error)} have no error at this tolerance, so they are no evidence "
            "for it."
        )
    if advice.shown_as_stored:
        text += (
            f" An earlier vtlab showed {', '.join(advice.shown_as_stored)} without applying the orientation, the "
            "colour profile or the transparency, so the result does not hold for the image as it is viewed. "
            "Run a new search."
        )
    elif advice.moving:
        text += (
            f" The worst crop of {', '.join(advice.moving)} moves just where the error is first seen, and may "
            "show it sooner. Measure the place in its note with --crops FILE before you rely on this."
        )
    elif not advice.safe.worst_crops:
        text += " Error may show sooner elsewhere in an image; search with --crops worst before you rely on it."
    if lost := advice.lost:
        text += (
            f" Moved or changed since the session: {', '.join(lost)}. The result is only for the images as they were "
            "shown, so put their paths into the command."
        )
    return [text, command_line(*advice.command(folder))]
