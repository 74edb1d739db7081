"""Rendered blur against the Fourier transform of a pupil, and against the rays' closed forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage, signal, special

import scenes
from isp.metadata import Box, Exposure
from sensor_sim import SimulatedCamera
from sensor_sim.optics.defocus import Surface, convolve, defocus
from sensor_sim.optics.pupil import Pupil

pytestmark = pytest.mark.kernels

SHAPE = (64, 96)
SHORT = Exposure(seconds=1e-3)


def pupil_otf(waves, spherical=0.0, astigmatism=0.0):
    """Return shares of the cut-off, and the transfer along a row, from |transform|² of a pupil."""
    y, x = (np.mgrid[:256, :256] - 127.5) / 128
    squared = x**2 + y**2
    path = waves * squared + spherical * (squared**2 - squared) + astigmatism * (x**2 - y**2)
    lines = np.abs(fft.fft((squared < 1) * np.exp(2j * np.pi * path), 512)) ** 2
    otf = fft.rfft(lines.sum(axis=0)).real
    return np.arange(257) / 256, otf / otf[0]


def device_for(camera, picture, depth=2.0):
    return SimulatedCamera(camera, scenes.from_picture(picture.astype(np.float32), depth))


def render(device, focus):
    device.shoot(SHORT, focus)
    return np.squeeze(device.truth().camera_image)


def point(row=32, column=48, shape=SHAPE):
    picture = np.zeros(shape)
    picture[row, column] = 1
    return picture


def focus_for(waves, f_number, dioptres=0.5):
    """Return the focus at which a 50 mm lens has this defocus at the pupil's rim."""
    per_dioptre = 0.05**2 / (8 * f_number**2 * 550e-9)
    return (waves + per_dioptre * dioptres) / (per_dioptre + 0.05 * waves)


def contrast(picture, cycles, column=48):
    line = picture.sum(axis=0)
    return np.cos(2 * np.pi * np.outer(cycles, np.arange(line.size) - column)) @ line / line.sum()


@pytest.fixture(scope="module")
def green(bare):
    def build(pitch_um=1.4, f_number=4.0, **settings):
        return bare(
            "defocus",
            "diffraction",
            sensor__pixel_pitch_um=pitch_um,
            sensor__oversampling=1,
            lens__f_number=f_number,
            color__curves={"W": [[545, 0], [550, 0.5], [555, 0]]},
            **settings,
        )

    return build


@pytest.mark.parametrize("is_mapped", [False, True])
@pytest.mark.parametrize(
    ("pitch_um", "f_number", "spherical"),
    [
        (1.4, 4, 0),
        (1.4, 4, 0.5),
        (1.4, 4, 2),
        (0.5, 4, 0),
        (1.4, 1.8, 1),
        (3.45, 2.8, 0.5),
        (6, 2, 0),
    ],
)
def test_defocus_is_the_pupils_autocorrelation(green, is_mapped, pitch_um, f_number, spherical):
    depth = np.full(SHAPE, 2.0)
    depth[0, 0], depth[-1, -1] = 1.99, 2.01
    camera = green(pitch_um, f_number, lens__spherical_waves=spherical)
    device = device_for(camera, point(), depth if is_mapped else 2.0)
    cycles = np.linspace(0.01, 0.4, 40)
    for waves in (-2.3, -1, -0.55, -0.25, 0, 0.1, 0.25, 0.4, 0.7, 1, 1.5, 3.2):
        if abs(waves) * 2.2 * f_number / pitch_um > 45:
            continue  # The spread would leave the frame.
        # A scene gives each pixel's mean, so the pixel's aperture is in it already.
        expected = np.interp(cycles * 0.55 * f_number / pitch_um, *pupil_otf(waves, spherical))
        found = contrast(render(device, focus_for(waves, f_number)), cycles)
        assert found == pytest.approx(expected, abs=0.04), waves


