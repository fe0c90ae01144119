"""The visibility map of a decoded image against its original."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data import limits
from vtlab.data.displays import Display, display_for
from vtlab.data.errors import InputError, InputWarning
from vtlab.data.files import naming
from vtlab.data.images.conversions import as_rgb, mapped, sample_range
from vtlab.data.images.image import COLOUR_CHANNELS, Image, Rows, image_from_array
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.protected import refuse_overwriting
from vtlab.data.table_files import DEFAULT_TABLE, load_table
from vtlab.data.tables import Table, require_ppd
from vtlab.visibility.eye import Viewing
from vtlab.visibility.model import VisibilityMap, predict_visibility
from vtlab.visibility.plausibility import table_warnings
from vtlab.visibility.sensitivity import MID_GREY
from vtlab.visibility.viewer import measured_viewing, viewing_on
from vtlab.vt_encoder.changes.depth import middle_of_view, range_in_view
from vtlab.vt_encoder.changes.srgb import has_far_curve, has_other_colours
from vtlab.vt_encoder.changes.wanted import as_recorded, change_notes, viewing_window
from vtlab.vt_encoder.codestream.comment import LayerRecord, threshold_layer
from vtlab.vt_encoder.planning.depth_scaling import black_level, check_window, threshold_scale
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.dicom_check import shown_frames
from vtlab.vt_encoder.reading.dicom_file import is_dicom_file
from vtlab.vt_encoder.reading.inputs import holds_jpeg2000, open_decoded, open_pages, original_page
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers

Picture = str | Path | np.ndarray


def _shown(
    decoded: Picture | bytes, layers: LayerChoice, page: int | None, max_pixels: int | None
) -> tuple[Image, list[LayerRecord]]:
    """The decoded image, and what its comment says if it is a JPEG 2000 file of ours."""
    if isinstance(decoded, bytes):
        file = Jpeg2000.parse(decoded, max_pixels)
        return decode_image(*with_layers([file], layers)[0]), file.records()
    if isinstance(decoded, str | Path) and holds_jpeg2000(Path(decoded)):
        file = Jpeg2000.read(Path(decoded), max_pixels)
        with naming(decoded):
            return decode_image(*with_layers([file], layers)[0]), file.records()
    if layers is not None:
        raise InputError(
            "only a JPEG 2000 file has layers, and the first image is not one. "
            "Name the compressed file first and the original second, or leave out --layers."
        )
    if not isinstance(decoded, str | Path):
        return image_from_array(decoded), []
    first = open_decoded(Path(decoded), max_pixels)
    return first if page is None or first.page_count == 1 else next(open_pages(Path(decoded), max_pixels, page)), []


def _is_dicom(picture: Picture | bytes) -> bool:
    return isinstance(picture, str | Path) and is_dicom_file(Path(picture))


def _pairs(
    decoded: Picture | bytes, original: Picture, layers: LayerChoice, page: int | None, max_pixels: int | None
) -> Iterator[tuple[Image, list[LayerRecord], Image]]:
    """Each decoded image, its records and its original. Only DICOM gives several: all its frames, or `page`."""
    made = Path(decoded) if isinstance(decoded, str | Path) else None
    source = Path(original) if isinstance(original, str | Path) else np.asarray(original)
    if made and _is_dicom(made):
        yield from shown_frames(made, source, layers, page, max_pixels)
        return
    shown, records = _shown(decoded, layers, page, max_pixels)
    stored = original_page(source, made, page, max_pixels) if isinstance(source, Path) else image_from_array(source)
    yield shown, records, stored


def _colours(image: Image, channels: int, gain: float) -> Rows:
    """The colour channels alone, with grey repeated to match a colour image."""
    own = COLOUR_CHANNELS[image.colour]

    def change(band: np.ndarray) -> np.ndarray:
        band = np.broadcast_to(band[:, :, :own], (*band.shape[:2], channels))
        return band if gain == 1 else band * np.float32(gain)

    return mapped(image.rows, change, channels)


def _comparable(shown: Image, original: Image) -> tuple[Rows, Rows, list[str]]:
    """The two in the original's values, and a note of each thing that this assumes or leaves out."""
    for name, image in (("decoded image", shown), ("original", original)):
        if not image.is_grey_or_rgb:
            raise InputError(f"the {name} is {image.colour_name}, and thresholds are for grey or RGB. Convert both.")
    if shown.rows.shape[:2] != original.rows.shape[:2]:
        ours, theirs = (f"{image.width}×{image.height}" for image in (shown, original))
        raise InputError(f"the decoded image is {ours}, and the original {theirs}. Give the image's own original.")
    if shown.signed != original.signed:
        raise InputError(
            "only one of the two has signed samples. Give the JPEG 2000 file itself, or decode it to TIFF."
        )
    notes = ["alpha and extra channels are left out"] * bool(shown.extras or original.extras)
    profiles_differ = shown.metadata.icc_profile != original.metadata.icc_profile
    if profiles_differ and (has_other_colours(shown) or has_other_colours(original)):
        notes.append(
            "the two have different colour profiles, which are not applied, so they may differ more than the map shows"
        )
    elif has_far_curve(original):
        notes.append("the profile's curve is far from sRGB's and is not applied, so the error may show more")
    # `vtlab decode` stores 12 bits in 16 as they are.
    is_unscaled = shown.depth_bits > original.depth_bits > 8 and sample_range(shown)[1] <= original.depth_bits
    gain = 1 if is_unscaled else original.peak / shown.peak
    if gain != 1:
        notes.append(
            f"the decoded image's {shown.depth_bits} bits are taken to span the original's {original.depth_bits}"
        )
    channels = max(COLOUR_CHANNELS[image.colour] for image in (shown, original))
    return _colours(shown, channels, gain), _colours(original, channels, 1), notes


