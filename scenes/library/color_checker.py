"""The 24-patch ColorChecker, with BabelColor's measured reflectances."""

import numpy as np

from scenes.registry import SCENES, Reflectance
from scenes.scene import Layer, Scene
from scenes.spectra import WAVELENGTHS_NM, table, to_srgb
from scenes.view import View

_PITCH = 0.2
_PATCH = 0.17
_FRAME_REFLECTANCE = 0.03
_DOWN = (np.arange(4) - 1.5) * _PITCH
_ACROSS = (np.arange(6) - 2.5) * _PITCH


@SCENES.register
def color_checker(*, surround: Reflectance = 0.18) -> Scene:
    """The 24-patch ColorChecker with measured reflectances, on a grey wall at 1.5 m."""

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        down = view.coverage(_PATCH / 2 - np.abs(view.y - _DOWN)).astype(np.float32)
        across = view.coverage(_PATCH / 2 - np.abs(view.x - _ACROSS[:, None])).astype(np.float32)
        card = view.box(0, 0, 5 * _PITCH - _PATCH, 7 * _PITCH - _PATCH)
        ground = surround + (_FRAME_REFLECTANCE - surround) * card
        planes = np.empty((palette.shape[1], view.rows, view.columns), np.float32)
        for plane, colors in zip(planes, palette.T.astype(np.float32), strict=True):
            above_frame = colors[:24].reshape(4, 6) - _FRAME_REFLECTANCE * colors[24]
            bands = np.einsum("ij,jc->ic", above_frame, across)
            plane[:] = np.einsum("ri,ic->rc", down, bands) + colors[24] * ground
        return planes

    spectra = np.vstack([table("color_checker"), np.ones_like(WAVELENGTHS_NM)])
    return Scene(layers=(Layer(paint, 1.5, spectra=spectra),))


def patch_centers(shape: tuple[int, ...]) -> np.ndarray:
    """Return the (24, 2) row and column of each patch in a frame of this shape, dark skin first."""
    view = View(shape[0], shape[1])
    centers = np.stack(np.meshgrid(_DOWN, _ACROSS, indexing="ij"), axis=-1).reshape(24, 2)
    return centers / view.cell + (np.array(shape[:2]) - 1) / 2


def color_checker_srgb() -> np.ndarray:
    """Return the (24, 3) linear sRGB of the patches under D65. Cyan's red is below zero."""
    return to_srgb(table("color_checker"))
