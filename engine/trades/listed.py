"""Vanillas and digitals of one expiry date, resolved together as columns."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, Strip
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.trades.options import DigitalTrade, VanillaTrade
from engine.trades.schedules import resolve_date
from engine.trades.trade import Trade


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

    def without(self, rows: set[int]) -> "ListedOptions":
        """These options, less those in `rows`."""
        if not rows:
            return self
        kept = ~np.isin(self.rows, list(rows))
        return self._replace(**{name: getattr(self, name)[kept] for name in self._fields[1:]})

    def trades(self) -> Iterator[tuple[int, Trade]]:
        """Each option's row and trade, with no terms but those that the columns hold."""
        for row, kind, sign, strike, notional in zip(*(column.tolist() for column in self[1:]), strict=True):
            right = "call" if sign > 0 else "put"
            terms: dict[str, Any] = {"expiry": self.when, "right": right, "strike": strike, "notional": notional}
            if kind in (CASH_DIGITAL, ASSET_DIGITAL):
                yield row, DigitalTrade(**terms, pays="asset" if kind == ASSET_DIGITAL else "cash")
            else:
                yield row, VanillaTrade(**terms, exercise="american" if kind == AMERICAN else "european")
