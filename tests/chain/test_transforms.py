import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from vtlab.chain import colour
from vtlab.chain.chains import CHAINS
from vtlab.chain.wavelets import LINEAR_53, LINEAR_97, REVERSIBLE_53
from vtlab.data.subbands import Subband
from vtlab.visibility.viewing_conditions import basis_peak

sides, origins, seeds = (st.integers(1, 70), st.tuples(st.integers(0, 40), st.integers(0, 40)), st.integers(0, 999))


def standard_53(x):
    """Equations F-9 and F-10 down the columns, in integers."""
    if len(x) == 1:
        return x, x[:0]
    padded = np.pad(x, ((2, 2), (0, 0)), mode="reflect") if len(x) > 2 else np.tile(x, (3, 1))
    high = padded[1:-1:2] - (padded[:-2:2] + padded[2::2]) // 2
    return x[::2] + (high[:-1] + high[1:] + 2) // 4, high[1 : 1 + len(x) // 2]


@given(sides, sides, seeds)
def test_the_reversible_wavelet_is_the_standards_integer_one(height, width, seed):
    plane = np.random.default_rng(seed).choice([-65535, 65535, 1, 0], (height, width))
    low, high = standard_53(plane)
    (ll, hl), (lh, hh) = standard_53(low.T), standard_53(high.T)
    found = REVERSIBLE_53.analyse(plane, 1)
    for name, expected in {"LL": ll, "HL": hl, "LH": lh, "HH": hh}.items():
        assert np.array_equal(found[name, 1], expected.T)


@given(sides, sides, origins, st.integers(0, 7), seeds)
def test_synthesis_undoes_analysis_at_any_size_and_origin(height, width, origin, levels, seed):
    plane = np.random.default_rng(seed).integers(-65535, 65536, (height, width))
    assert np.array_equal(REVERSIBLE_53.synthesise(REVERSIBLE_53.analyse(plane, levels, origin), origin), plane)
    for wavelet in (LINEAR_53, LINEAR_97):
        assert np.abs(wavelet.synthesise(wavelet.analyse(plane, levels, origin), origin) - plane).max() < 0.25


@pytest.mark.parametrize(("wavelet", "name", "skip"), [(LINEAR_97, "bior4.4", 2), (LINEAR_53, "bior2.2", 1)])
@pytest.mark.parametrize("shape", [(40, 56), (37, 21)])
def test_the_linear_wavelets_match_pywavelets(wavelet, name, skip, shape):
    plane = np.random.default_rng(0).normal(0, 50, shape)
    low, (lh, hl, hh) = pywt.dwt2(plane, name, mode="reflect")
    # PyWavelets' filters have gain √2, and its high-pass the other sign.
    for orientation, expected in {"LL": low, "LH": -lh, "HL": -hl, "HH": hh}.items():
        found = wavelet.analyse(plane, 1)[orientation, 1]
        assert np.allclose(found, expected[skip:, skip:][: found.shape[0], : found.shape[1]] / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("orientation", "level", "amplitude"),
    [
        ("LL", 1, 0.62171),
        ("HL", 1, 0.67234),
        ("HH", 1, 0.72709),
        ("LL", 5, 0.045943),
        ("HL", 5, 0.059758),
        ("HH", 5, 0.077727),
    ],
)
def test_basis_amplitudes_are_watsons(orientation, level, amplitude):
    assert basis_peak("irreversible", Subband("Y", orientation, level)) / 2**level == pytest.approx(amplitude, rel=1e-4)


def test_the_colour_transforms():
    pixels = np.random.default_rng(0).integers(0, 65536, (30, 30, 3), np.uint16)
    red, green, blue = np.moveaxis(pixels.astype(int), -1, 0)
    planes = [colour.forward_component(pixels, c, True) for c in range(3)]
    assert np.array_equal(planes, [(red + 2 * green + blue) // 4, blue - green, red - green])
    assert np.array_equal(colour.inverse(*planes, True), pixels)
    # Equation G-6.
    assert colour.inverse(*np.eye(3), False) == pytest.approx(
        np.array([[1, 1, 1], [0, -0.34413, 1.772], [1.402, -0.71414, 0]]), abs=1e-4
    )


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_a_chain_returns_the_image(chain):
    pixels = np.random.default_rng(0).integers(0, 256, (33, 50, 3), np.uint8)
    assert np.abs(chain.synthesise(chain.analyse(pixels)) - pixels).max() <= (0 if chain.reversible else 0.01)