class _Mapped(NamedTuple):
    found: VisibilityMap
    notes: list[str]
    shown: Image
    records: list[LayerRecord]
    before: Rows
    after: Rows
    scale: float
    black: float | None


def _mapped(
    shown: Image,
    records: list[LayerRecord],
    stored: Image,
    viewer: Table,
    window: tuple[float, float] | None,
    viewing: Viewing,
) -> _Mapped:
    reference = as_rgb(as_recorded(stored, records))
    window = viewing_window(stored, reference, window)
    after, before, notes = _comparable(as_rgb(shown), reference)
    (scale, assumed), black = threshold_scale(reference, window), black_level(reference, window)
    if window is None and (narrower := _recorded_scale(records)) and narrower < 0.999 * scale:
        assumed = [
            f"the file was encoded for a window {255 * narrower:.4g} values wide, so the map assumes that width. "
            "Give --window to say where the window lies"
        ]
        scale, black = narrower, None
    elif span := range_in_view(reference, window):
        before, after = (mapped(rows, lambda band: np.clip(band.astype(np.float32), *span)) for rows in (before, after))
        notes.append("samples outside the window are clipped, so their error is left out")
    found = predict_visibility(before, after, viewer, scale, black, viewing)
    if black is None and (middle := middle_of_view(reference)) is not None:  # for the picture alone
        black = middle - MID_GREY * scale
    return _Mapped(found, assumed + notes + change_notes(records), shown, records, before, after, scale, black)


def viewing_for(
    table: Table, display: str | Path | Display | None, distance_cm: float | None
) -> tuple[Viewing, list[str]]:
    """And any warnings about it."""
    if display is None and distance_cm is None:
        return measured_viewing(table), []
    require_ppd(table)
    screen = display_for(display, distance_cm, [table.ppd])
    if display is None:  # a distance alone says nothing of brightness
        screen = dataclasses.replace(screen, white_cd_m2=None)
    return viewing_on(screen, table), screen.warnings()


def map_visibility(
    decoded: Picture | bytes,
    original: Picture,
    table: str | Path | Table = DEFAULT_TABLE,
    *,
    output: str | Path | None = None,
    layers: LayerChoice = None,
    page: int | None = None,
    window: tuple[float, float] | None = None,
    max_pixels: int | None = limits.MAX_PIXELS,
    display: str | Path | Display | None = None,
    distance_cm: float | None = None,
) -> VisibilityMap:
    """Predict where the error of `decoded` shows, for the viewer that `table` describes.

    Each image is a file or an array, and `decoded` may be the bytes of a JPEG 2000 file. Of such a file, the first
    `layers` are decoded, or those up to the "threshold", or all. `page` is the original's page, and `window` gives
    the stored values shown as black and white. `output` names a PNG, SVG or PDF file to draw the map in. Of a DICOM
    file's frames, the worst is mapped unless `page` names one. The picture is seen as the table's patterns were,
    unless a `display` or `distance_cm` says otherwise.

    >>> import numpy as np, vtlab
    >>> pixels = np.random.default_rng(1).integers(0, 256, (60, 80, 3), dtype=np.uint8)
    >>> fine, coarse = (vtlab.measure(pixels, tolerance=x).pixels for x in (1, 16))
    >>> vtlab.map_visibility(fine, pixels).peak < vtlab.map_visibility(coarse, pixels, output="map.png").peak
    True
    """
    viewer = load_table(table)
    viewing, viewing_notes = viewing_for(viewer, display, distance_cm)
    check_window(window)
    if output is not None:
        if Path(output).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"{output}: the map cannot be saved in this format. End the name in .png, .svg or .pdf.")
        refuse_overwriting(
            Path(output), [Path(given) for given in (decoded, original) if isinstance(given, str | Path)]
        )
    pairs = _pairs(decoded, original, layers, page, max_pixels)
    worst = max((_mapped(*pair, viewer, window, viewing) for pair in pairs), key=lambda one: one.found.peak)
    found, notes, records = worst.found, worst.notes, worst.records
    if page is None and worst.shown.page_count > 1 and _is_dicom(decoded):
        notes.append(
            f"the map is of frame {worst.shown.page}, the worst of {worst.shown.page_count}; --page N maps another"
        )
    if not found.peak and layers is None and (number := threshold_layer(records)) and number < len(records):
        notes.append(f"all the layers were decoded; --layers {number} maps the threshold layer")
    for note in (*table_warnings(viewer), *viewing_notes, *notes):
        warnings.warn(note, InputWarning, stacklevel=2)
    if output is not None:
        from vtlab.analysis.pictures.heat_map import Pictures, basis, draw_map

        draw_map(
            found, Pictures(worst.before, worst.after, worst.scale, worst.black), basis(viewer, viewing), Path(output)
        )
    return found


def _recorded_scale(records: list[LayerRecord]) -> float | None:
    try:
        return min(
            (scale for record in records if record.table and (scale := float(record.scale or 1)) > 0), default=None
        )
    except ValueError:
        return None
