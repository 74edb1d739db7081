import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps

from isp import Cfa, Pipeline, RawFrame
from isp.cfa import BAYER_ORDERS
from isp.engine import executor
from isp.engine.recycling import new_picture
from isp.engine.steps import mirror
from isp.engine.workers import Workers
from isp.metadata import Box, GainMap, NoiseProfile, Warp

pytestmark = pytest.mark.kernels

EVERYTHING = {
    "deblur.sigma": (0.5, 0.0, 0.7),
    "deblur.corner_sigma": 0.5,
    "linearize.polynomial": (0.05,),
    "scale.factor": 0.7,
    "tone.bits": 10,
}


def busy_frame(rows, columns, cfa="rggb", seed=0, **changes):
    """A frame that gives every stage work: edges, noise, clipping, defects and lens data."""
    random, pattern = np.random.default_rng(seed), Cfa.parse(cfa)
    colors = len(pattern.colors)
    blocks = random.uniform(0, 1.2, (rows // 9 + 1, columns // 9 + 1, colors)) ** 2
    scene = np.kron(blocks, np.ones((9, 9, 1)))[:rows, :columns]
    counts = 64 + random.poisson(pattern.sample(scene) * 959)
    counts[random.random(counts.shape) < 0.003] = 1023
    metadata = {
        "white_balance": random.uniform(1, 2, colors),
        "noise": NoiseProfile((1e-3,) * colors, (1e-6,) * colors),
        "gain_maps": (GainMap(random.uniform(1, 2, (3, 4, 1)), (0, 0), (0.5, 1 / 3)),),
        "warp": Warp(((1.0, -0.05, 0.01, 0, 0.001, 0),)),
    }
    return RawFrame(np.minimum(counts, 1023), cfa, 64, 1023, **metadata | changes)


@pytest.mark.parametrize("preset", ["realtime", "neutral", "photo", "everything"])
@given(
    rows=st.integers(1, 70),
    columns=st.integers(1, 90),
    cfa=st.sampled_from([*BAYER_ORDERS, "xtrans", "quad", "cmyg", "mono", "rgb"]),
    strip_rows=st.integers(1, 40),
    strip_columns=st.integers(7, 60),
    threads=st.integers(1, 5),
    seed=st.integers(0, 99),
)
@settings(max_examples=40)
def test_the_picture_does_not_depend_on_strips_or_threads(
    preset, rows, columns, cfa, strip_rows, strip_columns, threads, seed
):
    everything = preset == "everything"
    pipeline = (
        Pipeline.preset("photo").updated(EVERYTHING) if everything else Pipeline.preset(preset)
    )
    frame = busy_frame(rows, columns, cfa, seed)
    whole = pipeline.process(
        frame, dtype="float32", threads=1, strip_rows=rows, strip_columns=columns
    )
    cut = pipeline.process(
        frame, dtype="float32", threads=threads, strip_rows=strip_rows, strip_columns=strip_columns
    )
    assert np.isfinite(whole.image).all()
    np.testing.assert_array_equal(cut.image, whole.image)


@pytest.mark.parametrize("preset", ["realtime", "neutral", "photo", "best", "everything"])
@pytest.mark.parametrize("cfa", ["grbg", "xtrans", "cmyg", "mono", "rgb"])
@pytest.mark.parametrize("leftover", [np.nan, np.inf, -3e38])
def test_what_integer_steps_leave_in_the_tiles_does_not_show(preset, cfa, leftover):
    everything = preset == "everything"
    pipeline = Pipeline.preset("photo" if everything else preset)
    pipeline, frame = pipeline.updated(EVERYTHING if everything else {}), busy_frame(50, 70, cfa)
    images = [pipeline.process(frame, dtype="float32").image]
    for value in (0, leftover):
        for buffer in Workers.own()._buffers.values():
            buffer.fill(value)
        images.append(pipeline.process(frame, dtype="float32").image)
    np.testing.assert_array_equal(images[2], images[1])


@pytest.mark.parametrize("band_pixels", [300, 2500])
def test_bands_between_barriers_leave_no_seam(monkeypatch, band_pixels):
    frame = busy_frame(150, 110, crop=Box(3, 5, 141, 100), orientation=6)
    pipeline = Pipeline.preset("photo").updated({"scale.factor": 1.3, "scale.kernel": "lanczos"})
    whole = pipeline.process(frame, dtype="uint16").image
    monkeypatch.setattr(executor, "_BAND_PIXELS", band_pixels)
    assert whole.shape == (130, 183, 3)
    np.testing.assert_array_equal(pipeline.process(frame, dtype="uint16").image, whole)


@pytest.mark.parametrize("preset", ["realtime", "neutral", "photo", "best"])
@pytest.mark.parametrize("cfa", BAYER_ORDERS)
@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (33, 47)])
def test_a_flat_colour_stays_flat_to_the_edge_in_every_bayer_order(preset, cfa, shape):
    def develop(order):
        counts = Cfa.parse(order).sample(np.full((*shape, 3), [300, 200, 120]))
        frame = RawFrame(counts, order, 64, 1023, white_balance=(1, 1, 1), baseline_stops=0)
        return Pipeline.preset(preset).process(frame).image.astype(int)

    image = develop(cfa)
    assert image[0, 0, 0] > image[0, 0, 1] > image[0, 0, 2]
    assert np.abs(image - develop("rggb")[1, 1]).max() <= 1


