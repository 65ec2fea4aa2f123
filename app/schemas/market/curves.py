"""The schemas of discount and yield curves, and their translation to the engine's curves."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from app import limits
from app.schemas.common import Amount, Input, Price, Rate, Time, between
from engine.curves.bootstrap import Loan, bootstrap, loan, resolve, running_loan, swap_dates
from engine.curves.carry import Carry
from engine.curves.curve import Compounding, Curve, Interpolation
from engine.curves.matching import with_forwards
from engine.dates.daycounts import DayCount
from engine.dates.tenors import Tenor
from engine.dates.timeline import Expiry, Timeline, When
from engine.errors import EngineError, Invalid, Notice, at, require_length

PILLARS = between(1, limits.PILLARS)
INSTRUMENTS = between(0, limits.CURVE_INSTRUMENTS)


class CurveIn(Input):
    """The base of the curves' schemas."""

    def left_behind(self, timeline: Timeline) -> list[When]:
        """The dates that say nothing about the time after the FX trade date, and are left out."""
        return []


class Pillars(CurveIn):
    """A curve with one number for each of its `times`."""

    times: Annotated[list[Time], PILLARS]

    def rows_in_use(self, timeline: Timeline) -> list[int]:
        """The indexes of the pillars that are not `left_behind`."""
        unused = self.left_behind(timeline)
        return [row for row, when in enumerate(self.times) if when not in unused]

    def rate_times(self, timeline: Timeline, rows: Sequence[int]) -> list[float]:
        """The times of these rows' pillars, in years."""
        times = []
        for row in rows:
            with at("times", row):
                times.append(timeline.pillar(self.times[row]))
        return times


@contextmanager
def _numbered_as(rows: Sequence[int]) -> Iterator[None]:
    """Renumber an error's location from an index into `rows` to the row's number in the request."""
    try:
        yield
    except EngineError as error:
        error.loc = tuple(rows[part] if isinstance(part, int) else part for part in error.loc)
        raise


class FlatCurve(CurveIn):
    """A curve with one rate for all maturities."""

    type: Literal["flat"]
    rate: Rate
    """The rate, as a continuously compounded decimal."""

    def to_engine(self, timeline: Timeline) -> Curve:
        """The engine's flat curve."""
        return Curve.flat(self.rate)


class DiscountFactors(Pillars):
    """A curve given as discount factors at pillar times."""

    type: Literal["discount_factors"]
    factors: Annotated[list[Annotated[float, Field(ge=1e-50, le=1e6)]], PILLARS]
    interpolation: Interpolation = "flat_forward"

    def to_engine(self, timeline: Timeline) -> Curve:
        """The engine's curve through the discount factors in use."""
        require_length(self.factors, len(self.times), "times", "factors")
        rows = self.rows_in_use(timeline)
        times = self.rate_times(timeline, rows)
        with _numbered_as(rows):
            return Curve.from_factors(times, [self.factors[row] for row in rows], self.interpolation)

    def left_behind(self, timeline: Timeline) -> list[When]:
        pillars = zip(self.times, self.factors, strict=True)
        return [
            when for when, factor in pillars if timeline.rolled_onto(when) and (when, factor) != (timeline.today, 1)
        ]


class ZeroRates(Pillars):
    """A curve given as decimal zero rates at pillar times."""

    type: Literal["zero_rates"]
    rates: Annotated[list[Rate], PILLARS]
    compounding: Compounding = "continuous"
    interpolation: Interpolation = "linear_zero"

    def to_engine(self, timeline: Timeline) -> Curve:
        """The engine's curve through the zero rates in use."""
        require_length(self.rates, len(self.times), "times", "rates")
        rows = self.rows_in_use(timeline)
        times = self.rate_times(timeline, rows)
        with _numbered_as(rows):
            return Curve.from_zero_rates(times, [self.rates[row] for row in rows], self.compounding, self.interpolation)

    def left_behind(self, timeline: Timeline) -> list[When]:
        return [when for when in self.times if timeline.rolled_onto(when) and when != timeline.today]


class Deposit(Input):
    """A money-market deposit."""

    start: Time | None = None
    """When the deposit starts. Default: the spot date, or today for `ON`."""
    end: Time
    """When the deposit ends. A tenor runs from the start."""
    rate: Rate
    """The simple rate, as a decimal."""

    def to_engine(self, timeline: Timeline, day_count: DayCount, *loc: str | int) -> Loan:
        """The deposit as a loan for the bootstrap. Errors are located at `loc`."""
        overnight = isinstance(self.end, Tenor) and self.end.overnight
        usual_start = timeline.today if overnight else timeline.spot_date
        return _period(
            timeline, usual_start if self.start is None else self.start, self.end, self.rate, day_count, *loc
        )


class Future(Input):
    """An interest rate future on the period from `start` to `end`."""

    start: Time
    end: Time
    price: float = Field(ge=10, le=200)
    """100 less the rate in percent. No convexity adjustment is made."""
    accrued_rate: Rate | None = None
    """The simple rate earned from `start` to today, for a period that has begun."""

    def to_engine(self, timeline: Timeline, day_count: DayCount, *loc: str | int) -> Loan:
        """The future as a loan for the bootstrap. Errors are located at `loc`."""
        rate = 1 - self.price / 100
        start = timeline.day(self.start) if isinstance(self.start, date) else None
        if start is None or start >= timeline.today:
            if self.accrued_rate is not None:
                detail = f"nothing has accrued, since the period does not start before {timeline.today}; leave it out"
                raise Invalid(detail, *loc, "accrued_rate")
            return _period(timeline, self.start, self.end, rate, day_count, *loc)
        with at(*loc, "end"):
            end = resolve(timeline, self.end, start)
        if self.accrued_rate is None and not timeline.rolled_onto(start):
            detail = f"is required, since the period began on {start}; give the simple rate earned to {timeline.today}"
            raise Invalid(detail, *loc, "accrued_rate")
        accrued_rate = rate if self.accrued_rate is None else self.accrued_rate
        return running_loan(timeline, start, end, rate, accrued_rate, day_count, *loc)


