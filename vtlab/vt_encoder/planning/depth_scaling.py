"""How thresholds measured in 8-bit code values carry over to an image of another depth."""

from __future__ import annotations

from vtlab.data.errors import InputError
from vtlab.data.images.conversions import sample_range
from vtlab.data.images.image import Image


def check_window(window: tuple[float, float] | None) -> None:
    if window is not None and not 0 < window[1] - window[0] < 2**20:
        raise InputError(
            f"the window {window} is empty or too wide. Give the value of black and then the higher value of white, "
            "like 0:4095."
        )


def threshold_scale(image: Image, window: tuple[float, float] | None) -> tuple[float, list[str]]:
    """Stored values per 8-bit code value on the screen, and a note wherever that rests on an assumption."""
    remedy = "give --window BLACK:WHITE if it is viewed otherwise"
    remedy += ", and --bits 8 for a .jp2 access copy" * (image.depth_bits > 8)
    if window is not None:
        width = window[1] - window[0]
        too_wide = f"the window is wider than {image.depth_bits} bits, so the image's own range is used"
        return min(width, image.peak) / 255, [too_wide] if width > image.peak + 1 else []
    if image.window_width is not None:
        width = min(image.window_width, image.peak)
        return width / 255, [f"thresholds are scaled to the file's own window, {width:g} values wide; {remedy}"]
    if image.depth_bits <= 8:
        return image.peak / 255, []
    _, bits = sample_range(image)
    span = (1 << bits) - 1
    return span / 255, [
        f"the samples use {bits} of {image.depth_bits} bits, so thresholds are scaled for a window of "
        f"{span} values from black to white; {remedy}"
    ]


def black_level(image: Image, window: tuple[float, float] | None) -> float | None:
    """The stored value that is shown as black, where that is known and brightness rises from it."""
    if image.is_negative:
        return None
    if window is not None:  # which is in the file's own values
        return (-1 if image.signed else image.peak) - window[1] if image.is_inverted else window[0]
    return None if image.signed or image.window_width is not None else 0.0
