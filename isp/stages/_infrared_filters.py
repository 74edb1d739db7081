"""The linear filters that estimate a mix of colours at each pixel of an RGB-IR mosaic.

They are kriging filters, as in `demosaic.filter_design`, for a picture of detail that all pixels
share in proportion to their levels, plus weaker detail of each visible colour and of the infrared.
So under an infrared lamp every pixel sharpens the infrared, and without infrared its pixels add
nothing to the colours. A flat area of any colour comes out exactly.
"""

import numpy as np

from isp.cfa import Cfa
from isp.stages.demosaic.filter_design import choose_taps, surroundings

_TAPS = 37
_SHARED_POWER, _OWN_POWER, _OWN_SHARE = 1.5, 1.3, 0.15
# The variance of noise, over that of the difference between neighbours in the brightest colour.
_NOISE = 0.02


def design(cfa: Cfa, mixes: np.ndarray, visible: np.ndarray, infrared: np.ndarray) -> np.ndarray:
    """Return (sites, 3, taps): each tap's offset down, its offset across and its weight.

    `mixes` is what each site is to give, as (rows, columns, 4) weights of R, G, B and I. `visible`
    and `infrared` are the four colours' mean levels by each kind of light.
    """
    levels = visible + infrared
    shared = np.outer(levels, levels)
    own = _OWN_SHARE * (np.diag(visible**2) + np.outer(infrared, infrared))

    def spread(steps: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        distance, pair = np.linalg.norm(steps, axis=-1), np.ix_(first, second)
        return shared[pair] * distance**_SHARED_POWER + own[pair] * distance**_OWN_POWER

    table, identity = [], np.eye(4)
    for row, column in np.ndindex(mixes.shape[:2]):
        offsets, colors = surroundings(cfa, row, column)
        taps = choose_taps(colors, _TAPS)
        offsets, colors = offsets[taps], colors[taps]
        among = spread(offsets[:, None] - offsets, colors, colors)
        among -= (_NOISE * levels.max() ** 2 + 1e-6) * np.eye(len(taps))
        system = np.block([[among, identity[colors]], [identity[colors].T, 0 * identity]])
        wanted = np.vstack([spread(offsets[:, None], colors, np.arange(4)), identity])
        weights = np.linalg.solve(system, wanted @ mixes[row, column])[: len(taps)]
        table.append([*offsets.T, weights])
    return np.array(table, np.float32)
