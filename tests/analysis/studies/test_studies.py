import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vtlab
from tests.support import SIMULATED, photograph, read_csv, save_image, shared, write
from vtlab.chain.chains import CHAINS
from vtlab.chain.quantizers import DeadZone, Quantized
from vtlab.vt_encoder.coded_size import coded_bits


@pytest.mark.slow
@pytest.mark.parametrize("study", ["penalty", "dead-zone", "non-uniform", "forward-adaptive", "ciwam"])
def test_each_study_takes_odd_grey_and_flat_images_and_feeds_validation(vtlab_cli, monkeypatch, study):
    # The search's fine strides have their own test, below.
    monkeypatch.setattr("vtlab.analysis.studies.dead_zone_search._XI_STRIDES", (0.16, 0.16))
    images = [
        save_image("odd.png", photograph(75, 99)),
        save_image("grey é.png", photograph(33, 70)[:, :, 0]),
        save_image("flat.png", np.full((40, 40), 9, np.uint8)),
    ]
    vtlab_cli("study", study, *images, "-o", "out", "--figures", "svg")
    assert {"odd", "grey é"} <= {row["image"] for row in read_csv("out/results.csv")}
    page = Path("out/report.html").read_text("utf-8")
    assert "data:image/svg+xml" in page and "data:image/png" in page and list(Path("out/figures").glob("*.svg"))
    finding = re.search('class="finding">(.*)</p>', page)[1]
    assert re.search(r"\d", finding) and not re.search(r"\b(nan|inf)", finding) and "Terms on this page" in page
    method = next(folder for folder in Path("out/images").iterdir() if folder.name != "original")
    write("p.toml", "trials_per_encoder = 3\n")
    vtlab_cli(
        "validate", "v", *Path("out/images/original").iterdir(), "--decoded", method, *SIMULATED, "--protocol", "p.toml"
    )
    assert {row["encoder"] for row in read_csv("v/trials.csv")} == {method.name}


def test_a_studys_rate_is_the_encoders_and_counts_side_information():
    pixels = photograph()
    pyramids = [
        {name: DeadZone(1, integer=True).quantize(band) for name, band in p.items()}
        for p in CHAINS["reversible"].analyse(pixels)
    ]
    exact = vtlab.Table({subband: vtlab.Threshold(1) for subband in vtlab.load_table().thresholds})
    bits = coded_bits(pyramids, pixels.shape)
    assert 0 < vtlab.measure(pixels, exact).size_bytes - bits / 8 < 200  # the comment
    pyramids[0]["HH", 1] = Quantized(*pyramids[0]["HH", 1][:2], side_bits=77)
    assert coded_bits(pyramids, pixels.shape) == bits + 77


@pytest.mark.outside_data
def test_the_penalty_on_kodak_and_its_variances_in_a_session(vtlab_cli):
    images = sorted(shared("images/kodak").glob("*.png"))[2::12]
    vtlab_cli("study", "penalty", *images, "-o", "out")
    results = pd.read_csv("out/results.csv").query("colour == 'colour'")
    reference = (
        pd.read_csv(shared("measurements/kodak-reference.csv"))
        .query("image in @results.image")
        .groupby("method")
        .bpp.mean()
    )
    rates = results.groupby("method").bits_per_pixel.mean()
    assert rates["reversible-paper"] / rates["irreversible-97"] == pytest.approx(
        reference["paper"] / reference["vt-openjpeg"], rel=0.01
    )
    assert set(results.query("method == 'irreversible-53'").source) == {"predicted"}
    assert results.query("method == 'reversible-paper'").rounding_share.between(0.02, 0.4).all()
    by_subband = pd.read_csv("out/subbands.csv").query("colour == 'colour'").groupby(
        "method"
    ).bits_per_pixel.sum() / len(images)
    assert (by_subband / rates).between(0.97, 1).all()
    curves = pd.read_csv("out/quality.csv").groupby(["method", "tolerance"])[["bits_per_pixel", "peak"]].mean()
    modelled = curves.loc["reversible-modelled"]
    assert modelled.bits_per_pixel[1] == pytest.approx(rates["reversible-modelled"])
    assert modelled.bits_per_pixel.is_monotonic_decreasing and modelled.peak.is_monotonic_increasing
    assert "Rate against predicted quality" in Path("out/report.html").read_text("utf-8")
    write("p.toml", 'variance_table = "out/variances.csv"\n')
    vtlab_cli("run", "s", *SIMULATED, "--subbands", "Y:HL2", "--protocol", "p.toml")
    expected = pd.read_csv("out/variances.csv").query(
        "chain == 'reversible' and component == 'Y' and orientation == 'HL' and level == 2"
    )
    assert float(read_csv("s/trials.csv")[-1]["variance"]) == pytest.approx(expected.variance.item())


@pytest.mark.outside_data
def test_the_dead_zone_search_finds_the_papers_optimum_for_psnr():
    from vtlab.analysis.studies.common import luma
    from vtlab.analysis.studies.dead_zone_search import RATE_RANGES, Curves
    from vtlab.vt_encoder.reading.photographs import read_photograph

    curves = Curves(luma(read_photograph(shared("images/kodak/kodim16.png"))), weighted=False)
    best = [curves.best("psnr", RATE_RANGES[name], None) for name in ("L", "VH")]
    assert [setting.delta for setting in best] == [0.4, 0.4]
    assert [setting.xi for setting in best] == pytest.approx([0.22, 0.34], abs=0.06)
