import pickle
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import camtwin as api
import isp
import scenes
from sensor_sim import Camera

SMALL = {"camera": "phone", "size": (96, 72)}


def test_shoot_gives_the_commands_pixels(camtwin):
    options = {"lux": 20, "seed": 3, "shutter": "1/30", "illuminant": "A", "preset": "realtime"}
    settings = {"camera.lens.distortion": -0.1, "firmware.exposure.metering": "spot"}
    settings["sharpen.amount"] = 2
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    flags += [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    flags += ["--camera", "phone", "--size", "96x72", "-o", "a.png", "--raw", "a.dng", "--json"]
    printed = camtwin("shoot", "cat", *flags).json
    shot = api.shoot("cat", **SMALL, **options, settings=settings)
    np.testing.assert_array_equal(shot.image, Image.open("a.png"))
    np.testing.assert_array_equal(shot.frame.counts, isp.read_raw("a.dng").counts)
    assert shot.frame.exposure.seconds == pytest.approx(1 / 30)
    assert printed["true_white_balance"] == pytest.approx(shot.truth.white_balance)

    assert camtwin("develop", "a.dng", "-o", "b.png", "--preset", "neutral").status == 0
    np.testing.assert_array_equal(api.develop("a.dng", preset="neutral").image, Image.open("b.png"))


def test_a_scene_is_a_name_a_path_an_array_or_an_object(tmp_path):
    picture = np.random.default_rng(0).integers(40, 220, (9, 12, 3), np.uint8)
    Image.fromarray(picture).save(file := tmp_path / "mine.png")
    options = {"camera": Camera.load("phone"), "size": (48, 36), "lux": 300, "preset": "realtime"}
    first, *others = (
        api.shoot(scene, **options, **more)
        for scene, more in (
            (file, {}),
            (str(file), {}),
            (picture, {}),
            (scenes.from_picture(picture), {}),
            (picture / 255, {"encoding": "srgb"}),
        )
    )
    for other in others:
        assert np.abs(other.image - first.image.astype(int)).mean() < 0.5
    with pytest.raises(isp.OutputError, match="overwrite the input"):
        first.save(file)


def test_a_shot_pickles_shows_itself_and_develops_again():
    shot = pickle.loads(pickle.dumps(api.shoot("cat", **SMALL, gain=1e6)))
    np.testing.assert_array_equal(api.develop(shot.frame).image, shot.image)
    assert shot.truth.depth_m.shape == (72, 96)
    assert "gain stops at" in shot.result.notes[0]
    assert "<img" in shot._repr_html_()
    assert "True focus" in shot._repr_html_()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": (1.5, 2)}, "whole pixels"),
        ({"shutter": "soon"}, "shutter: write seconds"),
        ({"preset": "best", "config": "a.toml"}, "not both"),
        ({"lux": 5, "settings": {"scene.lux": 50}}, "scene.lux is set to 50"),
        ({"settings": {"denoize.strength": 2}}, "did you mean 'denoise'"),
    ],
)
def test_bad_options_are_refused_by_name(options, words):
    with pytest.raises(isp.SettingError, match=words):
        api.shoot("flat", **options)


def test_importing_is_light():
    script = "import sys, camtwin; assert not {'numba', 'numpy', 'typer'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)
