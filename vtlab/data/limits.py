"""Sizes past which an input is refused before any memory is spent on it."""

from __future__ import annotations

from vtlab.data.errors import InputError

MAX_PIXELS = 1_000_000_000
MAX_COMPONENTS = 16
MAX_DEPTH_BITS = 16
MAX_PAGES = 9_999
MAX_TILES = 65_535  # the standard's own limit
MAX_TIFF_SEGMENTS = 4_000_000  # strips or tiles in one page
MAX_LAYERS = 256
MAX_PACKETS = 4_000_000  # in one tile
MAX_CODE_BLOCKS = 16_000_000  # in one tile
MAX_ROWS = 500_000
MAX_COLUMNS = 4096  # PsychoPy writes several for each component of an experiment
MAX_WORKBOOK_COLUMNS = 1024  # lower, since a workbook's empty cells cost memory but no bytes
MAX_TABLE_BYTES = 32 * 2**20
MAX_SETTINGS_BYTES = 4 * 2**20
MAX_METADATA_BYTES = 64 * 2**20


def check_image_size(width: int, height: int, components: int, max_pixels: int | None) -> None:
    """Refuse an image by its header. `max_pixels=None` lifts the pixel limit."""
    if min(width, height, components) < 1:
        raise InputError("the image has no pixels. Export it again.")
    if max_pixels is not None and width * height > max_pixels:
        raise InputError(
            f"the image is {width}×{height}, past the limit of {max_pixels:,} pixels. "
            "If it really is that large, add --no-pixel-limit."
        )
    if components > MAX_COMPONENTS:
        raise InputError(
            f"the image has {components} components, past the limit of {MAX_COMPONENTS}. Split it into several files."
        )


def check_tile_count(width: int, height: int, tile: tuple[int, int]) -> None:
    if -(-width // tile[0]) * -(-height // tile[1]) > MAX_TILES:
        raise InputError(f"the image would pass the limit of {MAX_TILES:,} tiles. Use larger tiles.")


def check_page_count(count: int) -> None:
    if count > MAX_PAGES:
        raise InputError(f"the file is past the limit of {MAX_PAGES:,} pages. Split it.")


def check_metadata_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_METADATA_BYTES:
        raise InputError(
            f"{name} is past the limit of {MAX_METADATA_BYTES // 2**20} MB for metadata. Save the image without it."
        )
