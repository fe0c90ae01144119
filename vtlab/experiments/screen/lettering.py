"""Text as pixels, in any script.

PsychoPy's own text takes whatever font the system substitutes, and draws boxes for what that lacks. Here the font is
a known file, so what it cannot draw is found before the window opens.
"""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image, ImageDraw, ImageFont, features

from vtlab.data.errors import InputError

_LINE_SPACING = 1.35
_SHRINK, _SMALLEST_PX = 0.9, 8
_EMBED, _POP = "\u202a", "\u202c"
# Pasted text often has these marks, and python-bidi knows only the older ones that they replaced.
_NO_ISOLATES = str.maketrans("\u2066\u2067\u2068\u2069", f"{_EMBED}\u202b{_EMBED}{_POP}")
# Hebrew and Arabic can be laid out without Raqm. These, from Syriac to Balinese, cannot.
_NEEDS_RAQM = re.compile("[\u0700-\u074f\u0780-\u109f\u1780-\u18af\u1900-\u1bff\ua800-\uabff]")
# A line may end after a space, or after a Chinese or Japanese character that no closing mark follows.
_BREAK = re.compile("(?<= )|(?<=[\u3001-\u9fff\uff01-\uff60])(?<![「『（《])(?![、。，．！？：；」』）》ー])")
_PLACEHOLDER_FONTS = ("lastresort", "blank")  # they claim every character


def _has_raqm() -> bool:
    """Pillow shapes text only where the FriBiDi library is installed, which on Windows it seldom is."""
    return bool(features.check("raqm"))


def _is_right_to_left(paragraph: str) -> bool:
    """By its first word, or by half of its words, since a sentence may start with a key's Latin name."""
    kinds = [set(map(unicodedata.bidirectional, word)) & {"L", "R", "AL"} for word in paragraph.split(" ")]
    backward = [found != {"L"} for found in kinds if found]
    return bool(backward) and (backward[0] or 2 * sum(backward) >= len(backward))


def _visible(text: str) -> str:
    return "".join(character for character in text if unicodedata.category(character) != "Cf")


def _in_drawing_order(line: str, right_to_left: bool) -> str:
    """What Raqm would do for Hebrew and Arabic, through two libraries that come with PsychoPy."""
    kinds = list(map(unicodedata.bidirectional, line))
    if not {"R", "AL"} & set(kinds):
        return _visible(line)
    if "" in kinds:
        raise InputError(f"a text has {_described(line[kinds.index('')])}, which has no known direction. Remove it.")
    from arabic_reshaper import ArabicReshaper
    from bidi.algorithm import get_display

    joined = ArabicReshaper({"delete_harakat": False, "support_ligatures": True}).reshape(line.translate(_NO_ISOLATES))
    return _visible(get_display(joined, base_dir="R" if right_to_left else "L"))


def _paragraphs(text: str) -> list[str]:
    return unicodedata.normalize("NFC", text).replace("\t", " ").strip("\n").splitlines()


def _own_font() -> Path:
    """Latin, Greek, Cyrillic, Hebrew and Arabic, the same on every system."""
    import matplotlib

    return Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")


