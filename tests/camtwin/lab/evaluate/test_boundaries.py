import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from skimage.morphology import thin

from camtwin.lab.evaluate import _boundaries as boundaries
from isp.errors import InputError

pytestmark = pytest.mark.kernels


@given(st.integers(0, 999), st.floats(0, 0.3), st.floats(0, 0.3))
def test_matching_is_as_large_as_an_optimal_assignment(seed, edge_share, truth_share):
    # A diagonal of 400 pixels allows 3, and the marks crowd a corner.
    edges, truth = np.zeros((2, 240, 320), bool)
    random = np.random.default_rng(seed)
    edges[:20, -24:] = thin(random.random((20, 24)) < edge_share)
    truth[:20, -24:] = random.random((20, 24)) < truth_share
    near = cdist(np.argwhere(truth), np.argwhere(edges)) <= 3
    most = near[linear_sum_assignment(near, maximize=True)].sum()
    assert boundaries.count_matches(edges, [truth]) == [most, truth.sum(), most, edges.sum()]


def test_a_doubled_edge_is_half_wrong_unless_another_drawing_has_it():
    left, right = np.zeros((2, 240, 320), bool)
    left[:, 100] = right[:, 102] = True
    assert boundaries.count_matches(left | right, [left]) == [240, 240, 240, 480]
    assert boundaries.count_matches(left | right, [left, right]) == [480, 480, 480, 480]
    assert boundaries.count_matches(np.roll(left, 4, axis=1), [left])[0] == 0


def test_the_berkeley_annotators_agree_as_published(data):
    counts = []
    for file in sorted((data / "bsds/groundTruth").glob("*.mat")):
        drawn = boundaries.read_boundaries(file)
        counts.append(boundaries.count_matches(drawn[0], drawn[1:]))
    # The figure usually quoted for the whole test set is 0.80.
    assert boundaries.best_f_measure(np.sum(counts, axis=0)) == pytest.approx(0.80, abs=0.04)


def test_pooled_scores():
    counts = np.array([[100, 100, 100, 400], [50, 100, 50, 50], [0, 100, 0, 0]])
    assert boundaries.f_measures(counts) == pytest.approx([0.4, 2 / 3, 0])
    assert boundaries.average_precision(counts) == pytest.approx(0.5 * 1 + 0.5 * 0.25)


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0" + bytes(200))
    with pytest.raises(InputError, match=r"a\.mat: not BSDS ground truth"):
        boundaries.read_boundaries(tmp_path / "a.mat")
