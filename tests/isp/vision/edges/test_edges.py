"""Edges, lines, circles and edge-based segmentation."""

import cv2
import numpy as np
import pytest
import skimage
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

from bench import vision_references as plain
from bench.suites.vision import facet_errors
from isp import vision
from isp.vision.edges import facet, gradients, linking

pytestmark = pytest.mark.kernels
MIRROR = {"borderType": cv2.BORDER_REFLECT}
STEP = np.repeat([[0.2] * 20 + [0.7] * 20], 30, axis=0)


def columns_of(mask):
    """Return the columns that are marked, which must be so in every row."""
    assert (mask == mask[0]).all()
    return np.flatnonzero(mask[0]).tolist()


def test_masks_match_opencv(unit):
    for output, orders in (("x", (1, 0)), ("y", (0, 1))):
        peer = cv2.Sobel(unit, -1, *orders, **MIRROR) / 4
        assert_allclose(vision.sobel(unit, output=output), peer, atol=1e-5)
    prewitt = cv2.filter2D(unit, -1, np.array([[-1, 0, 1]] * 3) / 3, **MIRROR)
    assert_allclose(vision.prewitt(unit, output="x"), prewitt, atol=1e-5)
    assert_allclose(vision.laplace(unit), cv2.Laplacian(unit, -1, **MIRROR), atol=1e-5)
    eight = 9 * (cv2.blur(unit, (3, 3), **MIRROR) - unit)
    assert_allclose(vision.laplace(unit, connectivity=8), eight, atol=1e-5)
    roberts = skimage.filters.roberts(unit)
    assert_allclose(vision.roberts(unit)[:-1, :-1], roberts[:-1, :-1], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {}) for name in ("roberts", "prewitt", "sobel", "robinson", "kirsch")]
    + [(name, {"compass": True}) for name in ("prewitt", "sobel")],
)
def test_strength_and_direction(name, settings):
    operator = vision.OPERATIONS.get(name)
    assert operator(STEP, **settings).max() == pytest.approx(0.5)
    rows, columns = np.indices((7, 7)) / 20
    for degrees in range(0, 360, 45):
        ramp = columns * np.cos(np.radians(degrees)) - rows * np.sin(np.radians(degrees))
        found = operator(ramp, output="direction", **settings)[3, 3]
        assert (found - degrees + 180) % 360 == pytest.approx(180, abs=0.01)


def test_log_and_dog_of_a_point():
    point = np.pad([[1.0]], 30)
    squared = ((np.indices(point.shape) - 30) ** 2).sum(axis=0)
    narrow, wide = (np.exp(-squared / (2 * s**2)) / (2 * np.pi * s**2) for s in (4, 6))
    expected = narrow * (squared / 16 - 2) / 16
    assert_allclose(vision.laplacian_of_gaussian(point, sigma=4), expected, atol=3e-5)
    assert_allclose(
        vision.difference_of_gaussians(point, sigma=4, ratio=1.5), narrow - wide, atol=1e-5
    )


@pytest.mark.parametrize("name", ["canny", "canny_multiscale", "log_edges", "dog_edges"])
def test_a_disc_gives_one_closed_ring(disc, noisy, name):
    edges = vision.OPERATIONS.get(name)(noisy(0.2 + 0.5 * disc(), 0.01))
    assert_allclose(np.hypot(*(np.argwhere(edges) - (32, 40)).T), 18, atol=1.2)
    assert ndimage.label(~edges)[1] == 2


def test_zero_crossings_need_a_gradient_that_peaks():
    stairs = np.repeat([[0.1] * 14 + [0.5] * 8 + [0.9] * 14 + [0.92] * 14], 8, axis=0)
    assert_allclose(
        columns_of(vision.log_edges(stairs, sigma=2.5, threshold=0.05)), [13.5, 21.5], atol=0.5
    )


def test_canny_agrees_with_scikit_image(unit):
    sobel_sum = 4 * (1 + np.exp(-1 / 8)) / np.sqrt(8 * np.pi)
    peer = skimage.feature.canny(unit, 2, 0.06 * sobel_sum, 0.12 * sobel_sum, mode="reflect")
    assert (vision.canny(unit, sigma=2) ^ peer)[1:-1, 1:-1].sum() <= 0.02 * peer.sum()


