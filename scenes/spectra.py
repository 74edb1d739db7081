"""Illuminants, reflectances and the standard observer, from 380 to 780 nm."""

import io
import re
import warnings
import zipfile
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from isp.color import D65_WHITE, XYZ_TO_SRGB
from isp.engine.jit import cache_folder
from isp.errors import SettingError, unknown_name
from isp.files import write_file
from isp.settings.parameters import normal_key

STEP_NM = 5.0
WAVELENGTHS_NM = np.arange(380.0, 781.0, STEP_NM)
KELVIN_RANGE = (1000.0, 25000.0)
LUMENS_PER_WATT = 683.0

_STANDARD = (
    *("A", "D50", "D55", "D65", "D75", "E"),
    *(f"FL{number}" for number in range(1, 13)),
    *(f"LED-B{number}" for number in range(1, 6)),
    *("LED-RGB1", "LED-V1", "HP1", "HP3"),
)
_ALIASES: dict[str, str | float] = {
    "daylight": "D55",
    "cloudy": "D65",
    "shade": "D75",
    "tungsten": "A",
    "candle": 1900.0,
    "horizon": 2300.0,
    "halogen": 3200.0,
    "fluorescent": "FL2",
    "tl84": "FL11",
    "led": "LED-B3",
    "warm_led": "LED-B1",
    "sodium": "HP1",
}
ILLUMINANTS = (*_STANDARD, *_ALIASES)
_SPELLINGS = {
    **{normal_key(name): name for name in ILLUMINANTS},
    **{f"f{number}": f"FL{number}" for number in range(1, 13)},
}
_TABLES_FILE = "spectra-1.npz"
_TABLES = ("observer", "daylight", "srgb_basis", "color_checker", "nikon_d5100", *_STANDARD)


def parse_illuminant(value: str | float) -> str | float:
    """Return a known name in its usual spelling, or kelvin from a number or "3200K"."""
    text = str(value).strip()
    if normal_key(text) in _SPELLINGS:
        return _SPELLINGS[normal_key(text)]
    if re.fullmatch(r"(n?ir|infrared|led)?[-_ ]?(850|940) ?(nm)?|n?ir|infrared", text.lower()):
        raise SettingError(
            f"'{text}' is an infrared lamp, which has no lux: set scene.infrared_w_per_m2 "
            "and scene.infrared_nm, and a lux of 0 for no other light"
        )
    number = re.fullmatch(r"(-?\d+(?:\.\d*)?)\s*k?", text, re.IGNORECASE)
    if number is None:
        raise unknown_name("illuminant", text, [name.lower() for name in ILLUMINANTS])
    if not KELVIN_RANGE[0] <= float(number[1]) <= KELVIN_RANGE[1]:
        raise SettingError(f"an illuminant must lie between 1000 and 25000 kelvin, not {text}")
    return float(number[1])


def standard_illuminant(illuminant: str | float) -> str | float:
    """Return the CIE's name for an illuminant, or its kelvin."""
    name = parse_illuminant(illuminant)
    return _ALIASES.get(name, name) if isinstance(name, str) else name


@lru_cache(maxsize=64)
def illuminant_watts(illuminant: str | float) -> np.ndarray:
    """Return the W/m² in each band of wavelengths that make one lux.

    A temperature means a black body below 5,000 K, and CIE daylight from there on.
    """
    name = standard_illuminant(illuminant)
    if isinstance(name, str):
        power = table(name)
    else:
        power = black_body(name, WAVELENGTHS_NM) if name < 5000 else _daylight(name)
    return power / (LUMENS_PER_WATT * table("observer")[1] @ power)


def to_xyz(reflectances: np.ndarray, illuminant: str | float) -> np.ndarray:
    """Return the CIE XYZ of (..., wavelengths) reflectances; a perfect white has Y = 1."""
    visible = reflectances[..., : len(WAVELENGTHS_NM)]
    return LUMENS_PER_WATT * (visible * illuminant_watts(illuminant)) @ table("observer").T


def to_srgb(reflectances: np.ndarray) -> np.ndarray:
    """Return the linear sRGB of reflectances under D65."""
    # Sampling every 5 nm leaves the white a few parts in 10,000 off the standard's.
    white = to_xyz(np.ones_like(WAVELENGTHS_NM), "D65")
    return (to_xyz(reflectances, "D65") * D65_WHITE / white) @ XYZ_TO_SRGB.T


def black_body(kelvin: float, wavelengths_nm: np.ndarray) -> np.ndarray:
    """Return Planck's relative power."""
    return wavelengths_nm**-5 / np.expm1(1.4388e7 / (wavelengths_nm * kelvin))


def _daylight(kelvin: float) -> np.ndarray:
    """Follow CIE 15: a chromaticity on the daylight locus, then three basis functions."""
    warm, cool = (-4.6070, 2.9678, 0.09911, 0.244063), (-2.0064, 1.9018, 0.24748, 0.237040)
    x = np.polyval(warm if kelvin <= 7000 else cool, 1000 / kelvin)
    y = -3 * x**2 + 2.87 * x - 0.275
    scale = 0.0241 + 0.2562 * x - 0.7341 * y
    weights = (scale, -1.3515 - 1.7703 * x + 5.9114 * y, 0.03 - 31.4424 * x + 30.0717 * y)
    return np.array(weights) / scale @ table("daylight")


def table(name: str) -> np.ndarray:
    """Return one of colour-science's measured tables as (..., wavelengths)."""
    return _tables()[name]


@cache
def _tables() -> dict[str, np.ndarray]:
    """Keep the tables on disk, because importing colour-science takes longer than a shot."""
    folder = cache_folder()
    if folder is None:
        return _sample_tables()
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(io.BytesIO((folder / _TABLES_FILE).read_bytes())) as stored,
    ):
        return {name: stored[name] for name in _TABLES}
    tables = _sample_tables()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **tables)
    with suppress(OSError):
        write_file(folder / _TABLES_FILE, buffer.getvalue())
    return tables


def _sample_tables() -> dict[str, np.ndarray]:
    # Importing it warns of optional packages, and changes how NumPy prints.
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        import colour

    def sample(*sources: "colour.SpectralDistribution") -> np.ndarray:
        return np.array(
            [
                np.interp(WAVELENGTHS_NM, source.wavelengths, values)
                for source in sources
                for values in np.atleast_2d(source.values.T)
            ]
        )

    daylight = colour.colorimetry.SDS_BASIS_FUNCTIONS_CIE_ILLUMINANT_D_SERIES
    basis = sample(colour.recovery.MSDS_BASIS_FUNCTIONS_sRGB_MALLETT2019)
    return {
        "observer": sample(colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]),
        "daylight": sample(*(daylight[name] for name in ("S0", "S1", "S2"))),
        "srgb_basis": basis / basis.sum(axis=0),
        "color_checker": sample(*colour.SDS_COLOURCHECKERS["BabelColor Average"].values()),
        "nikon_d5100": sample(colour.MSDS_CAMERA_SENSITIVITIES["Nikon 5100 (NPL)"]),
        **{name: sample(colour.SDS_ILLUMINANTS[name])[0] for name in _STANDARD},
    }
