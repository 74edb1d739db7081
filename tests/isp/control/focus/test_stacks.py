import gc
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from isp import InputError, SettingError, io
from isp.control import Firmware, FocalStack, FocusSettings, Window, autofocus

CURVE_SEARCHES = [
    "global",
    "binary",
    "fibonacci",
    "hill_climbing",
    "rule_based",
    "function_fitting",
    "libcamera",
    "default",
]
WHOLE = (Window(0, 0, 1, 1),)


def tenengrad(picture):
    return (ndimage.sobel(picture, 0) ** 2 + ndimage.sobel(picture, 1) ** 2)[1:-1, 1:-1].mean()


@pytest.fixture(scope="module")
def defocused(blurred_stack):
    """Pictures by their distance from focus."""
    return blurred_stack(40, [(0, 1)], blur=0.6, noise=0)


@pytest.mark.parametrize("search", CURVE_SEARCHES)
@given(count=st.integers(2, 40), peak=st.floats(0, 1), start=st.floats(0, 1))
def test_every_search_finds_a_single_peak(defocused, search, count, peak, start):
    peak, start = round(peak * (count - 1)), round(start * (count - 1))
    stack = FocalStack([defocused[abs(index - peak)] for index in range(count)], start)
    report = autofocus(stack, FocusSettings(search=search))
    assert abs(report.position - peak) <= (search in ("function_fitting", "libcamera"))
    assert report.path[0][0] == start and report.frames == len(report.path)
    assert stack.capture().readout.lens_position == report.position
    visited = [place for place, _ in report.path] + [report.position]
    moves = np.diff(visited)[np.diff(visited) != 0]
    assert report.travel == np.abs(moves).sum()
    assert report.reversals == np.count_nonzero(np.diff(np.sign(moves)))


@pytest.mark.parametrize("peak", [4, 116])
def test_libcamera_fits_its_parabola_also_at_the_end_of_a_scan(texture, peak):
    # The coarse scan looks at every tenth frame, so its best is the first or the last.
    contrasts = np.sqrt(1 - ((np.arange(121) - peak) / 130) ** 2)
    stack = FocalStack([contrast * texture[:48, :48] for contrast in contrasts.astype("f4")])
    assert autofocus(stack, FocusSettings(search="libcamera")).position == peak


@pytest.mark.parametrize("depths", [[(5, 0.7), (22, 0.3)], [(3, 0.2), (17, 0.6), (27, 0.2)]])
def test_the_default_passes_local_peaks_that_trap_hill_climbing(blurred_stack, depths):
    pictures = blurred_stack(30, depths)
    curve = np.array([tenengrad(picture) for picture in pictures])

    def reached(search, start):
        report = autofocus(FocalStack(pictures, start), FocusSettings(search=search, windows=WHOLE))
        return curve[int(report.position)] / curve.max()

    assert min(reached("default", start) for start in (0, 15, 29)) >= 0.95
    assert min(reached("hill_climbing", start) for start in (0, 15, 29)) < 0.95


@pytest.mark.parametrize("name", ["metal_part", "smallworld", "stairs"])
def test_real_stacks_from_either_end_and_the_middle(data, name):
    pictures = [io.read_picture(file) for file in sorted((data / "focus" / name).iterdir())]
    rows, columns = pictures[0].shape[:2]
    middles = [p[rows // 3 : 2 * rows // 3, columns // 3 : 2 * columns // 3] for p in pictures]
    curve = np.array([tenengrad(np.atleast_3d(middle).mean(axis=2)) for middle in middles])
    starts = (0, len(pictures) // 2, len(pictures) - 1)
    reports = [autofocus(FocalStack(pictures, start)) for start in starts]
    assert all(r.focused and curve[int(r.position)] >= 0.95 * curve.max() for r in reports)
    assert np.mean([report.frames for report in reports]) <= 9


@pytest.mark.parametrize("search", CURVE_SEARCHES)
def test_noise_alone_is_not_focused(search):
    pictures = list(np.random.default_rng(0).normal(0.5, 0.02, (20, 150, 200)))
    assert not autofocus(FocalStack(pictures), FocusSettings(search=search)).focused


def test_windows_choose_the_subject(blurred_stack):
    pictures = blurred_stack(16, [(3, 0.5), (12, 0.5)])
    for top, expected in ((0.0, 3), (0.6, 12)):
        windows = (Window(0, top, 0.4, 0.4), Window(0.5, top, 0.4, 0.4))
        assert autofocus(FocalStack(pictures), FocusSettings(windows=windows)).position == expected


def test_a_folder_is_read_in_natural_order_without_strays(defocused, tmp_path):
    for index in range(12):
        suffix = ".png" if index % 2 else ".TIF"
        io.write_picture(tmp_path / f"z{index}{suffix}", defocused[abs(index - 10)])
    io.write_picture(tmp_path / "overview.png", np.zeros((9, 9), np.uint8))
    for name in ("notes.txt", "._z3.png", "Thumbs.db"):
        (tmp_path / name).write_text("stray")
    stack = FocalStack(tmp_path)
    assert len(stack.items) == 12 and autofocus(stack).position == 10


def test_raw_files_make_a_stack(defocused, mosaic, tmp_path):
    for index in range(5):
        frame = mosaic(np.dstack([defocused[3 * abs(index - 1)]] * 3))
        io.write_dng(tmp_path / f"{index}.dng", frame)
    assert autofocus(FocalStack(tmp_path, 4)).position == 1


def test_bad_stacks_are_named(defocused, tmp_path):
    with pytest.raises(InputError, match="two pictures"):
        FocalStack(tmp_path)
    with pytest.raises(SettingError, match="0 to 39"):
        FocalStack(defocused, 40)
    with pytest.raises(InputError, match="frame 1: this is 192x100"):
        autofocus(FocalStack([defocused[0], defocused[1][:100]]))
    with pytest.raises(SettingError, match="lens model"):
        autofocus(FocalStack(defocused), FocusSettings(search="phase"))


def test_a_users_search_and_measure_are_plain_functions(defocused, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "def scan(lens):\n    return max(lens.positions(4), key=lens.sharpness)\n"
        "def contrast(image):\n    return image.std()\n"
        "def endless(lens):\n    while True:\n        lens.look(3)\n"
        "def broken(lens):\n    return lens.sharpness(5) / 0\n"
        "def wordy(lens):\n    return 'near'\n"
    )
    stack = FocalStack(defocused[20::-1])
    settings = FocusSettings(search=f"{file}:scan", measure=f"{file}:contrast")
    report = autofocus(stack, settings)
    assert (report.position, report.frames, report.focused) == (20, 6, True)
    for name, error in (("endless", SettingError), ("wordy", SettingError), ("broken", Exception)):
        with pytest.raises(error, match=r"did not end|finite number|division"):
            autofocus(stack, FocusSettings(search=f"{file}:{name}"))


def test_an_abandoned_search_leaves_no_thread(defocused):
    firmware = Firmware(FocalStack(defocused))
    threads = set()
    for _ in range(5):
        firmware.trigger_focus()
        assert firmware.step()[1].focus_state == "scanning"
        threads |= {thread for thread in threading.enumerate() if thread.name == "camtwin-focus"}
    del firmware
    gc.collect()
    for thread in threads:
        thread.join(10)
    assert threads and not any(thread.is_alive() for thread in threads)
