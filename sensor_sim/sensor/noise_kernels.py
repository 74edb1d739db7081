"""Photons to electrons to counts, a row at a time.

Random numbers are a hash of the column and of keys drawn for each row, so they do not depend on
threads or strips. There is no branch and no library call for a pixel, so every loop vectorises.
"""

from typing import Any

import numpy as np

from isp.engine.jit import inline, kernel

KEYS_PER_ROW = 6
# The first keys of a row decide its charge, and the rest its read noise.
CHARGE_KEYS = 4
SCRATCH_ROWS = 5

_F = np.float32
_U = np.uint32
_ZERO, _HALF, _ONE = _F(0), _F(0.5), _F(1)
# Below this mean, counts come from the exact distribution function.
_FEW = _F(10)
_LEAST_TERM = _F(1e-8)
_TERMS_PER_PASS = 8


@inline
def _mix(value: Any) -> Any:
    """Scramble 32 bits, with the multipliers that Wellons found to have the least bias."""
    value = _U(_U(value ^ (value >> _U(16))) * _U(0x7FEB352D))
    value = _U(_U(value ^ (value >> _U(15))) * _U(0x846CA68B))
    return _U(value ^ (value >> _U(16)))


@inline
def _uniform(bits: Any) -> Any:
    """Return a number in (0, 1] that keeps 31 bits near 0, where a normal's tails come from."""
    return (_F(np.int32(bits >> _U(1))) + _HALF) * _F(2.0**-31)


@inline
def _log(value: Any) -> Any:
    exponent = np.int32(np.int32(_F(value).view(np.int32) - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(_F(value).view(np.int32) - np.int32(exponent << np.int32(23))).view(_F)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    square = ratio * ratio
    series = _F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7)))
    return _F(exponent) * _F(0.6931471805599453) + ratio * series


@inline
def _sine_and_cosine(angle: Any) -> tuple[Any, Any]:
    """Sum their series, which are exact to 4e-6 within ±π/2."""
    a = angle * angle
    sine = _F(1 / 120) + a * (_F(-1 / 5040) + a * _F(1 / 362880))
    cosine = _F(-1 / 720) + a * (_F(1 / 40320) - a * _F(1 / 3628800))
    return (
        angle * (_ONE + a * (_F(-1 / 6) + a * sine)),
        _ONE + a * (_F(-1 / 2) + a * (_F(1 / 24) + a * cosine)),
    )


@kernel(distinct=True)
def fill_normals(first_key: int, second_key: int, out: np.ndarray) -> None:
    """Fill an array of even length with standard normal numbers (Box-Muller)."""
    half = out.size // 2
    cosines, sines = out[:half], out[half:]
    for x in range(half):
        counter = _mix(_U(_U(x) + _U(first_key)))
        radius = np.sqrt(max(_F(-2) * _log(_uniform(_mix(_U(counter ^ _U(second_key))))), _ZERO))
        # This is half the angle, for which short series serve.
        angle = (_uniform(_mix(_U(counter + _U(second_key) + _U(0x9E3779B9)))) - _HALF) * _F(np.pi)
        sine, cosine = _sine_and_cosine(angle)
        cosines[x] = radius * (cosine * cosine - sine * sine)
        sines[x] = radius * (_F(2) * sine * cosine)


@inline
def _many_electrons(mean: Any, z: Any) -> Any:
    """Invert Poisson's distribution at a normal quantile, by its asymptotic series (Giles 2016)."""
    root = np.sqrt(max(mean, _FEW))
    inverse, square = _ONE / root, z * z
    last = _F(-8 / 405) + square * (_F(7 / 810) + square * _F(1 / 270))
    tail = inverse * (inverse * last - z * (_F(1 / 36) + square * _F(1 / 72)))
    return max(np.floor(mean + (root * z + _F(1 / 3) + square * _F(1 / 6) + tail)), _ZERO)


