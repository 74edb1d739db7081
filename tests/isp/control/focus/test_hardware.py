"""Focus with a lens that is late or open-loop, with lost frames, and on lamps."""

import weakref

import numpy as np
import pytest
from scipy import ndimage

from camtwin.lab.trials import focus_trial
from isp import Exposure, RawFrame
from isp.control import Capabilities, FocusRange, FocusSettings, LensModel, autofocus
from isp.metadata import Readout
from sensor_sim import Camera

LENS = LensModel(0.01, 2e-6, 6e-6)
EXPOSURE = Exposure(seconds=0.01, f_number=4)
DEPTH = LENS.depth_of_focus(4)


class UsersCamera:
    """Owes nothing to the simulator, and states neither its delay nor what its readout means."""

    capabilities = Capabilities((0.01, 0.01), (1, 1), (4, 4), FocusRange(0, 6, 0.01, 0, LENS))

    def __init__(self, picture, subject, delay=0, readout="true", dropped=0.0):
        self.spectrum, self.subject = np.fft.rfft2(picture), subject
        self.readout, self.dropped = readout, dropped
        self.commands, self.glass, self.index = [0.5] * (delay + 1), 0.5, 0
        self.random, self.frames, self.most_held = np.random.default_rng(1), [], 0

    def set_exposure(self, exposure):
        pass

    def move_lens(self, position):
        self.commands[-1] = position

    def capture(self):
        for _ in range(self.random.geometric(1 - self.dropped)):
            self.glass, self.commands = self.commands[0], [*self.commands[1:], self.commands[-1]]
            self.index += 1
        size = len(self.spectrum)
        radius = LENS.blur_pixels_per_dioptre(4, self.glass) * abs(self.glass - self.subject) / 2
        offsets = np.fft.fftfreq(size, 1 / size)
        disc = np.clip(radius + 0.5 - np.hypot(offsets[:, None], offsets), 0, 1)
        picture = np.fft.irfft2(self.spectrum * np.fft.rfft2(disc / disc.sum()))
        picture = ndimage.gaussian_filter(picture, 0.6) + self.random.normal(0, 0.003, disc.shape)
        told = self.commands[-1] if self.readout == "command" else self.glass
        readout = Readout(self.index, self.index / 30, told) if self.readout else None
        frame = RawFrame(picture.astype("f4"), "mono", exposure=EXPOSURE, readout=readout)
        self.most_held = max(self.most_held, sum(held() is not None for held in self.frames))
        self.frames.append(weakref.ref(frame))
        return frame


@pytest.mark.parametrize("search", ["default", "hill_climbing", "fibonacci", "libcamera"])
@pytest.mark.parametrize("readout", ["true", "command", None])
@pytest.mark.parametrize(("delay", "dropped"), [(0, 0), (1, 0), (3, 0), (1, 0.2)])
def test_a_users_device_is_focused(texture, search, readout, delay, dropped):
    for subject in (1.7, 4.9):
        device = UsersCamera(texture, subject, delay, readout, dropped)
        report = autofocus(device, FocusSettings(search=search))
        assert abs(device.glass - subject) < DEPTH
        # libcamera's scan may end without a frame beyond the peak, which a claim needs.
        assert report.focused or search == "libcamera"


@pytest.mark.parametrize("search", ["default", "hybrid", "hill_climbing"])
def test_a_search_does_not_hold_on_to_its_frames(texture, search):
    device = UsersCamera(texture, 4.9)
    assert autofocus(device, FocusSettings(search=search)).frames >= 4
    assert device.most_held == 0


@pytest.mark.parametrize("hardware", ["delay", "open_loop", "delay_open_loop"])
@pytest.mark.parametrize("seed", [1, 4])
def test_the_default_takes_fewer_frames_than_the_classics_on_awkward_hardware(hardware, seed):
    ours, *theirs = records = [
        focus_trial(seed, search, hardware=hardware, columns=320)
        for search in ("default", "hill_climbing", "fibonacci")
    ]
    assert all(record["success"] and record["focused"] for record in records)
    assert ours["frames"] < min(record["frames"] for record in theirs)


@pytest.mark.parametrize("seed", range(3))
def test_lamps_are_focused_on_and_a_fooled_search_makes_no_claim(seed):
    def trial(*method):
        return focus_trial(seed, *method, scene="lamps", lux=10, hardware="prompt", columns=320)

    assert trial()["success"] and trial("hill_climbing", "lamps")["success"]
    assert not trial("hill_climbing", "tenengrad")["false_claim"]


@pytest.mark.parametrize("search", ["phase", "hybrid"])
@pytest.mark.parametrize("seed", range(2))
def test_the_sparse_phase_pixels_of_a_raspberry_pi_camera(search, seed):
    camera, frames = Camera.load("imx708").resized(640), []
    record = focus_trial(
        seed, search, scene="gravel", camera=camera, hardware="prompt", on_frame=frames.append
    )
    assert frames[0].phase.shape[2] == 640 // 8
    assert record["success"] and record["focused"]
