"""Searches of other codecs and of listed files, which are prepared once for all the sessions in a folder."""

import dataclasses
import json
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.features
import PIL.Image
import PIL.ImageOps
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import SAMPLES, SIMULATED, page_text, photograph, pixels_of, read_csv, run_tool, save_image, write
from vtlab.data.csv_output import write_csv
from vtlab.data.images.image import Metadata, image_from_array
from vtlab.data.images.profiles import Colorimetry
from vtlab.data.images.write import png_bytes
from vtlab.experiments.ladders.climbing import Climber
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.inputs import open_decoded

pytestmark = pytest.mark.slow

PIXELS = photograph(64, 80) // 4 + 96  # a faint texture, which leaves error to be seen
FEW = "jpeg:quality=95/80/50/10"


def search(folder="s", images=None, trials=12, **options):
    options = {"observer": folder, "display": "asus-pa328q", "simulate": "liu2020", "seed": 1} | options
    protocol = Protocol(max_trials=trials, practice_trials=6)
    vtlab.run_validation(folder, images or save_image("a.png", PIXELS), protocol=protocol, **options)
    return read_csv(f"{folder}/ladders.csv")


def listed(name, qualities, setting=lambda quality: quality, is_decoded=False):
    rows = []
    for quality in qualities:
        content, path = imagecodecs.jpeg8_encode(PIXELS, quality), Path(f"{name}-{quality}.jpg")
        path.write_bytes(content)
        path = save_image(path.with_suffix(".png"), imagecodecs.jpeg8_decode(content)) if is_decoded else path
        rows.append(
            {"image": "a.png", "setting": setting(quality), "file": path, "bytes": is_decoded * len(content) or None}
        )
    write_csv(Path(f"{name}.csv"), rows)
    return f"{name}.csv"


@pytest.mark.parametrize(
    ("codec", "setting", "encode"),
    [
        ("JPEG:subsampling=4:2:0", 80, lambda: imagecodecs.jpeg8_encode(PIXELS, 80, subsampling="420", optimize=True)),
        ("jxl", 2, lambda: imagecodecs.jpegxl_encode(PIXELS, distance=2, effort=7, lossless=False)),
        ("avif:speed=9", 50, lambda: imagecodecs.avif_encode(PIXELS, 50, speed=9, pixelformat="444", numthreads=2)),
        ("webp", 77, lambda: imagecodecs.webp_encode(PIXELS, 77, lossless=False, method=6)),
    ],
)
def test_a_rung_is_what_the_library_gives_at_that_setting(codec, setting, encode):
    [rung] = [row for row in search(codec=codec) if float(row["setting"]) == setting]
    assert float(rung["bits_per_pixel"]) == pytest.approx(8 * len(encode()) / 64 / 80, rel=1e-4)
    assert np.array_equal(pixels_of(f"s/patches/{rung['patch']}"), imagecodecs.imread(encode()))
    assert imagecodecs.__version__ in json.loads(Path("s/session.json").read_text())["encoders"][0]["made_with"]


@pytest.mark.parametrize("mode", ["3afc", "flicker"])
def test_codecs_ladders_and_rules_interleave_and_grey_stays_grey(mode):
    grey = save_image("a.png", PIXELS[:, :, 1])
    search(images=grey, codec=[FEW, "webp", "jxl:effort=3", "avif:speed=10"], rule="guarded", mode=mode, trials=30)
    shown = {(row["encoder"], row["colour"]) for row in read_csv("s/trials.csv") if row["kind"] == "main"}
    assert shown == {(name, "grey") for name in ("jpeg", "webp", "jxl effort=3", "avif speed=10", "liu2020 guarded")}


def test_a_listed_ladder_may_rise_or_fall_and_hold_decoded_files():
    qualities = (50, 95, 10, 80, 25)
    files = listed("rising", qualities), listed("falling", qualities, lambda quality: -quality, is_decoded=True)
    rows = search(ladder=files, trials=120)
    assert [row["setting"] for row in rows] == [f"{sign}{q}" for sign in ("", "-") for q in (95, 80, 50, 25, 10)]
    assert [row["bits_per_pixel"] for row in rows[:5]] == [row["bits_per_pixel"] for row in rows[5:]]
    result = vtlab.analyze_validation("s")
    rising, falling = result.tolerances
    assert rising.setting == pytest.approx(-falling.setting, abs=20) and rising.bits_low < rising.bits_per_pixel
    assert all((cell.setting_low or -99) < cell.setting < (cell.setting_high or 99) for cell in result.tolerances)
    assert result.comparisons.ci_low[0] < 1 < result.comparisons.ci_high[0]


