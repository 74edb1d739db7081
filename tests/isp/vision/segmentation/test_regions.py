"""Thresholds, region-based segmentation, morphology and description."""

import cv2
import numpy as np
import pytest
import skimage
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

from bench import vision_references as plain
from isp import vision
from isp.vision.measure.properties import touching
from isp.vision.segmentation import clustering, merging

pytestmark = pytest.mark.kernels
MASKS = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12), fill=st.nothing())
COLORS = np.array([[0.1, 0.1, 0.1], [0.8, 0.2, 0.2], [0.3, 0.7, 0.9]])


def topology(mask):
    """Count the objects, and the parts of the background."""
    return ndimage.label(mask, np.ones((3, 3)))[1], ndimage.label(~np.pad(mask, 1))[1]


def misplaced(labels, truth):
    """Return the share of pixels outside the best one-to-one match of regions."""
    table = np.histogram2d(labels.ravel(), truth.ravel(), (labels.max() + 1, truth.max() + 1))[0]
    return 1 - min(table.max(axis=axis).sum() for axis in (0, 1)) / truth.size


@pytest.fixture
def parts(disc):
    return disc(22, 22, 14) + 2 * disc(40, 58, 16)


def test_otsu_and_local_threshold_match_opencv(photo):
    assert_array_equal(vision.otsu(photo), cv2.threshold(photo, 0, 1, cv2.THRESH_OTSU)[1])
    mean = cv2.blur(photo / 255, (15, 15), borderType=cv2.BORDER_REFLECT)
    assert (vision.threshold_local(photo, size=15) != (photo / 255 > mean - 0.04)).mean() < 1e-3


def test_thresholds_of_a_known_mixture():
    quantiles = [stats.norm.ppf((np.arange(count) + 0.5) / count) for count in (16000, 4000)]
    image = np.concatenate([0.3 + 0.04 * quantiles[0], 0.65 + 0.1 * quantiles[1]])[None]
    x = np.linspace(0.3, 0.65, 1000)
    dark, bright = 4 * stats.norm.pdf(x, 0.3, 0.04), stats.norm.pdf(x, 0.65, 0.1)
    for split, level in [
        (vision.threshold_optimal, x[np.argmax(bright > dark)]),
        (vision.threshold_mode, x[np.argmin(bright + dark)]),
        (vision.threshold_iterative, skimage.filters.threshold_isodata(image)),
    ]:
        assert image[split(image)].min() == pytest.approx(level, abs=0.008)


def test_threshold_multi_finds_the_classes(parts, noisy):
    assert_array_equal(vision.threshold_multi(noisy(0.2 + 0.3 * parts, 0.02)), parts)


def test_threshold_hierarchical_ignores_noise_inside_regions(disc, noisy):
    image = noisy(0.3 + 0.4 * disc(), 0.12)
    errors = [
        (split(image) ^ disc()).sum() for split in (vision.threshold_hierarchical, vision.otsu)
    ]
    assert errors[0] < errors[1] / 4


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("region_grow", {"seeds": [[22, 22], [40, 58]]}),
        ("region_merge", {}),
        ("split_merge", {}),
        ("kmeans", {"k": 3}),
        ("mean_shift", {}),
        ("normalized_cut", {"regions": 3, "superpixels": 100}),
        ("watershed", {}),
        ("watershed", {"seeds": [[0, 0], [22, 22], [40, 58]]}),
        (
            "watershed",
            {
                "markers": np.kron(
                    [[1, 1, 1, 1], [0, 2, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]],
                    np.pad([[1]], [(7, 8), (2, 17)]),
                ),
                "seeds": [[40, 58]],
            },
        ),
    ],
)
def test_segmentation_finds_three_known_regions(parts, noisy, name, settings):
    labels = vision.OPERATIONS.get(name)(noisy(COLORS[parts], 0.02), **settings)
    assert len(np.unique(labels)) == 3
    assert misplaced(labels, parts) < 0.02


