from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

SMALL = ("--size", "480x320")


@pytest.mark.parametrize("search", ["default", "hill_climbing", "fibonacci"])
def test_the_camera_meters_focuses_and_balances_by_itself(camtwin, search):
    report = camtwin("shoot", "-o", "a.png", "--search", search, "--json", *SMALL).json
    focus = report["focus"]
    assert focus["focused"]
    assert abs(focus["position"] - focus["true_position"]) < focus["depth_of_focus"]
    chosen, true = (
        np.array(report[key]) / np.linalg.norm(report[key])
        for key in ("white_balance", "true_white_balance")
    )
    assert np.degrees(np.arccos(chosen @ true)) < 4
    assert 90 < np.mean(Image.open("a.png")) < 160


def test_the_seed_decides_the_raw_and_developing_it_gives_the_picture(camtwin):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run = camtwin("shoot", "-o", f"{name}.png", "--raw", f"{name}.dng", "--seed", seed, *SMALL)
    assert all(word in run.out for word in ("Exposure", "True focus", "Saved"))
    assert Path("a.dng").read_bytes() == Path("b.dng").read_bytes() != Path("c.dng").read_bytes()
    assert camtwin("develop", "a.dng", "-o", "again.png").status == 0
    np.testing.assert_array_equal(Image.open("again.png"), Image.open("a.png"))


def test_a_users_photograph_with_a_depth_map_is_a_scene(camtwin):
    Image.fromarray(data.coffee()).save("mine.jpg")
    np.save("depth.npy", np.full((400, 600), 1.25))
    report = camtwin("shoot", "mine.jpg", "--depth", "depth.npy", "--json", *SMALL).json
    assert report["focus"]["true_position"] == pytest.approx(0.8, abs=0.01)
    assert "would overwrite the input" in camtwin("shoot", "mine.jpg", "-o", "mine.jpg").err


def test_given_settings_are_held(camtwin):
    flags = (
        "--shutter",
        "1/250",
        "--aperture",
        4,
        "--set",
        "firmware.exposure.gain=2",
        "--focus",
        1,
    )
    report = camtwin("shoot", "--json", *flags, *SMALL).json
    assert [report["exposure"][key] for key in ("seconds", "f_number", "gain")] == [0.004, 4, 2]
    assert report["focus"]["position"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "camera", ["phone", "machine_vision", "scientific_ccd", "pinhole", "ideal"]
)
def test_every_kind_of_camera_gives_a_picture(camtwin, camera):
    assert camtwin("shoot", "--camera", camera, "--size", "240x160").status == 0
    assert np.std(Image.open("photo.jpg")) > 25


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("motorcyle",), "motorcycle"),
        (("--camera", "fone"), "phone"),
        (("--raw", "a.nef"), ".dng"),
        (("-o", "a.gif"), ".gif"),
        (("--shutter", "-1"), "seconds"),
        (("--preset", "foto"), "photo"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(camtwin, flags, cause):
    run = camtwin("shoot", *flags)
    assert run.status == 1 and cause in run.err
    assert not list(Path().iterdir())


def test_a_setting_beyond_the_camera_is_noted(camtwin):
    run = camtwin("shoot", "--size", "96x64", "--aperture", 0.7, "--gain", 2, "--json")
    used = run.json["exposure"]["f_number"]
    assert f"f-number stops at {used:g}, which is used for 0.7" in run.err
    assert "gain" not in run.err
