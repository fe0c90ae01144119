"""EXIF: copying it out of a TIFF, and keeping it true of an image that is turned or converted."""

from __future__ import annotations

import contextlib
import struct

from vtlab.data.images.carried.directories import (
    ENTRY_BYTES,
    EXIF_DIRECTORY,
    INLINE_BYTES,
    INTEROPERABILITY,
    MAKER_NOTE,
    SHORT,
    Damaged,
    Directory,
    Entry,
    Field,
    Source,
    value_bytes,
)

ORIENTATION, _COLOUR_SPACE, _INTEROPERABILITY_INDEX = 274, 40961, 1
_SRGB = 1
_OF_COLOURS = (301, 318, 319, 42240)  # the transfer function, white point, primaries and gamma
# Across and down: the size, the resolution, EXIF's own size, and the focal plane's resolution.
_AXIS_PAIRS = ((256, 257), (282, 283), (40962, 40963), (41486, 41487))
# Maker notes whose offsets count from their own start, so that they can lie anywhere.
_MOVABLE_NOTES = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS\0", b"PENTAX \0")
_NOTE_HEADER_BYTES = (0, 6, 8, 10, 12, 14)  # Canon has none; Sony and Panasonic have 12


def _maker_note(source: Source, entry: Entry, doubts: list[str]) -> Field:
    """Most notes are a directory whose offsets count from the file's start, and so must move with it."""
    note = source.field(entry)
    if note.content.startswith(_MOVABLE_NOTES) or len(note.content) <= INLINE_BYTES:
        return note
    start, end = entry.value_place, entry.value_place + len(note.content)
    for header_bytes in _NOTE_HEADER_BYTES:
        with contextlib.suppress(Damaged):
            inner = list(Source(source.file, source.order).entries(start + header_bytes))
            if inner and all(start <= e.value_place <= end - value_bytes(e.kind, e.count) for e in inner):
                content = bytearray(note.content)
                far = {e.place + 8 - start: e for e in inner if value_bytes(e.kind, e.count) > INLINE_BYTES}
                for at, pointing in far.items():
                    struct.pack_into(source.order + "I", content, at, pointing.value_place - start)
                return Field(note.kind, bytes(content), tuple(far))
    doubts.append("EXIF's maker note is of an unknown kind: its bytes are kept, but offsets in it may no longer hold")
    return note


def copied_directory(source: Source, place: int, doubts: list[str], is_inner: bool = False) -> Directory:
    """An EXIF or GPS directory, with the one under it. `doubts` gains a warning for what could not be copied."""
    directory: dict[int, Field | Directory] = {}
    for entry in list(source.entries(place)):
        try:
            if entry.code == INTEROPERABILITY and not is_inner:
                directory[entry.code] = copied_directory(source, source.first_number(entry), doubts, is_inner=True)
            else:
                is_note = entry.code == MAKER_NOTE
                directory[entry.code] = _maker_note(source, entry, doubts) if is_note else source.field(entry)
        except Damaged:
            doubts.append(f"not kept: EXIF's tag {entry.code}, which is damaged")
    return directory


class _Editor:
    """Changes values where they lie, so that every offset stays true, a maker note's too."""

    def __init__(self, exif: bytes) -> None:
        self.source, self.content = Source.of(exif), bytearray(exif)
        self.entries = {entry.code: entry for entry in self.source.entries()}
        self.directories = {self.source.number(4, "I")}
        for code in (EXIF_DIRECTORY, INTEROPERABILITY):
            with contextlib.suppress(Damaged, KeyError):
                place = self.source.first_number(self.entries[code])
                self.entries = {entry.code: entry for entry in self.source.entries(place)} | self.entries
                self.directories.add(place)

    def _stated(self, code: int) -> slice:
        """An entry's type, count and value."""
        return slice(self.entries[code].place + 2, self.entries[code].place + ENTRY_BYTES)

    def set_short(self, code: int, value: int) -> None:
        if code in self.entries:
            self.content[self._stated(code)] = struct.pack(self.source.order + "HIH2x", SHORT, 1, value)

    def swap(self, first: int, second: int) -> None:
        if first in self.entries and second in self.entries:
            one, other = self._stated(first), self._stated(second)
            self.content[one], self.content[other] = self.content[other], self.content[one]

    def remove(self, codes: tuple[int, ...]) -> None:
        """Later entries move up, so make this the last change."""
        for place in self.directories:
            entries = list(self.source.entries(place))
            end = place + 2 + ENTRY_BYTES * self.source.number(place, "H") + 4  # with the link to the next directory
            table = self.content[place + 2 : end]
            gone = [entry.place - place - 2 for entry in entries if entry.code in codes]
            for at in sorted(gone, reverse=True):
                table = table[:at] + table[at + ENTRY_BYTES :] + bytes(ENTRY_BYTES)
            count = struct.pack(self.source.order + "H", self.source.number(place, "H") - len(gone))
            self.content[place:end] = count + table

    def drop_thumbnail(self) -> bool:
        first = self.source.number(4, "I")
        link = first + 2 + ENTRY_BYTES * self.source.number(first, "H")
        had_one = any(self.content[link : link + 4])
        if had_one:
            self.content[link : link + 4] = bytes(4)
        return had_one


def orientation(exif: bytes | None) -> int | None:
    """From 1, for upright, to 8. None where it is not stated, or cannot be read."""
    with contextlib.suppress(Damaged):
        source = Source.of(exif or b"")
        for entry in source.entries():
            if entry.code == ORIENTATION and 1 <= (stated := source.first_number(entry)) <= 8:
                return stated
    return None


def upright(exif: bytes, swaps_axes: bool) -> tuple[bytes, list[str]]:
    """The EXIF of the turned image, and the names of what it loses."""
    try:
        editor = _Editor(exif)
        editor.set_short(ORIENTATION, 1)
        for pair in _AXIS_PAIRS if swaps_axes else ():
            editor.swap(*pair)
        lost = ["EXIF's thumbnail, which is not turned"] * editor.drop_thumbnail()
    except Damaged:
        return b"", ["EXIF, which is damaged"]
    return bytes(editor.content), lost


def labelled_srgb(exif: bytes) -> bytes:
    try:
        editor = _Editor(exif)
    except Damaged:
        return exif
    editor.set_short(_COLOUR_SPACE, _SRGB)
    if (index := editor.entries.get(_INTEROPERABILITY_INDEX)) and exif.startswith(b"R03", index.value_place):
        editor.content[index.value_place : index.value_place + 3] = b"R98"  # Adobe RGB's mark becomes sRGB's
    editor.remove(_OF_COLOURS)
    return bytes(editor.content)
