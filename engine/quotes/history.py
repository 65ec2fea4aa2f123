"""Price history of the underlying before `as_of`: the only record of past fixings and barrier hits."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry, Timeline
from engine.errors import Invalid, require_length
from engine.numerics.arrays import Floats, Ints
from engine.quotes.prints import Print

LONGEST_CLOSURE = 6
"""Days from one close to the next over a weekend and its holidays. A longer gap is missing data."""


class Fixing(NamedTuple):
    """The closing price of one day."""

    date: date
    price: float


@dataclass(frozen=True, eq=False)
class BeforeScenario:
    """The real history from which a scenario starts, with the timeline on which it was known."""

    timeline: Timeline
    history: "History"


@dataclass(frozen=True, eq=False)
class History:
    """Daily closes, lows and highs, in date order. A low or high that was not given equals the close."""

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
        """Whether there are neither daily rows nor prints."""
        return not (self.days.size or self.prints)

    def known_at(self, when: Expiry) -> "History":
        """The history that applies to `when`.

        A scenario cannot change what had passed when it started, even that day.
        """
        real = self.before_scenario
        return real.history if real and real.timeline.time_to(when.moment) < 0 else self

    def fixing_at(self, when: Expiry) -> Fixing:
        """The close that fixes a past date, from the history that applies to that date."""
        return self.known_at(when).fixing(when.expiry_date)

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
