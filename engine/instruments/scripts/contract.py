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
    """Among the event's dates."""
    dates: tuple[Expiry, ...]
    """For each asset: the same time, with that asset's own delivery."""
    payment_date: date
    payment_time: float
    numbers: tuple[float, ...] = ()
    """From the event's columns."""

    @property
    def time(self) -> float:
        return self.dates[0].time

    @property
    def slot(self) -> Slot:
        return Slot(self.dates[0].expiry_date, self.time, self.payment_date, self.payment_time)

    def aged(self, years: float) -> "Occurrence":
        """Today's stays today's."""
        dates = tuple(each.aged(years) for each in self.dates) if self.time else self.dates
        return self._replace(dates=dates, payment_time=self.payment_time - years)


class Flow(NamedTuple):
    """The mean payment of a unit notional, and the chance of stopping, on one date."""

    slot: Slot
    amount: float
    stops: float


class Owed(NamedTuple):
    payment_time: float
    amount: float


@dataclass(frozen=True)
class ScriptPast(Past):
    due: tuple[Flow, ...] = ()
    """Fixed, and not yet paid."""
    variables: Mapping[str, float] | None = None
    """As they stand after today's events, while the trade lives."""
    fixed_by_asset: Mapping[str, tuple[Fixing, ...]] | None = None
    """In place of `fixed`, where the assets have names."""


@dataclass(frozen=True, kw_only=True)
class Script(Contract):
    """At least one of its dates is after today. Its expiry is the last."""

    needs_simulation: ClassVar[bool] = True
    program: Program
    occurrences: tuple[Occurrence, ...] = field(repr=False)
    """In the order in which they happen."""
    variables: tuple[float, ...]
    """As they stand before today's events."""
    spots: tuple[float, ...]
    """Those that decide today's comparisons, so that no bump undoes one."""
    owed: tuple[Owed, ...] = ()
    evenly: bool = False
    """The dates are spaced evenly from today to expiry, whichever day today is."""
    smoothing: tuple[float, ...] | None = field(default=None, repr=False)
    """For greeks: at each occurrence, the share of its level within which a comparison turns over."""

    @cached_property
    def times(self) -> tuple[float, ...]:
        """Each once, and after today."""
        return tuple(dict.fromkeys(each.time for each in self.occurrences if each.time))

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """Those in which it can pay or stop."""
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