@pytest.mark.parametrize("codec", [FEW, "jpeg:quality=100/99/98"])
def test_practice_shows_the_codecs_own_error_from_strong_to_faint(monkeypatch, codec):
    errors, answer = [], SimulatedObserver.answer

    def watch(observer, trial, progress):
        if trial.kind == "practice":
            odd, reference = (panel[224:288, 216:296].astype(float) for panel in trial.content.render())
            content = imagecodecs.jpeg8_encode(PIXELS, int(trial.content.logged.setting), subsampling="444")
            assert np.corrcoef((odd - reference).ravel(), (imagecodecs.imread(content) - reference).ravel())[0, 1] > 0.8
            errors.append((odd - reference).std())
        return answer(observer, trial, progress)

    monkeypatch.setattr(SimulatedObserver, "answer", watch)
    search(codec=codec)
    assert errors == sorted(errors, reverse=True) and errors[0] > 1.3 * errors[-1]


def test_a_later_observer_takes_the_ladders_unless_they_are_damaged_or_other(monkeypatch):
    made, ladders = [], Climber.ladders
    monkeypatch.setattr(Climber, "ladders", lambda *given: made.append(1) or ladders(*given))
    first = search("ann", codec=FEW)
    assert search("ben", codec=["webp", FEW])[-1]["checksum"] == first[-1]["checksum"] and len(made) == 2
    shutil.rmtree("ben"), save_image(f"ann/patches/{first[0]['patch']}", PIXELS)
    assert search("cy", codec=FEW) == first and len(made) == 3
    search("di", save_image("a.png", PIXELS[::-1]), codec=FEW)
    assert len(made) == 4


def test_a_study_shows_progress_and_prepares_once(vtlab_cli):
    words = "--observers", 3, *SIMULATED[2:], "--codec", FEW, "--codec", "webp"
    assert vtlab_cli("validate", "s", save_image("a.png", PIXELS), *words).err.count("Preparing") == 2
    printed = vtlab_cli("analyze", "s", "-o", "r")
    assert (
        "For 3 simulated observers and 1 image" in page_text("r/report.html")[:400] and "too few people" in printed.err
    )
    assert [row["satisfied"] for row in read_csv("r/population.csv")] == ["0.5", "0.75", "0.9"] * 2
    assert [(row["first"], row["second"]) for row in read_csv("r/comparisons.csv")] == [("jpeg", "webp")]


def test_a_ladder_that_has_lost_a_row_is_refused():
    write_csv(Path("s/ladders.csv"), search(codec=FEW)[:-1])
    with pytest.raises(vtlab.InputError, match="rows are missing"):
        vtlab.analyze_validation("s")


@pytest.mark.parametrize(
    ("words", "lines", "message"),
    [
        ("--codec heic", "", "jpeg"),
        ("--codec avif:sped=4", "", "speed"),
        ("--codec avif:speed=11", "", "speed"),
        ("--codec jpeg:quality=90/80", "", "3 to 101 numbers"),
        ("--codec jpeg:quality=90/80/101", "", "from 1 to 100"),
        ("--codec jpeg:quality=90/80/70.5", "", "whole number"),
        ("--codec jpeg --codec jpeg", "", "two images or encoders"),
        ("--codec jpeg --tolerance 2", "", "Leave out --tolerance"),
        ("--ladder l.csv", "a.png,1,a.png,9\na.png,2,a.png,8", "has 2 settings"),
        ("--ladder l.csv", "a.png,1,a.png,9\na.png,1,a.png,8", "twice"),
        ("--ladder l.csv", "a.png,1,a.png,", "column 'bytes'"),
        ("--ladder l.csv", "a.png,1,none.jpg,", "no file 'none.jpg'"),
        ("--ladder l.csv", "b.png,1,a.png,9", "no file of a.png"),
        ("--ladder l.csv", "a.png,1,a.png,9\na.png,2,a.png,9\na.png,3,a.png,9", "must grow"),
    ],
)
def test_bad_input_is_refused(vtlab_cli, words, lines, message):
    write("l.csv", f"image,setting,file,bytes\n{lines}\n")
    assert message in vtlab_cli("validate", "s", save_image("a.png", PIXELS), *SIMULATED, *words.split(), status=2).err
    assert not Path("s/session.json").exists()


