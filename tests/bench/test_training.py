"""The training scripts' own parts. They need PyTorch, which only the `train` extra brings."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from bench.training.convolution import convolve  # noqa: E402


@pytest.mark.parametrize(("inputs", "outputs", "mirrored"), [(12, 32, True), (16, 4, False)])
def test_a_layer_and_its_gradients_match_pytorch(inputs, outputs, mirrored):
    torch.manual_seed(0)
    images = torch.randn(3, inputs, 12, 8, requires_grad=not mirrored)
    weights = torch.randn(outputs, inputs, 3, 3, requires_grad=True)
    bias = torch.randn(outputs, requires_grad=True)
    padded = torch.nn.functional.pad(images, (1,) * 4, "reflect" if mirrored else "constant")
    ours, theirs = convolve(images, weights, bias, mirrored), torch.conv2d(padded, weights, bias)
    leaves, push = [weights, bias, images][: 3 - mirrored], torch.randn_like(theirs)
    gradients = (torch.autograd.grad(results, leaves, push) for results in (ours, theirs))
    for own, other in [(ours, theirs), *zip(*gradients, strict=True)]:
        np.testing.assert_allclose(own.detach(), other.detach(), atol=1e-3)
