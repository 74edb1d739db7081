"""The check that a dump makes a picture, and layouts worked out from the data."""

import contextlib
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from isp import InputError
from isp.io import DumpLayout, guess_layouts, read_raw

FORMS = [
    ("u1", 8), ("<u2", 10), ("<u2", 14), (">u2", 12), ("mipi", 10), ("mipi", 12), ("mipi", 14),
    ("lsb", 10), ("lsb", 12), ("gige", 12), ("<u4", 24),
]  # fmt: skip
SIZE = {"columns": 200, "rows": 120}


def read(content, **layout):
    return read_raw(io.BytesIO(bytes(content)), name="x.raw", dump=DumpLayout(**layout))


@pytest.mark.parametrize(("packing", "bits"), FORMS)
@pytest.mark.parametrize(
    ("name", "padding", "header", "frames"),
    [("coffee", 0, 0, 1), ("cat", 24, 0, 3), ("astronaut", 0, 4096, 1)],
)
def test_a_nameless_dump_is_worked_out(lit, stored, packing, bits, name, padding, header, frames):
    counts = [lit(bits, name, seed=seed) for seed in range(frames)]
    lines = np.pad(stored(np.vstack(counts), packing, bits), [(0, 0), (0, padding)])
    content = b"CAM1".ljust(header, b"\0")[:header] + lines.tobytes()
    layout = guess_layouts(io.BytesIO(content))[0]
    assert (layout.bits, layout.cfa) == (bits, "rggb")
    np.testing.assert_array_equal(read_raw(io.BytesIO(content), dump=layout).counts, counts[0])


def test_real_dumps_under_another_name(data):
    truths = json.loads((data / "headerless/params.json").read_text())
    for name, truth in truths.items():
        with (data / "headerless" / name).open("rb") as file:
            layout = guess_layouts(file, name="x.bin")[0]
        assert (layout.columns, layout.rows) == (truth["width"], truth["height"]), name
        assert layout.bits == truth["bits"] and layout.stride is None
    with (data / "raw_more/1920x1080_Raw10.raw").open("rb") as file:
        layout = guess_layouts(file, name="x.bin")[0]
    assert (layout.columns, layout.rows, layout.bits, layout.packing) == (1920, 1080, 10, "mipi")


@pytest.mark.parametrize(
    ("packing", "wrong", "advice"),
    [
        ("lsb", {"packing": "mipi"}, "--packing lsb"),
        ("gige", {"packing": "mipi"}, "--packing gige"),
        ("mipi", {"packing": "lsb"}, "--packing mipi"),
        ("lsb", {}, "--packing lsb$"),
        ("<u2", {"columns": 120, "rows": 200}, "--size 200x120"),
        ("<u2", {"columns": 100}, "--size 200x120"),
        ("<u2", {"columns": 400, "bits": 8}, "--size 200x120 --bits 12"),
        ("<u4", {}, "--word-bits 32"),
    ],
)
def test_a_wrong_layout_is_refused_with_the_right_one(lit, stored, packing, wrong, advice):
    with pytest.raises(InputError, match=advice):
        read(stored(lit(), packing, 12).tobytes(), **SIZE | {"bits": 12} | wrong)


def test_the_check_can_be_overruled(lit, stored):
    content = stored(lit(), "lsb", 12).tobytes()
    assert read(content, **SIZE, bits=12, packing="mipi", force=True).shape == (120, 200)


@pytest.mark.parametrize(("before", "after", "count"), [(300, 0, 1), (0, 300, 1), (64, 0, 3)])
def test_headers_are_told_from_trailers(lit, before, after, count):
    content = (bytes(before) + lit().astype("<u2").tobytes() + bytes(after)) * count
    with pytest.raises(InputError, match=f"--offset {before}") as refusal:
        read(content, **SIZE, bits=12)
    advised = re.findall(r"--(offset|frame-bytes) (\d+)", str(refusal.value))
    frame = read(content, **SIZE, bits=12, frame=count - 1, **dict(advised))
    np.testing.assert_array_equal(frame.counts, lit())


@given(
    form=st.sampled_from(FORMS),
    level=st.sampled_from([0, 0.02, 0.06, 0.5, 0.99]),
    noise=st.sampled_from([0, 0.001, 0.01, 0.05]),
    rows=st.sampled_from([0, 0.003]),
)
def test_darks_and_flats_pass(stored, form, level, noise, rows):
    (packing, bits), random = form, np.random.default_rng(0)
    light = random.normal(level, noise, (120, 200)) + random.normal(0, rows, (120, 1))
    counts = np.rint(light.clip(0, 1) * (2**bits - 1)).astype(np.uint32)
    is_packed = packing.isalpha()
    order = "big" if packing[0] == ">" else None
    layout = {"packing": packing if is_packed else "none", "byte_order": order}
    frame = read(stored(counts, packing, bits).tobytes(), **SIZE, bits=bits, **layout)
    np.testing.assert_array_equal(frame.counts, counts)
    assert not [note for note in frame.notes if note.kind == "doubtful"]


def test_greens_on_the_other_diagonal_are_pointed_out(lit):
    notes = read(lit().astype("<u2").tobytes(), **SIZE, bits=12, cfa="grbg").notes
    assert any("bggr or rggb" in note for note in notes)


@pytest.mark.filterwarnings("error")
@given(
    piece=st.binary(min_size=1, max_size=300),
    length=st.integers(4000, 9000),
    seed=st.integers(0, 9),
)
def test_any_bytes_give_layouts_that_read_or_none(piece, length, seed):
    data = np.resize(np.frombuffer(piece, np.uint8), length)
    data = data + np.random.default_rng(seed).integers(0, 1 + seed**2, length, np.uint8)
    for layout in guess_layouts(io.BytesIO(data.tobytes())):
        with contextlib.suppress(InputError):
            assert read_raw(io.BytesIO(data.tobytes()), dump=layout).counts.size <= length


def test_info_prints_a_command_that_develops_the_file(camtwin, lit, stored):
    Path("-my dump").write_bytes(stored(lit(10), "mipi", 10).tobytes())
    run = camtwin("info", "./-my dump")
    command = shlex.split(run.out.splitlines()[-1])
    assert run.status == 0 and command[:2] == ["camtwin", "develop"]
    assert camtwin(*command[1:]).status == 0
    assert Image.open("-my dump.jpg").size == (200, 120)


def test_develop_takes_one_frame_or_all(camtwin, lit):
    name = "x_200x120_12bit_rggb.raw"
    np.array([lit() >> index for index in range(3)], "<u2").tofile(name)
    options = ("--preset", "neutral", "--black", "0,0,0,0", "--json")
    reports = camtwin("develop", name, "-o", "all", "--format", "png", *options).json
    assert [report["frame"] for report in reports] == [0, 1, 2]
    (report,) = camtwin("develop", name, "-o", "one.png", "--frame", 2, *options).json
    np.testing.assert_array_equal(Image.open("one.png"), Image.open(reports[2]["output"]))
    assert "named:layout" in report["note_kinds"]
    assert camtwin("develop", name, "-o", "a.png", "--set", "levels.black=1", *options).status == 2
