"""The pictures of the simulator's models, cameras and scenes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import isp
import scenes
from isp.cfa import repeat_tile
from isp.color import IDEAL_FILTERS, illuminant_matrix, srgb_encode
from isp.metadata import Exposure
from sensor_sim import Camera, SimulatedCamera

_WIDTH, _HEIGHT, _CAPTION, _GAP = 300, 200, 22, 6
_CENTER, _CORNER = (0.5, 0.5), (0.0, 0.0)

Tiles = Iterator[tuple[str, np.ndarray]]


def draw(docs: Path) -> None:
    """Redraw every sheet."""
    for sheet in (_light, _focus, _aberrations, _motion, _noise, _ccd, _color, _scenes, _cameras):
        file = docs / "images" / f"simulator-{sheet.__name__[1:]}.jpg"
        isp.io.write_picture(
            file, _sheet(list(sheet())), quality=66 if sheet is _color else 82, subsampling="4:4:4"
        )


def coma_psfs() -> np.ndarray:
    """Return the spreads of sensor_sim/cameras/coma.npz, whose samples are 4 µm apart."""
    y, x = np.mgrid[-1:1:201j, -1:1:201j]
    rays = (y + 1j * x)[np.hypot(y, x) < 1]
    psfs = np.zeros((5, 7, 41, 41), np.float16)
    for row, column in np.ndindex(5, 7):
        field = complex(row - 2, column - 3) / abs(2 + 3j)
        # Seidel's coma, about its centroid.
        ends = 9 * (field * (2 * np.abs(rays) ** 2 - 1) + field.conjugate() * rays**2)
        light = np.histogram2d(ends.real, ends.imag, np.arange(-20.5, 21))[0]
        psfs[row, column] = light / light.max()
    return psfs


def _shot(
    scene: str,
    *effects: str,
    focus: float | None = None,
    stops: float = 0.0,
    seconds: float | None = None,
    zoom: int = 1,
    at: tuple[float, float] = _CENTER,
    **settings: Any,
) -> np.ndarray:
    """Shoot with only these effects. Three chips show them without a demosaicer's own marks."""
    camera = Camera.load().resized(2 * _WIDTH).only().only(*effects)
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    camera = camera.updated({"color.method": "three_chip", "sensor.dual_pixel": False} | changes)
    device = SimulatedCamera(camera, scenes.load(scene))
    ideal = device.ideal_exposure()
    total = ideal.seconds * ideal.gain * 2**stops
    seconds = seconds or min(ideal.seconds, total)
    return _shown(
        device, device.shoot(Exposure(seconds=seconds, gain=total / seconds), focus), zoom, at
    )


def _shown(
    device: SimulatedCamera, frame: isp.RawFrame, zoom: int = 1, at: tuple[float, float] = _CENTER
) -> np.ndarray:
    """Apply only the true white balance, the matrix and the curve. A mosaic stays a mosaic."""
    gains, signal = device.truth().white_balance, frame.normalized()
    if frame.cfa.pattern:
        tints = np.array([IDEAL_FILTERS[letter] for letter in frame.cfa.colors])
        colors = repeat_tile(np.array(frame.cfa.pattern), frame.shape)
        linear = signal[..., None] * (tints * np.array(gains)[:, None])[colors]
    else:
        linear = np.minimum(signal * gains, 1) @ illuminant_matrix(frame.calibrations, gains)[0].T
    picture = np.rint(255 * srgb_encode(linear.clip(0, 1))).astype(np.uint8)
    rows, columns = frame.shape[0] // zoom, frame.shape[1] // zoom
    top, left = int(at[0] * (frame.shape[0] - rows)), int(at[1] * (frame.shape[1] - columns))
    return picture[top : top + rows, left : left + columns]


def _light() -> Tiles:
    for illuminant in ("D65", "tungsten", "sodium"):
        camera = Camera.load().resized(_WIDTH).only().updated({"color.method": "three_chip"})
        device = SimulatedCamera(camera, scenes.load("color_checker", illuminant=illuminant))
        seconds = device.ideal_exposure().seconds / min(device.truth().white_balance) / 1.55
        frame = device.shoot(Exposure(seconds=seconds))
        yield f"{illuminant}, after white balance", _shown(device, frame)
    yield "0.1 lux", _shot("color_checker:lux=0.1", "shot_noise", zoom=2)


