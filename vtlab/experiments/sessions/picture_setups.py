"""The settings of the two experiments that show encoded pictures: a validation, and a search for tolerances."""

from __future__ import annotations

import abc
from dataclasses import dataclass, field
from typing import ClassVar

from vtlab.data.displays import is_other_viewing
from vtlab.data.errors import InputError, choose
from vtlab.experiments.sessions.records import ShownPatch, ShownRung
from vtlab.experiments.sessions.setup import NOTHING_TO_SHOW, Named, Setup

RANDOM_CROPS, WORST_CROPS, OWN_CROPS = "random", "worst", "file"
_CROP_METHODS = {
    RANDOM_CROPS: "at random",
    WORST_CROPS: "where a model of visibility predicted each one's error to show most",
    OWN_CROPS: "at places that the experimenter chose",
}


@dataclass(frozen=True)
class Encoder(Named):
    """`ppd` is the pixels per degree that its table is for. Images that something else decoded have no `rule`."""

    ppd: float | None = field(default=None, compare=False)
    rule: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Crop:
    """A patch that the lab chose: the `name` of its image, and its corner in pixels."""

    name: str
    left: int
    top: int


@dataclass(frozen=True, kw_only=True)
class PictureSetup(Setup):
    description: ClassVar[str] = "validation session"
    command: ClassVar[str] = "vtlab validate"
    shown_things: ClassVar[str] = "pictures"

    images: tuple[Named, ...] = ()
    encoders: tuple[Encoder, ...] = ()
    crops: str = RANDOM_CROPS
    own_crops: tuple[Crop, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "crops", choose(self.crops, _CROP_METHODS, "kind of crop"))
        super().__post_init__()
        if not (self.images and self.encoders):
            raise InputError(NOTHING_TO_SHOW)
        cropped = {image.name for image in self.images} if self.crops == OWN_CROPS else set()
        if {crop.name for crop in self.own_crops} != cropped:
            raise InputError("the crops do not match the session's images. Restore the file from a copy.")

    @property
    @abc.abstractmethod
    def main_trials(self) -> int:
        """How many a whole session has."""

    def viewing_warnings(self) -> list[str]:
        return [
            f"'{encoder.name}' is for {encoder.ppd:.1f} pixels per degree, but this display gives "
            f"{self.display.ppd:.1f}, so the result does not test the table at its own viewing conditions; "
            "see 'vtlab table predict'"
            for encoder in self.encoders
            if is_other_viewing(encoder.ppd, self.display.ppd)
        ]

    def methods(self) -> str:
        protocol = self.protocol
        timing = f"for up to {protocol.view_seconds:g} s" if protocol.view_seconds else "with no time limit"
        if self.presentation.flickers:
            task = (
                f"two 512×512 patches at 1:1 {timing}: the original, and one that alternated between original and "
                f"decoded at a nominal {protocol.flicker_hz:g} Hz, after ISO/IEC 29170-2"
            )
        else:
            task = f"three 512×512 patches at 1:1 {timing}: two of the original and one decoded (Liu et al. 2020, 5.2)"
        return (
            f"Each trial showed {task}. Patches were cut from {len(self.images)} images, "
            f"{_CROP_METHODS[self.crops]}, and encoders were interleaved."
        )


@dataclass(frozen=True, kw_only=True)
class ValidationSetup(PictureSetup):
    """Each encoder is shown at one setting, a fixed number of times."""

    shown_type: ClassVar[type[ShownPatch]] = ShownPatch

    unfaithful: tuple[str, ...] = ()  # how images are shown otherwise than they would be viewed

    @property
    def main_trials(self) -> int:
        return self.protocol.trials_per_encoder * len(self.encoders)

    def viewing_warnings(self) -> list[str]:
        unfaithful = [f"{way}, so the result does not hold for the image as it is viewed" for way in self.unfaithful]
        return unfaithful + super().viewing_warnings()


@dataclass(frozen=True, kw_only=True)
class SearchSetup(PictureSetup):
    """Each picture is shown at whichever tolerance tells the most."""

    shown_type: ClassVar[type[ShownPatch]] = ShownRung

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.protocol.max_trials and all(encoder.rule for encoder in self.encoders)):
            raise InputError("a search for tolerances lacks its rule or 'max_trials'. Restore the file from a copy.")

    @property
    def main_trials(self) -> int:
        return self.protocol.max_trials or 0

    def methods(self) -> str:
        return (
            f"{super().methods()} A Bayesian procedure chose each trial's image and tolerance, from a ladder that was "
            "encoded beforehand."
        )
