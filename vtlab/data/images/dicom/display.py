"""How a DICOM frame is meant to be shown: palettes, windows and lookup tables (PS3.3 C.7.6.3 and C.11)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vtlab.data.images.refusals import corrupt

_SCREEN_LEVELS = 256


def frame_group(dataset: Any, index: int, name: str) -> Any:
    """Where a frame's attributes of one kind are: in its own functional groups, the shared ones, or at the top."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    for groups in (*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])):
        if groups.get(name):
            return groups.get(name)[0]
    return dataset


def _table(descriptor: Sequence[int], data: Any, byte_order: str) -> np.ndarray:
    """A lookup table's entries. Those of 8 bits may be packed two to a word."""
    count = descriptor[0] % 2**16 or 2**16
    words = np.frombuffer(data, f"{byte_order}u2") if isinstance(data, bytes) else np.atleast_1d(data)
    entries = words.astype("<u2")
    if len(entries) < count and len(entries) == -(-count // 2):
        entries = entries.view(np.uint8)
    if len(entries) < count:
        raise corrupt("DICOM file", "a palette or lookup table is shorter than it declares")
    return entries[:count]


def _byte_order(dataset: Any) -> str:
    return "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"


def palette_colours(indices: np.ndarray, dataset: Any) -> np.ndarray:
    descriptor = dataset.RedPaletteColorLookupTableDescriptor
    if "RedPaletteColorLookupTableData" in dataset:
        names = (f"{channel}PaletteColorLookupTableData" for channel in ("Red", "Green", "Blue", "Alpha"))
        tables = np.stack([_table(descriptor, dataset.get(n), _byte_order(dataset)) for n in names if n in dataset], 1)
        colours = tables[np.clip(indices.astype(np.int32) - descriptor[1], 0, len(tables) - 1)]
    else:
        from pydicom.pixels import apply_color_lut

        colours = tables = apply_color_lut(indices, dataset)  # a segmented palette
    return colours.astype(np.uint8) if descriptor[2] == 8 and tables.max() < 256 else colours


def _tables(holder: Any, name: str, dataset: Any) -> list[np.ndarray]:
    items = holder.get(name) or []
    return [_table(item.LUTDescriptor, item.LUTData, _byte_order(dataset)).astype(float) for item in items]


def _steepest(table: np.ndarray) -> float:
    """The largest rise for each entry, over stretches long enough that rounding does not count."""
    stretch = max(len(table) // _SCREEN_LEVELS, 1)
    return float(np.abs(table[stretch:] - table[:-stretch]).max(initial=0)) / stretch


def _rescale_slope(dataset: Any, index: int) -> float:
    return float(frame_group(dataset, index, "PixelValueTransformationSequence").get("RescaleSlope") or 1)


def _rescaled(stored: np.ndarray, dataset: Any, index: int) -> np.ndarray:
    intercept = frame_group(dataset, index, "PixelValueTransformationSequence").get("RescaleIntercept")
    return stored * _rescale_slope(dataset, index) + float(intercept or 0)


def mend_table_signs(dataset: Any) -> None:
    """A lookup table's first value is signed where the rescaled samples can be negative (PS3.3 C.11.2.1.1).

    An implicit syntax does not state its type, and pydicom goes by the sign of the stored samples."""
    is_signed, span = bool(dataset.get("PixelRepresentation")), 2**dataset.BitsStored
    stored = np.array([0, span - 1]) - is_signed * span // 2
    for index in range(len(dataset.get("PerFrameFunctionalGroupsSequence") or [None])):
        for item in frame_group(dataset, index, "FrameVOILUTSequence").get("VOILUTSequence") or []:
            count, first, bits = item.LUTDescriptor
            if dataset.get("ModalityLUTSequence"):
                if first < 0 and dataset.file_meta.TransferSyntaxUID.is_implicit_VR:
                    item.add_new("LUTDescriptor", "US", [count % 2**16, first + 2**16, bits])
            elif first >= 2**15 and _rescaled(stored, dataset, index).min() < 0:
                item.add_new("LUTDescriptor", "SS", [count, first - 2**16, bits])


def padding(dataset: Any) -> tuple[float, float] | None:
    """The lowest and highest stored value of the pixels that only fill the image out to a rectangle."""
    stated = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    values = [value for value in stated if isinstance(value, int)]
    if dataset.get("PixelRepresentation"):  # some writers give a negative one the unsigned type
        values = [value - 2**16 * (value >= 2**15) for value in values]
    return (min(values), max(values)) if values else None


def window_width(dataset: Any, index: int) -> float | None:
    """The narrowest window that the file suggests, in stored values. A table counts by its steepest part."""
    views = frame_group(dataset, index, "FrameVOILUTSequence")
    stated = views.get("WindowWidth") or []
    widths = [float(width or 0) for width in (stated if isinstance(stated, Sequence) else [stated])]
    widths += [np.ptp(table) / _steepest(table) for table in _tables(views, "VOILUTSequence", dataset) if np.ptp(table)]
    modality = [table for table in _tables(dataset, "ModalityLUTSequence", dataset) if np.ptp(table)]
    if modality and not any(width > 0 for width in widths):
        widths = [np.ptp(modality[0])]
    slope = _steepest(modality[0]) if modality else abs(_rescale_slope(dataset, index))
    return min((float(width / slope) for width in widths if width > 0), default=None)


def _looked_up(values: np.ndarray, holder: Any, name: str, dataset: Any) -> np.ndarray:
    table, first = _tables(holder, name, dataset)[0], holder.get(name)[0].LUTDescriptor[1]
    return table[np.clip(np.rint(values) - first, 0, len(table) - 1).astype(int)]


def _through_window(values: np.ndarray, centre: float, width: float, function: str | None) -> np.ndarray:
    """PS3.3 C.11.2.1.2 and C.11.2.1.3."""
    if function == "SIGMOID":
        return 0.5 + 0.5 * np.tanh(2 * (values - centre) / width)
    if function == "LINEAR_EXACT" or width < 1:
        return (values - centre) / width + 0.5
    return (values - centre + 0.5) / (width - 1) + 0.5 if width > 1 else 1.0 * (values > centre - 0.5)


def _first(stated: Any) -> float | None:
    value = next(iter(stated), None) if isinstance(stated, Sequence) else stated
    return None if value in (None, "") else float(value)


def first_view(dataset: Any, index: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """From a grey frame's stored values to brightness, by the window or table that a viewer would open it with."""
    views = frame_group(dataset, index, "FrameVOILUTSequence")
    centre, width = _first(views.get("WindowCenter")), _first(views.get("WindowWidth")) or 0
    has_window = centre is not None and width > 0
    if not (has_window or views.get("VOILUTSequence") or dataset.get("ModalityLUTSequence")):
        return None

    def brightness(stored: np.ndarray) -> np.ndarray:
        if dataset.get("ModalityLUTSequence"):
            values = _looked_up(stored, dataset, "ModalityLUTSequence", dataset)
        else:
            values = _rescaled(stored, dataset, index)
        if centre is not None and has_window:
            shown = _through_window(values, centre, width, views.get("VOILUTFunction"))
        elif tables := views.get("VOILUTSequence"):
            shown = _looked_up(values, views, "VOILUTSequence", dataset) / (2 ** tables[0].LUTDescriptor[2] - 1)
        else:
            shown = values / (2 ** dataset.ModalityLUTSequence[0].LUTDescriptor[2] - 1)
        is_negative = dataset.PhotometricInterpretation == "MONOCHROME1"
        return 1 - shown if is_negative or dataset.get("PresentationLUTShape") == "INVERSE" else shown

    return brightness


def reversals(dataset: Any, index: int) -> list[str]:
    """Each step on the way to the screen that turns low values bright."""
    views = frame_group(dataset, index, "FrameVOILUTSequence")
    view_tables = [] if views.get("WindowWidth") else _tables(views, "VOILUTSequence", dataset)
    is_monochrome1 = dataset.PhotometricInterpretation == "MONOCHROME1"
    steps = {
        "MONOCHROME1": is_monochrome1,
        "an inverse presentation shape": dataset.get("PresentationLUTShape") == "INVERSE" and not is_monochrome1,
        "a negative rescale slope": _rescale_slope(dataset, index) < 0,
        "a falling modality table": any(t[0] > t[-1] for t in _tables(dataset, "ModalityLUTSequence", dataset)[:1]),
        "a falling lookup table": any(table[0] > table[-1] for table in view_tables[:1]),
    }
    return [name for name, reverses in steps.items() if reverses]
