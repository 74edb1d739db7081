import numpy as np
import pytest
from scipy import ndimage

from isp import Exposure
from isp.control import Capabilities
from isp.metadata import Readout


@pytest.fixture(scope="session")
def blurred_stack(texture):
    """Make pictures with a strip for each (sharp index, share), blurred by a Gaussian."""

    def make(count, depths, blur=0.7, noise=0.003, seed=0):
        random = np.random.default_rng(seed)
        edges = np.cumsum([0, *(share for _, share in depths)]) * len(texture)
        rows = np.searchsorted(edges[1:-1], np.arange(len(texture)), "right")
        strips = []
        for index in range(count):
            layers = [ndimage.gaussian_filter(texture, blur * abs(index - at)) for at, _ in depths]
            picture = np.array(layers)[rows, np.arange(len(texture))]
            strips.append((picture + noise * random.normal(size=picture.shape)).astype("f4"))
        return strips

    return make


@pytest.fixture
def lamp_camera(texture, mosaic):
    """A fixed-focus device that owes nothing to the simulator, as a user's hardware would."""

    class LampCamera:
        def __init__(self, delay=2):
            self.capabilities = Capabilities((1e-5, 1.0), (1.0, 16.0), (2.0, 16.0), None, delay)
            self.light, self.color = 2000.0, np.array([0.5, 1.0, 0.7])
            self.queue = [Exposure(seconds=0.004, f_number=4)] * (delay + 1)
            self.index = 0

        def set_exposure(self, exposure):
            self.queue[-1] = exposure

        def move_lens(self, position):
            raise AssertionError("a fixed lens was moved")

        def capture(self):
            used, self.queue = self.queue[0], [*self.queue[1:], self.queue[-1]]
            amount = self.light * used.seconds * used.gain / used.f_number**2
            self.index += 1
            picture = (
                (np.kron(texture[::4, ::4], np.ones((2, 2)))[..., None] ** 2.2 + 0.005)
                * self.color
                * amount
            )
            return mosaic(picture, exposure=used, readout=Readout(self.index, self.index / 30, 0))

    return LampCamera
