"""How thresholds measured in 8-bit code values carry over to an image of another depth."""

from __future__ import annotations

from vtlab.data.images.image import COLOUR_CHANNELS, Image

_SCAN_ROWS = 256


def _bits_in_use(image: Image) -> int:
    """The bits that span the colour samples and zero, and at least 8."""
    low = high = 0
    for top in range(0, image.height, _SCAN_ROWS):
        band = image.rows[top : top + _SCAN_ROWS][:, :, : COLOUR_CHANNELS[image.colour]]
        low, high = min(low, int(band.min())), max(high, int(band.max()))
        if (high - low).bit_length() >= image.depth_bits:
            return image.depth_bits
    return max(8, (high - low).bit_length())


def threshold_scale(image: Image, window: tuple[float, float] | None) -> tuple[float, list[str]]:
    """Stored values per 8-bit code value on the screen, and a note wherever that rests on an assumption."""
    remedy = "give --window BLACK:WHITE if it is viewed otherwise"
    if window is not None:
        width = window[1] - window[0]
        too_wide = f"the window is wider than {image.depth_bits} bits, so the image's own range is used"
        return min(width, image.peak) / 255, [too_wide] if width > image.peak + 1 else []
    if image.window_width is not None:
        width = min(image.window_width, image.peak)
        return width / 255, [f"thresholds are scaled to the file's own window, {width:g} values wide; {remedy}"]
    if image.depth_bits <= 8:
        return image.peak / 255, []
    bits = _bits_in_use(image)
    span = (1 << bits) - 1
    return span / 255, [
        f"the samples use {bits} of {image.depth_bits} bits, so thresholds are scaled for a window of "
        f"{span} values from black to white; {remedy}"
    ]
