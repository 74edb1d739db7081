import json

import numpy as np
import pytest
from PIL import Image, ImageOps

from camtwin.studio import darkroom
from camtwin.studio.catalog import catalog
from camtwin.studio.controls import controls_of
from camtwin.studio.reduction import reduced
from camtwin.studio.sheet import Sheet
from isp import Pipeline, RawFrame
from isp.cfa import Cfa
from isp.color import IDEAL_FILTERS, srgb_encode
from isp.io import encode_dng
from isp.orientation import upright
from isp.pipeline import STAGES, Tap
from isp.vision import OPERATIONS, canny

CLOSE = {"left": 0.5, "top": 0.25, "right": 0.55, "bottom": 0.3, "screen_columns": 400}
REALTIME = Pipeline.preset("realtime")


def test_the_settled_picture_is_the_pipelines_own(tab, frame, dng):
    token = tab.upload(dng)
    view = {"after": {"screen_columns": 160}}
    assert not tab.ask(file=token, view=view)["finished"]
    answer = tab.ask(file=token, view=view, settled=True)
    expected = REALTIME.process(frame).image
    after = answer["sides"]["after"]
    assert answer["finished"]
    np.testing.assert_array_equal(after["picture"], expected)
    assert after["histogram"][1] == np.histogram(expected[..., 1], range(257))[0].tolist()
    stages = {stage.name for stage in REALTIME.stages if stage.enabled}
    assert answer["thumbnails"].keys() == {"input", "picture", *stages}
    assert answer["timings"].keys() >= stages
    assert "picture" not in tab.ask(file=token, view=view)["sides"]["after"]


@pytest.mark.parametrize("orientation", [1, 6])
def test_printed_values_are_the_counts_and_the_taps(tab, frame, orientation):
    token = tab.upload(encode_dng(frame.replace(orientation=orientation)))
    view = {"stage": "levels", "before": CLOSE, "after": CLOSE, "values": True}
    sides = tab.ask(file=token, view=view)["sides"]
    pixels = sides["before"]["pixels"]
    top, left = pixels["top"], pixels["left"]

    def cut(array):
        turned = np.rot90(array, -1 if orientation == 6 else 0)
        return turned[top : top + pixels["rows"], left : left + pixels["columns"]]

    np.testing.assert_array_equal(np.squeeze(pixels["values"]), cut(frame.counts))
    np.testing.assert_array_equal(pixels["filters"], cut(frame.cfa.color_map(frame.shape)))
    levels = cut(next(REALTIME.taps(frame, only=["levels"])).data)
    np.testing.assert_allclose(np.squeeze(sides["after"]["pixels"]["values"]), levels, atol=1e-4)


def test_both_sides_follow_the_stage_and_those_before_it(tab, dng):
    token = tab.upload(dng)
    region = {"pointer": [0.4, 0.6]}

    def values(**stages):
        view = {"stage": "exposure", "before": region, "after": region}
        sides = tab.ask(file=token, pipeline={"stages": stages}, view=view)["sides"]
        return [np.ravel(sides[side]["pointer"]["values"]) for side in ("before", "after")]

    before, after = values()
    np.testing.assert_allclose(values(exposure={"stops": 1}), [before, 2 * after], atol=2e-4)
    np.testing.assert_array_equal(values(exposure={"stops": 1, "enabled": False}), [before] * 2)
    assert not np.allclose(values(color_matrix={"enabled": False})[0], before)


def test_an_operation_follows_the_picture(tab, frame, dng):
    pipeline = {"operations": [{"name": "canny", "values": {"sigma": 2}}]}
    sides = tab.ask(file=tab.upload(dng), pipeline=pipeline, view={"stage": "operations"})["sides"]
    image = REALTIME.process(frame).image
    np.testing.assert_array_equal(sides["before"]["picture"], image)
    np.testing.assert_array_equal(sides["after"]["picture"][..., 0] > 0, canny(image, sigma=2))


