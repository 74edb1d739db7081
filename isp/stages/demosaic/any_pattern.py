"""Demosaicing of any repeating pattern: X-Trans, Quad Bayer, RGBW, CMYG and the rest."""

from functools import cache

import numpy as np

from isp.cfa import Cfa
from isp.engine.intrinsics.weighted_sums import OUTPUTS, weighted_sums
from isp.engine.steps import Step, Tile, at, clamp, inline, kernel, real
from isp.stages.demosaic.cells import Cells, cells_of, merge, neighbor, reserve, split
from isp.stages.demosaic.filter_design import choose_taps, interpolators, surroundings
from isp.stages.demosaic.method import DEMOSAICERS, Steps, perceptual
from isp.stages.demosaic.residual import above_floor, local_slope

_DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
# How many pixels of a colour are fitted to the guide.
_FITTED = 6
# For each site, a step's table has rows of the taps' offsets down and across, a row of weights
# for each direction and missing colour, and lastly three such rows for fitting each colour.
_WEIGHTS = 2


@DEMOSAICERS.register
@perceptual
def directional(cfa: Cfa) -> Steps:
    """For any pattern: the best linear estimates along four directions, blended by smoothness.

    Each colour is then fitted to the best-sampled one, as in residual interpolation.
    """
    return [_step(cfa, directed=True)]


@DEMOSAICERS.register
@perceptual
def kriging(cfa: Cfa) -> Steps:
    """For any pattern: the one best linear filter on 25 pixels, using all colours."""
    return [_step(cfa, directed=False)]


@cache
def _step(cfa: Cfa, directed: bool) -> Step:
    colors = len(cfa.colors)
    sites = [surroundings(cfa, *site) for site in np.ndindex(cfa.period)]
    sparse = any(len(set(seen[:9])) < colors for _, seen in sites)
    count = (69 if sparse else 45) if directed else 25
    tables, reach, fit_reach = [], 0, 0
    for offsets, seen in sites:
        taps = choose_taps(seen, count)
        weights = [
            np.delete(interpolators(cfa.colors, offsets[taps], seen[taps], along), seen[0], axis=0)
            for along in (_DIRECTIONS if directed else (None,))
        ]
        fits = np.zeros((colors, 3, count))
        for color in range(colors):
            near = offsets[seen == color][:_FITTED]
            squares = (near**2).sum(axis=1)
            closeness = np.exp(-0.5 * (squares - squares[0]) / np.sqrt(max(squares[0], 1)))
            # A pixel that hardly counts must not widen the halo.
            near[closeness < 0.02], closeness[closeness < 0.02] = near[0], 0
            fits[color, :, :_FITTED] = *near.T, closeness / closeness.sum()
            fit_reach = max(fit_reach, np.abs(near).max())
        reach = max(reach, np.abs(offsets[taps]).max())
        tables.append(np.vstack([offsets[taps].T, *weights, *fits]))
    halo = int(reach + 2 + fit_reach if directed else reach)
    shares = np.bincount(np.ravel(cfa.pattern), minlength=4) / len(sites)
    guide = np.eye(4)[shares.argmax()] if shares.max() >= 0.5 else shares
    down, across = cfa.period
    arguments = {
        "down": down,
        "across": across,
        "halo": halo,
        "colors": colors,
        "pattern": np.ravel(cfa.pattern),
    }
    table = np.array(tables, np.float32)
    if not directed:
        return Step(_kriging, arguments=arguments, table=table, halo=halo)
    return Step(
        _directional, arguments={**arguments, "guide_shares": guide}, table=table, halo=halo
    )


@inline
def _entry(tile: Tile, cells: Cells, site: int) -> int:
    """Return which site of the frame's pattern a site of this tile's cells is."""
    return neighbor(cells, site, tile.top + cells.first_row, tile.left)[0]


