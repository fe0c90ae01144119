"""Text as people type and save it: its encoding, its digits and its dates."""

from __future__ import annotations

import codecs
import contextlib
import datetime
import re
import unicodedata

from vtlab.data.errors import InputError

OTHER_CODE_PAGE = (
    "text that is neither UTF-8 nor Western European, as in a Cyrillic, Chinese, Japanese or Korean code page. "
    'Save the file with the encoding UTF-8 (in Excel, as "CSV UTF-8").'
)

_UNREAD = re.compile("[\udc80-\udcff]")
_UPPER, _LOWER = "[À-ÖØ-ÞŠŽŒŸ]", "[ß-öø-ÿšžœ]"
_OPENING, _CLOSING = "[«»„“‚‘’‹¿¡(–—…]", "[«»“”‘’›´–—…®™°]"
_SIGN = "[«»„“”‚‘’‹›¿¡–—…•°²³¹µ×÷±·½¼¾§€£¥©®™ªº‰]"
_FOREIGN = r"[^\x00-\x7f\xa0]"
_WESTERN_RUN = re.compile(
    rf"""(
      # within a word, or at its end
      (?<=[A-Za-z]) ({_LOWER}{{1,4}} | (?<![a-z]){_UPPER}{{1,2}}) {_CLOSING}{{0,2}}
      # at the start of a word
    | {_OPENING}{{0,2}} ({_UPPER}{_LOWER}{{0,2}} | {_LOWER}{{1,3}} | {_UPPER}{{2}}(?=[A-Z])) (?=[A-Za-z])
      # a word of one letter
    | [«„“‘]? ({_LOWER} | [ÀÄÅÈÉÖØÜ]) {_CLOSING}?
      # after an elision
    | [’´] ({_LOWER}{{1,2}} | {_UPPER})
      # signs, by themselves or after a letter
    | (?<![A-Za-z]) {_SIGN}{{1,2}}
    | ({_CLOSING} | [²µ×·€©ªº] | [³¹](?![A-Za-z])) [«»“”’…]?
    ) (?!{_FOREIGN})""",
    re.VERBOSE,
)
_SAME_SIGNS = str.maketrans("\u3002\u066b\u2212", "..-")  # the decimal signs of other keyboards, and a true minus
_DATE_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d")


def _is_western(text: str) -> bool:
    """Western words have an accent here and there. Other scripts, read as Windows-1252, are rows of them."""
    return all(_WESTERN_RUN.match(text, run.start()) for run in re.finditer(f"{_FOREIGN}+", text))


def _decode_code_page(raw: bytes) -> str:
    with contextlib.suppress(UnicodeDecodeError):
        if _is_western(text := raw.decode("cp1252")):
            return text
    # A few words cannot tell one such page from another. Each has the no-break space of Windows-1252, or none.
    return re.sub("(?<![\udc80-\udcff])\udca0(?![\udc80-\udcff])", "\xa0", raw.decode("ascii", "surrogateescape"))


def decode_text(raw: bytes) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any line ending.

    In any other code page, all but ASCII is left unread. That does no harm in a comment or an unused column, so
    whoever uses a part of the text asks `is_unread`.
    """
    text = "\0"
    with contextlib.suppress(UnicodeDecodeError):
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = raw.decode("utf-16")
        elif raw[:200].count(0) > len(raw[:200]) // 4:
            text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
        else:
            try:
                text = raw.decode()
            except UnicodeDecodeError:
                text = _decode_code_page(raw.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError("this is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_unread(text: str) -> bool:
    return not text.isascii() and bool(_UNREAD.search(text))


def plain_digits(text: str) -> str:
    """With ASCII for full-width characters and for any script's digits. Unlike NFKC, it never makes 10² into 102."""

    def plain(character: str) -> str:
        if character.isdecimal():
            return str(int(character))
        is_wide = unicodedata.decomposition(character).startswith("<wide>")
        return unicodedata.normalize("NFKC", character) if is_wide else character

    return text if text.isascii() else "".join(map(plain, text)).translate(_SAME_SIGNS)


def possible_dates(text: str) -> list[datetime.date]:
    """Each day that a date with a four-digit year could mean. A time of day after it is ignored."""
    day_only = re.sub(r"(?i)[T ,]+\d{1,2}:\d\d.*|(?<=\d)(st|nd|rd|th)\b", "", plain_digits(text[:80]))
    day_only = re.sub(r"(?i)^\s*(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=sep)t\b", "", day_only)
    words = " ".join(re.findall(r"[0-9]+|[^\W\d_年月日년월일]+", day_only))
    found = set()
    for order in _DATE_ORDERS:
        with contextlib.suppress(ValueError):
            found.add(datetime.datetime.strptime(words, order).date())
    return sorted(found)


def counted(count: int, thing: str) -> str:
    """Like "1 image" or "8 images"."""
    return f"{count} {thing}{'s' * (count != 1)}"
