"""The fast block coder and the rules, against the plain reference."""

import functools
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import photograph
from tests.vt_encoder.blocks.reference_coder import Modeller, MqDecoder, decode_passes, midpoint
from vtlab import Threshold, load_table
from vtlab.chain.chains import CHAINS
from vtlab.data.images.image import image_from_array
from vtlab.data.subbands import ALL_SUBBANDS, COMPONENTS, ORIENTATIONS
from vtlab.data.table_files import published_variances
from vtlab.visibility.sensitivity import CHANNELS, error_unit
from vtlab.vt_encoder.blocks.band import Grid, Targets, code_band, reconstruct_band
from vtlab.vt_encoder.blocks.styles import BYPASS, SEGMENTATION_SYMBOLS
from vtlab.vt_encoder.blocks.truncation import KEEP_ALL, PEAK_LIU
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.plan import make_plan


def one_block(band):
    return Grid(np.array([0, band.shape[1]]), np.array([0, band.shape[0]]))


@given(
    st.integers(1, 22),
    st.integers(1, 40),
    st.sampled_from(ORIENTATIONS),
    st.floats(-3, 9),
    st.floats(0.02, 1),
    st.integers(0, 999),
)
def test_the_standards_decoder_reads_the_standards_symbols_at_every_cut(
    height, width, orientation, log_scale, density, seed
):
    rng = np.random.default_rng(seed)
    band = np.rint(rng.laplace(0, 2**log_scale, (height, width))) * (rng.random((height, width)) < density)
    limits = np.array([[*np.geomspace(2000, 1.5, 24), KEEP_ALL]])
    coded = code_band(band, orientation, one_block(band), Targets(1.0, True, PEAK_LIU, limits))
    passes = [symbols for symbols, _ in Modeller(band, orientation).passes()]
    assert coded.passes[0, -1] == len(passes)
    cuts = dict(zip(coded.passes[0].tolist(), coded.ends[0].tolist(), strict=True))
    assert len(set(cuts.values())) == len(cuts)  # new passes always bring bytes
    for count, size in cuts.items():
        data = coded.data[:size].tobytes()
        assert not re.search(rb"\xff([\x90-\xff]|\Z)", data)
        decoder, symbols = MqDecoder(data), [symbol for one_pass in passes[:count] for symbol in one_pass]
        assert [decoder.decode(context) for context, _ in symbols] == [bit for _, bit in symbols]


@given(
    st.tuples(st.integers(1, 9), st.integers(1, 20)),
    st.floats(-1, 13),
    st.sampled_from([0.05, 0.5, 1]),
    st.tuples(st.booleans(), st.booleans()),
    st.integers(0, 999),
)
def test_any_style_can_be_cut_after_every_pass(shape, log_scale, density, flags, seed):
    rng, (bypass, symbols) = np.random.default_rng(seed), flags
    band = np.rint(rng.laplace(0, 2**log_scale, shape)) * (rng.random(shape) < density)
    band = -np.exp2(np.ceil(np.log2(np.abs(band) + 1))) + 1 if seed % 3 == 0 else band  # all ones, for stuffing
    targets = Targets(1.0, True, PEAK_LIU, np.array([[KEEP_ALL]]))
    coded = code_band(band, "HL", one_block(band), targets, BYPASS * bypass | SEGMENTATION_SYMBOLS * symbols, True)
    passes = [pairs for pairs, _ in Modeller(band, "HL", bypass, symbols).passes()]
    ends = coded.pass_ends[0].tolist()
    assert len(set(ends)) == len(passes) + 1 and ends[-1] == coded.ends[0, 0] == len(coded.data)
    for count in range(1, len(passes) + 1):
        data, contexts = coded.data[: ends[count]].tobytes(), [[c for c, _ in pairs] for pairs in passes[:count]]
        assert not re.search(rb"\xff([\x90-\xff]|\Z)", data)
        assert decode_passes(data, ends, contexts, bypass) == [bit for pairs in passes[:count] for _, bit in pairs]


@functools.cache
def stimulus_error4(sigma, gaussian, integer, step):
    y = (np.arange(100_000) + 0.5) * sigma / 5000
    density = np.exp(-0.5 * (y / sigma) ** 2 if gaussian else -(2**0.5) * y / sigma)
    y = np.rint(y) if integer else y
    shown = midpoint(y / step, 0, False) * step
    return np.average((y - (np.floor(shown) if integer else shown)) ** 4, weights=density)


