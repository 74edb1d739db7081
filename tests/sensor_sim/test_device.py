import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenes
from isp.control.device import RangeFinder
from isp.errors import SettingError
from isp.metadata import Box, Exposure
from sensor_sim import EFFECTS, Camera, SimulatedCamera, shoot

FLAT = scenes.load("flat")
MOTORCYCLE = scenes.load()


def test_frames_depend_on_the_seed_and_not_on_threads(monkeypatch):
    camera = Camera.load().resized(450)

    def counts(seed, threads):
        monkeypatch.setenv("CAMTWIN_THREADS", str(threads))
        return shoot(camera, MOTORCYCLE, seed=seed).counts

    first = counts(1, 1)
    np.testing.assert_array_equal(counts(1, 3), first)
    assert (counts(2, 1) != first).mean() > 0.9


def test_settings_are_clamped_and_arrive_late(bare):
    device = SimulatedCamera(bare(), FLAT)
    device.set_exposure(Exposure(seconds=1e-9, gain=1e6, f_number=8))
    device.capture()
    device.set_exposure(Exposure(seconds=0.5))
    exposures = [device.capture().exposure for _ in range(3)]
    assert exposures == [
        Exposure(seconds=0.01, f_number=2.8),
        Exposure(seconds=1e-5, gain=64, f_number=8),
        Exposure(seconds=0.5, f_number=8),
    ]
    assert device.seconds == pytest.approx(3 / 30 + 0.5)


def test_the_lens_takes_time_and_lands_on_a_step(bare):
    camera = bare(motor__travel_seconds=0.25, motor__settle_seconds=0.05, motor__steps=100)
    device = SimulatedCamera(camera, FLAT)
    device.move_lens(1.01)
    readouts = [device.capture().readout for _ in range(6)]
    assert [readout.lens_moving for readout in readouts] == [True] * 4 + [False] * 2
    assert readouts[1].lens_position == pytest.approx((2 / 30 - 0.005) * 10, abs=0.013)
    assert readouts[-1].lens_position == device.truth().lens_position == 1.0


def test_backlash_is_lost_on_reversing_and_hidden_from_the_count(bare):
    device = SimulatedCamera(bare(motor__backlash_steps=40), FLAT, seed=3)
    reached = []
    for position in (1.25, 2.5, 1.25):
        device.move_lens(position)
        assert device.capture().readout.lens_position == position
        reached.append(device.truth().lens_position)
    assert reached[2] - reached[0] == pytest.approx(device.capabilities.focus.backlash, rel=0.15)


def visit(device, *positions):
    """Send the lens to each position, and return the readout and the glass a frame later."""
    seen = []
    for position in positions:
        device.move_lens(position)
        seen.append((device.capture().readout.lens_position, device.truth().lens_position))
    return np.array(seen).T


@pytest.mark.parametrize("open_loop", [False, True])
def test_a_late_lens_says_so_unless_it_is_open_loop(bare, open_loop):
    device = SimulatedCamera(bare(motor__delay_frames=2, motor__open_loop=open_loop), FLAT)
    readouts, glass = visit(device, 1.25, 1.25, 1.25)
    assert list(glass) == [0, 0, 1.25]
    assert list(readouts) == ([1.25] * 3 if open_loop else list(glass))


def test_sag_hysteresis_and_tolerance_are_hidden_from_the_firmware(bare):
    camera = bare(motor__sag_dioptres=-0.05, motor__hysteresis_dioptres=0.2)
    device = SimulatedCamera(camera, FLAT)
    readouts, glass = visit(device, 1.25, 2.5, 1.25)
    assert list(readouts[::2]) == [1.25, 1.25] and glass[::2] == pytest.approx([1.1, 1.3])
    assert device.capabilities.focus.backlash == 0
    units = (SimulatedCamera(bare(motor__tolerance=0.1), FLAT, seed) for seed in range(20))
    readouts, glass = np.hstack([visit(unit, 1.25) for unit in units])
    assert set(readouts) == {1.25} and 0.07 < np.abs(glass / 1.25 - 1).max() <= 0.1


def test_travel_during_the_exposure_blurs_a_frame_that_is_in_focus_at_its_middle(bare):
    def contrast(blurs):
        camera = bare("defocus", motor__travel_seconds=1 / 30, motor__travel_blur=blurs)
        device = SimulatedCamera(camera, scenes.load("gravel", distance_m=0.8, lux=20))
        device.set_exposure(Exposure(seconds=1 / 30))
        for _ in range(3):
            device.capture()
        device.move_lens(2.5)
        counts = device.capture().counts.astype(float)
        assert device.truth().lens_position == pytest.approx(1.25, abs=0.02)
        return np.diff(counts).std()

    assert contrast(True) < 0.6 * contrast(False)


def test_a_dropped_frame_takes_its_time_and_leaves_a_gap_in_the_count(bare):
    device = SimulatedCamera(bare(readout__dropped_frames=0.25), FLAT)
    last = [device.capture().readout for _ in range(150)][-1]
    assert 150 / (last.index + 1) == pytest.approx(0.75, abs=0.08)
    assert device.seconds == pytest.approx((last.index + 1) / 30)


def test_an_object_enters_and_leaves(bare):
    device = SimulatedCamera(bare(), FLAT.with_object(0.5, seconds=(0.04, 0.1)))
    focuses = []
    for _ in range(4):
        frame = device.capture()
        focuses.append(device.truth().focus())
        assert (np.ptp(frame.counts) > 0) == (focuses[-1] == 2.0)
    assert focuses == [0.5, 2.0, 2.0, 0.5]
    assert device.truth().focus(Box(0, 0, 5, 5)) == 0.5


