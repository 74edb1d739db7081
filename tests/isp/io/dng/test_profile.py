"""Gain tables, exposure offsets and looks, in files built from the specification's layout."""

import io
import struct

import numpy as np
import pytest

from isp.io import read_raw

GAINS = np.linspace(0.5, 4, 24).reshape(2, 3, 4)
WEIGHTS = (0.125, 0.25, 0.0625, 0.5, 0.03125)


def read(files, tags, **options):
    return read_raw(io.BytesIO(files.dng(files.counts(), tags=tags, **options)))


def table_tag(order, gains, extension=b""):
    data = struct.pack(order + "2I4dI5f", 2, 3, 0.75, 0.5, 0.125, 0, 4, *WEIGHTS)
    data += extension + gains.astype(gains.dtype.newbyteorder(order)).tobytes()
    return "B", len(data), data


@pytest.mark.parametrize("file_order", "<>")
@pytest.mark.parametrize("order", "<>")
def test_a_gain_table_in_either_byte_order(files, file_order, order):
    frame = read(files, {52525: table_tag(order, np.float32(GAINS))}, byteorder=file_order)
    table = frame.gain_table
    assert (table.spacing, table.origin, table.weights) == ((0.75, 0.5), (0.125, 0), WEIGHTS)
    assert table.gains == pytest.approx(GAINS) and table.gamma == 1 and frame.notes == ()


@pytest.mark.parametrize(("kind", "dtype"), list(enumerate(["u1", "u2", "f2", "f4"])))
def test_version_2_wins_and_has_four_types(files, kind, dtype):
    stored = np.rint((GAINS - 0.5) / 3.5 * np.iinfo(dtype).max) if kind < 2 else GAINS
    second = table_tag("<", stored.astype(dtype), struct.pack("<I3f", kind, 0.5, 0.5, 4))
    table = read(files, {52525: table_tag("<", np.ones(24, "f4")), 52544: second}).gain_table
    assert table.gains == pytest.approx(GAINS, abs=0.007) and table.gamma == 0.5


@pytest.mark.parametrize("gains", [GAINS[:1], -GAINS, GAINS * np.nan, GAINS * 0])
def test_a_damaged_gain_table_is_a_note(files, gains):
    frame = read(files, {52525: table_tag("<", np.float32(gains))})
    assert frame.gain_table is None
    assert [(note.kind, note.subject) for note in frame.notes] == [("damaged", "gain_table")]


def test_the_offset_is_kept_apart_from_the_baseline(files):
    frame = read(files, {50730: files.fractions([0.5]), 51109: files.fractions([-1.25])})
    assert (frame.baseline_stops, frame.baseline_offset_stops) == (0.5, -1.25)


def test_only_a_look_that_changes_something_gets_a_note(files):
    assert not read(files, {50940: ("f", 4, (0, 0, 1, 1)), 50982: ("f", 6, (0, 1, 1) * 2)}).notes
    tags = {50940: ("f", 6, (0, 0, 0.5, 0.7, 1, 1)), 50982: ("f", 6, (5, 1, 1) * 2)}
    (note,) = read(files, tags).notes
    assert note.kind == "dropped" and "look table, tone curve" in note
