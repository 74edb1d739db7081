import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import isp
import scenes
import sensor_sim
from isp import notebook
from isp.color import IDEAL_FILTERS, srgb_encode
from isp.metadata import Box, Shot
from isp.vision import Outcome

PATTERNS = ["rggb", "gbrg", "xtrans", "quad", "rgbw", "cmyg", "mono", "rgb"]
HOSTILE = '"><script>alert(1)</script>\udcff'
ORANGE = np.array([0.5, 0.2, 0.05])


def shown(item):
    data = re.search(r"base64,([^\"]+)", item._repr_html_())[1]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data))), float)


def decoded(png):
    return np.asarray(Image.open(io.BytesIO(png), formats=["PNG"]), float)


def orange_corner(pattern, **metadata):
    """A black frame of 96x48 whose top left quarter is orange."""
    cfa = isp.Cfa.parse(pattern)
    filters = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors])
    light = np.zeros((48, 96, len(filters)))
    light[:24, :48] = filters @ ORANGE / filters.sum(axis=1)
    known = {"white_balance": [1] * len(filters), "baseline_stops": 0} | metadata
    return isp.RawFrame(cfa.sample(100 + 900 * light), cfa, 100, 1000, **known)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_pattern_shows_its_color_also_in_an_odd_crop(pattern):
    frame = orange_corner(pattern, crop=Box(1, 3, 45, 90))
    wanted = 255 * srgb_encode(np.full(3, ORANGE.mean()) if pattern == "mono" else ORANGE)
    for picture in (shown(frame), decoded(frame._repr_png_())):
        assert picture.shape == (45, 90, 3)
        assert picture[4, 10] == pytest.approx(wanted, abs=4)
        assert picture[-1, -1].max() == 0


@pytest.mark.parametrize(
    ("orientation", "shape", "corner"),
    [(3, (48, 96), (-1, -1)), (6, (96, 48), (0, -1)), (8, (96, 48), (-1, 0))],
)
def test_frames_and_taps_are_upright(orientation, shape, corner):
    frame = orange_corner("rggb", orientation=orientation)
    for item in (frame, next(isp.Pipeline.preset("neutral").taps(frame))):
        picture = shown(item)
        assert picture.shape[:2] == shape
        assert picture[corner].max() > picture[0, 0].max() + 10


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(PATTERNS), st.sampled_from([2, 5, 13]), st.sampled_from([2, 7, 1100]))
def test_a_flat_frame_of_any_shape_is_gray(pattern, rows, columns):
    shape = (rows, columns, 3) if pattern == "rgb" else (rows, columns)
    frame = isp.RawFrame(np.full(shape, 0.2), pattern, baseline_stops=0)
    assert shown(frame) == pytest.approx(255 * srgb_encode(0.2), abs=1)


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535), ("float32", 1)])
def test_large_pictures_are_averaged_and_small(dtype, white):
    image = (np.random.default_rng(0).random((1400, 2100, 3)) * white).astype(dtype)
    result = isp.Result(image, {"input": 0.001}, (), (1, 1, 1), 0.0)
    picture = shown(result)
    assert picture.shape == (341, 512, 3)
    assert picture.mean() == pytest.approx(127.5, abs=1)
    assert picture.std() < 25
    assert len(result._repr_html_()) < 200_000
    assert repr(result) == f"<Result 2100x1400 {dtype}>"


def test_a_reduced_mosaic_does_not_beat():
    mosaic = isp.Cfa.parse("xtrans").color_map((60, 2100))
    assert np.ptp(notebook.reduced(mosaic, (6, 6))) < 1e-5


@pytest.mark.filterwarnings("error")
def test_values_beyond_the_range_are_clipped():
    picture = np.array([[np.nan, -np.inf, -1, 2, np.inf]])
    assert decoded(notebook.png(picture)).tolist() == [[0, 0, 0, 255, 255]]


def test_users_text_stays_text():
    items = [
        orange_corner("rggb", shot=Shot(make=HOSTILE, lens=HOSTILE), notes=(HOSTILE,)),
        sensor_sim.Camera.load().model_copy(update={"name": HOSTILE, "summary": HOSTILE}),
        scenes.load("color_checker").model_copy(update={"name": HOSTILE}),
    ]
    for item in items:
        page = item._repr_html_().encode()
        assert b"<script" not in page
        assert b"&quot;&gt;&lt;script&gt;" in page


def test_long_text_and_long_tables_are_cut():
    page = notebook.html("x" * 10**6, rows=[("a", 0)] * 1000, notes=["b"] * 1000)
    assert len(page) < 30_000
    assert page.count("940 more") == 2


@pytest.mark.parametrize("name", sensor_sim.Camera.names())
def test_cameras(name):
    camera = sensor_sim.Camera.load(name)
    assert f"{camera.lens.focal_length_mm:g} mm" in camera._repr_html_()
    assert len(repr(camera)) < 80


def test_a_scene_shows_its_colors():
    scene = scenes.from_picture(np.full((20, 30, 3), (200, 120, 40), np.uint8))
    assert shown(scene)[100, 100] == pytest.approx((200, 120, 40), abs=2)
    assert decoded(scene._repr_png_()).shape == (341, 512, 3)


def test_a_pipeline_lists_what_was_changed():
    pipeline = isp.Pipeline.preset("photo").updated({"denoise.strength": 1.75})
    assert "strength = 1.75" in pipeline._repr_html_()
    assert ">off<" in pipeline.updated({"denoise.enabled": False})._repr_html_()


def test_outcomes():
    mask = Outcome(np.tri(40, dtype=bool))
    assert np.array_equal(shown(mask), 255 * mask.data)
    assert "51.25% of the pixels" in mask._repr_html_()
    lines = Outcome(mask.data, {"lines": [{"start": [0, 0], "end": [9, 9]}]})
    assert repr(lines) == "<Outcome 40x40 bool, 1 lines>"
    assert np.array_equal(decoded(lines._repr_png_()), lines.picture())


def test_displays_load_late_and_need_nothing_heavy():
    code = """
import sys, isp
frame = isp.RawFrame([[1, 2], [3, 4]])
assert "isp.notebook" not in sys.modules
frame._repr_html_()
assert not {"IPython", "matplotlib", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
