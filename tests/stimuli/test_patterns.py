import numpy as np
import pytest

import vtlab
from tests.support import pixels_of
from vtlab.chain.chains import CHAINS
from vtlab.chain.models import CoefficientModel
from vtlab.chain.quantizers import DeadZone
from vtlab.data.subbands import ALL_SUBBANDS, COMPONENTS
from vtlab.data.table_files import published_variances
from vtlab.stimuli.panels import PanelRow


@pytest.mark.slow
@pytest.mark.parametrize("subband", ALL_SUBBANDS, ids=str)
def test_step_1_is_flat_and_a_coarse_step_has_the_models_error_in_its_own_subband(subband):
    assert (vtlab.stimulus(subband, 1) == 128).all()
    side = min(64, 512 >> subband.level)
    for chain, variance, step in (("reversible", 400, 24), ("irreversible", 100, 12.5), ("irreversible-53", 100, 12.5)):
        pyramids = CHAINS[chain].analyse(vtlab.stimulus(subband, step, chain=chain, variance=variance, seed=2))
        energies = {
            (c, *name): np.sum(band**2)
            for c, pyramid in zip(COMPONENTS, pyramids, strict=True)
            for name, band in pyramid.items()
        }
        expected = CoefficientModel.of(subband.orientation, variance, chain == "reversible").error_norm(np.array(step))
        assert np.sqrt(energies[subband]) / side == pytest.approx(expected, rel=0.12)


def test_the_reversible_stimulus_is_the_difference_of_two_syntheses():
    chain, subband = CHAINS["reversible"], ALL_SUBBANDS[20]
    block = CoefficientModel(False, published_variances("reversible")[subband], True).sample(
        (64, 64), np.random.default_rng(5)
    )

    def synthesis(coefficients):
        pyramids = chain.analyse(np.full((512, 512, 3), 128, np.uint8))
        pyramids[1][subband[1:]][32:96, 32:96] = coefficients
        return chain.synthesise(pyramids)

    quantized = DeadZone(3, integer=True).quantize(block).values
    panel = vtlab.stimulus(subband, 3, seed=5)
    assert np.array_equal(panel, 128 + synthesis(quantized) - synthesis(block))
    assert not np.array_equal(panel, synthesis(quantized - block))


def test_hl_varies_along_rows():
    panel = vtlab.stimulus("Y:HL2", 40).astype(int)
    assert np.abs(np.diff(panel, axis=1)).mean() > 1.5 * np.abs(np.diff(panel, axis=0)).mean()


def test_the_command_writes_the_seeded_panel_and_a_sheet(vtlab_cli):
    vtlab_cli("stimulus", "--subband", "y:hl1", "--step", 16, "--seed", 9, "-o", "a.png")
    assert np.array_equal(pixels_of("a.png"), vtlab.stimulus("Y:HL1", 16, seed=9))
    assert not np.array_equal(pixels_of("a.png"), vtlab.stimulus("Y:HL1", 16, seed=8))
    vtlab_cli("stimulus", "--sheet", "--subband", "Y:LL5,Y:HH3", "--step", 4, "-o", "sheet.png")
    assert np.ptp(pixels_of("sheet.png")[40:552, 8:520]) > 200


def test_clicks_find_their_panel():
    row = PanelRow(1921, 1081, 3, 32, 0)
    points = [(159, 540), (160, 284), (671, 795), (672, 540), (704, 540), (1759, 540), (1760, 540), (960, 796)]
    assert [row.panel_at(*point) for point in points] == [None, 1, 1, None, 2, 3, None, None]
