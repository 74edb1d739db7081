import multiprocessing
import pickle

import numpy as np
import pytest

import isp
import scenes
from sensor_sim import Camera, SimulatedCamera

OWN_SCENE = """
import numpy as np
from scenes import Layer, Scene

def shade(view):
    return np.abs(view.x + view.y)

def ramp():
    layer = Layer(lambda view, palette: palette[0, :, None, None] * shade(view), 2.0)
    return Scene(layers=(layer,))
"""


def copied(value):
    return pickle.loads(pickle.dumps(value))


def device_before(scene):
    return SimulatedCamera(Camera.load("phone").resized(96), scene, seed=3)


@pytest.mark.parametrize("name", scenes.SCENES.names())
def test_every_scene_paints_the_same_after_pickling(name):
    scene, view = scenes.load(name), scenes.View(20, 30)
    for layer, copy in zip(scene.layers, copied(scene).layers, strict=True):
        palette = np.random.default_rng(0).random((len(layer.reflectances), 3))
        assert np.array_equal(layer.paint(view, palette), copy.paint(view, palette))
        assert np.array_equal(layer.dioptres(view), copy.dioptres(view))
        assert layer.mask is None or np.array_equal(layer.mask(view), copy.mask(view))


@pytest.mark.parametrize("shape", [(40, 60), (40, 60, 3)])
def test_a_copied_camera_goes_on_with_the_same_frames(shape):
    picture = np.random.default_rng(0).random(shape)
    device = device_before(scenes.from_picture(picture, shake_degrees=0.1).with_object(0.5))
    device.capture()
    device.move_lens(2.0)
    device.set_exposure(isp.Exposure(seconds=0.02))
    device.capture()
    copy = copied(device)
    for _ in range(4):
        assert np.array_equal(copy.truth().image, device.truth().image)
        assert np.array_equal(copy.capture().counts, device.capture().counts)
        assert copy.measure_distance(0.5, 0.5) == device.measure_distance(0.5, 0.5)


def test_caches_stay_out_of_the_pickle():
    device = device_before("flat")
    frame, truth = device.shoot(), device.truth()
    assert np.array_equal(copied(truth).camera_image, truth.camera_image)
    assert len(pickle.dumps((device, truth))) < frame.counts.nbytes


def photograph(device):
    frame = device.shoot()
    pipeline = isp.Pipeline.of("realtime").with_operations([("sobel", {})])
    return frame, pipeline.process(frame, threads=2, strip_rows=16), device.truth()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_a_worker_photographs_a_users_scene_as_its_parent_does(method, tmp_path):
    (tmp_path / "own.py").write_text(OWN_SCENE)
    device = device_before(f"{tmp_path}/own.py:ramp")
    photograph(device)
    with multiprocessing.get_context(method).Pool(1) as pool:
        theirs = pool.apply_async(photograph, (device,)).get(120)
    frame, result, truth = photograph(device)
    assert np.array_equal(theirs[0].counts, frame.counts)
    assert np.array_equal(theirs[1].outcome.data, result.outcome.data)
    assert np.array_equal(theirs[2].image, truth.image)
