"""Running a batch's tasks on a dask cluster."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import hashlib
import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

from vtlab.data.errors import InputError, JobError, import_extra
from vtlab.vt_encoder.collections.tasks import Failure, Result, Task, attempt
from vtlab.vt_encoder.collections.threads import as_finished

_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 10
_LOOK_SECONDS = 1
_TASKS_AT_ONCE = 4096
_TIMEOUTS = (TimeoutError, asyncio.TimeoutError)  # one class from Python 3.11
_CANCELLED = (concurrent.futures.CancelledError, asyncio.CancelledError)

Reply = tuple[str, str, bytes | None]  # the worker's address, its vtlab, and the result


@functools.cache
def source_checksum() -> str:
    """Tells apart two checkouts that carry the same version number."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def attempt_if_visible(task: Task) -> Result | None:
    return attempt(task) if task.staging.is_dir() else None


def _remote_call() -> Callable[[str, bytes | None], Reply]:
    """A nested function travels as code, and its task as bytes. So it runs on a worker with any vtlab, or none."""
    module_name = __name__

    def encode(wanted: str, task: bytes | None) -> Reply:
        import importlib
        import pickle

        import distributed

        try:
            address = distributed.get_worker().address
        except ValueError:
            address = ""
        found = "no vtlab"
        try:
            found = f"vtlab {importlib.import_module('vtlab').__version__}"
            module = importlib.import_module(module_name)
            found += f" (source {module.source_checksum()})"
        except (ImportError, AttributeError):
            return address, found, None
        if found != wanted or task is None:
            return address, found, None
        return address, found, pickle.dumps(module.attempt_if_visible(pickle.loads(task)))

    return encode


class _Cluster:
    def __init__(self, client: Any, address: str, on_wait: Callable[[str], None]) -> None:
        self.client, self.address, self.on_wait = client, address, on_wait
        self.call = _remote_call()
        self.own_vtlab = self.call("", None)[1]
        self._waiting_for, self._next_look = "", 0.0

    def _lost(self) -> JobError:
        return JobError(
            f"{self.address}: the scheduler has gone, so the batch has stopped. The manifest lists the files that are "
            "finished. Start the scheduler, and run the command again."
        )

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (InputError, JobError):
            raise
        except Exception as error:  # dask has many ways to say that the connection is closed
            if isinstance(error, OSError) or self.client.status != "running":
                raise self._lost() from error
            raise

    def _require_own_vtlab(self, worker: str, found: str) -> None:
        if found != self.own_vtlab:
            raise InputError(
                f"{worker}: this worker has {found}, and this machine has {self.own_vtlab}, so its files could "
                "differ. Install the same version there and restart the worker, or stop it."
            )

    def check_workers(self) -> None:
        """Before any work. One that joins later, or does not answer now, is checked with each task."""
        replies: dict[str, Reply] = {}
        with self._talking(), contextlib.suppress(*_TIMEOUTS):
            replies = self.client.run(self.call, "", None, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
        for worker, (_, found, _) in sorted(replies.items()):
            self._require_own_vtlab(worker, found)

    def watch(self) -> None:
        """Say what the batch is waiting for, each time that changes."""
        if time.monotonic() < self._next_look:
            return
        if self.client.status != "running":
            raise self._lost()
        with self._talking():
            try:
                has_workers = self.client.nthreads(callback_timeout=_ANSWER_SECONDS)
                waiting_for = "" if has_workers else f"a worker. Start one: dask worker {self.address}"
            except _TIMEOUTS:
                waiting_for = f"the scheduler at {self.address}, which does not answer."
        if waiting_for and waiting_for != self._waiting_for:
            self.on_wait(f"Waiting for {waiting_for}")
        self._waiting_for, self._next_look = waiting_for, time.monotonic() + _LOOK_SECONDS

    def submit(self, task: Task) -> Any:
        with self._talking():
            return self.client.submit(self.call, self.own_vtlab, pickle.dumps(task), pure=False)

    def _reply(self, future: Any) -> Reply | BaseException:
        """A result that was lost with its worker is made again, and that may have to wait for a new worker."""
        while future.status != "cancelled":
            with self._talking(), contextlib.suppress(*_TIMEOUTS, *_CANCELLED):
                if future.status == "error":
                    return future.exception()
                try:
                    return future.result(timeout=_LOOK_SECONDS)
                except Exception:
                    if future.status != "error":
                        raise
            self.watch()
        raise self._lost()

    def result(self, task: Task, future: Any) -> Result:
        reply = self._reply(future)
        self._waiting_for = ""
        future.release()  # or dask would make it again if its worker died
        if isinstance(reply, BaseException):
            cause = "each worker that tried it died" if type(reply).__name__ == "KilledWorker" else repr(reply)
            return Failure(f"{task.job.source}: the cluster could not encode it ({cause}). Try it without --scheduler.")
        worker, found, pickled = reply
        self._require_own_vtlab(worker, found)
        if (result := pickle.loads(pickled or b"")) is None:
            raise InputError(
                f"{worker}: this worker does not see {task.folder}. Give every machine the folder at that path."
            )
        return result


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no dask scheduler answers ({error}). Start one: dask scheduler") from error
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):  # a scheduler that has gone cannot say goodbye
            client.close(timeout=_LOOK_SECONDS / 2)


def on_cluster(tasks: Iterable[Task], address: str, on_wait: Callable[[str], None]) -> Generator[tuple[Task, Result]]:
    """Dask gives the tasks of a lost worker to another. They only stage files, so running one twice is harmless."""
    with _connected(address) as client:
        cluster = _Cluster(client, address, on_wait)
        cluster.check_workers()
        for task, future in as_finished(tasks, cluster.submit, _TASKS_AT_ONCE, cluster.watch):
            yield task, cluster.result(task, future)