def _focus() -> Tiles:
    wide: dict[str, Any] = {"lens__f_number": 1.0, "lens__rated_f_number": None}
    yield (
        "defocus: on the motorcycle",
        _shot("motorcycle", "defocus", zoom=2, at=(0.2, 0.8), **wide),
    )
    yield (
        "on the shelves",
        _shot("motorcycle", "defocus", focus=0.26, zoom=2, at=(0.2, 0.8), **wide),
    )
    lights: dict[str, Any] = {"stops": -1, "zoom": 2, "at": (0.15, 1.0), **wide}
    yield "round iris", _shot("night", "defocus", **lights)
    yield "six blades", _shot("night", "defocus", "blades", **lights)
    small: dict[str, Any] = {"sensor__pixel_pitch_um": 3, "zoom": 4}
    yield "3 micrometre pixels, f/1.8", _shot("siemens_star", "diffraction", **small)
    yield "diffraction at f/16", _shot("siemens_star", "diffraction", lens__f_number=16, **small)
    for diameter in (80, 300, 900):
        hole: dict[str, Any] = {"lens__pinhole_um": diameter, "zoom": 2}
        yield (
            f"{diameter / 1000} mm pinhole",
            _shot("siemens_star", "diffraction", "defocus", **hole),
        )
    yield "breathing: focus at infinity", _shot("color_checker", "breathing", focus=0.0)
    yield "and at 0.4 m", _shot("color_checker", "breathing", focus=2.5)
    device = SimulatedCamera(Camera.load().resized(2 * _WIDTH), scenes.load("layered"))
    phase = device.shoot().phase
    assert phase is not None
    halves = np.moveaxis(phase[[0, 1, 1]], 0, -1).clip(0, 1)
    yield "dual pixels, in red and cyan", np.rint(255 * srgb_encode(halves)).astype(np.uint8)


def _aberrations() -> Tiles:
    yield "vignetting", _shot("flat", "vignetting", stops=1)
    yield "colour shading", _shot("flat", "color_shading", stops=1)
    yield "distortion", _shot("checkerboard", "distortion", stops=1)
    yield "lateral colour, in a corner", _shot("checkerboard", "lateral_color", zoom=4, at=_CORNER)
    apart: dict[str, Any] = {"lens__longitudinal_color_um": 500, "zoom": 3}
    yield "longitudinal colour", _shot("siemens_star", "defocus", focus=0.58, **apart)
    yield (
        "spherical aberration",
        _shot(
            "checkerboard",
            "diffraction",
            lens__spherical_waves=50,
            sensor__pixel_pitch_um=15,
            zoom=4,
        ),
    )
    yield "soft corners", _shot("gravel", lens__corner_blur_um=150, zoom=2, at=_CORNER)
    corner: dict[str, Any] = {"zoom": 3, "at": (0.0, 1.0), "stops": 1}
    yield "astigmatism", _shot("checkerboard", lens__astigmatism_um=2000, **corner)
    yield (
        "field curvature",
        _shot("gravel", "defocus", lens__field_curvature_um=1500, at=_CORNER, zoom=2),
    )
    yield "cat's eyes", _shot("night", "defocus", "cats_eye", focus=1.6, stops=-1)
    yield (
        "a grid of spreads with coma",
        _shot("checkerboard", "psf_grid", sensor__pixel_pitch_um=8, **corner),
    )
    yield "flare", _shot("backlit", "flare", stops=1.5)
    rings = "zone_plate:cycles=400"
    yield "aliasing", _shot(rings, zoom=2, at=(0.5, 1.0))
    yield "with a fill factor of 0.4", _shot(rings, "fill_factor", zoom=2, at=(0.5, 1.0))
    yield "with an anti-aliasing filter", _shot(rings, "anti_aliasing", zoom=2, at=(0.5, 1.0))
    yield (
        "dust at f/16",
        _shot("flat", "dust", lens__f_number=16, defects__dust_um=400, defects__dust_height_mm=12),
    )


def _motion() -> Tiles:
    yield "motion blur", _shot("moving:speed=1.5,lux=250", "motion_blur")
    yield "camera shake", _shot("motorcycle:shake_degrees=1.5,lux=200", "motion_blur", zoom=2)
    yield "rolling shutter", _shot("checkerboard:velocity=[0,10]", "rolling_shutter")
    yield (
        "flicker bands",
        _shot(
            "text:flicker_hz=60,flicker_depth=0.8,lux=8000",
            "rolling_shutter",
            readout__line_time_us=80,
        ),
    )