@pytest.mark.parametrize("sigma", [0, 1, 4])
def test_canny_thresholds_are_step_heights_at_any_scale(sigma):
    assert len(columns_of(vision.canny(STEP, sigma=sigma, high=0.48))) == 1
    assert not vision.canny(STEP, sigma=sigma, high=0.52).any()


def test_feature_synthesis_adds_the_soft_edge_and_does_not_repeat_the_sharp_ones():
    x = np.arange(120)
    image = np.tile(0.4 * ((x >= 20) & (x < 24)) + 0.4 * special.ndtr((x - 80) / 6), (20, 1))
    assert_allclose(columns_of(vision.canny(image)), [19.5, 23.5], atol=0.5)
    assert_allclose(columns_of(vision.canny_multiscale(image)), [19.5, 23.5, 80], atol=0.5)


def test_scale_space_tells_a_step_from_a_thin_line():
    image = np.tile(0.6 * (np.arange(120) >= 80) + 0.3 * (np.arange(120) == 30), (20, 1))
    survived = vision.scale_space(image)[10]
    assert survived[78:82].max() == 8
    assert 1 <= survived[25:35].max() <= 2


@pytest.mark.parametrize("blur", [0.8, 2])
@pytest.mark.parametrize(("degrees", "shift"), [(0, 0.3), (5, 0), (30, 0.5), (45, 0.2), (110, 0.1)])
def test_facet_edges_lie_within_a_tenth_of_a_pixel(blur, degrees, shift):
    errors = facet_errors(blur, degrees, shift)
    assert len(errors) >= 33
    assert np.abs(errors).max() < 0.1


def test_facet_edges_report_a_steps_height_and_direction():
    points = vision.facet_edges(STEP.T).features["points"]
    found = [(point["row"], point["strength"], point["angle_degrees"]) for point in points]
    assert_allclose(found, [(19.5, 0.5, 270)] * 30, atol=0.05)


def test_multispectral_edges_see_a_change_of_hue_alone():
    red, green = np.array([0.7152, 0, 0]), np.array([0, 0.2126, 0])
    image = np.where(STEP[..., None] > 0.5, red, green)
    assert vision.sobel(image).max() < 1e-3
    assert vision.multispectral_edges(image, sigma=0).max() == pytest.approx(
        np.sqrt(np.mean((red - green) ** 2))
    )
    assert vision.multispectral_edges(image, method="maximum").max() == pytest.approx(0.7152, 0.05)
    shape_change = vision.multispectral_edges(image, sigma=0, method="correlation").max()
    assert shape_change == pytest.approx((1 - np.corrcoef(red, green)[0, 1]) / 2, abs=0.01)
    assert vision.multispectral_edges(np.dstack([STEP] * 7), sigma=0).max() == pytest.approx(0.5)


def test_line_masks(unit):
    masks = [[[-1, -1, -1], [2, 2, 2], [-1, -1, -1]], 3 * np.eye(3) - 1]
    masks += [np.rot90(mask) for mask in masks]
    peer = np.max([ndimage.correlate(unit, np.divide(mask, 6)) for mask in masks], axis=0)
    assert_allclose(vision.line_masks(unit), np.maximum(peer, 0), atol=1e-5)
    assert vision.line_masks(1 - np.eye(9), invert=True, output="direction")[4, 4] == 135


def test_thin_edges_leaves_the_crest():
    soft = np.tile(special.ndtr((np.arange(30) - 12.2) / 2), (6, 1))
    assert columns_of(vision.thin_edges(soft) > 1e-3) == [12]


def test_kernels_match_plain_code(unit):
    down, right = gradients.step_pair(unit, 1)
    thinned = gradients.suppress_non_maxima(down, right)
    assert (np.abs(thinned - plain.suppress_non_maxima(down, right)) > 1e-5).mean() < 1e-3
    strong = thinned > 0.3
    points = np.ascontiguousarray(np.argwhere(strong))
    units = np.stack([down[strong], right[strong]], axis=1) / thinned[strong, None].astype(float)
    expected = plain.facet_offsets(unit, points, units)
    assert_allclose(facet.edge_offsets(unit, 5, points, units), expected, atol=1e-4)
    cracks = np.abs([down, right])
    difference = linking.relax_cracks(cracks, 4, 0.15) - plain.relax_cracks(cracks, 4, 0.15)
    assert (np.abs(difference) > 1e-5).mean() < 1e-3


