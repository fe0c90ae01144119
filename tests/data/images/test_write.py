"""Decoded images are written with every value unchanged, as other readers see them."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from tests.data.images.made import SRGB_PROFILE, XMP, noise
from vtlab import InputError
from vtlab.data.images.image import Image, Metadata, image_from_array
from vtlab.data.images.write import write_image

EXIF = b"II*\0\x08\0\0\0\1\0\x12\1\3\0\1\0\0\0\6\0\0\0\0\0\0\0"


@pytest.mark.parametrize(
    ("image", "photometric", "extra_samples"),
    [
        (Image(noise(5, 7, 1, top=2), 1), 1, ()),
        (Image(noise(5, 7, 2, top=65536), 16, extras=("alpha",)), 1, (2,)),
        (Image(noise(5, 7, 1).view(np.int8), 8, signed=True), 1, ()),
        (Image(noise(5, 7, 5), 8, colour="rgb", extras=("premultiplied alpha", "extra")), 2, (1, 0)),
        (Image(noise(5, 7, 4), 8, colour="cmyk"), 5, ()),
    ],
)
def test_tiff_holds_samples_and_their_meaning(image, photometric, extra_samples):
    assert not write_image(image, Path("a.tif"))
    with tifffile.TiffFile("a.tif") as file:
        page = file.pages[0]
        assert (page.photometric, page.extrasamples, page.bitspersample) == (
            photometric,
            extra_samples,
            image.depth_bits,
        )
        assert np.array_equal(np.atleast_3d(page.asarray()), image.pixels())


def test_tiff_holds_metadata_and_what_a_format_cannot_hold_is_named():
    image = Image(noise(5, 7, 3), 8, colour="rgb", metadata=Metadata(SRGB_PROFILE, (10_000, 20_000), EXIF, XMP))
    assert write_image(image, Path("a.tif")) == ("not kept: EXIF other than the orientation",)
    with PIL.Image.open("a.tif") as back:
        assert [back.tag_v2[code] for code in (34675, 700, 274, 282, 283)] == [SRGB_PROFILE, XMP, 6, 254, 508]
    assert "the ICC profile, the resolution, EXIF" in write_image(image, Path("a.ppm"))[0]
    assert "look dark" in write_image(Image(noise(2, 2, 1, top=4096), 12), Path("a.tif"))[0]
    assert "the CIELab label" in write_image(Image(noise(2, 2, 3), 8, colour="CIELab"), Path("a.tif"))[0]


@pytest.mark.parametrize(("name", "remedy"), [("a.png", "Use .tif"), ("a.ppm", "Use .tif"), ("a.gif", "endings")])
def test_a_format_that_cannot_hold_the_samples_is_refused(name, remedy):
    with pytest.raises(InputError, match=remedy):
        write_image(Image(noise(2, 2, 4), 8, colour="cmyk"), Path(name))
    assert not Path(name).exists()


@pytest.mark.parametrize(
    ("pixels", "depth_bits", "cause"),
    [
        (PIL.Image.new("P", (2, 2)), None, "not grey or RGB"),
        (np.zeros((2, 2)), None, "floating-point"),
        (noise(2, 2, 5), None, "shape"),
        (noise(0, 2), None, "no pixels"),
        (np.zeros((2, 2), np.int32), None, "32 bits"),
        (noise(2, 2), 4, "do not fit"),
    ],
)
def test_an_array_that_is_no_image_is_refused(pixels, depth_bits, cause):
    with pytest.raises(InputError, match=cause):
        image_from_array(pixels, depth_bits)
