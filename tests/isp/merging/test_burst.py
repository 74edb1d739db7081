import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from isp import Cfa, InputError, RawFrame
from isp.merging import average_burst, merge_hdr
from isp.merging.align import SPACING, align, pyramid
from isp.metadata import NoiseProfile

INNER = np.s_[16:-16, 16:-16]
SHIFTS = [(0, 0), (1.3, -2.6), (-4.5, 0.9), (3.1, 5.4), (-0.7, -1.2), (6.6, -3.3)]


@pytest.fixture(scope="module")
def picture(texture):
    return ndimage.gaussian_filter(texture**2.2, 0.7)[..., None] * [0.4, 0.8, 0.5]


def shifted(picture, shift):
    planes = [ndimage.shift(picture[..., n], shift, mode="mirror") for n in range(3)]
    return np.dstack(planes).clip(0)


@pytest.fixture(scope="module")
def views(picture):
    return [shifted(picture, shift) for shift in SHIFTS]


def burst(mosaic, views, cfa="rggb", noise=None):
    return [mosaic(view, cfa, seed=n, noise=noise) for n, view in enumerate(views)]


def residual(frame, picture):
    return frame.normalized() - frame.cfa.sample(picture)


def gain(frames, picture, part=INNER):
    one, merged = (residual(frame, picture)[part] for frame in (frames[0], average_burst(frames)))
    return np.sqrt(np.mean(one**2) / np.mean(merged**2))


@pytest.mark.parametrize(("degrees", "bend", "bound"), [(0, 0, 0.1), (2, 0, 0.15), (0, 2, 0.6)])
def test_the_flow_is_found_to_a_fraction_of_a_pixel(mosaic, picture, degrees, bend, bound):
    def move(y, x):
        turn = np.radians(degrees)
        return 7.3 + turn * (x - 96) + bend * np.sin(x / 25), -10.6 - turn * (y - 96)

    y, x = np.indices(picture.shape[:2])
    places = np.add((y, x), move(y, x))
    seen = np.dstack(
        [ndimage.map_coordinates(picture[..., n], places, mode="mirror") for n in range(3)]
    )
    frames = mosaic(seen.clip(0), seed=0), mosaic(picture * 1.1, seed=1)
    flow = align(*(pyramid(frame.normalized()[None], (2, 2), 1) for frame in frames))
    truth = np.dstack(move(*(np.indices(flow.shape[:2]) + 0.5) * SPACING - 0.5))
    assert np.median(np.linalg.norm(flow - truth, axis=2)) < bound


@pytest.mark.parametrize(
    ("cfa", "share"), [("rggb", 0.85), ("xtrans", 0.85), ("quad", 0.8), ("rgb", 0.85)]
)
def test_fractional_shifts_merge_nearly_as_well_as_none(mosaic, views, picture, cfa, share):
    assert gain(burst(mosaic, views, cfa), picture) > share * 6**0.5


def test_fine_detail_keeps_its_contrast(mosaic, picture):
    wave = np.sin(np.arange(192) * 2 * np.pi / 4.6)[None, :, None]
    scene = 0.5 * picture + (0.2 + 0.02 * wave) * [0.4, 0.8, 0.5]
    merged = average_burst(burst(mosaic, [shifted(scene, shift) for shift in SHIFTS]))
    detail = merged.cfa.sample(np.broadcast_to(0.02 * wave * [0.4, 0.8, 0.5], scene.shape))[INNER]
    assert abs((residual(merged, scene)[INNER] * detail).sum() / (detail**2).sum()) < 0.08


@pytest.mark.parametrize("stated", [None, 1e-3, 1e-4, 1e-2])
def test_the_profile_states_the_noise_that_is_left(mosaic, views, picture, stated):
    noise = stated and NoiseProfile((stated,) * 3, (stated / 100,) * 3)
    merged = average_burst(burst(mosaic, views, noise=noise))
    variance = merged.noise.shot[0] * merged.cfa.sample(picture) + merged.noise.read[0]
    scores = (residual(merged, picture) / np.sqrt(variance))[INNER]
    assert np.median(np.abs(scores)) / 0.6745 == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("level", [0.5, 0.22])
def test_a_moving_object_leaves_no_ghost_and_no_noisy_patch(mosaic, picture, level):
    scene = picture.copy()
    scene[60:140] = 0.2
    views = [scene.copy() for _ in range(6)]
    for view in views[1:]:
        view[80:120, 60:130] = level
    errors = residual(average_burst(burst(mosaic, views)), scene)
    crossed, clear = errors[82:118, 62:128], errors[64:136, 160:188]
    assert abs(crossed.mean()) < 0.002
    assert crossed.std() < 1.4 * clear.std()


