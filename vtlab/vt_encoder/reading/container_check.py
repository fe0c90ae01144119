"""Checking a file's boxes: against its own codestream, and against the image that it should describe."""

from __future__ import annotations

import struct

import numpy as np

from vtlab.data.images import image as kinds
from vtlab.data.images.image import Image
from vtlab.vt_encoder.codestream.box_channels import channel_definitions, read_channels
from vtlab.vt_encoder.codestream.box_rules import as_labelled, is_restricted
from vtlab.vt_encoder.codestream.boxes import COLOUR_CHANNEL, ENUMERATED, JP2_COLOURS, RESTRICTED_ICC, SPACES
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

_WAVELET_CODING = 7
_RESOLUTION_PRECISION = 1e-4  # of a 16-bit numerator with a power of ten


def header_disagrees(file: Jpeg2000) -> bool:
    """Whether the image header box states another size than the codestream."""
    size = struct.pack(">IIH", file.stream.area.height, file.stream.area.width, len(file.stream.components))
    return any(body[:10] != size for body in file.container.bodies(b"ihdr"))


def _suits_jp2(colour_box: memoryview) -> bool:
    if colour_box[:1] == bytes([ENUMERATED]):
        return int.from_bytes(colour_box[3:], "big") in [SPACES[colour] for colour in JP2_COLOURS]
    return colour_box[:1] == bytes([RESTRICTED_ICC]) and is_restricted(bytes(colour_box[3:]))


def structure_faults(file: Jpeg2000) -> list[str]:
    """Where the boxes break Annex I, or JPX's Annex M."""
    container, components = file.container, file.stream.components
    if not container.before:
        return []
    order, colour_boxes = [found.kind for found in container.before], container.bodies(b"colr")
    file_type = b"".join(container.bodies(b"ftyp"))
    compatible = [file_type[at : at + 4] for at in range(8, len(file_type), 4)]
    depths = {component.signed << 7 | component.depth_bits - 1 for component in components}
    coding = bytes([depths.pop() if len(depths) == 1 else 0xFF, _WAVELET_CODING])
    first = container.header[0] if container.header else None
    definitions = channel_definitions(container)
    opacities = [(channel, of) for channel, kind, of in definitions if kind in (1, 2)]
    channels = read_channels(container, len(components))
    colours = sorted(of for _, kind, of in definitions if kind == COLOUR_CHANNEL)
    is_defined = {channel for channel, *_ in definitions} == set(range(len(components))) and colours == list(
        range(1, kinds.COLOUR_CHANNELS[channels.colour] + 1)
    )
    faults = {
        "the file type box is missing, or omits its own brand": order[1:2] != [b"ftyp"]
        or file_type[:4] not in compatible,
        "the JPX file has no reader requirements box": container.format == "JPX" and order[2:3] != [b"rreq"],
        "the header box is not before the codestream": order.count(b"jp2h") != 1,
        "the image header box is missing, or disagrees with the codestream": not first
        or first.kind != b"ihdr"
        or header_disagrees(file)
        or first.body[10:12] != coding,
        "there is no colour box": not colour_boxes,
        "the file claims to be JP2, which does not allow its colour box": b"jp2 " in compatible
        and not all(map(_suits_jp2, colour_boxes[:1])),
        "the channel definition box does not say what each channel is": bool(channels.extras or definitions)
        and not is_defined
        and not container.bodies(b"pclr"),
        "an opacity channel is repeated or signed": len({of for _, of in opacities}) < len(opacities)
        or any(component.signed for channel, _ in opacities for component in components[channel : channel + 1]),
    }
    return [fault for fault, is_found in faults.items() if is_found]


def label_differences(decoded: Image, original: Image, boxed: bool) -> list[str]:
    """What the file says otherwise than the original, but for what encoding leaves out with a warning."""
    differences = []
    if (decoded.depth_bits, decoded.signed) != (original.depth_bits, original.signed):
        differences.append("the bit depth or sign")
    if not boxed:
        return differences
    expected, _ = as_labelled(original)
    if decoded.extras != expected.extras:
        differences.append("the labels of the extra channels")
    found, wanted = decoded.metadata.by_name(), expected.metadata.by_name()
    for name in {**wanted, **found}:
        ours, theirs = found.get(name), wanted.get(name)
        are_numbers = isinstance(ours, tuple) and isinstance(theirs, tuple)
        if not (np.allclose(ours, theirs, _RESOLUTION_PRECISION, 0) if are_numbers else ours == theirs):  # type: ignore[arg-type]
            differences.append(name)
    return differences
