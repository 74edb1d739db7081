import numpy as np
import pytest
import tifffile
from PIL import Image

import scenes
from isp.errors import InputError, SettingError
from scenes import View

PICTURE = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
DEPTH_M = np.linspace(1, 5.7, 48, dtype=np.float32).reshape(6, 8)


def paint(scene, view, layer=0):
    chosen = scene.layers[layer]
    return chosen.paint(view, scenes.spectra.to_srgb(chosen.reflectances))


@pytest.fixture
def photo(tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "phötö.PNG")
    return tmp_path / "phötö.PNG"


@pytest.mark.parametrize("name", scenes.SCENES.names())
def test_every_scene_draws_itself_on_any_grid(name):
    scene = scenes.load(name)
    assert scene.name == name
    assert 0.5 < scene.distance_m < 100
    for view in (View(2, 2), View(45, 80), View(51, 31, 0.5)):
        for index, layer in enumerate(scene.layers):
            planes = paint(scene, view, index)
            assert (planes.shape, planes.dtype) == ((3, view.rows, view.columns), np.float32)
            assert planes.max() > 0
            assert np.isfinite(planes).all()
            assert layer.dioptres(view).shape in ((1, 1), planes.shape[1:])


def test_the_motorcycle_has_depth_everywhere():
    depth_m = scenes.load().layers[0].depth_m
    assert (depth_m.min(), depth_m.max()) == pytest.approx((2.11, 5.02), abs=0.01)


def test_the_charts_patches_lie_where_it_says():
    planes = paint(scenes.load("color-checker"), View(90, 160))
    rows, columns = np.rint(scenes.patch_centers((90, 160))).astype(int).T
    np.testing.assert_allclose(planes[:, rows, columns].T, scenes.color_checker_srgb(), atol=1e-5)


def test_gray_steps_are_equal_in_width_and_in_stops():
    row = paint(scenes.load("gray_steps:steps=4,stops=6"), View(4, 40))[1, 0]
    np.testing.assert_allclose(row, np.repeat(0.9 / 4 ** np.arange(4), 10), rtol=1e-3)


def test_a_scene_varies_without_changing():
    scene = scenes.load("layered:middle_m=2,lux=50", illuminant=3000, lux=None)
    nearer = scene.updated({"distance_m": 1.0, "lux": 5})
    assert (scene.distance_m, scene.lux, scene.illuminant) == (2.0, 50, 3000)
    assert [layer.depth_m for layer in nearer.layers] == [one.depth_m / 2 for one in scene.layers]


def test_a_layer_turns_back():
    travel = scenes.load("moving:speed=0.6").layers[1].travel(np.array([0, 0.5, 1, 1.5, 2]))
    np.testing.assert_allclose(travel[:, 1], [0, 0.3, 0, -0.3, 0], atol=1e-9)


def test_eight_bits_sixteen_bits_and_linear_floats_agree(photo, tmp_path):
    from skimage.color import rgb2xyz

    linear = (rgb2xyz(PICTURE) @ np.linalg.inv(rgb2xyz(np.eye(3)))).astype(np.float32)
    tifffile.imwrite(tmp_path / "deep.tif", PICTURE.astype(np.uint16) * 257)
    tifffile.imwrite(tmp_path / "linear.tif", linear, photometric="rgb")
    np.save(tmp_path / "linear.npy", linear)
    for file in (photo, "deep.tif", "linear.tif", "linear.npy"):
        planes = scenes.load(str(tmp_path / file)).layers[0].paint(View(6, 8), np.eye(3))
        np.testing.assert_allclose(np.moveaxis(planes, 0, -1), linear, atol=1e-5)


def save_pfm(path, values, order):
    scale = "-1.0" if order == "<" else "1.0"
    path.write_bytes(f"Pf\n8 6\n{scale}\n".encode() + values[::-1].astype(f"{order}f4").tobytes())


def save_png(path, values, kind=np.uint16):
    Image.fromarray(np.rint(values).astype(kind)).save(path)


