"""What an institution's profile asks of an input, beyond the encoder's settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vtlab.data import limits
from vtlab.data.errors import InputError, choose
from vtlab.data.images.image import COLOUR_CHANNELS, GREY, Image
from vtlab.data.settings import check_range
from vtlab.vt_encoder.changes.wanted import has_lost
from vtlab.vt_encoder.codestream.additions import xml_fault
from vtlab.vt_encoder.codestream.box_rules import as_labelled, is_restricted
from vtlab.vt_encoder.codestream.boxes import JP2_COLOURS

_SIZE_AS_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:ImageWidth="{}" '
    'tiff:ImageLength="{}"/></rdf:RDF></x:xmpmeta>'
)


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """An empty list allows anything. `colours` also rules out alpha and extra channels."""

    colours: tuple[str, ...] = ()
    depth_bits: tuple[int, ...] = ()
    jp2: bool = False
    resolution: bool = False
    icc_profile: bool = False
    xml: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "colours", tuple(choose(name, COLOUR_CHANNELS, "colour") for name in self.colours))
        for bits in self.depth_bits:
            check_range("depth_bits", bits, 1, limits.MAX_DEPTH_BITS)


def _shown(value: object) -> str:
    if isinstance(value, tuple) and value:
        return ("x" if isinstance(value[0], int) else ",").join(map(_shown, value))
    return ("on" if value else "off") if isinstance(value, bool) else "none" if value in (None, ()) else str(value)


@dataclass(frozen=True)
class Profile:
    """`settings` are those of the encoder that it fixes. `lossless_label` is a comment for lossless files alone."""

    name: str
    requires: Requirements
    settings: Mapping[str, Any]
    lossless_label: str | None

    def departures(self, actual: Mapping[str, Any]) -> list[str]:
        return [
            f"has {name.replace('_', ' ')} {_shown(wanted)}, not {_shown(actual[name])}"
            for name, wanted in self.settings.items()
            if wanted != actual[name]
        ]

    def require_samples(self, image: Image) -> None:
        """No later step could mend these, so they are refused."""
        colours, depths, wanted, found, remedies = self.requires.colours, self.requires.depth_bits, [], [], []
        if depths and (image.depth_bits not in depths or image.signed):
            wanted.append(f"{' or '.join(map(str, depths))}-bit")
            found.append(f"{'signed ' * image.signed}{image.depth_bits}-bit")
            remedies.append("add --bits 8" if 8 in depths else "convert its depth")
        if colours and (image.colour not in colours or image.extras):
            wanted.append(" or ".join(colours))
            kind = image.colour_name + " colour" * (image.colour != GREY)
            found.append(" with ".join([kind, *dict.fromkeys(image.extras)]))
            mends = [f"convert it to {' or '.join(colours)}"] * (image.colour not in colours)
            remedies[:0] = mends + [f"remove its {' and '.join(dict.fromkeys(image.extras))}"] * bool(image.extras)
        if found:
            raise InputError(
                f"the {self.name} profile takes only {' '.join(wanted)} images, and this one is {' '.join(found)}. "
                f"{' and '.join(remedies).capitalize()}, or use another preset."
            )

    def _missing(self, image: Image, boxed: bool) -> list[str]:
        needs, metadata = self.requires, as_labelled(image)[0].metadata
        if not boxed:
            wants_boxes = needs.jp2 or needs.resolution or needs.icc_profile or needs.xml
            return ["a JP2 file, and this is a bare codestream; use .jp2"] * wants_boxes
        icc = metadata.icc_profile
        is_jp2 = image.colour in JP2_COLOURS and (not icc or is_restricted(icc))
        lacks = {
            "plain JP2, which cannot label this input's colours; convert them": needs.jp2 and not is_jp2,
            "a capture resolution, and the input states none; set it there": needs.resolution
            and not metadata.pixels_per_metre,
            "an ICC profile that JP2 can hold, and the input has none; embed one": needs.icc_profile
            and not (icc and is_jp2),
        }
        return [what for what, is_lacking in lacks.items() if is_lacking]

    def meet(
        self, image: Image, settings: Mapping[str, Any], xml: bytes | None, boxed: bool
    ) -> tuple[bytes | None, list[str]]:
        """The content of the XML box, and a warning for each thing that the file will lack."""
        self.require_samples(image)
        unmet = f"the file does not meet the {self.name} profile, which"
        notes = [f"{unmet} {departure}" for departure in self.departures(settings)]
        notes += [f"{unmet} needs {what}" for what in self._missing(image, boxed)]
        if self.settings.get("lossless") and has_lost(image):
            notes.append(f"{unmet} is lossless, and the image was changed with loss")
        elif self.settings.get("lossless") and image.was_lossy:
            notes.append(
                f"the {self.name} profile is for lossless masters, and this input was already compressed with loss; "
                "encode the original if you have it"
            )
        if self.requires.xml and boxed and not xml:
            xml = image.metadata.xmp
            if not xml or xml_fault(xml):
                xml = _SIZE_AS_XMP.format(image.width, image.height).encode()
                notes.append(
                    f"the {self.name} profile needs an XML box, and the input has no XMP, so the box gives only the "
                    "image's size; add --xml FILE"
                )
        return xml, notes
