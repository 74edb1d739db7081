import numpy as np
import pytest
from scipy import ndimage

from isp import io

SMALL = ("--size", "240x160")


@pytest.fixture
def stack(tmp_path):
    """Twelve frames. The left 40 columns are sharpest in frame 2, and the rest in frame 10."""
    detail = np.random.default_rng(0).uniform(0, 1, (120, 150)).astype(np.float32)
    for index in range(12):
        left, right = (ndimage.gaussian_filter(detail, 0.6 * abs(index - at)) for at in (2, 10))
        picture = np.hstack([left[:, :40], right[:, 40:]])
        io.write_picture(tmp_path / f"stack/frame{index}.png", picture)
    return tmp_path / "stack"


def test_a_stack_gives_an_index_in_natural_order(camtwin, stack):
    result = camtwin("focus", "--stack", stack, "--start", 5, "--json").json
    assert (result["position"], result["file"], result["focused"]) == (10, "frame10.png", True)
    assert type(result["position"]) is int and result["frames"] == len(result["path"]) <= 11
    assert result["path"][0][0] == 5


@pytest.mark.parametrize("roi", ["0,10,36,100", "0,0,0.24,1"])
def test_the_window_is_pixels_or_fractions(camtwin, stack, roi):
    arguments = ("--roi", roi, "--measure", "laplace:step=2", "--search", "global", "--json")
    result = camtwin("focus", "--stack", stack, *arguments).json
    assert (result["position"], result["frames"]) == (2, 12)


def test_the_curve_is_printed_and_plotted(camtwin, stack, tmp_path):
    run = camtwin("focus", "--stack", stack, "--plot", "curve.png")
    assert run.status == 0 and "frame 10 (frame10.png)" in run.out and "monotonicity" in run.out
    assert io.read_picture(tmp_path / "curve.png").std() > 0


def test_a_scene_reports_dioptres_against_the_truth(camtwin):
    result = camtwin("focus", "gravel", "--distance", 0.8, "--start", 2, *SMALL, "--json").json
    assert result["focused"] and result["true_position"] == pytest.approx(1.25)
    assert abs(result["position"] - 1.25) < result["depth_of_focus"] and abs(result["error"]) < 1


def test_a_blank_wall_says_not_focused(camtwin):
    run = camtwin("focus", "blank_wall", *SMALL)
    assert run.status == 0 and "not focused" in run.out


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("--stack", "nowhere"), 1, "nowhere"),
        (("--stack", "stack", "--start", 12), 1, "0 to 11"),
        (("--stack", "stack", "--roi", "100,0,60,20"), 1, "150x120"),
        (("--stack", "stack", "--roi", "1,2,3"), 2, "4 numbers"),
        (("--stack", "stack", "--search", "fibonaci"), 1, "did you mean 'fibonacci'"),
        (("--stack", "stack", "--plot", "stack/frame3.png"), 1, "would overwrite"),
        (("--stack", "stack", "--plot", "curve.docx"), 1, "must end in"),
        (("--stack", "stack", "cat"), 2, "takes no scene"),
        (("--start", 7, *SMALL), 1, "0 to 2.5 dioptres"),
        (("flat", "--camera", "pinhole", *SMALL), 1, "fixed focus"),
    ],
)
def test_bad_input_gets_one_message(camtwin, stack, arguments, status, words):
    run = camtwin("focus", *arguments)
    assert run.status == status and words in run.err and not run.out


def test_a_damaged_frame_is_named(camtwin, stack):
    (stack / "frame0.png").write_bytes(b"not a picture")
    run = camtwin("focus", "--stack", stack)
    assert run.status == 1 and "frame0.png" in run.err
