"""Writing a file's first layers, without decoding."""

from __future__ import annotations

from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, write_atomically
from vtlab.data.protected import refuse_overwriting
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, is_boxed_name


def extract_file(source: Path, output: Path, layers: int, max_pixels: int | None = limits.MAX_PIXELS) -> list[str]:
    """Write the first layers of a file. Returns warnings."""
    boxed = is_boxed_name(output)
    refuse_overwriting(output, [source])
    file = Jpeg2000.read(source, max_pixels)
    with naming(source):
        if boxed and not file.container.before:
            raise InputError("this is a bare codestream, which does not say what its colours are. Write a .j2k.")
        file.records()  # refuses a newer comment, which we could not keep true
        codestream = file.first_layers(layers)
    write_atomically(output, file.container.around(codestream) if boxed else bytes(codestream))
    return [] if boxed or not file.container.before else ["not kept: the JP2 boxes, with any metadata; use .jp2"]
