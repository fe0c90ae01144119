"""What kind of object a DICOM file holds, by its SOP class (PS3.4 B.5)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

_STORAGE = "1.2.840.10008.5.1.4.1.1."
_MEASUREMENTS = {
    _STORAGE + "30": "a parametric map",
    _STORAGE + "66.4": "a segmentation",
    _STORAGE + "66.7": "a segmentation",
    _STORAGE + "66.8": "a segmentation",
    _STORAGE + "81.1": "a thickness map",
    _STORAGE + "82.1": "a topography map",
    _STORAGE + "481.2": "a dose grid",
}
_IMAGE_GROUP = 0x0028
_MODALITIES = {"SEG": "a segmentation", "RTDOSE": "a dose grid"}  # for a maker's own classes
SECONDARY_CAPTURE = _STORAGE + "7"
EYE_PHOTOGRAPHS = tuple(_STORAGE + f"77.1.5.{number}" for number in (1, 2, 5, 6))


def measurement(dataset: Any) -> str | None:
    """The name of an object whose samples are labels or numbers, and no picture."""
    return _MEASUREMENTS.get(str(dataset.get("SOPClassUID"))) or _MODALITIES.get(str(dataset.get("Modality")))


def non_image_name(path: Path) -> str | None:
    """Of a report, a contour set, a DICOMDIR or the like. An image that is cut off or damaged is none of these."""
    try:
        import pydicom

        dataset = pydicom.dcmread(path, defer_size=1024, stop_before_pixels=True, force=True)
        kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
        if "BitsAllocated" in dataset or "Image Storage" in kind.name:
            return None
        # Attributes are in order. A file with none past the place of an image's may have been cut off before those.
        is_whole = max(dataset.keys()).group > _IMAGE_GROUP or kind == pydicom.uid.MediaStorageDirectoryStorage
        return kind.name.removesuffix(" Storage") if is_whole else None
    except Exception:  # the image's reader will say what is wrong
        return None
