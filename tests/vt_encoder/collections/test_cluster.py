"""Batches on a dask cluster, on loopback."""

import concurrent.futures
import contextlib
import shutil
import socket
import subprocess
import sys
import time
import types
from pathlib import Path

import pytest

import vtlab
from tests.support import VTLAB, need_module, skip_under_wine, wait_until, write
from tests.vt_encoder.collections.support import assert_manifest_is_true, contents, counts, image, rows, shades
from vtlab.vt_encoder.collections import cluster, jobs

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
DIES_AT_ITS_FOURTH_FILE = """
import os, pathlib, time
from vtlab.vt_encoder.collections import cluster, tasks

calls = []

def attempt(task):
    calls.append(task)
    while len(calls) == 4:
        if len(list(pathlib.Path("out").rglob("*.jp2"))) == 3:
            os._exit(1)
        time.sleep(0.05)
    return tasks.attempt(task)

cluster.attempt = attempt
"""


@pytest.fixture(autouse=True)
def _no_endless_wait(monkeypatch):
    skip_under_wine("has a finer clock than Windows, and dask waits for ever for five equal readings")
    real, deadline = cluster._Cluster.watch, time.monotonic() + 180

    def watch(self):
        if time.monotonic() > deadline:
            pytest.fail("waited too long")
        real(self)

    monkeypatch.setattr(cluster._Cluster, "watch", watch)


def collection(count, first=0):
    return [image(f"in/{'ét é/' * (n % 2)}{n}.pgm", first + n) for n in range(count)]


class Processes(contextlib.ExitStack):
    """A scheduler and its workers, started as the docs say."""

    def __init__(self):
        super().__init__()
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"

    def start(self, *words):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen([sys.executable, "-m", "dask", *words, *common], stderr=subprocess.DEVNULL)
        self.callback(process.wait), self.callback(process.kill)
        return process

    def start_worker(self, *words):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", *words)


@pytest.fixture
def dask():
    distributed = need_module("distributed")
    with Processes() as processes:
        processes.scheduler = processes.start("scheduler", "--port", str(processes.port))
        distributed.Client(processes.address, timeout=90).close()
        yield processes


@pytest.fixture
def nearby():
    """A cluster in this process, where a test can change what the workers do."""
    distributed = need_module("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as local:
        yield local


@pytest.mark.cluster
def test_a_cluster_that_loses_its_worker_waits_for_another_and_writes_the_same_bytes(dask):
    collection(6)
    vtlab.encode_files("in", "local")
    write("mortal.py", DIES_AT_ITS_FOURTH_FILE)
    workers, messages = [("--preload", "mortal.py"), ()], []

    def on_wait(message):
        messages.append(message)
        dask.start_worker(*workers.pop(0))

    assert vtlab.encode_files("in", "out", scheduler=dask.address, on_wait=on_wait).count("done") == 6
    assert messages == [f"Waiting for a worker. Start one: dask worker {dask.address}"] * 2
    assert contents("out") == contents("local")


@pytest.mark.cluster
def test_a_lost_scheduler_is_one_error_and_every_row_stays(dask):
    collection(4)
    vtlab.encode_files("in", "out")
    before = contents()
    collection(4, first=10)
    words = [*VTLAB, "encode", "in", "-o", "out", "--scheduler", dask.address]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as batch:
        assert any("Waiting for a worker" in line for line in batch.stderr)
        dask.scheduler.kill()
        [printed] = batch.stderr.readlines()
    assert batch.returncode == 1 and printed.startswith(f"error: {dask.address}: the scheduler has gone")
    assert contents() == before


@pytest.mark.cluster
def test_a_scheduler_lost_in_the_middle_leaves_the_manifest_true(dask):
    dask.start_worker()
    collection(8)
    vtlab.encode_files("in", "out")
    collection(8, first=10)

    def kill_after_two(done, *_):
        if done == 2:
            dask.scheduler.kill(), dask.scheduler.wait()

    with pytest.raises(vtlab.JobError, match="the scheduler has gone"):
        vtlab.encode_files("in", "out", scheduler=dask.address, on_progress=kill_after_two)
    assert len(rows()) == 8 and not rows(status="failed") and sum(shade >= 10 for shade in shades().values()) == 2
    assert_manifest_is_true()


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("status", "error"), [("running", OSError()), ("connecting", Exception()), ("connecting", None)]
)
def test_each_way_that_dask_loses_its_scheduler_is_that_error(nearby, monkeypatch, status, error):
    def submit(client, *_, **__):
        client.status = status
        if error:
            raise error
        return concurrent.futures.Future()

    monkeypatch.setattr(need_module("distributed").Client, "submit", submit)
    with pytest.raises(vtlab.JobError, match="the scheduler has gone"):
        vtlab.encode_files([image("a.pgm", 1)], "out", scheduler=nearby.scheduler_address)