def _noise() -> Tiles:
    def dim(*effects: str, **settings: Any) -> np.ndarray:
        return _shot("astronaut:lux=1", *effects, zoom=3, at=(0.3, 0.4), **settings)

    yield "no noise, 1 lux", dim()
    yield "shot noise", dim("shot_noise")
    yield "read noise", dim(noise__read_e=4)
    yield "reset noise", dim("reset_noise")
    yield "dark current at 50 °C", dim("dark_current", noise__temperature_celsius=50)
    yield "PRNU of 10 %", dim(noise__prnu=0.1)
    yield "DSNU", dim("dsnu")
    yield "row noise", dim("row_noise")
    yield "column noise", dim("column_noise")
    yield "defects", dim("defects", defects__columns=12, defects__clusters=40)
    yield "non-linearity of 30 %", _shot("gray_steps:stops=4", sensor__nonlinearity=0.3, stops=1)
    six_bits: dict[str, Any] = {"sensor__bits": 6, "sensor__black_level_dn": 0}
    yield "a 6-bit converter", _shot("astronaut", stops=-1, zoom=3, at=(0.3, 0.4), **six_bits)


def _ccd() -> Tiles:
    lights = "night:lights=12,lux=2000"
    timing: dict[str, Any] = {
        "readout__line_time_us": 80,
        "ccd__shift_time_us": 2,
        "ccd__register_leak": 0.01,
    }
    for kind in ("full_frame", "frame_transfer", "interline", "frame_interline"):
        smeared = _shot(lights, "smear", stops=-2, ccd__architecture=kind, **timing)
        yield f"smear: {kind.replace('_', ' ')}", smeared
    yield "blooming", _shot(lights, "blooming")
    yield "with 90 % drained", _shot(lights, ccd__anti_blooming=0.9)
    yield "transfer loss", _shot("checkerboard", ccd__transfer_loss=0.005, stops=1)
    yield "four taps", _shot("rocket", ccd__taps=4, ccd__tap_gain_mismatch=0.3)


def _color() -> Tiles:
    close: dict[str, Any] = {"zoom": 20, "at": (0.37, 0.5), "stops": 1.5, "color__method": "mosaic"}
    for cfa in ("rggb", "xtrans", "quad", "rgbw", "cmyg"):
        yield cfa, _shot("color_checker", color__cfa=cfa, **close)
    imbalance = _shot("flat", sensor__green_imbalance=0.4, **close)
    yield "green imbalance of 40 %", imbalance
    yield (
        "rggb with crosstalk",
        _shot("color_checker", color__cfa="rggb", sensor__crosstalk=0.2, **close),
    )
    yield "4 by 4 binning", _shot("cat", readout__binning=4, zoom=2)
    yield "monochrome", _shot("moving", color__method="mosaic", color__cfa="mono")
    yield "three chips, 1 lux", _shot("moving:lux=1", "shot_noise", zoom=2)
    yield "stacked, 1 lux", _shot("moving:lux=1", "shot_noise", color__method="stacked", zoom=2)
    yield "three shots in sequence", _shot("moving", color__method="sequential")


def _developed(camera: Camera, scene: str) -> np.ndarray:
    device = SimulatedCamera(camera.resized(2 * _WIDTH, 2 * _HEIGHT), scenes.load(scene))
    frame = device.shoot().replace(white_balance=device.truth().white_balance)
    return isp.Pipeline.preset("photo").process(frame).image


def _scenes() -> Tiles:
    return ((name, _developed(Camera.load(), name)) for name in scenes.SCENES.names())


def _cameras() -> Tiles:
    return ((name, _developed(Camera.load(name), "layered")) for name in Camera.names())


def _sheet(tiles: list[tuple[str, np.ndarray]]) -> np.ndarray:
    columns, shrink = (4, 1.0) if len(tiles) <= 16 else (6, 2 / 3)
    width, height = round(_WIDTH * shrink), round(_HEIGHT * shrink)
    size = columns * (width + _GAP) - _GAP, -(-len(tiles) // columns) * (height + _CAPTION)
    sheet = Image.new("RGB", size, "white")
    for index, (caption, picture) in enumerate(tiles):
        left, top = index % columns * (width + _GAP), index // columns * (height + _CAPTION)
        method = Image.Resampling.NEAREST if picture.shape[1] < width else Image.Resampling.LANCZOS
        sheet.paste(Image.fromarray(picture).resize((width, height), method), (left, top))
        ImageDraw.Draw(sheet).text(
            (left, top + height + 2), caption, "black", ImageFont.load_default(14)
        )
    return np.array(sheet)
