"""Price history of the underlying before `as_of`: the only record of past fixings and barrier hits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry, Timeline
from engine.errors import Invalid, require_length
from engine.numerics.arrays import Floats, Ints
from engine.quotes.corporate_actions import PaidDividend, Split, shares_since
from engine.quotes.prints import Print

LONGEST_CLOSURE = 6
"""Days from one close to the next over a weekend and its holidays. A longer gap is missing data."""


class Fixing(NamedTuple):
    """The price that a contract read on one day: an official price, or else the close."""

    date: date
    price: float


@dataclass(frozen=True)
class OfficialPrice:
    """A settlement price or a fixing that was published for an instant, such as a morning settlement or an FX cut."""

    time: date
    """The timestamp or the date, as it was given."""
    price: float
    day: date
    instant: datetime | None
    """The timestamp, or the day's cut for a date. None for a date on a market that has no cut."""
    is_at_the_cut: bool
    """Whether it also fixes a contract that gives only this day, with no time."""


@dataclass(frozen=True, eq=False)
class BeforeScenario:
    """The real history from which a scenario starts, with the timeline on which it was known."""

    timeline: Timeline
    history: "History"


@dataclass(frozen=True, eq=False)
class History:
    """Daily closes, lows and highs, in date order. A low or high that was not given equals the close.

    Every price and dividend is for one of today's shares: those from before a split have been divided by its ratio.
    """

    days: Ints
    """The date of each row, as `date.toordinal` gives it."""
    closes: Floats
    lows: Floats
    highs: Floats
    has_ranges: bool = False
    """Whether highs or lows were given."""
    prints: tuple[Print, ...] = ()
    """The extremes that ticks have printed, in order. They widen a day's range, and give it no close."""
    before_scenario: BeforeScenario | None = None
    """Set where the rows from some day on are a scenario's assumption."""
    official_prices: tuple[OfficialPrice, ...] = ()
    dividends: tuple[PaidDividend, ...] = ()
    """The dividends that have gone ex, in date order."""
    splits: tuple[Split, ...] = ()
    """The splits that have gone ex, in date order."""

    @classmethod
    def of(
        cls,
        dates: Sequence[date],
        closes: Sequence[float],
        highs: Sequence[float] | None = None,
        lows: Sequence[float] | None = None,
    ) -> "History":
        """A history from its columns. The dates must rise."""
        days = np.array([day.toordinal() for day in dates], np.int64)
        if (np.diff(days) <= 0).any():
            raise Invalid("must rise", "dates")
        columns = {
            "closes": closes,
            "lows": closes if lows is None else lows,
            "highs": closes if highs is None else highs,
        }
        for name, column in columns.items():
            require_length(column, days.size, "dates", name)
        arrays = {name: np.array(column, float) for name, column in columns.items()}
        return cls(days, arrays["closes"], arrays["lows"], arrays["highs"], highs is not None or lows is not None)

    @property
    def is_empty(self) -> bool:
        """Whether there is no past price of any kind."""
        return not (self.days.size or self.prints or self.official_prices)

    def after_splits(self, splits: Sequence[Split]) -> "History":
        """The history in the shares that these further splits have left."""
        if not splits:
            return self
        shares = np.ones(self.days.size)
        for split in splits:
            shares[self.days < split.ex_date.toordinal()] *= split.ratio
        return replace(
            self,
            closes=self.closes / shares,
            lows=self.lows / shares,
            highs=self.highs / shares,
            prints=tuple(replace(each, price=each.price / shares_since(each.day, splits)) for each in self.prints),
            official_prices=tuple(
                replace(each, price=each.price / shares_since(each.day, splits)) for each in self.official_prices
            ),
            dividends=tuple(
                replace(each, cash=each.cash / shares_since(each.ex_date, splits)) for each in self.dividends
            ),
            splits=(*self.splits, *splits),
        )

    def official_at(self, when: Expiry) -> Fixing | None:
        """The official price of exactly this instant or, for a date, of that day's cut. None if there is none."""
        price = self._official.get(when.moment) if self.official_prices else None
        return None if price is None else Fixing(when.expiry_date, price)

    @cached_property
    def _official(self) -> dict[date, float]:
        by_day = {each.day: each.price for each in self.official_prices if each.is_at_the_cut}
        return by_day | {each.instant: each.price for each in self.official_prices if each.instant}

    def latest_at(self, when: Expiry) -> Fixing | None:
        """The official price of a past time, or else the `latest` close of its day."""
        return self.official_at(when) or self.known_at(when).latest(when.expiry_date)

    def known_at(self, when: Expiry) -> "History":
        """The history that applies to `when`.

        A scenario cannot change what had passed when it started, even that day.
        """
        real = self.before_scenario
        return real.history if real and real.timeline.time_to(when.moment) < 0 else self

    def fixing_at(self, when: Expiry) -> Fixing:
        """The price that fixes a past time: its official price, or else the close of its day."""
        return self.official_at(when) or self.known_at(when).fixing(when.expiry_date)

    def fixing(self, day: date) -> Fixing:
        """The close on exactly this day. Raises `Invalid` if there is none."""
        row = int(self.days.searchsorted(day.toordinal()))
        if row == self.days.size or self.days[row] != day.toordinal():
            raise Invalid(f"{day} has passed, and the snapshot's history has no close for it")
        return Fixing(day, self.closes.item(row))

    def latest(self, day: date) -> Fixing | None:
        """The last close on or before `day`, when the market may have been shut. None if there is no recent close."""
        row = int(self.days.searchsorted(day.toordinal(), "right")) - 1
        if row < 0 or day.toordinal() - self.days[row] >= LONGEST_CLOSURE:
            return None
        return Fixing(date.fromordinal(self.days.item(row)), self.closes.item(row))

    def between(self, first: date, last: date) -> "History":
        """The daily rows from `first` to `last`, both included, without the prints."""
        rows = slice(*self.days.searchsorted([first.toordinal(), last.toordinal() + 1]))
        return History(self.days[rows], self.closes[rows], self.lows[rows], self.highs[rows], self.has_ranges)

    def fixings(self) -> tuple[Fixing, ...]:
        """Every close with its date, in date order."""
        return tuple(map(Fixing, map(date.fromordinal, self.days.tolist()), self.closes.tolist()))


NO_HISTORY = History(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))
