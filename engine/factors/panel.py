"""A history of implied vols."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from engine import limits
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Limit, at
from engine.market import Market
from engine.numerics.arrays import Bools, Floats, Ints
from engine.quotes.table import Quotes


@dataclass(frozen=True, eq=False)
class Panel:
    """Quotes in order of day, maturity and moneyness (K/F). Day i holds the rows from starts[i] to starts[i + 1].

    `ordinals`, `spots`, `rates` and `yields` have one value a day. A spot that is not known is 0.
    """

    ordinals: Ints
    starts: Ints
    maturities: Floats
    moneyness: Floats
    vols: Floats
    spots: Floats
    rates: Floats
    yields: Floats

    @classmethod
    def of(cls, ordinals: Ints, maturities: Floats, moneyness: Floats, vols: Floats, *daily: Floats | None) -> "Panel":
        """A panel from rows in any order.

        Spots, rates and yields may follow; a day takes the median of those that are not NaN.
        """
        order = np.lexsort((vols, moneyness, maturities, ordinals))
        days, firsts = np.unique(ordinals[order], return_index=True)
        if days.size > limits.PANEL_DAYS:
            raise Limit(f"{days.size} days are more than the limit of {limits.PANEL_DAYS}", "date")
        medians = np.zeros((3, days.size))
        for index, column in enumerate(daily):
            if column is None:
                continue
            for day, values in enumerate(np.split(column[order], firsts[1:])):
                known = values[np.isfinite(values)]
                medians[index, day] = np.median(known) + 0.0 if known.size else 0.0
        return cls(days, np.append(firsts, order.size), maturities[order], moneyness[order], vols[order], *medians)

    @classmethod
    def of_markets(cls, markets: Sequence[Market]) -> "Panel":
        """The quotes in use of one market a day, with flat rates that give its last forward."""
        days: dict[date, Floats] = {}
        for index, market in enumerate(markets):
            with at("snapshots", index):
                today = market.carry.timeline.today
                if market.quotes is None:
                    raise Invalid("has no grid or chain of quotes")
                if market.underlying != markets[0].underlying:
                    raise Invalid(f"is of {market.underlying}, and the first of {markets[0].underlying}")
                if today in days:
                    raise Invalid(f"is the second snapshot of {today}; give one a day")
            used = market.quotes.used()
            rate, growth = np.log([1 / used.discounts[-1], used.forwards[-1] / market.spot]) / used.times[-1]
            columns = today.toordinal(), used.times, np.exp(used.k), used.vols, market.spot, rate, rate - growth
            days[today] = np.array(np.broadcast_arrays(*columns))
        ordinals, *rest = np.hstack(list(days.values()))
        return cls.of(ordinals.astype(np.int64), *rest)

    def __len__(self) -> int:
        return self.ordinals.size

    @cached_property
    def dates(self) -> list[date]:
        """The date of each day."""
        return [date.fromordinal(each) for each in self.ordinals.tolist()]

    @cached_property
    def logs(self) -> Floats:
        """The natural logarithm of each quote's vol."""
        return np.log(self.vols)

    @property
    def counts(self) -> Ints:
        """The number of quotes on each day."""
        return np.diff(self.starts)

    def rows(self, day: int) -> slice:
        """The rows of one day's quotes."""
        return slice(self.starts[day], self.starts[day + 1])

    def where(self, kept: Bools) -> "Panel":
        """The panel of the `kept` rows. A day left without any is dropped."""
        counts = np.add.reduceat(kept, self.starts[:-1], dtype=np.int64)
        days = counts > 0
        columns = (each[kept] for each in (self.maturities, self.moneyness, self.vols))
        daily = (each[days] for each in (self.spots, self.rates, self.yields))
        return Panel(self.ordinals[days], np.r_[0, np.cumsum(counts[days])], *columns, *daily)

    def head(self, days: int) -> "Panel":
        """The panel of the first `days` days."""
        return self.where(np.arange(self.vols.size) < self.starts[days])

    def carry(self, day: int) -> Carry:
        """One day's spot, with flat curves at its rate and yield."""
        curves = Curve.flat(float(self.rates[day])), Curve.flat(float(self.yields[day]))
        return Carry(float(self.spots[day]), Timeline(self.dates[day]), *curves, extrapolate=True)

    def quotes(self, day: int) -> Quotes:
        """One day's quotes, with maturities that fall on one day taken as one expiry."""
        rows, carry, smiles = self.rows(day), self.carry(day), []
        maturities, moneyness, vols = self.maturities[rows], self.moneyness[rows], self.vols[rows]
        expiries = np.round(365 * maturities)
        for expiry in np.unique(expiries):
            chosen = expiries == expiry
            forward = carry.forward(carry.timeline.expiry(float(maturities[chosen].mean())))
            signs = np.where(moneyness[chosen] < 1, -1.0, 1.0)
            smiles.append((forward, forward.price * moneyness[chosen], signs, vols[chosen]))
        return Quotes.of_mids(smiles)
