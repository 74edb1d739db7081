import json
import pickle

import numpy as np
import pytest

from camtwin.lab import trials
from isp import io
from sensor_sim import Camera


def test_a_focus_trial_repeats_and_meets_every_search_with_the_same_conditions():
    ours = pickle.loads(pickle.dumps(trials.focus_trial))(1, columns=240)
    assert ours == trials.focus_trial(1, columns=240) and json.dumps(ours)
    theirs = trials.focus_trial(1, "hill_climbing", columns=240)
    assert all(ours[key] == theirs[key] for key in ("scene", "camera", "lux", "start"))
    assert ours["success"] and ours["frames"] < theirs["frames"]
    assert ours["true_position"] == pytest.approx(1 / ours["distance_m"], rel=1e-3)


def test_a_search_that_lies_is_caught(tmp_path):
    file = tmp_path / "liar.py"
    file.write_text("def stay(lens):\n    lens.verdict = True\n    return lens.start\n")
    record = trials.focus_trial(0, f"{file}:stay", columns=240)
    assert record["false_claim"] and not record["success"]


@pytest.mark.parametrize("seed", range(4))
def test_focus_at_five_lux(seed):
    record = trials.focus_trial(seed, lux=5, columns=300)
    assert record["success"] and record["focused"] and record["frames"] <= 8


@pytest.mark.parametrize("camera", ["full_frame", "phone"])
def test_a_random_position_passes_the_hard_mix_under_one_time_in_ten(camera):
    record = trials.focus_trial(0, camera=camera, hardware="mix", columns=128)
    assert 2 * record["tolerance"] < 0.1 * Camera.load(camera).motor.range_dioptres


@pytest.mark.parametrize("motion", ["pan", "hand", "approach"])
def test_continuous_focus_restarts_only_for_a_subject_that_approaches(motion):
    record = trials.motion_trial(
        2, motion, scene="gravel", hardware="prompt", frames=48, columns=160
    )
    assert abs(record["error"]) < 1 and (record["restarts"] > 0) == (motion == "approach")


def test_a_pan_onto_a_plain_surface_is_not_taken_for_one_that_has_ended():
    record = trials.motion_trial(
        108, "pan", scene="slanted_edge", hardware="prompt", frames=30, columns=320
    )
    assert record["restarts"] == 0 and abs(record["error"]) < 1


@pytest.mark.parametrize(
    ("seed", "motion", "frames"),
    [(10104, "hand", 40), (10153, "hand", 20), (10126, "pan", 110), (10043, "hand", 70)],
    ids=[
        "a straight edge",
        "a pattern near Nyquist",
        "a slow pan over a thin mast",
        "blur from shake",
    ],
)
def test_subjects_that_are_hard_to_follow_cause_no_restart(seed, motion, frames):
    record = trials.motion_trial(seed, motion, hardware="prompt", frames=frames, columns=320)
    assert record["restarts"] == 0


def test_continuous_focus_rests_and_refocuses():
    assert trials.still_scene_trial(1, scene="brick", camera="phone", columns=160)["moves"] == 0
    record = trials.continuous_trial(0, scene="gravel", columns=240)
    assert 3 < record["enter_frames"] <= 20 and 3 < record["leave_frames"] <= 20


@pytest.mark.parametrize("scene", ["backlit", "text"])
@pytest.mark.parametrize("stops", [6, -6])
def test_exposure_settles_after_six_stops(scene, stops):
    record = trials.exposure_trial(0, scene=scene, stops=stops, columns=96)
    assert record["delay_frames"] == 2 and record["errors"][2] == pytest.approx(stops, abs=0.01)
    assert record["settle_frames"] <= 8 and record["overshoot_stops"] < 1 / 6


def test_a_driver_that_echoes_its_commands_shows_no_flash():
    record = trials.flash_trial(1, "echo", dropped=0.1, columns=64)
    assert record["traded"] and record["flash_stops"] < 0.25 and record["hunting_stops"] < 0.1


def test_the_backlit_subject_is_within_a_stop_and_a_half():
    assert -1.5 < trials.metering_trial(0, "backlit", columns=96)["stops"] < 0


def test_white_balance_holds_before_one_color_and_glides_through_mixed_light():
    assert trials.saturated_trial(0, columns=64)["drift_degrees"] < 1
    record = trials.mixed_light_trial(0, columns=64)
    assert record["largest_step_degrees"] < 1.5 and 0.2 < record["progress"][50] < 0.8


def test_white_balance_beats_gray_world_on_a_red_scene():
    ours, theirs = (
        trials.white_balance_trial(0, method, scene="coffee", illuminant="FL11")["error_degrees"]
        for method in ("default", "gray_world")
    )
    assert ours < 4 and theirs > 10


def test_a_stack_trial_scores_against_the_sharpest_frame(tmp_path):
    detail = np.random.default_rng(0).uniform(-0.4, 0.4, (90, 90)).astype(np.float32)
    for index, contrast in enumerate((0.1, 0.5, 1.0, 0.3, 0.2)):
        io.write_picture(tmp_path / f"{index}.png", 0.5 + contrast * detail)
    records = trials.stack_trial(str(tmp_path))
    assert [(record["start"], record["position"]) for record in records] == [(0, 2), (2, 2), (4, 2)]
    assert all(record["sharpness"] == 1 for record in records)