@pytest.mark.cluster
def test_finished_tasks_are_released_at_once(nearby):
    collection(5)

    def wait_for_release(done, total, _):
        wait_until(lambda: len(nearby.scheduler.tasks) <= total - done, 30)

    result = vtlab.encode_files("in", "out", scheduler=nearby.scheduler_address, on_progress=wait_for_release)
    assert result.count("done") == 5


@pytest.mark.cluster
def test_a_worker_of_another_version_is_refused_whenever_it_joins(vtlab_cli, dask):
    collection(1)
    write(
        "older.py",
        "import vtlab.vt_encoder.collections.cluster as c, vtlab\nvtlab.__version__ = '0.0.1'\nc.attempt = 0\n",
    )
    with pytest.raises(vtlab.InputError, match=r"tcp://127.0.0.1:\d+: this worker has vtlab 0.0.1"):
        vtlab.encode_files(
            "in", "out", scheduler=dask.address, on_wait=lambda _: dask.start_worker("--preload", "older.py")
        )
    assert set(contents()) == {"manifest.csv"} and not rows(status="failed")


@pytest.mark.cluster
def test_a_worker_with_other_source_is_refused_before_any_task(vtlab_cli, nearby, monkeypatch):
    collection(1)
    checksums = iter(["ours"])
    monkeypatch.setattr(cluster, "source_checksum", lambda: next(checksums, "edited"))
    assert (
        "(source edited)"
        in vtlab_cli("encode", "in", "-o", "out", "--scheduler", nearby.scheduler_address, status=2).err
    )
    assert not nearby.scheduler.n_tasks


def test_the_source_checksum_sees_an_edit_but_not_a_line_ending(monkeypatch):
    monkeypatch.setattr(cluster, "__file__", str(Path("copy/vt_encoder/collections/cluster.py").absolute()))
    Path("copy/chain").mkdir(parents=True)
    checksums = []
    for text in (b"step = 1\n", b"step = 1\r\n", b"step = 2\n"):
        Path("copy/chain/quantizers.py").write_bytes(text)
        checksums.append(cluster.source_checksum.__wrapped__())
    assert checksums[0] == checksums[1] != checksums[2]


@pytest.mark.cluster
def test_a_worker_that_does_not_see_the_folder_is_refused(nearby):
    collection(1)

    def hide(*_):
        shutil.rmtree(next(Path("out").glob(".*partial")))

    with pytest.raises(vtlab.InputError, match="this worker does not see"):
        vtlab.encode_files("in", "out", scheduler=nearby.scheduler_address, on_progress=hide)


@pytest.mark.cluster
def test_a_task_that_the_cluster_gives_up_fails_alone(vtlab_cli, nearby, monkeypatch):
    collection(2)
    vtlab_cli("encode", "in", "-o", "out")
    real, killed = cluster.attempt, need_module("distributed").KilledWorker

    def attempt(task):
        if task.job.source.name == "0.pgm":
            raise killed("task", types.SimpleNamespace(address="a worker"), 3)
        return real(task)

    monkeypatch.setattr(cluster, "attempt", attempt)
    result = vtlab_cli("encode", "in", "-o", "out", "--scheduler", nearby.scheduler_address, "--json", status=1)
    assert counts(result) == [0, 1, 1] and "each worker that tried it died" in result.err and len(rows()) == 2


@pytest.mark.cluster
def test_a_scheduler_that_does_not_answer_is_named(nearby, monkeypatch):
    def time_out(*_, **__):
        raise TimeoutError

    collection(1)
    messages, real = [], jobs.encode_image
    monkeypatch.setattr(need_module("distributed").Client, "nthreads", time_out)
    monkeypatch.setattr(
        jobs, "encode_image", lambda *arguments: wait_until(lambda: bool(messages)) and real(*arguments)
    )
    vtlab.encode_files("in", "out", scheduler=nearby.scheduler_address, on_wait=messages.append)
    assert messages == [f"Waiting for the scheduler at {nearby.scheduler_address}, which does not answer."]


@pytest.mark.cluster
def test_an_address_without_a_scheduler_is_bad_input(vtlab_cli, monkeypatch):
    need_module("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        printed = vtlab_cli("encode", image("a.pgm", 1), "-o", "out", "--scheduler", address, status=2).err
    assert "no dask scheduler answers" in printed
