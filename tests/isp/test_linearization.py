import numpy as np
import pytest

from isp import Pipeline, RawFrame
from isp.linearization import linear_counts


@pytest.mark.parametrize("table", [[0, 10, 40], [-1, 10, 40], [0, 10.5, 70_000]])
def test_whole_and_fractional_counts_meet_the_same_curve(table):
    frame = RawFrame(np.zeros((2, 2)), linearization=table)
    assert linear_counts(frame, np.uint16([0, 1, 2, 65535])).tolist() == [*table, table[-1]]
    between = linear_counts(frame, np.float32([-3, 1, 1.5, 9]))
    assert between.tolist() == [table[0], table[1], (table[1] + table[2]) / 2, table[2]]


def test_black_is_measured_on_linear_masked_pixels():
    frame = RawFrame(
        np.full((8, 8), 20),
        "rggb",
        0,
        1000,
        linearization=np.arange(32.0) ** 2,
        masked_columns=np.full((8, 4), 10),
    )
    (tap,) = Pipeline.preset("realtime").updated({"levels.masked": "level"}).taps(frame, ["levels"])
    np.testing.assert_allclose(tap.data, (20**2 - 10**2) / 1000, rtol=1e-5)
