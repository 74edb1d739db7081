import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Exposure, InputError, RawFrame, SettingError
from isp.video import TemporalDenoiser

pytestmark = pytest.mark.kernels
DIM = 400


@pytest.fixture
def error(expose):
    """A frame's difference from the noise-free scene, in standard deviations of one capture."""

    def scores(frame, scene):
        truth = expose(scene, full_well=1e9).normalized()
        return (frame.normalized() - truth) / np.sqrt(truth / DIM + 4 / DIM**2)

    return scores


def last(stream, **settings):
    denoiser = TemporalDenoiser(**settings)
    return [denoiser.process(frame) for frame in stream][-1]


@pytest.mark.parametrize(("count", "frames", "share"), [(1, 8, 1), (3, 8, 1 / 3), (24, 8, 1 / 8)])
def test_a_still_scene_is_averaged_and_the_profile_says_so(
    light, expose, error, count, frames, share
):
    result = last([expose(light["cat"], n, DIM) for n in range(count)], frames=frames)
    scores = error(result, light["cat"])
    assert scores.var() == pytest.approx(share, rel=0.15)
    assert abs(scores.mean()) < 0.02
    assert result.noise.shot[1] * DIM == pytest.approx(scores.var(), rel=0.1)


def test_without_a_profile_the_noise_is_estimated(light, expose, error):
    result = last([expose(light["cat"], n, DIM, noise=None) for n in range(12)])
    assert error(result, light["cat"]).var() < 0.25


@pytest.mark.parametrize("contrast", [0.7, 1.15, 3])
def test_a_moving_object_leaves_no_ghost(expose, error, contrast):
    def scene(n):
        image = np.full((96, 256, 3), 0.2)
        image[29:67, 9 * n + 3 : 9 * n + 43] *= contrast
        return image

    scores = error(last([expose(scene(n), n, DIM) for n in range(16)]), scene(15))
    left_behind, newly_covered = scores[29:67, 120:138], scores[29:67, 160:178]
    assert max(abs(left_behind.mean()), abs(newly_covered.mean())) < 0.2
    assert scores[:8].var() < 0.2


def test_a_cut_and_a_speck_show_at_once(light, expose, error):
    past = [expose(light["cat"], n, DIM) for n in range(8)]
    cut = expose(light["coffee"], 9, DIM)
    assert np.abs(last([*past, cut]).counts - cut.counts.astype(int)).mean() < 3
    speck = light["cat"].copy()
    speck[50, 51] = 0.9
    assert abs(error(last([*past, expose(speck, 9, DIM)]), speck)[50, 51]) < 3


@pytest.mark.parametrize("factor", [0.5, 1.05, 1.5])
def test_it_follows_a_change_of_exposure(light, expose, error, factor):
    scene = light["cat"].copy()
    scene[:16, :16] = 1.02
    past = [expose(scene, n, DIM, exposure=Exposure(seconds=0.01)) for n in range(16)]
    new = expose(scene * factor, 99, DIM, exposure=Exposure(seconds=0.01 * factor))
    result = last([*past, new])
    scores = error(result, scene * factor)
    assert abs(scores[32:].mean()) < 0.03
    assert scores[32:].var() < 0.25
    assert (result.counts[new.counts == 4095] == 4095).all()


def test_a_linearization_table_is_applied_first():
    frame = RawFrame(np.full((8, 8), 3), "rggb", 0, 100, linearization=np.arange(11.0) ** 2)
    result = last([frame, frame])
    assert result.linearization is None
    assert result.counts == pytest.approx(9)


@given(
    st.lists(st.tuples(st.integers(1, 20), st.integers(1, 20)), min_size=1, max_size=2),
    st.sampled_from(["rggb", "mono", "xtrans", "rgb"]),
    st.sampled_from([np.uint16, np.float32]),
)
def test_unchanged_frames_of_any_layout_pass_unchanged(shapes, cfa, dtype):
    denoiser, black = TemporalDenoiser(), [[60, 61], [62, 63]]
    for shape in shapes:
        counts = np.random.default_rng(0).integers(0, 1024, shape + (3,) * (cfa == "rgb"))
        frame = RawFrame(counts.astype(dtype), cfa, black, 1023)
        for _ in range(3):
            assert denoiser.process(frame).counts == pytest.approx(counts, abs=1e-3)


def test_bad_arguments_are_refused():
    with pytest.raises(SettingError, match="1 to 256"):
        TemporalDenoiser(float("nan"))
    with pytest.raises(InputError, match="RawFrame"):
        TemporalDenoiser().process(np.zeros((4, 4)))
