"""The SOAP optimiser: Adam, run along the principal axes of each matrix's gradients.

On networks as small as ours its extra work is slight, and it needs far fewer steps than Adam.
"""

from collections.abc import Iterable

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_BETWEEN_SAMPLES, _STEPS_BETWEEN_AXES = 2, 50
_DECAY = 0.01


class Soap:
    """Moves parameters against their gradients. Each counts as a matrix with a row an output."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        self._matrices = [_Matrix(parameter) for parameter in parameters]
        self._steps = 0

    def step(self, rate: float) -> None:
        """Use up the present gradients."""
        self._steps += 1
        unbiased = (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        with torch.no_grad():
            for matrix in self._matrices:
                matrix.move(rate * unbiased, self._steps)


class _Matrix:
    """One parameter. The momentum and power of its gradients are kept along the present axes."""

    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter = parameter
        shape = parameter.reshape(len(parameter), -1).shape
        self.momentum, self.power = torch.zeros(shape), torch.zeros(shape)
        self.covariances = [torch.zeros(length, length) for length in shape]
        self.axes = [torch.eye(length) for length in shape]

    def move(self, rate: float, step: int) -> None:
        assert self.parameter.grad is not None
        gradient = self.parameter.grad.reshape(self.momentum.shape)
        self.parameter.grad = None
        left, right = self.axes
        turned = left.T @ gradient @ right
        self.momentum.lerp_(turned, 1 - _MOMENTUM)
        self.power.lerp_(turned.square_(), 1 - _MEMORY)
        change = left @ (self.momentum / self.power.sqrt().add_(1e-8)) @ right.T
        self.parameter.mul_(1 - rate * _DECAY).sub_(change.view_as(self.parameter), alpha=rate)
        starting = step < 10
        if starting or step % _STEPS_BETWEEN_SAMPLES == 0:
            for covariance, rows in zip(self.covariances, (gradient, gradient.T), strict=True):
                covariance.addmm_(rows, rows.T, beta=_MEMORY)
        if starting or step % _STEPS_BETWEEN_AXES == 0:
            self.axes = [self._next_axes(side) for side in range(2)]
            self.momentum = self.axes[0].T @ left @ self.momentum @ right.T @ self.axes[1]

    def _next_axes(self, side: int) -> torch.Tensor:
        """Take one step of power iteration, with the strongest axis first."""
        covariance, axes = self.covariances[side], self.axes[side]
        turned = covariance @ axes + (1e-6 * covariance.diagonal().mean() + 1e-20) * axes
        order = (axes * turned).sum(0).argsort(descending=True)
        self.power = self.power.index_select(side, order)
        return torch.linalg.qr(turned[:, order])[0]
