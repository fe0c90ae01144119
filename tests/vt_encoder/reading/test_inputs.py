"""Knowing images by their content, and taking one page."""

from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile

from tests.support import need_module, photograph
from vtlab import InputError
from vtlab.vt_encoder.reading.inputs import is_image, open_pages


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM", "JPEG", "BMP", "WEBP", "GIF", "JPEG2000"])
def test_an_image_is_known_without_its_ending(kind):
    PIL.Image.fromarray(photograph(20, 20)).save("IM000001", kind)
    assert is_image(Path("IM000001")) and next(open_pages(Path("IM000001"))).width == 20


def by_pillow(kind):
    PIL.Image.fromarray(photograph(20, 20)).save("made", kind)
    return Path("made").read_bytes()


OTHER_FORMATS = {
    "AVIF": lambda: imagecodecs.avif_encode(photograph(20, 20)),
    "JPEG XL": lambda: imagecodecs.jpegxl_encode(photograph(20, 20)),
    "JPEG XR": lambda: imagecodecs.jpegxr_encode(photograph(20, 20)),
    "QOI": lambda: imagecodecs.qoi_encode(photograph(20, 20)),
    "Targa": lambda: by_pillow("TGA"),
    "PCX": lambda: by_pillow("PCX"),
    "SGI": lambda: by_pillow("SGI"),
    "icon": lambda: by_pillow("ICO"),
    "HEIC": lambda: b"\0\0\0\x18ftypheic\0\0\0\0mif1heic",
    "Photoshop": lambda: b"8BPS\0\1" + bytes(20),
    "OpenEXR": lambda: b"v/1\1\2\0\0\0channels\0",
    "camera raw": lambda: b"II*\0\x10\0\0\0CR\2\0" + bytes(20),
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_another_format_is_an_image_and_is_refused_by_name(vtlab_cli, name):
    Path("in").write_bytes(OTHER_FORMATS[name]())
    message = vtlab_cli("encode", "in", "-o", "a.jp2", status=2).err
    assert is_image(Path("in")) and name in message and "unsupported" in message and "corrupt" not in message


@pytest.mark.parametrize("name", ["ExplVR_BigEndNoMeta.dcm", "ExplVR_LitEndNoMeta.dcm", "rtstruct.dcm"])
def test_dicom_is_known_without_its_preamble(name):
    assert is_image(Path(need_module("pydicom").__file__).parent / "data" / "test_files" / name)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"BMW service history, 1998 to 2004\n",
        b"P1 is the first priority\n",
        b"P5 12 boxes",
        b"GIF8 notes",
        b"P1 12 34 boxes to scan",
        b"P2 12 34 boxes to scan",
        b"P5 12 34 56 boxes to scan",
        bytes(900),
    ],
)
def test_text_that_starts_like_an_image_is_none(content):
    Path("notes").write_bytes(content)
    assert not is_image(Path("notes"))


def test_what_is_no_image_is_refused_with_the_formats_that_are_read(vtlab_cli):
    Path("notes.tif").write_bytes(b"BMW service history")
    assert "not an image that vtlab reads" in vtlab_cli("encode", "notes.tif", "-o", "a.jp2", status=2).err


def test_the_limit_on_tiles_comes_before_decoding(vtlab_cli):
    Path("cut.pgm").write_bytes(b"P5 9000 9000 255\n")
    assert "65,535 tiles" in vtlab_cli("encode", "cut.pgm", "-o", "a.jp2", "--tile", "32x32", status=2).err


def test_one_page_is_taken_by_its_number():
    tifffile.imwrite("in.tif", np.arange(3, dtype=np.uint8).repeat(64).reshape(3, 8, 8), photometric="minisblack")
    [image] = open_pages(Path("in.tif"), page=2)
    assert (image.page, image.page_count, image.pixels().max()) == (2, 3, 1)
    for page in (0, 4):
        with pytest.raises(InputError, match=f"in.tif: it has no page {page}.* 1 to 3"):
            list(open_pages(Path("in.tif"), page=page))


@pytest.mark.parametrize("content", [b"P1 2 2 01", b"P2 1 1 9 5 a remark", b"P5 3 1 255 ab ", b"P5 9 9 255 AAAA"])
def test_a_pnm_that_is_all_text_or_cut_off_is_an_image(content):
    Path("in").write_bytes(content)
    assert is_image(Path("in"))


@pytest.mark.parametrize("options", [{}, {"compression": "tga_rle"}])
def test_a_targa_with_a_palette_is_an_image(options):
    PIL.Image.fromarray(photograph(20, 20)).quantize().save("in", "TGA", **options)
    assert is_image(Path("in"))


def test_an_emptied_file_with_an_images_ending_fails_and_does_not_take_its_neighbours_name(vtlab_cli):
    Path("box").mkdir()
    Path("box/a.pgm").write_bytes(b"P5 1 1 255 \0")
    for name, size in {"a.NEF": 0, "b.dng": 900, "c.heic": 0, "d.jpc": 900}.items():
        Path("box", name).write_bytes(bytes(size))
    result = vtlab_cli("encode", "box", "-o", "out", status=1)
    assert "4 failed" in result.out + result.err and Path("out/a.jp2").exists()
