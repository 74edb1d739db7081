"""Our own DNGs: they come back whole, and other programs accept them."""

import dataclasses
import io
import subprocess
from datetime import datetime

import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from isp import Cfa, Exposure, InputError, OutputError, RawFrame
from isp.color import IDEAL_FILTERS, XYZ_TO_SRGB
from isp.io import encode_dng, read_raw, write_dng
from isp.metadata import Box, ColorCalibration, GainMap, GainTable, NoiseProfile, Shot, Warp

LAYOUTS = [
    "rggb",
    "gbrg",
    "xtrans",
    "quad",
    "rgbw",
    "cmyg",
    "mono",
    "rgb",
    "rg/eb",
    "rw/ww",
    "re/gw",
    "r/g",
    "rw/wc",
]


def round_trip(frame):
    return read_raw(io.BytesIO(encode_dng(frame)))


def assert_same(first, second, path="frame"):
    if isinstance(first, Exposure):
        assert_same(first.model_dump(), second.model_dump(), path)
    elif dataclasses.is_dataclass(first):
        assert_same(*({**vars(item), "exif": None} for item in (first, second)), path)
    elif isinstance(first, dict):
        for key, value in first.items():
            assert_same(value, second[key], f"{path}.{key}")
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair, path)
    elif isinstance(first, float | np.ndarray):
        np.testing.assert_allclose(second, first, rtol=1e-12, err_msg=path)
    else:
        assert first == second, path


def full_frame(files, name, margins=(5, 3)):
    """A frame that uses everything a DNG can hold."""
    cfa, rng = Cfa.parse(name), np.random.default_rng(1)
    colors, counts = len(cfa.colors), files.counts(name)
    response = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors]) @ XYZ_TO_SRGB
    planes = counts.shape[2:]

    def shading(depth, *place):
        gains = rng.uniform(1, 2, (3, 4, depth)).astype(np.float32)
        return GainMap(gains, (0.01, 0.02), (0.5, 0.3), *place)

    return RawFrame(
        counts,
        cfa,
        64,
        4095,
        white_balance=tuple(rng.uniform(1, 2, colors)) if colors > 1 else None,
        calibrations=tuple(
            ColorCalibration(kelvin, response + rng.normal(0, 0.03, (colors, 3)))
            for kelvin in (2856.0, 6504.0)
        ),
        noise=NoiseProfile(*(tuple(rng.uniform(0, 1e-3, colors)) for _ in range(2))),
        exposure=Exposure(seconds=0.0123, gain=2.345, f_number=1.8),
        baseline_stops=-0.25,
        baseline_offset_stops=-0.5,
        gain_table=GainTable(
            shading(5).gains,
            (0.1, 0.0),
            (0.4, 0.3),
            (0.25, 0.5, 0.25, 0.0, 0.125),
            3 / max(colors, 3),
        ),
        orientation=6,
        crop=Box(2, 4, 80, 120),
        clip_level=4000.0,
        masked_rows=np.full((margins[0], 144, *planes), 70) if margins[0] else None,
        masked_columns=rng.integers(62, 68, (96, margins[1], *planes)) if margins[1] else None,
        gain_maps=(shading(1, (1, 0), (2, 2)), shading(colors)),
        warp=Warp(
            tuple((1 + c / 1e3, -0.02, 0.0, 0.0, 0.0, 0.0) for c in range(colors)), (0.4, 0.5)
        ),
        shot=Shot("camtwin", "Twin é", "50 mm", 234.5, 50.0, datetime(2024, 2, 29, 12, 30, 5)),
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_field_of_every_layout_comes_back(files, name):
    frame = full_frame(files, name)
    assert_same(frame, round_trip(frame))
    assert encode_dng(round_trip(frame)) == encode_dng(frame)


@given(
    name=st.sampled_from(LAYOUTS),
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    scale=st.sampled_from([1, 0.25, 1e-4]),
    black=st.sampled_from([0, -3, 63.7, [[1, 2.5], [3, 4]], [[1, 2, 3]]]),
    aspect=st.sampled_from([1.0, 0.7, 1.535]),
)
def test_bare_tiny_and_float_frames_come_back(files, name, shape, scale, black, aspect):
    counts = files.counts(name, shape) * scale
    frame = RawFrame(counts, name, np.multiply(black, scale), 4095 * scale, pixel_aspect=aspect)
    assert_same(frame, round_trip(frame))


def test_a_linearization_is_kept_and_applied_once(files, distance_to_libraw):
    table = np.linspace(0, 1, 4096) ** 2 * 60000
    frame = RawFrame(
        files.counts(), "rggb", 0, 60000, linearization=table, white_balance=(2, 1, 1.5)
    )
    assert_same(frame, round_trip(frame))
    linear = frame.replace(counts=table[frame.counts], linearization=None)
    assert distance_to_libraw(linear, encode_dng(frame)) < 0.5


@pytest.mark.parametrize("name", ["rggb", "gbrg", "xtrans", "cmyg", "mono", "rgb"])
@pytest.mark.parametrize("margins", [(0, 0), (5, 3)])
def test_libraw_sees_the_same_picture(files, distance_to_libraw, name, margins):
    frame = full_frame(files, name, margins)
    with rawpy.imread(io.BytesIO(encode_dng(frame))) as raw:
        assert raw.black_level_per_channel[:3] == [64] * 3
        theirs = raw.raw_image_visible
        assert np.array_equal(theirs[..., :3] if name == "rgb" else theirs, frame.counts)
    assert distance_to_libraw(frame, encode_dng(frame)) < 0.7


@pytest.mark.parametrize("matrix", [None, [[1.6, -0.5, -0.1], [-0.2, 1.5, -0.3], [0, -0.6, 1.6]]])
def test_a_frame_without_calibrations_gets_two_true_matrices(files, distance_to_libraw, matrix):
    frame = RawFrame(
        files.counts(), "rggb", 64, 4095, white_balance=(2, 1, 1.5), color_matrix=matrix
    )
    content = encode_dng(frame)
    assert distance_to_libraw(frame, content) < 0.5
    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        tags = tiff.pages.first.tags
        assert (tags[50778].value, tags[50779].value) == (17, 21)
        assert len(tags[50721].value) == len(tags[50722].value) == 18
        assert np.array_equal(tiff.pages.first.pages[0].asarray(), frame.counts)
        assert tiff.pages.first.asarray().shape == (24, 36, 3)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name not in ("mono", "rgb")])
