"""Curves."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from app import limits
from app.schemas.common import Amount, Input, Price, Rate, Time, between, require_length, resolve_times
from engine.curves.bootstrap import Point, bootstrap, loan, resolve, swap_dates
from engine.curves.carry import yields_from_forwards
from engine.curves.curve import Compounding, Curve, Interpolation
from engine.dates.daycounts import DayCount
from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice, at

PILLARS = between(1, limits.PILLARS)
INSTRUMENTS = between(0, limits.CURVE_INSTRUMENTS)


class FlatCurve(Input):
    type: Literal["flat"]
    rate: Rate
    """Continuously compounded."""

    def to_engine(self, timeline: Timeline) -> Curve:
        return Curve.flat(self.rate)


class DiscountFactors(Input):
    type: Literal["discount_factors"]
    times: Annotated[list[Time], PILLARS]
    factors: Annotated[list[Annotated[float, Field(ge=1e-50, le=1e6)]], PILLARS]
    interpolation: Interpolation = "flat_forward"

    def to_engine(self, timeline: Timeline) -> Curve:
        require_length(self.factors, len(self.times), "times", "factors")
        times = [each.time for each in resolve_times(timeline, self.times, "times")]
        return Curve.from_factors(times, self.factors, self.interpolation)


class ZeroRates(Input):
    type: Literal["zero_rates"]
    times: Annotated[list[Time], PILLARS]
    rates: Annotated[list[Rate], PILLARS]
    compounding: Compounding = "continuous"
    interpolation: Interpolation = "linear_zero"

    def to_engine(self, timeline: Timeline) -> Curve:
        require_length(self.rates, len(self.times), "times", "rates")
        times = [each.time for each in resolve_times(timeline, self.times, "times")]
        return Curve.from_zero_rates(times, self.rates, self.compounding, self.interpolation)


class Deposit(Input):
    start: Time | None = None
    """Default: the spot date, or today for `ON`."""
    end: Time
    """A tenor runs from the start."""
    rate: Rate
    """Simple."""


class Future(Input):
    start: Time
    end: Time
    price: float = Field(ge=10, le=200)
    """100 less the rate in percent. No convexity adjustment is made."""


class Swap(Input):
    end: Time
    rate: Rate
    """The par rate of the fixed leg. The swap starts on the spot date."""


class Bootstrap(Input):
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
        def span(each: Deposit | Future, *loc: str | int) -> list[Point]:
            overnight = isinstance(each.end, Tenor) and each.end.overnight
            with at(*loc):
                usual = timeline.today if overnight else timeline.spot_date
                start = usual if each.start is None else resolve(timeline, each.start)
                return [start, resolve(timeline, each.end, start)]

        loans = [
            loan(timeline, span(each, "deposits", row), each.rate, self.deposit_day_count, "deposits", row)
            for row, each in enumerate(self.deposits)
        ]
        loans += [
            loan(timeline, span(each, "futures", row), 1 - each.price / 100, self.future_day_count, "futures", row)
            for row, each in enumerate(self.futures)
        ]
        with at("swaps"):
            ends = [resolve(timeline, each.end) for each in self.swaps]
            schedules = [swap_dates(timeline, end, self.swap_frequency, ends) for end in ends]
        loans += [
            loan(timeline, dates, each.rate, self.swap_day_count, "swaps", row)
            for row, (each, dates) in enumerate(zip(self.swaps, schedules, strict=True))
        ]
        return bootstrap(loans, self.interpolation)


class Forwards(Input):
    """Outright forwards, or points over the spot."""

    type: Literal["forwards"]
    times: Annotated[list[Time], PILLARS]
    """Expiries. Under the `fx` calendar a tenor runs from the spot date, as forwards are quoted."""
    forwards: Annotated[list[Price], PILLARS] | None = None
    points: Annotated[list[Amount], PILLARS] | None = None
    point_size: Price | None = None
    """Such as 0.0001."""

    def to_yields(self, timeline: Timeline, spot: float, discount_curve: Curve) -> Curve:
        if self.forwards and self.points is None and self.point_size is None:
            name, forwards = "forwards", self.forwards
        elif self.points and self.point_size and self.forwards is None:
            name, forwards = "points", [spot + each * self.point_size for each in self.points]
        else:
            raise Invalid(
                "give either forwards, or points with point_size", "point_size" if self.points else "forwards"
            )
        require_length(forwards, len(self.times), "times", name)
        expiries = resolve_times(timeline, self.times, "times")
        for row, when in enumerate(self.times):
            if isinstance(when, Tenor) and timeline.settlement.fx:
                day = timeline.settlement.maturity(timeline.spot_date, when)
                expiries[row] = replace(expiries[row], delivery=timeline.years(day), delivery_date=day)
        return yields_from_forwards(spot, timeline, discount_curve, expiries, forwards)

    def remarks(self, timeline: Timeline) -> list[Notice]:
        if timeline.spot_time > 0 and any(isinstance(when, Tenor) and when.overnight for when in self.times):
            detail = "the forward at ON is read as that of the day after the spot date (SN), not as the swap before it"
            return [Notice("overnight_forward", detail)]
        return []


DiscountCurveIn = Annotated[FlatCurve | DiscountFactors | ZeroRates | Bootstrap, Field(discriminator="type")]
YieldCurveIn = Annotated[FlatCurve | DiscountFactors | ZeroRates | Bootstrap | Forwards, Field(discriminator="type")]
