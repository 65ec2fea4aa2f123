"""Solves for the yield, basis or discount curve that reproduces a set of forwards."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Expiry
from engine.errors import Invalid

_NONE = Curve.flat(0.0)
_MOST_ROUNDS = 60
_MET = 1e-14  # relative error in a forward


def with_forwards(carry: Carry, expiries: Sequence[Expiry], forwards: Sequence[float]) -> Carry:
    """The carry with the yield that gives these forwards, constant between them.

    With dividends that yield is the borrow cost, and for a future it is the basis.
    """
    if carry.is_future:
        return _with_basis(carry, _yields(carry, _NONE, carry.spot, expiries, forwards))

    def fitted(targets: Sequence[float]) -> Carry:
        return replace(carry, yield_curve=_yields(carry, carry.discount_curve, carry.spot, expiries, targets))

    return _allowing_for_dividends(fitted, carry, expiries, forwards)


def with_implied_yields(carry: Carry, forwards: Mapping[Expiry, float]) -> Carry:
    """The carry that gives the forwards that an option chain implies. Past the last future there is no carry."""
    if carry.basis_is_rate:
        return with_implied_rates(carry, forwards)
    if carry.is_future:
        basis = _yields(carry, _NONE, carry.spot, list(forwards), list(forwards.values()))
        return _with_basis(carry, Curve((*basis.times, basis.times[-1] + 1.0), (*basis.integrals, basis.integrals[-1])))

    def fitted(targets: Sequence[float]) -> Carry:
        yields = _yields(carry, carry.discount_curve, carry.spot, list(forwards), targets)
        return replace(carry, yield_curve=_implied(yields))

    return _allowing_for_dividends(fitted, carry, list(forwards), list(forwards.values()))


def with_implied_rates(carry: Carry, forwards: Mapping[Expiry, float]) -> Carry:
    """The carry with the discount curve that gives these forwards, solved as the yield of one over the price."""

    def fitted(targets: Sequence[float]) -> Carry:
        inverses = [1 / target for target in targets]
        rates = _yields(carry, carry.yield_curve, 1 / carry.spot, list(forwards), inverses)
        return replace(carry, discount_curve=_implied(rates))

    return _allowing_for_dividends(fitted, carry, list(forwards), list(forwards.values()))


def _allowing_for_dividends(
    fitted: Callable[[Sequence[float]], Carry], carry: Carry, expiries: Sequence[Expiry], forwards: Sequence[float]
) -> Carry:
    """Match forwards by iteration: `fitted` ignores dividends, so its targets are raised until they are offset."""
    if not carry.dividends:
        return fitted(forwards)
    candidate = carry
    for _ in range(_MOST_ROUNDS):
        targets = [
            wanted / candidate.share_left(expiry.time) for expiry, wanted in zip(expiries, forwards, strict=True)
        ]
        candidate = fitted(targets)
        misses = (
            candidate.forward(expiry).price / wanted - 1 for expiry, wanted in zip(expiries, forwards, strict=True)
        )
        if max(map(abs, misses)) < _MET:
            break
    return candidate


def _with_basis(carry: Carry, basis: Curve) -> Carry:
    return replace(carry, yield_curve=carry.discount_curve, basis=basis)


def _implied(curve: Curve) -> Curve:
    """Mark a curve as noisy, and continue its average rate past the last forward."""
    end, integral = curve.times[-1], curve.integrals[-1]
    return Curve((*curve.times, end + 1.0), (*curve.integrals, integral * (1 + 1 / max(end, 0.25))), noisy=True)


def _yields(carry: Carry, rates: Curve, spot: float, expiries: Sequence[Expiry], forwards: Sequence[float]) -> Curve:
    start = carry.timeline.spot_time
    pillars: dict[float, float] = {}
    for index, (expiry, forward) in enumerate(zip(expiries, forwards, strict=True)):
        if not forward > 0:
            raise Invalid(f"the forward at {expiry.time:.6g} years comes out as {forward:g}", "times", index)
        paid = rates.integral(expiry.delivery) - rates.integral(start) - math.log(forward / spot)
        known = pillars.setdefault(expiry.delivery, paid) if expiry.delivery > start + 1e-12 else 0.0
        if abs(known - paid) > 1e-12:
            raise Invalid(f"two different forwards are delivered on {expiry.delivery_date}", "times", index)
    if not pillars:
        raise Invalid("a curve needs a forward that is delivered after the spot date", "times")
    first = min(pillars)
    before_spot = pillars[first] * start / (first - start)
    # A spot that is a little stale means a huge yield up to an expiry hours away, and does no harm.
    return Curve.through(list(pillars), [before_spot + paid for paid in pillars.values()], "flat_forward", slack=1.0)
