"""A scene in a notebook."""

import numpy as np

from isp import notebook
from isp.color import srgb_encode
from isp.notebook import quantity
from scenes.scene import Scene
from scenes.spectra import to_srgb
from scenes.view import View


def html(scene: Scene) -> str:
    """Show the scene's surfaces, its light and what moves."""
    light = scene.illuminant
    down, right = scene.velocity
    flicker = f"±{scene.flicker_depth:.0%} on mains of {scene.flicker_hz:g} Hz"
    lamp = f"{scene.infrared_nm:g} nm, {scene.infrared_w_per_m2:g} W/m²"
    rows = [
        ("Light", f"{light if isinstance(light, str) else f'{light:g} K'}, {scene.lux:g} lux"),
        ("Infrared", lamp if scene.infrared_w_per_m2 else None),
        ("Flicker", flicker if scene.flicker_hz else None),
        ("Distance", quantity(scene.distance_m, "m", ".3g")),
        ("Layers", len(scene.layers)),
        ("Field of view", quantity(scene.field_of_view_degrees, "degrees")),
        ("Pan", f"{down:g} down, {right:g} right, in frame widths/s" if down or right else None),
        ("Shake", quantity(scene.shake_degrees or None, "degrees RMS")),
        ("Window", quantity(scene.window_m, "m")),
        ("Preview", "the surfaces under D65, when the clock starts"),
    ]
    return notebook.html(f"Scene: {scene.name}", picture(scene), rows)


def picture(scene: Scene) -> np.ndarray:
    """Return the reflectances at time 0 as float sRGB, with no lens."""
    view = View(2 * notebook.PREVIEW_SIDE // 3, notebook.PREVIEW_SIDE)
    image = np.zeros((3, view.rows, view.columns), np.float32)
    for layer in scene.layers_at(0.0):
        planes = layer.paint(view, to_srgb(layer.reflectances))
        change = np.maximum(planes, 0) - (0 if layer.pulse else image)
        image += (1 if layer.mask is None else layer.mask(view)) * change
    return srgb_encode(image.transpose(1, 2, 0))
