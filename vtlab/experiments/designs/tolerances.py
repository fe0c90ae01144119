"""The search for each picture's threshold: it is encoded at a ladder of settings, and shown where that
tells the most."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from vtlab.chain.chains import to_bytes
from vtlab.data.errors import InputError
from vtlab.data.table_files import save_table
from vtlab.experiments.designs.pictures import colour_name, plain_content
from vtlab.experiments.ladders.codecs import Codec
from vtlab.experiments.ladders.crops import Original
from vtlab.experiments.ladders.ladder_file import Ladder, Rung, RungFinder, table_path
from vtlab.experiments.ladders.shelf import Shelf
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch
from vtlab.experiments.sessions.picture_setups import SearchSetup
from vtlab.experiments.sessions.practice import GRADES, STRONGEST, Grade
from vtlab.experiments.sessions.records import ShownRung, ShownSetting, TrialRecord
from vtlab.experiments.sessions.trials import Content
from vtlab.stimuli.panels import patch_panel
from vtlab.vt_encoder.collections.output_names import output_name, refuse_collisions

_MOST_MAGNIFIED = 32  # times, for practice on a ladder whose error is never strong


class ToleranceDesign:
    """Every patch is on disk before the first trial, so no trial waits for an encoder."""

    def __init__(
        self, setup: SearchSetup, originals: Sequence[Original], codecs: Sequence[Codec], shelf: Shelf, has_begun: bool
    ) -> None:
        self._setup, self._codecs = setup, codecs
        self._channels = {original.path.name: original.channels for original in originals}
        if any(codec.options for codec in codecs):  # as the command that the search ends with would
            outputs = {one.path: output_name(Path(one.path.name), ".jp2") for one in originals}
            refuse_collisions(outputs, numbers_pages=False, max_pixels=None)
        self._ladders = shelf.ladders(originals, codecs, has_begun)
        self._patches = shelf.patches
        self._with_error = [ladder for ladder in self._ladders if ladder.scale.has_error.any()]
        if not self._with_error:
            raise InputError(
                f"{originals[0].path}: no setting leaves any error in these crops, so there is nothing to test. Use "
                "other images."
            )
        self._rung_of = RungFinder(self._ladders)
        scales = [ladder.scale for ladder in self._ladders]
        self._search = ToleranceSearch(scales, 1 / setup.alternatives, setup.main_trials)

    def warnings(self) -> Iterator[str]:
        for ladder in self._ladders:
            if not ladder.scale.has_error.any():
                place = ladder.rungs[0].place
                yield (
                    f"{ladder.image}: no setting of {ladder.encoder} leaves any error in the crop at "
                    f"{place.left},{place.top}, so that crop is left out of the session"
                )

    def _logged(self, ladder: Ladder, rung: Rung | None, at: Rung) -> ShownRung:
        shown = ladder.encoder, ladder.image, colour_name(self._channels[ladder.image]), at.left, at.top
        if self._setup.has_other_codecs:
            return ShownSetting(*shown, rung.tolerance if rung else None, rung.setting if rung else None)
        return ShownRung(*shown, rung.tolerance if rung else None)

    def _panels(self, ladder: Ladder, rung: Rung, magnified: float = 1) -> tuple[np.ndarray, np.ndarray]:
        decoded, original = self._patches.pixels(ladder, rung)
        if magnified > 1:
            decoded = to_bytes(original + np.float32(magnified) * (decoded.astype(np.float32) - original))
        return patch_panel(decoded, 0, 0), patch_panel(original, 0, 0)

    def next(self, seed: int) -> Content | None:
        if (question := self._search.ask()) is None:
            return None
        ladder, step = self._ladders[question[0]], question[1]
        rung = ladder.rungs[step]
        logged = self._logged(ladder, rung, rung)
        return Content(lambda: self._panels(ladder, rung), logged, checksum=ladder.patches[step].checksum)

    def easy(self, seed: int, grade: Grade) -> Content:
        """The codecs take turns. Where a ladder's error is never strong enough, it is magnified."""
        encoders = list(dict.fromkeys(ladder.encoder for ladder in self._with_error))
        encoder = encoders[GRADES.index(grade) % len(encoders)]
        own = [ladder for ladder in self._with_error if ladder.encoder == encoder]
        ladder = own[seed % len(own)]
        wanted = math.log(grade.visibility)
        step = int(np.abs(ladder.scale.levels - wanted).argmin())
        magnified = min(math.exp(wanted - ladder.scale.levels.max()), _MOST_MAGNIFIED)
        rung = ladder.rungs[step]
        return Content(lambda: self._panels(ladder, rung, magnified), self._logged(ladder, rung, rung))

    def catch(self, seed: int) -> Content:
        """A pattern, since only a model says that any codec's error is plain."""
        ladder = self._ladders[seed % len(self._ladders)]
        rung = ladder.rungs[-1]
        return plain_content(self._panels(ladder, rung)[1], self._logged(ladder, None, rung), seed, STRONGEST)

    def store(self, folder: Path) -> None:
        for codec in self._codecs:
            if codec.options:
                save_table(codec.options.tables[0], table_path(folder, self._setup, codec.identity.name))

    def tell(self, record: TrialRecord[ShownRung]) -> None:
        self._search.tell(*self._rung_of(record.shown), record.correct)

    def trials_left(self) -> int:
        return self._search.trials_left()
