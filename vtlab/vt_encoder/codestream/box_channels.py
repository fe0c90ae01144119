"""What a file's boxes say that its channels are."""

from __future__ import annotations

import struct
from dataclasses import dataclass

from vtlab.data.images import image as kinds
from vtlab.vt_encoder.codestream.box_reader import Container
from vtlab.vt_encoder.codestream.box_rules import ICC_COLOURS
from vtlab.vt_encoder.codestream.boxes import CHANNEL_TYPES, COLOUR_CHANNEL, ENUMERATED, SPACES, WHOLE_IMAGE

_COLOURS = {code: colour for colour, code in SPACES.items()} | {15: kinds.GREY}  # bi-level, with 1 for white
_OTHER_SPACES = {9: "PhotoYCC", 19: "CIEJab"}
_OTHER_SPACES |= dict.fromkeys((1, 3, 4), "video YCbCr") | dict.fromkeys((22, 23), "YPbPr")
_UNSPECIFIED = 0  # in JPX it is bi-level with 1 for black, but OpenJPEG writes it for any space that it cannot name
_EXTRAS = {code: name for name, code in CHANNEL_TYPES.items()}


@dataclass(frozen=True)
class Channels:
    """`order` puts the colours first. `unknown` names whatever was guessed at, because we have no label for it."""

    colour: str
    colour_parameters: bytes
    extras: tuple[str, ...]
    order: list[int]
    unknown: str | None
    is_stated: bool


def channel_definitions(container: Container) -> list[tuple[int, int, int]]:
    """Each entry's channel, type and colour (I.5.3.6)."""
    body = next(iter(container.bodies(b"cdef")), memoryview(b""))[2:]
    return list(struct.iter_unpack(">HHH", body[: len(body) // 6 * 6]))


def _stated_colour(container: Container) -> tuple[str | None, bytes, str | None]:
    """The first colour space that we know with its parameters, or else the name of one that we do not."""
    unknown = None
    for body in map(bytes, container.bodies(b"colr")):
        if body[:1] == bytes([ENUMERATED]):
            if (code := int.from_bytes(body[3:7], "big")) in _COLOURS:
                return _COLOURS[code], body[7:] if _COLOURS[code] == kinds.LAB else b"", None
            if code != _UNSPECIFIED:
                unknown = unknown or f"the colour space {_OTHER_SPACES.get(code, f'number {code}')}"
        elif body[:1] in (b"\2", b"\3"):
            if (colour := ICC_COLOURS.get(body[19:23])) or body[39:43] != b"acsp":  # a damaged one says nothing
                return colour, b"", None
            unknown = unknown or f"an ICC profile for {body[19:23].decode('ascii', 'replace').strip()} samples"
        else:
            unknown = unknown or "a vendor's or parameterized colour space"
    return None, b"", unknown


def read_channels(container: Container, count: int) -> Channels:
    colour, parameters, unknown = _stated_colour(container)
    is_stated = colour is not None
    if colour is None or kinds.COLOUR_CHANNELS[colour] > count:
        if colour not in (None, kinds.RGB):  # many writers label grey as sRGB
            unknown = f"the colour space {colour} with {count} channels"
        colour, parameters = kinds.RGB if count >= 3 else kinds.GREY, b""
    colours, definitions = kinds.COLOUR_CHANNELS[colour], channel_definitions(container)
    by_colour = {of: channel for channel, kind, of in definitions if kind == COLOUR_CHANNEL and channel < count}
    order = [by_colour.get(number, number - 1) for number in range(1, colours + 1)]
    if len(set(order)) < colours:
        order, unknown = list(range(colours)), "one channel that stands for several colours"
    rest = [channel for channel in range(count) if channel not in order]
    stated = {channel: _EXTRAS.get(kind, kinds.OTHER) for channel, kind, _ in definitions}
    for channel in rest:
        covered = {of for own, _, of in definitions if own == channel}
        is_partial = not covered & {WHOLE_IMAGE, 0xFFFF} and not covered >= set(range(1, colours + 1))
        if stated.get(channel, kinds.OTHER) != kinds.OTHER and is_partial:
            stated[channel], unknown = kinds.OTHER, "opacity for single colours"
    unstated = kinds.ALPHA if len(rest) == 1 else kinds.OTHER
    return Channels(colour, parameters, tuple(stated.get(c, unstated) for c in rest), order + rest, unknown, is_stated)
