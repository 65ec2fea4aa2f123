"""Deltas in the four FX conventions, and the strike that has one at a given vol.

With w = +1 for a call and -1 for a put, the forward delta is w N(w d1) and, premium-adjusted,
w (K/F) N(w d2). A spot delta is that times the asset's discount factor from spot date to delivery.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from engine.errors import OutOfRange, UnreachableDelta
from engine.numerics.jit import kernel
from engine.numerics.normal import log_cdf, mills
from engine.numerics.roots import root

DeltaKind = Literal["spot", "forward", "spot_pa", "forward_pa"]
AtmKind = Literal["delta_neutral", "forward", "spot"]
Delta = float | Literal["atm"]


@dataclass(frozen=True)
class Convention:
    """An FX quoting convention: the kind of delta, and what "at the money" means."""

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
        """Whether the delta is premium-adjusted."""
        return self.delta.endswith("_pa")

    def scale(self, asset_discount: float) -> float:
        """The ratio of this delta to the forward delta: the asset's discount factor for a spot delta, or else 1."""
        return asset_discount if self.delta.startswith("spot") else 1.0


@kernel("f8(f8, f8, f8, b1)")
def log_forward_delta(k: float, deviation: float, sign: float, adjusted: bool) -> float:
    """The logarithm of the absolute forward delta, at log-moneyness k and total vol `deviation`."""
    if adjusted:
        return k + log_cdf(sign * (-k / deviation - 0.5 * deviation))
    return log_cdf(sign * (-k / deviation + 0.5 * deviation))


@kernel("f8(f8, f8, b1)")
def solve_log_strike(delta: float, deviation: float, adjusted: bool) -> float:
    """ln(K/F) at a signed forward delta, or NaN where there is none.

    The log delta is concave in k, so Newton's method from the out-of-the-money side closes in
    from that side alone. Of a premium-adjusted call's two strikes it meets the larger, the market's.
    """
    sign, target = math.copysign(1.0, delta), math.log(abs(delta))
    if target >= 0 and not (adjusted and sign < 0):
        return math.nan
    k = deviation * (0.5 * deviation + sign * math.sqrt(max(-2 * target, 0.0)))
    if adjusted and sign < 0:
        k = max(k - deviation * deviation, target) if target < 0 else target
    for _ in range(300):
        d = sign * (-k / deviation + (-0.5 if adjusted else 0.5) * deviation)
        slope = adjusted - sign / (deviation * mills(-d))
        if sign * slope >= 0:
            return math.nan
        step = (target - log_forward_delta(k, deviation, sign, adjusted)) / slope
        k += step
        if abs(step) < 1e-15 * (deviation + abs(k)):
            break
    return k


def log_strike(delta: float, deviation: float, convention: Convention, asset_discount: float) -> float:
    """ln(K/F) at a signed delta in a convention, for the total vol `deviation`."""
    if deviation <= 0 or delta == 0:
        raise UnreachableDelta(f"no strike has a delta of {delta:g} when the delta, the time or the vol is zero")
    scale = convention.scale(asset_discount)
    k = solve_log_strike(delta / scale, deviation, convention.adjusted)
    if math.isnan(k):
        raise unreachable(delta, convention, scale * (_highest_adjusted(deviation) if convention.adjusted else 1.0))
    return _finite(k)


def _highest_adjusted(deviation: float) -> float:
    """The greatest premium-adjusted forward call delta, found where total vol times N(d2) equals n(d2)."""
    d2 = root(lambda d2: math.log(deviation * mills(-d2)), -deviation - 1.0, 30.0)
    return math.exp(log_forward_delta(-deviation * (d2 + 0.5 * deviation), deviation, 1.0, True))


def atm_log_strike(deviation: float, convention: Convention, spot_over_forward: float) -> float:
    """ln(K/F) of the convention's at-the-money strike, for the total vol `deviation`."""
    if convention.atm == "delta_neutral":
        return _finite((-0.5 if convention.adjusted else 0.5) * deviation**2)
    return 0.0 if convention.atm == "forward" else math.log(spot_over_forward)


def unreachable(delta: float, convention: Convention, most: float) -> UnreachableDelta:
    """The error for a delta that no strike has, where `most` is the greatest that one does have."""
    right = "call" if delta > 0 else "put"
    hint = "; deltas are decimals, such as 0.25" if abs(delta) >= 2 else ""
    return UnreachableDelta(
        f"no strike has a {convention.delta} {right} delta of {delta:g}: the maximum is {most:.6f}{hint}"
    )


def _finite(k: float) -> float:
    if not abs(k) < 200:
        raise OutOfRange("the strike is more than exp(200) times away from the forward; vols are decimals")
    return k
