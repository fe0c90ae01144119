import math

import numpy as np
import pytest

from tests.support import need_module, photograph, pixels_of, shared, skip_under_wine
from vtlab.analysis.studies import metrics
from vtlab.chain.chains import to_bytes
from vtlab.chain.distortion import psnr


@pytest.fixture(params=[3, 25])
def pair(request):
    original = photograph(256, 320)[:, :, 1]
    return original, to_bytes(0.9 * original + np.random.default_rng(0).normal(9, request.param, original.shape))


@pytest.mark.slow
def test_psnr_and_ssim_match_scikit_image(pair):
    theirs = need_module("skimage.metrics")
    assert psnr(*pair) == pytest.approx(theirs.peak_signal_noise_ratio(*pair))
    expected = theirs.structural_similarity(*pair, gaussian_weights=True, use_sample_covariance=False)
    assert metrics.StructuralSimilarity(pair[0]).ssim(pair[1]) == pytest.approx(expected, abs=1e-5)


def test_ms_ssim_matches_sewar(pair):
    skip_under_wine("8 lacks the complex power that sewar calls")
    # It halves each scale half a pixel away from where Wang's code and ours do.
    assert metrics.StructuralSimilarity(pair[0]).ms_ssim(pair[1]) == pytest.approx(
        need_module("sewar").msssim(*pair).real, abs=0.004
    )


def test_psnr_hvs_m_matches_its_library(pair):
    ours = metrics.HvsPsnr(pair[0])
    expected = need_module("psnr_hvsm").psnr_hvs_hvsm(pair[0] / 255, pair[1] / 255)
    assert (ours.hvs(pair[1]), ours.hvs_m(pair[1])) == pytest.approx([float(value) for value in expected], abs=1e-3)


@pytest.mark.outside_data
def test_psnr_hvs_m_gives_the_published_values():
    original, distorted = (pixels_of(shared(f"images/classic/hvs-{name}.png")) for name in ("reference", "distorted"))
    ours = metrics.HvsPsnr(original)
    assert (ours.hvs(distorted), ours.hvs_m(distorted)) == pytest.approx((34.42705, 51.64722), abs=1e-3)


def test_wpsnr_and_global_ssim_on_worked_examples():
    flat, stripes = np.full((6, 6), 100), np.tile([0, 0, 3], (6, 3000))
    assert metrics.wpsnr(flat, flat + 5) == pytest.approx(20 * math.log10(255 / 5))
    # Each 3×3 window of the stripes has variance 2, so an error of 3 counts as 1.
    assert metrics.wpsnr(stripes, stripes + 3) == pytest.approx(20 * math.log10(255), abs=0.02)
    assert metrics.global_ssim(stripes, stripes + 2) == pytest.approx((2 * 1 * 3 + 4) / (1 + 9 + 4))


def test_bjontegaard_differences_match_the_library_and_keep_to_a_range():
    theirs = need_module("bjontegaard")
    anchor, test = (
        ([0.2, 0.5, 1.1, 2.3], [27.1, 30.9, 35.2, 40.4]),
        ([0.18, 0.47, 1.0, 2.2], [27.3, 31.2, 35.1, 40.9]),
    )
    assert metrics.bd_rate_percent(anchor, test) == pytest.approx(theirs.bd_rate(*anchor, *test, method="pchip"))
    assert metrics.bd_quality(anchor, test) == pytest.approx(theirs.bd_psnr(*anchor, *test, method="pchip"))
    rates = [1, 2, 4, 8]
    assert metrics.bd_quality((rates, [0, 1, 2, 3]), (rates, [0, 2, 4, 6]), (2, 4)) == pytest.approx(1.5)
    assert math.isnan(metrics.bd_quality(anchor, test, (5, 6)))
