"""What must hold for every method and pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isp
from isp.cfa import BAYER_ORDERS, Cfa
from isp.engine.workers import Workers
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import Demosaic

pytestmark = pytest.mark.kernels

METHODS = DEMOSAICERS.names()
PATTERNS = ["xtrans", "quad", "rgbw", "cmyg", "rg/eb", "rgb/rgb", "rg/bg"]
CASES = [(method, order) for method in METHODS for order in BAYER_ORDERS] + [
    (method, pattern) for method in ("realtime", "photo") for pattern in PATTERNS
]


def fill_memory(value):
    for buffer in Workers.own()._buffers.values():
        buffer[:] = value


def develop(mosaic, cfa, method, **schedule):
    pipeline = isp.Pipeline([Demosaic(method=method)])
    return pipeline.process(isp.RawFrame(mosaic, cfa), dtype="float32", **schedule).image


@pytest.mark.parametrize(("method", "cfa"), CASES)
def test_the_result_depends_on_neither_the_tiles_nor_what_their_memory_held(method, cfa):
    mosaic = np.random.default_rng(0).uniform(-0.1, 2, (61, 83))
    whole = develop(mosaic, cfa, method, threads=1)
    assert np.isfinite(whole).all()
    for threads, rows, columns in ((1, 2, 16), (1, 14, 40), (2, 30, 6)):
        fill_memory(np.nan)
        cut = develop(mosaic, cfa, method, threads=threads, strip_rows=rows, strip_columns=columns)
        np.testing.assert_array_equal(cut, whole)
    fill_memory(0)


@pytest.mark.parametrize(("method", "name"), CASES)
def test_a_flat_color_stays_flat_up_to_the_borders(method, name):
    cfa = Cfa.parse(name)
    colors = [(0, 0, 0), (1, 1, 1), (0.8, 0.3, 0.05), (1, 0, 0), (-0.01, 0.02, 3)]
    for color in colors if cfa.colors == "RGB" else colors[:2]:
        mosaic = np.resize(color, 4)[cfa.color_map((19, 25))]
        for linear in (False, True):
            picture = isp.demosaic(mosaic, cfa, method, linear=linear)
            np.testing.assert_allclose(picture, np.broadcast_to(color, picture.shape), atol=3e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_four_orders_are_one_method_shifted(method, photograph):
    mosaic = Cfa.parse("rggb").sample(photograph)
    whole = isp.demosaic(mosaic, "rggb", method)
    for order, (row, column) in zip(BAYER_ORDERS, np.ndindex(2, 2), strict=True):
        shifted = isp.demosaic(mosaic[row:, column:], order, method)
        np.testing.assert_allclose(shifted[26:, 26:], whole[26 + row :, 26 + column :], atol=1e-5)


@pytest.mark.parametrize(
    ("method", "name"),
    [case for case in CASES if case[1] in ("grbg", "xtrans", "quad") and case[0] != "vector"],
)
def test_measured_values_are_kept(method, name, photograph):
    cfa = Cfa.parse(name)
    mosaic = cfa.sample(photograph)
    np.testing.assert_allclose(cfa.sample(develop(mosaic, cfa, method)), mosaic, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    cfa=st.sampled_from([*BAYER_ORDERS, "xtrans", "cmyg"]),
    scale=st.sampled_from([1e-30, 1e-6, 1, 15, 65535, -4e9]),
)
def test_any_size_and_scale_gives_finite_values(method, shape, cfa, scale):
    mosaic = np.random.default_rng(1).choice([0, 0.3, 1], shape) * scale
    picture = isp.demosaic(mosaic, cfa, method)
    assert picture.shape == (*shape, 3)
    assert np.isfinite(picture).all()
