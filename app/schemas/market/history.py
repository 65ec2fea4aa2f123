"""A snapshot's history of prices."""

from typing import Annotated

import numpy as np

from app.schemas.common import Input, Moment, Price, between
from engine import limits
from engine.dates.timeline import Timeline
from engine.errors import Invalid, require_length
from engine.quotes.history import History

_DAYS = between(0, limits.HISTORY_DAYS)


class HistoryIn(Input):
    """Past prices, one row a day in any order, up to the day of `as_of`."""

    dates: Annotated[list[Moment], _DAYS]
    closes: Annotated[list[Price], _DAYS]
    """The closing prices, which contracts fix on."""
    highs: Annotated[list[Price], _DAYS] | None = None
    lows: Annotated[list[Price], _DAYS] | None = None
    """The daily lows. With `highs`, they are what continuous monitoring has seen. Default: the closes."""

    def to_engine(self, timeline: Timeline) -> History:
        """The engine's history, checked and sorted by date."""
        columns = {name: getattr(self, name) for name in ("closes", "lows", "highs")}
        for name, column in columns.items():
            if column is not None:
                require_length(column, len(self.dates), "dates", name)
        closes, lows, highs = (np.array(self.closes if given is None else given, float) for given in columns.values())
        days = np.array([timeline.day(moment).toordinal() for moment in self.dates], np.int64)
        order = np.argsort(days, kind="stable")
        faults = {
            ("dates", f"is after as_of, {timeline.today}"): np.flatnonzero(days > timeline.today.toordinal()),
            ("dates", "repeats a day"): order[1:][np.diff(days[order]) == 0],
            ("lows", "is above that day's close"): np.flatnonzero(lows > closes),
            ("highs", "is below that day's close"): np.flatnonzero(highs < closes),
        }
        for (field, fault), rows in faults.items():
            if rows.size:
                raise Invalid(fault, field, rows.item(0))
        has_ranges = self.highs is not None or self.lows is not None
        return History(days[order], closes[order], lows[order], highs[order], has_ranges)
