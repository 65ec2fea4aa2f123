"""A spot that was not taken at the same time as the option quotes, as put-call parity shows it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.errors import Notice
from engine.quotes.parity import Line, Pairs

CODE = "spot_contradicts_quotes"
_LEAST_PAIRS = 3
_JUDGES = 3  # the nearest expiries, all of which must put the spot elsewhere
_FURTHEST = 45 / 365  # years: to a later first expiry, any gap may be carry
_LEAST_GAP = 0.002  # of the spot: a smaller one is the jitter between two feeds
_UNKNOWN_CARRY, _UNKNOWN_CARRY_OF_ONE_EXPIRY = 0.05, 0.25  # a year, beyond the carry that later expiries show
_SHORTEST_SPAN = 14 / 365  # years, over which forwards give a carry


def stale_spot_warnings(
    expiries: Sequence[Pairs], lines: Mapping[float, Line], carry: Carry, is_american: bool
) -> list[Notice]:
    """A warning if no plausible carry leads from the spot to the nearest forwards. Its `data` has parity's `spot`."""
    expiries = [each for each in expiries if each.strikes.size >= _LEAST_PAIRS and lines[each.expiry.time].forward > 0]
    if carry.is_future or not expiries or expiries[0].expiry.time > _FURTHEST:
        return []
    no_yield = replace(carry, yield_curve=Curve.flat(0.0), extrapolate=True)
    times = np.array([each.expiry.time for each in expiries])
    gaps = np.log([lines[each.expiry.time].forward / no_yield.forward(each.expiry).price for each in expiries])
    later = min(int(times.searchsorted(times[0] + _SHORTEST_SPAN)), times.size - 1)
    is_carry_known = times[later] - times[0] >= _SHORTEST_SPAN
    growth = (gaps[later] - gaps[0]) / (times[later] - times[0]) if is_carry_known else 0.0
    unknown = _UNKNOWN_CARRY + abs(growth) if is_carry_known else _UNKNOWN_CARRY_OF_ONE_EXPIRY
    noises = [max(4 * lines[each.expiry.time].forward_error, 0.5 * float(each.noise.min())) for each in expiries]
    gaps, allowed = gaps - growth * times, np.maximum(np.divide(noises, carry.spot), _LEAST_GAP) + unknown * times
    side = math.copysign(1.0, gaps[0])
    if not (side * gaps[0] > allowed[0] and (side * gaps[:_JUDGES] > 0.5 * side * gaps[0]).all()):
        return []
    if is_american and side < 0 and not _has_calls_below_intrinsic(expiries[0], carry.spot):
        return []  # a dividend is about to go ex
    spot = float(f"{carry.spot * math.exp(gaps[0]):.6g}")
    detail = (
        f"put-call parity at the nearest expiries puts the spot at {spot:g}, not {carry.spot:g}. "
        "Give the spot of the time of the quotes, or any dividend that goes ex before the first expiry"
    )
    return [Notice(CODE, detail, {"spot": spot})]


def _has_calls_below_intrinsic(pairs: Pairs, spot: float) -> bool:
    """Whether an American call is offered for less than exercise gives at this spot, which no dividend explains."""
    return bool((pairs.calls + pairs.noise < spot - pairs.strikes).any())
