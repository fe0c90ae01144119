"""Encoding one input file, with all its pages, to files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.errors import JobError
from vtlab.data.files import atomic_output
from vtlab.data.protected import refuse_overwriting
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.info import layer_rows
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, is_boxed_name
from vtlab.vt_encoder.reading.verify import verify_image


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path
    options: Options
    threads: int | None = None
    verify: bool = False
    max_pixels: int | None = limits.MAX_PIXELS


def page_name(output: Path, page: int) -> Path:
    return output.with_name(f"{output.stem}-{page:04d}{output.suffix}")


def run_job(job: Job) -> Iterator[dict[str, Any]]:
    """Encode each page, and describe what was written. A page that fails its check is not written."""
    boxed = is_boxed_name(job.output)
    job.options.require_standard_file()
    for image in open_pages(job.source, job.max_pixels):
        output = job.output if image.page_count == 1 else page_name(job.output, image.page)
        refuse_overwriting(output, [job.source])
        with atomic_output(output) as file:
            encoded = encode_image(image, job.options, file, boxed, job.threads)
            count = len(encoded.records)
            layers = layer_rows(list(encoded.layer_bytes), list(encoded.records), count, image.width * image.height)
            if job.verify:
                file.seek(0)
                check = verify_image(Jpeg2000.parse(file.read(), None), image)
                if check.failure:
                    raise JobError(f"{output}: not written, because {check.failure}. Please report this.")
                for row, error in zip(layers, check.layers, strict=True):
                    row |= {"max_error": error.max_error, "psnr_db": error.psnr_db}
        yield {
            "input": str(job.source),
            "page": image.page,
            "output": str(output),
            "width": image.width,
            "height": image.height,
            "bytes": encoded.layer_bytes[-1],
            "layers": layers,
            "verified": job.verify,
            "warnings": list(encoded.warnings),
        }
