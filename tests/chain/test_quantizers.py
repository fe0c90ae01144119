import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.support import photograph, pixels_of, shared
from vtlab import InputError
from vtlab.analysis.studies.non_uniform import OneLevel
from vtlab.chain import ciwam
from vtlab.chain.distortion import psnr
from vtlab.chain.forward_adaptive import HEADER_BITS, ForwardAdaptive
from vtlab.chain.models import CoefficientModel
from vtlab.chain.non_uniform import LloydMax, MeanDeviation
from vtlab.chain.quantizers import DeadZone


def test_equation_8():
    y = np.array([-9, -4, -3, 0, 3, 4, 7, 8])
    assert DeadZone(4, integer=True).quantize(y).values.tolist() == [-10, -6, 0, 0, 0, 6, 6, 10]
    assert DeadZone(3, integer=True).quantize(y).values.tolist() == [-10, -4, -4, 0, 4, 4, 7, 7]
    assert np.array_equal(DeadZone(1, integer=True).quantize(y).values, y)


def test_the_variable_dead_zone():
    y = np.array([-2.6, -0.6, 0.1, 0.4, 1.2, 1.3])
    assert np.array_equal(DeadZone(1, xi=0.5).quantize(y).values, np.round(y))
    assert DeadZone(1, xi=-0.25, delta=0.4).quantize(y).values == pytest.approx([-2.65, 0, 0, 0, 0, 1.65])


@pytest.mark.parametrize(
    ("gaussian", "reference"), [(True, stats.norm(scale=7)), (False, stats.laplace(scale=7 / 2**0.5))]
)
def test_the_discretised_models_match_scipy_and_their_own_samples(gaussian, reference):
    model = CoefficientModel(gaussian, 49, integer=True)
    values, probabilities = model.probabilities
    assert probabilities == pytest.approx(reference.cdf(values + 0.5) - reference.cdf(values - 0.5), abs=1e-12)
    sample = model.sample((400_000,), np.random.default_rng(0))
    errors = sample - DeadZone(5, integer=True).quantize(sample).values
    for error, probability in zip(*model.error_distribution(5), strict=True):
        assert np.mean(errors == error) == pytest.approx(probability, abs=0.003)


@pytest.mark.slow
@given(st.booleans(), st.booleans(), st.floats(0.2, 900), st.integers(2, 128), st.sampled_from([2, 4]))
def test_the_expected_error_is_that_of_samples(gaussian, integer, variance, step, power):
    model = CoefficientModel(gaussian, variance, integer)
    sample = model.sample((200_000,), np.random.default_rng(1))
    error = sample - DeadZone(step, integer=integer).quantize(sample).values
    assert model.error_norm(np.array(step), power) == pytest.approx(np.mean(error**power) ** (1 / power), rel=0.02)


def test_lloyd_max_finds_maxs_table_for_a_gaussian():
    sample = stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1])
    assert LloydMax(4).boundaries(sample) == pytest.approx([-0.9816, 0, 0.9816], abs=0.005)
    assert np.mean((LloydMax(8).quantize(sample).values - sample) ** 2) == pytest.approx(0.03454, rel=0.01)


@pytest.mark.parametrize("levels", range(2, 9))
def test_mean_deviation_has_its_levels_and_lloyd_max_is_its_limit(levels):
    sample = np.random.default_rng(0).laplace(size=50_000)
    own, best = (quantizer.quantize(sample).values for quantizer in (MeanDeviation(levels), LloydMax(levels)))
    assert len(np.unique(own)) == levels
    assert np.mean((best - sample) ** 2) <= 1.001 * np.mean((own - sample) ** 2)
    assert not MeanDeviation(levels).quantize(np.zeros(9)).values.any()


@pytest.mark.outside_data
def test_the_non_uniform_papers_table_1_on_baboon():
    image = OneLevel(pixels_of(shared("images/classic/baboon_luma601.png")))
    row, _ = image.evaluate(MeanDeviation(4))
    assert (row["mse_vertical"], row["mse_diagonal"]) == pytest.approx((39.80, 84.56), rel=0.02)


@given(st.integers(1, 50), st.integers(1, 50), st.integers(4, 5), st.integers(3, 5), st.integers(3, 5))
def test_the_forward_adaptive_stream_has_the_length_of_equation_6(height, width, pixel_bits, sigma_bits, mean_bits):
    pixels, coder = photograph(height, width)[:, :, 1], ForwardAdaptive(pixel_bits, sigma_bits, mean_bits)
    stream = coder.encode(pixels)
    padded_pixels = -(-height // 16) * -(-width // 16) * 256
    assert 0 <= 8 * len(stream) - HEADER_BITS - coder.bits_per_pixel * padded_pixels < 8
    assert psnr(pixels, ForwardAdaptive.decode(stream)) > 33
    with pytest.raises(InputError, match="cut off"):
        ForwardAdaptive.decode(stream[:-1])


def test_the_forward_adaptive_rates_step_rule_and_search():
    assert [round(ForwardAdaptive(*bits).bits_per_pixel, 2) for bits in ((4, 3, 3), (5, 4, 5))] == [4.40, 5.59]
    assert ForwardAdaptive(k=1, m=2).pixel_step(np.array([0, 10, 10.5, 18, 18.5])).tolist() == [1, 1, 2, 2, 3]
    pixels = photograph()[:192, :256, 1]
    others = [ForwardAdaptive(k=k, m=m) for k in (1.5, 2.2, 2.6, 3.5) for m in (0, 2, 6)]
    tuned = psnr(pixels, ForwardAdaptive().tuned(pixels).quantize(pixels).values)
    assert tuned >= max(psnr(pixels, coder.quantize(pixels).values) for coder in others)


def test_the_extended_csf_and_the_centre_surround_contrast():
    assert [ciwam.extended_csf(0, z) for z in (0, 1)] == [0.5, 1.5]
    assert ciwam.extended_csf(-2, 0.75) == pytest.approx(1.25 * np.exp(-0.5))
    assert ciwam.extended_csf(4, 0.75) == pytest.approx(0.75 * np.exp(-0.5) + 0.5)
    band = np.zeros((31, 31), np.float32)
    band[15] = 3  # a horizontal line: its own surround along the row, and alone down the column
    assert ciwam.centre_surround_contrast(band, "LH")[15, 15] == pytest.approx(0.5)
    assert ciwam.centre_surround_contrast(band, "HL")[15, 15] == pytest.approx(1)


@pytest.mark.slow
def test_the_perceived_image_softens_with_distance_and_keeps_flat_colour():
    pixels = photograph()
    assert ciwam.from_opponent(ciwam.to_opponent(pixels.astype(float))) == pytest.approx(pixels, abs=1e-6)
    detail = [np.abs(np.diff(ciwam.perceived_image(pixels, ppd), axis=1)).mean() for ppd in (20, 60, 180)]
    assert detail[0] > detail[1] > detail[2]
    flat = np.full((40, 40, 3), (200, 30, 0), np.uint8)
    assert ciwam.perceived_image(flat, 57) == pytest.approx(flat, abs=0.01)