def test_exposures_may_differ_a_little(mosaic, views, picture):
    frames = burst(
        mosaic, [v * g for v, g in zip(views, (1, 0.8, 1.15, 0.9, 1.1, 0.7), strict=True)]
    )
    assert gain(frames, picture) > 0.8 * 6**0.5
    assert abs(residual(average_burst(frames), picture).mean()) < 0.005 * picture.mean()


def test_highlights_stay_clipped(mosaic, views):
    frames = burst(mosaic, [view * (3 if n == 0 else 2.5) for n, view in enumerate(views)])
    clipped = frames[0].counts == 4095
    assert clipped.mean() > 0.05
    np.testing.assert_allclose(average_burst(frames).counts[clipped], 1, atol=1e-6)


def test_counts_clipped_at_black_give_true_shadows_and_true_noise(views, picture):
    random, cfa = np.random.default_rng(0), Cfa.parse("rggb")
    noisy = [
        random.poisson(cfa.sample(view) * 60) + random.normal(0, 3, (192, 192)) for view in views
    ]
    frames = [RawFrame(counts.clip(0), cfa, 0, 200) for counts in noisy]
    merged, dark = average_burst(frames), cfa.sample(picture) < 0.02
    lift = residual(frames[0], picture * 0.3)[dark].mean()
    assert abs(residual(merged, picture * 0.3)[dark].mean()) < 0.2 * lift
    left = residual(merged, picture * 0.3)[dark].var()
    assert merged.noise.read[0] == pytest.approx(left, rel=0.3)


def test_strangers_are_left_out_with_a_note_or_refused(mosaic, views, picture):
    frames = burst(mosaic, views[:3])
    strangers = [mosaic(picture[::-1], seed=9), mosaic(0 * picture, seed=8), frames[0]]
    merged = average_burst([frames[0], *strangers, *frames[1:]])
    assert [(note.kind, note[:7]) for note in merged.notes] == [
        ("dropped", f"frame {n}") for n in (1, 2, 3)
    ]
    np.testing.assert_array_equal(merged.counts, average_burst(frames).counts)
    with pytest.raises(InputError, match=r"frame 3 .*bggr"):
        average_burst(iter([*frames, mosaic(picture, "bggr")]))
    with pytest.raises(InputError, match="no frames"):
        average_burst(iter([]))


def test_a_given_reference_sets_the_view_and_counts_once(mosaic, views):
    first, second, third = burst(mosaic, views[:3])
    merged = average_burst([first, second, third], reference=second)
    assert not merged.notes
    np.testing.assert_array_equal(merged.counts, average_burst([second, first, third]).counts)


def test_frames_are_let_go_one_by_one(mosaic, views):
    taken = []

    def frames():
        for n, view in enumerate(views):
            assert sum(counts() is not None for counts in taken) <= 2
            frame = mosaic(view, seed=n)
            taken.append(weakref.ref(frame.counts))
            yield frame

    assert not average_burst(frames()).notes


def test_a_hand_held_bracket_is_aligned_too(mosaic, views, picture):
    frames = [mosaic(views[n] * 4**stop, seed=n) for stop, n in enumerate((1, 0, 2))]
    errors = residual(merge_hdr(frames, (0, 2, 4)), picture)[INNER]
    alone = residual(mosaic(picture, seed=0), picture)[INNER]
    assert errors.std() < alone.std()


@settings(max_examples=25)
@given(
    st.sampled_from(["bggr", "xtrans", "rgb", "rgbw", "mono"]),
    st.integers(1, 70),
    st.integers(1, 70),
)
def test_frames_of_any_size_merge_to_their_own_level(cfa, rows, columns):
    pattern, random = Cfa.parse(cfa), np.random.default_rng(0)
    flat = pattern.sample(np.full((rows, columns, len(pattern.colors)), 0.2))
    frames = [RawFrame(flat + random.normal(0, 0.004, flat.shape), pattern) for _ in range(3)]
    np.testing.assert_allclose(average_burst(frames).counts, flat, atol=0.025)
    np.testing.assert_allclose(merge_hdr(frames, (0, 0, 0)).counts, flat, atol=0.025)


def test_shadows_that_are_pure_black_do_not_hide_the_noise():
    scene = Cfa.parse("rggb").sample(data.coffee()[::2, ::2] / 255) ** 2 * 40
    counts = (np.random.default_rng(seed).poisson(scene) for seed in range(5))
    merged = average_burst(RawFrame(np.uint16(each), "rggb", 0, 100) for each in counts)
    assert not merged.notes
    assert (100 * merged.counts - scene).std() < 0.5 * scene.mean() ** 0.5
