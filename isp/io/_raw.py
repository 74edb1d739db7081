"""Opening any file of sensor counts."""

import re

import numpy as np

from isp.cfa import Cfa
from isp.color import SRGB_TO_XYZ, camera_to_srgb
from isp.frame import RawFrame
from isp.io._dump_layout import DumpLayout
from isp.io._source import Readable, open_source
from isp.limits import MAX_PIXELS


def read_raw(
    source: Readable,
    *,
    dump: DumpLayout | None = None,
    name: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> RawFrame:
    """Read a camera RAW file or a sensor dump."""
    import rawpy

    with open_source(source, name, max_pixels) as file, file.decoding("RAW file"):
        named = re.search(r"(\d+)x(\d+)_(\d+)bit_([rgb]{4})", file.name)
        if dump or named:
            given = dump.model_dump(exclude_none=True) if dump else {}
            if named:
                given = (
                    dict(
                        columns=int(named[1]), rows=int(named[2]), bits=int(named[3]), cfa=named[4]
                    )
                    | given
                )
            counts = file.array(0, file.size).view("u1" if given["bits"] == 8 else "<u2")
            counts = counts.reshape(given["rows"], given["columns"])
            return RawFrame(
                counts,
                given["cfa"],
                given.get("black", 0),
                given.get("white", 2 ** given["bits"] - 1),
            )
        with rawpy.imread(file.rewound()) as raw:
            counts = raw.raw_image_visible.copy()
            legend, black = raw.color_desc.decode(), np.array(raw.black_level_per_channel)
            if counts.ndim == 3:
                cfa, counts, black = Cfa.parse("rgb"), counts[..., :3], black[:3]
            elif raw.num_colors == 1:
                cfa, legend, black = Cfa.parse("mono"), "W", black[0]
            else:
                period = len(raw.raw_pattern)
                tile = raw.raw_colors_visible[:period, :period]
                cfa = Cfa.parse("/".join("".join(legend[i] for i in row) for row in tile))
                black = black[tile]
            order = [legend.index(letter) for letter in cfa.colors]
            gains = np.array(raw.camera_whitebalance)[order]
            matrix = raw.color_matrix[:, order] if raw.color_matrix.any() else None
            if raw.rgb_xyz_matrix.any() and matrix is None:
                matrix = camera_to_srgb(raw.rgb_xyz_matrix[order] @ SRGB_TO_XYZ)
            return RawFrame(
                counts,
                cfa,
                black,
                raw.white_level,
                color_matrix=matrix,
                white_balance=gains if gains.min() > 0 else None,
                orientation=(1, 2, 4, 3, 5, 8, 6, 7)[raw.sizes.flip],
                pixel_aspect=raw.sizes.pixel_aspect,
            )
