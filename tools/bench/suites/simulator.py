"""The simulator against NumPy and SciPy, its frame rates, and the memory of a 24 MP shot."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

import scenes
from bench.first_release import speed_up
from bench.timing import Figure, race
from isp.engine.threads import thread_count
from scenes.spectra import to_srgb
from sensor_sim import Camera, SimulatedCamera
from sensor_sim.optics.defocus import Surface, defocus
from sensor_sim.optics.pupil import Pupil, defocus_psf

_NEW_PICTURE = """
import itertools, numpy, skimage, isp, scenes, sensor_sim, camtwin
photograph = skimage.img_as_ubyte(skimage.transform.resize(skimage.data.astronaut(), (480, 640)))
pictures = [numpy.roll(photograph, 40 * index, 1) for index in range(16)]
indexes = itertools.count()
"""
_BY_SHOOT = """
camera = sensor_sim.Camera.load("phone").resized(640, 480)
pipeline = isp.Pipeline.preset("realtime")
def run():
    index = next(indexes)
    scene = scenes.from_picture(pictures[index % 16], lux=5 + index * 37 % 500)
    pipeline.process(sensor_sim.shoot(camera, scene, seed=index))
"""
_BY_AUGMENT = """
augment = camtwin.Augment("phone", lux=(5, 500))
def run():
    index = next(indexes)
    augment(pictures[index % 16], index)
"""
_MOVING_LENS = """
import itertools, numpy, scenes, sensor_sim
camera = sensor_sim.Camera.load("full_frame").resized(1920, 1080)
device = sensor_sim.SimulatedCamera(camera, scenes.load("motorcycle"))
device.shoot()
there = numpy.linspace({}, {}, 11).tolist()
positions = itertools.cycle(there + there[-2:0:-1])
def run():
    device.move_lens(next(positions))
    device.capture()
"""


def run() -> Iterator[Figure]:
    """Measure everything on the default camera and scene."""
    yield from _against_first_release()
    for lux in (1000, 0.5):
        yield Figure(f"sensor over NumPy poisson + normal, {lux} lux", _sensor(lux), "×", 10)
    for name, focus in (("the motorcycle", 0.42), ("infinity", 0.0)):
        yield Figure(f"defocus over layered fftconvolve, focus on {name}", _defocus(focus), "×", 5)
    yield Figure("captures at 1280×720, lens still", _frame_rate(1280, 720, [0.42]), "a second")
    sweep = np.linspace(0, 2.5, 21).tolist()
    yield Figure("captures at 640×360, lens moving", _frame_rate(640, 360, sweep), "a second")
    yield Figure("peak memory of `camtwin shoot` at 24 MP", _peak_gigabytes(), "GB", at_most=1.5)


def _against_first_release() -> Iterator[Figure]:
    shoot = _NEW_PICTURE + _BY_SHOOT
    # The scene lies between 0.2 and 0.47 dioptres. Most slices of depth are needed in there.
    whole, near = _MOVING_LENS.format(0, 2.5), _MOVING_LENS.format(0.2, 0.5)
    for name, before, today, least in (
        ("a new 640×480 picture by `shoot`", shoot, shoot, 5),
        ("a new 640×480 picture by `Augment`", shoot, _NEW_PICTURE + _BY_AUGMENT, 5),
        ("a 1080p capture, the lens crossing its range", whole, whole, 3),
        ("a 1080p capture, the lens crossing the scene", near, near, 3),
    ):
        ratio, seconds = speed_up(before, today, rounds=8, burst=5)
        yield Figure(f"{name}, over the first release", ratio, "×", least)
        yield Figure(name, 1000 * seconds, "ms")


def _sensor(lux: float) -> float:
    """Race a whole 1080p capture, with all its fixed patterns, against the two bare calls."""
    camera = Camera.load().resized(1920, 1080).updated({"sensor.dual_pixel": False})
    device = SimulatedCamera(camera, scenes.load(lux=lux))
    frame = device.shoot()
    assert frame.noise is not None
    electrons = frame.cfa.sample(device.truth().camera_image) / frame.noise.shot[0]
    random = np.random.default_rng(0)
    seconds = race(
        {
            "ours": device.capture,
            "numpy": lambda: random.poisson(electrons) + random.normal(0, 2, electrons.shape),
        }
    )
    return seconds["numpy"] / seconds["ours"]


def _defocus(focus: float) -> float:
    camera, (layer,) = Camera.load(), scenes.load().layers
    view = scenes.View(*camera.shape)
    surface = Surface(layer.paint(view, to_srgb(layer.reflectances)), layer.dioptres(view))
    blur_m = camera.lens.blur_m_per_dioptre(camera.lens.f_number, focus)
    radius = blur_m / (2 * camera.sensor.pitch_m)
    rivals = {
        "ours": lambda: defocus(surface, focus, radius),
        "scipy": lambda: _layered(surface.planes, radius * (focus - surface.dioptres)),
    }
    seconds = race(rivals, rounds=5)
    return seconds["scipy"] / seconds["ours"]


def _layered(planes: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Blur colours and opacity for each whole radius, in float32 on all cores, far to near."""
    layers = np.rint(radii)
    opaque = np.concatenate([planes, np.ones_like(planes[:1])])
    image = np.zeros_like(opaque)
    with fft.set_workers(thread_count()):
        for radius in np.unique(layers)[::-1]:
            psf = defocus_psf(float(radius), Pupil()).astype(np.float32)[None]
            blurred = signal.fftconvolve(opaque * (layers == radius), psf, "same", axes=(1, 2))
            image = blurred + (1 - blurred[3]) * image
    return image[:3] / np.maximum(image[3], 1e-6)


def _frame_rate(columns: int, rows: int, positions: list[float]) -> float:
    device = SimulatedCamera(Camera.load().resized(columns, rows), scenes.load())
    exposure, focuses = device.ideal_exposure(), itertools.cycle(positions)
    return 1 / race({"ours": lambda: device.shoot(exposure, next(focuses))}, rounds=21)["ours"]


def _peak_gigabytes() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "camtwin", "shoot", "--camera", "full_frame_24mp"]
        command += ["--raw", "photo.dng"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError("the 24 MP shot failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
