"""Coverage-guided fuzzing of one of our parsers, with Atheris.

    python -m benchmarks.fuzz TARGET [libFuzzer's options, like -max_total_time=60]

The targets are in tests/fuzz_targets.py. A finding is saved in the current folder; make it a test.
"""

import sys
import tempfile
from pathlib import Path

import atheris

from tests import fuzz_targets

# Numba cannot compile instrumented code, so only the parsers are instrumented.
PARSERS = [
    *(
        f"vtlab.data.{name}"
        for name in ("sheets", "files", "settings", "table_files", "tables", "displays", "images.pnm")
    ),
    *(
        f"vtlab.vt_encoder.codestream.{name}"
        for name in ("box_reader", "structure", "packet_reader", "geometry", "comment")
    ),
    *(f"vtlab.experiments.sessions.{name}" for name in ("trial_log", "session_file", "protocol_file")),
    "vtlab.experiments.procedures.bisection",
    "vtlab.experiments.calibration.readings",
    "vtlab.vt_encoder.reading.jpeg2000",
    "vtlab.analysis.fits.data_files",
]


def main():
    name, *options = sys.argv[1:]
    for module in map(sys.modules.get, PARSERS):
        for value in list(vars(module).values()):
            for member in vars(value).values() if isinstance(value, type) else [value]:
                function = getattr(member, "__func__", None) or getattr(member, "__wrapped__", member)
                if hasattr(function, "__code__") and function.__module__ == module.__name__:
                    atheris.instrument_func(function)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(fuzz_targets.TARGETS[name][1]):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [sys.argv[0], "-timeout=5", "-rss_limit_mb=1200", *options, corpus],
            lambda content: fuzz_targets.run(name, content),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
