"""The settings of the two experiments that show encoded pictures: a validation, and a search for tolerances."""

from __future__ import annotations

import abc
from dataclasses import dataclass, field
from typing import ClassVar

from vtlab.data.displays import is_other_viewing
from vtlab.data.errors import InputError, choose
from vtlab.experiments.procedures.tolerance_search import search_methods
from vtlab.experiments.sessions.records import ShownPatch, ShownRung, ShownSetting
from vtlab.experiments.sessions.setup import NOTHING_TO_SHOW, Named, Setup

RANDOM_CROPS, WORST_CROPS, OWN_CROPS = "random", "worst", "file"
FEWEST_SETTINGS, MOST_SETTINGS = 3, 101  # of a ladder
_CROP_METHODS = {
    RANDOM_CROPS: "at random",
    WORST_CROPS: "where a model of visibility predicted each one's error to show most",
    OWN_CROPS: "at places that the experimenter chose",
}
TURNED, WINDOWED, CONVERTED, FLATTENED = "upright", "window", "srgb", "transparency"
_ADJUSTMENT_METHODS = {
    TURNED: "turned upright before encoding",
    WINDOWED: "shown through the window that the encoder assumes",
    CONVERTED: "converted from its colour profile to sRGB",
    FLATTENED: "shown with grey 128 behind its transparent parts",
}


@dataclass(frozen=True)
class Adjustment:
    """A way in which the image with this `name` is shown otherwise than as its stored values."""

    name: str
    kind: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", choose(self.kind, _ADJUSTMENT_METHODS, "adjustment"))

    def __str__(self) -> str:
        return f"{self.name} was {_ADJUSTMENT_METHODS[self.kind]}"


@dataclass(frozen=True)
class Encoder(Named):
    """`ppd` is the pixels per degree that its table is for. Only vtlab's own encoders have a `rule`.

    Another codec that is searched has a `setting_name`, such as "quality", and says what it was `made_with`.
    """

    ppd: float | None = field(default=None, compare=False)
    rule: str | None = field(default=None, compare=False)
    setting_name: str | None = field(default=None, compare=False)
    made_with: str | None = field(default=None, compare=False)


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
    as_viewed: bool = False  # before format version 4, images were shown as their stored values
    adjustments: tuple[Adjustment, ...] = ()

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

    def used_keys(self) -> set[str]:
        return super().used_keys() | ({"flicker_hz"} if self.presentation.flickers else set())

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
        adjusted = "".join(f" {adjustment}." for adjustment in self.adjustments)
        if not self.as_viewed:
            adjusted = (
                " Images were shown as their stored values. If one has an orientation, a colour profile or "
                "transparency, the result does not hold for it as it is viewed."
            )
        return (
            f"Each trial showed {task}. Patches were cut from {len(self.images)} images, "
            f"{_CROP_METHODS[self.crops]}, and encoders were interleaved.{adjusted}"
        )


@dataclass(frozen=True, kw_only=True)
class ValidationSetup(PictureSetup):
    """Each encoder is shown at one setting, a fixed number of times."""

    unfaithful: tuple[str, ...] = ()  # how images are shown otherwise than they would be viewed
    layers: str | None = None  # of the JPEG 2000 files among the decoded images: a number, or "threshold"

    @property
    def shown_type(self) -> type[ShownPatch]:
        return ShownPatch

    @property
    def main_trials(self) -> int:
        return self.protocol.trials_per_encoder * len(self.encoders)

    def used_keys(self) -> set[str]:
        return super().used_keys() | {"trials_per_encoder"}

    def methods(self) -> str:
        if self.layers is None:
            return super().methods()
        last = "the threshold layer" if self.layers == "threshold" else f"layer {self.layers}"
        return f"{super().methods()} JPEG 2000 files were decoded up to {last}."

    def viewing_warnings(self) -> list[str]:
        unfaithful = [f"{way}, so the result does not hold for the image as it is viewed" for way in self.unfaithful]
        return unfaithful + super().viewing_warnings()


@dataclass(frozen=True, kw_only=True)
class SearchSetup(PictureSetup):
    """Each picture is shown at whichever setting tells the most."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.protocol.max_trials and all(encoder.rule or encoder.setting_name for encoder in self.encoders)):
            raise InputError(
                "this search for tolerances lacks its encoder's 'rule' or 'max_trials'. Restore the file from a copy."
            )

    @property
    def has_other_codecs(self) -> bool:
        return any(encoder.setting_name for encoder in self.encoders)

    @property
    def shown_type(self) -> type[ShownPatch]:
        return ShownSetting if self.has_other_codecs else ShownRung

    @property
    def main_trials(self) -> int:
        return self.protocol.max_trials or 0

    def used_keys(self) -> set[str]:
        return super().used_keys() | {"max_trials"}

    def methods(self) -> str:
        made = "".join(f" {one.name} was made with {one.made_with}." for one in self.encoders if one.made_with)
        return f"{super().methods()}{made} {search_methods(self.main_trials)}"
