"""From darks, flats and EMVA figures to the sensor's values, in electrons."""

import math

import numpy as np
from scipy.optimize import least_squares

from camtwin.lab.calibrate._darks import Darks
from camtwin.lab.calibrate._defects import Defects
from camtwin.lab.calibrate._findings import Findings, Source
from camtwin.lab.calibrate._flats import Flats
from camtwin.lab.measure._emva import QUANTIZATION_VARIANCE, Emva
from camtwin.lab.measure._levels import Levels
from camtwin.lab.measure._noise import fit_noise
from isp.errors import InputError
from isp.frame import RawFrame

_FROM_EMVA = (
    *("black_level_dn", "gain_dn_per_e", "quantum_efficiency", "read_noise_e"),
    *("dark_noise_dn", "dsnu_e", "prnu"),
)
_STUCK_SHARE = 0.4
_UNSTATED_SECONDS = 1 / 30


def record_emva(found: Findings, result: Emva) -> None:
    """Take the figures of an EMVA 1288 analysis."""
    how, curve = "EMVA 1288", result.curve
    found.notes += result.notes
    for name in _FROM_EMVA:
        found.record(name, max(getattr(result, name), 0.0), "measured", how)
    # Sets that vary the light may keep its setting in the place of the time.
    if curve.seconds.max() >= 1e-3:
        found.record("dark_current_e_per_s", max(result.dark_current_e_per_s, 0.0), "measured", how)
    found.record("white_level_dn", 2**result.bits - 1, "file", "the descriptor's bits")
    if curve.saturation < len(curve.photons) - 1:
        clip = result.black_level_dn + curve.signal_dn.max()
        found.record("clip_level_dn", min(clip, 2**result.bits - 1), "measured", how)
    if bent := _fit_droop(result):
        for name, value in zip(("gain_dn_per_e", "quantum_efficiency"), bent, strict=False):
            found.record(name, value, "measured", "EMVA 1288 images, at low signal")
        found.record("nonlinearity", bent[2], "measured", "the bend of the photon-transfer curve")
        read = result.read_noise_e * result.gain_dn_per_e / bent[0]
        found.record("read_noise_e", read, "measured", how)


def _fit_droop(result: Emva) -> tuple[float, float, float] | None:
    """Return gain, efficiency and the loss at saturation, if the linear model misses the curve."""
    curve = result.curve
    used = slice(curve.saturation)
    photons, dark = curve.photons[used], curve.dark_variance_dn2[used]
    signal, variance = curve.signal_dn[used], curve.variance_dn2[used]

    expected = result.gain_dn_per_e * signal + dark
    if np.sqrt(np.mean(((variance + dark) / np.maximum(expected, 0.25) - 1) ** 2)) < 0.025:
        return None

    def misses(values: np.ndarray) -> np.ndarray:
        gain, efficiency, droop = values
        electrons, loss = efficiency * photons, droop * photons / result.saturation_photons
        modelled = gain**2 * electrons * (1 - 2 * loss) ** 2
        shortfall = (gain * electrons * (1 - loss) - signal) / (signal + 0.05 * signal.max())
        return np.append((modelled - variance) / (variance + dark + 0.25), shortfall)

    linear = np.array([result.gain_dn_per_e, result.quantum_efficiency, 0])
    bent = least_squares(misses, linear, bounds=(0, (np.inf, np.inf, 0.25)), x_scale="jac").x
    before, after = (np.sqrt(np.mean(misses(values) ** 2)) for values in (linear, bent))
    return tuple(bent.tolist()) if after < 0.7 * before else None


def record_levels(
    found: Findings, frame: RawFrame, darks: Darks | None, flats: Flats | None
) -> None:
    """Record black, white and the dark's noise in DN."""
    if (
        "white_level_dn" in found.values
        and not 0.5 < frame.white_level / found["white_level_dn"] < 1.1
    ):
        raise InputError(
            f"the EMVA set counts to {found['white_level_dn']:g} but the shots to "
            f"{frame.white_level:g}; calibrate each mode by itself"
        )
    found.record("white_level_dn", frame.white_level, "file", "full scale")
    found.record("black_level_dn", np.mean(frame.black_level), "file", "darks would measure it")
    if darks is not None:
        found.notes += darks.notes
        found.record("black_level_dn", darks.black, "measured", "darks")
        found.record("dark_noise_dn", math.sqrt(darks.variance), "measured", "darks")
    if flats is not None:
        clip = frame.white_level - max(1 - flats.clip, 0) * found.span_dn
        found.record("clip_level_dn", clip, "measured", "overexposed flats")


