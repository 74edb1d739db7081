"""Downstream operations: quality figures, kernels against plain code, and time on 2 MP."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import skimage
from scipy import ndimage, special

import isp
import scenes
import sensor_sim
from bench import vision_references as plain
from bench.timing import Figure, race
from isp import vision
from isp.color import srgb_decode
from isp.vision.edges import facet, gradients, linking
from isp.vision.filters.quadrature import apply_taps, given_node_taps
from isp.vision.measure import description
from isp.vision.measure.properties import touching
from isp.vision.segmentation import clustering, merging

PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea")
SCENES = ("astronaut", "coffee", "cat", "rocket", "motorcycle", "brick")


def photograph(name: str) -> np.ndarray:
    """Return one of scikit-image's photographs as grey float32."""
    return vision.gray(getattr(skimage.data, name)().astype(np.float32) / 255)


def snr_db(image: np.ndarray, truth: np.ndarray) -> float:
    """Return the truth's mean square over that of the error."""
    return float(10 * np.log10(np.mean(truth**2) / np.mean((image - truth) ** 2)))


def diffusion_snrs(truth: np.ndarray) -> list[list[float]]:
    """Return the SNR after each isotropic and each anisotropic step, on noise of variance 0.05."""
    noisy = truth + np.random.default_rng(0).normal(0, 0.05**0.5, truth.shape).astype(np.float32)
    curves: list[list[float]] = []
    for diffuse in (vision.isotropic_diffusion, vision.anisotropic_diffusion):
        image = noisy
        curves.append([snr_db(image := diffuse(image, iterations=1), truth) for _ in range(60)])
    return curves


def quadrature_snrs(image: np.ndarray) -> tuple[float, float]:
    """Return the SNR of Gauss-Hermite and given-node smoothing against a Gaussian of sigma 5."""
    exact = ndimage.gaussian_filter(image.astype(float), 5, truncate=5)
    hermite, given = (
        f(image, sigma=5) for f in (vision.gaussian_hermite, vision.gaussian_given_node)
    )
    return snr_db(hermite, exact), snr_db(given, exact)


def facet_errors(blur: float, degrees: float, shift: float) -> np.ndarray:
    """Return how far facet edges lie from a straight edge, blurred and rounded to 8 bits."""
    normal = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    across = (np.moveaxis(np.indices((49, 49)), 0, 2) - 24) @ normal - shift
    image = np.rint(30 + 200 * special.ndtr(across / blur)).astype(np.uint8)
    points = (vision.facet_edges(image).features or {})["points"]
    places = np.array([[point["row"], point["column"]] for point in points]) - 24
    return places[np.abs(places).max(axis=1) < 18] @ normal - shift


def wiener_gains_db(name: str, size: tuple[int, int] = (600, 400)) -> tuple[float, float]:
    """Return the gain in PSNR on a simulated pan, in linear light and in sRGB values.

    The reference is the same shot without motion blur, with noise of its own.
    """
    camera = sensor_sim.Camera.load().resized(*size).switched("rolling_shutter", False)
    scene = scenes.load(name, depth=3.0, lux=8000, velocity=(0, 2.5))
    moving = sensor_sim.SimulatedCamera(camera, scene, seed=1)
    frozen = sensor_sim.SimulatedCamera(camera.switched("motion_blur", False), scene, seed=2)
    exposure = isp.Exposure(seconds=1 / 80, f_number=8)
    pipeline = isp.Pipeline.preset("neutral").updated({"demosaic.method": "photo"})
    shot, sharp = (
        pipeline.process(device.shoot(exposure, 1 / 3), dtype="float32").image
        for device in (moving, frozen)
    )
    restored = vision.wiener(shot, psf=moving.truth().psf(), encoding="srgb").clip(0, 1)
    linear, encoded = (
        snr_db(view(restored), view(sharp)) - snr_db(view(shot), view(sharp))
        for view in (srgb_decode, np.asarray)
    )
    return linear, encoded


def needs(name: str, image: np.ndarray) -> dict[str, Any]:
    """Return settings for an operation's required parameters."""
    required = {"convolve": {"kernel": [[0, 1, 0], [1, 4, 1], [0, 1, 0]], "normalize": True}}
    return {"other": image[::-1]} if name in ("subtract", "average") else required.get(name, {})


def _quality() -> Iterator[Figure]:
    leads = []
    for name in PHOTOGRAPHS:
        isotropic, anisotropic = diffusion_snrs(photograph(name))
        leads.append(max(anisotropic) - max(isotropic))
        yield Figure(f"{name}: isotropic diffusion, at its best", max(isotropic), "dB SNR")
        yield Figure(f"{name}: anisotropic diffusion, at its best", max(anisotropic), "dB SNR")
        hermite, given = quadrature_snrs(photograph(name))
        yield Figure(f"{name}: Gauss-Hermite, sigma 5", hermite, "dB SNR")
        yield Figure(f"{name}: given-node, sigma 5", given, "dB SNR", round(hermite, 2))
    yield Figure("mean lead of anisotropic diffusion", float(np.mean(leads)), "dB", at_least=0)
    for blur in (0.8, 1, 1.5, 2):
        cases = ((degrees, shift) for degrees in range(0, 91, 5) for shift in (0, 0.2, 0.35, 0.5))
        errors = np.abs(np.concatenate([facet_errors(blur, *case) for case in cases]))
        yield Figure(f"facet edges, blur {blur} px: RMS error", np.mean(errors**2) ** 0.5, "px")
        yield Figure(f"facet edges, blur {blur} px: worst error", errors.max(), "px", at_most=0.1)
    for name in SCENES:
        linear, encoded = wiener_gains_db(name)
        yield Figure(f"Wiener on a simulated pan, {name}: linear light", linear, "dB", at_least=3)
        yield Figure(f"Wiener on a simulated pan, {name}: sRGB values", encoded, "dB")