@pytest.mark.parametrize(
    ("name", "save", "settings"),
    [
        ("d.npy", np.save, {}),
        ("d.tif", tifffile.imwrite, {}),
        ("d.pfm", lambda path, depth: save_pfm(path, depth, "<"), {}),
        ("d.pfm", lambda path, depth: save_pfm(path, 60 / depth, ">"), {"depth_disparity_m": 60}),
        ("d.png", lambda path, depth: save_png(path, 1000 * depth), {}),
        ("d.png", lambda path, depth: save_png(path, 10 * depth, np.uint8), {"depth_unit_m": 0.1}),
        ("d.npy", lambda path, depth: np.save(path, 7 / depth - 3), {"depth_range_m": (1, 5.7)}),
    ],
)
def test_depth_maps_are_read_in_metres(photo, tmp_path, name, save, settings):
    save(tmp_path / name, DEPTH_M)
    scene = scenes.load(photo, tmp_path / name, **settings)
    np.testing.assert_allclose(scene.layers[0].depth_m, DEPTH_M, rtol=1e-5)


def test_holes_take_the_nearest_distance_and_infinity_is_sky(tmp_path):
    holed = np.tile(np.array([2, 2, 0, np.nan, -np.inf, -1, 5, np.inf], np.float32), (6, 1))
    np.save(tmp_path / "d.npy", holed)
    assert scenes.read_depth(tmp_path / "d.npy")[3].tolist() == [2, 2, 2, 2, 5, 5, 5, np.inf]


def test_middleburys_cones_load(data):
    folder = data / "rgbd" / "cones"
    scene = scenes.load(folder / "left.png", folder / "disp_left.png", depth_disparity_m=200)
    depth_m = scene.layers[0].depth_m
    assert np.median(depth_m[-40:]) < 0.6 * np.median(depth_m[:40])


def test_resampling_invents_no_depth_between_two_surfaces():
    layer = scenes.from_picture(PICTURE, np.where(DEPTH_M > 3, 4.0, 1.0)).layers[0]
    for view in (View(3, 4), View(60, 80)):
        assert set(np.unique(layer.dioptres(view).round(1))) <= {np.float32(0.2), 1}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (DEPTH_M[:3], "the depth map is 8x3, but the picture is 8x6"),
        (DEPTH_M * np.nan, "no distance above 0"),
        (DEPTH_M.astype(np.uint8), "8-bit depth map has no usual unit"),
        (PICTURE, "colour picture"),
        (DEPTH_M.ravel(), "2-D"),
        (b"Pf\n80000 60000\n-1.0\n1234", "not a readable"),
        (b"II*\0garbage", "not a readable"),
        (b"hello", "not a readable"),
        (b"", "empty"),
    ],
)
def test_a_bad_depth_map_is_refused_by_name(photo, tmp_path, content, words):
    file = tmp_path / "d.npy"
    file.write_bytes(content) if isinstance(content, bytes) else np.save(file, content)
    with pytest.raises(InputError, match=f"d.npy.*{words}"):
        scenes.load(photo, file)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: scenes.load("motorbike"), "did you mean 'motorcycle'"),
        (lambda: scenes.load("absent.jpg"), "absent.jpg: no such file"),
        (lambda: scenes.load("flat", lux=float("nan")), "scene.lux"),
        (lambda: scenes.load("flat", lux=-1), "scene.lux"),
        (lambda: scenes.load("flat:reflectance=2"), "flat.reflectance"),
        (lambda: scenes.load("flat", "depth.png"), "named scene"),
        (lambda: scenes.load("flat", distance_m="far"), "scene.distance_m"),
        (lambda: scenes.from_picture(PICTURE * np.nan), "NaN"),
        (lambda: scenes.from_picture(PICTURE, DEPTH_M * np.nan), "depth_m.*NaN"),
        (lambda: scenes.from_picture(PICTURE.astype(int)), "uint8, uint16 or linear floats"),
    ],
)
def test_bad_input_is_refused_by_name(action, words):
    with pytest.raises((InputError, SettingError), match=words):
        action()


def test_a_users_function_is_a_scene(tmp_path):
    source = (
        "import scenes\ndef dim(*, at: float = 1):\n    return scenes.load('flat', at, lux=2)\n"
    )
    (tmp_path / "mine.py").write_text(source)
    scene = scenes.load(f"{tmp_path}/mine.py:dim:at=4")
    assert (scene.lux, scene.distance_m) == (2, 4)