@pytest.mark.parametrize("preset", ["realtime", "photo", "best"])
@pytest.mark.parametrize("level", [0, 64, 1023, 65535])
def test_black_and_saturated_frames_develop_without_metadata(preset, level):
    image = (
        Pipeline.preset(preset).process(RawFrame(np.full((60, 80), level), "rggb", 64, 1023)).image
    )
    assert image.min() >= 253 if level > 64 else image.max() == 0


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_orientation_matches_pillow(orientation, dtype):
    frame, neutral = busy_frame(21, 34), Pipeline.preset("neutral")
    plain = neutral.process(frame, dtype=dtype).image
    places = Image.fromarray(np.arange(21 * 34, dtype=np.int32).reshape(21, 34))
    places.getexif()[0x0112] = orientation
    expected = plain.reshape(-1, 3)[np.asarray(ImageOps.exif_transpose(places))]
    turned = neutral.process(frame.replace(orientation=orientation), dtype=dtype).image
    np.testing.assert_array_equal(turned, expected)
    assert turned.flags.c_contiguous


def test_every_output_type_holds_the_same_picture():
    frame, photo = busy_frame(40, 50), Pipeline.preset("photo")
    exact = photo.process(frame, dtype=np.float32).image
    assert 0 <= exact.min() < exact.max() <= 1
    for dtype, white in (("uint8", 255), ("uint16", 65535)):
        assert np.abs(photo.process(frame, dtype=dtype).image - exact * white).max() <= 0.51


def test_one_pipeline_serves_many_threads_and_leaves_its_input_alone():
    frames = [busy_frame(120, 160 + seed, seed=seed) for seed in range(6)]
    before = [frame.counts.copy() for frame in frames]
    photo = pickle.loads(pickle.dumps(Pipeline.preset("photo")))
    expected = [photo.process(frame).image for frame in frames]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(photo.process, frames * 4))
    for result, image in zip(results, expected * 4, strict=True):
        np.testing.assert_array_equal(result.image, image)
    assert all(
        np.array_equal(frame.counts, counts) for frame, counts in zip(frames, before, strict=True)
    )


def test_timings_name_every_enabled_stage_in_order():
    pipeline = Pipeline.preset("realtime").updated({"sharpen.enabled": False})
    timings = pipeline.process(busy_frame(64, 64)).timings
    names = [stage.name for stage in pipeline.stages if stage.name != "sharpen"]
    assert list(timings) == ["input", *names, "output"]
    assert min(timings.values()) > 0


@given(size=st.integers(6, 40), period=st.sampled_from([1, 2, 4, 6]), index=st.integers(-200, 240))
@settings(max_examples=200)
def test_the_border_keeps_the_colour_pattern(size, period, index):
    inside = mirror(index, size, period)
    assert 0 <= inside < size
    assert inside % period == index % period


def test_a_pictures_memory_is_reused_only_when_no_view_of_it_is_left():
    def large():
        return new_picture((3000, 2000, 3), np.dtype(np.uint8))

    kept = np.asarray(memoryview(large()[:5].T)[:1])
    second = large()
    assert not np.shares_memory(kept, second)
    address = kept.ctypes.data
    del kept
    assert large().ctypes.data == address