def test_the_rules_of_adobes_validator_on_color_and_noise(files, name):
    colors = len(Cfa.parse(name).colors)
    frame = RawFrame(files.counts(name), name, noise=NoiseProfile(*[(0.0,) * colors] * 2))
    assert_same(frame, round_trip(frame))
    with tifffile.TiffFile(io.BytesIO(encode_dng(frame))) as tiff:
        root, raw = tiff.pages.first.tags, tiff.pages.first.pages[0].tags
        planes, noise = list(raw[50710].value), np.reshape(raw[51041].value, (-1, 2))
        assert len(planes) in (3, 4) and sorted(planes) == sorted(set(raw[33422].value))
        assert len(noise) == len(planes) and (noise[:, 0] > 0).all() and (noise >= 0).all()
        for code in (50721, 50722):
            matrix = np.divide(root[code].value[::2], root[code].value[1::2]).reshape(-1, 3)
            assert len(matrix) == len(planes) and np.linalg.cond(matrix) < 100


def test_two_colors_look_the_same_without_our_record(files):
    frame = RawFrame(files.counts("rw/ww"), "rw/ww", 64, 4095, white_balance=(1.0, 1.0))
    other = read_raw(io.BytesIO(encode_dng(frame).replace(b"camtwin\0{", b"someone\0{")))
    # Red 0.4 and clear 0.2 leave 0.1 each for green and blue.
    seen = [0.4 if letter == "R" else 0.2 for letter in other.cfa.colors]
    assert other.color_matrix @ seen == pytest.approx([0.4, 0.1, 0.1], abs=1e-4)


def test_two_planes_without_a_mosaic_come_back(files):
    frame = RawFrame(files.counts("rgb")[..., :2], Cfa("RG", ()), (60, 70), white_balance=(2, 1))
    assert_same(frame, round_trip(frame))


def test_exiftool_has_no_complaint(files, program, tmp_path):
    frames = [full_frame(files, name).replace(gain_table=None) for name in LAYOUTS]
    frames.append(RawFrame(np.ones((3, 5)) / 2))
    for index, frame in enumerate(frames):
        write_dng(tmp_path / f"{index}.dng", frame)
    command = [program("exiftool"), "-q", "-a", "-s3", "-validate", "-warning", tmp_path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert report.splitlines() == ["OK"] * len(frames)
    # ExifTool 12.57 has the tags of DNG 1.6 and 1.7 on no list of standard ones.
    for name in ("rggb", "cmyg"):
        write_dng(tmp_path / "table.dng", full_frame(files, name))
        report = subprocess.check_output([*command[:-1], tmp_path / "table.dng"], text=True)
        assert all("0xcd2d" in line or "0xcd40" in line for line in report.splitlines()[1:])


def test_tags_that_another_program_changed_win_over_our_record(files, program, tmp_path):
    write_dng(tmp_path / "a.dng", full_frame(files, "rggb"))
    edit = [program("exiftool"), "-q", "-SubIFD:WhiteLevel=3000", tmp_path / "a.dng"]
    subprocess.run(edit, check=True)
    assert read_raw(tmp_path / "a.dng").white_level == 3000


def test_a_newer_format_is_refused(files):
    content = encode_dng(RawFrame(files.counts())).replace(b'"format":1', b'"format":2')
    with pytest.raises(InputError, match="format 2 is newer"):
        read_raw(io.BytesIO(content))


def test_every_cut_is_refused(files):
    content = encode_dng(full_frame(files, "rggb"))
    for length in [*range(8, len(content), 997), len(content) - 4]:
        with pytest.raises(InputError, match="truncated"):
            read_raw(io.BytesIO(content[:length]))


def test_a_failed_write_leaves_nothing(files, tmp_path):
    (tmp_path / "a.dng").mkdir()
    with pytest.raises(OutputError, match=r"a\.dng"):
        write_dng(tmp_path / "a.dng", RawFrame(files.counts()))
    assert [item.name for item in tmp_path.iterdir()] == ["a.dng"]
