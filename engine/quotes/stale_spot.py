"""Uses put-call parity to detect a spot that was not taken at the same time as the option quotes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.quotes.parity import Line, Pairs

CODE = "spot_contradicts_quotes"
_LEAST_PAIRS = 3
_JUDGES = 3  # the nearest expiries, all of which must put the spot elsewhere
_FURTHEST = 45 / 365  # years: to a later first expiry, any gap may be carry
_LEAST_GAP = 0.0035  # of the spot: an index and its options close a quarter of an hour apart
_LEAST_AMERICAN_GAP = 0.0005  # where quotes are under their intrinsic value, and so could not come back
_LEAST_STRADDLES = 0.1  # of the nearest at-the-money straddle
_UNKNOWN_CARRY, _UNKNOWN_CARRY_OF_ONE_EXPIRY = 0.05, 0.25  # a year, beyond the carry that later expiries show
_SHORTEST_SPAN = 14 / 365  # years, over which forwards give a carry


def stale_spot_warnings(
    expiries: Sequence[Pairs], lines: Mapping[float, Line], carry: Carry, is_american: bool
) -> list[Notice]:
    """A warning if no plausible carry leads from the spot to the nearest forwards. Its `data` has parity's `spot`."""
    expiries = [
        pairs for pairs in expiries if pairs.strikes.size >= _LEAST_PAIRS and lines[pairs.expiry.time].forward > 0
    ]
    if carry.is_future or not expiries or expiries[0].expiry.time > _FURTHEST:
        return []
    gaps, unknown_carry = _gaps(expiries, [lines[pairs.expiry.time] for pairs in expiries], carry)
    nearest = expiries[0]
    noise = max(4 * lines[nearest.expiry.time].forward_error, 0.5 * float(nearest.noise.min()))
    side = math.copysign(1.0, gaps[0])
    breaks_intrinsic = is_american and _is_below_intrinsic(nearest, carry.spot, sign=-side)
    if is_american and side < 0 and not breaks_intrinsic:
        return []  # a dividend is about to go ex
    least_gap = _LEAST_AMERICAN_GAP if breaks_intrinsic else _LEAST_GAP
    allowed = (
        max(max(noise, _LEAST_STRADDLES * nearest.straddle) / carry.spot, least_gap)
        + unknown_carry * nearest.expiry.time
    )
    if not (side * gaps[0] > allowed and (side * gaps[:_JUDGES] > 0.5 * side * gaps[0]).all()):
        return []
    spot = carry.spot * math.exp(gaps[0])
    if is_american:  # the premiums for early exercise, and so the forwards, were worked out on the wrong spot
        for _ in range(2):
            mended = replace(carry, spot=spot)
            spot *= math.exp(_gaps(expiries, [pairs.american_line(mended) for pairs in expiries], mended)[0][0])
    spot = float(f"{spot:.6g}")
    detail = (
        f"put-call parity at the nearest expiries puts the spot at {spot:g}, not {carry.spot:g}. "
        "Give the spot of the time of the quotes, or any dividend that goes ex before the first expiry"
    )
    return [Notice(CODE, detail, {"spot": spot})]


def _gaps(expiries: Sequence[Pairs], lines: Sequence[Line], carry: Carry) -> tuple[Floats, float]:
    """ln(parity-implied spot / given spot) at each expiry, and the yearly carry that may be unknown."""
    no_yield = replace(carry, yield_curve=Curve.flat(0.0), extrapolate=True)
    times = np.array([pairs.expiry.time for pairs in expiries])
    forwards = np.array([no_yield.forward(pairs.expiry).price for pairs in expiries])
    gaps = np.log(np.maximum([line.forward for line in lines] / forwards, 1e-6))
    later = min(int(times.searchsorted(times[0] + _SHORTEST_SPAN)), times.size - 1)
    if times[later] - times[0] < _SHORTEST_SPAN:
        return gaps, _UNKNOWN_CARRY_OF_ONE_EXPIRY
    growth = (gaps[later] - gaps[0]) / (times[later] - times[0])
    return gaps - growth * times, _UNKNOWN_CARRY + abs(growth)


def _is_below_intrinsic(pairs: Pairs, spot: float, sign: float) -> bool:
    """Whether an American call (sign 1) or put is offered for less than exercise gives, which no dividend explains."""
    prices = pairs.calls if sign > 0 else pairs.puts
    return bool((prices + pairs.noise < sign * (spot - pairs.strikes)).any())
