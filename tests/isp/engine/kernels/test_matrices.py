import numpy as np
import pytest

from isp import Pipeline, RawFrame
from isp.stages.color_matrix import ColorMatrix

pytestmark = pytest.mark.kernels

FIRST = np.array([[1.5, -0.4, -0.1], [-0.2, 1.4, -0.2], [0.1, -0.6, 1.5]])


@pytest.mark.parametrize("second", [FIRST.T, np.linalg.inv(FIRST)])
@pytest.mark.parametrize("bits", [None, 3])
def test_two_matrices_in_a_row_apply_in_order_and_keep_what_lies_between(second, bits):
    pixels = np.random.default_rng(0).uniform(0, 1, (9, 40, 3))
    stages = [ColorMatrix(matrix=FIRST.tolist(), bits=bits), ColorMatrix(matrix=second.tolist())]
    image = Pipeline(["demosaic", *stages]).process(RawFrame(pixels, "rgb"), dtype="float32").image
    between = pixels @ FIRST.T
    if bits:
        between = np.rint(7 * between.clip(0, 1)) / 7
    np.testing.assert_allclose(image, between @ second.T, atol=1e-5)
