"""The threshold experiment: which conditions to measure, and each trial's pattern."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vtlab.chain.block_error import block_error
from vtlab.chain.chains import CHAINS, to_bytes
from vtlab.data.displays import is_other_viewing
from vtlab.data.errors import InputError
from vtlab.data.images.write import write_pixels
from vtlab.data.subbands import REVERSIBLE, Subband, parse_subband
from vtlab.data.table_files import load_table, published_variances, read_variances
from vtlab.data.tables import Table, require_subbands
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.backgrounds import BACKGROUND_NAME, Background
from vtlab.experiments.sessions.practice import PRACTICE_VARIANCE, STRONGEST, Grade
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.records import ShownPattern, TrialRecord
from vtlab.experiments.sessions.subband_setup import SubbandSetup
from vtlab.experiments.sessions.trial_log import as_read
from vtlab.experiments.sessions.trials import Content, Pattern
from vtlab.inference.error_scales import OCTAVE, TOP_STEP, Condition
from vtlab.inference.priors import EarlierObserver, expected_levels
from vtlab.stimuli.panels import PANEL_PX, flat_panel, patch_panel
from vtlab.visibility.plausibility import with_doubts

_CATCH_MARGIN = 1.25 * OCTAVE  # above the highest likely threshold: plain to see, without standing out
# Until a subband is known to be seen. Their error is over five times any published observer's threshold.
_FIRST_CATCH_SUBBANDS = ("Y:HL4", "Y:LH4", "Y:HH5", "Y:HL5", "Y:LH5")
_FIRST_CATCH_REVERSIBLE_STEP = 12.0
_FIRST_CATCH_LINEAR_STEP = 6.0
_NEAR_LIMIT, _MOST_AT_LIMITS = 4, 0.05


def _reference_step(protocol: Protocol, chain: str, subband: Subband, variance: float) -> float:
    if protocol.previous_table is None:
        return 0.0
    previous = load_table(protocol.previous_table)
    if previous.chain != chain:
        raise InputError(
            f"{previous.name}: it was measured on the {previous.chain} chain, but this session uses {chain}. Use "
            "another table, or change --chain."
        )
    require_subbands(previous, [subband])
    step = previous[subband].step + previous[subband].slope * variance
    return step if math.isinf(step) else max(1.0, math.floor(step)) if chain == REVERSIBLE else float(f"{step:.4g}")


def make_conditions(subbands: Sequence[Subband], chain: str, protocol: Protocol) -> tuple[Condition, ...]:
    """A subband whose previous JND is already infinite has nothing to measure, and is left out."""
    if protocol.pool_hl_lh:
        if chain == REVERSIBLE:
            raise InputError("rounding makes HL and LH differ on the reversible chain. Remove 'pool_hl_lh'.")
        subbands = list(dict.fromkeys(s._replace(orientation="HL") if s.orientation == "LH" else s for s in subbands))
    variances = dict(published_variances(chain))
    if protocol.variance_table:
        variances |= read_variances(Path(protocol.variance_table), chain)
    return tuple(
        Condition(str(subband), variance, reference, protocol.pool_hl_lh and subband.orientation == "HL")
        for subband in subbands
        for variance in protocol.variances or [variances[subband]]
        if (reference := _reference_step(protocol, chain, subband, variance)) < TOP_STEP
    )


def previous_jnd_doubts(setup: SubbandSetup) -> tuple[str, ...]:
    """Why the infinities that are carried over from the previous JND, unshown, may not hold here."""
    if not setup.unshown or setup.protocol.previous_table is None:
        return ()
    previous = with_doubts(load_table(setup.protocol.previous_table))
    doubts = [flag for name in setup.unshown for flag in previous[name].flags]
    if is_other_viewing(previous.ppd, setup.display.ppd):
        doubts.append(f"it is for {previous.ppd:.1f} pixels per degree, and not this display's {setup.display.ppd:.1f}")
    return tuple(f"inf is carried over from {previous.name}, but {doubt}" for doubt in dict.fromkeys(doubts))


def earlier_observer(table: Table, setup: SubbandSetup) -> EarlierObserver:
    if not setup.procedure.is_bayesian or setup.protocol.prior == "flat":
        raise InputError(
            "--prior needs --procedure bayes, and a protocol whose 'prior' is not flat. Add --procedure bayes and "
            "remove a flat 'prior', or leave out --prior."
        )
    if (table.chain == REVERSIBLE) != (setup.chain == REVERSIBLE):
        raise InputError(
            f"{table.name}: it was measured on the {table.chain} chain, but this session uses {setup.chain}. Use "
            "another prior, or change --chain."
        )
    levels = expected_levels(table, setup.conditions, setup.display.ppd, same_jnd=True)
    if all(level is None for level in levels):
        raise InputError(
            f"{table.name}: it has no thresholds that apply to this session's subbands on this display. Use another "
            "prior."
        )
    return EarlierObserver(table.name, table.checksum, table.source, levels)


def unclipped_panel(
    setup: SubbandSetup, ground: np.ndarray, subband: Subband, step: float, variance: float, seed: int
) -> np.ndarray:
    """The ground, with the error of a step if there is one."""
    return ground + block_error(subband, step, CHAINS[setup.chain], variance, seed, setup.dead_zone) if step else ground


def background_of(given: int | str | None) -> tuple[Background | None, np.ndarray]:
    """And its panel. A picture is shown as a viewer would show it, with its centre in the panel's."""
    if given is None:
        return None, flat_panel()
    if isinstance(given, int):
        return Background.flat(given), flat_panel(given)
    if not Path(given).is_file():
        raise InputError(f"the background '{given}' is not a file. Name a picture, or give a grey level from 0 to 255.")
    pixels = Picture(Path(given), as_viewed=True).original
    panel = patch_panel(pixels, *(max(0, side - PANEL_PX) // 2 for side in pixels.shape[1::-1]))
    return Background.of_picture(as_read(Path(given).name), panel), panel


def background_warnings(background: Background | None, panel: np.ndarray) -> list[str]:
    at_limits = np.mean((panel < _NEAR_LIMIT) | (panel > 255 - _NEAR_LIMIT))
    if not background or at_limits < _MOST_AT_LIMITS:
        return []
    return [
        f"{at_limits:.0%} of the background's samples are within {_NEAR_LIMIT} of 0 or 255. Part of the error will be "
        "clipped there, which makes thresholds too high. The analysis will say by how much"
    ]


class ThresholdDesign:
    def __init__(self, setup: SubbandSetup, ground: np.ndarray | None = None) -> None:
        """`ground` is the panel of the setup's background."""
        self.setup = setup
        self.ground = flat_panel() if ground is None else ground
        self.procedure = setup.procedure.start(setup.measured)

    def _content(self, condition: Condition, number: int | None, step: float, seed: int) -> Content:
        subband = condition.subbands[seed % len(condition.subbands)]

        def panel(at_step: float) -> np.ndarray:
            return to_bytes(unclipped_panel(self.setup, self.ground, subband, at_step, condition.variance, seed))

        logged = ShownPattern(number, str(subband), step, condition.variance, condition.reference_step)
        return Content(
            lambda: (panel(step), panel(condition.reference_step)), logged, Pattern(condition, subband, step)
        )

    def next(self, seed: int) -> Content | None:
        question = self.procedure.ask()
        if question is None:
            return None
        return self._content(self.setup.conditions[question.condition], question.condition + 1, question.step, seed)

    def easy(self, seed: int, grade: Grade) -> Content:
        step = grade.reversible_step if self.setup.chain == REVERSIBLE else grade.linear_step
        step = grade.picture_step if self.setup.is_on_picture else step
        return self._content(Condition(grade.subband, PRACTICE_VARIANCE), None, step, seed)

    def catch(self, seed: int) -> Content:
        """One of the session's own patterns, a little above what this observer has shown that they see."""
        plain = []
        for condition, scale, estimate in zip(
            self.setup.conditions, self.setup.measured.scales, self.procedure.estimates(), strict=True
        ):
            highest = (estimate.ci_high or estimate.threshold) if estimate else math.inf
            steps = scale.ladder[:-1]
            seen_from = max(scale.level_at_threshold(highest), float(scale.level(steps[1]))) + _CATCH_MARGIN
            plain += [(condition, float(step)) for step in steps[scale.level(steps) >= seen_from][:1]]
        if not plain and self.setup.is_on_picture:  # nothing tells yet how much it hides
            return self.easy(seed, STRONGEST)
        if not plain:
            variances = published_variances(self.setup.chain)
            step = _FIRST_CATCH_REVERSIBLE_STEP if self.setup.chain == REVERSIBLE else _FIRST_CATCH_LINEAR_STEP
            plain = [(Condition(name, variances[parse_subband(name)]), step) for name in _FIRST_CATCH_SUBBANDS]
        condition, step = plain[seed // 2 % len(plain)]
        return self._content(condition, None, step, seed)

    def store(self, folder: Path) -> None:
        """With the background, a trial's seed remakes its panels."""
        if self.setup.is_on_picture:
            write_pixels(self.ground, folder / BACKGROUND_NAME)

    def tell(self, record: TrialRecord[ShownPattern]) -> None:
        self.procedure.tell(self.setup.question(record.shown), record.correct)

    def trials_left(self) -> int:
        return self.procedure.trials_left()