def rule_holds(rule, entry: Threshold, model_variance, gaussian, integer, band, decoded):
    """docs/method.md, written again from its words."""
    magnitudes, threshold = np.abs(band), entry.step + entry.slope * band.var()
    errors, sigma = np.abs(magnitudes - decoded), math.sqrt(model_variance)
    if math.isinf(threshold) and rule != "paper":
        threshold = math.floor(5.9 * sigma) if integer else 5.9 * sigma
    if rule == "pooled":
        expected = stimulus_error4(sigma, gaussian, integer, threshold)
        # The expectation is a rough sum here, so there is no verdict close to it.
        return (
            None if expected > 0 and abs(np.mean(errors**4) / expected - 1) < 0.02 else np.mean(errors**4) <= expected
        )
    if integer:
        return bool(np.all(errors < np.where(magnitudes <= threshold, threshold, threshold / 2)))
    return bool(np.all(errors * np.where(decoded > 0, 2, 1) <= threshold))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["guarded", "paper", "pooled"])
@pytest.mark.parametrize("name", ["liu2020", "arizona97"])
def test_on_real_blocks_the_rule_holds_at_the_passes_kept_and_at_no_fewer(name, rule):
    table, pixels = load_table(name), photograph(192, 192)
    plan, chain = (
        make_plan(image_from_array(pixels), Options(tables=(table,), rule=rule, lossless=False)),
        CHAINS[table.chain],
    )
    pyramids, truncated = chain.analyse(pixels), 0
    for subband in ALL_SUBBANDS:
        component = COMPONENTS.index(subband.component)
        band = pyramids[component][subband[1:]][-20:, :24].copy()
        targets = plan.components[component].bands[subband[1:]].targets(band, one_block(band))
        kept = code_band(band, subband.orientation, one_block(band), targets).passes[0, 0]
        steps = np.abs(band) / np.float32(targets.step)
        modeller = Modeller(np.sign(band) * np.floor(steps), subband.orientation)
        unknowns = [modeller.unknown.copy(), *(unknown for _, unknown in modeller.passes())]
        decoded = [midpoint(steps, unknown, chain.reversible) * targets.step for unknown in unknowns]
        model = (published_variances(table.chain)[subband], subband.orientation == "LL", chain.reversible)
        verdicts = [rule_holds(rule, table[subband], *model, band, values) for values in decoded[: kept + 1]]
        assert not any(verdicts[:-1]), subband
        assert verdicts[-1] in (True, None) or kept == len(decoded) - 1, subband
        assert reconstruct_band(band, one_block(band), targets.step, targets.integer, [kept]) == pytest.approx(
            np.sign(band) * decoded[kept], rel=1e-6
        )
        truncated += 0 < kept < len(decoded) - 1
    assert truncated >= 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["liu2020", "arizona97"])
def test_the_modelled_rule_keeps_the_passes_with_the_least_cost_and_bits(name):
    """The cost is worked out here from the model's definition, on the plain coder's passes."""
    table, pixels, rng = load_table(name), photograph(192, 192), np.random.default_rng(3)
    plan = make_plan(image_from_array(pixels), Options(tables=(table,), rule="modelled", lossless=False))
    chain, truncated = CHAINS[table.chain], 0
    pyramids = chain.analyse(pixels)
    for subband in [s for s in ALL_SUBBANDS if s.level <= 3 and s.orientation != "LH"]:
        component = COMPONENTS.index(subband.component)
        band, weights = pyramids[component][subband[1:]][-20:, :24].copy(), rng.uniform(0.3, 3, (14, 15)).astype("f4")
        targets = plan.components[component].bands[subband[1:]].targets(band, one_block(band), weights, (6, 4))
        kept = code_band(band, subband.orientation, one_block(band), targets).passes[0, 0]
        everything = Targets(targets.step, chain.reversible, PEAK_LIU, np.array([[KEEP_ALL]]))
        ends = code_band(band, subband.orientation, one_block(band), everything, every_pass=True).pass_ends[0]
        steps = np.abs(band) / np.float32(targets.step)
        modeller = Modeller(np.sign(band) * np.floor(steps), subband.orientation)
        totals, unit = [], error_unit(table, subband) * (1 if chain.reversible else 1.25)
        for count, unknown in enumerate([modeller.unknown.copy(), *(unknown for _, unknown in modeller.passes())]):
            error = (steps - midpoint(steps, unknown, chain.reversible)) * targets.step / unit
            cells = (error**2).reshape(10, 2, 12, 2).mean(axis=(1, 3)) * weights[2:12, 3:15]
            totals.append(
                (cells ** (CHANNELS[subband.component].exponent / 2)).sum() + 8 * ends[count] + 22 * (count > 0)
            )
        assert totals[kept] <= min(totals) + 16, subband  # whole bytes here, and bits there
        truncated += 0 < kept < len(totals) - 1
    assert truncated >= 4
