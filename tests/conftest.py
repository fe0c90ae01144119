import gc
import os
import signal
from pathlib import Path

ROOT = Path(__file__).parents[1]


# Kernels run with bounds checks here, in a cache that stays out of the package's folder.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".numba_cache")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # numba and Matplotlib make objects by the million, and each full collection visits them all

# A shell starts a background job with Ctrl-C ignored, which the tests of interruptions would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

import hypothesis  # noqa: E402
import pytest  # noqa: E402

pytest.register_assert_rewrite("tests.support")

from tests.support import Result, VirtualScreen, current_marks  # noqa: E402
from vtlab import cli  # noqa: E402

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


def pytest_runtest_setup(item):
    current_marks.clear()
    current_marks.update(mark.name for mark in item.iter_markers())


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def vtlab_cli(capsys):
    """Run a command in this process. It must exit with `status`."""

    def run(*words, status=0):
        capsys.readouterr()
        found = cli.run([str(word) for word in words])
        result = Result(*capsys.readouterr())
        assert found == status, result
        if status == 2 and "Usage:" not in result.err:
            assert result.err.count("error: ") == 1, result
        return result

    return run


@pytest.fixture
def screen(request, tmp_path):
    """A virtual screen of 1920×1080, or of the size that the test is parametrised with."""
    with VirtualScreen(*getattr(request, "param", (1920, 1080)), tmp_path) as opened:
        yield opened
