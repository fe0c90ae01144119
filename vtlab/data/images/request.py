"""What a caller wants of an image file. Readers ask it before they decode anything."""

from __future__ import annotations

from dataclasses import dataclass

from vtlab.data import limits
from vtlab.data.errors import InputError


@dataclass(frozen=True)
class Request:
    max_pixels: int | None = limits.MAX_PIXELS
    page: int | None = None
    tile: tuple[int, int] | None = None  # the width and height of the tiles that it will be encoded in

    def pages(self, count: int) -> range:
        """The numbers of the pages to read, from 1."""
        limits.check_page_count(count)
        if self.page is None:
            return range(1, count + 1)
        if not 1 <= self.page <= count:
            raise InputError(f"it has no page {self.page}. Give --page a number from 1 to {count}.")
        return range(self.page, self.page + 1)

    def check_size(self, width: int, height: int, channels: int = 1) -> None:
        limits.check_image_size(width, height, channels, self.max_pixels)
        if self.tile:
            limits.check_tile_count(width, height, self.tile)
