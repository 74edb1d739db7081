"""Scenes to photograph: surfaces with spectra and depth, under a light."""

from scenes.depth import read_depth
from scenes.footage import Footage
from scenes.infrared import FULL_WAVELENGTHS_NM
from scenes.library.color_checker import color_checker_srgb, patch_centers
from scenes.library.photographs import PHOTOGRAPHS
from scenes.loading import DEFAULT_SCENE, SceneLike, load, source_file
from scenes.panoramas import from_panorama
from scenes.pictures import from_picture
from scenes.pulse import Pulse
from scenes.registry import SCENES
from scenes.scene import Layer, Scene
from scenes.spectra import ILLUMINANTS, WAVELENGTHS_NM
from scenes.view import View

__all__ = [
    "DEFAULT_SCENE",
    "FULL_WAVELENGTHS_NM",
    "ILLUMINANTS",
    "PHOTOGRAPHS",
    "SCENES",
    "WAVELENGTHS_NM",
    "Footage",
    "Layer",
    "Pulse",
    "Scene",
    "SceneLike",
    "View",
    "color_checker_srgb",
    "from_panorama",
    "from_picture",
    "load",
    "patch_centers",
    "read_depth",
    "source_file",
]