@kernel
def _estimate(
    tile: Tile, cells: Cells, colors: int, pattern: np.ndarray, images: int
) -> np.ndarray:
    """Return memory with the mosaic, an image for each direction and colour, and spare images."""
    taps = tile.table.shape[2]
    directions = (tile.table.shape[1] - _WEIGHTS - 3 * colors) // (colors - 1)
    memory = reserve(cells.image * (1 + directions * colors + images), cells.guard)
    split(cells, tile.source[0], memory[cells.guard :])
    sources = np.empty(taps, np.int64)
    targets = np.empty(-(-directions * (colors - 1) // OUTPUTS) * OUTPUTS, np.int64)
    for site in range(cells.down * cells.across):
        entry = _entry(tile, cells, site)
        table, own = tile.table[entry], int(pattern[entry])
        mosaic = cells.guard + site * cells.plane
        for tap in range(taps):
            sources[tap] = (
                cells.guard + neighbor(cells, site, int(table[0, tap]), int(table[1, tap]))[1]
            )
        for output in range(len(targets)):
            direction, missing = divmod(output, colors - 1)
            image = direction * colors + missing + (missing >= own)
            # Outputs come in whole blocks. The unused ones go to the measured colour's plane,
            # which the copy below overwrites.
            targets[output] = mosaic + cells.image * (
                1 + (image if direction < directions else own)
            )
        weighted_sums(memory, sources, table[_WEIGHTS:], targets, cells.plane)
        for direction in range(directions):
            _copy(
                memory[mosaic:],
                memory[mosaic + cells.image * (1 + direction * colors + own) :],
                cells.plane,
            )
    return memory


@kernel(distinct=True)
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def _kriging(
    tile: Tile, *, down: int, across: int, halo: int, colors: int, pattern: np.ndarray
) -> None:
    cells = cells_of(tile, down, across, halo, 0)
    memory = _estimate(tile, cells, colors, pattern, 0)
    for color in range(colors):
        image = memory[cells.guard + cells.image * (1 + color) :]
        merge(cells, image, tile.target[color], tile.first_row, tile.end_row)


@kernel
def _directional(
    tile: Tile,
    *,
    down: int,
    across: int,
    halo: int,
    colors: int,
    pattern: np.ndarray,
    guide_shares: np.ndarray,
) -> None:
    cells = cells_of(tile, down, across, halo, 0)
    count, image, sites = cells.plane, cells.image, cells.down * cells.across
    memory = _estimate(tile, cells, colors, pattern, colors + 3)
    estimates = cells.guard + image
    blend = estimates + 4 * colors * image
    guide, roughness, totals = (
        blend + colors * image,
        blend + (colors + 1) * image,
        blend + (colors + 2) * image,
    )
    for i in range(blend, totals + image):
        memory[at(i)] = 0
    for direction in range(4):
        dy, dx = _DIRECTIONS[direction]
        estimate = estimates + direction * colors * image
        for site in range(sites):
            _roughness(
                memory, memory[roughness + site * count :], cells, site, estimate, colors, dy, dx
            )
        for site in range(sites):
            here = site * count
            # The guide's plane is not needed yet, and holds the weights.
            weights = memory[guide + here :]
            _weigh(memory, weights, memory[totals + here :], cells, site, roughness)
            for color in range(colors):
                start = color * image + here
                _add_product(weights, memory[estimate + start :], memory[blend + start :], count)
    for i in range(guide, guide + image):
        memory[at(i)] = 0
    for color in range(colors):
        _normalize(
            memory[blend + color * image :],
            memory[totals:],
            memory[guide:],
            guide_shares[color],
            image,
        )
    for color in range(colors):
        result = memory[blend + color * image :]
        for site in range(sites):
            entry, here = _entry(tile, cells, site), site * count
            if pattern[entry] == color:
                _copy(memory[cells.guard + here :], result[here:], count)
            else:
                fit = tile.table[entry, _WEIGHTS + 4 * (colors - 1) + 3 * color :]
                _fit(memory, result[here:], cells, site, guide, fit, guide_shares[color] < 1)
        merge(cells, result, tile.target[color], tile.first_row, tile.end_row)


@inline
def _bend(memory: np.ndarray, i: int, before: int, here: int, after: int) -> float:
    return memory[at(i + before)] + memory[at(i + after)] - real(2) * memory[at(i + here)]


@kernel(distinct=True)
def _roughness(
    memory: np.ndarray,
    result: np.ndarray,
    cells: Cells,
    site: int,
    estimate: int,
    colors: int,
    dy: int,
    dx: int,
) -> None:
    """Measure how much an estimate's colour, and less so its brightness, bends along its way."""
    before, after = neighbor(cells, site, -dy, -dx)[1], neighbor(cells, site, dy, dx)[1]
    here = site * cells.plane
    # With fewer than four colours, the second counts twice: that is green.
    second = estimate + cells.image
    third = estimate + 2 % colors * cells.image
    fourth = estimate + 3 * cells.image if colors == 4 else second
    for i in range(cells.plane):
        a, b = (
            _bend(memory, estimate + i, before, here, after),
            _bend(memory, second + i, before, here, after),
        )
        c, d = (
            _bend(memory, third + i, before, here, after),
            _bend(memory, fourth + i, before, here, after),
        )
        mean = real(0.25) * (a + b + c + d)
        result[i] = (
            abs(a - mean) + abs(b - mean) + abs(c - mean) + abs(d - mean) + real(0.7) * abs(mean)
        )


@inline
def _row_of_three(cells: Cells, site: int, dy: int, image: int) -> tuple[int, int, int]:
    return (
        image + neighbor(cells, site, dy, -1)[1],
        image + neighbor(cells, site, dy, 0)[1],
        image + neighbor(cells, site, dy, 1)[1],
    )


@inline
def _sum_of_three(memory: np.ndarray, i: int, row: tuple[int, int, int]) -> float:
    return memory[at(i + row[0])] + memory[at(i + row[1])] + memory[at(i + row[2])]


@kernel(distinct=True)
def _weigh(
    memory: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    cells: Cells,
    site: int,
    roughness: int,
) -> None:
    above, level, below = (
        _row_of_three(cells, site, -1, roughness),
        _row_of_three(cells, site, 0, roughness),
        _row_of_three(cells, site, 1, roughness),
    )
    for i in range(cells.plane):
        rough = (
            _sum_of_three(memory, i, above)
            + _sum_of_three(memory, i, level)
            + _sum_of_three(memory, i, below)
        )
        # These limits keep the fifth power, and its product with a value, within float32.
        smooth = real(1) / clamp(rough, real(1e-4), real(1e4))
        weights[i] = smooth * (smooth * smooth) * (smooth * smooth)
        totals[i] += weights[i]


@kernel(distinct=True)
def _add_product(weights: np.ndarray, values: np.ndarray, sums: np.ndarray, count: int) -> None:
    for i in range(count):
        sums[i] += weights[i] * values[i]


@kernel(distinct=True)
def _normalize(
    sums: np.ndarray, totals: np.ndarray, guide: np.ndarray, share: float, count: int
) -> None:
    for i in range(count):
        sums[i] /= totals[i]
        guide[i] += share * sums[i]


@kernel(distinct=True)
def _fit(
    memory: np.ndarray,
    result: np.ndarray,
    cells: Cells,
    site: int,
    guide: int,
    fit: np.ndarray,
    follows: bool,
) -> None:
    """Move an estimate halfway to the line that the colour's nearest pixels make with the guide."""
    near = (
        _tap(cells, site, fit, 0), _tap(cells, site, fit, 1), _tap(cells, site, fit, 2),
        _tap(cells, site, fit, 3), _tap(cells, site, fit, 4), _tap(cells, site, fit, 5),
    )  # fmt: skip
    here, pull = guide + site * cells.plane, real(0.5 if follows else 0)
    for i in range(cells.plane):
        # Measuring from one pixel keeps the sums of squares exact enough in float32.
        base, level = memory[at(cells.guard + near[0] + i)], memory[at(here + i)]
        color = light = shared = spread = own = real(0)
        lowest = min(base, level)
        for tap in range(_FITTED):
            value, weight = memory[at(cells.guard + near[tap] + i)], fit[2, tap]
            step, guide_step = value - base, memory[at(guide + near[tap] + i)] - level
            color, light = color + weight * step, light + weight * guide_step
            shared += weight * step * guide_step
            spread += weight * guide_step * guide_step
            own += weight * step * step
            lowest = min(lowest, value)
        slope = local_slope(
            shared - color * light, abs(spread - light * light), abs(own - color * color)
        )
        result[i] = above_floor(
            result[i] + pull * (base + color - slope * light - result[i]), lowest
        )


@inline
def _tap(cells: Cells, site: int, fit: np.ndarray, tap: int) -> int:
    return neighbor(cells, site, int(fit[0, tap]), int(fit[1, tap]))[1]
