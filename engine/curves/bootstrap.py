"""Bootstraps one curve from deposits, futures and par swaps, and reprices each of them exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from operator import mul

from engine.curves.curve import Curve, Interpolation
from engine.dates.daycounts import DayCount, year_fraction
from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline, When
from engine.errors import Invalid
from engine.numerics.roots import root_beyond

Point = date | float
_SAME_COUPON = 5  # days within which two dates are one coupon date, adjusted differently


@dataclass(frozen=True)
class Loan:
    """A loan of 1 at times[0], which pays `rate` on each accrual at the next time and is repaid at the last.

    A deposit, a future without convexity adjustment and a par swap on one curve are all such loans, worth zero.
    """

    times: tuple[float, ...]
    accruals: tuple[float, ...]
    rate: float
    loc: tuple[str | int, ...] = ()
    """Where the instrument is in the request, for errors."""
    accrued: float = 0.0
    """The interest that a loan made before times[0] has earned by then. It counts as lent too."""

    def value(self, curve: Curve) -> float:
        """Present value to the lender on this curve, per unit notional."""
        start, *discounts = (curve.discount(time) for time in self.times)
        return self.rate * math.fsum(map(mul, self.accruals, discounts)) + discounts[-1] - (1 + self.accrued) * start


def resolve(timeline: Timeline, when: When, start: Point | None = None) -> Point:
    """Resolve a time as given to a date or to years.

    A tenor runs from `start`, or else from the spot date, by the money market's rules.
    """
    if isinstance(when, Tenor):
        begin = timeline.spot_date if start is None else start
        return timeline.settlement.maturity(
            begin if isinstance(begin, date) else timeline.expiry(begin).expiry_date, when
        )
    return timeline.curve_date(when) if isinstance(when, date) else when


def loan(timeline: Timeline, points: Sequence[Point], rate: float, day_count: DayCount, *loc: str | int) -> Loan:
    """Build the loan that starts at the first of `points` and pays a coupon at each of the others."""
    times = tuple(timeline.years(point) if isinstance(point, date) else point for point in points)
    if times[-1] <= times[0]:
        raise Invalid("it must end after it starts", *loc, "end")
    accruals = tuple(
        year_fraction(start, end, day_count)
        if isinstance(start, date) and isinstance(end, date)
        else (later - earlier) * (365 / 360 if day_count == "ACT/360" else 1.0)
        for (start, end), (earlier, later) in zip(pairwise(points), pairwise(times), strict=True)
    )
    return Loan(times, accruals, rate, loc)


def running_loan(
    timeline: Timeline, start: date, end: Point, rate: float, accrued_rate: float, day_count: DayCount, *loc: str | int
) -> Loan:
    """What is left today of a loan that began earlier, and has earned `accrued_rate` since."""
    whole = loan(timeline, [start, end], rate, day_count, *loc)
    if whole.times[-1] <= 0:
        raise Invalid(f"it has ended by {timeline.today}, and says nothing of the curve; leave it out", *loc, "end")
    accrued = accrued_rate * year_fraction(start, timeline.today, day_count)
    if accrued <= -1:
        raise Invalid(
            f"a rate of {accrued_rate:g} leaves nothing of the loan; rates are decimals", *loc, "accrued_rate"
        )
    return replace(whole, times=(0.0, whole.times[-1]), accrued=accrued)


def swap_dates(timeline: Timeline, end: Point, per_year: int, quoted_ends: Sequence[Point]) -> list[Point]:
    """The spot date and the fixed leg's payment dates.

    Coupons run forward from the spot date, and fall on another swap's end date where that is the
    same date adjusted. A broken term starts with a short period.
    """
    start, months = timeline.spot_date, 12 // per_year
    if not isinstance(end, date):
        count = max(1, math.ceil((end - timeline.spot_time) * per_year - 0.02))
        return [timeline.spot_time, *(end - back / per_year for back in range(count - 1, -1, -1))]
    periods = (end - start).days * per_year / 365.25
    count = max(1, round(periods))
    if abs((Tenor(months=count * months).after(start) - end).days) <= _SAME_COUPON:
        coupons = [timeline.settlement.maturity(start, Tenor(months=i * months)) for i in range(1, count)]
    else:
        rolled = (Tenor(months=-back * months).after(end) for back in range(math.floor(periods), 0, -1))
        coupons = [timeline.settlement.payment.modified_following(day) for day in rolled]
    quoted_dates = [quoted for quoted in quoted_ends if isinstance(quoted, date)]
    coupons = [
        next((quoted for quoted in quoted_dates if abs((quoted - day).days) <= _SAME_COUPON), day) for day in coupons
    ]
    return [start, *(day for day in coupons if day > start), end]


def bootstrap(loans: Sequence[Loan], interpolation: Interpolation = "linear_zero") -> Curve:
    """Build a curve with one pillar at the end of each loan, solving the pillars in order.

    A start or a coupon past the last solved pillar is interpolated towards the new one, so later
    pillars never disturb earlier instruments.
    """
    if not loans:
        raise Invalid("give at least one deposit, future or swap")
    by_maturity = sorted(loans, key=lambda each: each.times[-1])
    for earlier, later in pairwise(by_maturity):
        if later.times[-1] - earlier.times[-1] < 1e-9:
            other = "[".join(map(str, earlier.loc)) + "]"
            raise Invalid(f"it ends on the same day as {other}, and one pillar cannot reprice both", *later.loc)
    times, integrals = [each.times[-1] for each in by_maturity], list[float]()
    for each in by_maturity:
        integrals.append(_pillar(each, tuple(times[: len(integrals) + 1]), tuple(integrals), interpolation))
    return Curve.through(times, integrals, interpolation)


def _pillar(loan: Loan, times: tuple[float, ...], solved: tuple[float, ...], interpolation: Interpolation) -> float:
    def value(integral: float) -> float:
        return loan.value(Curve(times, (*solved, integral), interpolation))

    guess = solved[-1] if solved else 0.0
    root = root_beyond(value, guess, math.copysign(0.01 * times[-1], value(guess)), min(10 * times[-1], 100))
    if root is None:
        raise Invalid(f"no discount factor reprices a rate of {loan.rate:g} here; rates are decimals", *loan.loc)
    return root
