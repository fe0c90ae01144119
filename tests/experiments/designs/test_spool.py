"""Panels that wait on disk are the very pixels that were cut."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vtlab.experiments.designs.spool import StudyCache
from vtlab.experiments.ladders.crops import random_place
from vtlab.stimuli.panels import patch_panel


@pytest.mark.parametrize("room_bytes", [0, 2**30])
@settings(max_examples=10)
@given(shape=st.tuples(st.integers(1, 700), st.integers(1, 700), st.sampled_from([1, 3])), seed=st.integers(0, 99))
def test_a_panel_is_the_same_whether_its_picture_is_kept_or_not(room_bytes, shape, seed):
    rng, cache = np.random.default_rng(seed), StudyCache(room_bytes)
    cache.get("an earlier one", lambda: np.ones(5))
    pixels = cache.get("a", lambda: rng.integers(0, 256, shape, np.uint8))
    place = random_place(shape, rng.random(2))
    assert np.array_equal(cache.panel("a", pixels, place)(), patch_panel(pixels, *place))


def test_crops_of_a_kept_picture_take_no_room():
    rng, cache = np.random.default_rng(0), StudyCache()
    pixels = cache.get("a", lambda: rng.integers(0, 256, (600, 600, 3), np.uint8))
    for _ in range(5):
        cache.panel("a", pixels, random_place(pixels.shape, rng.random(2)))
    assert os.fstat(cache._spool._file.fileno()).st_size == pixels.nbytes
