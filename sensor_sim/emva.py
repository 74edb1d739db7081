"""A simulated EMVA 1288 measurement: the bare sensor under even, monochromatic light."""

import io
import math
from pathlib import Path

import numpy as np
from PIL import Image

from isp.errors import OutputError
from isp.files import PathLike, write_file
from isp.metadata import Exposure
from scenes import FULL_WAVELENGTHS_NM
from sensor_sim.camera import Camera, CameraLike
from sensor_sim.sensor.chip import Chain, Chip
from sensor_sim.sensor.response import Response

DESCRIPTOR = "EMVA1288_Data.txt"
_HEADER = "# Simulated by camtwin"
_SHAPE = (192, 256)
_STEPS = 60
_SPATIAL_FRAMES = 16
_SATURATION_SECONDS = 0.02
# Below this variance in DN², quantisation hides the dark noise, and the standard assumes it.
_LEAST_DARK_VARIANCE = 0.24


def _on_the_bench(camera: Camera) -> Camera:
    """Return a patch of the sensor as a lab tests it: defects mapped out, the light pulsed."""
    patch = {"sensor.rows": _SHAPE[0], "sensor.columns": _SHAPE[1], "readout.window": None}
    bench = {
        "readout.binning": 1,
        "readout.skipping": 1,
        "noise.shot": True,
        "ccd.mechanical_shutter": True,
    }
    return camera.switched("defects", False).updated(patch | bench)


def configured_emva(camera: CameraLike) -> dict[str, float]:
    """Return what an EMVA 1288 analysis of `write_emva_set` should find.

    The keys are `gain_dn_per_e`, `quantum_efficiency`, `dynamic_range_db`, `read_noise_e`,
    `saturation_e`, `prnu`, `dsnu_e` and `wavelength_nm`. Shares are 0..1.
    """
    camera = _on_the_bench(Camera.load(camera))
    noise, ccd, chain = camera.noise, camera.ccd, Chain.at(camera, 1.0)
    efficiency = Response(camera.sensor, camera.color).efficiency.max(axis=0)
    read_e = math.hypot(chain.noise_dn / chain.dn_per_e, noise.row_e)
    dark_dn2 = max((read_e * chain.dn_per_e) ** 2 + 1 / 12, _LEAST_DARK_VARIANCE)
    threshold_e = math.sqrt(dark_dn2) / chain.dn_per_e + 0.5
    saturation_e = min(chain.full_e, (chain.white_dn - chain.black_dn) / chain.dn_per_e)
    seams = math.sqrt(ccd.taps // 2) / 2
    return {
        "gain_dn_per_e": chain.dn_per_e,
        "quantum_efficiency": float(efficiency.max()),
        "dynamic_range_db": 20 * math.log10(saturation_e / threshold_e),
        "read_noise_e": read_e,
        "saturation_e": saturation_e,
        "prnu": math.hypot(noise.prnu, seams * ccd.tap_gain_mismatch),
        "dsnu_e": math.hypot(
            noise.dsnu_e, noise.column_e, seams * ccd.tap_offset_dn / chain.dn_per_e
        ),
        "wavelength_nm": float(FULL_WAVELENGTHS_NM[efficiency.argmax()]),
    }


def write_emva_set(camera: CameraLike, folder: PathLike, *, seed: int = 0) -> Path:
    """Write a descriptor and its 16-bit PNG frames, and return the descriptor's path.

    Exposure time rises under constant light. The frames are 256×192 pixels of the most sensitive
    colour, lit at its peak, as the standard measures a colour sensor one channel at a time.
    """
    descriptor = Path(folder) / DESCRIPTOR
    if descriptor.is_file() and not descriptor.read_bytes().startswith(_HEADER.encode()):
        raise OutputError(f"{descriptor}: this would overwrite a measured set; use another folder")
    camera = Camera.load(camera)
    expected = configured_emva(camera)
    chip, random = Chip(_on_the_bench(camera)), np.random.default_rng(seed)
    electrons_per_s = expected["saturation_e"] / _SATURATION_SECONDS
    lines = [
        f"{_HEADER} at {expected['wavelength_nm']:g} nm",
        "v 3.1",
        f"n {camera.sensor.bits} {_SHAPE[1]} {_SHAPE[0]}",
    ]

    def measure(name: str, seconds: float, frames: int) -> None:
        photons = electrons_per_s * seconds / expected["quantum_efficiency"]
        bright, dark = f"b {seconds * 1e9:.1f} {photons:.4f}", f"d {seconds * 1e9:.1f}"
        for heading, rate in ((bright, electrons_per_s), (dark, 0.0)):
            lines.append(heading)
            for index in range(frames):
                light = np.full(_SHAPE, rate, np.float32), np.ones(_SHAPE[0])
                counts = chip.read(*light, Exposure(seconds=seconds), random).picture
                file = f"images/simulated_{heading[0]}_{name}_{index:02d}.png"
                encoded = io.BytesIO()
                Image.fromarray(counts).save(encoded, "png", compress_level=1)
                write_file(descriptor.parent / file, encoded.getvalue())
                lines.append(f"i {file}")

    for step, share in enumerate(np.linspace(0.002, 1.1, _STEPS)):
        measure(f"{step:02d}", float(share) * _SATURATION_SECONDS, 2)
    measure("spatial", _SATURATION_SECONDS / 2, _SPATIAL_FRAMES)
    write_file(descriptor, "\n".join(lines) + "\n")
    return descriptor