def test_a_quarter_wave_leaves_a_quarter_of_the_contrast_also_in_the_truth(green):
    device = device_for(green(), point())
    for psf in (render(device, focus_for(0.25, 4)), device.truth().psf()):
        found = contrast(psf, [0.31], psf.shape[1] // 2) * np.sinc(0.31)
        assert found == pytest.approx(0.25, abs=0.02)


def test_each_colour_has_its_own_wavelength(green):
    peaks = {"R": 650, "G": 550, "B": 450}
    curves = {name: [[nm - 5, 0], [nm, 0.5], [nm + 5, 0]] for name, nm in peaks.items()}
    camera = green().updated({"color.cfa": "rggb", "color.curves": curves})
    picture, cycles = render(device_for(camera, point()), focus_for(0.5, 4)), np.arange(1, 41) / 100
    for color, nm in enumerate(peaks.values()):
        expected = np.interp(cycles * nm * 4 / 1400, *pupil_otf(0.5 * 550 / nm))
        assert contrast(picture[..., color], cycles) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("is_mapped", [False, True])
@pytest.mark.parametrize("diffraction", [0, 0.24, 0.6])
def test_sharpness_falls_without_a_step_through_the_hand_over(is_mapped, diffraction):
    random = np.random.default_rng(0)
    spectrum = fft.dctn(random.normal(size=(64, 64))) / (1 + np.hypot(*np.indices((64, 64))))
    plane = fft.idctn(spectrum).astype(np.float32)[None]
    dioptres = np.linspace(0, 0.05, 64**2, dtype=np.float32).reshape(64, 64)
    surface = Surface(plane - plane.min(), dioptres if is_mapped else dioptres[:1, :1])
    radii = 0.05 + np.sinh(np.linspace(0, 3.4, 120))
    pictures = (defocus(surface, radius, 1.0, Pupil(diffraction=diffraction)) for radius in radii)
    steps = np.diff(np.log([np.mean(np.diff(picture) ** 2) for picture in pictures]))
    assert steps.max() < 0
    assert (steps / ndimage.median_filter(steps, 9)).max() < 1.5


@pytest.mark.parametrize(("diffraction", "spherical"), [(0, 0), (0, 2), (1.57, 0), (1.57, 6.3)])
def test_a_defocused_lamp_darkens_no_pixel_of_the_wall(diffraction, spherical):
    lamp = point()
    if diffraction:
        angle = np.pi / diffraction * np.hypot(*np.ogrid[-32:32, -48:48]) + 1e-9
        lamp = (special.j1(angle) / angle) ** 2
    planes = (1 + 1e4 * lamp / lamp.sum()).astype(np.float32)[None]
    surface = Surface(planes, np.zeros((1, 1), np.float32))
    for radius in (-9, -6, -2, 0.3, 0.9, 2.5, 6, 20):
        pupil = Pupil(diffraction=diffraction, spherical=spherical)
        assert defocus(surface, radius, 1.0, pupil).min() > 0.99, radius


def test_a_dense_spread_convolves_as_scipy_does():
    random = np.random.default_rng(0)
    planes, psf = random.random((2, 70, 300), np.float32), random.random((21, 27)) / 283
    wide = np.pad(planes, ((0, 0), (10, 10), (13, 13)), "edge")
    expected = signal.fftconvolve(wide, psf[None], "valid")
    np.testing.assert_allclose(convolve(planes, psf), expected, atol=1e-4)
    found = convolve(planes, psf, Box(5, 20, 30, 270))
    np.testing.assert_allclose(found, expected[:, 5:35, 20:290], atol=1e-4)


@pytest.mark.parametrize("waves", [-0.6, 0, 0.3])
def test_astigmatism_is_the_pupils_autocorrelation(green, waves):
    # The worst place: a line focus halfway between two of the places that are blended.
    shape, column = (33, 385), 312
    squared = (column - 192) ** 2 / (np.hypot(*shape) / 2) ** 2
    camera = green(sensor__rows=33, sensor__columns=385, lens__astigmatism_um=200)
    picture = render(device_for(camera, point(16, column, shape)), focus_for(waves, 4))
    cycles, half = np.linspace(0.02, 0.4, 20), 100 * squared / (8 * 4**2 * 0.55)
    for seen, center, sign in ((picture, column, 1), (picture.T, 16, -1)):
        expected = np.interp(cycles * 2.2 / 1.4, *pupil_otf(waves, astigmatism=sign * half))
        assert contrast(seen, cycles, center) == pytest.approx(expected, abs=0.055)


@pytest.mark.parametrize(("row", "column"), [(47, 240), (144, 240), (144, 47)])
def test_astigmatism_draws_a_radial_and_a_tangential_line(bare, row, column):
    camera = bare("defocus", sensor__rows=192, sensor__columns=288, lens__astigmatism_um=800)
    device = device_for(camera, point(row, column, camera.shape))
    radial = np.array([row - 95.5, column - 143.5])
    apart_m = 800e-6 * (radial**2).sum() / (96**2 + 144**2)
    for side, direction in ((1, radial), (-1, radial[::-1] * (1, -1))):
        picture = render(device, 0.5 + side * apart_m / 2 / 0.05**2)
        for psf in (picture, device.truth().psf(row, column)):
            places = np.indices(psf.shape).reshape(2, -1)
            variances, axes = np.linalg.eigh(np.cov(places, aweights=psf.ravel(), bias=True))
            assert 4 * variances[1] ** 0.5 == pytest.approx(apart_m / 2.8 / 10e-6, rel=0.06)
            assert variances[0] < 0.05 * variances[1]
            assert abs(axes[:, 1] @ direction) / np.hypot(*direction) > 0.99


@pytest.mark.parametrize("depth", [2.0, np.full(SHAPE, 2.0)])
def test_field_curvature_moves_the_focus_and_the_truth_with_it(bare, depth):
    device = device_for(bare("defocus", lens__field_curvature_um=500), point(12, 80), depth)
    expected = 0.5 - 500e-6 / 0.05**2 * (19.5**2 + 32.5**2) / (32**2 + 48**2)
    positions = np.linspace(0.37, 0.5, 27)
    peaks = [render(device, focus).max() for focus in positions]
    assert positions[np.argmax(peaks)] == pytest.approx(expected, abs=0.004)
    truth = device.truth()
    assert truth.focus(Box(12, 80, 1, 1)) == pytest.approx(expected, abs=1e-5)
    assert truth.depth_m == pytest.approx(2.0)
    assert truth.psf(12, 80).max() < 0.1 < 0.9 < truth.psf().max()


def test_cats_eye_is_the_overlap_of_two_circles_until_the_iris_closes(bare):
    shape, column = (129, 769), 704
    camera = bare("defocus", sensor__rows=129, sensor__columns=769, lens__cats_eye=0.6)
    lamps = point(64, column, shape) + point(64, 384, shape)
    picture = render(device_for(camera, lamps), 0.8)
    radius = 0.05**2 / (2.8 * (1 - 0.05 * 0.8)) * 0.3 / 20e-6
    cut = 0.6 * (column - 384) / (np.hypot(*shape) / 2)
    overlap = 2 * (np.arccos(cut) - cut * np.sqrt(1 - cut**2))
    for middle, area, width, height in ((384, np.pi, 1, 1), (column, overlap, 1 - cut, 1 - cut**2)):
        spot = picture[:, middle - 30 : middle + 31] / picture[64, middle]
        assert spot.sum() == pytest.approx(area * radius**2, rel=0.03)
        assert spot[64].sum() == pytest.approx(2 * radius * width, rel=0.04)
        assert spot[:, 30].sum() == pytest.approx(2 * radius * height**0.5, rel=0.04)
    closed = camera.updated({"lens.rated_f_number": 1.0})
    clear = closed.switched("cats_eye", False)
    np.testing.assert_array_equal(*(render(device_for(one, lamps), 0.8) for one in (closed, clear)))


@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.tuples(st.integers(1, 40), st.integers(1, 40)),
    st.builds(
        lambda **fields: Pupil(**fields),
        blades=st.sampled_from([0, 3]),
        side=st.sampled_from([0, 1]),
        diffraction=st.sampled_from([0, 1.0]),
        spherical=st.sampled_from([0, 0.7]),
        astigmatism=st.sampled_from([0, -1.5]),
        cats_eye=st.sampled_from([0, 0.8]),
    ),
    st.floats(-0.3, 0.3),
)
def test_an_even_color_stays_even_through_any_pupil(shape, pupil, curvature):
    dioptres = np.where(np.indices(shape)[1] > 9, 0.5, 1).astype(np.float32)
    surface = Surface(np.full((1, *shape), 0.7, np.float32), dioptres, curvature=curvature)
    np.testing.assert_allclose(defocus(surface, 0.6, 2.0, pupil), 0.7, rtol=0.01)
