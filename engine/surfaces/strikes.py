"""Strikes from delta on a smile, where the vol depends on the strike being sought."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr

from engine.black.delta import Convention, Delta, log_forward_delta, unreachable
from engine.curves.carry import Forward
from engine.errors import UnreachableDelta
from engine.numerics.roots import root, root_beyond
from engine.surfaces.surface import Surface

_LADDER = np.sinh(np.linspace(-1, 1, 257) * np.arcsinh(400.0))


def strike_on_smile(delta: Delta, surface: Surface, spot: float, forward: Forward, convention: Convention) -> float:
    """The strike whose delta, at its own vol, is the one asked for."""
    convention, time = convention.at(forward.time), forward.time
    if delta == "atm":
        return spot if convention.atm == "spot" else forward.price * math.exp(_atm(surface, time, convention))
    if time == 0 or delta == 0:
        raise UnreachableDelta(f"no strike has a delta of {delta:g} at a time of {time:g}")
    sign, scale = math.copysign(1.0, delta), convention.scale(forward.asset_discount)
    target, adjusted, root_time = math.log(abs(delta) / scale), convention.adjusted, math.sqrt(time)
    if not adjusted and target >= 0:
        raise unreachable(delta, convention, scale)

    def excess(k: float) -> float:
        return log_forward_delta(k, surface.vol(k, time) * root_time, sign, adjusted) - target

    k = np.unique(np.clip(np.r_[_LADDER * surface.deviation(time), -200, 200], -200, 200))
    s = surface.vols(k, time) * root_time
    excesses = adjusted * k + log_ndtr(sign * (-k / s + (-0.5 if adjusted else 0.5) * s)) - target
    if adjusted and sign > 0 and excesses.max() <= 0:  # the peak may lie between two rungs
        top = int(np.clip(np.argmax(excesses), 1, k.size - 2))
        peak = minimize_scalar(lambda x: -excess(x), bounds=(k[top - 1], k[top + 1]), options={"xatol": 1e-12})
        k[top], excesses[top] = peak.x, -peak.fun
    outward = sign * excesses
    crossings = np.flatnonzero((outward[:-1] > 0) & (outward[1:] <= 0))
    if not crossings.size:
        raise unreachable(delta, convention, scale * math.exp(excesses.max() + target))
    roots = [root(excess, k[i] - 1e-13, k[i + 1] + 1e-13) for i in crossings]
    if len(roots) > 1:  # only a smile with arbitrage has several: prefer a quote, then the nearest
        knots = surface.knots(time)
        roots.sort(key=lambda x: (not np.any(np.abs(knots - x) < 1e-9), abs(x)))
    return forward.price * math.exp(roots[0])


def _atm(surface: Surface, time: float, convention: Convention) -> float:
    """The delta-neutral straddle has k = w(k)/2, or -w(k)/2 premium-adjusted."""
    if convention.atm == "forward" or time == 0:
        return 0.0
    half = (-0.5 if convention.adjusted else 0.5) * time
    step = half * surface.vol(0.0, time) ** 2
    k = root_beyond(lambda k: k - half * surface.vol(k, time) ** 2, 0.0, 1.25 * step, 200.0)
    if k is None:
        raise UnreachableDelta("no straddle on this smile is delta neutral")
    return k
