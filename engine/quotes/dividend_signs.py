"""Detects, from a chain's quotes, dividends that the snapshot does not list."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.curves.carry import Carry
from engine.curves.dividends import Dividend, Dividends
from engine.dates.timeline import Expiry
from engine.errors import Notice
from engine.quotes.parity import Line, Pairs

_LEAST_STEP = 0.0015  # of the spot. An index's forwards step by less, and a share's dividend is seldom smaller
_LARGEST_STEP = 0.15
_CLEAR = 5.0  # standard errors of the forwards
_LONGEST_GAP = 0.2  # years between expiries; over more, a dividend cannot be told from a yield
_SHORTEST_RUN = 0.05  # years of expiries without a dividend, from which the yield between dividends is read
_TRIED_DATES = (0.15, 0.5, 0.85, 1.0)  # shares of the way from one expiry to the next
_MOST_GAIN = 0.7
_BETTER = 0.5  # the share of parity's misfit that a dividend may leave, if it is to explain it
_LEAST_MISFIT = 3.0  # about four pairs that miss by their spread
_MOST_SUSPECTS = 3  # each is harder to see behind those before it


class _Point(NamedTuple):
    """One expiry's parity fit. `paid` is the log of the forward with no payouts over the implied forward."""

    expiry: Expiry
    paid: float
    error: float
    misfit: float


def dividend_notices(
    expiries: Sequence[Pairs], lines: Mapping[float, Line], carry: Carry, is_american: bool
) -> list[Notice]:
    """A warning if the quotes suggest unlisted dividends. `lines` are the parity fits of `expiries`, by time.

    A dividend shows as a step in the forwards. It also makes American calls and puts disagree, since calls are
    exercised to catch it; before the first expiry that is the only sign, as a stale spot makes a step too.
    """
    sound = [pairs for pairs in expiries if lines[pairs.expiry.time].forward > 0]
    points = [_point(carry, pairs.expiry, lines[pairs.expiry.time]) for pairs in sound]
    usual_yield = _usual_yield(points)
    before = _Point(carry.timeline.expiry(0.0), paid=0.0, error=math.inf, misfit=0.0)
    suspects, named = list[Dividend](), list[str]()
    for row, (pairs, point) in enumerate(zip(sound, points, strict=True)):
        gap = point.expiry.time - before.expiry.time
        if (row and gap > _LONGEST_GAP) or len(suspects) == _MOST_SUSPECTS:
            break
        if suspects and is_american:
            point = _with_dividends(pairs, carry, suspects)
        if not suspects and row and (span := before.expiry.time - points[0].expiry.time) > _SHORTEST_RUN:
            usual_yield = (before.paid - points[0].paid) / span
        expected = before.paid + usual_yield * gap
        is_clear = _is_step(point, before, points[row + 1 :], expected, usual_yield)
        explanation = None
        if is_american and point.misfit > _LEAST_MISFIT and point.paid - expected > 0.25 * _LEAST_STEP:
            explanation = _explained(pairs, point, before, expected, carry, suspects)
        if explanation or is_clear:
            end = point.expiry
            dividend, point = explanation or (Dividend(end.time, end.delivery, _cash(carry, point, expected)), point)
            suspects.append(dividend)
            likely = f", likely near {carry.timeline.expiry(dividend.time).expiry_date}" if explanation else ""
            named.append(
                f"about {dividend.cash:.2g} after {before.expiry.expiry_date} and by {end.expiry_date}{likely}"
            )
        before = point
    detail = (
        f"the quotes behave as if dividends were to come: {'; '.join(named)}. A yield stands in for them, which "
        "misprices early exercise, barriers and other dates; give dividends"
    )
    return [Notice("dividend_suspected", detail)] if named else []


def _point(carry: Carry, expiry: Expiry, line: Line) -> _Point:
    rates, forward = carry.discount_curve, max(line.forward, 1e-300)
    interest = rates.integral(expiry.delivery) - rates.integral(carry.timeline.spot_time)
    return _Point(expiry, interest - math.log(forward / carry.spot), line.forward_error / forward, line.misfit)


def _with_dividends(pairs: Pairs, carry: Carry, dividends: Sequence[Dividend]) -> _Point:
    return _point(carry, pairs.expiry, pairs.american_line(replace(carry, dividends=Dividends.of(dividends))))


def _cash(carry: Carry, point: _Point, expected: float) -> float:
    return carry.spot * min(max(point.paid - expected, 0.0), _LARGEST_STEP)


def _usual_yield(points: Sequence[_Point]) -> float:
    """The median yield over the short gaps between expiries, most of which contain no dividend."""
    gaps, rises = np.diff([point.expiry.time for point in points]), np.diff([point.paid for point in points])
    if np.count_nonzero(is_short := gaps <= _LONGEST_GAP) < 2:
        return 0.0
    weights = gaps[is_short] ** 0.25
    return float(np.quantile((rises / gaps)[is_short], 0.5, weights=weights, method="inverted_cdf"))


def _is_step(point: _Point, before: _Point, later: Sequence[_Point], expected: float, usual: float) -> bool:
    """Whether the forward falls by far more than its noise, and the next one stays down."""
    if not later:
        return False
    following = later[0].paid - usual * (later[0].expiry.time - point.expiry.time)
    step = min(point.paid, following) - expected
    return step > max(_LEAST_STEP, _CLEAR * math.hypot(point.error, before.error))


def _explained(
    pairs: Pairs, point: _Point, before: _Point, expected: float, carry: Carry, earlier: Sequence[Dividend]
) -> tuple[Dividend, _Point] | None:
    """The dividend since the last expiry that best reconciles this one's calls and puts, if one does."""
    start, end = before.expiry.time, point.expiry
    tried = list[tuple[Dividend, _Point]]()
    for share in _TRIED_DATES:
        time = start + share * (end.time - start)
        dividend = Dividend(time, time + end.delivery - end.time, first := _cash(carry, point, expected))
        second = _cash(carry, _with_dividends(pairs, carry, [*earlier, dividend]), expected)
        # Allowing for a dividend lowers the forward further, by a steady share of it.
        gain = min(max(second / first - 1, 0.0), _MOST_GAIN)
        dividend = replace(dividend, cash=min(first / (1 - gain), _LARGEST_STEP * carry.spot))
        tried.append((dividend, _with_dividends(pairs, carry, [*earlier, dividend])))
    dividend, refitted = min(tried, key=lambda each: each[1].misfit)
    is_explained = refitted.misfit < _BETTER * point.misfit and dividend.cash > _LEAST_STEP * carry.spot
    return (dividend, refitted) if is_explained else None
