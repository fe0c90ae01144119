"""Encoding many files into a folder, on this machine's threads or on a dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data.errors import InputError, JobError, import_extra
from vtlab.data.files import PARTIAL_SUFFIX, make_folder, sha256_of
from vtlab.data.locks import exclusive_use
from vtlab.data.subbands import parse_subbands
from vtlab.data.tables import require_components
from vtlab.vt_encoder.collections.jobs import Job, run_job
from vtlab.vt_encoder.collections.manifest import Manifest, Rows
from vtlab.vt_encoder.planning.options import thread_count

DONE, SKIPPED, FAILED = "done", "skipped", "failed"
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Outcome:
    """What became of one input: its manifest rows, and a description of each file newly written."""

    source: Path
    status: str
    rows: Rows
    written: list[dict[str, Any]]
    message: str = ""


def _is_finished(earlier: Rows, identity: dict[str, Any], job: Job, folder: Path) -> bool:
    return any(str(row["page"]) == "1" for row in earlier) and all(
        row["status"] == DONE
        and all(row[key] == value for key, value in identity.items())
        and (str(row["verified"]) == "1" or not job.verify)
        and (output := folder / row["output"]).is_file()
        and output.parent == job.output.parent
        and output.stat().st_size > 0
        and sha256_of(output) == row["output_sha256"]
        for row in earlier
    )


def _process(job: Job, folder: Path, earlier: Rows) -> Outcome:
    """One input, on any machine. A bad file becomes a row of the manifest, not an exception."""
    written, rows = [], []
    try:
        identity = {"input_sha256": sha256_of(job.source), "settings": f"{job.options.checksum()}{job.output.suffix}"}
        if _is_finished(earlier, identity, job, folder):
            return Outcome(job.source, SKIPPED, earlier, [])
        for result in run_job(job):
            output = Path(result["output"])
            written.append(result)
            rows.append({
                **result,
                **identity,
                "output": output.relative_to(folder).as_posix(),
                "status": DONE,
                "input_bytes": job.source.stat().st_size,
                "first_layer_bytes": result["layers"][0]["bytes"],
                "output_sha256": sha256_of(output),
                "message": "; ".join(result["warnings"]),
            })  # fmt: skip
    except (InputError, JobError, MemoryError, OSError) as error:
        return _failure(job.source, str(error) or "there is not enough memory. Use --tile 1024x1024.", rows, written)
    return Outcome(job.source, DONE, rows, written)


def _failure(source: Path, message: str, rows: Rows, written: list[dict[str, Any]]) -> Outcome:
    message = message if str(source) in message else f"{source}: {message}"
    return Outcome(
        source, FAILED, [*rows, {"page": len(rows) + 1, "status": FAILED, "message": message}], written, message
    )


def _run_locally(tasks: list[tuple[Job, Path, Rows]], threads: int) -> Generator[Outcome]:
    """A thread takes a whole file, unless there are too few files to go round."""
    workers = threads if len(tasks) >= 2 * threads else 1
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [
            pool.submit(_process, dataclasses.replace(job, threads=threads // workers), folder, rows)
            for job, folder, rows in tasks
        ]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_cluster(tasks: list[tuple[Job, Path, Rows]], address: str) -> Generator[Outcome]:
    """Dask gives the jobs of a lost worker to another. Outputs are atomic, so running one twice is harmless."""
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no dask scheduler answers ({error}). Start one: dask scheduler") from error
    with client:
        sources = {
            client.submit(
                _process, dataclasses.replace(job, threads=job.threads or 1), folder, rows, pure=False
            ): job.source
            for job, folder, rows in tasks
        }
        for future in distributed.as_completed(sources):
            try:
                yield future.result()
            except Exception as error:  # such as a file that kills each worker that tries it
                yield _failure(sources[future], f"the cluster could not encode it ({error!r}).", [], [])


def run_batch(jobs: Sequence[Job], folder: Path, scheduler: str | None = None) -> Iterator[Outcome]:
    """Run the jobs, skipping those that the folder's manifest shows to be finished."""
    for table in jobs[0].options.tables:
        if any(subband not in table.thresholds for subband in parse_subbands("Y")):
            require_components(table, 3)  # it would fail even on grey images, so say it once
    folder = folder.absolute()
    jobs = [dataclasses.replace(job, source=job.source.absolute(), output=job.output.absolute()) for job in jobs]
    make_folder(folder)
    with exclusive_use(folder, "batch"):
        for parent in {job.output.parent for job in jobs}:
            for stale in parent.glob(f".*{PARTIAL_SUFFIX}"):
                stale.unlink()
        manifest = Manifest(folder)
        tasks = [(job, folder, manifest.by_input.get(str(job.source), [])) for job in jobs]
        run = _run_on_cluster(tasks, scheduler) if scheduler else _run_locally(tasks, thread_count(jobs[0].threads))
        with contextlib.closing(run):
            for outcome in run:
                manifest.record(outcome.source, outcome.rows)
                yield outcome
        manifest.save()