@inline
def _exp_minus(value: Any) -> Any:
    """Return exp(-value) for 0..10, as the eighth power of a series."""
    small = value * _F(0.125)
    series = _ONE
    for term in range(11, 0, -1):
        series = _ONE + series * (small * _F(1 / term))
    series *= series
    series *= series
    return _ONE / (series * series)


@kernel(distinct=True)
def collect(
    rate: np.ndarray,
    sensitivity: np.ndarray,
    dark: np.ndarray,
    row_scales: np.ndarray,
    smear: np.ndarray,
    dark_seconds: float,
    shot_noise: bool,
    keys: np.ndarray,
    scratch: np.ndarray,
    electrons: np.ndarray,
) -> None:
    """Count the electrons of light, smear and dark current in some rows."""
    rows, columns = electrons.shape
    normals, means, terms, left, counts = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    seconds = _F(dark_seconds)
    for y in range(rows):
        out, scale = electrons[y], row_scales[y]
        few = many = np.int32(0)
        for x in range(columns):
            mean = rate[y, x] * sensitivity[y, x] * scale + dark[y, x] * seconds + smear[x]
            means[x] = out[x] = min(mean, _F(1e15))
            few = np.int32(few | np.int32(mean < _FEW))
            many = np.int32(many | np.int32(mean >= _FEW))
        if not shot_noise:
            continue
        if many:
            fill_normals(keys[y, 0], keys[y, 1], normals)
            for x in range(columns):
                out[x] = _many_electrons(means[x], normals[x])
        if not few:
            continue
        first_key, second_key = keys[y, 2], keys[y, 3]
        for x in range(columns):
            terms[x] = _exp_minus(min(means[x], _FEW))
            chance = _uniform(_mix(_U(_mix(_U(_U(x) + first_key)) ^ second_key)))
            left[x] = chance - terms[x] if means[x] < _FEW else -_ONE
            counts[x] = _ZERO
        done = _ZERO
        while few:
            few = np.int32(0)
            for x in range(columns):
                term, rest, count, mean = terms[x], left[x], counts[x], min(means[x], _FEW)
                for step in range(_TERMS_PER_PASS):
                    # Rounding may leave a rest that no term ever uses up, so tiny terms end it.
                    count += _ONE if (rest > _ZERO) & (term > _LEAST_TERM) else _ZERO
                    term = max(term, _LEAST_TERM) * (mean * (_ONE / (done + _F(step + 1))))
                    rest -= term
                terms[x], left[x], counts[x] = term, rest, count
                few = np.int32(few | np.int32((rest > _ZERO) & (term > _LEAST_TERM)))
            done += _F(_TERMS_PER_PASS)
        for x in range(columns):
            out[x] = counts[x] if means[x] < _FEW else out[x]


@kernel(distinct=True)
def digitize(
    electrons: np.ndarray,
    offsets_e: np.ndarray,
    row_levels: np.ndarray,
    column_levels: np.ndarray,
    chain: np.ndarray,
    keys: np.ndarray,
    scratch: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Turn some rows of electrons into counts.

    The levels are (2, n): a gain, and an offset in DN. `chain` is the full well, the loss of gain
    for each electron, DN an electron, noise in DN, digital gain, and the black and white level.
    """
    rows, columns = counts.shape
    full, droop, dn_per_e, noise_dn = chain[0], chain[1], chain[2], chain[3]
    digital, black, white = chain[4], chain[5], chain[6]
    normals = scratch[0]
    for y in range(rows):
        fill_normals(keys[y, 4], keys[y, 5], normals)
        gain, offset = dn_per_e * row_levels[0, y], black + row_levels[1, y] + _HALF
        for x in range(columns):
            charge = min(electrons[y, x], full)
            signal = (charge * (_ONE - droop * charge) + offsets_e[y, x]) * column_levels[0, x]
            level = signal * gain + noise_dn * normals[x] + column_levels[1, x] + offset
            converted = min(max(np.floor(level), _ZERO), white)
            scaled = (converted - black) * digital + black + _HALF
            counts[y, x] = np.int32(min(max(scaled, _ZERO), white))
