"""A script as it is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from engine.dates.frequencies import Frequency
from engine.dates.timeline import When

Formula = str | float
Dates = Sequence[When] | int | Frequency | None
"""A list; a count or a frequency, from today with the last at expiry; or None for the expiry alone."""


class Set(NamedTuple):
    """An action that assigns a variable, if its condition holds."""

    name: str
    to: Formula
    condition: Formula | None = None


class Pay(NamedTuple):
    """An action that pays an amount per unit notional, if its condition holds."""

    amount: Formula
    condition: Formula | None = None


class Stop(NamedTuple):
    """An action that ends the trade, if its condition holds."""

    condition: Formula


Action = Set | Pay | Stop


@dataclass(frozen=True)
class Event:
    """Actions that run in order on each of some dates."""

    dates: Dates
    actions: Sequence[Action]
    columns: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """A number for each date, by name."""
    paid: Sequence[When] | None = None
    """When each date's payments are made, if not on its delivery date."""
    source: str | None = None
    """The field of a named contract that gave the dates, for errors to point at."""
    only_monitors: bool = False
    """Whether it only looks for a hit, so that the exact number of its dates means nothing."""

    @property
    def count(self) -> int:
        """The number of its dates. A frequency counts as one until its dates have been listed on a calendar."""
        if self.dates is None or isinstance(self.dates, str):
            return 1
        return self.dates if isinstance(self.dates, int) else len(self.dates)


@dataclass(frozen=True)
class ScriptText:
    """A script before it is compiled: its events, definitions and variables."""

    events: Sequence[Event]
    """The events. On any one date they happen in this order."""
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    """Named formulas. Each is worked out where it is used, on the variables as they are then."""
    variables: Mapping[str, float] = field(default_factory=dict)
    """The starting value of each variable that is carried from date to date."""
    expiry: When | None = None
    stopped_as: str = "stopped"
    """The state of a trade that has stopped."""
    flag: str | None = None
    """A variable whose name is the state of a live trade, once it is not zero."""

    @property
    def date_count(self) -> int:
        """The number of dates, summed over the events."""
        return sum(event.count for event in self.events)

    @property
    def is_counted(self) -> bool:
        """Whether it has a count of dates, and no list of them."""
        has_list = any(isinstance(event.dates, Sequence) or event.paid for event in self.events)
        return not has_list and any(isinstance(event.dates, int) for event in self.events)

    def date_field(self, event: int) -> tuple[str | int, ...]:
        """The path of the request field that gave an event's dates, for errors to point at."""
        source = self.events[event].source
        return (source,) if source else ("events", event, "dates")
