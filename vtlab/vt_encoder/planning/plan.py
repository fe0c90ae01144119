"""What to do with each component and subband of one image, settled before any pixel is coded."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from vtlab.chain import colour
from vtlab.chain.chains import CHAINS
from vtlab.chain.wavelets import GAIN_BITS, REVERSIBLE_53, Wavelet, band_names
from vtlab.data import limits
from vtlab.data.images.image import COLOUR_CHANNELS, OTHER, RGB, Image
from vtlab.data.subbands import COMPONENTS, LEVELS, Subband
from vtlab.data.tables import require_components
from vtlab.visibility import sensitivity
from vtlab.visibility.plausibility import table_warnings
from vtlab.vt_encoder.blocks.band import Grid, Targets, block_variances
from vtlab.vt_encoder.blocks.truncation import KEEP_ALL
from vtlab.vt_encoder.blocks.worth import NO_SLOPES, UNPRICED, Pricing
from vtlab.vt_encoder.changes.wanted import marked
from vtlab.vt_encoder.codestream.comment import LayerRecord
from vtlab.vt_encoder.codestream.geometry import Pair, Partition, Rect
from vtlab.vt_encoder.codestream.markers import StepSize
from vtlab.vt_encoder.planning import rules
from vtlab.vt_encoder.planning.depth_scaling import black_level, threshold_scale
from vtlab.vt_encoder.planning.layers import Aim, aims
from vtlab.vt_encoder.planning.layout import partition_of
from vtlab.vt_encoder.planning.options import Options

_LARGEST_EXPONENT = 22  # keeps indices within float32, and within every decoder's bit-planes
SURVEY_OCTAVES = -2.0  # how far below the thresholds passes are priced for `rates`, at the first try
_SPARE_PLANES = 4  # below a linear chain's own step, for priced layers
_LEAST_DEPTH_BITS = 4  # the lifting's rounding adds a few units, however shallow the image


@dataclass(frozen=True)
class BandPlan:
    """A subband's step, and for each aim limits, or a price, or neither, which keeps every pass."""

    step: float
    step_size: StepSize
    integer: bool
    test: int
    block_limits: tuple[rules.BlockLimits | None, ...]
    prices: tuple[float, ...]
    lowest_price: float
    spare_planes: int
    valuation: rules.Valuation | None  # a channel that is kept exact has none

    def _limits(self, variances: np.ndarray) -> np.ndarray:
        found = np.full((len(variances), len(self.block_limits)), KEEP_ALL)
        for layer, own in enumerate(self.block_limits):
            if own:
                found[:, layer] = own.for_blocks(variances)
        return found

    @functools.cached_property
    def _common_limits(self) -> np.ndarray:
        return self._limits(np.zeros(1))

    def targets(
        self, band: np.ndarray, grid: Grid, weights: np.ndarray | None = None, corner: Pair = (0, 0)
    ) -> Targets:
        """`band` lies at `corner` in a subband whose cells have these `weights`. Without them all cells weigh 1."""
        if any(own and own.slope for own in self.block_limits):
            by_block = self._limits(block_variances(band, grid))
        else:
            by_block = self._common_limits.repeat(grid.block_count, axis=0)
        pricing = UNPRICED
        if self.valuation and math.isfinite(self.lowest_price):
            gain, quarters = (self.step / self.valuation.unit) ** 2 / 4, round(2 * self.valuation.exponent)
            weights = UNPRICED.weights if weights is None else weights
            pricing = Pricing(weights, corner, gain, quarters, np.array(self.prices), self.lowest_price, NO_SLOPES)
        return Targets(self.step, self.integer, self.test, by_block, self.spare_planes, pricing)


@dataclass(frozen=True)
class ComponentPlan:
    wavelet: Wavelet
    bands: dict[tuple[str, int], BandPlan]  # in the codestream's order


