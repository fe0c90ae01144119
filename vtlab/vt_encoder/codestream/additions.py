"""What a user adds to a file: comments in the codestream, and an XML box."""

from __future__ import annotations

import re
from pathlib import Path
from xml.parsers import expat

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, read_bytes
from vtlab.vt_encoder.codestream.comment import is_ours
from vtlab.vt_encoder.codestream.markers import LONGEST_COMMENT, TEXT_ENCODING

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def check_comment(text: str) -> None:
    if not 1 <= len(text) <= LONGEST_COMMENT:
        raise InputError(f"the comment has {len(text):,} characters. Give 1 to {LONGEST_COMMENT:,}, or use --xml.")
    for character in text:
        if _CONTROL.match(character) or not character.encode(TEXT_ENCODING, "ignore"):
            raise InputError(
                f"a codestream's comment is printable Latin text (ISO 8859-15), which has no {character!r}. "
                "Leave that out, or use --xml."
            )
    if is_ours(text):
        raise InputError(
            "the comment could be mistaken for vtlab's own record of the layers. Begin it with other words."
        )


def xml_fault(content: bytes) -> str | None:
    """Why this is no well-formed document (I.7.1), if it is not. Entities are refused, since they can be bombs."""

    def refuse_entity(*_: object) -> None:
        raise ValueError("it declares entities")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        return str(error)
    return None


def read_xml(source: str | Path | bytes) -> bytes:
    """A file's document, or one that is given as bytes."""
    if isinstance(source, str) and source.lstrip().startswith("<"):
        raise InputError("xml: this is a document, where a file's name is expected. Give it as bytes.")
    content = source if isinstance(source, bytes) else read_bytes(Path(source), limits.MAX_METADATA_BYTES)
    with naming("xml" if isinstance(source, bytes) else source):
        if len(content) > limits.MAX_METADATA_BYTES:
            raise InputError(f"the document has over {limits.MAX_METADATA_BYTES:,} bytes. Shorten it.")
        if fault := xml_fault(content):
            raise InputError(f"this cannot go in an XML box ({fault}). Save it as well-formed XML, in UTF-8.")
    return content
