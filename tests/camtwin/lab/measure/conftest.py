import numpy as np
import pytest

# The chart maker's published 8-bit sRGB values.
PUBLISHED = """
    735244 c29682 627a9d 576c43 8580b1 67bdaa d67e2c 505ba6 c15a63 5e3c6c 9dbc40 e0a32e
    383d96 469449 af363c e7c71f bb5695 0885a1 f3f3f2 c8c8c8 a0a0a0 7a7a79 555555 343434
"""


@pytest.fixture(scope="session")
def patches():
    return np.frombuffer(bytes.fromhex(PUBLISHED), np.uint8).reshape(24, 3) / 255


@pytest.fixture(scope="session")
def card(patches):
    """A ColorChecker in sRGB, 250x170, whose corner patches span 8..242 and 8..162."""
    picture = np.full((170, 250, 3), 0.1)
    for color, (y, x) in zip(patches, np.ndindex(4, 6), strict=True):
        picture[8 + 40 * y : 42 + 40 * y, 8 + 40 * x : 42 + 40 * x] = color
    return picture
