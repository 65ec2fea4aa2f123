"""Root finding: bracketed searches, and the quadratic formula."""

import math
from collections.abc import Callable

from scipy.optimize import brentq


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """The root between two points of opposite sign, to the last digit, by Brent's method.

    scipy puts the function that it solves into a reference cycle, which would keep a whole market alive. So `function`
    is passed only as an argument.
    """
    return float(brentq(_value_of, low, high, (function,), xtol=1e-17, rtol=9e-16, maxiter=300, disp=False))


def _value_of(x: float, function: Callable[[float], float]) -> float:
    return function(x)


def root_beyond(function: Callable[[float], float], start: float, step: float, reach: float) -> float | None:
    """The root met walking from `start` in doubling steps, or None if there is none within `reach`."""
    near, sign = start, function(start)
    if sign == 0:
        return start
    while abs(near - start) < reach:
        far = start + max(-reach, min(reach, step))
        if function(far) * sign <= 0:
            return root(function, near, far)
        if abs(step) >= reach:
            break
        near, step = far, 2 * step
    return None


def quadratic_roots(a: float, b: float, c: float) -> tuple[float, float]:
    """The negative and the positive root of a x^2 + b x + c, for a > 0 > c."""
    q = -0.5 * (b + math.copysign(math.sqrt(b * b - 4 * a * c), b))
    return min(q / a, c / q), max(q / a, c / q)
