"""Logarithm and exponential as short polynomials, because library calls do not vectorise."""

import numpy as np

from isp.engine.jit import inline
from isp.engine.steps import clamp, real

_ROOT_HALF_BITS = 0x3F3504F3


@inline
def log2(value: float) -> float:
    """Return log2 of a positive float32, within 1e-6."""
    bits = np.int32(real(value).view(np.int32) - _ROOT_HALF_BITS)
    mantissa = np.int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS).view(np.float32)
    # The series of atanh converges quickly for a mantissa between √½ and √2.
    ratio = (mantissa - real(1)) / (mantissa + real(1))
    square = ratio * ratio
    series = real(0.9617967) + square * (real(0.5770780) + square * real(0.4121986))
    return real(np.int32(bits >> 23)) + ratio * (real(2.8853901) + square * series)


@inline
def exp2(value: float) -> float:
    """Return 2 to a float32 power, within a relative 1e-6."""
    value = clamp(value, real(-120), real(120))
    whole = np.floor(value + real(0.5))
    rest = (value - whole) * real(0.69314718)
    series = real(1 / 24) + rest * (real(1 / 120) + rest * real(1 / 720))
    series = real(1) + rest * (real(1) + rest * (real(0.5) + rest * (real(1 / 6) + rest * series)))
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@inline
def rough_log2(value: float) -> float:
    """Return log2 of a positive float32, within 0.01 and without a step."""
    bits = real(value).view(np.int32)
    rest = real(np.int32(bits & 0x7FFFFF)) * real(2.0**-23)
    return real(np.int32(bits >> 23)) - real(127) + rest * (real(1.346) - real(0.346) * rest)


@inline
def rough_exp2(value: float) -> float:
    """Return 2 to a float32 power, within 0.4 % and without a step."""
    value = clamp(value, real(-120), real(120))
    whole = np.floor(value)
    rest = value - whole
    series = real(1) + rest * (real(0.66) + real(0.34) * rest)
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)
