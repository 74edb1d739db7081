"""The classic methods against peers and plain NumPy."""

import colour_demosaicing
import numpy as np
import pytest
from scipy import ndimage

import isp
from isp.cfa import Cfa

pytestmark = pytest.mark.kernels

RGGB = Cfa.parse("rggb")
MOSAIC = np.random.default_rng(0).uniform(0.05, 1, (24, 32)).astype(np.float32)
MASKS = RGGB.color_map(MOSAIC.shape) == np.arange(3)[:, None, None]


def spread(values, color, taps=(0.5, 1, 0.5)):
    return ndimage.convolve(values * MASKS[color], np.outer(taps, taps), mode="mirror")


def check(method, expected, border=4):
    inner = (slice(border, -border),) * 2
    np.testing.assert_allclose(
        isp.demosaic(MOSAIC, "rggb", method)[inner], expected[inner], atol=2e-5
    )


def test_bilinear_and_malvar_match_colour_demosaicing():
    check("bilinear", colour_demosaicing.demosaicing_CFA_Bayer_bilinear(MOSAIC, "RGGB"))
    check("malvar", colour_demosaicing.demosaicing_CFA_Bayer_Malvar2004(MOSAIC, "RGGB"))


def test_nearest_copies_a_neighbor():
    picture = isp.demosaic(MOSAIC, "rggb", "nearest")
    assert picture[2, 2].tolist() == MOSAIC[[2, 2, 3], [2, 3, 3]].tolist()
    assert picture[3, 2].tolist() == MOSAIC[[4, 3, 3], [2, 2, 3]].tolist()


def test_bicubic_is_the_catmull_rom_spline():
    mosaic = np.zeros((8, 8))
    mosaic[::2, ::2] = [2, 4, 2, 3]
    assert isp.demosaic(mosaic, "rggb", "bicubic")[2, 3, 0] == 3.5 / 8 - 5.5 / 4 + 4
    y, x = np.indices((20, 20)) / 20
    cubic = x**3 - 2 * x * y**2 + y**2
    error = isp.demosaic(cubic, "rggb", "bicubic") - cubic[..., None]
    assert np.abs(error[3:-3, 3:-3]).max() < 1e-6


def test_constant_difference_and_hue_follow_bilinear_green():
    green = isp.demosaic(MOSAIC, "rggb", "bilinear")[..., 1]
    red, blue = (green + spread(MOSAIC - green, color) for color in (0, 2))
    check("constant_difference", np.dstack([red, green, blue]))
    lift = 1 / 32
    red, blue = (
        (green + lift) * spread((MOSAIC + lift) / (green + lift), c) - lift for c in (0, 2)
    )
    check("constant_hue", np.dstack([red, green, blue]))


def test_median_rebuilds_pixels_from_median_differences():
    first = isp.demosaic(MOSAIC, "rggb", "bilinear")
    differences = ndimage.median_filter(first - first[..., 1:2], (3, 3, 1))
    check("median", (MOSAIC - RGGB.sample(differences))[..., None] + differences)


def test_vector_filters_the_angles_and_keeps_the_length():
    first = isp.demosaic(MOSAIC, "rggb", "edge_directed")
    positive = np.maximum(first, 0)
    red, green, blue = positive.transpose(2, 0, 1)
    turn = ndimage.median_filter(np.arctan2(red, green), 3)
    rise = ndimage.median_filter(np.arctan2(blue, np.hypot(red, green)), 3)
    unit = np.dstack([np.cos(rise) * np.sin(turn), np.cos(rise) * np.cos(turn), np.sin(rise)])
    check("vector", first - positive + unit * np.linalg.norm(positive, axis=2, keepdims=True))


@pytest.mark.parametrize(
    ("north", "east", "south", "west", "flanks", "expected"),
    [
        (0.8, 0.7, 0.9, 0.1, 0.0, 0.75),  # edge: the median
        (0.8, 0.2, 0.8, 0.2, 0.4, 0.6),  # stripe: the mean of eight is 0.4
        (0.8, 0.2, 0.2, 0.8, 0.6, 0.4),  # corner: only the four flanks count
        (0.8, 0.2, 0.2, 0.8, 0.0, 0.8),  # kept within the middle two
    ],
)
def test_pattern_recognition(north, east, south, west, flanks, expected):
    mosaic = np.full((9, 9), 0.4)
    mosaic[[3, 4, 5, 4], [4, 5, 4, 3]] = north, east, south, west
    mosaic[[3, 2, 5, 6], [6, 5, 2, 3]] = flanks
    assert isp.demosaic(mosaic, "rggb", "pattern_recognition")[4, 4, 1] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["edge_directed", "hamilton_adams", "ahd", "residual"])
@pytest.mark.parametrize("turned", [False, True])
def test_directed_methods_restore_gray_stripes(method, turned):
    stripes = np.tile(np.random.default_rng(2).uniform(0.2, 0.8, 40), (40, 1))
    stripes = stripes.T if turned else stripes
    assert np.abs(isp.demosaic(stripes, "rggb", method) - stripes[..., None]).max() < 1e-4
    assert np.abs(isp.demosaic(stripes, "rggb", "bilinear") - stripes[..., None]).max() > 0.2
