import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from isp.jit import kernel
from isp.pipeline import lanes
from isp.pipeline.lanes import LANES, get, put, where

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(lanes.instruction_set() is None, reason="needs a processor with AVX2"),
]

WORDS = st.integers(-32768, 32767) | st.sampled_from([-32768, -1, 0, 1, 16384, 32767])


@kernel
def every_operation(inputs, results, pixels):
    a, b, c = get(inputs, 0), get(inputs, LANES), get(inputs, 2 * LANES)
    answers = (
        a + b,
        7 - a,
        a * b,
        a << 3,
        a >> 3,
        lanes.shift_unsigned(a, 3),
        min(a, b),
        max(a, -5),
        lanes.min_unsigned(a, b),
        lanes.plus(a, b),
        lanes.minus(a, b),
        lanes.part(a, b),
        lanes.high_product(a, b),
        lanes.mean_unsigned(a, b),
        lanes.size(a),
        where((a < b) | (c < 0), a, 9),
        where(lanes.less_unsigned(a, b), 1, 0),
        where(lanes.alternate(1), a, b),
        lanes.look_up(a, b, lanes.shift_unsigned(c, 10)),
    )
    for index, answer in enumerate(answers):
        put(results, index * LANES, answer)
    lanes.put_pixels(pixels, 1, a >> 6, b >> 6, c >> 6)
    return lanes.any_lane(a < -32000)


@given(inputs=arrays(np.int16, (3, LANES), elements=WORDS, fill=st.nothing()))
def test_every_operation_matches_numpy(inputs):
    a, b, c = inputs.astype(np.int64)
    expected = [
        a + b,
        7 - a,
        a * b,
        a << 3,
        a >> 3,
        a % 65536 >> 3,
        np.minimum(a, b),
        np.maximum(a, -5),
        np.minimum(a % 65536, b % 65536),
        np.clip(a + b, -32768, 32767),
        np.clip(a - b, -32768, 32767),
        (a * b + 16384) >> 15,
        a * b >> 16,
        (a % 65536 + b % 65536 + 1) >> 1,
        np.abs(a),
        np.where((a < b) | (c < 0), a, 9),
        a % 65536 < b % 65536,
        np.where(np.arange(LANES) % 2, a, b),
        np.concatenate([a, b])[c % 65536 >> 10],
    ]
    results, pixels = np.zeros((len(expected), LANES), np.int16), np.full(98, 77, np.uint8)
    assert every_operation(inputs, results, pixels) == (a < -32000).any()
    np.testing.assert_array_equal(results, np.array(expected).astype(np.int16))
    assert pixels.tolist() == [77, *np.clip(inputs.T >> 6, 0, 255).ravel(), 77]