def test_borders_found_on_a_small_copy_are_refined_at_full_size(parts, monkeypatch):
    monkeypatch.setattr(clustering, "_WORKING_PIXELS", parts.size // 8)
    assert misplaced(vision.mean_shift(COLORS[parts], min_area=300), parts) == 0


def test_kernels_match_plain_code(unit):
    small = unit[::3, ::3].copy()
    grown = vision.region_grow(small, seeds=[(2, 2)], tolerance=0.15)
    assert_array_equal(grown, plain.region_grow(small, (2, 2), 0.15))
    assert_array_equal(vision.quadtree(small, min_size=2), plain.quadtree(small, 0.2, 2))
    pairs = touching(merging.pixel_labels(small))
    sums = np.stack([small.ravel(), np.ones(small.size)], axis=1)
    roots = merging.merge_pairs(*pairs, sums, 0.1, 0)
    assert roots.tolist() == plain.merge_pairs(small.ravel(), *pairs, 0.1)
    modes = clustering.color_modes(small, 3, 0.08)[..., 0]
    assert (np.abs(modes - plain.gray_modes(small, 3, 0.08)) > 1e-4).mean() < 0.01


def test_merged_regions_are_connected_and_maximal(unit):
    labels = vision.region_merge(unit, tolerance=0.1, min_area=1)
    means = ndimage.mean(unit, labels, np.arange(1, labels.max() + 1))
    first, second = touching(labels)
    assert np.abs(means[first - 1] - means[second - 1]).min() > 0.1
    assert skimage.measure.label(labels, connectivity=1).max() == labels.max()
    assert np.bincount(vision.split_merge(unit, min_area=40).ravel())[1:].min() >= 40


def test_watershed_separates_touching_discs(disc):
    left, right = disc(32, 26, 15), disc(32, 52, 15)
    labels = vision.watershed(left | right)
    assert labels.max() == 2
    assert misplaced(labels, np.where(np.arange(80) < 39, left, 2 * right)) < 0.005


def test_match_template_matches_opencv(unit):
    outcome = vision.match_template(unit, template=0.5 * unit[20:35, 50:71] + 0.1)
    peer = cv2.matchTemplate(unit, unit[20:35, 50:71], cv2.TM_CCOEFF_NORMED)
    assert_allclose(outcome.data[7:-7, 10:-10], peer, atol=0.01)
    assert outcome.features["matches"][0]["box"] == [20, 50, 35, 71]
    even = vision.match_template(unit, box=[20, 50, 36, 70])
    assert even.features["matches"][0]["box"] == [20, 50, 36, 70]


@pytest.mark.parametrize("size", [5, 11])
@pytest.mark.parametrize("shape", ["square", "disk", "diamond", "cross"])
def test_gray_morphology_matches_opencv(photo, shape, size):
    element = {
        "square": np.ones((size, size), np.uint8),
        "disk": skimage.morphology.disk(size // 2),
        "diamond": skimage.morphology.diamond(size // 2),
        "cross": cv2.getStructuringElement(cv2.MORPH_CROSS, (size, size)),
    }[shape]
    for ours, peer in [
        (vision.erode, cv2.MORPH_ERODE),
        (vision.dilate, cv2.MORPH_DILATE),
        (vision.opening, cv2.MORPH_OPEN),
        (vision.closing, cv2.MORPH_CLOSE),
    ]:
        expected = cv2.morphologyEx(photo, peer, element, iterations=2)
        assert_array_equal(ours(photo, size=size, shape=shape, iterations=2), expected)
        assert_array_equal(ours(photo > 99, size=size, shape=shape, iterations=2), expected > 99)


def test_hit_or_miss_matches_opencv(photo):
    mask, pattern = np.pad(photo > 99, 2), np.array([[0, -1, -1], [1, 1, -1], [0, 1, 0]])
    peer = cv2.morphologyEx(mask.astype(np.uint8) * 255, cv2.MORPH_HITMISS, pattern)
    assert peer.any()
    assert_array_equal(vision.hit_or_miss(mask, pattern=pattern), peer > 0)


@given(MASKS)
def test_peeling_keeps_the_topology(mask):
    assert_array_equal(vision.thin(mask), skimage.morphology.thin(mask))
    assert topology(vision.shrink(mask)) == topology(vision.prune(mask)) == topology(mask)
    roomy = np.pad(mask, 4)
    assert topology(vision.thicken(roomy, iterations=3)) == topology(mask)


def test_shrink_and_thicken_move_by_one_pixel_a_pass(disc):
    block = np.pad(np.ones((9, 13), bool), 5)
    assert_array_equal(vision.shrink(block, iterations=2), ndimage.minimum_filter(block, 5))
    assert_array_equal(vision.thicken(block, iterations=2), ndimage.maximum_filter(block, 5))
    assert np.argwhere(vision.shrink(disc())).tolist() == [[32, 40]]


def test_skeleton_of_a_bar_is_its_axis():
    axis = vision.skeleton(np.pad(np.ones((9, 40), bool), 3))
    assert np.unique(np.nonzero(axis[:, 10:-10])[0]).tolist() == [7]
    assert axis[7, 10:-10].all()


def test_prune_removes_only_short_spurs():
    tree = np.zeros((20, 40), bool)
    tree[10, 2:38] = tree[2:10, 28] = True
    spurred = tree.copy()
    spurred[11:14, 15] = True
    assert_array_equal(vision.prune(spurred, length=3), tree)


@pytest.mark.parametrize("connectivity", [4, 8])
def test_label_matches_opencv(photo, connectivity):
    _, peer = cv2.connectedComponents((photo > 99).astype(np.uint8), connectivity=connectivity)
    assert misplaced(vision.label(photo > 99, connectivity=connectivity), peer) == 0
    large = (np.bincount(peer.ravel())[1:] >= 5).sum()
    assert vision.label(photo > 99, connectivity=connectivity, min_area=5).max() == large


def test_regions_match_scikit_image(photo):
    outcome = vision.regions(photo > 99, min_area=10)
    peers = skimage.measure.regionprops(outcome.data)
    assert len(peers) > 2
    for ours, peer in zip(outcome.features["regions"], peers, strict=True):
        assert (ours["label"], ours["area"], *ours["box"]) == (peer.label, peer.area, *peer.bbox)
        keys = ("row", "column", "major_axis", "minor_axis", "eccentricity", "perimeter")
        sizes = peer.axis_major_length, peer.axis_minor_length, peer.eccentricity
        expected = [*peer.centroid, *sizes, peer.perimeter_crofton]
        assert_allclose([ours[key] for key in keys], expected, atol=1e-3)
        turn = ours["angle_degrees"] - np.degrees(peer.orientation)
        assert turn % 180 == pytest.approx(90, abs=0.01)


def test_region_graph_of_sparse_labels():
    links = vision.region_graph([[1, 1, 70000], [1, 5, 70000], [0, 5, 5]]).features["links"]
    expected = [([1, 5], 2), ([1, 70000], 1), ([5, 70000], 2)]
    assert [(link["labels"], link["border"]) for link in links] == expected


@given(MASKS)
def test_chain_code_matches_opencv(mask):
    outcome = vision.chain_code(mask)
    assert len(outcome.features["chains"]) == topology(mask)[0]
    for chain in outcome.features["chains"]:
        part = outcome.data == chain["label"]
        (contour,), _ = cv2.findContours(
            part.astype("u1"), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
        )
        walk = np.cumsum([chain["start"], *(plain.AROUND[int(c)] for c in chain["code"])], axis=0)
        # OpenCV goes round the other way.
        assert walk[::-1][: len(contour)].tolist() == contour[:, 0, ::-1].tolist()
        assert chain["code"] == plain.border_code(part)


@pytest.mark.parametrize(
    ("metric", "peer"),
    [("euclidean", cv2.DIST_L2), ("city_block", cv2.DIST_L1), ("chessboard", cv2.DIST_C)],
)
def test_distance_matches_opencv(disc, metric, peer):
    expected = cv2.distanceTransform(disc().astype(np.uint8), peer, cv2.DIST_MASK_PRECISE)
    assert_allclose(vision.distance(disc(), metric=metric), expected, atol=1e-3)
