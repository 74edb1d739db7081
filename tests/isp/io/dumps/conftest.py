import numpy as np
import pytest
from skimage import data

from isp import Cfa
from isp.color import srgb_decode


@pytest.fixture(scope="session")
def lit():
    """Make the RGGB counts of a photograph, with noise and a pedestal."""
    pictures = {"cat": data.chelsea(), "coffee": data.coffee(), "astronaut": data.astronaut()}

    def make(bits=12, name="coffee", shape=(120, 200), seed=0):
        light = srgb_decode(pictures[name][::2, ::2][: shape[0], : shape[1]] / 255)
        signal = Cfa.parse("rggb").sample(light * [0.5, 0.9, 0.6])
        noisy = np.random.default_rng(seed).normal(signal, np.sqrt(1e-4 * signal + 1e-6))
        return np.rint((noisy * 0.93 + 0.06).clip(0, 1) * (2**bits - 1)).astype(np.uint32)

    return make


def _bits_lowest_first(values, count):
    bits = (values[..., None] >> np.arange(count, dtype=np.uint32)) & 1
    return np.packbits(bits.reshape(*values.shape[:-1], -1).astype("u1"), -1, bitorder="little")


@pytest.fixture(scope="session")
def stored():
    """Turn counts into (rows, bytes), bit by bit from each format's description."""

    def encode(counts, packing, bits):
        spare = bits - 8
        if packing == "lsb":
            return _bits_lowest_first(counts, bits)
        if packing not in ("mipi", "gige"):
            return counts.astype(packing).view(np.uint8)
        groups = counts.reshape(len(counts), -1, 2 if bits == 12 or packing == "gige" else 4)
        high, low = (groups >> spare).astype(np.uint8), groups % 2**spare
        if packing == "mipi":
            parts = [high, _bits_lowest_first(low, spare)]
        else:
            parts = [high[..., :1], _bits_lowest_first(low, 4), high[..., 1:]]
        return np.concatenate(parts, axis=2).reshape(len(counts), -1)

    return encode
