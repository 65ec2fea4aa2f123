"""Why a row of prices has no implied vol, and whether its numbers look like percentages."""

import numpy as np

from engine.errors import Notice
from engine.numerics.arrays import Floats

ODD_RATES = (-0.15, 0.6)
ODD_VOL = 4.0


def why_no_vol(
    forward: float, strike: float, time: float, sign: float, discount: float, price: float
) -> tuple[str, str]:
    """The error code and the message for a discounted price that has no implied vol."""
    floor = discount * max(sign * (forward - strike), 0.0)
    ceiling = discount * (forward if sign > 0 else strike)
    if time == 0 or strike == 0:
        return "no_time_value", "with a time or a strike of zero, the price does not depend on the vol"
    if price < 0.5 * (floor + ceiling):
        return (
            "below_intrinsic",
            f"the price {price:g} is below its floor, the discounted intrinsic value {floor:#.5g}",
        )
    limit = "forward" if sign > 0 else "strike"
    return (
        "above_ceiling",
        f"the price {price:g} is not below its ceiling, the discounted {limit} {ceiling:#.5g}",
    )


def odd_rates(rates: Floats, source: str) -> list[Notice]:
    """A warning if any rate from the field `source` looks like a percentage and not a decimal."""
    odd = rates[(rates < ODD_RATES[0]) | (rates > ODD_RATES[1])]
    if not odd.size:
        return []
    detail = f"{source} implies a rate of {odd[0]:.6g} ({odd[0]:.1%}); rates are decimals, so 3% is 0.03"
    return [Notice("suspicious_rate", detail, {"field": source})]


def odd_vols(vols: Floats) -> list[Notice]:
    """A warning if the median vol looks like a percentage and not a decimal."""
    typical = float(np.median(vols)) if vols.size else 0.0
    if not typical > ODD_VOL:
        return []
    return [Notice("suspicious_vol", f"the vols are around {typical:.0%}; vols are decimals, so 10% is 0.1")]