def noisy(name, deviations, image="a.png", first_setting=1):
    """A list whose files halve in size every second row."""
    rng, rows = np.random.default_rng(0), []
    for number, deviation in enumerate(deviations):
        pixels = (PIXELS + rng.normal(0, deviation, PIXELS.shape[:2])[:, :, None]).round().clip(0, 255)
        file = save_image(f"{name}-{number}.png", pixels.astype(np.uint8))
        rows.append({"image": image, "setting": first_setting + number, "file": file, "bytes": 9000 * 0.7**number // 1})
    write_csv(Path(f"{name}.csv"), rows)
    return f"{name}.csv"


def told(folder="s"):
    result = vtlab.analyze_validation(folder)
    return " ".join([*result.save("r"), *result.warnings])


@pytest.mark.parametrize(
    ("deviations", "reason"),
    [
        ((0.4, 0.6, 40, 0.8, 1, 1.2, 2, 8, 32), "far more error than some smaller ones"),
        ((0, 30, 40, 50), "the first file with any error was seen"),
    ],
)
def test_a_ladder_that_hides_its_threshold_never_loses(deviations, reason):
    search(trials=80, ladder=[noisy("odd", deviations), noisy("steady", (0.4, 0.6, 1, 1.5, 3, 8, 32))])
    assert reason in told() and "no encoder is clearly the smallest" in told()


def test_no_setting_is_advised_that_an_image_lacks():
    steady = (0.4, 0.6, 1, 1.5, 3, 8, 32)
    write_csv(Path("l.csv"), read_csv(noisy("x", steady)) + read_csv(noisy("y", steady, "b.png", 21)))
    search(images=[save_image(name, PIXELS) for name in ("a.png", "b.png")], trials=80, ladder="l.csv")
    assert "tried at different ones" in told() and "cautious choice" not in told()


def test_a_best_estimate_past_the_last_setting_says_so():
    search(trials=60, codec="jpeg:quality=100/99/98")
    assert "Even quality 98 seems to go unseen" in told() and "even chance" not in told()


def test_transparency_is_refused_since_only_our_encoder_would_pay_for_it():
    with pytest.raises(vtlab.InputError, match="transparent"):
        search(images=save_image("a.png", np.dstack([PIXELS, 255 - PIXELS[:, :, 0] % 4])), codec=FEW, rule="guarded")
    assert not Path("s/session.json").exists()


def test_a_grey_image_may_come_back_from_webp_as_colour():
    grey = Picture(save_image("a.png", PIXELS[:, :, 1]), as_viewed=True)
    Path("a.webp").write_bytes(imagecodecs.webp_encode(np.dstack([PIXELS[:, :, 1]] * 3), 90, lossless=False))
    assert np.abs(grey.decoded_elsewhere(Path("a.webp"), None) - grey.original.astype(int)).mean() < 3
    with pytest.raises(vtlab.InputError, match="colours differ"):
        grey.decoded_elsewhere(save_image("colour.png", PIXELS), None)


@pytest.mark.skipif("avif" not in PIL.features.modules, reason="Pillow writes AVIF from version 11.3")
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_avif_is_turned_as_pillow_turns_it_and_keeps_its_profile(orientation):
    exif, profile = PIL.Image.Exif(), bytes(imagecodecs.cms_profile("adobergb"))
    exif[0x112] = orientation
    PIL.Image.fromarray(PIXELS).save("a.avif", quality=100, subsampling="4:4:4", exif=exif, icc_profile=profile)
    ours, theirs = open_decoded(Path("a.avif")), np.asarray(PIL.ImageOps.exif_transpose(PIL.Image.open("a.avif")))
    assert np.abs(ours.pixels().astype(int) - theirs).max() <= 2 and ours.metadata.icc_profile == profile


@pytest.mark.parametrize("depth_bits", [8, 10])
@pytest.mark.parametrize("suffix", ["jxl", "avif"])
def test_map_and_decoded_read_jpeg_xl_and_avif(vtlab_cli, suffix, depth_bits):
    samples = PIXELS if depth_bits == 8 else np.rint(PIXELS * (1023 / 255)).astype(np.uint16)
    encode = imagecodecs.jpegxl_encode if suffix == "jxl" else imagecodecs.avif_encode
    Path("coded").mkdir()
    Path(f"coded/a.{suffix}").write_bytes(content := encode(samples, 90, bitspersample=depth_bits))
    assert 0 < vtlab_cli("map", f"coded/a.{suffix}", save_image("a.png", PIXELS), "--json").json()["peak"] < 1.5
    vtlab_cli(
        "validate",
        "s",
        "a.png",
        *SIMULATED,
        "--decoded",
        "coded",
        "--protocol",
        write("p.toml", "trials_per_encoder = 2"),
    )
    assert (
        np.abs(pixels_of("s/patches/encoder-1-image-1-decoded.png")[224:288, 216:296] - PIXELS.astype(int)).mean() < 4
    )
    with pytest.raises(vtlab.InputError, match="pixels"):
        open_decoded(Path(f"coded/a.{suffix}"), max_pixels=64 * 80 - 1)
    Path(f"cut.{suffix}").write_bytes(content[: len(content) // 2])
    assert "corrupt" in vtlab_cli("map", f"cut.{suffix}", "a.png", status=2).err


@pytest.mark.tools
@pytest.mark.parametrize("depth_bits", [8, 16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_jpeg_xl_is_never_read_in_other_colours_than_its_originals(channels, depth_bits):
    pixels = np.dstack([PIXELS[:, :, : 1 if channels < 3 else 3], PIXELS[::-1, :, :1]])[:, :, :channels]
    image = image_from_array(pixels if depth_bits == 8 else pixels * np.uint16(257))
    odd_curve = Colorimetry(np.linspace(0, 1, 256) ** 2 * 0.9 + np.linspace(0, 0.1, 256))  # only a profile can say it

    def error_of_copy(profile, distance):
        Path("a.png").write_bytes(png_bytes(dataclasses.replace(image, metadata=Metadata(profile))))
        run_tool("cjxl", "a.png", "a.jxl", "--distance", distance, "--effort", 3)
        return np.abs(open_decoded(Path("a.jxl")).pixels() / image.peak * 255 - pixels).mean()

    assert error_of_copy(None, 0.5) < 2
    assert error_of_copy(odd_curve.profile(image.colour), 0) < 0.01
    with pytest.raises(vtlab.InputError, match="lossy JPEG XL with an ICC colour profile"):
        error_of_copy(odd_curve.profile(image.colour), 0.5)


@settings(max_examples=12)
@given(st.sampled_from(["liu2020", "arizona97"]), st.sampled_from(["guarded", "pooled", "modelled"]), st.data())
def test_a_patch_that_is_worked_out_alone_is_the_decoders(table, rule, data):
    picture = Picture(save_image("a.png", np.tile(photograph(203, 171), (3, 5, 1))), as_viewed=True)
    options = Options(
        tables=(vtlab.load_table(table),), rule=rule, tolerance=data.draw(st.floats(0.5, 8)), lossless=False
    )
    left, top = data.draw(st.integers(0, 855 - 200)), data.draw(st.integers(0, 609 - 100))
    whole = picture.decoded(picture.codestream(options), options)[top : top + 100, left : left + 200]
    picture.decoded_patch(dataclasses.replace(options, tolerance=3), Rect(0, 0, 8, 8))
    transformed = picture._patches
    patch = picture.decoded_patch(options, Rect(left, top, left + 200, top + 100))
    assert picture._patches is transformed  # the transform is done once for a whole ladder
    assert np.abs(patch - whole.astype(int)).max() <= (table == "arizona97")


@pytest.mark.parametrize("rule", ["paper", "guarded", "pooled", "modelled"])
@pytest.mark.parametrize("channels", [1, 4])
def test_a_large_images_ladder_has_the_sizes_and_pixels_of_real_files(monkeypatch, rule, channels):
    pixels = np.dstack([photograph(150, 200), photograph(150, 200)[::-1, :, 0]])
    image = save_image("a.png", pixels if channels == 4 else pixels[:, :, 0])
    Path("quick").mkdir()
    real = search("real", image, trials=2, rule=rule, find_tolerance=True)
    monkeypatch.setattr("vtlab.experiments.ladders.codecs._MOST_DECODED_PIXELS", 0)
    for quick, slow in zip(search("quick/s", image, trials=2, rule=rule, find_tolerance=True), real, strict=True):
        assert quick["rms_error"] == slow["rms_error"]
        assert float(quick["bits_per_pixel"]) == pytest.approx(float(slow["bits_per_pixel"]), rel=0.005)


def test_the_sample_of_a_search_of_codecs_opens():
    result = vtlab.analyze_validation(SAMPLES / "v4" / "codecs")
    stored = read_csv(SAMPLES / "v4" / "codecs" / "tolerances.csv")
    assert [cell.setting for cell in result.tolerances] == pytest.approx(
        [float(row["setting"]) if row["setting"] else None for row in stored]
    )
