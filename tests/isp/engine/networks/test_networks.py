"""The networks' kernels against plain NumPy, and their independence of how a frame is cut."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isp
from isp.cfa import BAYER_ORDERS
from isp.engine import executor
from isp.engine.networks import barrier
from isp.engine.networks.layers import Layer, Network, encode_network, read_network
from isp.engine.networks.program import Block, Program
from isp.stages import _learned_denoise
from isp.stages.demosaic import learned

pytestmark = pytest.mark.kernels


def plainly(network, inputs):
    """Run a network in float64 on (rows, columns, channels) images, with zeros around them."""
    images = dict(inputs)
    for layer in network.layers:
        weights = network.weights[layer.name].astype(float)
        source = images[layer.source][..., : weights.shape[2]]
        rows, columns, _ = source.shape
        if layer.kind == "up":
            image = np.einsum("rci,yxio->rycxo", source, weights).reshape(2 * rows, 2 * columns, -1)
        elif layer.kind == "down":
            image = sum(source[y::2, x::2] @ weights[y, x] for y, x in np.ndindex(2, 2))
        else:
            padded = np.pad(source, [(len(weights) // 2,) * 2] * 2 + [(0, 0)])
            taps = np.ndindex(weights.shape[:2])
            image = sum(padded[y : y + rows, x : x + columns] @ weights[y, x] for y, x in taps)
        image = image + network.biases[layer.name] + images.get(layer.plus, 0)
        images[layer.name] = np.clip(image, layer.low, layer.high) * images.get(layer.times, 1)
    return images[layer.name]


def random_network(random, inputs, width, coarse):
    layers = [
        Layer("gate", "picture", width, "1x1", high=0.7),
        Layer("first", "picture", width, low=-1, high=1, times="gate"),
        Layer("half", "first", coarse, "down", low=0),
        Layer("inner", "half", coarse, plus="half"),
        Layer("full", "inner", width, "up", plus="first"),
        Layer("result", "full", 3),
    ]
    channels = {"picture": inputs} | {layer.name: layer.channels for layer in layers}
    weights, biases = {}, {}
    for layer in layers:
        side = {"1x1": 1, "3x3": 3}.get(layer.kind, 2)
        shape = (side, side, channels[layer.source], layer.channels)
        weights[layer.name] = random.normal(0, np.prod(shape[:3]) ** -0.5, shape)
        biases[layer.name] = random.normal(0, 0.3, layer.channels)
    return Network(layers, weights, biases)


def check_against_numpy(network, scales, rows, columns):
    random, program = np.random.default_rng(1), Program(network, scales)
    block, (above, left) = Block(program, rows, columns), program.margins
    wanted = np.s_[above + rows[0] : above + rows[1], left : left + columns]
    # The second run finds the first one's rows in its memory.
    for _ in range(2):
        for image in block.inputs:
            image[:] = random.normal(0, 1, image.shape)
        result = block.run()[wanted]
    expected = plainly(network, zip(scales, block.inputs, strict=True))[wanted]
    assert expected.std() > 0.05
    np.testing.assert_allclose(
        result[..., : expected.shape[2]], expected, atol=3e-5 * np.abs(expected).max()
    )


@settings(max_examples=25)
@given(
    channels=st.tuples(st.integers(1, 17), st.integers(3, 50), st.integers(1, 70)),
    first=st.integers(0, 3),
    rows=st.integers(2, 13),
    columns=st.integers(2, 60),
)
def test_every_kind_of_layer_matches_numpy(channels, first, rows, columns):
    network = random_network(np.random.default_rng(0), *channels)
    check_against_numpy(network, {"picture": 1}, (first, first + rows), columns)


@pytest.mark.parametrize(
    ("module", "scales"),
    [(learned, {"cells": 1, "tint": 1}), (_learned_denoise, _learned_denoise.SCALES)],
)
def test_the_shipped_networks_match_numpy(module, scales):
    with open(module.__file__.removesuffix(".py") + ".npz", "rb") as file:  # noqa: PTH123
        check_against_numpy(read_network(file), scales, (3, 22), 29)


def test_a_file_keeps_a_network_to_half_precision():
    network = random_network(np.random.default_rng(0), 2, 5, 7)
    copy = read_network(io.BytesIO(encode_network(network)))
    assert copy.layers == network.layers
    for name, weights in network.weights.items():
        np.testing.assert_array_equal(copy.weights[name], weights.astype(np.float16))
        np.testing.assert_array_equal(copy.biases[name], network.biases[name].astype(np.float16))


@pytest.mark.parametrize("order", BAYER_ORDERS)
def test_bands_strips_and_blocks_leave_no_seam(monkeypatch, order):
    counts = np.random.default_rng(0).normal(0.2, 0.03, (231, 75))
    pipeline = isp.Pipeline(["denoise", "demosaic"]).updated(
        {"denoise.method": "learned", "denoise.shot": 0.004, "demosaic.method": "learned"}
    )

    def develop(threads):
        return pipeline.process(isp.RawFrame(counts, order), dtype="float32", threads=threads).image

    whole = develop(1)
    monkeypatch.setattr(executor, "_BAND_PIXELS", 5000)
    monkeypatch.setattr(barrier, "_LEAST_ROWS", 7)
    np.testing.assert_array_equal(develop(3), whole)
    # No setting moves the cuts between columns, which do change the rounding.
    monkeypatch.setattr(barrier, "_WIDEST", 16)
    np.testing.assert_allclose(develop(2), whole, atol=1e-5)