def test_a_used_device_shows_what_a_new_one_would(bare):
    camera = bare("defocus", "diffraction", "flare", color__cfa="rggb")
    device, exposure = SimulatedCamera(camera, MOTORCYCLE), Exposure(seconds=1e-3, f_number=16)
    device.shoot()
    for change in ({"lux": 200}, {"illuminant": "A"}, {"distance_m": 1.0}, {}):
        device.scene = device.scene.updated(change)
        device.camera = camera if change else camera.switched("distortion", True)
        fresh = shoot(device.camera, device.scene, exposure=exposure, focus=0.4)
        np.testing.assert_array_equal(device.shoot(exposure, 0.4).counts, fresh.counts)


def test_the_range_finder_errs_and_fails_at_a_window(bare):
    device = SimulatedCamera(bare(), FLAT)
    assert isinstance(device, RangeFinder)
    readings = [device.measure_distance(0.5, 0.5) for _ in range(300)]
    assert (np.mean(readings), np.std(readings)) == pytest.approx((2.0, 0.04), rel=0.12)
    device.scene = FLAT.updated({"window_m": 0.5})
    assert device.measure_distance(0.5, 1.0) == pytest.approx(0.5, rel=0.1)
    assert device.truth().focus() == 0.5
    device.scene = FLAT.at_distance(30)
    assert device.measure_distance(0.5, 0.5) is None


def test_released_memory_changes_no_frame(monkeypatch):
    monkeypatch.setattr("sensor_sim.body._LARGE_PIXELS", 0)
    kept, released = (SimulatedCamera(Camera.load().resized(96), MOTORCYCLE) for _ in range(2))
    for _ in range(2):
        first, second = kept.capture(), released.capture()
        released.release_memory()
    np.testing.assert_array_equal(first.counts, second.counts)
    np.testing.assert_array_equal(first.phase, second.phase)


def test_memory_stays_flat(bare):
    device = SimulatedCamera(bare("defocus", "shot_noise"), FLAT)

    def run(frames):
        for index in range(frames):
            device.set_exposure(Exposure(seconds=1e-3 + index * 1e-6))
            device.move_lens(0.5 + index % 3 / 10)
            device.scene = FLAT.with_object(1.0) if index % 50 == 0 else FLAT
            device.capture()
        return tracemalloc.get_traced_memory()[0]

    run(3)
    tracemalloc.start()
    try:
        early = run(10)
        assert run(110) - early < 200_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("effect", sorted(set(EFFECTS) - {"motor_lag", "backlash"}))
def test_each_effect_alone_changes_the_frame(effect):
    base = Camera.load().resized(120).only().updated({"sensor.photosite_um": 30, "sensor.bits": 16})
    # The pupil's shape and a shift of focus show only through defocus.
    shifts = ("blades", "cats_eye", "longitudinal_color", "field_curvature")
    needed = ["defocus"] if effect in shifts else []
    scene = scenes.load("night:lights=8", velocity=(0, 0.3))
    exposure = Exposure(seconds=0.03, gain=8 if effect != "blooming" else 1)
    without, present = (base.only(*needed, *extra) for extra in ([], [effect]))
    assert {name for name, on in present.effects().items() if on} == {effect, *needed}
    frames = [shoot(camera, scene, exposure=exposure).counts for camera in (without, present)]
    assert (frames[0] != frames[1]).any()


@pytest.mark.kernels
@given(
    st.sampled_from([name for name in Camera.names() if "24mp" not in name]),
    st.tuples(st.integers(12, 70), st.integers(12, 50)),
    st.sets(st.sampled_from(sorted(EFFECTS)), max_size=12),
    st.sampled_from(["rggb", "xtrans", "mono", "cmyg"]),
    st.sampled_from(["mosaic", "stacked", "sequential"]),
    st.integers(1, 2),
    st.floats(0, 2.5),
)
def test_any_mixture_gives_a_frame_with_its_truth(name, size, effects, cfa, method, binning, focus):
    camera = Camera.load(name).resized(*size)
    for effect in sorted(effects):
        camera = camera.switched(effect, True)
    settings = {"color.cfa": cfa, "color.method": method, "readout.binning": binning}
    try:
        camera = camera.updated(settings)
    except SettingError as error:
        # A real sensor's measured curves do not cover other colours.
        assert cfa in ("mono", "cmyg")
        assert "set color.sensitivities to {}" in str(error)
        camera = camera.updated(settings | {"color.sensitivities": {}})
    device = SimulatedCamera(camera, MOTORCYCLE.updated({"shake_degrees": 0.2}))
    frame, truth = device.shoot(focus=focus), device.truth()
    assert frame.shape == camera.shape == truth.depth_m.shape == truth.image.shape[:2]
    assert truth.defects.shape == frame.counts.shape
    assert truth.camera_image.mean() == pytest.approx(frame.normalized().mean(), rel=0.6)
    assert truth.psf().sum() == pytest.approx(1)


def test_impossible_requests_are_refused_by_name(bare):
    device = SimulatedCamera(bare(), FLAT)
    for action, words in (
        (lambda: device.shoot(focus=25.0), "focus: 0.04 m is not beyond the focal length"),
        (lambda: device.move_lens(float("nan")), "position must be a finite number"),
        (lambda: Exposure(seconds=-1), "seconds: should be greater than 0"),
        (lambda: SimulatedCamera(bare(), FLAT.at_distance(0.03)), "depth: 0.03 m is not beyond"),
        (lambda: SimulatedCamera(bare(), FLAT, seed=-1), "seed"),
        (lambda: device.truth().focus(Box(90, 0, 5, 5)), "window"),
        (lambda: device.truth().psf(64, 0), "row 64"),
    ):
        with pytest.raises(SettingError, match=words):
            action()
