import cv2
import numpy as np
import OpenEXR
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data as photographs

import scenes
from isp import InputError
from isp.color import srgb_encode
from scenes.flow import estimate_flow
from scenes.pictures import without_tone

PHOTOGRAPH = photographs.astronaut()


def view(left, top=0):
    return PHOTOGRAPH[100 + top : 164 + top, 180 + left : 276 + left]


@pytest.fixture
def frames(tmp_path):
    folder = tmp_path / "frames"
    folder.mkdir()
    for index in range(3):
        cv2.imwrite(str(folder / f"{index}.png"), view(2 * index))
    return folder


def beside(frames, name):
    (frames.parent / name).mkdir()
    return frames.parent / name


@given(st.integers(-5, 5), st.integers(-5, 5))
@settings(max_examples=6)
def test_the_estimate_finds_a_pan_under_another_exposure(right, down):
    flow = estimate_flow(view(0), (0.8 * view(-right, -down)).astype(np.uint8))
    assert np.median(flow, axis=(0, 1)) == pytest.approx([right, down], abs=0.4)


def test_a_cut_is_no_motion():
    assert estimate_flow(view(0), PHOTOGRAPH[300:364, 20:116]) is None


def test_every_frame_has_its_motion_in_pixels_a_second(frames):
    flows = [scene.layers[0].flow for scene in scenes.Footage(frames, fps=10)]
    assert np.median(flows, axis=(1, 2)) == pytest.approx(np.tile([-20, 0], (3, 1)), abs=2)
    assert all(scene.layers[0].flow is None for scene in scenes.Footage(frames, motion="none"))


def test_vectors_that_opencv_wrote_come_before_the_estimate(frames):
    folder = beside(frames, "flow")
    for index in range(2):
        flow = np.full((64, 96, 2), (index + 1, -3), np.float32)
        cv2.writeOpticalFlow(str(folder / f"{index}.flo"), flow)
    footage = scenes.Footage(frames, motion=folder, fps=10)
    found = [scene.layers[0].flow[5, 5].tolist() for scene in footage]
    assert found == [[10, -30], [20, -30], [20, -30]]


def test_carlas_depth_goes_with_its_frame_and_its_far_plane_is_sky(frames):
    folder = beside(frames, "depth")
    for index in range(3):
        blue_green_red = np.full((64, 96, 3), (index, 200, 7), np.uint8)
        blue_green_red[:8] = 255
        cv2.imwrite(str(folder / f"{index}.png"), blue_green_red)
    for index, scene in enumerate(scenes.Footage(frames, folder, motion="none", depth_carla=True)):
        metres = 1000 * (7 + 256 * 200 + 65536 * index) / (2**24 - 1)
        assert scene.layers[0].depth_m[[0, 20], 0] == pytest.approx([np.inf, metres])
    (folder / "2.png").unlink()
    with pytest.raises(InputError, match="depth: 2 depth maps for the 3 frames"):
        scenes.Footage(frames, folder)


@pytest.mark.parametrize("in_parts", [False, True])
def test_a_renders_passes_give_light_depth_and_motion(tmp_path, in_parts):
    def passed(name, **values):
        planes = {key: np.full((8, 12), value, np.float32) for key, value in values.items()}
        return {f"ViewLayer.{name}.{key}": plane for key, plane in planes.items()}

    passes = [
        passed("Combined", R=5, G=5, B=5),
        passed("Normal", X=0, Y=0, Z=1),
        passed("Depth", Z=3),
        passed("Vector", X=9, Y=9, Z=-2, W=-1),
    ]
    passes[2]["ViewLayer.Depth.Z"][0] = np.inf
    groups = passes if in_parts else [{key: one[key] for one in passes for key in one}]
    parts = [OpenEXR.Part({}, group, f"part{at}") for at, group in enumerate(groups)]
    OpenEXR.File(parts).write(str(tmp_path / "0001.exr"))
    ((layer,),) = (scene.layers for scene in scenes.Footage(tmp_path, fps=10))
    assert layer.paint(scenes.View(8, 12), np.eye(3)) == pytest.approx(5)
    assert layer.depth_m[:2, 0].tolist() == [np.inf, 3]
    assert layer.flow[0, 0].tolist() == [20, -10]


def test_a_real_exr_is_a_scene(data):
    scene = scenes.load(data / "hdr/Desk.exr")
    assert scene.layers[0].paint(scenes.View(87, 64), np.eye(3)).max() > 10


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_undoing_the_tone_curve_gives_back_the_light(dtype):
    light = np.linspace(0.01, 0.5, 50)[None]
    curved = srgb_encode(light)
    shown = np.append(3 * curved**2 - 2 * curved**3, [[1]], axis=1)
    if dtype != "float32":
        shown = np.rint(shown * np.iinfo(dtype).max)
    found = without_tone(shown.astype(dtype), "srgb")[0, :, 0]
    assert found == pytest.approx([*light[0], 4], abs=0.004)
