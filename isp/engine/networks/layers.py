"""What a network is made of, and the file that holds one."""

import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import IO, Literal, NamedTuple

import numpy as np

from isp.files import check_format

FORMAT = 1
# For some of a network's inputs, the channels that hold each colour.
Colors = Mapping[str, Sequence[Sequence[int]]]


class Layer(NamedTuple):
    """Makes the image `name` as clip(weights * source + bias + plus, low, high) × times.

    `source`, `plus` and `times` name inputs of the network or earlier layers. The last layer is
    the network's result.
    """

    name: str
    source: str
    channels: int
    kind: Literal["3x3", "1x1", "down", "up"] = "3x3"
    """`down` makes one position of each 2×2, and `up` makes 2×2 of each one."""
    low: float = -math.inf
    high: float = math.inf
    plus: str = ""
    times: str = ""


class Network(NamedTuple):
    """Layers, and by each one's name its (rows, columns, inputs, outputs) weights and its bias."""

    layers: Sequence[Layer]
    weights: Mapping[str, np.ndarray]
    biases: Mapping[str, np.ndarray]


def encode_network(network: Network) -> bytes:
    """Return a NumPy archive of the layers, with their numbers as float16."""
    layers = [layer._asdict() for layer in network.layers]
    arrays = {"layers": np.array(json.dumps({"format": FORMAT, "layers": layers}).encode())}
    for layer in network.layers:
        arrays[f"{layer.name}.weights"] = network.weights[layer.name].astype(np.float16)
        arrays[f"{layer.name}.bias"] = network.biases[layer.name].astype(np.float16)
    stream = io.BytesIO()
    np.savez_compressed(stream, allow_pickle=False, **arrays)
    return stream.getvalue()


def read_network(file: IO[bytes]) -> Network:
    """Read what `encode_network` made."""
    with np.load(file) as arrays:
        stored = check_format(json.loads(arrays["layers"].item()), "network", FORMAT)
        layers = [Layer(**fields) for fields in stored["layers"]]
        weights, biases = (
            {layer.name: arrays[f"{layer.name}.{part}"].astype(np.float32) for layer in layers}
            for part in ("weights", "bias")
        )
    return Network(layers, weights, biases)


def blind_to_flat(network: Network, colors: Colors) -> Network:
    """Make the weights on each colour's channels sum to zero, so that only its contrast counts.

    A network is trained that way, but float16 does not keep the sums exact.
    """
    weights = {name: values.astype(np.float64) for name, values in network.weights.items()}
    for layer in network.layers:
        for channels in colors.get(layer.source, ()):
            values = weights[layer.name]
            values[:, :, channels] -= values[:, :, channels].mean(axis=(0, 1, 2))
    return network._replace(weights=weights)
