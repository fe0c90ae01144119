"""A photograph that is always installed."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from vtlab.vt_encoder.reading.photographs import read_photograph


def sample_photograph() -> tuple[np.ndarray, str]:
    """(height, width, channels) pixels, and their credit."""
    import matplotlib

    portrait = Path(matplotlib.get_data_path(), "sample_data", "grace_hopper.jpg")
    if portrait.exists():
        return read_photograph(portrait), "the US Navy's portrait of Grace Hopper, from Matplotlib's sample data"
    import pywt.data  # some distributions strip Matplotlib's samples

    return pywt.data.camera()[:, :, None], "the grey 'camera' photograph from PyWavelets' sample data"
