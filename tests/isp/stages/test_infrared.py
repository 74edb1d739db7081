import numpy as np
import pytest

import isp
import scenes
from isp.control import Firmware
from isp.errors import SettingError
from isp.io import write_dng
from isp.pipeline import Context
from isp.stages.infrared import Infrared
from sensor_sim import Camera, SimulatedCamera

pytestmark = pytest.mark.kernels
PATTERNS = ["rgbir", "rgbir2x2", "gigi/rgbg/gigi/bgrg", "ig/rb"]


def separated(planes, cfa, **settings):
    frame = isp.RawFrame(isp.Cfa.parse(cfa).sample(np.float32(planes)), cfa, 0, 1)
    return next(
        isp.Pipeline(["levels", Infrared(**settings), "demosaic"]).taps(frame, ["infrared"])
    )


def device(cfa, scene="color_checker", columns=240, **light):
    camera = Camera.load("phone").resized(columns).updated({"color.cfa": cfa})
    return SimulatedCamera(camera, scenes.load(scene, **light))


def patches(image):
    centers = scenes.patch_centers(image.shape).round().astype(int)
    return np.array([image[y - 5 : y + 5, x - 5 : x + 5].mean(axis=(0, 1)) for y, x in centers])


@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_flat_colour_is_separated_exactly(cfa):
    visible, leak = np.array([0.1, 0.4, 0.25]), np.array([1.1, 1.0, 0.9])
    planes = np.broadcast_to([*(visible + 0.3 * leak), 0.3], (37, 50, 4))
    color = separated(planes, cfa, leak=tuple(leak))
    assert color.cfa.is_bayer
    np.testing.assert_allclose(color.data, visible[color.cfa.color_map((37, 50))], atol=1e-5)
    infrared = separated(planes, cfa, leak=tuple(leak), output="infrared")
    np.testing.assert_allclose(infrared.data, 0.3, atol=1e-5)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_under_infrared_alone_every_pixel_gives_detail(cfa):
    picture = np.random.default_rng(0).uniform(0.3, 0.7, (64, 64))
    infrared = separated(np.dstack([picture] * 4), cfa, output="infrared").data
    # Infrared pixels alone, a quarter of all, cannot do better than √¾ of the deviation.
    assert (infrared - picture).std() < 0.6 * 0.75**0.5 * picture.std()


def test_saturation_stays_white():
    assert separated(np.broadcast_to([1, 1, 1, 0.6], (32, 32, 4)), "rgbir").data.min() == 1


def test_other_patterns_get_no_work():
    context = Context(isp.RawFrame(np.zeros((8, 8), np.uint16), "rggb", 0, 1023))
    assert Infrared().plan(context) == [] == context.notes
    assert Infrared(output="infrared").plan(context) == []
    assert "no infrared pixels" in context.notes[0]
    with pytest.raises(SettingError, match="RGBI"):
        isp.Cfa.parse("wi/iw")


@pytest.mark.parametrize("cfa", PATTERNS[:2])
def test_a_lamp_leaves_the_colours_and_the_firmwares_balance_as_they_were(cfa):
    pictures = []
    for watts in (0, 2):
        # In a smaller frame, a zone of the statistics is a single cell of the pattern.
        camera = device(cfa, columns=640, lux=500, illuminant="led", infrared_w_per_m2=watts)
        balance = Firmware(camera).photograph().frame.white_balance
        np.testing.assert_allclose(balance, camera.truth().white_balance, rtol=0.05)
        # Without the infrared's shot noise, what is left is the stage's own error.
        camera = SimulatedCamera(camera.camera.only(), camera.scene)
        frame = Firmware(camera).photograph().frame
        frame = frame.replace(white_balance=camera.truth().white_balance)
        tap = next(isp.Pipeline.preset("realtime").taps(frame, ["color_matrix"]))
        pictures.append(patches(tap.data) / patches(tap.data)[19, 1])
    assert frame.normalized()[frame.cfa.color_map(frame.shape) == 3].mean() > 0.04
    np.testing.assert_allclose(*pictures, atol=0.03)
    truth = scenes.color_checker_srgb()
    assert np.abs(pictures[1] - truth / truth[19, 1]).mean() < 0.04


@pytest.mark.parametrize("cfa", PATTERNS[:2])
def test_a_dng_keeps_the_pattern_and_tiles_do_not_show(cfa, tmp_path):
    frame = device(cfa, illuminant="A").shoot()
    write_dng(tmp_path / "frame.dng", frame)
    again = isp.read_raw(tmp_path / "frame.dng")
    assert again.cfa == frame.cfa
    pipeline = isp.Pipeline.preset("realtime")
    whole = pipeline.process(frame).image
    assert np.abs(pipeline.process(again).image.astype(int) - whole).max() <= 1
    np.testing.assert_array_equal(
        pipeline.process(frame, strip_rows=18, strip_columns=64).image, whole
    )