@dataclass(frozen=True)
class Plan:
    image: Image
    options: Options
    partition: Partition
    components: tuple[ComponentPlan, ...]
    records: tuple[LayerRecord, ...]
    notes: tuple[str, ...]
    scale: float  # stored values per 8-bit code value

    @property
    def transforms_colour(self) -> bool:
        return self.image.colour == RGB

    @property
    def tile_size(self) -> Pair:
        width, height = self.options.layout.tile or (self.image.width, self.image.height)
        return min(width, self.image.width), min(height, self.image.height)

    def tile_rows(self) -> list[list[Rect]]:
        (wide, tall), width, height = self.tile_size, self.image.width, self.image.height
        limits.check_tile_count(width, height, self.tile_size)
        return [
            [Rect(left, top, min(left + wide, width), min(top + tall, height)) for left in range(0, width, wide)]
            for top in range(0, height, tall)
        ]

    def cell_weights(self, pixels: np.ndarray, columns: slice) -> list[np.ndarray | None]:
        if all(math.isinf(band.lowest_price) for band in self.components[0].bands.values()):
            return [None] * (self.partition.levels + 1)
        return cell_weights(self.image, pixels[:, columns], self.partition.levels, self.options.window, self.scale)

    def samples(self, pixels: np.ndarray, component: int, columns: slice) -> np.ndarray:
        return component_samples(self.image, pixels, component, columns, self.components[0].wavelet.rounded)


def cell_weights(
    image: Image, tile: np.ndarray, levels: int, window: tuple[float, float] | None, scale: float
) -> list[np.ndarray | None]:
    """By level, the model's weight on each cell of a tile, for its brightness. None where that is not known."""
    if (black := black_level(image, window)) is None:
        return [None] * (levels + 1)
    spots = tile[::4, ::4].astype(np.float32)  # one pixel in each cell of level 1
    grey = (spots[:, :, 0] + 2 * spots[:, :, 1] + spots[:, :, 2]) / 4 if image.colour == RGB else spots[:, :, 0]
    greys = [(grey - np.float32(black)) / np.float32(scale)]
    while len(greys) < levels:
        greys.append(sensitivity.cell_means(greys[-1]))
    return [None, *map(sensitivity.brightness_weights, greys)]


def level_shift(image: Image) -> int:
    return 0 if image.signed else 1 << image.depth_bits - 1


def component_samples(image: Image, pixels: np.ndarray, component: int, columns: slice, reversible: bool) -> np.ndarray:
    """One component of some rows of the image, level-shifted and colour-transformed, as float32."""
    if image.colour == RGB and component < 3:
        return colour.forward_component(pixels, component, reversible, level_shift(image), columns)
    return np.subtract(pixels[:, columns, component], level_shift(image), dtype=np.float32, order="C")


def _signalled(step: float, depth_bits: int) -> tuple[float, StepSize]:
    """The largest step that QCD can state without passing `step`. With unit-gain filters the subband's gain
    drops out of equation E-3, and two guard bits cover the filters' worst case."""
    step = min(max(step, 2.0 ** (depth_bits - _LARGEST_EXPONENT)), 2.0 ** (depth_bits - 1))
    fraction, power = math.frexp(step)
    size = StepSize(depth_bits - power + 1, math.floor((2 * fraction - 1) * 2048))
    return 2.0 ** (depth_bits - size.exponent) * (1 + size.mantissa / 2048), size


def _demand(
    options: Options, aim: Aim, subband: Subband, valuation: rules.Valuation | None, scale: float, is_clipped: bool
) -> tuple[rules.BlockLimits | None, float]:
    """One layer's limits or price. A subband that the table lacks is kept whole in the table's layer."""
    if valuation and aim.octaves is not None:
        return None, valuation.price(aim.octaves)
    if not (valuation and aim.table and subband in aim.table.thresholds):
        return None, 0.0
    if options.rule == "modelled":
        own = rules.Valuation.of(aim.table, subband, scale * options.tolerance)
        return None, (own.unit / valuation.unit) ** valuation.exponent
    return rules.BlockLimits.of(aim.table, subband, options.rule, scale, options.tolerance, is_clipped), 0.0


