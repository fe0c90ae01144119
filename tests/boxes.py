"""JP2 and JPX boxes, taken apart and put together without the product's parser."""

import struct
from pathlib import Path


def box(kind, body=b""):
    return struct.pack(">I4s", len(body) + 8, kind) + body


def split(content):
    found = []
    while content:
        length, kind = struct.unpack_from(">I4s", content)
        assert 8 <= length <= len(content)
        found.append((kind.decode(), content[8:length]))
        content = content[length:]
    return found


def header_boxes(path):
    return split(dict(split(Path(path).read_bytes()))["jp2h"])


def check_jpx(path):
    """The rules of ISO/IEC 15444-2 Annex M for one Part 1 codestream. Returns the required features."""
    boxes = split(Path(path).read_bytes())
    bodies, header = dict(boxes), header_boxes(path)
    assert [kind for kind, _ in boxes if kind != "uuid"] == ["jP  ", "ftyp", "rreq", "jp2h", "jp2c"]
    assert bodies["ftyp"][:12] == b"jpx \0\0\0\0jpx "
    mask_bytes, understood, displayed, count = struct.unpack_from(">BBBH", bodies["rreq"])
    features = dict(struct.iter_unpack(">HB", bodies["rreq"][5:-2]))
    assert (mask_bytes, len(features), bodies["rreq"][-2:]) == (1, count, b"\0\0") and 5 in features
    assert all(mask & understood and mask & displayed for mask in features.values())
    width, height, components, depth = struct.unpack_from(">8xII24xHB", bodies["jp2c"])
    assert header[0] == ("ihdr", struct.pack(">IIHBBBB", height, width, components, depth, 7, 0, 0))
    colours = [body for kind, body in header if kind == "colr"]
    assert colours and all(body[0] in (1, 3) and 1 <= body[2] <= 4 for body in colours)
    suits_jp2 = colours[0][3:] in (struct.pack(">I", space) for space in (16, 17, 18))
    assert (b"jp2 " in bodies["ftyp"][8:]) == suits_jp2
    assert (44 in features) == (suits_jp2 and colours[-1][0] == 3)
    assert (55 in features) == (colours[0][3:] == struct.pack(">I", 12))
    return set(features)
