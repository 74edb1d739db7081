"""ICC profiles: the sRGB ones that we embed, and conversion from those that users' files have."""

import struct
from functools import cache

import numpy as np

from isp.color import D65_WHITE, SRGB_TO_XYZ, adaptation, srgb_decode

_D50_WHITE = np.array([0.9642, 1.0, 0.8249])
_RELATIVE_COLORIMETRIC = 1
_BLACK_POINT_COMPENSATION = 0x2000
_SPACES = {1: ("gray", b"GRAY"), 3: ("rgb", b"RGB "), 4: ("cmyk", b"CMYK")}


def _xyz(values: np.ndarray) -> bytes:
    return b"XYZ \0\0\0\0" + np.rint(values * 65536).astype(">i4").tobytes()


@cache
def srgb_profile(*, is_gray: bool = False) -> bytes:
    """Return a version 2 profile of sRGB or of its grey axis.

    Little CMS stamps the time into its own, which would make every output's bytes differ.
    """
    name = b"sRGB gray\0" if is_gray else b"sRGB IEC61966-2.1\0"
    points = np.rint(65535 * srgb_decode(np.linspace(0, 1, 1024))).astype(">u2")
    curve = b"curv" + struct.pack(">4xI", len(points)) + points.tobytes()
    tags = {
        b"desc": b"desc" + struct.pack(">4xI", len(name)) + name + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        b"wtpt": _xyz(_D50_WHITE),
    }
    if is_gray:
        tags[b"kTRC"] = curve
    else:
        primaries = adaptation(D65_WHITE, _D50_WHITE) @ SRGB_TO_XYZ
        for letter, primary in zip((b"r", b"g", b"b"), primaries.T, strict=True):
            tags |= {letter + b"XYZ": _xyz(primary), letter + b"TRC": curve}
    start, table, body = 132 + 12 * len(tags), b"", b""
    places: dict[bytes, int] = {}
    for signature, data in tags.items():
        if data not in places:
            places[data] = start + len(body)
            body += data + bytes(-len(data) % 4)
        table += signature + struct.pack(">II", places[data], len(data))
    kind = b"mntr" + (b"GRAY" if is_gray else b"RGB ") + b"XYZ "
    header = struct.pack(
        ">I4xI12s6H4s28x", start + len(body), 0x02100000, kind, 2000, 1, 1, 0, 0, 0, b"acsp"
    )
    header = (header + _xyz(_D50_WHITE)[8:]).ljust(128, b"\0")
    return header + struct.pack(">I", len(tags)) + table + body


def to_srgb(image: np.ndarray, profile: bytes | None) -> np.ndarray | None:
    """Convert grey, RGB or CMYK values. None means that the profile is absent or of no use."""
    planes = image.shape[2] if image.ndim == 3 else 1
    space, signature = _SPACES[planes]
    if not profile or profile[16:20] != signature:
        return None
    if profile == srgb_profile(is_gray=planes == 1):
        return image
    import imagecodecs

    def convert(values: np.ndarray) -> np.ndarray:
        result = imagecodecs.cms_transform(
            np.ascontiguousarray(values),
            profile,
            srgb_profile(),
            colorspace=space,
            outcolorspace="rgb",
            planar=False,
            outplanar=False,
            intent=_RELATIVE_COLORIMETRIC,
            flags=_BLACK_POINT_COMPENSATION,
        )
        return result[..., 1] if planes == 1 else result

    try:
        # The many profiles of sRGB differ by rounding, which is no reason to change a picture.
        ramp = np.arange(0, 256, 15, dtype=np.uint8)
        probe = (
            ramp[None]
            if planes == 1
            else np.stack(np.meshgrid(ramp, ramp, ramp), -1).reshape(18, -1, 3)
        )
        if planes != 4 and np.abs(convert(probe).astype(int) - probe).mean() < 0.4:
            return image
        return convert(image)
    except (RuntimeError, ValueError):
        return None
