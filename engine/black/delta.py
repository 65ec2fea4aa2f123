"""Deltas in the four FX conventions, and the strike that has one at a given vol.

With w = +1 for a call and -1 for a put, the forward delta is w N(w d1) and, premium-adjusted,
w (K/F) N(w d2). A spot delta is that times the asset's discount factor from spot date to delivery.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from scipy.special import ndtri

from engine.errors import OutOfRange, UnreachableDelta
from engine.numerics.jit import kernel
from engine.numerics.normal import log_cdf, mills

DeltaKind = Literal["spot", "forward", "spot_pa", "forward_pa"]
AtmKind = Literal["delta_neutral", "forward", "spot"]
Delta = float | Literal["atm"]


@dataclass(frozen=True)
class Convention:
    delta: DeltaKind
    atm: AtmKind = "delta_neutral"
    forward_after: float | None = None
    """Past this many years a spot delta becomes the matching forward delta."""

    def at(self, time: float) -> "Convention":
        """The convention in force for one expiry."""
        if self.forward_after is None:
            return self
        if time <= self.forward_after + 1e-12:
            return replace(self, forward_after=None)
        return Convention("forward_pa" if self.adjusted else "forward", self.atm)

    @property
    def adjusted(self) -> bool:
        return self.delta.endswith("_pa")

    def scale(self, asset_discount: float) -> float:
        return asset_discount if self.delta.startswith("spot") else 1.0


@kernel("f8(f8, f8, f8, b1)")
def log_forward_delta(k: float, deviation: float, sign: float, adjusted: bool) -> float:
    """The logarithm of the size of the forward delta."""
    if adjusted:
        return k + log_cdf(sign * (-k / deviation - 0.5 * deviation))
    return log_cdf(sign * (-k / deviation + 0.5 * deviation))


@kernel("f8(f8)")
def _peak(deviation: float) -> float:
    """Where the premium-adjusted call delta is greatest: deviation N(d2) = n(d2)."""
    low, high = -deviation - 1.0, 38.0
    for _ in range(64):
        d2 = 0.5 * (low + high)
        low, high = (low, d2) if deviation * mills(-d2) > 1 else (d2, high)
    return -deviation * (low + 0.5 * deviation)


@kernel("f8(f8, f8, f8, f8, f8)")
def _solve_adjusted(target: float, deviation: float, sign: float, near: float, far: float) -> float:
    """Bisect between `near`, where the log delta is above the target, and `far`, where it is below."""
    for _ in range(200):
        k = 0.5 * (near + far)
        if abs(near - far) < 1e-17 + 2e-16 * abs(k):
            break
        near, far = (k, far) if log_forward_delta(k, deviation, sign, True) > target else (near, k)
    return 0.5 * (near + far)


def log_strike(delta: float, deviation: float, convention: Convention, asset_discount: float) -> float:
    """ln(K/F) at a signed delta. Of a premium-adjusted call's two strikes, the market's is the larger."""
    if deviation <= 0:
        raise UnreachableDelta(f"no strike has a delta of {delta:g} when the time or the vol is zero")
    if delta == 0:
        raise UnreachableDelta("no strike has a delta of 0")
    sign, scale = math.copysign(1.0, delta), convention.scale(asset_discount)
    size = abs(delta) / scale
    plain = deviation * (0.5 * deviation - sign * float(ndtri(min(size, 1 - 1e-16))))
    if not convention.adjusted:
        if size >= 1:
            raise unreachable(delta, convention, scale)
        return _finite(plain)
    target = math.log(size)
    if sign < 0:
        near = max(plain, target + math.log(2), 0.0)
        return _finite(_solve_adjusted(target, deviation, sign, near, target))
    peak = _peak(deviation)
    most = log_forward_delta(peak, deviation, sign, True)
    if target > most:
        raise unreachable(delta, convention, scale * math.exp(most))
    return _finite(_solve_adjusted(target, deviation, sign, peak, plain))


def atm_log_strike(deviation: float, convention: Convention, spot_over_forward: float) -> float:
    if convention.atm == "delta_neutral":
        return _finite((-0.5 if convention.adjusted else 0.5) * deviation**2)
    return 0.0 if convention.atm == "forward" else math.log(spot_over_forward)


def unreachable(delta: float, convention: Convention, most: float) -> UnreachableDelta:
    right = "call" if delta > 0 else "put"
    hint = "; deltas are decimals, such as 0.25" if abs(delta) >= 2 else ""
    return UnreachableDelta(
        f"no strike has a {convention.delta} {right} delta of {delta:g}: the maximum is {most:.6f}{hint}"
    )


def _finite(k: float) -> float:
    if not abs(k) < 200:
        raise OutOfRange("the strike is more than exp(200) times away from the forward; vols are decimals")
    return k