def test_clipping_marks_and_shares(tab):
    counts = np.repeat([[0, 2000, 2000, 4095]], 32, axis=1).repeat(32, axis=0)
    token = tab.upload(encode_dng(RawFrame(counts, "rggb", 0, 4095)))
    after = tab.ask(file=token, view={"stage": "input", "clipping": True})["sides"]["after"]
    assert after["clipped"] == {"high": 0.25, "low": 0.25}
    black, gray, white = after["picture"][5, [10, 60, 120]].astype(int)
    assert black[2] - black[0] > 100
    assert white[0] - white[2] > 100
    assert gray.max() < 200


def test_a_large_file_gets_a_draft_first_and_then_the_exact_picture(tab, frame, dng, monkeypatch):
    monkeypatch.setattr(darkroom, "_DRAFT_PIXELS", 160 * 120 // 4)
    request = {"file": tab.upload(dng), "view": {"after": {"screen_columns": 80}}}
    draft, exact = tab.ask(**request), tab.ask(**request, settled=True)
    assert (draft["draft"], draft["finished"]) == (2, False)
    assert (exact["draft"], exact["finished"]) == (False, True)
    first, second = (answer["sides"]["after"]["picture"].astype(float) for answer in (draft, exact))
    assert np.abs((first - second).reshape(6, 10, 8, 10, 3).mean(axis=(1, 3))).mean() < 5
    zoomed = tab.ask(**request | {"view": {"after": CLOSE}}, pipeline={"stages": {"tone": {}}})
    assert not zoomed["draft"]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_agrees_with_pillow(orientation):
    array = np.arange(6, dtype=np.uint8).reshape(2, 3)
    picture = Image.fromarray(array)
    picture.getexif()[274] = orientation
    np.testing.assert_array_equal(upright(array, orientation), ImageOps.exif_transpose(picture))


@pytest.mark.parametrize("name", ["grbg", "xtrans", "quad", "cmyg", "rgbw", "rgb"])
def test_any_pattern_keeps_its_colour_when_reduced_and_shown(name):
    cfa, color = Cfa.parse(name), np.array([0.5, 0.25, 0.1])
    passed = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors])
    flat = np.broadcast_to(passed @ color / passed.sum(axis=1), (203, 211, len(cfa.colors)))
    small = reduced(RawFrame(cfa.sample(flat), cfa), 3)
    assert 60 <= small.shape[0] <= 67
    expected = cfa.sample(flat[: small.shape[0], : small.shape[1]])
    np.testing.assert_allclose(small.counts, expected, rtol=1e-6)
    shown = Sheet.of_tap(Tap("input", "mosaic", small.counts, cfa, 6), 6).shown
    assert np.abs(shown - 255 * srgb_encode(color)).max() <= 1


def test_controls_come_from_the_models():
    described = json.loads(catalog())
    assert list(described["stages"]) == STAGES.names()
    assert list(described["operations"]) == OPERATIONS.names()
    for stage in STAGES.describe():
        settable = {key for key, form in stage["parameters"].items() if "'path'" not in str(form)}
        # A lens calibration comes from a file, and has no control.
        settable -= {"intrinsics"}
        controls = described["stages"][stage["name"]]["controls"]
        assert {control["key"] for control in controls} == settable


def test_a_control_has_its_range_and_unit():
    number = {"type": "number", "exclusiveMinimum": 0, "maximum": 10}
    controls = controls_of(
        {
            "blur_um": {"anyOf": [number, {"type": "null"}], "default": None},
            "size": {"type": "integer", "default": 3, "description": "The side in pixels; odd."},
            "script": {"type": "string", "default": ""},
        }
    )
    blur, size = controls.values()
    assert (blur.label, blur.unit, blur.optional, blur.maximum) == ("blur", "µm", True, 10)
    assert 0 < blur.minimum < 0.1
    assert (size.kind, size.unit, size.step) == ("integer", "px", 2)