def test_hough_finds_the_three_points_on_a_line():
    mask = np.zeros((5, 6), bool)
    for x, y in [(1, 3), (2, 2), (4, 0), (4, 3)]:
        mask[y, x] = True
    (line,) = vision.hough_lines(mask).features["lines"]
    assert (line["votes"], line["normal_degrees"]) == (3, 45)
    assert line["distance"] == pytest.approx(4 / 2**0.5, abs=1e-3)
    assert sorted([line["start"], line["end"]]) == [[0, 4], [3, 1]]


def test_hough_lines_of_a_rectangle_in_a_picture(noisy):
    image = np.pad(np.full((40, 60), 0.8), [(10, 20), (15, 25)])
    lines = vision.hough_lines(noisy(image, 0.02)).features["lines"]
    levels = [round(line["normal_degrees"] / 90) % 2 for line in lines]
    middles = [np.mean([line["start"], line["end"]], axis=0) for line in lines]
    found = sorted(
        (level, middle[1 - level]) for level, middle in zip(levels, middles, strict=True)
    )
    assert_allclose(found, [(0, 14.5), (0, 74.5), (1, 9.5), (1, 49.5)], atol=0.7)


def test_hough_circles_including_concentric_ones(disc, noisy):
    truth = [(40, 150.5, 12), (60.3, 60, 20), (60.3, 60, 45)]
    image = 0.1 + sum(0.3 * disc(*circle, shape=(120, 190)) for circle in truth)
    circles = vision.hough_circles(noisy(image, 0.02)).features["circles"]
    found = sorted(((c["row"], c["column"], c["radius"]) for c in circles), key=lambda c: c[2])
    assert_allclose(found, truth, atol=0.4)


def test_edge_chains_drops_short_ones():
    mask = np.eye(30, dtype=bool)
    specked = mask.copy()
    specked[2, 10:29] = True
    assert_array_equal(vision.edge_chains(specked, min_length=20), mask)
    assert len(columns_of(vision.edge_chains(STEP))) == 1


def test_crossing_types_of_the_worked_examples():
    assert linking.crossing_type(0.05, 0.5, 0.05) == 1
    assert linking.crossing_type(0.3, 0.2, 0.2) == 3


def test_edge_relaxation_closes_a_gap_and_drops_a_stray():
    cracks = np.zeros((2, 9, 9))
    cracks[0, 4], cracks[0, 4, 4], cracks[1, 1, 1] = 0.8, 0, 0.6
    expected = np.zeros_like(cracks)
    expected[0, 4] = 1
    assert_array_equal(linking.relax_cracks(cracks, 10, 0.15) > 0.5, expected)
    assert columns_of(vision.edge_relaxation(STEP)) == [19]


def test_searches_find_the_cheapest_paths():
    costs = np.random.default_rng(0).uniform(0.02, 1, (30, 40)).astype(np.float32)
    path = linking.cheapest_path(costs, (3, 2), (25, 38))
    along = costs[tuple(path.T)]
    total = np.hypot(*np.diff(path, axis=0).T) @ (along[1:] + along[:-1]) / 2
    assert total == pytest.approx(skimage.graph.route_through_array(costs, (3, 2), (25, 38))[1])
    assert total == pytest.approx(plain.path_cost(costs, (3, 2), (25, 38)))
    seam = linking.cheapest_seam(costs, 0.1)
    total = costs[np.arange(30), seam].sum() + 0.1 * np.abs(np.diff(seam)).sum()
    assert total == pytest.approx(plain.seam_cost(costs, 0.1))


@pytest.mark.parametrize("name", ["link_a_star", "link_dynamic"])
def test_linking_follows_a_wavy_border(noisy, name):
    border = 25 + 8 * np.sin(np.arange(90) / 12)
    image = noisy(0.5 * special.ndtr(np.arange(50)[:, None] - border), 0.02)
    rows, columns = np.transpose(vision.OPERATIONS.get(name)(image).features["paths"][0]["points"])
    assert (columns[0], columns[-1]) == (0, 89)
    assert_allclose(rows, border[columns], atol=1.5)


@pytest.mark.parametrize("name", ["snake", "level_set"])
@pytest.mark.parametrize("scale", [1, 4])
def test_contours_settle_on_a_disc(disc, noisy, name, scale):
    mask = disc(30 * scale, 44 * scale, 18 * scale, (64 * scale, 80 * scale))
    result = np.asarray(vision.OPERATIONS.get(name)(noisy(0.3 + 0.4 * mask, 0.08)))
    assert (result ^ mask).sum() < 0.08 / scale * mask.sum()
