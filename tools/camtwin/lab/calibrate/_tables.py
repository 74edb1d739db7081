"""Shots at several gains and under several lights, as tables in the tuning."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.lab.calibrate import _sensor
from camtwin.lab.calibrate._darks import fit_darks
from camtwin.lab.calibrate._findings import Findings
from camtwin.lab.calibrate._flats import Flats, fit_flats
from camtwin.lab.calibrate._shots import Session
from isp.frame import RawFrame
from isp.stages._gray_curve import TYPICAL_CURVE, kelvin_on
from scenes.spectra import KELVIN_RANGE

Shot = Path | RawFrame


def over(axis: str, values: Mapping[float, Any]) -> Any:
    """Return a parameter's table, or its value if there is only one."""
    places = sorted(values)
    table = {axis: places, "values": [values[place] for place in places]}
    return table if len(places) > 1 else values[places[0]]


def named_kelvin(name: str) -> float | None:
    """Read a temperature such as 3000k from the name of a file, or else of its folder."""
    for part in Path(name).parts[:-3:-1]:
        found = re.search(r"(?<![\d.])(\d{4,5}) ?k(?![a-z])", part.lower())
        if found and KELVIN_RANGE[0] <= float(found[1]) <= KELVIN_RANGE[1]:
            return float(found[1])
    return None


def split_by_gain(
    session: Session, darks: list[Shot], flats: list[Shot]
) -> list[tuple[list[Shot], list[Shot]]]:
    """Return the (darks, flats) of each gain. First comes the lowest that has every kind given."""
    groups: dict[float, tuple[list[Shot], list[Shot]]] = {}
    for kind, shots in enumerate((darks, flats)):
        for shot in shots:
            iso = session.sensitivity(shot)
            known = (other for other in groups if math.isclose(other, iso, rel_tol=0.02))
            groups.setdefault(next(known, iso), ([], []))[kind].append(shot)
    rising = [groups[iso] for iso in sorted(groups)]
    whole = [x for x in rising if bool(x[0]) == bool(darks) and bool(x[1]) == bool(flats)]
    if 0 in groups or not whole:
        return [(darks, flats)]
    return [whole[0], *(group for group in rising if group is not whole[0])]


def record_gains(
    found: Findings, session: Session, groups: list[tuple[list[Shot], list[Shot]]]
) -> None:
    """Measure black and noise at further gains, and tell the twin's two read noises apart."""
    if not groups:
        return
    first = _gain(session.first)
    by_gain = {first: found}
    for darks, flats in groups:
        own, other = Findings(), session.at_another_gain()
        dark = fit_darks(other.read(darks, "dark")) if darks else None
        other.black = dark.black if dark else None
        flat = fit_flats(other.read(flats, "flat")) if flats else None
        _sensor.record_levels(own, other.first, dark, flat)
        if flat is not None:
            _sensor.record_gain(own, flat.levels, dark, "flats", paired=flat.pairs > 0)
        gain = _gain(other.first)
        if found.is_measured("gain_dn_per_e") and not own.is_measured("gain_dn_per_e"):
            own.record("gain_dn_per_e", found["gain_dn_per_e"] * gain / first, "measured", "scaled")
        found.notes += [f"At a gain of {gain:g}: {note}" for note in own.notes]
        by_gain[gain] = own
    for name in ("black_level_dn", "gain_dn_per_e", "dark_noise_dn"):
        rows = [[gain, x[name]] for gain, x in sorted(by_gain.items()) if x.is_measured(name)]
        if len(rows) > 1:
            found.record(f"{name}_by_gain", rows, "measured", "pairs of gain and value")
    if "dark_noise_dn_by_gain" in found.values:
        _split_read_noise(found, first)


def _split_read_noise(found: Findings, first: float) -> None:
    from scipy.optimize import nnls

    gains, noise = np.array(found["dark_noise_dn_by_gain"]).T
    terms = np.column_stack([(gains / first) ** 2, np.ones_like(gains)]) / noise[:, None] ** 2
    before, after = np.sqrt(nnls(terms, 1 - 1 / (12 * noise**2))[0]).tolist()
    found.record("adc_noise_dn", after, "measured", "the dark noise that does not grow with gain")
    pixel_e = before / found["gain_dn_per_e"]
    row_e = min(found["row_noise_e"], pixel_e) if "row_noise_e" in found.values else 0.0
    found.twin["noise.adc_dn"], found.twin["noise.row_e"] = after, row_e
    found.twin["noise.read_e"] = math.sqrt(pixel_e**2 - row_e**2)


def _gain(frame: RawFrame) -> float:
    """The gain by which the ISP reads its tables."""
    return frame.exposure.gain if frame.exposure else (frame.shot.iso or 100) / 100


def record_shading_maps(found: Findings, flats: Flats, colors: str) -> None:
    """Give the tuning a map for each light. One that no name tells is placed by its colour."""
    maps: dict[float, np.ndarray] = {}
    curve = found.tuning.get("white_balance.curve") or TYPICAL_CURVE
    for field in flats.fields if colors == "RGB" else flats.fields[:1]:
        guess = kelvin_on(curve, (1 / field.gray).tolist()) if colors == "RGB" else 0.0
        kelvin = named_kelvin(field.name) or round(guess, -1)
        if kelvin in maps:
            found.notes.append(f"{field.name}: other flats give the shading at {kelvin:g} K.")
        # An RGB-IR mosaic has lost its fourth colour by the time that shading is corrected.
        maps.setdefault(kelvin, field.shading[..., :3] if "I" in colors else field.shading)
    names = {at: f"shading_{at:g}k.npy" if len(maps) > 1 else "shading.npy" for at in maps}
    found.side_files |= {names[kelvin]: gains for kelvin, gains in maps.items()}
    found.tuning["shading.map"] = over("kelvin", names)
    if len(maps) > 1:
        found.record("shading_kelvins", sorted(maps), "assumed", "by the flats' names or colours")
