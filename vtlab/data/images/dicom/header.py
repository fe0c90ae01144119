"""Writing a DICOM file's whole header around JPEG 2000 frames (PS3.5 8.2.4 and A.4.4; PS3.3 C.7.6.1.1.5)."""

from __future__ import annotations

import hashlib
import itertools
import struct
import uuid
from collections.abc import Sequence
from typing import Any, BinaryIO

import pydicom
from pydicom import uid
from pydicom.datadict import keyword_for_tag

from vtlab.data.errors import InputError
from vtlab.data.images.dicom import classes
from vtlab.data.images.dicom.attributes import PIXELS, copied_header, differing_tags
from vtlab.data.images.dicom.frames import JPEG_2000_METHOD, Frames
from vtlab.data.images.dicom.pages import OVERLAY_GROUPS
from vtlab.data.images.refusals import unsupported

_PICTURE_GROUPS = (0x0028, 0x5200)  # the pixels' description, and the functional groups that hold each frame's
_PRESENTATION_SHAPE = 0x20500020
_OF_ANONYMISING = range(0x00280301, 0x00280304)  # burned-in text, recognisable features, and shifted dates
_LONGEST_TEXT = 1024
_LARGEST_OFFSET = 2**32 - 1
# What a new coding of the same frames may change, and what a lossy one changes besides.
_OF_CODING = {"PhotometricInterpretation", "PlanarConfiguration", "BitsAllocated", "HighBit", "IconImageSequence"}
_OF_CODING |= {"LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod"}
_PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")
_OF_EXACT_VALUES = [*_PADDING, "SmallestImagePixelValue", "LargestImagePixelValue"]
_OF_EXACT_VALUES += ("SmallestPixelValueInSeries", "LargestPixelValueInSeries")
_OF_LOSS = {"SOPInstanceUID", "ImageType", "DerivationDescription", "SourceImageSequence", *_OF_EXACT_VALUES}


def refuse_unwritable(dataset: Any) -> None:
    for keyword in ("SOPClassUID", "SOPInstanceUID"):
        if not dataset.get(keyword):
            raise InputError(f"it does not state its {keyword}, which a DICOM file needs. Write a .jp2.")
    if dataset.BitsAllocated == 1:
        raise unsupported("JPEG 2000 DICOM of single bits, which common readers do not open,", "Keep it as it is.")
    if any((group, 0x0010) in dataset and (group, 0x3000) not in dataset for group in OVERLAY_GROUPS):
        what = "JPEG 2000 DICOM with an overlay in the pixels' spare bits"
        raise unsupported(what, "Move the overlay out first, for instance with gdcmconv --raw --force.")


def _values(dataset: Any, keyword: str) -> list[Any]:
    stated = dataset.get(keyword)
    return [] if stated in (None, "") else [stated] if isinstance(stated, str | float) else list(stated)


def _note_loss(header: Any, method: str, coded_bytes: int) -> None:
    samples = header.Rows * header.Columns * header.SamplesPerPixel * int(header.get("NumberOfFrames") or 1)
    ratio = f"{samples * header.BitsAllocated / 8 / coded_bytes:.4g}"
    header.LossyImageCompression = "01"
    # The two lists must correspond, so what an earlier step left unsaid becomes an empty value.
    earlier = [_values(header, keyword) for keyword in ("LossyImageCompressionRatio", "LossyImageCompressionMethod")]
    steps = [*itertools.zip_longest(*earlier, fillvalue=""), (ratio, method)]
    header.LossyImageCompressionRatio, header.LossyImageCompressionMethod = map(list, zip(*steps, strict=True))


def _predecessor(header: Any) -> Any:
    """A reference to the image as it is before this loss, with its purpose from PS3.16 CID 7202."""
    was_lossy = header.get("LossyImageCompression") == "01"
    purpose, reference = pydicom.Dataset(), pydicom.Dataset()
    purpose.CodeValue, purpose.CodingSchemeDesignator = "121330" if was_lossy else "121320", "DCM"
    purpose.CodeMeaning = "Lossy compressed predecessor" if was_lossy else "Uncompressed predecessor"
    reference.ReferencedSOPClassUID, reference.ReferencedSOPInstanceUID = header.SOPClassUID, header.SOPInstanceUID
    reference.PurposeOfReferenceCodeSequence = [purpose]
    return reference


