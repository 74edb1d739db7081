"""A camera simulated in physical units: lens, sensor, and the truth behind every frame."""

from sensor_sim.camera import DEFAULT_CAMERA, Camera
from sensor_sim.device import SimulatedCamera, shoot
from sensor_sim.effects import EFFECTS
from sensor_sim.emva import configured_emva, write_emva_set
from sensor_sim.sensor.patterns import Defect
from sensor_sim.truth import Truth

__all__ = [
    "DEFAULT_CAMERA",
    "EFFECTS",
    "Camera",
    "Defect",
    "SimulatedCamera",
    "Truth",
    "configured_emva",
    "shoot",
    "write_emva_set",
]
