"""Seeded trials of the firmware on the simulator, scored against its truth.

Each is a plain function of a seed and names, and returns a flat dict, so it can run in any process.
Conditions that are not given are drawn from the seed, and never depend on the algorithm under test.
`columns` resizes the camera, and `on_frame` is shown the frame that was judged.
"""

from camtwin.lab.trials.exposure import exposure_trial, metering_trial
from camtwin.lab.trials.focus import (
    continuous_trial,
    focus_trial,
    motion_trial,
    still_scene_trial,
)
from camtwin.lab.trials.stacks import stack_trial
from camtwin.lab.trials.timing import flash_trial
from camtwin.lab.trials.white_balance import mixed_light_trial, saturated_trial, white_balance_trial

__all__ = [
    "continuous_trial",
    "exposure_trial",
    "flash_trial",
    "focus_trial",
    "metering_trial",
    "mixed_light_trial",
    "motion_trial",
    "saturated_trial",
    "stack_trial",
    "still_scene_trial",
    "white_balance_trial",
]
