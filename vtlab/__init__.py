"""Measure how much JPEG 2000 quantization error people can see, and encode images at that limit.

The names in `__all__` are the whole public API. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vtlab.version import __version__ as __version__

if TYPE_CHECKING:
    from vtlab.analysis.fits.curve import Fit
    from vtlab.analysis.fits.fitting import fit
    from vtlab.analysis.pictures.maps import map_visibility
    from vtlab.analysis.pictures.safe_tolerance import SafeTolerance
    from vtlab.analysis.pictures.tolerances import ImageTolerance
    from vtlab.analysis.pictures.validation import Validation, analyze_validation
    from vtlab.analysis.subbands.thresholds import Analysis, analyze
    from vtlab.data.errors import InputError, JobError
    from vtlab.data.table_files import load_table, save_table
    from vtlab.data.tables import Table, Threshold
    from vtlab.experiments.sessions.session import SessionStatus
    from vtlab.experiments.start_pictures import run_validation
    from vtlab.experiments.start_subbands import run_session
    from vtlab.stimuli.patterns import stimulus
    from vtlab.visibility.model import VisibilityMap
    from vtlab.visibility.predicted_tables import predict_table
    from vtlab.vt_encoder.arrays import Measurement, decode, encode, measure
    from vtlab.vt_encoder.collections.extracts import extract
    from vtlab.vt_encoder.collections.files import encode_files
    from vtlab.vt_encoder.collections.results import EncodedFiles, EncodedLayer, EncodedPage, Outcome
    from vtlab.vt_encoder.planning.layout import Layout
    from vtlab.vt_encoder.reading.queries import info, verify
    from vtlab.vt_encoder.reading.verify import VerifiedLayer

# A module is imported when one of its names is first used, so that `import vtlab` costs nothing.
_MODULES = {
    "analysis.fits.curve": ("Fit",),
    "analysis.fits.fitting": ("fit",),
    "analysis.pictures.maps": ("map_visibility",),
    "analysis.subbands.thresholds": ("Analysis", "analyze"),
    "analysis.pictures.safe_tolerance": ("SafeTolerance",),
    "analysis.pictures.tolerances": ("ImageTolerance",),
    "analysis.pictures.validation": ("Validation", "analyze_validation"),
    "data.errors": ("InputError", "JobError"),
    "data.table_files": ("load_table", "save_table"),
    "data.tables": ("Table", "Threshold"),
    "experiments.start_pictures": ("run_validation",),
    "experiments.start_subbands": ("run_session",),
    "experiments.sessions.session": ("SessionStatus",),
    "stimuli.patterns": ("stimulus",),
    "visibility.model": ("VisibilityMap",),
    "visibility.predicted_tables": ("predict_table",),
    "vt_encoder.arrays": ("Measurement", "decode", "encode", "measure"),
    "vt_encoder.collections.extracts": ("extract",),
    "vt_encoder.collections.files": ("encode_files",),
    "vt_encoder.collections.results": ("EncodedFiles", "EncodedLayer", "EncodedPage", "Outcome"),
    "vt_encoder.planning.layout": ("Layout",),
    "vt_encoder.reading.queries": ("info", "verify"),
    "vt_encoder.reading.verify": ("VerifiedLayer",),
}

__all__ = [
    "Analysis",
    "EncodedFiles",
    "EncodedLayer",
    "EncodedPage",
    "Fit",
    "ImageTolerance",
    "InputError",
    "JobError",
    "Layout",
    "Measurement",
    "Outcome",
    "SafeTolerance",
    "SessionStatus",
    "Table",
    "Threshold",
    "Validation",
    "VerifiedLayer",
    "VisibilityMap",
    "analyze",
    "analyze_validation",
    "decode",
    "encode",
    "encode_files",
    "extract",
    "fit",
    "info",
    "load_table",
    "map_visibility",
    "measure",
    "predict_table",
    "run_session",
    "run_validation",
    "save_table",
    "stimulus",
    "verify",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'vtlab' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
