import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import OpenEXR
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import camtwin
from bench.rendered_boxes import GEOMETRIES, box_errors, bright_and_brief, rendered_box
from camtwin import rig
from camtwin.ranges import number_check, parse_range
from isp import InputError, SettingError
from isp.color import srgb_decode

PICTURE = np.random.default_rng(0).integers(40, 200, (6, 8, 3), np.uint8).repeat(8, 0).repeat(8, 1)


@pytest.mark.parametrize(
    ("geometry", "preset"), [*((name, None) for name in GEOMETRIES), ("barrel", "photo")]
)
def test_a_moved_box_lies_on_the_rendered_object(geometry, preset):
    augment = bright_and_brief(geometry, preset=preset)
    for is_round in (False, True):
        moved, unmoved = box_errors(augment, (120, 160), [106, 18, 142, 50], 1, is_round=is_round)
        assert moved < 1 < unmoved


@pytest.mark.parametrize(
    ("geometry", "box"),
    [("barrel", [0, 70, 40, 120]), ("fisheye", [0, 70, 50, 120]), ("pincushion", [2, 2, 50, 40])],
    ids=["mirrored", "cut by a fisheye", "cut"],
)
def test_a_box_at_the_edge_holds_what_the_frame_shows(geometry, box):
    assert box_errors(bright_and_brief(geometry), (120, 160), box, 0, is_round=False)[0] < 1


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_masks_and_keypoints_lie_on_the_rendered_object(geometry):
    y, x = np.mgrid[:160, :120]
    disc = np.hypot(y - 48, x - 84) < 9
    augment = bright_and_brief(geometry)
    out = augment(np.where(disc, 190, 90).astype(np.uint8), 1, mask=disc)
    clean = cv2.blur(out.clean.normalized(), (2, 2))
    light = srgb_decode(out.image / 255).mean(axis=2)
    seen = light > (np.median(light) + np.median(light[out.mask])) / 2
    assert out.mask.dtype == bool and (out.mask & seen).sum() > 0.88 * (out.mask | seen).sum()
    assert clean[out.mask].mean() > 3 * np.median(clean)
    # A large disc would be bent, and its middle no longer be the middle of its box.
    dot = np.where(np.hypot(y - 48, x - 84) < 3.5, 190, 90).astype(np.uint8)
    out = augment(dot, 1, keypoints=[(84, 48, 2)])
    middle = rendered_box(out.image).reshape(2, 2).mean(axis=0) - 0.5
    assert out.keypoints[0] == pytest.approx([*middle, 2], abs=0.3)


def test_keypoints_follow_opencvs_projection():
    out = bright_and_brief("barrel", focus=0)(PICTURE, 0, keypoints=[(3, 5), (60, 40)])
    focal = 4.4e-3 / (1344 * 4.2e-6 / 64)
    matrix = np.array([[focal, 0, 31.5], [0, focal, 23.5], [0, 0, 1]])
    rays = np.array([(3 - 31.5, 5 - 23.5, focal), (60 - 31.5, 40 - 23.5, focal)])
    terms = np.array([-0.12 * (focal / 40) ** 2, 0, 0, 0])
    peer = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, terms)[0][:, 0]
    assert out.keypoints == pytest.approx(peer, abs=1e-3)


def test_a_box_that_leaves_the_frame_keeps_its_row_and_class():
    out = bright_and_brief("pincushion")(PICTURE, 0, boxes=[[1, 1, 2, 2, 7], [32, 24, 32, 24, 8]])
    assert out.boxes == pytest.approx(np.array([[0, 0, 0, 0, 7], [32, 24, 32, 24, 8]]))


def test_boxes_beyond_the_picture_are_cut_to_it():
    boxes = [[-500, -500, 900, 900], [70, 10, 80, 20]]
    out = bright_and_brief("barrel")(PICTURE, 0, boxes=boxes)
    assert out.boxes.tolist() == [[0, 0, 64, 48], [0, 0, 0, 0]]


def test_compensation_shows_in_the_picture():
    gray = np.full((48, 64), 120, np.uint8)
    usual, dark = (camtwin.Augment("phone", compensation=stops)(gray).image for stops in (0, -2))
    assert srgb_decode(dark / 255).mean() < 0.35 * srgb_decode(usual / 255).mean()


def test_a_portrait_turns_the_camera():
    wide, tall = (rig.camera_for_picture("phone", None, shape) for shape in [(48, 64), (64, 48)])
    assert tall.shape == (64, 48) and tall.sensor.pitch_m == pytest.approx(wide.sensor.pitch_m)
    assert 64 * tall.rolling_seconds == pytest.approx(1008 * 25e-6)


@pytest.mark.parametrize("camera", ["phone", "imx296", "automotive_hdr"])
@given(st.integers(8, 33), st.integers(8, 33), st.sampled_from(["uint8", "uint16", "float64"]))
@settings(max_examples=3)
def test_any_picture_keeps_its_size(camera, rows, columns, dtype):
    picture = np.ones((rows, columns), dtype)
    out = camtwin.Augment(camera)(picture, mask=np.ones((rows, columns, 2), np.int64))
    assert out.image.shape == (rows, columns, 3) and out.mask.shape == (rows, columns, 2)
    assert out.frame.shape == out.clean.shape == (rows, columns) and out.mask.all()


