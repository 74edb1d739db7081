import errno
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isp
from isp import Cfa, InputError, OutputError, RawFrame, SettingError
from isp.files import atomic_path, check_outputs, files_in, read_text, read_toml, write_file
from isp.metadata import Box
from isp.settings.specs import parse_spec

COUNTS = np.zeros((4, 6), np.uint16)


@pytest.mark.parametrize("module", [isp, isp.io, isp.control, pytest.importorskip("isp.pipeline")])
def test_every_public_name_exists(module):
    assert all(getattr(module, name) is not None for name in module.__all__)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": np.zeros(5)}, "shape"),
        ({"counts": np.zeros((4, 4, 3))}, "shape"),
        ({"counts": np.zeros((0, 4))}, "no pixels"),
        ({"counts": np.full((4, 4), np.nan)}, "NaN"),
        ({"counts": [["a"]]}, "must be numbers"),
        ({"cfa": "rgbg"}, "unknown cfa 'rgbg'"),
        ({"black_level": 70000}, "white_level"),
        ({"black_level": [1, 2]}, "black_level"),
        ({"white_level": float("nan")}, "white_level"),
        ({"white_balance": (0, 1, 0)}, "white_balance"),
        ({"color_matrix": np.eye(2)}, "color_matrix"),
        ({"orientation": 0}, "orientation"),
        ({"crop": (2, 2, 4, 4)}, "crop"),
        ({"masked_rows": np.zeros((2, 5))}, "masked_rows"),
    ],
)
def test_an_impossible_frame_is_refused_by_name(arguments, message):
    with pytest.raises((InputError, SettingError), match=message):
        RawFrame(**{"counts": COUNTS} | arguments)


def test_a_box_is_normalised_with_its_own_black_levels():
    frame = RawFrame(np.full((6, 8), 50), "grbg", [10, 20, 30], 110)
    assert frame.normalized()[:2, :2] == pytest.approx(np.array([[3 / 9, 0.4], [0.25, 3 / 9]]))
    np.testing.assert_array_equal(frame.normalized(Box(1, 3, 4, 2)), frame.normalized()[1:5, 3:5])


@given(
    name=st.sampled_from(["rggb", "xtrans", "quad", "cmyg"]),
    top=st.integers(0, 7),
    left=st.integers(0, 7),
)
def test_a_shifted_pattern_is_that_of_the_crop(name, top, left):
    cfa = Cfa.parse(name)
    shifted = Cfa.parse(cfa.shifted(top, left).name)
    np.testing.assert_array_equal(
        shifted.color_map((9, 9)), cfa.color_map((20, 20))[top:, left:][:9, :9]
    )


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("canny", ("canny", {})),
        ("canny:sigma=2,low=0.1", ("canny", {"sigma": 2, "low": 0.1})),
        ("f:box=[1,2],mode=wrap", ("f", {"box": [1, 2], "mode": "wrap"})),
        (r"C:\my\own.py:edges:k=true", (r"C:\my\own.py:edges", {"k": True})),
    ],
)
def test_specs_split_into_name_and_settings(spec, expected):
    assert parse_spec(spec) == expected


@pytest.mark.parametrize(
    "failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, failure):
    write_file(tmp_path / "out", "old")
    with (
        pytest.raises((KeyboardInterrupt, OutputError)),
        atomic_path(tmp_path / "out") as temporary,
    ):
        temporary.write_text("ha")
        raise failure
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_not_overwritten_through_a_link(tmp_path, link):
    write_file(tmp_path / "in", "precious")
    link(tmp_path / "out", tmp_path / "in")
    with pytest.raises(OutputError, match="would overwrite the input"):
        check_outputs([tmp_path / "out"], [tmp_path / "in"])


def test_a_folder_is_listed_in_natural_order_without_strays(tmp_path):
    for name in ("f10.PNG", "f2.png", "._f2.png", "Thumbs.db", "dir.png/x"):
        write_file(tmp_path / name, "x")
    assert [file.name for file in files_in(tmp_path, {".png"})] == ["f2.png", "f10.PNG"]


def test_text_in_a_legacy_code_page_names_its_line(tmp_path):
    write_file(tmp_path / "a.txt", "ok\n5 µm".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: this is not UTF-8"):
        read_text(tmp_path / "a.txt")


def test_a_failed_write_names_its_cause(tmp_path):
    write_file(tmp_path / "photo.jpg", "old")
    with pytest.raises(OutputError, match=r"photo\.jpg is a file, not a folder"):
        write_file(tmp_path / "photo.jpg/deeper/out", "new")
    with pytest.raises(OutputError, match="the disk is full"), atomic_path(tmp_path / "out"):
        raise OSError("2880000 requested and 73440 written")


def test_a_pasted_no_break_space_is_pointed_out(tmp_path):
    write_file(tmp_path / "a.toml", "format =\xa01")
    with pytest.raises(InputError, match="no-break"):
        read_toml(tmp_path / "a.toml")
