import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp.engine.intrinsics.floats import (
    LANES,
    counting,
    floor,
    get,
    get_in_row,
    lanes_before,
    pair_sums,
    pick,
    put,
    put_first,
    where,
)
from isp.engine.jit import kernel

pytestmark = pytest.mark.kernels


@kernel
def _each(values, out):
    first, second = get(values, 0), get(values, LANES)
    put(out, 0, where(first > second, floor(first), max(second, 0) / 2))
    put(out, LANES, pair_sums(first, second))
    put(out, 2 * LANES, pick(first, LANES - 1 - counting(0)))
    return lanes_before(first > second)


@kernel
def _copy_row(plane, row, column, count, out):
    put_first(out, 0, get_in_row(plane, row * plane.shape[1], column, plane.shape[1]), count)


@given(st.integers(0, 1000))
def test_lanes_work_as_numpy_does(seed):
    values = np.random.default_rng(seed).normal(0, 9, (2, LANES)).astype(np.float32)
    (first, second), out = values, np.empty((3, LANES), np.float32)
    assert _each(values, out) == np.append(first > second, True).argmax()
    chosen = np.where(first > second, np.floor(first), np.maximum(second, 0) / 2)
    np.testing.assert_array_equal(out, [chosen, values.reshape(-1, 2).sum(axis=1), first[::-1]])


@given(st.integers(1, 40), st.integers(0, 2), st.integers(-50, 50), st.integers(0, LANES))
def test_a_row_repeats_its_ends_and_only_the_first_lanes_are_written(columns, row, column, count):
    plane = np.arange(3 * columns, dtype=np.float32).reshape(3, -1)
    out = np.full(LANES, -1, np.float32)
    _copy_row(plane, row, column, count, out)
    expected = plane[row].take(column + np.arange(count), mode="clip")
    assert out.tolist() == [*expected, *[-1] * (LANES - count)]