def test_an_exr_brings_its_depth(tmp_path):
    light, depth = np.float32(PICTURE / 255), np.full(PICTURE.shape[:2], 0.6, np.float32)
    depth[:16] = np.inf
    OpenEXR.File({}, {"RGB": light, "Z": depth}).write(str(file := tmp_path / "render.exr"))
    augment = camtwin.Augment("full_frame")
    image = augment(file, 0).image
    assert np.array_equal(image, augment(light, 0, depth=depth).image)
    assert not np.array_equal(image, augment(file, 0, depth=0.6).image)


def test_seed_and_index_alone_decide_the_result():
    varied = {"scene.shake_degrees": (0, 0.3), "sharpen.amount": (0, 1)}
    augment = camtwin.Augment("phone", lux=(5, 500), compensation=(-1, 1), settings=varied)
    first = augment(PICTURE, 7)
    other = augment(PICTURE[::-1], 8)
    assert other.drawn["scene.lux"] != first.drawn["scene.lux"]
    for again in (augment(PICTURE, 7), pickle.loads(pickle.dumps(augment))(PICTURE, index=7)):
        assert np.array_equal(again.image, first.image)
        with ThreadPoolExecutor(1) as thread:
            clean = thread.submit(getattr, again, "clean").result()
        assert np.array_equal(clean.counts, first.clean.counts)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_workers_agree(method):
    augment = camtwin.Augment("phone", lux=(5, 500), seed=3)
    here = augment(PICTURE, 2)
    with multiprocessing.get_context(method).Pool(1) as pool:
        there = pool.apply_async(augment, (PICTURE, 2)).get(300)
    assert np.array_equal(here.image, there.image)
    assert np.array_equal(here.clean.counts, there.clean.counts)


def test_the_clean_frame_differs_by_the_stated_noise():
    depth = np.full((47, 63), np.inf)
    depth[20:], depth[30, 30] = 1.5, 0
    out = camtwin.Augment("phone", lux=30)(np.full((47, 63), 120, np.uint8), depth=depth, boxes=[])
    assert out.image.shape == (47, 63, 3) and out.boxes.shape == (0, 4) and out.mask is None
    assert np.isinf(out.truth.depth_m[0, 0]) and out.truth.depth_m[30, 30] == pytest.approx(1.5)
    clean = out.clean.normalized()[::2, 1::2]
    noise = out.frame.normalized()[::2, 1::2] - clean
    variance = out.frame.noise.shot[1] * clean.mean() + out.frame.noise.read[1]
    assert noise.std() == pytest.approx(np.sqrt(variance), rel=0.15)
    assert abs(noise.mean()) < 0.2 * noise.std()


def test_settings_are_values_ranges_or_choices():
    varied = {"camera.sensor.bits": (10, 12), "scene.velocity": ((0, -1), (0, 1))}
    augment = camtwin.Augment(
        "phone", illuminant=["A", "D65"], shutter=("1/1000", 1e-2), gain=2, settings=varied
    )
    out = augment(PICTURE, 0)
    assert out.drawn["camera.sensor.bits"] in (10, 11, 12)
    assert out.truth.illuminant in ("A", "D65")
    assert out.drawn["scene.velocity"][0] == 0 < abs(out.drawn["scene.velocity"][1]) < 1
    assert (out.frame.exposure.seconds, out.frame.exposure.gain) == (out.drawn["shutter"], 2)


@given(st.floats(1e-3, 1e3), st.floats(2, 1e3))
@settings(max_examples=5)
def test_half_of_a_range_in_stops_lies_below_its_geometric_middle(low, ratio):
    lux = parse_range("lux", (low, low * ratio), number_check("lux", 0), logarithmic=True)
    values = np.array([lux.draw(0, index) for index in range(100)])
    assert low <= values.min() and values.max() <= low * ratio
    assert 0.35 < np.mean(values < low * ratio**0.5) < 0.65


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lux": (500, 5)}, "low, high"),
        ({"lux": (0, 5)}, "above 0"),
        ({"gain": "high"}, "gain must be a number"),
        ({"settings": {"camera.lens.distortion": (-9, 0)}}, "distortion"),
        ({"settings": {"firmware.exposure.gain": 2}}, "no firmware"),
        ({"preset": "photo", "settings": {"optics.zoom": 1.2}}, "away from its labels"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused_at_once(options, words):
    with pytest.raises(SettingError, match=words):
        camtwin.Augment("phone", **options)


@pytest.mark.parametrize(
    "labels", [{"mask": np.zeros((4, 4))}, {"boxes": [[9, 9, 2, 2]]}, {"keypoints": [[1]]}]
)
def test_bad_labels_are_refused(labels):
    with pytest.raises(InputError, match=next(iter(labels))[:3]):
        camtwin.Augment("phone")(PICTURE, **labels)
