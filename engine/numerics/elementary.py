"""Branch-free elementary functions for kernels. Loops over these vectorise; loops over libm's do not."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from engine.numerics.jit import inline

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ONE = np.float64(1.0).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_52 = np.float64(2.0**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(9, -1, -1))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))
_ATAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(11, -1, -1))
_HALF_PI_HIGH, _HALF_PI_LOW = 1.5707963267341256, 6.077100506506192e-11


def _reinterpret(source: Any, target: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), lower))


as_float = _reinterpret(types.uint64, types.float64)
as_bits = _reinterpret(types.float64, types.uint64)


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by two interleaved Horner chains. Coefficients are even in number, highest power first."""
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for i in range(1, len(coefficients) // 2):
        odd = odd * square + coefficients[2 * i]
        even = even * square + coefficients[2 * i + 1]
    return odd * x + even


@inline
def exp(x: float) -> float:
    """exp(x) to two units in the last place, with x clipped to within 700 of zero."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    n = shifted - _ROUNDER
    power_of_two = as_float((as_bits(shifted) << np.uint64(52)) + _ONE)
    return polynomial(_EXP_SERIES, (x - n * _LN2_HIGH) - n * _LN2_LOW) * power_of_two


@inline
def rough_root(x: float) -> float:
    """sqrt(x) rounded to single precision: several times faster, and ample for scaling a random number."""
    return np.float64(math.sqrt(np.float32(x)))


@inline
def twice_atanh(s: float) -> float:
    """ln((1 + s)/(1 - s)) for |s| up to 0.172."""
    return s * polynomial(_ATANH_SERIES, s * s)


@inline
def log(x: float) -> float:
    """ln(x) of a positive normal number: x = 2^e m with m between sqrt(1/2) and sqrt(2)."""
    bits = as_bits(x) + (_ONE - _ROOT_HALF)
    e = as_float((bits >> np.uint64(52)) | _TWO_52) - (2.0**52 + 1023.0)
    m = as_float((bits & _MANTISSA) + _ROOT_HALF)
    return e * math.log(2.0) + twice_atanh((m - 1.0) / (m + 1.0))


@inline
def turn(angle: float) -> complex:
    """exp(i angle), as exact as the angle is, up to 1e9."""
    angle = angle if abs(angle) < 1e9 else 0.0
    shifted = angle * (2 / math.pi) + _ROUNDER
    n, quadrant = shifted - _ROUNDER, as_bits(shifted)
    r = (angle - n * _HALF_PI_HIGH) - n * _HALF_PI_LOW
    sine, cosine = r * polynomial(_SINE_SERIES, r * r), 1.0 + r * r * polynomial(_COSINE_SERIES, r * r)
    odd, sign = (quadrant & np.uint64(1)) != 0, -1.0 if quadrant & np.uint64(2) else 1.0
    return complex(sign * (-sine if odd else cosine), sign * (cosine if odd else sine))


@inline
def atan2(y: float, x: float) -> float:
    """The angle of the point (x, y). It is folded into the first octant, then turned to within pi/16 of zero."""
    steep = abs(y) > abs(x)
    rise, run = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    tangent = 1.0 if rise > 0.668 * run else (math.sqrt(2.0) - 1.0) if rise > 0.199 * run else 0.0
    base = math.pi / 4 if rise > 0.668 * run else math.pi / 8 if rise > 0.199 * run else 0.0
    r = (rise - tangent * run) / (run + tangent * rise)
    angle = base + r * polynomial(_ATAN_SERIES, r * r)
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
