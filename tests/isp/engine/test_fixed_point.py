"""The 16-bit datapath against the float kernels, which other tests hold to NumPy."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from bench.frames import captured
from isp import Cfa, Pipeline, RawFrame
from isp.cfa import BAYER_ORDERS
from isp.color import srgb_encode
from isp.engine import executor
from isp.engine.fixed_point import DISPLAY_ONE, ONE, in_fixed_point
from isp.engine.intrinsics.vectors import instruction_set
from isp.engine.workers import Workers
from isp.metadata import GainMap, NoiseProfile
from isp.pipeline import Tile
from isp.pipeline.budget.variants import ladder
from isp.pipeline.context import Context
from isp.stages.gamma import curve_step

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(instruction_set() is None, reason="needs a processor with AVX2 or NEON"),
]

REALTIME = Pipeline.preset("realtime")
MATRIX = np.array([[1.9, -1.1, 0.2], [-0.3, 1.7, -0.4], [0.1, -0.9, 1.8]])
ROWS, STRIDE, BORDER = 140, 128, 6


def develop(pipeline, frame, **schedule):
    """Return the 8-bit picture, and whether it was made in fixed point."""
    with mock.patch.object(executor, "store", wraps=executor.store) as store:
        image = pipeline.process(frame, **schedule).image
    return image, store.call_args.kwargs["fixed"]


def run_on_tile(step, planes):
    source, target, scratch = np.zeros((3, 5, ROWS * STRIDE), planes.dtype)
    source[: len(planes)] = planes.reshape(len(planes), -1)
    table = np.zeros((1, 1, 1), np.float32) if step.table is None else step.table
    place = (BORDER * STRIDE, (ROWS - BORDER) * STRIDE, STRIDE, BORDER, ROWS - BORDER, 0, 0)
    step.kernel(Tile(source, target, scratch, np.float32(step.values), table, *place, ROWS, STRIDE))
    result = (source if step.in_place else target)[:3].reshape(3, ROWS, STRIDE)
    return result[:, BORDER:-BORDER, BORDER:-BORDER].astype(float)


def both_ways(name, values, changes=None, cfa="rggb", **metadata):
    """Run one stage of the preset on the same values; return the float and the fixed result."""
    stage = next(stage for stage in REALTIME.updated(changes or {}).stages if stage.name == name)
    context = Context(RawFrame(np.zeros((ROWS, STRIDE)), cfa, **metadata))
    context.planes = len(values)
    (step,) = stage.plan(context)
    fixed = in_fixed_point([step] if name == "gamma" else [step, curve_step("srgb", 0, fast=True)])[
        0
    ]
    one = DISPLAY_ONE if name == "sharpen" else ONE
    words = np.rint(values * one).clip(-32768, 32767)
    exact = run_on_tile(step, (words / one).astype(np.float32)) * one
    return exact, run_on_tile(fixed, words.astype(np.int16))


def hard_values(planes, low, high, seed=0):
    """Half of them are at the ends of their range, where a sum would overflow."""
    values = np.random.default_rng(seed).uniform(-0.5, 1.5, (planes, ROWS, STRIDE))
    return low + values.clip(0, 1) * (high - low)


def noisy_mosaic(shot, read):
    random = np.random.default_rng(1)
    scene = np.kron(random.uniform(0, 1, (ROWS // 10, STRIDE // 16)) ** 3, np.ones((10, 16)))
    return random.normal(scene, np.sqrt(shot * scene + read))[None].clip(-0.5, 1.49)


@pytest.mark.parametrize("method", ["realtime", "bilinear"])
@pytest.mark.parametrize("cfa", BAYER_ORDERS)
def test_demosaicing_takes_the_same_decisions_without_overflow(method, cfa):
    values = hard_values(1, 0, 1 - 1 / ONE)
    exact, fixed = both_ways("demosaic", values, {"demosaic.method": method}, cfa)
    assert np.abs(exact.clip(-32768, 32767) - fixed).max() <= 2.5


def test_the_matrix_keeps_grey_exactly_and_saturates_instead_of_wrapping():
    values = hard_values(3, 0, 1)
    values[:, :20] = values[0, :20]
    exact, fixed = both_ways("color_matrix", values, color_matrix=MATRIX)
    assert exact.max() > 32767
    assert np.abs(exact.clip(-32768, 32767) - fixed).max() <= 2.5
    assert np.ptp(fixed[:, : 20 - BORDER], axis=0).max() == 0


@pytest.mark.parametrize("changes", [{}, {"tone.white": 1.9}, {"tone.white": 0.6}])
def test_the_tone_curve_is_right_to_a_tenth_of_an_8_bit_step(changes):
    values = hard_values(3, -0.5, 1.25) ** 3
    exact, fixed = (srgb_encode((v / ONE).clip(0, 1)) for v in both_ways("tone", values, changes))
    assert np.abs(exact - fixed).mean() < 0.1 / 255
    assert np.abs(exact - fixed).max() < 0.4 / 255


def test_gamma_is_right_to_a_quarter_of_an_8_bit_step_for_every_value():
    values = np.zeros((3, ROWS, STRIDE))
    inner = values[:, BORDER:-BORDER, BORDER:-BORDER]
    inner.flat = np.arange(inner.size) / ONE - 0.7
    _, fixed = both_ways("gamma", values)
    assert np.abs(fixed / DISPLAY_ONE - srgb_encode(inner.clip(0, 1))).max() < 0.25 / 255
    assert np.diff(fixed.ravel()).min() >= -1
    assert fixed.min() == 0


@pytest.mark.parametrize("changes", [{}, {"sharpen.amount": 4, "sharpen.overshoot": 1}])
def test_sharpening_does_not_overflow(changes):
    exact, fixed = both_ways("sharpen", hard_values(3, 0, 1), changes)
    assert np.abs(exact - fixed).max() < 0.6 * DISPLAY_ONE / 255
    assert np.abs(exact - fixed).mean() < 0.1 * DISPLAY_ONE / 255


@pytest.mark.parametrize(("shot", "read"), [(2e-5, 4e-9), (2e-4, 2e-7), (1e-2, 4e-4), (0, 1e-4)])
def test_the_range_filter_removes_as_much_noise(shot, read):
    values = noisy_mosaic(shot, read)
    exact, fixed = both_ways("denoise", values, noise=NoiseProfile((shot,) * 3, (read,) * 3))
    removed = exact[0] - ONE * values[0, BORDER:-BORDER, BORDER:-BORDER]
    assert np.std(exact[0] - fixed[0]) < 0.05 * removed.std()
    assert abs(np.mean(exact[0] - fixed[0])) < 0.05


@pytest.mark.parametrize("busy", [False, True])
def test_the_same_pixels_are_repaired(busy):
    random = np.random.default_rng(2)
    values = random.uniform(0, 1, (1, ROWS, STRIDE)) ** 4 if busy else noisy_mosaic(2e-4, 2e-7)
    for level in (0, 0.3, 1.49, -0.5):
        values[random.random(values.shape) < 0.005] = level
    exact, fixed = both_ways("defects", values, noise=NoiseProfile((2e-4,) * 3, (2e-7,) * 3))
    repaired = np.abs(exact[0] - ONE * values[0, BORDER:-BORDER, BORDER:-BORDER]) > 1
    assert repaired.sum() > 100
    assert (np.abs(exact[0] - fixed[0]) > 1).sum() <= 0.03 * repaired.sum()


def smooth_frame(seed, bits=12, black=0.06, cfa="rggb", **metadata):
    """Slow colour ramps from black to far past white, on which no decision is close."""
    random, white = np.random.default_rng(seed), 2**bits - 1
    scene = ndimage.zoom(random.uniform(0, 1.1, (3, 4, 3)), (24, 24, 1), order=1) ** 4
    black = np.asarray(black) * white
    counts = Cfa.parse(cfa).sample(black + scene * (white - black))
    known = {
        "white_balance": (2, 1, 1.5),
        "color_matrix": MATRIX,
        "noise": NoiseProfile((0,) * 3, (0,) * 3),
    }
    return RawFrame(counts.clip(0, white).astype(int), cfa, black, white, **known | metadata)


def shading(corner):
    return (GainMap(np.array([[1, corner], [corner, 1.0]])[..., None], (0, 0), (1, 1)),)


@given(
    seed=st.integers(0, 999),
    bits=st.integers(10, 16),
    black=st.sampled_from([0, 0.0157, 0.0626, 0.3, 0.45, (0.06, 0.061, 0.063)]),
    cfa=st.sampled_from(BAYER_ORDERS),
    red=st.floats(0.5, 10),
    corner=st.floats(0.5, 8),
    stops=st.floats(-3, 3) | st.just(0),
    clip_share=st.sampled_from([1, 0.7]),
    changes=st.fixed_dictionaries(
        {},
        optional={
            "white_balance.clip": st.booleans(),
            "white_balance.enabled": st.booleans(),
            "color_matrix.enabled": st.booleans(),
            "tone.enabled": st.booleans(),
            "tone.gray": st.floats(0.1, 0.6),
            "tone.contrast": st.floats(0, 0.95),
            "gamma.curve": st.sampled_from(["srgb", "bt709"]),
        },
    ),
)
@settings(max_examples=300)
def test_any_frame_and_settings_give_the_float_picture(
    seed, bits, black, cfa, red, corner, stops, clip_share, changes
):
    metadata = {"white_balance": (red, 1, 1.5), "gain_maps": shading(corner)}
    frame = smooth_frame(
        seed, bits, black, cfa, baseline_stops=stops, clip_level=clip_share * 2**bits, **metadata
    )
    pipeline = REALTIME.updated({"defects.enabled": False, "sharpen.enabled": False, **changes})
    exact = 255 * pipeline.process(frame, dtype="float32").image
    error = pipeline.process(frame).image - exact
    assert np.abs(error.mean(axis=(0, 1))).max() < 0.5
    assert np.percentile(np.abs(error), 98) < 1.5


@given(
    white=st.integers(15, 65535) | st.sampled_from([255, 1023, 4095, 16383, 32767, 32768, 65535]),
    black=st.floats(0, 0.3),
    color=st.tuples(*[st.floats(0, 1.1)] * 3),
)
@settings(max_examples=200)
def test_a_flat_colour_is_flat_and_right_at_any_levels(white, black, color):
    counts = white * (black + (1 - black) * np.array(color) ** 3)
    counts = Cfa.parse("rggb").sample(np.tile(np.ceil(counts).clip(0, 65535), (20, 40, 1)))
    known = {"white_balance": (2, 1, 1.5), "color_matrix": MATRIX}
    frame = RawFrame(counts.astype(int), "rggb", black * white, white, **known)
    image, fixed = develop(REALTIME, frame)
    assert fixed
    assert (image == image[0, 0]).all()
    assert np.abs(image - 255 * REALTIME.process(frame, dtype="float32").image).max() < 1.1


@pytest.mark.parametrize(
    ("changes", "metadata", "fixed"),
    [
        ({}, {}, True),
        ({}, {"bits": 16, "orientation": 6, "gain_maps": shading(7.9), "baseline_stops": 1}, True),
        ({}, {"black": (0.06, 0.061, 0.063), "white_balance": None, "noise": None}, True),
        ({"white_balance.clip": False}, {}, False),
        ({"white_balance.enabled": False}, {}, False),
        ({"tone.bits": 10}, {}, False),
        ({"gamma.enabled": False, "sharpen.enabled": False}, {}, False),
        ({"scale.factor": 0.5}, {}, False),
        ({}, {"baseline_stops": 2.5}, False),
        ({}, {"gain_maps": shading(7), "white_balance": (5, 1, 1)}, False),
        ({}, {"color_matrix": 1.2 * MATRIX}, False),
        ({}, {"cfa": "xtrans"}, False),
    ],
)
def test_fixed_point_is_taken_only_where_it_is_right(changes, metadata, fixed):
    assert develop(REALTIME.updated(changes), smooth_frame(0, **metadata))[1] == fixed


def test_no_variant_that_a_governor_may_choose_falls_back_to_float():
    for stage in REALTIME.stages:
        for variant in ladder(stage):
            changes = {f"{stage.name}.{key}": value for key, value in variant.settings.items()}
            assert develop(REALTIME.updated(changes), smooth_frame(0))[1], changes


@pytest.mark.parametrize("preset", ["neutral", "photo", "best"])
def test_the_other_presets_stay_in_float(preset):
    assert not develop(Pipeline.preset(preset), smooth_frame(0))[1]


@pytest.mark.parametrize("electrons", [None, 20_000, 300])
def test_a_photograph_comes_out_as_near_to_the_truth_as_in_float(electrons):
    picture = data.astronaut()[:256, 128:384]
    pipeline = REALTIME.updated({"tone.enabled": False})
    frame = captured(picture, electrons)
    image, fixed = develop(pipeline, frame)
    exact = np.rint(255 * pipeline.process(frame, dtype="float32").image)
    errors = [np.mean((result - picture.astype(float)) ** 2) for result in (image, exact)]
    assert fixed
    assert 10 * np.log10(errors[0] / errors[1]) < 0.03
    assert np.mean(np.abs(image - exact) <= 1) > 0.97


@given(
    rows=st.integers(1, 70),
    columns=st.integers(1, 150),
    cfa=st.sampled_from(BAYER_ORDERS),
    orientation=st.integers(1, 8),
    method=st.sampled_from(["realtime", "bilinear"]),
    strip_rows=st.integers(1, 40),
    strip_columns=st.integers(1, 80),
    threads=st.integers(1, 4),
)
@settings(max_examples=150)
def test_the_picture_depends_on_neither_the_tiles_nor_what_their_memory_held(
    rows, columns, cfa, orientation, method, **schedule
):
    random = np.random.default_rng(rows * columns)
    counts = random.poisson(64 + 1100 * random.uniform(0, 1, (rows, 1)) ** 3, (rows, columns))
    counts[random.random(counts.shape) < 0.01] = 65535
    known = {"white_balance": (2, 1, 1.5), "noise": NoiseProfile((1e-3,) * 3, (1e-6,) * 3)}
    frame = RawFrame(counts, cfa, 64, 1023, gain_maps=shading(2), orientation=orientation, **known)
    pipeline = REALTIME.updated({"demosaic.method": method})
    whole, fixed = develop(pipeline, frame, threads=1, strip_rows=rows, strip_columns=columns)
    for buffer in Workers.own()._buffers.values():
        buffer.view(np.uint16)[:] = random.integers(0, 65536, 2 * buffer.size)
    # A map with as many nodes as the frame has pixels is a flat field, which stays in float.
    assert fixed or (rows, columns) == (2, 2)
    np.testing.assert_array_equal(develop(pipeline, frame, **schedule)[0], whole)


@pytest.mark.skipif(instruction_set() != "avx512", reason="the other tests ran on AVX2")
def test_avx2_gives_the_same_picture(tmp_path):
    counts = captured(data.astronaut()[:100, :300], 2000).counts
    np.save(tmp_path / "counts.npy", counts)
    script = (
        "import hashlib, sys, numpy, isp;"
        "from isp.engine.intrinsics.vectors import instruction_set;"
        "frame = isp.RawFrame(numpy.load(sys.argv[1]), 'rggb', 2048, 16383, white_balance=(2,1,2));"
        "image = isp.Pipeline.preset('realtime').process(frame).image;"
        "print(instruction_set(), hashlib.sha256(image).hexdigest())"
    )
    processor = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    answer = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "counts.npy"],
        env=os.environ | processor,
        cwd=Path(__file__).parents[3],
        text=True,
    )
    image = REALTIME.process(RawFrame(counts, "rggb", 2048, 16383, white_balance=(2, 1, 2))).image
    assert answer.split() == ["avx2", hashlib.sha256(image).hexdigest()]
