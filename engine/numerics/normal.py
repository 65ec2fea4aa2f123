"""The standard normal distribution, with full relative precision in its tails."""

import math

from engine.numerics.elementary import polynomial
from engine.numerics.jit import inline, kernel

ROOT_TWO_PI = math.sqrt(2 * math.pi)
LOG_ROOT_TWO_PI = math.log(ROOT_TWO_PI)

# Chebyshev interpolant of (x + 4) mills(x) in (x - 4)/(x + 4), worked in 60 digits; error 7e-18.
_MILLS = (
    3.2028412405861333e-10, 8.53397642991103e-10, -2.3028806675727577e-09, -9.353258847618453e-09,
    4.034685395942614e-09, 5.3716177374040514e-08, 3.596756959715938e-08, -2.1774987446650273e-07,
    -3.9157226211802494e-07, 6.829711462727005e-07, 2.562686953998108e-06, -1.5787716000960715e-06,
    -1.4840482207251022e-05, 1.796399305199001e-06, 8.809486565615379e-05, -4.78326488484487e-06,
    -0.0005792691295615175, 0.00033424461634679655, 0.004087855659304865, -0.008722295274272426,
    -0.018900450860177838, 0.15139176231244417, -0.46754096299838227, 0.9704095548675884,
    -1.523770910819983, 1.8932190633084853,
)  # fmt: skip
_HIGH_TERMS, _LOW_TERMS = _MILLS[:14], _MILLS[14:]  # all 26 at once are not unrolled, and no loop over them vectorises


@inline
def positive_mills(x: float) -> float:
    """N(-x)/n(x) for x >= 0."""
    scale = 1.0 / (x + 4.0)
    y = (x - 4.0) * scale
    return scale * (polynomial(_HIGH_TERMS, y) * y**12 + polynomial(_LOW_TERMS, y))


@kernel("f8(f8)")
def mills(x: float) -> float:
    """Mills' ratio N(-x)/n(x)."""
    ratio = positive_mills(abs(x))
    return ratio if x >= 0 else ROOT_TWO_PI * math.exp(0.5 * x * x) - ratio


@kernel("f8(f8)")
def cdf(x: float) -> float:
    """The standard normal distribution function N(x)."""
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@kernel("f8(f8)")
def pdf(x: float) -> float:
    """The standard normal density n(x)."""
    return math.exp(-0.5 * x * x) / ROOT_TWO_PI


@kernel("f8(f8)")
def log_cdf(x: float) -> float:
    """ln N(x), accurate in both tails."""
    if x > 0:
        return math.log1p(-cdf(-x))
    return math.log(mills(-x)) - 0.5 * x * x - LOG_ROOT_TWO_PI
