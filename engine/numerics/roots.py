"""Bracketed root searches."""

from collections.abc import Callable

from scipy.optimize import brentq


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """The root between two points of opposite sign, to the last digit."""
    return float(brentq(function, low, high, xtol=1e-17, rtol=9e-16, maxiter=300, disp=False))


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