def record_gain(
    found: Findings, levels: Levels, darks: Darks | None, how: str, *, paired: bool
) -> None:
    """Fit the photon-transfer curve, whose levels have white at 1."""
    span = found.span_dn
    if darks is not None and paired:
        shot, read = _slope(levels, darks.variance / span**2), math.nan
    else:
        shot, read = fit_noise(levels, with_pattern=not paired)
    if not shot > 0:
        found.notes.append(
            f"Gain could not be fitted to {how}: it needs pairs of unclipped flats, "
            "and either darks or levels at least two stops apart."
        )
        return
    found.record("gain_dn_per_e", shot * span, "measured", f"photon transfer of {how}")
    if darks is None and read > 0.1 * levels.variance.min():
        found.record(
            "dark_noise_dn", math.sqrt(read) * span, "measured", f"extrapolated from {how}"
        )


def _slope(levels: Levels, dark_variance: float) -> float:
    """Return variance over signal. With the dark's variance known, one level is enough."""
    signal, variance, pixels = np.array(levels)[:, levels.signal > 0.002]
    slopes = (variance - dark_variance) / signal
    if not slopes.size or (usual := np.median(slopes)) <= 0:
        return math.nan
    # Levels far from the rest are full wells that the files do not announce, or movement.
    weights = pixels * (signal / (usual * signal + dark_variance)) ** 2
    weights *= np.abs(slopes / usual - 1) < 0.25
    return float(weights @ slopes / weights.sum()) if weights.any() else math.nan


def record_electrons(found: Findings, darks: Darks | None, flats: Flats | None) -> None:
    """Turn what was measured in DN into electrons, by a gain that may be assumed."""
    gain = found["gain_dn_per_e"]
    source: Source = "measured" if found.is_measured("gain_dn_per_e") else "assumed"
    how = "darks" if source == "measured" else "measured in DN, but the gain is assumed"
    dark_shot = 0.0
    if darks is not None:
        found.record("row_noise_e", math.sqrt(darks.row_variance) / gain, source, how)
        found.record("dsnu_e", math.sqrt(darks.pattern_variance) / gain, source, how)
        found.record("dark_current_e_per_s", darks.current_dn_per_s / gain, source, how)
        dark_shot = np.nan_to_num(darks.current_dn_per_s) * darks.seconds[0] * gain
    if "dark_noise_dn" in found.values and (darks or "read_noise_e" not in found.values):
        variance = max(found["dark_noise_dn"] ** 2 - QUANTIZATION_VARIANCE - dark_shot, 0)
        told = how if darks else found.values["dark_noise_dn"].how
        found.record("read_noise_e", math.sqrt(variance) / gain, source, told)
        if found["dark_noise_dn"] < 0.49:
            found.notes.append("Dark noise is under half a count, so read noise is uncertain.")
    if flats is not None:
        level, variance = flats.pattern
        variance -= np.nan_to_num(darks.pattern_variance) / found.span_dn**2 if darks else 0
        found.record("prnu", math.sqrt(max(variance, 0)) / level, "measured", "flat pairs")


def record_defects(found: Findings, darks: Darks | None, flats: Flats | None) -> None:
    """List the defects for the ISP, and give the twin as many of each kind."""
    seen = {"darks": darks.defects if darks else None, "flats": flats.defects if flats else None}
    maps: list[Defects] = [item for item in seen.values() if item is not None]
    if not maps:
        return
    defects = maps[0] | maps[-1]
    pixels, columns = int((defects.bright | defects.dark).sum()), int(defects.columns.sum())
    if pixels > 0.02 * defects.dark.size or columns > 0.05 * len(defects.columns):
        found.notes.append("So many pixels stand out that they cannot be defects; none is listed.")
        return
    how = " and ".join(name for name, item in seen.items() if item is not None)
    found.record("defective_pixels", pixels, "measured", how)
    found.record("defective_columns", columns, "measured", how)
    found.side_files["defects.txt"] = defects.to_text()
    found.tuning["defects.map"] = "defects.txt"
    per_million = 1e6 / defects.dark.size
    found.twin |= {"defects.columns": min(columns, 1000), "defects.clusters": 0}
    if seen["flats"] is not None:
        found.twin["defects.dead_ppm"] = per_million * defects.dark.sum()
    if darks is not None:
        hot = darks.hot_dn[darks.hot_dn < _STUCK_SHARE * found.span_dn]
        found.twin["defects.stuck_ppm"] = per_million * (len(darks.hot_dn) - len(hot))
        found.twin["defects.hot_ppm"] = per_million * len(hot)
        if hot.size:
            electrons = max(np.median(hot), 0) / found["gain_dn_per_e"]
            rate = electrons / (darks.seconds[1] or _UNSTATED_SECONDS)
            found.twin["defects.hot_e_per_s"] = min(rate, 1e9)
