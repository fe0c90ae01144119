"""Keeping XMP true of an image that is turned or converted. It is edited as text, so all else stays as it was."""

from __future__ import annotations

import re

_TIFF, _EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
_PHOTOSHOP = "http://ns.adobe.com/photoshop/1.0/"
_AXIS_PAIRS = (
    (_TIFF, "ImageWidth", "ImageLength"),
    (_TIFF, "XResolution", "YResolution"),
    (_EXIF, "PixelXDimension", "PixelYDimension"),
    (_EXIF, "FocalPlaneXResolution", "FocalPlaneYResolution"),
)
_OF_COLOURS = (
    *((_TIFF, name) for name in ("TransferFunction", "WhitePoint", "PrimaryChromaticities")),
    *((namespace, "Gamma") for namespace in (_EXIF, "http://cipa.jp/exif/1.0/")),
)


def _encoding(xmp: bytes) -> str:
    """Latin-1 passes UTF-8 through unchanged."""
    if len(xmp) % 2 or b"\0" not in xmp[:4]:
        return "latin-1"
    return "utf-16-be" if xmp[0] in (0, 0xFE) else "utf-16-le"


def _text(xmp: bytes) -> str:
    return xmp.decode(_encoding(xmp), "surrogatepass")


def _named(text: str, namespace: str, name: str) -> str:
    prefixes = re.findall(rf"xmlns:([\w.-]+)\s*=\s*[\"']{re.escape(namespace)}[\"']", text)
    return f"(?:{'|'.join(map(re.escape, prefixes)) or '(?!)'}):{name}"


def _property(text: str, namespace: str, name: str) -> re.Pattern[str]:
    """Matches what leads up to a simple value, as an attribute or an element, and then that value."""
    named = _named(text, namespace, name)
    return re.compile(rf"(\s{named}\s*=\s*[\"']|<{named}(?:\s[^<>]*)?(?<!/)>)((?<=\")[^\"]*|(?<=')[^']*|[^<]*)")


def _value(text: str, namespace: str, name: str) -> str | None:
    found = _property(text, namespace, name).search(text)
    return found[2].strip() if found else None


def _with_values(xmp: bytes, values: dict[tuple[str, str], str]) -> bytes:
    text = _text(xmp)
    for key, value in values.items():
        text = _property(text, *key).sub(r"\g<1>" + value.replace("\\", r"\\"), text)
    return text.encode(_encoding(xmp), "surrogatepass")


def orientation(xmp: bytes | None) -> int | None:
    stated = _value(_text(xmp or b""), _TIFF, "Orientation") or ""
    return int(stated) if re.fullmatch("[1-8]", stated) else None


def upright(xmp: bytes, swaps_axes: bool) -> bytes:
    text, values = _text(xmp), {(_TIFF, "Orientation"): "1"}
    for namespace, across, down in _AXIS_PAIRS if swaps_axes else ():
        if (first := _value(text, namespace, across)) and (second := _value(text, namespace, down)):
            values |= {(namespace, across): second, (namespace, down): first}
    return _with_values(xmp, values)


def labelled_srgb(xmp: bytes) -> bytes:
    values = {(_EXIF, "ColorSpace"): "1", (_PHOTOSHOP, "ICCProfile"): "sRGB IEC61966-2.1"}
    text = _text(_with_values(xmp, values))
    for key in _OF_COLOURS:
        named = _named(text, *key)
        text = re.sub(rf"(?s)\s{named}\s*=\s*(\"[^\"]*\"|'[^']*')|<{named}(\s[^<>]*)?(?<!/)>.*?</{named}\s*>", "", text)
    return text.encode(_encoding(xmp), "surrogatepass")
