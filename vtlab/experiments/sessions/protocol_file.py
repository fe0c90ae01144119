"""The settings of a session that a lab may choose."""

from __future__ import annotations

import dataclasses
import os
import re
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError, choose
from vtlab.data.files import naming, read_bytes, write_atomically
from vtlab.data.settings import build, check_range, checked_value, read_toml
from vtlab.data.text import decode_text, is_unread
from vtlab.experiments.sessions.texts import Texts
from vtlab.stimuli.panels import GREY

PROTOCOL_VERSION = 3
_LONGEST_CONSENT_BYTES = 2**15
_WARM_UP_TRIALS, _OWN_TEXTS = 3, Texts()
_RANGES = {
    "view_seconds": (0.01, 3600),
    "blank_seconds": (0, 60),
    "practice_trials": (0, 1000),
    "warm_up_trials": (0, 1000),
    "catch_every": (0, 100_000),
    "break_every": (0, 100_000),
    "surround": (0, 255),
    "gap": (0, 4096),
    "screen": (0, 15),
    "max_trials": (1, 100_000),
    "stop_width_octaves": (0.01, 20),
    "repeats": (1, 1000),
    "jnd": (1, 4),
    "trials_per_encoder": (1, 10_000),
    "flicker_hz": (0.5, 15),
    "simulated_slope": (0.5, 20),
    "simulated_lapse": (0, 0.2),
}


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The keys of a protocol file; `docs/formats.md` explains each. None stands for a default that depends
    on the experiment. Times are in seconds, `gap` is in pixels, and `surround` is an 8-bit code value.

    >>> Protocol(view_seconds=5, practice_trials=0).gap
    32
    """

    view_seconds: float | None = None
    blank_seconds: float = 0.5
    practice_trials: int | None = None
    catch_every: int | None = None
    break_every: int = 70
    surround: int = 0
    gap: int = 32
    screen: int = 0
    allow_gamma_ramp: bool = False

    stop_rounds_early: bool = False
    prior: str = "published"
    max_trials: int | None = None
    stop_width_octaves: float | None = None

    variances: tuple[float, ...] = ()
    variance_table: str | None = None
    pool_hl_lh: bool = False
    jnd: int = 1
    previous_table: str | None = None

    trials_per_encoder: int = 100
    flicker_hz: float = 5.0

    simulated_slope: float = 3.2
    simulated_lapse: float = 0.02

    warm_up_trials: int | None = None
    grey_blank: bool = False
    answer_keys: tuple[str, ...] = ()
    continue_key: str = "space"
    font: str | None = None
    texts: Texts = _OWN_TEXTS

    consent: str | None = None
    completion_url: str | None = None

    background: int | str | None = None
    steps: tuple[float, ...] = ()
    repeats: int = 10

    def __post_init__(self) -> None:
        for key, (low, high) in _RANGES.items():
            check_range(key, getattr(self, key), low, high)
        for variance in self.variances:
            check_range("variances", variance, 1e-3, 1e6)
        object.__setattr__(self, "variances", tuple(sorted(set(self.variances))))
        for step in self.steps:
            check_range("steps", step, 1 / 8, 128)
        # Four digits, so that the log holds each step exactly.
        object.__setattr__(self, "steps", tuple(sorted({float(f"{step:.4g}") for step in self.steps})))
        self._settle_background()
        object.__setattr__(self, "prior", choose(self.prior, ("published", "flat"), "prior"))
        if self.variances and self.variance_table:
            raise InputError("'variances' and 'variance_table' are both given. Keep one.")
        if (self.jnd > 1) != (self.previous_table is not None):
            raise InputError("'jnd' above 1 and 'previous_table' (the table of one JND less) go together. Give both.")
        if self.completion_url is not None and not re.fullmatch(r"https?://[^\s/]+\S*", self.completion_url):
            raise InputError("'completion_url' is not a web address. Write it like https://example.org/done?code=ABC.")
        self._settle_keys()
        if not isinstance(self.texts, Texts):  # from Python, a dict
            object.__setattr__(self, "texts", build(Texts, self.texts))

    def _settle_background(self) -> None:
        if isinstance(self.background, os.PathLike):
            object.__setattr__(self, "background", os.fspath(self.background))
        background = checked_value(self.background, int | str | None, "background")
        if isinstance(background, int):
            check_range("background", background, 0, 255)
        object.__setattr__(self, "background", None if background == GREY else background)

    def _settle_keys(self) -> None:
        keys = tuple(str(key).strip().lower() for key in self.answer_keys)
        object.__setattr__(self, "answer_keys", keys)
        object.__setattr__(self, "continue_key", self.continue_key.strip().lower())
        if len(keys) not in (0, 2, 3) or len(set(keys)) < len(keys):
            raise InputError("""'answer_keys' needs a different key for each panel. Write it like ["a", "s", "d"].""")
        if {"escape", ""} & {*keys, self.continue_key}:
            raise InputError("an answer key or 'continue_key' is empty, or is Escape, which quits. Name another key.")

    def consent_text(self) -> str | None:
        if self.consent is None:
            return None
        raw = read_bytes(Path(self.consent), _LONGEST_CONSENT_BYTES)
        with naming(self.consent):
            text = decode_text(raw).replace("\r\n", "\n").strip()
            if not text or is_unread(text) or raw.startswith((b"%PDF", b"PK\3\4", b"{\\rtf")):
                raise InputError("the consent form is empty, or is not plain text. Save it as UTF-8 text.")
        return text

    def changed_keys(self) -> list[str]:
        """Those that differ from their defaults."""
        return [key for key, value in vars(self).items() if value != getattr(Protocol, key)]

    def warm_up_count(self) -> int:
        """A lab that wants no practice gets no warm-up, unless it asks for one."""
        return min(_WARM_UP_TRIALS, self.practice_trials or 0) if self.warm_up_trials is None else self.warm_up_trials

    def flicker_phase_frames(self, refresh_hz: float) -> int:
        """How many frames each of the two pictures stays for."""
        return max(1, round(refresh_hz / (2 * self.flicker_hz)))

    def with_defaults(self, view_seconds: float | None, fewest_trials: int) -> Protocol:
        """Fill in the open keys. Practice and catch trials then add under a tenth to the others."""
        defaults = {
            "view_seconds": view_seconds,
            "practice_trials": min(6, fewest_trials // 20),
            "catch_every": max(25, fewest_trials // 24),
        }
        return dataclasses.replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})  # type: ignore[arg-type]


def load_protocol(protocol: str | Path | Protocol) -> Protocol:
    """A table, font, picture or consent form that a protocol file names is looked for beside that file first."""
    if isinstance(protocol, Protocol):
        return protocol
    path = Path(protocol)
    with naming(path):
        values = read_toml(path, "protocol", PROTOCOL_VERSION)
        for key in ("variance_table", "previous_table", "font", "consent", "background"):
            if isinstance(values.get(key), str) and re.search(
                r"[\b\t\n\f\r]", values[key]
            ):  # as in "C:\fonts\times.ttf"
                raise InputError(f"'{key}' has a backslash between double quotes. Put the path in single quotes.")
            if isinstance(values.get(key), str) and (beside := path.parent / values[key]).is_file():
                values[key] = str(beside.resolve())
        return build(Protocol, values)


def write_protocol(protocol: Protocol, path: Path) -> None:
    """Only the keys that differ from their defaults."""
    import tomli_w

    values = {key: getattr(protocol, key) for key in protocol.changed_keys()}
    if "texts" in values:
        values["texts"] = protocol.texts.given()
    write_atomically(path, tomli_w.dumps({"version": PROTOCOL_VERSION, **values}))