class Lettering:
    def __init__(self, font: Path | None = None) -> None:
        self.font = font or _own_font()

    def _at(self, size_px: int) -> ImageFont.FreeTypeFont:
        layout = ImageFont.Layout.RAQM if _has_raqm() else ImageFont.Layout.BASIC
        return ImageFont.truetype(str(self.font), size_px, layout_engine=layout)

    @staticmethod
    def _wrapped(paragraph: str, font: ImageFont.FreeTypeFont, width_px: int) -> Iterator[str]:
        line = ""
        for word in _BREAK.split(paragraph):
            for piece in [word] if font.getlength(word) <= width_px else _clusters(word):
                if line and font.getlength((line + piece).rstrip()) > width_px:
                    yield line.rstrip()
                    line = ""
                line += piece
        yield line.rstrip()

    def ink(self, text: str, size_px: int, width_px: int, height_px: int) -> np.ndarray:
        """How much ink, to 255, each pixel of the centred lines has. Text that would not fit is made smaller."""
        font, pitch = self._at(size_px), math.ceil(_LINE_SPACING * size_px)
        lines = [
            (line, _is_right_to_left(paragraph))
            for paragraph in _paragraphs(text)
            for line in self._wrapped(paragraph, font, width_px - size_px)
        ]
        needed_px = len(lines) * pitch + size_px // 2
        if needed_px > height_px and size_px > _SMALLEST_PX:
            return self.ink(text, int(_SHRINK * size_px), width_px, height_px)
        image = Image.new("L", (width_px, needed_px))
        for number, (line, right_to_left) in enumerate(lines):
            direction: Literal["rtl", "ltr"] | None = "rtl" if right_to_left else "ltr"
            if not _has_raqm():
                line, direction = _in_drawing_order(line, right_to_left), None
            baseline = (width_px // 2, number * pitch + round(1.2 * size_px))
            ImageDraw.Draw(image).text(baseline, line, 255, font, anchor="ms", direction=direction)
        return np.asarray(image)


def _clusters(word: str) -> list[str]:
    """Letters with their marks, for scripts that have no spaces."""
    starts = [index for index, character in enumerate(word) if not index or unicodedata.category(character)[0] != "M"]
    return [word[start:end] for start, end in itertools.pairwise([*starts, len(word)])]


def _lacking(font: Path, characters: set[str]) -> set[str] | None:
    """None for a file that is no scalable font."""
    from matplotlib.ft2font import FT2Font

    try:
        face = FT2Font(str(font))
        return {c for c in characters if not face.get_char_index(ord(c))} if face.scalable else None
    except (OSError, RuntimeError, ValueError):
        return None


def _installed_fonts() -> Iterator[Path]:
    """vtlab's own, and then the system's, plain styles first."""
    yield _own_font()
    from matplotlib.font_manager import findSystemFonts

    paths = [Path(path) for path in findSystemFonts()]
    usable = [path for path in paths if not any(name in path.name.lower() for name in _PLACEHOLDER_FONTS)]
    yield from sorted(usable, key=lambda p: (bool(re.search("(?i)bold|bd\\.|ital|obli|light|thin|black", p.name)), p))


def _drawn_characters(name: str, text: str) -> set[str]:
    paragraphs = _paragraphs(text)
    if not _has_raqm():
        if found := _NEEDS_RAQM.search(text):
            raise InputError(
                f"the text '{name}' has {_described(found[0])}, whose script this Pillow cannot shape. Install the "
                "FriBiDi library (on Windows, put fribidi.dll on the PATH), so that Pillow has Raqm."
            )
        paragraphs = [_in_drawing_order(paragraph, False) for paragraph in paragraphs]
    return set(_visible("".join(paragraphs)))


def _described(character: str) -> str:
    return f"'{character}' (U+{ord(character):04X}, {unicodedata.name(character, 'unnamed').lower()})"


def choose_lettering(texts: Mapping[str, str], font: str | None) -> Lettering:
    """The named font, or else the first on this computer that has every character of the texts."""
    by_text = {name: _drawn_characters(name, text) for name, text in texts.items()}
    characters, shortfalls = set().union(*by_text.values()), []
    for path in [Path(font)] if font else _installed_fonts():
        if (lacking := _lacking(path, characters)) == set():
            return Lettering(path)
        shortfalls += [lacking] if lacking else []
    if not shortfalls:
        raise InputError(f"{font}: the protocol's 'font' is missing, or is not a font. Name a .ttf, .otf or .ttc file.")
    character = min(sorted(shortfalls, key=len)[0])
    name = next(name for name, own in by_text.items() if character in own)
    raise InputError(
        (f"{font}: this font cannot draw" if font else "no one font on this computer can draw all the texts, such as")
        + f" {_described(character)} in the text '{name}'. Install a font that has the script and Latin letters, "
        "or name its file as 'font' in the protocol."
    )