def _rivals(large: np.ndarray) -> dict[str, tuple[Callable[[], Any], Callable[[], Any]]]:
    """Pair each kernel with its reference: 2 MP against NumPy, less against loops in Python."""
    small, tiny = (np.ascontiguousarray(large[::step, ::step]) for step in (4, 16))
    down, right = gradients.step_pair(large, 1)
    strength = gradients.suppress_non_maxima(down, right)
    strong = strength > 0.3
    points = np.ascontiguousarray(np.argwhere(strong))
    units = np.stack([down[strong], right[strong]], axis=1) / strength[strong, None].astype(float)
    cracks = np.abs(gradients.step_pair(small, 1))
    pairs, corner = touching(merging.pixel_labels(small)), (len(small) - 1, small.shape[1] - 1)
    sums = np.stack([small.ravel(), np.ones(small.size)], axis=1)
    blob = ndimage.binary_dilation(
        np.random.default_rng(0).random(small.shape) < 0.004, iterations=6
    )
    comb = np.zeros(small.shape, np.int32)
    comb[0], comb[:, ::2] = 1, 1
    costs, taps = small + 0.02, given_node_taps(5, 5, 0)

    def by_name(name: str, reference: Callable[[], Any], **settings: Any) -> Any:
        return partial(vision.OPERATIONS.get(name), large, **settings), reference

    oriented = partial(plain.oriented_diffusion, large, 8)
    return {
        "inverse gradient, NumPy": by_name(
            "inverse_gradient", lambda: plain.inverse_gradient(large)
        ),
        "rotating mask, NumPy": by_name("rotating_mask", lambda: plain.rotating_mask(large)),
        "isotropic diffusion, NumPy": by_name(
            "isotropic_diffusion", lambda: plain.isotropic_diffusion(large, 8), mask="c"
        ),
        "Perona-Malik, NumPy": by_name("perona_malik", lambda: plain.perona_malik(large, 10)),
        "anisotropic diffusion, NumPy": by_name(
            "anisotropic_diffusion", lambda: oriented(0.25, "anisotropic"), iterations=8
        ),
        "directional deblurring, NumPy": by_name(
            "directional_deblur", lambda: oriented(0.15, "deblur")
        ),
        "given-node Gaussian, NumPy": (
            partial(apply_taps, large, taps, taps),
            partial(plain.separable_taps, large, taps),
        ),
        "non-maximum suppression, NumPy": (
            partial(gradients.suppress_non_maxima, down, right),
            partial(plain.suppress_non_maxima, down, right),
        ),
        "edge relaxation, NumPy": (
            partial(linking.relax_cracks, cracks, 10, 0.15),
            partial(plain.relax_cracks, cracks, 10, 0.15),
        ),
        "thinning, scikit-image": (
            partial(vision.thin, blob),
            partial(skimage.morphology.thin, blob),
        ),
        "facet roots, Python": (
            partial(facet.edge_offsets, large, 5, points, units),
            partial(plain.facet_offsets, large, points, units),
        ),
        "A* linking, Python": (
            partial(linking.cheapest_path, costs, (0, 0), corner),
            partial(plain.path_cost, costs, (0, 0), corner),
        ),
        "dynamic programming, Python": (
            partial(linking.cheapest_seam, costs, 0.05),
            partial(plain.seam_cost, costs, 0.05),
        ),
        "region growing, Python": (
            partial(vision.region_grow, small, seeds=[(0, 0)], tolerance=0.6),
            partial(plain.region_grow, small, (0, 0), 0.6),
        ),
        "region merging, Python": (
            lambda: merging.merge_pairs(*pairs, sums.copy(), 0.1, 0),
            partial(plain.merge_pairs, small.ravel(), *pairs, 0.1),
        ),
        "quadtree, Python": (
            partial(vision.quadtree, small),
            partial(plain.quadtree, small, 0.2, 4),
        ),
        "mean shift, Python": (
            partial(clustering.color_modes, tiny, 6, 0.08),
            partial(plain.gray_modes, tiny, 6, 0.08),
        ),
        "chain code, Python": (
            partial(description.border_codes, comb),
            partial(plain.border_code, comb > 0),
        ),
    }


def two_megapixels() -> np.ndarray:
    """Return an enlarged photograph with a little noise, 1732×1155 RGB."""
    image = skimage.transform.resize(skimage.data.astronaut(), (1155, 1732), preserve_range=True)
    return np.clip(image + np.random.default_rng(0).normal(0, 3, image.shape), 0, 255).astype("u1")


def run() -> Iterator[Figure]:
    """Yield the quality figures, each kernel's speed-up, and the slowest operations."""
    yield from _quality()
    image = two_megapixels()
    for name, (ours, reference) in _rivals(vision.gray(image / np.float32(255))).items():
        seconds = race({"ours": ours, "plain": reference}, rounds=3)
        yield Figure(f"speed-up of {name}", seconds["plain"] / seconds["ours"], "×", at_least=10)
    times = {}
    for name in vision.OPERATIONS.names():
        operation, thumbnail = vision.OPERATIONS.get(name), image[::16, ::16]
        operation(thumbnail, **needs(name, thumbnail))
        start = time.perf_counter()
        operation(image, **needs(name, image))
        times[name] = time.perf_counter() - start
    median = float(np.median(list(times.values())))
    yield Figure(f"median of all {len(times)} operations on 2 MP RGB", median, "s")
    for name in sorted(times, key=lambda name: -times[name])[:5]:
        yield Figure(f"among the slowest on 2 MP RGB: {name}", times[name], "s", at_most=10)
