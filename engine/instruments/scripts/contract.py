"""A script on its dates, from today on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from engine.dates.timeline import Expiry
from engine.instruments.base import Contract
from engine.instruments.past import Past
from engine.instruments.scripts.program import Program
from engine.quotes.history import Fixing

THE_PRICE = "S"
"""The name of the asset, where there is one snapshot."""


class Slot(NamedTuple):
    """When cash is fixed, and when it is paid."""

    fixing_date: date
    time: float
    payment_date: date
    payment_time: float


class Occurrence(NamedTuple):
    """One event on one of its dates."""

    event: int
    place: int
    """The index of this date among the event's dates."""
    dates: tuple[Expiry, ...]
    """The date as an expiry of each asset: the same time, with that asset's own delivery."""
    payment_date: date
    payment_time: float
    numbers: tuple[float, ...] = ()
    """The values of the event's columns on this date."""

    @property
    def time(self) -> float:
        """The time in years from today."""
        return self.dates[0].time

    @property
    def slot(self) -> Slot:
        """The dates on which its cash is fixed and paid."""
        return Slot(self.dates[0].expiry_date, self.time, self.payment_date, self.payment_time)

    def aged(self, years: float) -> "Occurrence":
        """The occurrence as it stands `years` later. One that falls today stays today."""
        dates = tuple(each.aged(years) for each in self.dates) if self.time else self.dates
        return self._replace(dates=dates, payment_time=self.payment_time - years)


class Flow(NamedTuple):
    """The mean payment of a unit notional, and the probability of stopping, on one date."""

    slot: Slot
    amount: float
    stops: float


class Owed(NamedTuple):
    """A payment that is fixed but not yet made: its time in years, and its amount for a unit notional."""

    payment_time: float
    amount: float


@dataclass(frozen=True)
class ScriptPast(Past):
    """What has already happened to a scripted trade."""

    due: tuple[Flow, ...] = ()
    """The payments that are fixed, and not yet paid."""
    variables: Mapping[str, float] | None = None
    """The script's variables after today's events, while the trade lives."""
    fixed_by_asset: Mapping[str, tuple[Fixing, ...]] | None = None
    """The fixings of each asset, in place of `fixed` where the assets have names."""


@dataclass(frozen=True, kw_only=True)
class Script(Contract):
    """A contract that runs a compiled script. At least one of its dates is after today, and its expiry is the last."""

    needs_simulation: ClassVar[bool] = True
    program: Program
    occurrences: tuple[Occurrence, ...] = field(repr=False)
    """The events on their dates, in the order in which they happen."""
    variables: tuple[float, ...]
    """The values of the variables before today's events."""
    spots: tuple[float, ...]
    """The spots that decide today's comparisons, kept here so that no bump undoes one."""
    owed: tuple[Owed, ...] = ()
    evenly: bool = False
    """Whether the dates are spaced evenly from today to expiry, whichever day today is."""
    smoothing: tuple[float, ...] | None = field(default=None, repr=False)
    """The smoothing width for greeks at each occurrence, as a share of a comparison's level."""

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The distinct times of its events after today, in years."""
        return tuple(dict.fromkeys(each.time for each in self.occurrences if each.time))

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The distinct slots in which the script can pay or stop."""
        routines = self.program.routines
        return tuple(dict.fromkeys(each.slot for each in self.occurrences if routines[each.event].settles))

    @cached_property
    def work(self) -> int:
        """The instructions that one path takes."""
        routines = self.program.routines
        return sum(routines[each.event].end - routines[each.event].start for each in self.occurrences)

    @property
    def quiet_time(self) -> float:
        return self.expiry.time if self.evenly else self.times[0]

    def aged(self, years: float) -> Self:
        def passed(time: float) -> float:
            return years * (time / self.expiry.time) if self.evenly else years

        return replace(
            super().aged(years),
            occurrences=tuple(each.aged(passed(each.time)) for each in self.occurrences),
            owed=tuple(Owed(time - years, amount) for time, amount in self.owed),
        )