def _derive(header: Any, frames: Sequence[bytes]) -> None:
    """The UID follows from the old one and the new pixels, so that a second run writes the same file."""
    predecessor = _predecessor(header)
    digest = hashlib.sha256(header.SOPInstanceUID.encode())
    for frame in frames:
        digest.update(frame)
    header.SOPInstanceUID = f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, digest.hexdigest()).int}"
    # In the enhanced kinds of image, ORIGINAL speaks of the reconstruction, and many other attributes depend on it.
    if not any(keyword in header for keyword in ("SharedFunctionalGroupsSequence", "VolumetricProperties")):
        if kinds := _values(header, "ImageType"):
            if header.SOPClassUID in classes.EYE_PHOTOGRAPHS and not any(kinds[2:3]):
                kinds[2:3] = ["COMPRESSED"]  # a derived one must say how it was derived (C.8.17.2.1.4)
            header.ImageType = ["DERIVED", *kinds[1:]]
        header.SourceImageSequence = [*(header.get("SourceImageSequence") or []), predecessor]
        described = [*_values(header, "DerivationDescription"), "Lossy JPEG 2000 compression"]
        header.DerivationDescription = text if len(text := "; ".join(described)) <= _LONGEST_TEXT else described[0]
    for keyword in _OF_EXACT_VALUES:
        header.pop(keyword, None)
    _note_loss(header, JPEG_2000_METHOD, sum(map(len, frames)))


def _plain_icon(icon: Any, syntax: Any) -> None:
    """One that is compressed is so in the file's old transfer syntax."""
    icon.file_meta = pydicom.dataset.FileMetaDataset()
    icon.file_meta.TransferSyntaxUID = syntax
    samples, icon.PhotometricInterpretation = Frames(icon).samples(0)
    if icon.SamplesPerPixel > 1:
        if icon.PhotometricInterpretation != "RGB":
            samples = pydicom.pixels.convert_color_space(samples, "YBR_FULL", "RGB")
        icon.PhotometricInterpretation, icon.PlanarConfiguration = "RGB", 0
    words = samples.astype(f"<u{icon.BitsAllocated // 8}")
    icon[PIXELS] = pydicom.DataElement(PIXELS, "OB" if words.itemsize == 1 else "OW", words.tobytes())


def _mend_icon(header: Any, syntax: Any) -> list[str]:
    try:
        for icon in header.get("IconImageSequence") or []:
            if PIXELS in icon and icon[PIXELS].is_undefined_length:
                _plain_icon(icon, syntax)
    except (InputError, ValueError, AttributeError, RuntimeError, struct.error):
        del header.IconImageSequence
        return ["not kept: the icon, which cannot be decoded"]
    return []


def _keep_earlier_loss(header: Any, source: Frames) -> list[str]:
    if header.get("LossyImageCompression") == "01" or not (method := source.loss_method()):
        return []
    _note_loss(header, method, sum(map(len, source.streams)))
    return [f"the input is {source.syntax.name}, so LossyImageCompression is set to 01"]


def write_dicom(source: Frames, frames: Sequence[bytes], colour: str, is_lossless: bool, out: BinaryIO) -> list[str]:
    """`frames` are codestreams in the photometric interpretation `colour`. Returns warnings."""
    header = copied_header(source.dataset)
    warnings = _mend_icon(header, source.syntax) + _keep_earlier_loss(header, source)
    header.PhotometricInterpretation, header.HighBit = colour, header.BitsStored - 1
    header.BitsAllocated = min(header.BitsAllocated, 16)
    if header.SamplesPerPixel > 1:
        header.PlanarConfiguration = 0
    if colour == "YBR_FULL" and header.SOPClassUID != classes.SECONDARY_CAPTURE and not source.is_jpeg_2000:
        warnings.append(
            "PhotometricInterpretation stays YBR_FULL, since converting to RGB would round the samples. "
            "DICOM mostly forbids that colour format in JPEG 2000, so a strict archive may refuse the file"
        )
    if not is_lossless and "PixelPaddingValue" in header:
        warnings.append(
            "PixelPaddingValue is removed, since the padding around the image no longer has just that value"
        )
    if not is_lossless:
        _derive(header, frames)
    if "DigitalSignaturesSequence" in header:
        warnings.append("its digital signature is of the old pixel data, and no longer holds")
    header.file_meta = pydicom.dataset.FileMetaDataset()
    for element in source.dataset.file_meta:  # all but who wrote the file, and how
        if element.tag.element > 0x13:
            header.file_meta.add(element)
    header.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless if is_lossless else uid.JPEG2000
    has_offsets = sum(len(frame) + 9 for frame in frames) <= _LARGEST_OFFSET
    pixels = pydicom.encaps.encapsulate(list(frames), has_bot=has_offsets)
    header[PIXELS] = pydicom.DataElement(PIXELS, "OB", pixels, is_undefined_length=True)
    header.save_as(out, enforce_file_format=True)
    return warnings


def _affects_picture(tag: Any) -> bool:
    return (tag.group in _PICTURE_GROUPS and tag not in _OF_ANONYMISING) or tag == _PRESENTATION_SHAPE


def header_differences(ours: Any, theirs: Any, is_lossy: bool) -> dict[str, bool]:
    """The attributes that differ by more than a new coding explains, and whether each says how pixels are shown."""
    tags = differing_tags(copied_header(ours), copied_header(theirs), _OF_CODING | (_OF_LOSS if is_lossy else set()))
    return {keyword_for_tag(tag) or str(tag): _affects_picture(tag) for tag in tags}
