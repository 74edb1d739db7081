"""A camera's datasheet in a notebook."""

from isp import notebook
from isp.notebook import quantity
from sensor_sim.camera import Camera


def html(camera: Camera) -> str:
    """Return the figures by which one camera is told from another."""
    lens, sensor, motor = camera.lens, camera.sensor, camera.motor
    height, width = (1000 * side for side in sensor.size_m)
    down, across = camera.field_of_view_degrees()
    aperture = f"{lens.pinhole_um:g} µm pinhole" if lens.pinhole_um else f"f/{lens.f_number:g}"
    fixed = motor.fixed_focus_m
    effects = [name.replace("_", " ") for name, is_on in camera.effects().items() if is_on]
    rows = [
        ("Summary", camera.summary),
        ("Frame", f"{notebook.size(camera.shape)}, {camera.color.layout}, {sensor.bits} bits"),
        ("Sensor", f"{width:.3g} × {height:.3g} mm, pitch {sensor.pixel_pitch_um:.3g} µm"),
        ("Lens", f"{lens.focal_length_mm:g} mm, {aperture}"),
        ("Field of view", f"{across:.1f}° × {down:.1f}°"),
        ("Focus", f"fixed at {fixed:g} m" if fixed else f"from {motor.closest_m:g} m"),
        ("Quantum efficiency", f"{sensor.quantum_efficiency:.0%}"),
        ("Full well", quantity(sensor.full_well_e, "e⁻")),
        ("Pixel read noise", quantity(camera.noise.read_e, "e⁻")),
        ("System gain", quantity(sensor.dn_per_e, "DN/e⁻")),
        ("Frame rate", quantity(1 / camera.frame_seconds, "frames/s")),
        ("Effects", ", ".join(effects) or "none"),
    ]
    return notebook.html(f"Camera: {camera.name}", rows=rows)
