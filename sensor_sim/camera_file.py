"""A camera's TOML file: its versions, and the side files that it names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from isp.files import PathLike
from isp.settings.parameters import Parameters, normal_key
from sensor_sim.sensor.parameters import Color

FORMAT = 2
# The settings of version 1. Any other is written only where it differs from its default, and then
# makes the file version 2. A new setting therefore needs no entry here.
_VERSION_1 = {
    "name": "",
    "summary": "",
    "lens": """focal_length_mm f_number narrowest_f_number rated_f_number pinhole_um transmission
        blades blade_degrees defocus diffraction breathing natural_vignetting vignetting_stops
        color_shading distortion lateral_color longitudinal_color_um spherical_waves
        corner_blur_um flare circle_of_confusion_um""",
    "motor": "closest_m fixed_focus_m steps travel_seconds settle_seconds backlash_steps",
    "sensor": """columns rows pixel_pitch_um photosite_um fill_factor microlens_efficiency
        anti_aliasing quantum_efficiency crosstalk green_imbalance full_well_e nonlinearity bits
        black_level_dn gain_dn_per_e max_analog_gain max_digital_gain dual_pixel oversampling
        serial""",
    "color": "method cfa filters infrared_cut_nm curves",
    "noise": """shot read_e adc_dn correlated_double_sampling node_capacitance_ff
        dark_current_e_per_s dark_current_spread reference_celsius doubling_celsius
        temperature_celsius prnu dsnu_e row_e column_e""",
    "defects": """hot_ppm hot_e_per_s dead_ppm stuck_ppm clusters columns dust dust_um
        dust_height_mm""",
    "ccd": """architecture shift_time_us register_leak mechanical_shutter anti_blooming
        transfer_loss taps tap_gain_mismatch tap_offset_dn""",
    "readout": """shutter line_time_us frames_per_second shortest_seconds longest_seconds
        exposure_delay_frames motion_blur masked_rows masked_columns binning window lens_data""",
    "range_finder": "error reach_m",
}


def flattened(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a file's tables into `table.key` settings."""
    settings = {}
    for name, table in stored.items():
        if isinstance(table, dict):
            settings.update({f"{name}.{key}": value for key, value in table.items()})
        else:
            settings[name] = table
    return settings


def named_files(model: Parameters, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Yield each setting that is a `Path`, with its key."""
    for key, value in model:
        if isinstance(value, Parameters):
            yield from named_files(value, f"{prefix}{key}.")
        elif isinstance(value, Path):
            yield prefix + key, value


def located_files(model: Parameters, folder: Path) -> dict[str, Path]:
    """Return the settings that make a model's relative paths start from a folder."""
    return {
        key: folder / Path(str(file).replace("\\", "/")).expanduser()
        for key, file in named_files(model)
    }


def with_located_sensitivities(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Start the path of a sensitivities file from a folder. The camera keeps only its values."""
    return {
        key: folder / Path(value.replace("\\", "/")).expanduser()
        if normal_key(key) == "color.sensitivities" and isinstance(value, str)
        else value
        for key, value in settings.items()
    }


def implied_by_version(table: Mapping[str, Any], color: Color) -> dict[str, Any]:
    """Return what a file means without saying so: version 1's typical curves end at 780 nm."""
    stated = {normal_key(key): value for key, value in flattened(table).items()}
    is_implied = stated.get("format", 1) == 1 and "color.near_infrared" not in stated
    return {"color.near_infrared": False} if is_implied and color.is_open_past_780 else {}


def camera_text(camera: Parameters, folder: PathLike | None) -> str:
    """Return the TOML of a camera, in the oldest version that can hold it."""
    tables, version = camera.model_dump(), 1
    for name, value in camera:
        if name not in _VERSION_1:
            if _is_default(camera, name):
                del tables[name]
            else:
                version = FORMAT
        elif isinstance(value, Parameters):
            for key in tables[name].keys() - _VERSION_1[name].split():
                if key == "near_infrared" and isinstance(value, Color) and value.is_open_past_780:
                    # Here the two versions' defaults differ.
                    version = FORMAT if value.near_infrared else version
                elif _is_default(value, key):
                    del tables[name][key]
                else:
                    version = FORMAT
    if version == 1:
        tables["color"].pop("near_infrared", None)
    return tomli_w.dumps({"format": version, **_spelled(tables, folder)})


def _is_default(model: Parameters, key: str) -> bool:
    default = type(model).model_fields[key].get_default(call_default_factory=True)
    value = getattr(model, key)
    # Two models with the same values differ if other fields were given to make them.
    if isinstance(value, Parameters) and isinstance(default, Parameters):
        return value.model_dump() == default.model_dump()
    return bool(value == default)


def _spelled(value: Any, folder: PathLike | None) -> Any:
    if isinstance(value, dict):
        return {key: _spelled(item, folder) for key, item in value.items() if item != {}}
    if isinstance(value, Path):
        file = value.resolve()
        if folder is not None and file.is_relative_to(home := Path(folder).resolve()):
            file = file.relative_to(home)
        return file.as_posix()
    return "none" if value is None else value
