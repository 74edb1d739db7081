import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Exposure, InputError, Pipeline, RawFrame, io
from isp.video import steady_pipeline, steady_sequence

REALTIME = Pipeline.preset("realtime")
AUTOMATIC = REALTIME.updated({"exposure.auto_stops": 3})
JITTER = np.random.default_rng(1).uniform(-1, 1, (24, 3))


def means(frames, pipeline, steady=True, part=np.s_[:]):
    """Each developed frame's mean colour in 8-bit steps."""
    if steady:
        changes = steady_sequence(iter(frames), pipeline)
        frames = [frame.replace(**change) for frame, change in zip(frames, changes, strict=True)]
        pipeline = steady_pipeline(pipeline)
    return np.array([pipeline.process(frame).image[part].mean(axis=(0, 1)) for frame in frames])


def flicker(colors):
    return np.abs(np.diff(colors, axis=0)).max()


def assert_steadied(frames, pipeline, part=np.s_[:]):
    before, after = (means(frames, pipeline, steady, part) for steady in (False, True))
    assert flicker(before) > 4
    assert flicker(after) < 0.8
    return before, after


@pytest.mark.parametrize("preset", ["realtime", "photo", "neutral"])
def test_shutter_and_balance_jitter_go(light, expose, preset):
    frames = [
        expose(light["cat"] * 2 ** (0.25 * a), n, white_balance=(2 + 0.2 * b, 1, 1.5 + 0.15 * c))
        for n, (a, b, c) in enumerate(JITTER[:16])
    ]
    before, after = assert_steadied(frames, Pipeline.preset(preset))
    # Without an exposure stage, frames can only be brought up to the brightest.
    assert np.abs(after.mean(0) - before.mean(0)).max() < (12 if preset == "neutral" else 4)


@pytest.mark.parametrize("settings", [{"levels.white": 4095}, {"white_balance.gains": (2, 1, 1.5)}])
def test_a_pipeline_that_overrides_the_frame_is_steadied_too(light, expose, settings):
    frames = [expose(light["cat"] * 2 ** (0.15 * a), n) for n, a in enumerate(JITTER[:, 0])]
    assert_steadied(frames, REALTIME.updated({**settings, "tone.white": 1}))


def test_a_stated_exposure_step_vanishes_also_from_clipped_highlights(light, expose):
    scene = light["cat"].copy()
    scene[:40, :60] = np.linspace(0.4, 3, 60)[:, None]
    times = [0.01] * 6 + [0.018] * 6
    frames = [
        expose(scene * time / 0.01, n, exposure=Exposure(seconds=time))
        for n, time in enumerate(times)
    ]
    assert np.ptp(assert_steadied(frames, REALTIME)[1], axis=0).max() < 2
    assert_steadied(frames, REALTIME, np.s_[:40, :60])


@pytest.mark.parametrize("method", ["as_shot", "gray_world"])
def test_estimates_do_not_jump_with_an_object_that_comes_and_goes(light, expose, method):
    frames = []
    for n in range(16):
        scene = light["cat"] / 3
        scene[:, :60] = (0.1, 0.5, 0.9) if n % 3 == 1 else scene[:, :60]
        frames.append(expose(scene, n, white_balance=None, noise=None))
    assert_steadied(frames, AUTOMATIC.updated({"white_balance.method": method}), np.s_[:, 80:])
    noises = [change["noise"].shot[1] for change in steady_sequence(frames, AUTOMATIC)]
    assert max(noises) < 1.1 * min(noises)


@pytest.mark.parametrize("pipeline", [REALTIME, AUTOMATIC])
def test_a_slow_change_of_light_survives(light, expose, pipeline):
    ramp = np.linspace((0, 0, 0), (-0.7, -1, -1.4), 24)
    clean = [expose(light["cat"] * 2**stops, n) for n, stops in enumerate(ramp)]
    frames = [expose(light["cat"] * 2**stops, n) for n, stops in enumerate(ramp + 0.1 * JITTER)]
    wanted, found = means(clean, REALTIME, steady=False), means(frames, pipeline)
    assert found[0] - found[-1] == pytest.approx(wanted[0] - wanted[-1], rel=0.25)
    assert np.abs(np.diff(found, 2, axis=0)).max() < 0.6


def test_a_pan_is_no_cut_and_adds_no_flicker(light, expose):
    views = [light["coffee"][:, 4 * n : 4 * n + 128] for n in range(24)]
    wanted = means([expose(view, n) for n, view in enumerate(views)], REALTIME, steady=False)
    frames = [expose(view * 2 ** (0.2 * JITTER[n, 0]), n) for n, view in enumerate(views)]
    assert flicker(means(frames, REALTIME) - wanted) < 0.8


@pytest.mark.parametrize("second", ["another scene", "lamp off", "lamp of another colour"])
def test_cuts_and_switched_lights_stay_sharp(light, expose, second):
    after = {
        "another scene": light["coffee"] * 0.7,
        "lamp off": light["cat"] / 5,
        "lamp of another colour": light["cat"] * (1.3, 1, 0.5),
    }[second]
    frames = [expose(scene, n) for n, scene in enumerate([light["cat"]] * 6 + [after] * 6)]
    assert means(frames, REALTIME) == pytest.approx(means(frames, REALTIME, False), abs=0.5)


def test_dumps_share_one_guess_of_black_and_of_the_bit_depth(tmp_path):
    frames = []
    for n, peak in enumerate([1000, 1100, 1010, 1090]):
        counts = np.linspace(70, peak, 64 * 64).reshape(64, 64).astype("<u2")
        counts.tofile(tmp_path / "dump.raw")
        frame = io.read_raw(tmp_path / "dump.raw", dump=io.DumpLayout(columns=64, rows=64))
        frames.append(frame.replace(black_level=[64, 0, 66, 64][n], white_balance=(1, 1, 1)))
    assert len({frame.white_level for frame in frames}) == 2
    assert {change["black_level"] for change in steady_sequence(frames, REALTIME)} == {64}
    assert_steadied(frames, REALTIME)


def test_it_keeps_no_frames(light, expose):
    alive = []

    def frames():
        for n in range(6):
            gc.collect(1)
            assert sum(counts() is not None for counts in alive) <= 2
            frame = expose(light["cat"], n)
            alive.append(weakref.ref(frame.counts))
            yield frame

    assert len(steady_sequence(frames(), REALTIME)) == 6
    assert steady_sequence([], REALTIME) == []
    with pytest.raises(InputError, match="RawFrames"):
        steady_sequence([np.zeros((4, 4))], REALTIME)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["rggb", "mono", "xtrans"]),
            st.sampled_from([(2, 2), (7, 30), (36, 36)]),
            st.sampled_from([0, 1, 300, 1023]),
        ),
        max_size=3,
    ),
    st.integers(1, 3),
)
def test_any_sequence_gets_valid_changes(kinds, repeats):
    frames = [
        RawFrame(np.full(shape, level), cfa, 0, 1023) for cfa, shape, level in kinds
    ] * repeats
    for frame, change in zip(frames, steady_sequence(frames, AUTOMATIC), strict=True):
        assert 256 < frame.replace(**change).white_level <= 1023.001
