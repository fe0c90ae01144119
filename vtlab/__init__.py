"""Measure how much JPEG 2000 quantization error people can see, and encode images at that limit.

The names in `__all__` are the whole public API. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from vtlab.analysis.fitting import Fit, fit
    from vtlab.analysis.thresholds import Analysis, analyze
    from vtlab.analysis.transfer import predict_table
    from vtlab.data.errors import InputError, JobError
    from vtlab.data.table_files import load_table, save_table
    from vtlab.data.tables import Table, Threshold
    from vtlab.experiments.launch import run_session
    from vtlab.experiments.session import SessionStatus
    from vtlab.stimuli.patterns import stimulus
    from vtlab.vt_encoder.arrays import Measurement, decode, encode, measure
    from vtlab.vt_encoder.options import Layout

# A module is imported when one of its names is first used, so that `import vtlab` costs nothing.
_MODULES = {
    "analysis.fitting": ("Fit", "fit"),
    "analysis.thresholds": ("Analysis", "analyze"),
    "analysis.transfer": ("predict_table",),
    "data.errors": ("InputError", "JobError"),
    "data.table_files": ("load_table", "save_table"),
    "data.tables": ("Table", "Threshold"),
    "experiments.launch": ("run_session",),
    "experiments.session": ("SessionStatus",),
    "stimuli.patterns": ("stimulus",),
    "vt_encoder.arrays": ("Measurement", "decode", "encode", "measure"),
    "vt_encoder.options": ("Layout",),
}

__all__ = [
    "Analysis",
    "Fit",
    "InputError",
    "JobError",
    "Layout",
    "Measurement",
    "SessionStatus",
    "Table",
    "Threshold",
    "analyze",
    "decode",
    "encode",
    "fit",
    "load_table",
    "measure",
    "predict_table",
    "run_session",
    "save_table",
    "stimulus",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'vtlab' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
