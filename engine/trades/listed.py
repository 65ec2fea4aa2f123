"""Vanillas and digitals of one expiry date, resolved together as columns."""

from datetime import date
from typing import NamedTuple

from engine.instruments.strip import Strip
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.trades.schedules import resolve_date


class ListedOptions(NamedTuple):
    """Trades of one expiry that have a `strip_kind` and a numeric strike. `rows` are their indices in the portfolio."""

    when: date
    rows: Ints
    kinds: Ints
    signs: Floats
    strikes: Floats
    notionals: Floats

    def resolve(self, market: Market) -> Strip:
        """The options on the market's timeline. The strip's time is negative once they have expired."""
        return Strip(resolve_date(self.when, market), self.kinds, self.signs, self.strikes, self.notionals)
