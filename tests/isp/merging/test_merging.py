import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Cfa, Exposure, InputError
from isp.merging import average_burst, fuse_exposures, merge_hdr


@pytest.fixture(scope="module")
def picture(texture):
    return texture[..., None] ** 2.2 * [0.4, 0.8, 0.5]


def error(frame, picture, inner=np.s_[16:-16, 16:-16]):
    return np.sqrt(np.mean((frame.normalized() - frame.cfa.sample(picture))[inner] ** 2))


@pytest.mark.parametrize("profile", [True, False])
def test_a_shaken_burst_of_eight_cuts_noise_by_root_eight(mosaic, picture, profile):
    shifts = [(0, 0), (2, -4), (-6, 8), (12, 0), (0, 2), (-2, -2), (4, 10), (8, -12)]
    frames = [mosaic(np.roll(picture, at, (0, 1)), seed=n) for n, at in enumerate(shifts)]
    merged = average_burst([frame if profile else frame.replace(noise=None) for frame in frames])
    assert error(frames[0], picture) / error(merged, picture) == pytest.approx(8**0.5, rel=0.12)
    assert not profile or merged.noise.shot[0] == pytest.approx(1e-3 / 8, rel=0.1)


def test_something_that_passes_leaves_no_ghost(mosaic, picture):
    crossed = picture.copy()
    crossed[80:120, 80:120] = 0.9
    frames = [mosaic(crossed if n else picture, seed=n) for n in range(4)]
    inside = np.s_[80:120, 80:120]
    assert error(average_burst(frames), picture, inside) < 1.1 * error(frames[0], picture, inside)


def test_hdr_keeps_the_short_frames_highlights_and_the_long_ones_shadows(mosaic, picture):
    frames = [
        mosaic(picture * 4**n, seed=n, exposure=Exposure(seconds=4**n), baseline_stops=0)
        for n in range(3)
    ]
    merged = merge_hdr(frames)
    truth = Cfa.parse("rggb").sample(picture)
    assert merged.baseline_stops == 2
    assert merged.normalized()[truth > 0.4].mean() == pytest.approx(truth[truth > 0.4].mean(), 0.01)
    assert error(merged, picture, truth < 0.01) < error(frames[0], picture, truth < 0.01) / 5
    bare = [frame.replace(exposure=None) for frame in frames]
    np.testing.assert_allclose(merge_hdr(bare, stops=(-2, 0, 2)).counts, merged.counts, atol=1e-6)
    with pytest.raises(InputError, match="stops"):
        merge_hdr(bare)


@given(st.sampled_from(["bggr", "xtrans", "rgb"]), st.integers(1, 40), st.integers(1, 40))
def test_copies_of_any_frame_merge_to_that_frame(mosaic, picture, cfa, rows, columns):
    frame = mosaic(picture[:rows, :columns], cfa)
    np.testing.assert_allclose(average_burst([frame] * 2).counts, frame.normalized(), atol=1e-5)


def test_frames_that_do_not_belong_together_are_refused(mosaic, picture):
    with pytest.raises(InputError, match="frame 1"):
        average_burst([mosaic(picture), mosaic(picture[2:])])
    with pytest.raises(InputError, match="no frames"):
        merge_hdr([])
    for pictures in ([picture, picture[2:]], []):
        with pytest.raises(InputError, match="one shape"):
            fuse_exposures(pictures)


def test_fusion_agrees_with_opencv(texture):
    cv2 = pytest.importorskip("cv2")
    linear = texture[..., None] ** 3 * [1.0, 0.7, 0.4]
    bracket = [(255 * (linear * gain).clip(0, 1) ** 0.45).astype("u1") for gain in (0.5, 3, 18)]
    theirs = cv2.createMergeMertens(1, 1, 1).process(bracket).clip(0, 1)
    ours = fuse_exposures(bracket)
    assert ours.dtype == np.uint8
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.98
    np.testing.assert_array_equal(fuse_exposures([bracket[1][1:, 3:]] * 2), bracket[1][1:, 3:])
