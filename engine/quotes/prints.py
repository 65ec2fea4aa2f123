"""The prices that a feed's ticks have printed, as far as barriers and lookbacks need them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from operator import attrgetter


@dataclass(frozen=True)
class Print:
    """A price that the underlying really traded at."""

    time: date
    """A timestamp, or a date where time runs in whole days."""
    price: float
    day: date
    """The market's day, which for a currency pair rolls at 17:00 New York."""
    period: int = 0
    """Counts up at each new day and at each time of day at which options expire."""

    def is_within(self, opens: datetime | None, closes: datetime | None) -> bool:
        """Whether the print lies between two instants.

        None is no bound; a print with no time of day meets any bound.
        """
        if not isinstance(self.time, datetime):
            return True
        return (opens is None or opens <= self.time) and (closes is None or self.time <= closes)


def extremes(prints: Iterable[Print]) -> tuple[Print, ...]:
    """The lowest and the highest print of each period, from prints in order of time. The later wins a tie."""
    kept: list[Print] = []
    for _, prints_of_period in groupby(prints, attrgetter("period")):
        period = list(prints_of_period)
        last_place = {trade.price: place for place, trade in enumerate(period)}
        places = {last_place[min(last_place)], last_place[max(last_place)]}
        kept += [period[place] for place in sorted(places)]
    return tuple(kept)
