import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import camtwin
from camtwin.ranges import number_check, parse_range
from isp import InputError, SettingError
from isp.color import srgb_decode

PICTURE = np.random.default_rng(0).integers(40, 200, (6, 8, 3), np.uint8).repeat(8, 0).repeat(8, 1)
BENT = {"camera.lens.distortion": -0.12}
SKEWED = {"scene.velocity": (0.4, -1.5), "camera.readout.line_time_us": 200}
FISHEYE = {
    "camera.lens.distortion": 0,
    "camera.lens.intrinsics": {"model": "fisheye", "columns": 160, "rows": 120}
    | {"fx": 90, "fy": 90, "cx": 82, "cy": 57},
}


@pytest.mark.parametrize(
    ("settings", "preset"),
    [(BENT, None), (BENT | SKEWED, None), (FISHEYE, None), (BENT, "photo")],
    ids=["bent", "skewed", "fisheye", "photo"],
)
def test_labels_lie_on_the_rendered_object(settings, preset):
    y, x = np.mgrid[:120, :160]
    disc = np.hypot(y - 29.5, x - 121.5) < 16
    picture = np.where(disc, 200, 30).astype(np.uint8)
    augment = camtwin.Augment("phone", lux=20000, settings=settings, preset=preset, gain=1)
    box = [106, 14, 138, 46, 7]
    out = augment(picture, 1, mask=disc, boxes=[box], keypoints=[(121.5, 29.5, 2)])
    green = srgb_decode(out.image[..., 1] / 255)
    seen = green > np.median(green[out.mask]) / 2
    rows, columns = np.nonzero(seen)
    rendered = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1, 7]
    assert np.abs(out.boxes[0] - rendered).max() < 1 < np.abs(np.subtract(box, rendered)).max()
    assert out.keypoints[0] == pytest.approx([columns.mean(), rows.mean(), 2], abs=0.7)
    assert out.mask.dtype == bool and (out.mask & seen).sum() > 0.92 * (out.mask | seen).sum()
    # Without the mask, the box is that of a rectangle.
    picture[14:46, 106:138] = 200
    out = augment(picture, 1, boxes=[box])
    green = srgb_decode(out.image[..., 1] / 255)
    rows, columns = np.nonzero(green > np.median(green[seen]) / 2)
    rendered = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1, 7]
    assert np.abs(out.boxes[0] - rendered).max() < 1.01


def test_seed_and_index_alone_decide_the_result():
    settings = {"scene.shake_degrees": (0, 0.3), "sharpen.amount": (0, 1)}
    augment = camtwin.Augment("phone", lux=(5, 500), compensation=(-1, 1), settings=settings)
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
    settings = {"camera.sensor.bits": (10, 12), "scene.velocity": ((0, -1), (0, 1))}
    augment = camtwin.Augment(
        "phone", illuminant=["A", "D65"], shutter=(1e-3, 1e-2), gain=2, settings=settings
    )
    out = augment(PICTURE, 0)
    assert out.drawn["camera.sensor.bits"] in (10, 11, 12)
    assert out.truth.illuminant in ("A", "D65")
    assert out.drawn["scene.velocity"][0] == 0 < abs(out.drawn["scene.velocity"][1]) < 1
    assert (out.frame.exposure.seconds, out.frame.exposure.gain) == (out.drawn["shutter"], 2)


@given(st.floats(1e-3, 1e3), st.floats(2, 1e3))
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