@functools.lru_cache(maxsize=16)  # the images of a batch mostly share theirs
def plan_component(
    options: Options,
    name: str | None,
    depth_bits: int,
    is_rgb: bool,
    scale: float,
    is_clipped: bool,
    survey_octaves: float = SURVEY_OCTAVES,
) -> ComponentPlan:
    """`name` is Y, Cb or Cr, or None for a channel that is kept exact."""
    wavelet = REVERSIBLE_53 if name is None else CHAINS[options.chain].wavelet
    test, bands, layers = rules.error_test(options.rule, wavelet.rounded), {}, aims(options, survey_octaves)
    for orientation, level in band_names(options.layout.levels):
        subband = Subband(name or "", orientation, level)
        valuation = rules.Valuation.of(options.tables[-1], subband, scale * options.tolerance) if name else None
        block_limits, prices = zip(
            *(_demand(options, aim, subband, valuation, scale, is_clipped) for aim in layers), strict=True
        )
        surveyed = [valuation.price(survey_octaves)] if valuation and options.rates else []
        lowest_price, spare_planes = min([*filter(None, prices), *surveyed], default=math.inf), 0
        if wavelet.rounded:
            # The RCT adds a bit. The 5/3's worst gains (2.9, 4.9, 8.2) then fit under two guard bits.
            range_bits = max(depth_bits, _LEAST_DEPTH_BITS) + is_rgb
            step, size = 1.0, StepSize(range_bits + GAIN_BITS[orientation])
        else:
            measured = subband if subband in options.tables[0].thresholds else Subband(subband.component, "LL", LEVELS)
            step, size = _signalled(scale * options.tolerance * rules.base_step(options.tables, measured), depth_bits)
            if options.rates or options.rule == "modelled" or level > LEVELS:
                spare_planes = min(_SPARE_PLANES, _LARGEST_EXPONENT - size.exponent)
                step, size = step / 2**spare_planes, size._replace(exponent=size.exponent + spare_planes)
                spare_planes *= level <= LEVELS  # errors in a sixth level add up to nine times theirs in LL5
        bands[orientation, level] = BandPlan(
            step, size, wavelet.rounded, test, block_limits, prices, lowest_price, spare_planes, valuation
        )
    return ComponentPlan(wavelet, bands)


def _record(options: Options, aim: Aim, scale: float, all_exact: bool) -> LayerRecord:
    void = "ciwam" if options.ciwam and not all_exact else None
    if (table := aim.table) is None:
        return LayerRecord(lossless=all_exact or aim.octaves is None, void=void)
    return LayerRecord(
        lossless=all_exact,
        table=table.name,
        checksum=table.checksum,
        source=table.source,
        rule=options.rule,
        ppd="unstated" if table.ppd is None else f"{table.ppd:.4g}",
        scale=None if scale == 1 else f"{scale:.4g}",
        tolerance=None if options.tolerance == 1 else f"{options.tolerance:.6g}",
        void=void,
    )


def _order_notes(options: Options) -> list[str]:
    return [
        f"{later.name} is coarser than {earlier.name} before it, so its layer is empty; list tables coarse to fine"
        for earlier, later in zip(options.tables, options.tables[1:], strict=False)
        if later.checksum != earlier.checksum
        and all(later[s].step >= t.step for s, t in earlier.thresholds.items() if s in later.thresholds)
    ]


def make_plan(image: Image, options: Options, survey_octaves: float = SURVEY_OCTAVES) -> Plan:
    judged = COLOUR_CHANNELS[image.colour] if image.is_grey_or_rgb and not image.measurement else 0
    for table in options.tables:
        require_components(table, judged)
    scale, notes = threshold_scale(image, options.window) if judged else (1.0, [])
    exact = ([image.measurement or image.colour_name] if not judged else []) + [
        "an extra band" if kind == OTHER else kind for kind in dict.fromkeys(image.extras)
    ]
    notes += [warning for table in options.tables for warning in table_warnings(table) if judged]
    if exact:
        notes.append(f"thresholds do not apply to {' or '.join(exact)}, so it is kept exact in every layer")
    names = [COMPONENTS[index] if index < judged else None for index in range(image.channels)]
    is_clipped = bool(options.window or image.window_width) and 255 * scale < image.peak - 1
    components = tuple(
        plan_component(options, name, image.depth_bits, image.colour == RGB, scale, is_clipped, survey_octaves)
        for name in names
    )
    records = marked(tuple(_record(options, aim, scale, not judged) for aim in aims(options, survey_octaves)), image)
    return Plan(
        image, options, partition_of(options.layout), components, records, (*notes, *_order_notes(options)), scale
    )
