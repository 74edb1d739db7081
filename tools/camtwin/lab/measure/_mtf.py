"""Sharpness by the slanted-edge method of ISO 12233."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from camtwin.lab.measure._edge import STEP_PIXELS, Edge, trace_edge
from camtwin.lab.measure._edge_search import edge_regions
from camtwin.lab.measure._linear import Linear, Source
from camtwin.lab.measure._measurement import Measurement
from isp.color import Encoding
from isp.errors import InputError
from isp.metadata import Box

# A sharpened, aliased edge may stay above one half until past the end of the usual curve.
_FREQUENCIES = np.linspace(0, 2, 1001)
_SHOWN = _FREQUENCIES <= 1
# A picture up to this side may be a crop that was made to be measured whole.
_LARGEST_CROP = 640
# A region that the user chose may be less clean than one that we pick.
_CLUTTER_CHOSEN, _CLUTTER_FOUND = 0.12, 0.02
_WIDEST_GAP_PIXELS = 0.75


@dataclass(frozen=True, eq=False, repr=False)
class Mtf(Measurement):
    """A slanted edge's response. Frequencies are in cycles/pixel, across the edge."""

    mtf50: float
    """Where the response first falls to 0.5. NaN if that is beyond 2 cycles/pixel."""
    mtf10: float
    at_nyquist: float
    peak: float
    """The highest response up to Nyquist; above 1 means sharpening."""
    rise_pixels: float
    """The distance from 10 % to 90 % of the edge."""
    degrees: float
    """The edge's slant from `direction`."""
    direction: str
    """How the edge runs: "vertical" or "horizontal"."""
    roi: Box
    frequencies: np.ndarray
    response: np.ndarray
    """Of luminance."""
    channels: dict[str, np.ndarray]
    """The response of each colour, by its letter."""
    notes: tuple[str, ...]


def mtf(source: Source, *, encoding: Encoding = None, roi: Box | None = None) -> Mtf:
    """Measure the modulation transfer function at a slanted edge.

    The method is that of ISO 12233, at any direction and polarity; about 5° from an axis is best. A
    crop of one edge, up to 640 pixels a side, is measured whole. An edge along an axis, a gradual
    slope and a textured region are refused.

    The edge is followed with a cubic, so distortion may bend it. Its profile is a least-squares
    spline through the pixels, which leaves no binning blur to correct. The Hamming window is flat
    across the edge itself, so that a wide blur does not look sharper than it is. By default even a
    JPEG is taken as linear, as sfrmat3 takes it; the command takes a JPEG as sRGB.

    Parameters
    ----------
    source
        A grey or RGB picture, or a RAW frame. A mosaic is measured from each colour's own pixels,
        without demosaicing, which gives the response of lens and sensor alone.
    encoding
        "srgb" undoes a picture's sRGB curve first. "linear" takes the values as they are.
    roi
        A rectangle that one edge crosses. Without it, a picture of one edge is measured whole, and
        in any other the best clean, slanted edge near the centre is found.
    """
    picture = Linear.of(source, encoding)
    if roi is None:
        box, edge = _find(picture)
    else:
        box = Box(*roi)
        try:
            edge = _clean_edge(picture.crop(box), _CLUTTER_CHOSEN)
        except InputError as error:
            raise InputError(f"no slanted edge in the region: {error}") from None
    response = _response(edge, edge.weights @ edge.spread)
    is_picked = roi is None and box[2:] != picture.shape
    return Mtf(
        mtf50=_crossing(response, 0.5),
        mtf10=_crossing(response, 0.1),
        at_nyquist=float(np.interp(0.5, _FREQUENCIES, response)),
        peak=float(response[_FREQUENCIES <= 0.5].max()),
        rise_pixels=edge.rise_pixels,
        degrees=edge.degrees,
        direction=edge.direction,
        roi=box,
        frequencies=_FREQUENCIES[_SHOWN],
        response=response[_SHOWN],
        channels={
            letter: _response(edge, spread)[_SHOWN]
            for letter, spread in zip(picture.cfa.colors, edge.spread, strict=True)
        },
        notes=_notes(edge, response, picture.clip, is_picked=is_picked),
    )


def _clean_edge(region: Linear, most_clutter: float) -> Edge:
    edge = trace_edge(region)
    if edge.clutter > most_clutter:
        raise InputError("it holds more than one edge between two even areas")
    if edge.gap_pixels > _WIDEST_GAP_PIXELS:
        raise InputError(
            f"the edge is {edge.degrees:.1f}° from {edge.direction}, so pixels sample it too "
            "coarsely; slant it by about 5°"
        )
    return edge


def _find(picture: Linear) -> tuple[Box, Edge]:
    whole = Box(0, 0, *picture.shape)
    is_crop = max(picture.shape) <= _LARGEST_CROP
    for box in (*[whole] * is_crop, *edge_regions(picture)):
        with suppress(InputError):
            return box, _clean_edge(picture.crop(box), _CLUTTER_FOUND)
    try:
        if is_crop:
            return whole, _clean_edge(picture, _CLUTTER_CHOSEN)
        cause = "none is straight, slanted and between two even areas"
    except InputError as error:
        cause = str(error)
    raise InputError(f"no slanted edge found: {cause}. If there is one, mark it with --roi X,Y,W,H")


def _response(edge: Edge, spread: np.ndarray) -> np.ndarray:
    places = edge.distances[1:] - STEP_PIXELS / 2
    # The standard's Hamming window, but flat over the edge itself, which it would else sharpen.
    reach = np.abs(places).max()
    flat = min(edge.rise_pixels, reach / 2)
    window = 0.54 + 0.46 * np.cos(np.pi * np.maximum(np.abs(places) - flat, 0) / (reach - flat))
    waves = np.exp(-2j * np.pi * np.outer(_FREQUENCIES, places))
    spectrum = np.abs(waves @ (np.diff(spread) * window)) / np.sinc(_FREQUENCIES * STEP_PIXELS)
    # A colour may have no edge at all, as blue between yellow and black.
    return spectrum / spectrum[0] if spectrum[0] > 1e-7 else np.full_like(spectrum, np.nan)


def _crossing(response: np.ndarray, level: float) -> float:
    below = np.flatnonzero(response < level)
    if not below.size:
        return math.nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(level, response[pair], _FREQUENCIES[pair]))


def _notes(edge: Edge, response: np.ndarray, clip: float, *, is_picked: bool) -> tuple[str, ...]:
    notes = []
    if is_picked:
        notes.append("The edge was picked from a larger picture; check that it is a chart's.")
    if np.median(edge.spread[:, edge.distances > 0], axis=1).max() >= 0.995 * clip:
        notes.append("The bright side is clipped, which makes the edge seem sharper.")
    if response[_FREQUENCIES <= 0.5].min() >= 0.5:
        notes.append("MTF50 lies above Nyquist, where detail aliases; compare at Nyquist instead.")
    if edge.gap_pixels > 0.4:
        notes.append(
            f"At {edge.degrees:.1f}° pixels sample the edge coarsely, so high frequencies are "
            "uncertain; about 5° is best."
        )
    if edge.clutter > 2 * _CLUTTER_FOUND:
        notes.append("The areas beside the edge are uneven or noisy, so the result is uncertain.")
    return tuple(notes)
