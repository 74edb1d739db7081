"""A network's layers in PyTorch, and the loop that trains them."""

import argparse
import copy
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from bench.training.convolution import convolve
from bench.training.soap import Soap
from isp.engine.networks.layers import Colors, Layer, Network, encode_network, read_network
from isp.files import write_file

_SIDES = {"3x3": 3, "1x1": 1, "down": 2, "up": 2}
_WARM_UP_STEPS = 100
_REPORTS = 10


class Model(torch.nn.Module):
    """Layers with weights that can be trained.

    Parameters
    ----------
    inputs
        The number of channels of each input.
    colors
        For inputs of which only the contrast may count, the channels of each colour.
    biased
        The layers that have a bias.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        inputs: Mapping[str, int],
        colors: Colors,
        biased: Collection[str],
    ) -> None:
        super().__init__()
        self.layers, self.colors = layers, colors
        self.weights, self.biases = torch.nn.ParameterDict(), torch.nn.ParameterDict()
        channels = {**inputs, **{layer.name: layer.channels for layer in layers}}
        gates = {layer.times for layer in layers}
        for layer in layers:
            side = _SIDES[layer.kind]
            weights = torch.randn(layer.channels, channels[layer.source], side, side)
            terms = channels[layer.source] * (1 if layer.kind == "up" else side * side)
            # The network starts near to doing nothing, with its gates open.
            size = 0.02 if layer is layers[-1] else 0.3 if layer.plus or layer.name in gates else 1
            self.weights[layer.name] = weights * size / terms**0.5
            if layer.name in biased:
                self.biases[layer.name] = torch.full((layer.channels,), float(layer.name in gates))

    def forward(self, inputs: Mapping[str, torch.Tensor]) -> torch.Tensor:
        """Run on (batch, channels, rows, columns) images."""
        images = {
            name: image.contiguous(memory_format=torch.channels_last)
            for name, image in inputs.items()
        }
        for layer in self.layers:
            source, weights = images[layer.source], self._weights(layer)
            bias = self.biases.get(layer.name)
            if layer.kind == "up":
                image = functional.conv_transpose2d(source, weights.transpose(0, 1), bias, 2)
            elif layer.kind == "3x3":
                # To an input's contrast, zeros beyond the edge would look like a step.
                image = convolve(source, weights, bias, mirrored=layer.source in self.colors)
            else:
                image = functional.conv2d(source, weights, bias, weights.shape[-1])
            if layer.plus:
                image = image + images[layer.plus]
            if layer.high < np.inf:
                image = functional.hardtanh(image, layer.low, layer.high)
            elif layer.low == 0:
                image = image.relu()
            images[layer.name] = image * images[layer.times] if layer.times else image
        return images[layer.name]

    def _weights(self, layer: Layer) -> torch.Tensor:
        weights = self.weights[layer.name]
        for channels in self.colors.get(layer.source, ()):
            member = torch.zeros(weights.shape[1], 1, 1)
            member[list(channels)] = 1
            weights = weights - member * weights[:, list(channels)].mean((1, 2, 3), keepdim=True)
        return weights

    def network(self) -> Network:
        """Return the network as the pipeline runs it."""
        weights, biases = {}, {}
        for layer in self.layers:
            weights[layer.name] = self._weights(layer).detach().permute(2, 3, 1, 0).numpy()
            bias = self.biases.get(layer.name, torch.zeros(layer.channels))
            biases[layer.name] = bias.detach().numpy()
        return Network(self.layers, weights, biases)

    def start_from(self, network: Network) -> None:
        """Take the weights of those layers that an earlier network has too."""
        with torch.no_grad():
            for name in self.weights.keys() & network.weights.keys():
                self.weights[name].copy_(torch.tensor(network.weights[name]).permute(3, 2, 0, 1))
                if name in self.biases:
                    self.biases[name].copy_(torch.tensor(network.biases[name]))


def residual_block(name: str, source: str, channels: int, widening: int = 1) -> list[Layer]:
    """Return two layers with a rectifier between them, whose result is added to their source."""
    inner = Layer(f"{name}_inner", source, widening * channels, low=0)
    return [inner, Layer(name, inner.name, channels, plus=source)]


def batch_of(images: Iterable[np.ndarray]) -> torch.Tensor:
    """Stack (rows, columns, channels) images as PyTorch takes them."""
    return torch.from_numpy(np.stack(list(images))).permute(0, 3, 1, 2)


def options(description: str | None, output: Path, steps: int) -> argparse.Namespace:
    """Read the command line, and make PyTorch repeatable."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--minutes", type=float, default=np.inf, help="hurry to end in this time")
    parser.add_argument("--rate", type=float, default=0.003, help="the highest learning rate")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--output", type=Path, default=output)
    arguments = parser.parse_args()
    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    return arguments


def fit(
    model: Model,
    loss: Callable[[Model], torch.Tensor],
    validate: Callable[[Model], str],
    arguments: argparse.Namespace,
) -> None:
    """Descend at a falling rate. At each report, write a running average of the weights."""
    if arguments.start:
        with arguments.start.open("rb") as file:
            model.start_from(read_network(file))
    average, optimizer = copy.deepcopy(model), Soap(model.parameters())
    started, step, reports = time.monotonic(), 0, 0
    while reports < _REPORTS:
        step += 1
        progress = max(
            step / arguments.steps, (time.monotonic() - started) / 60 / arguments.minutes
        )
        loss(model).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step(arguments.rate * max(min(step / _WARM_UP_STEPS, 1 - progress), 0))
        with torch.no_grad():
            for mean, parameter in zip(average.parameters(), model.parameters(), strict=True):
                mean.lerp_(parameter, max(10 / (step + 9), 0.004))
            if progress * _REPORTS >= reports + 1:
                reports += 1
                print(f"step {step}: {validate(average)}", flush=True)
                write_file(arguments.output, encode_network(average.network()))
