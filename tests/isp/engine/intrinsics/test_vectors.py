import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from isp.engine.intrinsics import vectors
from isp.engine.intrinsics.vectors import LANES, get, put, where
from isp.engine.jit import kernel

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(
        vectors.instruction_set() is None, reason="needs a processor with AVX2 or NEON"
    ),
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
        vectors.shift_unsigned(a, 3),
        min(a, b),
        max(a, -5),
        vectors.min_unsigned(a, b),
        vectors.plus(a, b),
        vectors.minus(a, b),
        vectors.part(a, b),
        vectors.high_product(a, b),
        vectors.mean_unsigned(a, b),
        vectors.size(a),
        where((a < b) | (c < 0), a, 9),
        where(vectors.less_unsigned(a, b), 1, 0),
        where(vectors.alternate(1), a, b),
        vectors.look_up(a, b, vectors.shift_unsigned(c, 10)),
    )
    for index, answer in enumerate(answers):
        put(results, index * LANES, answer)
    vectors.put_pixels(pixels, 1, a >> 6, b >> 6, c >> 6)
    return vectors.any_lane(a < -32000)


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
