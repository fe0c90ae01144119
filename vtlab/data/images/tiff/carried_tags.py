"""A TIFF page's EXIF, GPS, IPTC and georeferencing, in the forms that a JP2 file holds."""

from __future__ import annotations

from typing import Any

from vtlab.data.images.carried import directories, exif, geo, iptc, xmp
from vtlab.data.images.carried.directories import EXIF_DIRECTORY, GPS_DIRECTORY, Damaged, Directory, Entry, Field
from vtlab.data.images.image import not_kept
from vtlab.data.images.tiff import tags
from vtlab.data.images.tiff.directories import Page

# Description, make, model, software, date, artist and copyright, which EXIF shares with TIFF.
TEXT_TAGS = (270, 271, 272, 305, 306, 315, 33432)
_DESCRIPTIVE_TAGS = (
    *(269, 285, 316, 18246, 18249, *range(40091, 40096)),  # document, page and computer; Windows' rating and texts
    *(33434, 33437, 34850, 34852, 34855, 34858, 36864, 36867, 36868, *range(36880, 36883)),  # TIFF/EP's capture
    *(*range(37377, 37387), *range(37393, 37396), 37510, *range(37520, 37523), 42016, *range(42032, 42038)),
)
_RESOLUTION_TAGS = (tags.X_RESOLUTION, tags.Y_RESOLUTION, 296)
_DIRECTORY_NAMES = {EXIF_DIRECTORY: "the EXIF directory", GPS_DIRECTORY: "the GPS directory"}
SHARED_TAGS = (*_DESCRIPTIVE_TAGS, *_DIRECTORY_NAMES, tags.IPTC)  # a TIFF/EP preview may hold them for its page
CARRIED_TAGS = (*SHARED_TAGS, tags.PHOTOSHOP, *geo.TAGS)


def holder(page: Page, code: int) -> Any:
    """The directory whose tag counts for the page."""
    return page.directory if code in page.directory.tags or page.preview is None else page.preview


class CarriedTags:
    """`warnings` says what its methods have had to leave behind."""

    def __init__(self, page: Page) -> None:
        tiff, self.page, self.warnings = page.directory.parent, page, list[str]()
        self.source = directories.Source(tiff.filehandle, tiff.byteorder, tiff.is_bigtiff)
        self._entries = self._entries_of(page.preview, SHARED_TAGS)
        self._entries |= self._entries_of(page.directory, (*CARRIED_TAGS, *_RESOLUTION_TAGS))

    def _entries_of(self, directory: Any, codes: tuple[int, ...]) -> dict[int, Entry]:
        """tifffile's own tags give what it makes of a value, and for a directory no longer its offset."""
        wanted = [code for code in codes if directory is not None and code in directory.tags]
        if not set(wanted) - set(_RESOLUTION_TAGS):
            return {}
        stored = list(self.source.entries(directory.offset))
        return {entry.code: entry for entry in reversed(stored) if entry.code in wanted}

    def _fields(self, codes: tuple[int, ...]) -> dict[int, Field]:
        return {code: self.source.field(self._entries[code]) for code in codes if code in self._entries}

    def _inner_directories(self) -> dict[int, Directory]:
        found = {}
        for code, name in _DIRECTORY_NAMES.items():
            try:
                if (entry := self._entries.get(code)) and (place := self.source.first_number(entry)):
                    found[code] = exif.copied_directory(self.source, place, self.warnings)
            except Damaged:
                self.warnings += not_kept([f"{name}, which is damaged"])
        return found

    def exif(self, page_xmp: bytes | None) -> bytes | None:
        copied: dict[int, Field | Directory] = {**self._fields(_DESCRIPTIVE_TAGS), **self._inner_directories()}
        if EXIF_DIRECTORY in copied:
            copied |= self._fields(_RESOLUTION_TAGS)
        order = self.source.order if copied else "<"  # untyped values, such as a maker note, cannot be reordered
        for code in TEXT_TAGS:
            if isinstance(text := holder(self.page, code).tags.valueof(code), str) and text:
                copied[code] = Field(directories.ASCII, text.encode() + b"\0")
        orientation = holder(self.page, tags.ORIENTATION).tags.valueof(tags.ORIENTATION)
        if not copied and orientation is None:
            return None
        if orientation is None:  # EXIF's would overrule XMP's, so the two must agree
            orientation = xmp.orientation(page_xmp) or 1
        stated = directories.field_of(directories.SHORT, int(orientation), order)
        return directories.tiff_structure({**copied, tags.ORIENTATION: stated}, order)

    def iptc(self) -> bytes | None:
        stored = {code: field.content for code, field in self._fields((tags.IPTC, tags.PHOTOSHOP)).items()}
        own, (inner, has_others) = stored.get(tags.IPTC), iptc.from_resources(stored.get(tags.PHOTOSHOP, b""))
        differs = bool(own and inner and own.rstrip(b"\0") != inner.rstrip(b"\0"))
        self.warnings += not_kept(["a second, different IPTC record"] * differs + [iptc.OTHER_RESOURCES] * has_others)
        return own or inner

    def geo(self) -> bytes | None:
        return geo.from_geotiff(
            {code: f.reordered(self.source.order, "<") for code, f in self._fields(geo.TAGS).items()}
        )
