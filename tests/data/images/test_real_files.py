"""Files as archives hold them, compared with readers other than the one that the product used."""

import io
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageCms
import PIL.ImageSequence
import pytest
import tifffile

from tests.boxes import check_jpx
from tests.support import decode_with, is_valid_jp2, need_module, photograph, run_tool, shared, shared_files
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000


def ours(path, layers=None):
    return decode_image(Jpeg2000.read(Path(path)), layers)


def by_pypng(path):
    reader = need_module("png").Reader(bytes=path.read_bytes())
    reader.preamble()
    reader.sbit = None  # or it would shift the samples
    width, height, rows, info = reader.asDirect()
    return np.array([list(row) for row in rows]).reshape(height, width, info["planes"])


def by_other_readers(path):
    if path.suffix == ".png":
        return [by_pypng(path)]
    if path.suffix == ".dcm":
        dataset = need_module("pydicom").dcmread(path)
        kind = f"<{'i' if dataset.PixelRepresentation else 'u'}2"
        return list(np.frombuffer(dataset.PixelData, kind).reshape(-1, dataset.Rows, dataset.Columns))
    if path.suffix == ".pgm":
        run_tool("opj_compress", "-i", path, "-o", "theirs.j2k")
        return [decode_with("opj_decompress", "theirs.j2k")]
    if path.name == "rgb-3c-16b.tiff":
        raw = run_tool("ffmpeg", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb48le", "-")
        return [np.frombuffer(raw, "<u2").reshape(151, 157, 3)]
    with PIL.Image.open(path) as image:
        if path.name == "palette-1c-8b.tiff":  # whose 16-bit colours Pillow would cut
            return [np.reshape(image.tag_v2[320], (3, -1)).T[np.array(image)]]
        return [
            np.array(page.convert("RGB") if page.mode == "P" else page) for page in PIL.ImageSequence.Iterator(image)
        ]


@pytest.mark.outside_data
@pytest.mark.tools
@pytest.mark.parametrize("name", shared_files("images/pngsuite") + shared_files("images/everyday"))
def test_each_file_round_trips_or_is_refused_for_a_good_reason(vtlab_cli, name):
    path = shared(name)
    if path.name.startswith("x") or "f32" in path.name:
        message = vtlab_cli("encode", path, "-o", "a.jp2", status=2).err
        assert path.name in message and ("floating-point" in message or "corrupt" in message or "cut off" in message)
        assert not list(Path().iterdir())
        return
    written = vtlab_cli("encode", path, "-o", "a.jp2", "--json").json()["files"]
    for result, expected in zip(written, by_other_readers(path), strict=True):
        image = ours(result["output"])
        assert np.array_equal(image.pixels(), expected.reshape(image.rows.shape))
        is_jpx = any("JPX" in warning for warning in result["warnings"])
        assert check_jpx(result["output"]) if is_jpx else is_valid_jp2(result["output"])
        if image.extras or image.colour == "cmyk":
            exact = np.s_[:, :, -1:] if image.extras else np.s_[:]
            assert np.array_equal(ours(result["output"], 1).pixels()[exact], image.pixels()[exact])
            assert any("kept exact" in warning for warning in result["warnings"])
    assert len(written) == 1 or written[1]["output"] == "a-0002.jp2"
    vtlab_cli("verify", written[-1]["output"], path)
    back = (
        "back.tif"
        if image.signed or image.colour == "cmyk"
        else f"back{path.suffix if path.suffix == '.png' else '.tif'}"
    )
    vtlab_cli("decode", written[-1]["output"], "-o", back)
    assert np.array_equal(next(open_pages(Path(back))).pixels(), image.pixels())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp"])
def test_profile_resolution_orientation_and_xmp_survive(vtlab_cli, suffix):
    profile, xmp = (
        PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes(),
        b"<x:xmpmeta xmlns:x='adobe:ns:meta/'/>",
    )
    exif = PIL.Image.Exif()
    exif[274] = 6
    if suffix == "tif":
        tags = [(274, "H", 1, 6), (700, "B", len(xmp), xmp), (315, "s", 0, "An archive")]
        tifffile.imwrite("in.tif", photograph(), iccprofile=profile, resolution=(300, 600), extratags=tags)
    else:
        text = need_module("PIL.PngImagePlugin").PngInfo()
        text.add_itxt("XML:com.adobe.xmp", xmp.decode(), zip=True)
        extra = {"extra": b"\xff\xe1" + (len(xmp) + 31).to_bytes(2, "big") + b"http://ns.adobe.com/xap/1.0/\0" + xmp}
        own = {"png": {"pnginfo": text}, "jpg": extra, "webp": {"xmp": xmp}}[suffix]
        PIL.Image.fromarray(photograph()).save(f"in.{suffix}", icc_profile=profile, dpi=(300, 600), exif=exif, **own)
    [warning] = vtlab_cli("encode", f"in.{suffix}", "-o", "a.jp2", "--verify").err.splitlines()
    assert "--upright" in warning
    vtlab_cli("encode", "a.jp2", "-o", "again.jp2")
    report = need_module("jpylyzer.jpylyzer").checkOneFile("again.jp2")
    assert report.findtext("isValid") == "True" and report.findtext(".//meth") == "Restricted ICC"
    if suffix != "webp":
        assert [float(report.findtext(f".//{axis}RescInPixelsPerInch")) for axis in "hv"] == pytest.approx(
            [300, 600], abs=0.01
        )
    vtlab_cli("decode", "again.jp2", "-o", "out.png")
    with PIL.Image.open("out.png") as back:
        assert (back.info["icc_profile"], back.getexif()[274], back.info["XML:com.adobe.xmp"]) == (
            profile,
            6,
            xmp.decode(),
        )
    assert "not kept: the ICC profile" in vtlab_cli("encode", f"in.{suffix}", "-o", "a.j2k").err


@pytest.mark.tools
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "bigtiff": True},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "tile": (32, 48), "compression": "zlib"},
        {"tile": (48, 16), "compression": "lzw", "predictor": True},
        {"rowsperstrip": 7, "compression": "packbits"},
    ],
    ids=str,
)
@pytest.mark.parametrize("by_rows", [False, True])
def test_tiff_layouts_whole_and_by_rows(vtlab_cli, monkeypatch, options, by_rows):
    if by_rows:
        monkeypatch.setattr("vtlab.data.images.tiff.segments._WHOLE_PAGE_BYTES", 0)
    pixels = np.random.default_rng(0).integers(-(2**15), 2**15, (101, 75, 3), np.int16)
    tifffile.imwrite(
        "in.tif", np.moveaxis(pixels, -1, 0) if "planarconfig" in options else pixels, photometric="rgb", **options
    )
    assert isinstance(next(open_pages(Path("in.tif"))).rows, np.ndarray) != by_rows
    vtlab_cli("encode", "in.tif", "-o", "a.jp2", "--tile", "40x30")
    assert np.array_equal(decode_with("opj_decompress", "a.jp2"), pixels)


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        ("a.bmp", "RGB", {}),
        ("a.bmp", "P", {}),
        ("a.bmp", "1", {}),
        ("a.pbm", "1", {}),
        ("a.webp", "RGBA", {"lossless": True}),
        ("a.jpg", "CMYK", {}),
        ("a.jpg", "L", {"progressive": True}),
        ("a.tif", "RGB", {"compression": "jpeg"}),
        ("a.tif", "1", {"compression": "group4"}),
        ("a.tif", "LA", {}),
        ("a.jp2", "RGBA", {}),
        ("a.gif", "P", {}),
    ],
)
def test_other_formats(vtlab_cli, name, mode, options):
    image = PIL.Image.fromarray(photograph(45, 61)).convert(mode)
    if "A" in mode:
        image.putalpha(image.getchannel(0))
    image.save(name, **options)
    vtlab_cli("encode", name, "-o", "out.jp2")
    found = ours("out.jp2").pixels()
    assert np.array_equal(found, by_other_readers(Path(name))[0].reshape(found.shape))


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.tif"])
def test_frames_get_numbered_files(vtlab_cli, name):
    frames = [PIL.Image.fromarray(photograph(30, 40) // divisor) for divisor in (1, 2, 3)]
    frames[0].save(name, save_all=True, append_images=frames[1:], lossless=True)
    vtlab_cli("encode", name, "-o", "out.jp2")
    for number, frame in enumerate(frames, start=1):
        assert np.array_equal(ours(f"out-000{number}.jp2").pixels()[:, :, :3], frame)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P1\n# a comment\n3 1\n1 01", [0, 1, 0]),
        (b"P2 2 1 1000\n0 1000\n", [0, 1000]),
        (b"P3 1 1 255 1 2 3", [1, 2, 3]),
        (b"P5 2 1 65535\n\x01\x02\xff\xfe", [258, 65534]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 15\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\x03\x0f", [3, 15]),
    ],
)
def test_pnm_values_are_not_rescaled(content, expected):
    Path("a.pnm").write_bytes(content)
    assert next(open_pages(Path("a.pnm"))).pixels().ravel().tolist() == expected


@pytest.mark.outside_data
def test_a_ct_follows_its_own_window(vtlab_cli):
    path = shared("images/everyday/693_UNCR.dcm")
    own = vtlab_cli("encode", path, "-o", "a.jp2", "--json").json()
    wide = vtlab_cli("encode", path, "-o", "b.jp2", "--window", "-1000:3000", "--json").json()
    assert any("100 values wide" in warning for warning in own["warnings"])
    assert own["layers"][0]["bytes"] > 3 * wide["layers"][0]["bytes"]


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM", "JPEG", "BMP", "WEBP", "JPEG2000"])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.97])
def test_a_cut_off_file_is_refused(vtlab_cli, kind, kept):
    content = io.BytesIO()
    PIL.Image.fromarray(photograph(60, 60)).save(content, kind)
    Path("cut").write_bytes(content.getvalue()[: int(kept * content.tell())])
    assert "cut:" in vtlab_cli("encode", "cut", "-o", "a.jp2", status=2).err
    assert not Path("a.jp2").exists()


def test_a_tiff_that_lost_its_later_pages_is_refused(vtlab_cli):
    with tifffile.TiffWriter("in.tif") as file:
        for _ in range(3):
            file.write(photograph(30, 30), contiguous=False, metadata=None)
    with tifffile.TiffFile("in.tif") as file:
        end_of_second_page = file.pages[2].offset
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:end_of_second_page])
    assert "page is missing" in vtlab_cli("encode", "in.tif", "-o", "a.jp2", status=2).err


def test_no_resolution_is_made_up(vtlab_cli):
    exif = PIL.Image.Exif()
    exif[274] = 3
    PIL.Image.fromarray(photograph(9, 9)).save("a.jpg", exif=exif)
    vtlab_cli("encode", "a.jpg", "-o", "a.jp2")
    assert ours("a.jp2").metadata.names() == ["EXIF (with the orientation)"]


@pytest.mark.parametrize("photometric", [0, 1])
def test_fax_pages_look_the_same_whichever_value_is_white(photometric):
    page = PIL.Image.fromarray(photograph(30, 43)).convert("1")
    page.save("a.tif", compression="group4", tiffinfo={262: photometric})
    assert np.array_equal(next(open_pages(Path("a.tif"))).pixels()[:, :, 0], page)


def test_compressed_dicom_is_read(vtlab_cli):
    samples = Path(need_module("pydicom").__file__).parent / "data" / "test_files"
    vtlab_cli("encode", samples / "MR_small_RLE.dcm", "-o", "a.jp2")
    vtlab_cli("verify", "a.jp2", samples / "MR_small.dcm")
    vtlab_cli("verify", "a.jp2", samples / "MR_small_jpeg_ls_lossless.dcm")
