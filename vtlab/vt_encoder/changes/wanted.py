"""The changes that a user asks for, in their order, and what a file's comment says of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from vtlab.data.errors import InputError
from vtlab.data.images.image import Image
from vtlab.vt_encoder.changes import depth, srgb, turning
from vtlab.vt_encoder.codestream.comment import LayerRecord

Window = tuple[float, float]
_IRREVERSIBLE = {depth.NARROWED, srgb.SRGB}
_WORDS = {
    turning.UPRIGHT: "turned upright",
    depth.WIDENED: "widened to 8 bits",
    depth.NARROWED: "narrowed to 8 bits",
    srgb.SRGB: "converted to sRGB",
}


@dataclass(frozen=True, kw_only=True)
class Changes:
    bits: int | None = None
    upright: bool = False
    srgb: bool = False

    def __post_init__(self) -> None:
        if self.bits not in (None, 8):
            raise InputError(f"--bits {self.bits} is not offered. Give --bits 8, or leave it out to keep the depth.")

    def flags(self) -> list[str]:
        asked = {"--bits 8": self.bits, "--upright": self.upright, "--srgb": self.srgb}
        return [flag for flag, is_asked in asked.items() if is_asked]

    def applied(self, image: Image, window: Window | None = None) -> Image:
        """Colours are converted at 16 bits, before narrowing rounds them. Turning is last, so that samples which
        must wait on disk are the fewest, and are converted once."""
        if self.bits and (image.depth_bits > 8 or image.signed):
            image = depth.narrowed(image, window, 16 if self.srgb and srgb.needs_converting(image) else 8)
        elif self.bits and image.depth_bits < 8:
            image = depth.widened(image)
        if self.srgb:
            image = srgb.in_srgb(image)
        if self.bits and image.depth_bits != 8:
            image = depth.at_depth(image, 8)
        return turning.upright(image) if self.upright else image


NO_CHANGES = Changes()


def viewing_window(original: Image, changed: Image, window: Window | None) -> Window | None:
    """A window in the original's values, in those of the changed image. Narrowing has used it up."""
    if window is None or depth.NARROWED in changed.changes:
        return None
    if depth.WIDENED in changed.changes and window[1] - window[0] > original.peak:
        return None  # it was meant for the deep images of a collection
    gain = changed.peak / original.peak
    return window[0] * gain, window[1] * gain


def advice(image: Image) -> list[str]:
    """Warnings that name the option which an access copy of this image would need. The note on a deep
    image's window names it already."""
    found = []
    if image.depth_bits < 8:
        found.append(f"image servers show {image.depth_bits}-bit samples wrongly; --bits 8 widens them, losing nothing")
    if turning.orientation(image.metadata) != 1:
        found.append(
            "the image is stored turned or mirrored, and most viewers will show it so; --upright turns it the right "
            "way up"
        )
    if srgb.has_far_curve(image):
        found.append(
            "its colour profile's brightness curve is far from sRGB's. The thresholds were measured for sRGB, so "
            "only a lossless layer is sure to look the same; --srgb converts it"
        )
    return found


def has_lost(image: Image) -> bool:
    return bool(_IRREVERSIBLE.intersection(image.changes))


def marked(records: Sequence[LayerRecord], image: Image) -> tuple[LayerRecord, ...]:
    """The records of an image that was changed. After a change that cannot be undone, no layer is lossless."""
    if not image.changes:
        return tuple(records)
    loses, window = has_lost(image), image.narrowing_window
    return tuple(
        dataclasses.replace(
            record,
            lossless=record.lossless and not loses,
            complete="yes" if record.lossless and loses else None,
            changed="/".join(image.changes),
            window=window and "/".join(repr(value).removesuffix(".0") for value in window),
        )
        for record in records
    )


def change_notes(records: Sequence[LayerRecord]) -> list[str]:
    """What `info` and `verify` say of a changed image."""
    if not records or not records[0].changed:
        return []
    names = records[0].changed.split("/")
    note = f"the original was {' and '.join(_WORDS.get(name, name) for name in names)} before it was coded"
    if _IRREVERSIBLE.intersection(names):
        note += ", so no layer is a lossless copy of it; the errors are measured against the changed image"
    return [note]


def as_recorded(original: Image, records: Sequence[LayerRecord]) -> Image:
    """The original, changed as a file's comment says that it was."""
    if not records or not records[0].changed:
        return original
    names, window = set(records[0].changed.split("/")), None
    try:
        if records[0].window:
            black, white = map(float, records[0].window.split("/"))
            window = black, white
        if names - set(_WORDS) or (window and not 0 < window[1] - window[0] < float("inf")):
            raise ValueError
    except ValueError:
        raise InputError("its comment does not say how the image was changed. Encode it again.") from None
    bits = 8 if names & {depth.WIDENED, depth.NARROWED} else None
    return Changes(bits=bits, upright=turning.UPRIGHT in names, srgb=srgb.SRGB in names).applied(original, window)
