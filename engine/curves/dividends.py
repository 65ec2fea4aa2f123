"""Discrete dividends, each a cash amount plus a proportion of the price.

In Buehler's affine model S = (F - D) X + D, where the floor D is the value of the cash still to come. The pure price
S - D has no drop but the proportional ones, and X is that over its forward. Surfaces and models describe X.
In the spot model there is no floor: the price itself has the vol, and drops on each ex-date.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from engine.numerics.arrays import Floats, Ints

DividendModel = Literal["affine", "spot"]
SAME_TIME = 1e-10
"""A tolerance in years: an ex-date this close to a time has gone ex by then."""


@dataclass(frozen=True)
class Dividend:
    """One dividend: at `time`, in years, the price S becomes S (1 - proportion) - cash.

    `delivery` is when a trade done at that time settles.
    """

    time: float
    delivery: float
    cash: float = 0.0
    proportion: float = 0.0
    ex_date: date | None = field(default=None, compare=False)
    """The date or the timestamp of `time`, if it is known."""


@dataclass(frozen=True)
class Dividends:
    """The dividends still to come, at distinct and rising times."""

    schedule: tuple[Dividend, ...] = ()
    model: DividendModel = "affine"

    @classmethod
    def of(cls, dividends: Iterable[Dividend], model: DividendModel = "affine") -> "Dividends":
        """Build a schedule from dividends in any order, merging those that fall at the same time."""
        schedule: list[Dividend] = []
        for each in sorted(dividends, key=lambda each: each.time):
            if schedule and each.time - schedule[-1].time <= 10 * SAME_TIME:
                first = schedule.pop()
                proportion = 1 - (1 - first.proportion) * (1 - each.proportion)
                each = replace(first, cash=first.cash + each.cash, proportion=proportion)
            schedule.append(each)
        return cls(tuple(schedule), model)

    def __bool__(self) -> bool:
        return bool(self.schedule)

    @cached_property
    def has_cash(self) -> bool:
        """Whether any dividend has a cash amount."""
        return any(each.cash for each in self.schedule)

    @cached_property
    def has_floor(self) -> bool:
        """Whether cash dividends put a floor under the price, as they do in the affine model."""
        return self.has_cash and self.model == "affine"

    @cached_property
    def times(self) -> Floats:
        """The ex-dates, in years."""
        return np.array([each.time for each in self.schedule], float)

    @cached_property
    def log_kept(self) -> Floats:
        """The logarithm of the share of the price that the proportions leave, after none, one, two... of them."""
        return np.append(0.0, np.cumsum(np.log1p([-each.proportion for each in self.schedule])))

    def paid_by(self, times: Floats | float, just_before: bool = False) -> Ints:
        """How many have gone ex by each time, or by just before it."""
        return np.searchsorted(self.times, np.add(times, -SAME_TIME if just_before else SAME_TIME))

    def times_up_to(self, time: float) -> Floats:
        """The ex-dates up to and including `time`, in years."""
        return np.minimum(self.times[: self.paid_by(time)], time)

    def drop_by(self, time: float) -> bool:
        """Whether by `time` cash comes off a price that has no floor, so that no formula gives its distribution."""
        return self.model == "spot" and any(each.cash for each in self.schedule[: self.paid_by(time)])

    def without_cash(self) -> "Dividends":
        """The schedule with only its proportional parts."""
        return Dividends(tuple(replace(each, cash=0.0) for each in self.schedule if each.proportion))

    def aged(self, years: float) -> "Dividends":
        """The schedule `years` later, without the dividends that have gone ex."""
        if not (years and self.schedule):
            return self
        later = (dividend for dividend in self.schedule if dividend.time - years > SAME_TIME)
        return replace(
            self,
            schedule=tuple(
                replace(dividend, time=dividend.time - years, delivery=dividend.delivery - years) for dividend in later
            ),
        )


NO_DIVIDENDS = Dividends()
