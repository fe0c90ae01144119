"""Which sessions showed the same pictures in the same way, so that their trials may be counted together."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from vtlab.analysis.sessions.stored import AnySession
from vtlab.data.errors import InputError
from vtlab.experiments.sessions.picture_setups import PictureSetup

_SAME_WHITE = 1.25  # a monitor drifts less than this between calibrations


def differing_conditions(one: PictureSetup, other: PictureSetup) -> list[str]:
    """What keeps two sessions' trials from being counted together."""
    ours, theirs = _conditions(one), _conditions(other)
    differing = [key for key in ours if ours[key] != theirs[key]]
    dimmer, brighter = sorted(setup.display.white_cd_m2 or 0 for setup in (one, other))
    if brighter > _SAME_WHITE * dimmer:
        differing.append("the display's white")
    return differing


def _conditions(setup: PictureSetup) -> dict[str, Hashable]:
    protocol, display = setup.protocol, setup.display
    flicker_hz = protocol.flicker_hz if setup.presentation.flickers else None
    return {
        "mode": setup.presentation,
        "images": frozenset(setup.images),
        "whether images were turned, converted or windowed as a viewer does": frozenset(setup.adjustments),
        "encoders": frozenset(setup.encoders),
        "crops": (setup.crops, frozenset(setup.own_crops)),
        "display or distance": (display.width_px, display.height_px, display.pitch_mm, display.distance_cm),
        "timing": (protocol.view_seconds, protocol.blank_seconds, protocol.grey_blank, flicker_hz),
        "layout": (protocol.gap, protocol.surround),
        "source": setup.source,
    }


def alike(sessions: Sequence[AnySession]) -> list[list[AnySession]]:
    """Validation sessions, in groups whose trials may be counted together."""
    groups: list[list[AnySession]] = []
    for session in sessions:
        if not isinstance(session.setup, PictureSetup):
            raise InputError(
                f"{session.folder}: it is another kind of session than a validation. Analyse it separately."
            )
        if type(session.setup) is not type(sessions[0].setup):
            raise InputError(
                f"{session.folder}: it is another kind of session than {sessions[0].folder}. Analyse it separately."
            )
        if not session.main_trials:
            raise InputError(f"{session.folder}: it has no trials yet. Resume it with 'vtlab validate'.")
        if own := next((group for group in groups if not differing_conditions(group[0].setup, session.setup)), None):
            own.append(session)
        else:
            groups.append([session])
    return groups


def group_labels(count: int) -> list[tuple[str, str]]:
    """What starts each group's headings, and what ends the names of its figures."""
    if count == 1:
        return [("", "")]
    return [(f"Group {number}. ", f"-group-{number}") for number in range(1, count + 1)]
