"""Writing a file's first layers, without decoding."""

from __future__ import annotations

import io
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming
from vtlab.data.layer_choice import LayerChoice
from vtlab.vt_encoder.codestream.comment import is_ours
from vtlab.vt_encoder.codestream.structure import comment_text
from vtlab.vt_encoder.planning.presets import lossless_labels
from vtlab.vt_encoder.reading.dicom_file import blaming, frames_of, open_dicom, write_frames
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers


class Extract(NamedTuple):
    content: bytes
    layers: int
    warnings: list[str]


def first_layers_of(
    source: Path, layers: LayerChoice, boxed: bool, max_pixels: int | None = limits.MAX_PIXELS
) -> Extract:
    file = Jpeg2000.read(source, max_pixels)
    with naming(source):
        return cut(file, layers, boxed)


def cut(file: Jpeg2000, layers: LayerChoice, boxed: bool) -> Extract:
    """A file with the first `layers`, or with those up to the threshold layer."""
    if boxed and not file.container.before:
        raise InputError("this is a bare codestream, which does not say what its colours are. Write a .j2k.")
    file.records()  # refuses a newer comment, which we could not keep true
    [(_, count)] = with_layers([file], layers)
    codestream, stale = _first_layers(file, count)
    warnings = [] if boxed or not file.container.before else ["not kept: the JP2 boxes, with any metadata; use .jp2"]
    return Extract(file.container.around(codestream) if boxed else bytes(codestream), count, warnings + stale)


def cut_dicom(source: Path | bytes, layers: LayerChoice, max_pixels: int | None = limits.MAX_PIXELS) -> Extract:
    """Each frame is cut at its own threshold layer. The result's `layers` are the most that any keeps."""
    dicom, out = open_dicom(source, max_pixels), io.BytesIO()
    with blaming(source):
        frames = frames_of(dicom, max_pixels)
        kept = with_layers(frames, layers)
        most = max(count for _, count in kept)
        if all(frame.layer_count == count for frame, count in kept):
            return Extract(source.read_bytes() if isinstance(source, Path) else source, most, [])
        cuts = [_first_layers(frame, count) for frame, count in kept]
        is_lossless = all(any(record.lossless for record in frame.records()[:count]) for frame, count in kept)
        warnings = write_frames(dicom, [bytes(codestream) for codestream, _ in cuts], is_lossless, out)
    return Extract(out.getvalue(), most, [*warnings, *cuts[0][1]])


def _first_layers(file: Jpeg2000, count: int) -> tuple[bytes | memoryview, list[str]]:
    """The codestream, and warnings. A lossy one loses a preset's name for a master, but keeps people's own words."""
    records = file.records()
    if count >= file.layer_count or any(record.lossless for record in records[:count]):
        return file.first_layers(count), []
    if records:
        segments = [segment for segment in file.stream.segments if comment_text(segment) not in lossless_labels()]
        file = replace(file, stream=replace(file.stream, segments=segments))
    claims = [text for text in file.stream.comments() if "lossless" in text.lower() and not is_ours(text)]
    notes = [
        f"its comment '{text[:60]}' is kept, though layers were removed and it may no longer be true" for text in claims
    ]
    tolerance = records[count - 1].tolerance if count <= len(records) else None
    if tolerance and not tolerance.startswith("0"):  # above 1
        notes.append(f"it was encoded at a tolerance of {tolerance}, so its error may be above the table's thresholds")
    return file.first_layers(count), notes