def _period(timeline: Timeline, start: When, end: When, rate: float, day_count: DayCount, *loc: str | int) -> Loan:
    """A loan for one period. One that began the day before the FX roll has earned its own rate overnight."""
    with at(*loc):
        first = resolve(timeline, start)
        last = resolve(timeline, end, first)
    if isinstance(first, date) and first < timeline.today:
        return running_loan(timeline, first, last, rate, rate, day_count, *loc)
    return loan(timeline, [first, last], rate, day_count, *loc)


class Swap(Input):
    """A par interest rate swap."""

    end: Time
    rate: Rate
    """The par rate of the fixed leg. The swap starts on the spot date."""


class Bootstrap(CurveIn):
    """A curve bootstrapped from deposits, futures and swaps."""

    type: Literal["bootstrap"]
    deposits: Annotated[list[Deposit], INSTRUMENTS] = []
    futures: Annotated[list[Future], INSTRUMENTS] = []
    swaps: Annotated[list[Swap], INSTRUMENTS] = []
    deposit_day_count: DayCount = "ACT/360"
    future_day_count: DayCount = "ACT/360"
    swap_day_count: DayCount = "30E/360"
    swap_frequency: Literal[1, 2, 4] = 1
    """Fixed payments a year."""
    interpolation: Interpolation = "linear_zero"

    def to_engine(self, timeline: Timeline) -> Curve:
        """Bootstrap the engine's curve from the instruments in use."""
        unused = self.left_behind(timeline)
        loans = [
            deposit.to_engine(timeline, self.deposit_day_count, "deposits", row)
            for row, deposit in enumerate(self.deposits)
            if deposit.end not in unused
        ]
        loans += [
            future.to_engine(timeline, self.future_day_count, "futures", row)
            for row, future in enumerate(self.futures)
            if future.end not in unused
        ]
        with at("swaps"):
            ends = [resolve(timeline, swap.end) for swap in self.swaps]
            schedules = [swap_dates(timeline, end, self.swap_frequency, ends) for end in ends]
        loans += [
            loan(timeline, dates, swap.rate, self.swap_day_count, "swaps", row)
            for row, (swap, dates) in enumerate(zip(self.swaps, schedules, strict=True))
        ]
        return bootstrap(loans, self.interpolation)

    def left_behind(self, timeline: Timeline) -> list[When]:
        ends = [deposit.end for deposit in self.deposits] + [future.end for future in self.futures]
        return [end for end in ends if timeline.rolled_onto(end)]


class Forwards(Pillars):
    """A yield curve implied by outright forwards, or by forward points over the spot."""

    type: Literal["forwards"]
    times: Annotated[list[Time], PILLARS]
    """The forwards' expiries. Under the `fx` calendar a tenor runs from the spot date, as forwards are quoted."""
    forwards: Annotated[list[Price], PILLARS] | None = None
    points: Annotated[list[Amount], PILLARS] | None = None
    point_size: Price | None = None
    """The price of one forward point, such as 0.0001."""

    def met_by(self, carry: Carry) -> Carry:
        """The carry, adjusted to reproduce these forwards."""
        timeline, spot = carry.timeline, carry.spot
        if self.forwards and self.points is None and self.point_size is None:
            name, forwards = "forwards", self.forwards
        elif self.points and self.point_size and self.forwards is None:
            name, forwards = "points", [spot + points * self.point_size for points in self.points]
        else:
            raise Invalid(
                "give either forwards, or points with point_size", "point_size" if self.points else "forwards"
            )
        require_length(forwards, len(self.times), "times", name)
        rows = self.rows_in_use(timeline)
        expiries = [self._expiry(timeline, row) for row in rows]
        with _numbered_as(rows):
            return with_forwards(carry, expiries, [forwards[row] for row in rows])

    def left_behind(self, timeline: Timeline) -> list[When]:
        return [when for when in self.times if timeline.rolled_onto(when)]

    def _expiry(self, timeline: Timeline, row: int) -> Expiry:
        when = self.times[row]
        with at("times", row):
            expiry = timeline.expiry(when)
        if not (isinstance(when, Tenor) and timeline.settlement.fx):
            return expiry
        day = timeline.settlement.maturity(timeline.spot_date, when)
        return replace(expiry, delivery=timeline.years(day), delivery_date=day)

    def warnings(self, timeline: Timeline) -> list[Notice]:
        """A warning if a forward at `ON` is read as spot-next."""
        if timeline.spot_time > 0 and any(isinstance(when, Tenor) and when.overnight for when in self.times):
            detail = "the forward at ON is read as that of the day after the spot date (SN), not as the swap before it"
            return [Notice("overnight_forward", detail)]
        return []


def roll_warnings(curve: CurveIn, timeline: Timeline, name: str) -> list[Notice]:
    """A warning that lists the dates left out of the curve `name` by the FX trade date's roll, if any are."""
    dates = ", ".join(map(str, curve.left_behind(timeline)))
    if not dates:
        return []
    detail = f"{name} runs from the FX trade date, {timeline.today}, so what it gives for {dates} is left out"
    return [Notice("trade_date_rolled", detail, {"field": name})]


DiscountCurveIn = Annotated[FlatCurve | DiscountFactors | ZeroRates | Bootstrap, Field(discriminator="type")]
YieldCurveIn = Annotated[FlatCurve | DiscountFactors | ZeroRates | Bootstrap | Forwards, Field(discriminator="type")]
